"""Runs a JAX function on NumPy, where it is called too seldom to repay compiling."""

import itertools
import math
from collections.abc import Callable, Sequence
from enum import Enum, IntEnum
from functools import lru_cache, update_wrapper
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np

from .._cache import keys
from .._jit import Signature, jit
from .._xla import Program, is_literal, scan_operands
from .numpy_rules import RULES

Returned = TypeVar("Returned")

_CALLS = {"jit": "jaxpr", "pjit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr"}
_TYPES = frozenset(map(np.dtype, ("bool", "int32", "int64", "uint32", "float32", "float64")))
# In numbers computed, of which one step costs as much as this many. Beyond the most, XLA is quicker.
_WORK_A_STEP, _MOST_WORK = 2000, 1e8


class _Step(NamedTuple):
    name: str
    parameters: dict[str, Any]
    inputs: list[int]
    outputs: list[tuple[int, tuple[int, ...], Any]]  # slot, shape and dtype


class _Script(NamedTuple):
    """A program in plain values, which can be kept on disk. Each array has a numbered slot."""

    constants: dict[int, Any]
    inputs: list[int]
    steps: list[_Step]
    outputs: list[int]
    work: float

    def run(self, arguments: Sequence[Any]) -> list[Any]:
        slots = self.constants | dict(zip(self.inputs, arguments, strict=True))
        for name, parameters, inputs, outputs in self.steps:
            operands = [slots[slot] for slot in inputs]
            if name == "scan":
                results = _scanned(operands, **parameters)
            else:
                results = RULES[name](outputs[0][1], *operands, **parameters)
            results = results if isinstance(results, list | tuple) else [results]
            for (slot, shape, dtype), result in zip(outputs, results, strict=True):
                result = np.asarray(result, dtype)
                slots[slot] = result if result.shape == shape else np.broadcast_to(result, shape)
        return [slots[slot] for slot in self.outputs]


def _scanned(operands: list[Any], body: _Script, fixed: int, carried: int, order: range) -> list[Any]:
    state, rows = operands[fixed : fixed + carried], {}
    for turn in order:
        results = body.run(
            [*operands[:fixed], *state, *(one[turn, ...] for one in operands[fixed + carried :])]
        )
        state, rows[turn] = results[:carried], results[carried:]
    return [*state, *map(np.stack, zip(*(rows[turn] for turn in sorted(rows)), strict=True))]


def _plain(value: Any) -> Any:
    """A parameter without JAX's classes. The rules read none of the others."""
    if isinstance(value, Enum):
        return int(value) if isinstance(value, IntEnum) else value.name
    if isinstance(value, tuple | list):
        return tuple(map(_plain, value))
    return value if isinstance(value, int | float | str | np.dtype | np.generic) else None


def _scripted(program: Program) -> _Script:
    """Raises NotImplementedError for what has no rule."""
    constants, steps, numbers, work = dict[int, Any](), list[_Step](), itertools.count(), 0.0

    def fixed(value: Any, variable: Any) -> int:
        constants[slot := next(numbers)] = np.array(jax.device_get(value), variable.aval.dtype)
        return slot

    def added(equation: Any, inputs: list[int]) -> list[int]:
        nonlocal work
        name, given = equation.primitive.name, equation.params
        if name in _CALLS:
            return inlined(Program.of(given[_CALLS[name]]), inputs)
        outputs = [(next(numbers), one.aval.shape, one.aval.dtype) for one in equation.outvars]
        sizes = [one.aval.size for one in (*equation.invars, *equation.outvars)]
        if name == "scan" and given["length"]:
            body, order = _scripted(Program.of(given["jaxpr"])), range(given["length"])
            parameters = dict(zip(("fixed", "carried"), scan_operands(given), strict=True))
            parameters |= {"body": body, "order": order[::-1] if given["reverse"] else order}  # type: ignore[dict-item]
            work += len(order) * body.work
        elif name in RULES and all(sizes):
            parameters = {key: _plain(value) for key, value in given.items() if key != "shape"}
            work += _WORK_A_STEP + (math.sqrt(math.prod(sizes)) if name == "dot_general" else max(sizes))
        else:
            raise NotImplementedError(name)
        steps.append(_Step(name, parameters, inputs, outputs))
        return [slot for slot, _, _ in outputs]

    def inlined(program: Program, arguments: list[int]) -> list[int]:
        used = [one for equation in program.equations for one in (*equation.invars, *equation.outvars)]
        if any(getattr(one.aval, "dtype", None) not in _TYPES for one in (*used, *program.constants)):
            raise NotImplementedError("a type of array")
        slots = dict(zip(program.inputs, arguments, strict=True))
        slots |= {variable: fixed(value, variable) for variable, value in program.constants.items()}

        def read(operands: Sequence[Any]) -> list[int]:
            return [fixed(one.val, one) if is_literal(one) else slots[one] for one in operands]

        for equation in program.equations:
            slots.update(zip(equation.outvars, added(equation, read(equation.invars)), strict=True))
        return read(program.outputs)

    inputs = [next(numbers) for _ in program.inputs]
    outputs = inlined(program, inputs)
    return _Script(constants, inputs, _without_unused(steps, outputs), outputs, work)


def _without_unused(steps: list[_Step], outputs: list[int]) -> list[_Step]:
    needed, kept = set(outputs), []
    for step in reversed(steps):
        if any(slot in needed for slot, _, _ in step.outputs):
            needed.update(step.inputs)
            kept.append(step)
    return kept[::-1]


@lru_cache(256)
def _script_for(function: Callable[..., Any], signature: Signature) -> tuple[_Script | None, Any]:
    """Also the structure of the results."""
    key = keys.of_source("script", function, signature)
    if kept := keys.load(key):
        return kept
    shapes = (jax.ShapeDtypeStruct(shape, dtype) for shape, dtype, *_ in signature.leaves)
    # JAX keeps a function's trace for as long as the function lives, and with it the arrays that it read.
    tracing = jax.make_jaxpr(lambda *values: function(*values), return_shape=True)
    traced, results = tracing(*jax.tree.unflatten(signature.tree, shapes))
    try:
        script = _scripted(Program.of(traced))
    except NotImplementedError:
        script = None
    found = script if script and script.work <= _MOST_WORK else None, jax.tree.structure(results)
    keys.save(key, keys.stamp() if key else {}, found)
    return found


class Interpreted(Generic[Returned]):
    """A function of trees of arrays, with its results on the host.

    It is compiled after all if NumPy lacks one of its operations, or if it is long.
    """

    def __init__(self, function: Callable[..., Returned]) -> None:
        update_wrapper(self, function)
        self._function, self._jitted = function, jit(effort=1)(function)

    def compiled(self, *values: Any) -> Returned:
        """By XLA, and so with the rounding that a search has."""
        return jax.device_get(self._jitted(*values))

    def __call__(self, *values: Any) -> Returned:
        leaves, tree = jax.tree.flatten(jax.device_get(values))
        with np.errstate(all="ignore"):
            leaves = [np.asarray(leaf, jax.dtypes.result_type(leaf)) for leaf in leaves]
        script, results = _script_for(self._function, Signature.of(leaves, tree))
        if script is None:
            return self.compiled(*values)
        with np.errstate(all="ignore"):
            return jax.tree.unflatten(results, [np.array(one) for one in script.run(leaves)])
