"""Whether a traced function is linear in the plan. This is read from its operations, never from samples."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any

import jax.numpy as jnp

from .._xla import Program, is_literal, scan_operands, subprograms


class Degree(IntEnum):
    CONSTANT = 0
    LINEAR = 1
    """With a constant term allowed."""
    OTHER = 2


_REARRANGING = (
    "broadcast_in_dim concatenate copy pad reshape rev slice split squeeze stack tile transpose unstack"
)
_LINEAR_IN_ALL = {
    *_REARRANGING.split(),
    "add",
    "add_any",
    "convert_element_type",
    "cumsum",
    "neg",
    "reduce_sum",
    "sub",
}
_PRODUCTS = frozenset(("conv_general_dilated", "dot_general", "mul"))
# The other operands are indices, a condition or a divisor, and must be constant.
_LINEAR_IN_SOME: dict[str, slice] = {
    "div": slice(1),
    "dynamic_slice": slice(1),
    "dynamic_update_slice": slice(2),
    "gather": slice(1),
    "scatter": slice(0, 3, 2),
    "scatter-add": slice(0, 3, 2),
    "select_n": slice(1, None),
}


def degrees(program: Program, arguments: Sequence[Degree]) -> list[Degree]:
    """Of each result, given those of the arguments. Only floats count as linear, so nothing is rounded."""
    known = dict.fromkeys(program.constants, Degree.CONSTANT) | dict(
        zip(program.inputs, arguments, strict=True)
    )

    def read(variables: Sequence[Any]) -> list[Degree]:
        return [Degree.CONSTANT if is_literal(one) else known[one] for one in variables]

    for equation in program.equations:
        operands = read(equation.invars)
        results = _applied(equation, operands) if any(operands) else [Degree.CONSTANT] * len(equation.outvars)
        for variable, degree in zip(equation.outvars, results, strict=True):
            real = jnp.issubdtype(getattr(variable.aval, "dtype", int), jnp.floating)
            known[variable] = Degree.OTHER if degree and not real else degree
    return read(program.outputs)


def _applied(equation: Any, operands: list[Degree]) -> list[Degree]:
    name, count = equation.primitive.name, len(equation.outvars)
    if name in _LINEAR_IN_ALL:
        return [max(operands)] * count
    if name in _PRODUCTS:
        return [Degree(min(sum(operands), Degree.OTHER))] * count
    if name in _LINEAR_IN_SOME:
        linear = operands[_LINEAR_IN_SOME[name]]
        return [max(linear) if sum(linear) == sum(operands) else Degree.OTHER] * count
    if name in ("jit", "pjit"):
        return degrees(subprograms(equation.params["jaxpr"])[0], operands)
    if name == "scan":
        (body,), (first, carried) = subprograms(equation.params["jaxpr"]), scan_operands(equation.params)
        span = slice(first, first + carried)
        while True:
            results = degrees(body, operands)
            after = [max(pair) for pair in zip(operands[span], results, strict=False)]
            if after == operands[span]:
                return after + results[carried:]
            operands[span] = after
    return [Degree.OTHER] * count
