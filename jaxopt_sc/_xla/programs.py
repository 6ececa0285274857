"""Reading a traced function, and running it with its loops as kernels."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.extend import core

from .kernels import TRACING, ClosedJaxpr, as_kernel
from .options import RELEASE, marks_kernels

_SIDE_BY_SIDE: ContextVar[int] = ContextVar("members", default=0)
# With more elements in a step than this, a launch costs little beside the work.
_MOST_IN_A_KERNEL = 2**15
_LOOPS = ("scan", "while")
# XLA aborts the process on a kernel that it cannot compile, so these are the ones that have been tried.
_KERNEL_TYPES = frozenset(("bool", "int32", "int64", "float32", "float64"))
_TRIED = """abs add and argmax argmin broadcast_in_dim ceil clamp concatenate cond convert_element_type copy
    cos cummax cummin cumsum custom_jvp_call div dynamic_slice eq exp floor gather ge gt integer_pow iota jit
    le log lt max min mul ne neg not or pad pjit pow reduce_and reduce_max reduce_min reduce_or reduce_prod
    reduce_sum rem reshape rev round scan select_n sign sin slice split sqrt square squeeze stack sub tanh
    transpose unstack while"""
# Under vmap these are all scatters, which only the older emitters turn into loops.
_SCATTERS = " dynamic_update_slice scatter scatter-add scatter-max scatter-min" * (RELEASE < (0, 11, 1))
_KERNEL_OPERATIONS = frozenset((_TRIED + _SCATTERS).split())


def scan_operands(parameters: dict[str, Any]) -> tuple[int, int]:
    """How many operands of a traced scan are constants, and how many are carried."""
    if "num_consts" in parameters:
        return parameters["num_consts"], parameters["num_carry"]
    constants, carried, _ = parameters["ft_in"].unpack()
    return len(constants), len(carried)


class Program(NamedTuple):
    """A traced function, in the parts that every release's jaxprs have."""

    constants: dict[Any, Any]
    """The arrays that it captured, by variable."""
    inputs: Sequence[Any]
    equations: Sequence[Any]
    outputs: Sequence[Any]
    jaxpr: Any

    @classmethod
    def of(cls, traced: Any) -> "Program":
        jaxpr = getattr(traced, "jaxpr", traced)
        constants = dict(zip(jaxpr.constvars, getattr(traced, "consts", ()), strict=False))
        return cls(constants, jaxpr.invars, jaxpr.eqns, jaxpr.outvars, jaxpr)

    def run(self, *arguments: Any) -> list[Array]:
        """The arguments are values for the constants, then for the inputs."""
        count, jaxpr = len(self.constants), self.jaxpr
        if _SIDE_BY_SIDE.get() and TRACING.get() == "cpu" and marks_kernels():
            jaxpr = _with_kernels(self, _MOST_IN_A_KERNEL // _SIDE_BY_SIDE.get())
        return core.jaxpr_as_fun(ClosedJaxpr(jaxpr, arguments[:count]))(*arguments[count:])


def is_literal(operand: Any) -> bool:
    return isinstance(operand, core.Literal)


def subprograms(parameter: Any) -> list[Program]:
    """The programs in a parameter of an equation: a loop's body, say, or the branches of a choice."""
    entries = parameter if isinstance(parameter, tuple) else (parameter,)
    return [Program.of(entry) for entry in entries if isinstance(entry, core.Jaxpr | ClosedJaxpr)]


@contextmanager
def loops_as_kernels(members: int) -> Iterator[None]:
    """While so many members are evaluated side by side, a user's loops of small steps become kernels.

    A schedule or a stock ledger then runs about ten times as fast. The kernels have no derivative.
    """
    token = _SIDE_BY_SIDE.set(members)
    try:
        yield
    finally:
        _SIDE_BY_SIDE.reset(token)


def _fits_a_kernel(equation: Any, elements: int) -> bool:
    """Whether it holds only operations that have been tried there, on arrays of at most so many elements."""
    name, inner = (
        equation.primitive.name,
        [p for value in equation.params.values() for p in subprograms(value)],
    )
    kinds = {getattr(one.aval, "dtype", None) for one in (*equation.invars, *equation.outvars)}
    return (
        name in _KERNEL_OPERATIONS
        and all(isinstance(kind, np.dtype) and kind.name in _KERNEL_TYPES for kind in kinds)
        and all(one.aval.size > 0 for one in (*equation.invars, *equation.outvars))
        and (name in _LOOPS or all(one.aval.size <= elements for one in equation.outvars))
        and all(_fits_a_kernel(one, elements) for program in inner for one in program.equations)
    )


def _with_kernels(program: Program, elements: int) -> Any:
    """Its jaxpr, with each loop that fits as a kernel."""

    def changed(equation: Any) -> Any:
        if equation.primitive.name in _LOOPS and _fits_a_kernel(equation, elements):
            inputs = list(dict.fromkeys(one for one in equation.invars if not is_literal(one)))
            kept = [one for one in equation.outvars if not isinstance(one, core.DropVar)]
            alone = program.jaxpr.replace(constvars=[], invars=inputs, outvars=kept, eqns=[equation])
            kernel = jax.jit(partial(as_kernel, core.jaxpr_as_fun(ClosedJaxpr(alone, ()))))
            (call,) = Program.of(jax.make_jaxpr(kernel)(*(one.aval for one in inputs))).equations
            return call.replace(invars=inputs, outvars=kept)
        if equation.primitive.name in ("jit", "pjit"):
            called = Program.of(equation.params["jaxpr"])
            jaxpr = _with_kernels(called, elements)
            if jaxpr is not called.jaxpr:
                closed = ClosedJaxpr(jaxpr, list(called.constants.values()))
                return equation.replace(params={**equation.params, "jaxpr": closed})
        return equation

    equations = [changed(one) for one in program.equations]
    same = all(new is old for new, old in zip(equations, program.equations, strict=True))
    return program.jaxpr if same else program.jaxpr.replace(eqns=equations)
