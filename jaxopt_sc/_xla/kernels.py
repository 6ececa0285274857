"""Where XLA may fuse our own code on a CPU: barriers, and loops as one kernel."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, Literal, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend import core

from .options import hoists_loops, marks_kernels

Function = TypeVar("Function", bound=Callable[..., Any])

# From JAX 0.12 on a jaxpr holds its own constants.
ClosedJaxpr: Any = getattr(core, "ClosedJaxpr", core.Jaxpr)

# What is being traced: "cpu" for a program under our options, "kernel" for a marked kernel in one, and
# "unmarked" for a CPU program that is to have none.
Traced = Literal["cpu", "kernel", "unmarked"] | None
TRACING: ContextVar[Traced] = ContextVar("tracing", default=None)
_copied = jax.jit(jnp.copy)


@contextmanager
def tracing(what: Traced) -> Iterator[None]:
    token = TRACING.set(what)
    try:
        yield
    finally:
        TRACING.reset(token)


def without_kernels() -> AbstractContextManager[None]:
    """For code that XLA splits among devices: a kernel cannot hold their exchanges."""
    return tracing(TRACING.get() and "unmarked")


def _marked(results: Any, **marks: str) -> Any:
    """The results of a jitted call, which XLA is then not to inline."""
    # Imported only under the releases that need it, since a later one may move it.
    from jax.experimental.xla_metadata import set_xla_metadata

    return set_xla_metadata(results, inlineable="false", **marks)


def barrier(values: Array) -> Array:
    """The same values, computed once.

    XLA copies cheap arithmetic into every consumer, so what is drawn for each member would
    otherwise be drawn again for each gene.
    """
    if TRACING.get() == "kernel":
        # A kernel cannot hold a barrier, but it can hold a call that is not inlined.
        return _marked(_copied(values))
    return lax.optimization_barrier(values)


def for_cpu() -> bool:
    """Whether one of our CPU programs is being traced: there a loop may beat its parallel form.

    Unlike `lax.platform_dependent`, choosing by this does not trace the form that goes unused.
    """
    return TRACING.get() is not None


def as_kernel(function: Callable[..., Any], *values: Any) -> Any:
    with tracing("kernel"):
        traced, shapes = jax.make_jaxpr(lambda: function(*values), return_shape=True)()

    def kernel(*operands: Array) -> Any:
        # XLA cannot call a kernel whose one result it has shared among threads, and it aborts on one
        # that ignores an operand. So there are always more results, and every operand is among them.
        unread = [*map(jnp.copy, operands), jnp.zeros((), bool)]
        return core.jaxpr_as_fun(ClosedJaxpr(traced.jaxpr, operands))(), unread

    # Without the barrier, constants would be moved inside and their operands ignored after all.
    operands = lax.optimization_barrier([jnp.asarray(operand) for operand in traced.consts])
    results = _marked(jax.jit(kernel)(*operands), xla_cpu_small_call="true")
    return jax.tree.unflatten(jax.tree.structure(shapes), lax.optimization_barrier(results)[0])


def one_kernel(function: Function) -> Function:
    """In our CPU programs, runs a function as one piece of machine code, on one thread.

    XLA otherwise launches each operation of a loop apart, which for small steps costs twenty times the
    work; and it shares even a short array among threads. The function must not sort, call a library
    (top_k, linear algebra) or hold users' code. Where XLA hoists loops by itself, this does nothing.
    """

    @wraps(function)
    def call(*values: Any) -> Any:
        if TRACING.get() == "cpu" and marks_kernels():
            return as_kernel(function, *values)
        return function(*values)

    return cast(Function, call)


def outside_kernels(key: Array) -> Array:
    """The same key [2], by a step that keeps XLA from making one kernel of the loops around it.

    LLVM compiles a kernel on one core, and a whole search in one takes half as long again.
    """
    if TRACING.get() != "cpu" or not hoists_loops():
        return key
    twins = lax.sort(lax.optimization_barrier(jnp.full(2, key[0])))
    return key + (twins[0] - twins[1])
