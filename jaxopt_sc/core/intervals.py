"""Interval arithmetic on a traced function: how large its numbers can become, over all plans.

One interval stands for a whole array, so the bounds may be loose, but they are never too tight.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._xla import Program, is_literal, scan_operands, subprograms

# Loops are followed step by step, for this many operations in all.
_MOST_STEPS = 60_000
_WHILE_ROUNDS = 3


class Interval(NamedTuple):
    low: float
    high: float

    @property
    def size(self) -> float:
        return max(-self.low, self.high)


UNKNOWN = Interval(-math.inf, math.inf)


def interval_of(values: Any) -> Interval:
    """Of the finite values. An infinity in data is a marker, and cannot be held by a whole number."""
    if jnp.issubdtype(getattr(values, "dtype", float), jax.dtypes.extended):
        return UNKNOWN
    array = np.asarray(values)
    if array.dtype.kind in "iu" and array.size and float(np.abs(array.astype(float)).max()) >= 2.0**63:
        return UNKNOWN  # a type's last number stands for infinity
    finite = np.real(array[np.isfinite(array)])
    return Interval(float(finite.min()), float(finite.max())) if finite.size else Interval(0, 0)


def _hull(*intervals: Interval) -> Interval:
    return Interval(min(one.low for one in intervals), max(one.high for one in intervals))


def _plus(a: Interval, b: Interval) -> Interval:
    return Interval(a.low + b.low, a.high + b.high)


def _times(a: Interval, b: Interval) -> Interval:
    corners = [x * y if x and y else 0.0 for x in a for y in b]
    return Interval(min(corners), max(corners))


def _sum(term: Interval, count: int) -> Interval:
    """Of up to `count` terms."""
    return _times(term, Interval(min(count, 1), count))


def _raised(base: float, exponent: float) -> float:
    """A result past the largest float stays finite, so that it is not taken for unknown."""
    try:
        return float(base) ** exponent
    except OverflowError:
        return 1e308
    except ZeroDivisionError:
        return math.inf


def _power(base: Interval, exponent: Interval) -> Interval:
    least = max(base.low, -base.high, 0)
    sizes = [_raised(size, power) for size in (least, base.size) for power in exponent]
    even = exponent.low == exponent.high and exponent.low % 2 == 0
    return Interval(min(sizes) if base.low >= 0 or even else -max(sizes), max(sizes))


def _quotient(a: Interval, b: Interval, whole: bool) -> Interval:
    if b.low > 0 or b.high < 0:
        exact = _times(a, Interval(1 / b.high, 1 / b.low))
        return _hull(exact, Interval(0, 0)) if whole else exact
    return Interval(-a.size, a.size) if whole else UNKNOWN


def _bitwise(*operands: Interval) -> Interval:
    size = 2 * max(one.size for one in operands) + 1
    return Interval(0 if min(one.low for one in operands) >= 0 else -size, size)


def _count(variable: Any) -> int:
    return math.prod(variable.aval.shape)


def _terms(equation: Any) -> int:
    """How many elements of the first operand go into one of the result."""
    shape, params = equation.invars[0].aval.shape, equation.params
    if "dimension_numbers" in params:
        return math.prod(shape[axis] for axis in params["dimension_numbers"][0][0])
    return math.prod(shape[axis] for axis in (params["axes"] if "axes" in params else [params["axis"]]))


def _is(variable: Any, kind: Any) -> bool:
    return jnp.issubdtype(variable.aval.dtype, kind)


Rule = Callable[..., Interval]
"""(equation, *operands) to the result."""


def _each(names: str, rule: Rule) -> dict[str, Rule]:
    return dict.fromkeys(names.split(), rule)


_RULES: dict[str, Rule] = {
    **_each(
        "broadcast_in_dim copy cummax cummin dynamic_slice gather reduce_max reduce_min reduce_precision "
        "reshape rev slice split squeeze stop_gradient tile transpose unstack",
        lambda _, operand, *indices: operand,
    ),
    **_each("concatenate pad stack", lambda _, *operands: _hull(*operands)),
    **_each("add add_any", lambda _, a, b: _plus(a, b)),
    **_each("reduce_sum cumsum", lambda equation, a: _sum(a, _terms(equation))),
    **_each("reduce_prod cumprod", lambda equation, a: _power(a, Interval(1, _terms(equation)))),
    **_each("scatter scatter-max scatter-min", lambda _, old, places, new: _hull(old, new)),
    **_each("argmax argmin", lambda equation, _: Interval(0, _terms(equation))),
    **_each("cos erf logistic sign sin tanh", lambda *_: Interval(-1, 1)),
    **_each("ceil floor round", lambda _, a: Interval(float(np.floor(a.low)), float(np.ceil(a.high)))),
    **_each("log log1p", lambda *_: Interval(-746, 710)),
    **_each("exp expm1", lambda _, a: Interval(-1, _raised(math.e, a.high))),
    **_each("and or xor", lambda _, a, b: _bitwise(a, b)),
    "abs": lambda _, a: Interval(max(a.low, -a.high, 0), a.size),
    "clamp": lambda _, low, a, high: _hull(low, high),
    "convert_element_type": lambda equation, a: Interval(*np.trunc(a).tolist()) if _whole(equation) else a,
    "div": lambda equation, a, b: _quotient(a, b, _whole(equation)),
    "dot_general": lambda equation, a, b: _sum(_times(a, b), _terms(equation)),
    "dynamic_update_slice": lambda _, old, new, *places: _hull(old, new),
    "integer_pow": lambda equation, a: _power(a, Interval(equation.params["y"], equation.params["y"])),
    "iota": lambda equation: Interval(0, equation.params["shape"][equation.params["dimension"]]),
    "max": lambda _, a, b: Interval(max(a.low, b.low), max(a.high, b.high)),
    "min": lambda _, a, b: Interval(min(a.low, b.low), min(a.high, b.high)),
    "mul": lambda _, a, b: _times(a, b),
    "neg": lambda _, a: Interval(-a.high, -a.low),
    "pow": lambda _, a, b: _power(a, b),
    "rem": lambda _, a, b: Interval(0 if a.low >= 0 else -b.size, min(a.size, b.size)),
    "scatter-add": lambda equation, old, places, new: _plus(
        old, _times(new, Interval(0, _count(equation.invars[2])))
    ),
    "select_n": lambda _, which, *cases: _hull(*cases),
    "shift_left": lambda _, a, by: _times(a, Interval(1, _raised(2, by.high))),
    "sqrt": lambda _, a: Interval(math.sqrt(max(a.low, 0)), math.sqrt(max(a.high, 0))),
    "square": lambda _, a: _power(a, Interval(2, 2)),
    "sub": lambda _, a, b: _plus(a, Interval(-b.high, -b.low)),
}
_ARITHMETIC = frozenset(
    [
        "add",
        "convert_element_type",
        "cumprod",
        "cumsum",
        "div",
        "dot_general",
        "exp",
        "integer_pow",
        "mul",
        "pow",
        "reduce_prod",
        "reduce_sum",
        "scatter-add",
        "shift_left",
        "square",
        "sub",
    ]
)
_COMPARISONS = frozenset(("eq", "ge", "gt", "le", "lt", "ne"))


def _whole(equation: Any) -> bool:
    return _is(equation.outvars[0], np.integer)


class Reach:
    """What a function's numbers can reach, given an interval for each argument."""

    def __init__(self, program: Program, arguments: Sequence[Interval]) -> None:
        self.whole = 0.0
        """The largest whole number that is known to be possible."""
        self.real = 0.0
        self.unbounded = False
        """Whether some whole number could not be followed."""
        self.wraps = False
        """Whether some whole number can pass what its type holds."""
        self._steps = 0
        self.result = _hull(*self._run(program, arguments))

    def _run(self, program: Program, arguments: Sequence[Interval]) -> list[Interval]:
        known = {variable: interval_of(values) for variable, values in program.constants.items()}
        known |= zip(program.inputs, arguments, strict=True)

        def read(variables: Sequence[Any]) -> list[Interval]:
            return [interval_of(one.val) if is_literal(one) else known[one] for one in variables]

        for equation in program.equations:
            self._steps += 1
            operands = read(equation.invars)
            try:
                results = self._apply(equation, operands)
            except (AttributeError, LookupError, TypeError, ValueError):
                # An operation in a form that we have not met.
                results = [UNKNOWN] * len(equation.outvars)
            computed = equation.primitive.name in _ARITHMETIC
            if computed or equation.primitive.name in _COMPARISONS:
                for variable, operand in zip(equation.invars, operands, strict=True):
                    self._noted(variable, operand, True)
            for variable, result in zip(equation.outvars, results, strict=True):
                known[variable] = self._noted(variable, result, computed)
        return read(program.outputs)

    def _noted(self, variable: Any, result: Interval, computed: bool) -> Interval:
        if not hasattr(variable.aval, "dtype"):
            return UNKNOWN
        if _is(variable, np.bool_):
            return Interval(0, 1)
        result = UNKNOWN if math.isnan(result.low) or math.isnan(result.high) else result
        if _is(variable, np.floating) and computed and math.isfinite(result.size):
            self.real = max(self.real, result.size)
        elif _is(variable, np.integer):
            held = np.iinfo(variable.aval.dtype)
            # Hashes and random numbers are unsigned, and wrap by design.
            if _is(variable, np.unsignedinteger):
                return result if result.low >= 0 and result.high <= held.max else UNKNOWN
            if math.isinf(result.size):
                self.unbounded = True
            elif computed:
                self.whole, self.wraps = max(self.whole, result.size), self.wraps or result.size > held.max
        return result

    def _apply(self, equation: Any, operands: list[Interval]) -> list[Interval]:
        name, count = equation.primitive.name, len(equation.outvars)
        if name in _RULES:
            return [_RULES[name](equation, *operands)] * count
        inner = {key: found for key, value in equation.params.items() if (found := subprograms(value))}
        if name == "sort":
            return operands
        if name == "top_k":
            return [operands[0], Interval(0, _count(equation.invars[0]))]
        if name == "lu":
            return [UNKNOWN, *[Interval(0, _count(equation.invars[0]))] * 2]
        if equation.params.get("name") == "searchsorted" and count == 1:
            return [Interval(0, _count(equation.invars[0]))]
        if name == "cond":
            branches = (self._run(branch, operands[1:]) for branch in inner["branches"])
            return [_hull(*results) for results in zip(*branches, strict=True)]
        if name == "scan":
            first, carried = scan_operands(equation.params)
            return self._loop(inner["jaxpr"][0], operands, first, carried, equation.params["length"])
        if name == "while":
            body = inner["body_jaxpr"][0]
            arguments = operands[len(operands) - len(body.inputs) :]
            return self._loop(body, arguments, len(arguments) - count, count, math.inf)
        for (called,) in (inner[key] for key in ("jaxpr", "call_jaxpr") if key in inner):
            if (len(called.inputs), len(called.outputs)) == (len(operands), count):
                return self._run(called, operands)
        return [UNKNOWN] * count

    def _loop(
        self, body: Program, arguments: list[Interval], first: int, carried: int, length: float
    ) -> list[Interval]:
        """`carried` arguments, from the `first`, are fed back. Any still growing at the end is unknown."""
        span, done = slice(first, first + carried), 0
        while True:
            results, done = self._run(body, arguments), done + 1
            before = arguments[span]
            after = [_hull(*pair) for pair in zip(before, results, strict=False)]
            if after == before or done >= length:
                return after + results[carried:]
            if self._steps > _MOST_STEPS or (math.isinf(length) and done >= _WHILE_ROUNDS):
                after = [new if new == old else UNKNOWN for new, old in zip(after, before, strict=True)]
            arguments[span] = after
