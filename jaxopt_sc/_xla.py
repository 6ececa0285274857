"""All that depends on a release of JAX or XLA. None of it changes a result by more than rounding."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache, update_wrapper, wraps
from typing import Any, Generic, TypeVar, cast

import jax
import jax.numpy as jnp
import jaxlib.version
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

Function = TypeVar("Function", bound=Callable[..., Any])
Returned = TypeVar("Returned")

_CPU_OPTIONS: dict[str, Any] = {
    # A generation is dozens of small kernels, which the older emitters compile in half the time.
    "xla_cpu_use_fusion_emitters": False,
    # Library kernels for sums make XLA write out each operand first.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # The first pass would remove the barriers of `barrier` before fusion, and the second cannot handle them.
    # The third splits a sum into stages, and writes out its terms first.
    "xla_disable_hlo_passes": "cse_barrier_expander,small-while-loop-hoisting,tree_reduction_rewriter",
    "xla_cpu_prefer_vector_width": 512,
    # Handing small kernels from thread to thread costs more than it gains.
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
}

# What is being traced: "cpu" for a program under those options, "kernel" for a kernel in one, and
# "split" for one whose arrays XLA is to split among devices.
_TRACING: ContextVar[str | None] = ContextVar("tracing", default=None)
_KERNEL_RELEASE = (0, 10)
_KERNELS: dict[str, bool] = {}
_copied = jax.jit(jnp.copy)


@contextmanager
def _tracing(what: str | None) -> Iterator[None]:
    token = _TRACING.set(what)
    try:
        yield
    finally:
        _TRACING.reset(token)


@contextmanager
def in_float64() -> Iterator[None]:
    """On the CPU where there is one, since some accelerators lack float64."""
    try:
        device = jax.devices("cpu")[0]
    except RuntimeError:
        device = jax.devices()[0]
    with jax.enable_x64(True), jax.default_device(device):
        yield


def without_kernels() -> AbstractContextManager[None]:
    """For code that XLA splits among devices: a kernel cannot hold their exchanges."""
    return _tracing(_TRACING.get() and "split")


def _compiles(probe: Callable[[Array], Array], options: dict[str, Any]) -> bool:
    """Options come and go between XLA releases, so they are tried first."""
    place = jax.sharding.SingleDeviceSharding(jax.local_devices(backend="cpu")[0])
    try:
        with _tracing(None):
            jax.jit(probe, compiler_options=options).lower(
                jax.ShapeDtypeStruct((2,), np.int32, sharding=place)
            ).compile()
    except (RuntimeError, TypeError, ValueError):
        return False
    return True


@cache
def _options(effort: int | None, threads: bool = True) -> dict[str, Any]:
    def probe(counts: Array) -> Array:
        return lax.while_loop(lambda n: n[0] > 0, lambda n: barrier(n - 1), counts)

    wanted: dict[str, Any] = _CPU_OPTIONS | (
        {} if effort is None else {"xla_backend_optimization_level": effort}
    )
    if not threads:
        wanted["xla_disable_hlo_passes"] += ",cpu-parallel-task-assigner"
    if _compiles(probe, wanted):
        return wanted
    return {name: value for name, value in wanted.items() if _compiles(probe, {name: value})}


def _platform(values: Any) -> str:
    for leaf in jax.tree.leaves(values):
        if isinstance(leaf, Array) and not isinstance(leaf, jax.core.Tracer):
            return next(iter(leaf.devices())).platform
    chosen = jax.config.values["jax_default_device"] or jax.default_backend()
    return chosen if isinstance(chosen, str) else chosen.platform


def _placed(values: tuple[Any, ...]) -> tuple[Any, ...]:
    """Host arrays move explicitly, as `jax.transfer_guard` demands."""
    leaves, tree = jax.tree.flatten(values)
    on_host = [i for i, leaf in enumerate(leaves) if isinstance(leaf, np.ndarray | np.generic)]
    for i, moved in zip(on_host, jax.device_put([leaves[i] for i in on_host]), strict=True):
        leaves[i] = moved
    return jax.tree.unflatten(tree, leaves)


class Jitted(Generic[Returned]):
    """`jax.jit` with the options of its arguments' platform. Importing it starts no backend."""

    def __init__(
        self, function: Callable[..., Returned], effort: int | None, threads: bool, arguments: Any
    ) -> None:
        update_wrapper(self, function)
        self.function, self._wanted, self._arguments = function, (effort, threads), arguments
        self._programs: dict[bool, Any] = {}

    def _program(self, values: tuple[Any, ...]) -> Any:
        on_cpu = _platform(values) == "cpu"
        if on_cpu not in self._programs:

            @wraps(self.function)
            def traced(*values: Any) -> Returned:
                with _tracing("cpu" if on_cpu else None):
                    return self.function(*values)

            options = _options(*self._wanted) if on_cpu else {}
            self._programs[on_cpu] = jax.jit(traced, compiler_options=options, **self._arguments)
        return self._programs[on_cpu]

    def _attempt(self, values: tuple[Any, ...], use: Callable[[Any], Any]) -> Any:
        try:
            return use(self._program(values))
        except jax.errors.JaxRuntimeError as error:
            if _KERNELS.get("work") is not True or not str(error).startswith(("INTERNAL", "UNIMPLEMENTED")):
                raise
        # Kernels lean on an attribute of XLA that may change; everything runs without them too.
        _KERNELS["work"] = False
        jax.clear_caches()
        return use(self._program(values))

    def __call__(self, *values: Any) -> Returned:
        return self._attempt(values, lambda program: program(*_placed(values)))

    def compiled(self, *values: Any) -> Any:
        """The executable for these arguments, of which some may be shapes alone."""
        return self._attempt(values, lambda program: program.lower(*values).compile())


def jit(
    *, effort: int | None = None, threads: bool = True, **arguments: Any
) -> Callable[[Callable[..., Returned]], Jitted[Returned]]:
    """`effort` lowers the optimisation level, for programs that take longer to compile than to run.

    Without `threads`, no operation is shared among a CPU's cores.
    """
    return lambda function: Jitted(function, effort, threads, arguments)


def barrier(values: Array) -> Array:
    """The same values, computed once.

    XLA copies cheap arithmetic into every consumer, so what is drawn for each member would
    otherwise be drawn again for each gene.
    """
    if _TRACING.get() == "kernel":
        # A kernel cannot hold a barrier, but it can hold a call that is not inlined.
        return set_xla_metadata(_copied(values), inlineable="false")
    return lax.optimization_barrier(values)


def for_cpu() -> bool:
    """Whether one of our CPU programs is being traced: there a loop may beat its parallel form.

    Unlike `lax.platform_dependent`, choosing by this does not trace the form that goes unused.
    """
    return _TRACING.get() is not None


def _as_kernel(function: Callable[..., Any], *values: Any) -> Any:
    with _tracing("kernel"):
        traced, shapes = jax.make_jaxpr(lambda: function(*values), return_shape=True)()

    def kernel(*operands: Array) -> Any:
        # XLA cannot call a kernel whose one result it has shared among threads, and it aborts on one
        # that ignores an operand. So there are always more results, and every operand is among them.
        unread = [*map(jnp.copy, operands), jnp.zeros((), bool)]
        return jaxpr_as_fun(ClosedJaxpr(traced.jaxpr, operands))(), unread

    # Without the barrier, constants would be moved inside and their operands ignored after all.
    operands = lax.optimization_barrier([jnp.asarray(operand) for operand in traced.consts])
    results = set_xla_metadata(jax.jit(kernel)(*operands), xla_cpu_small_call="true", inlineable="false")
    return jax.tree.unflatten(jax.tree.structure(shapes), lax.optimization_barrier(results)[0])


def _kernels_work() -> bool:
    """XLA aborts the process on a kernel that it dislikes, so they are kept to the release we have tried."""
    tried = jaxlib.version.__version_info__[:2] == _KERNEL_RELEASE and _options(None, True) == _CPU_OPTIONS
    return _KERNELS.setdefault("work", tried)


def one_kernel(function: Function) -> Function:
    """In our CPU programs, runs a function as one piece of machine code, on one thread.

    XLA otherwise launches each operation of a loop apart, which for small steps costs twenty times the
    work; and it shares even a short array among threads. The function must not sort, call a library
    (top_k, linear algebra) or hold users' code.
    """

    @wraps(function)
    def call(*values: Any) -> Any:
        if _TRACING.get() == "cpu" and _kernels_work():
            return _as_kernel(function, *values)
        return function(*values)

    return cast(Function, call)
