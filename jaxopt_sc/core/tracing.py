"""A user's functions as they stand now, traced into programs that have no hidden state.

JAX knows a function by its identity, and would go on using a variable's old value. A trace is known by
what it computes, so an unchanged one shares its compiled programs and a changed one does not.
"""

import hashlib
import itertools
import math
import pickle
import random
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .._jit import jit
from .._xla import Program, in_float64, is_literal, subprograms, trace
from .black_box import BlackBox
from .errors import InputError
from .fingerprint import Fingerprint, array_bytes, fingerprint
from .intervals import Interval, Reach, interval_of
from .labelled import ByLabel, axes_of, is_labelled, require_aligned
from .ledger import Ledger, ledger_for
from .linearity import Degree, degrees
from .problem import Constraint, Objective, Plan, PlanFunction, Problem, call, functions_of, is_opaque
from .restriction import Restricted
from .sampling import sample_mean, standard_error
from .statement import ROUNDING, Gauge, Statement, as_arrays, blamed, restored
from .variables import Choice, Permutation, Real

_MOST_READINGS, _FEW_STEPS = 16, 16
_FLOAT32_WHOLE, _INT32, _FLOAT32_REAL = 2**24, 2**31 - 1, 1e38


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Function:
    """Stands in for a user's function. Its data is the pool of all the arrays that the functions read."""

    program: Program = field(compare=False)
    identity: Fingerprint
    slots: tuple[int, ...]

    def __call__(self, plan: Plan, pool: tuple[Any, ...]) -> Array:
        return self.program.run(*(pool[slot] for slot in self.slots), *jax.tree.leaves(dict(plan)))[0]


@jit(effort=1)
def _called(function: _Function, plan: Plan, pool: tuple[Any, ...]) -> Array:
    return function(plan, pool)


class _Reading(NamedTuple):
    """How one function is given its arguments."""

    by_label: tuple[bool, ...] = ()
    """For each pandas object in the data, whether it is read by label and not as an array."""
    floats: frozenset[Any] = frozenset()
    """The whole variables (by name) and arrays of data (by place) that it gets as floats."""


class _Trace(NamedTuple):
    program: Program
    identity: Fingerprint
    arrays: list[Any]
    """What the function captured, then the data. The program takes these, then the plan."""
    reading: _Reading

    def reads(self, chosen: Iterable[bool]) -> bool:
        """Whether the result may depend on the chosen ones among the program's arguments."""
        program = self.program
        reached = set(itertools.compress([*program.constants, *program.inputs], chosen))
        for equation in program.equations:
            if any(not is_literal(operand) and operand in reached for operand in equation.invars):
                reached.update(equation.outvars)
        return any(not is_literal(result) and result in reached for result in program.outputs)

    def same_as(self, other: "_Trace") -> bool:
        pairs = zip(self.arrays, other.arrays, strict=False)
        return self.identity.digest == other.identity.digest and all(
            a is b or not isinstance(a, np.ndarray) or np.array_equal(a, b, equal_nan=True) for a, b in pairs
        )


def _work(program: Program) -> float:
    total = 0.0
    for equation in program.equations:
        inner = [one for value in equation.params.values() for one in subprograms(value)]
        own = sum(getattr(one.aval, "size", 0) for one in equation.outvars)
        total += equation.params.get("length", 1) * sum(map(_work, inner)) if inner else own
    return total


def _steps(program: Program) -> float:
    """Of its loops, which run one after another. A while loop may have any number."""
    total = 0.0
    for equation in program.equations:
        inner = sum(_steps(one) for value in equation.params.values() for one in subprograms(value))
        turns = math.inf if equation.primitive.name == "while" else equation.params.get("length", 0)
        total += turns * (1 + inner) if turns else inner
    return total


def _global_generators() -> bytes:
    return pickle.dumps((random.getstate(), np.random.get_state()))


class TracedProblem:
    """A user's own problem, traced in float64 at once, and in float32 when that is asked for.

    `fractional` names whole variables that come as floats, as they do in a faulty plan that is checked.
    Black boxes are called through the `ledger`. Random objectives get `fresh` samples, or the search's.
    """

    def __init__(
        self,
        problem: Problem,
        fractional: frozenset[str] = frozenset(),
        ledger: Ledger | None = None,
        *,
        fresh: bool = False,
    ) -> None:
        self._problem, self._ledger = problem, ledger or ledger_for(problem)
        self._real = fractional | {name for name, one in problem.variables.items() if isinstance(one, Real)}
        self._functions = functions_of(problem)
        for name, objective in problem.objectives.items():
            if objective.samples:
                self._functions[f"objective {name!r}"] = sample_mean(objective, fresh)
            if objective.samples and fresh:
                self._functions[f"the error of objective {name!r}"] = standard_error(objective)
        self._tables = [entry for entry in jax.tree.leaves_with_path(problem.data) if is_labelled(entry[1])]
        self._data: dict[Any, Any] = {}
        with jax.enable_x64(True):
            self._traces = {place: self._sound_trace(place) for place in self._functions}
            self._reaches = {place: self._reach(one) for place, one in self._traces.items()}
            for place in [place for place, reach in self._reaches.items() if reach.wraps]:
                self._traces[place] = self._with_floats(place)
                self._reaches[place] = self._reach(self._traces[place])
        require_aligned(self._axes())
        self._statements = {np.dtype(np.float64): self._statement(self._traces, np.dtype(np.float64))}

    @property
    def only_in_float64(self) -> bool:
        """Float32 would give a black box rounded plans, and a random objective other draws."""
        return self.overflows_32_bits or is_opaque(self._problem)

    @property
    def work(self) -> float:
        """About how many numbers are computed for one plan."""
        return math.inf if self._ledger else sum(_work(one.program) for one in self._traces.values())

    @property
    def sequential(self) -> bool:
        """Whether a plan takes a long chain of steps, or a call on the host."""
        return bool(self._ledger) or sum(_steps(one.program) for one in self._traces.values()) > _FEW_STEPS

    def standard_error(self, name: str, plan: Plan) -> float:
        """Of a random objective's mean over fresh samples."""
        one = self._traces[f"the error of objective {name!r}"]
        function = _Function(one.program, one.identity, tuple(range(len(one.arrays))))
        with in_float64():
            return float(_called(function, plan, tuple(one.arrays)))

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(
            f"Whole numbers in {place} may grow past what their type holds, and wrap round. "
            "Turn them into floats first, with .astype(float)."
            for place, reach in self._reaches.items()
            if reach.wraps
        )

    @property
    def overflows_32_bits(self) -> bool:
        """Whether a plan can give a whole number beyond int32, or a function holds 64-bit arrays."""
        held = (array for one in self._traces.values() for array in one.arrays if isinstance(array, Array))
        if any(array.dtype in (np.float64, np.int64) for array in held):
            return True
        floated = any(one.reading.floats for one in self._traces.values())
        return floated or any(reach.whole > _INT32 for reach in self._reaches.values())

    @property
    def needs_64_bits(self) -> bool:
        """Whether 32 bits may fail on some plan, to judge by the sizes of the numbers."""
        return self.overflows_32_bits or any(
            reach.whole > _FLOAT32_WHOLE or reach.real > _FLOAT32_REAL or reach.unbounded
            for reach in self._reaches.values()
        )

    def digest(self) -> str:
        """Of what the functions compute and the arrays that they read. It differs between JAX releases."""
        digest = hashlib.sha256()
        for place, one in self._traces.items():
            digest.update(place.encode() + one.identity.digest)
            # A black box is known only by a number that differs in each call.
            for array in () if isinstance(self._functions[place], BlackBox) else one.arrays:
                digest.update(array_bytes(array))
        return digest.hexdigest()

    def nonlinear(self) -> list[str]:
        """The functions that are not seen to be linear in the variables that come as floats."""
        plan = [
            Degree.LINEAR if name in self._real else Degree.OTHER for name in sorted(self._problem.variables)
        ]
        found = []
        for place, (program, *_) in self._traces.items():
            data = [Degree.CONSTANT] * (len(program.inputs) - len(plan))
            if Degree.OTHER in degrees(program, data + plan):
                found.append(place)
        return found

    def statement(self, dtype: Any) -> Statement:
        dtype = np.dtype(dtype)
        if dtype not in self._statements:
            with jax.enable_x64(False):
                traces = {
                    place: self._trace(place, dtype, one.reading) for place, one in self._traces.items()
                }
            self._statements[dtype] = self._statement(traces, dtype)
        return self._statements[dtype]

    def _axes(self) -> Iterator[tuple[str, Any]]:
        for i, (path, table) in enumerate(self._tables):
            by_label = [one.reading.by_label[i] for one in self._traces.values() if self._uses(one, i)]
            for axis in axes_of(table)[: table.ndim - all(by_label)] if by_label else ():
                yield f"data{jax.tree_util.keystr(path)}", axis
        for name, variable in self._problem.variables.items():
            yield from ((f"the bounds of variables[{name!r}]", axis) for axis in variable.axes)
        for name, constraint in self._problem.constraints.items():
            yield from ((f"the limit of constraints[{name!r}]", axis) for axis in constraint.axes)

    def _uses(self, traced: _Trace, table: int) -> bool:
        """Whether a function reads any of this pandas object."""
        data = self._data.get((np.dtype(np.float64), traced.reading.by_label))
        path = self._tables[table][0]
        own = [leaf for place, leaf in jax.tree.leaves_with_path(data) if place[: len(path)] == path]
        return traced.reads(any(array is one for one in own) for array in traced.arrays)

    def _arrays(self, dtype: np.dtype[Any], by_label: tuple[bool, ...]) -> Any:
        if (dtype, by_label) not in self._data:
            choices = iter(by_label)
            data = jax.tree.map(
                lambda leaf: ByLabel.of(leaf) if is_labelled(leaf) and next(choices) else leaf,
                self._problem.data,
            )
            self._data[dtype, by_label] = as_arrays(data, dtype.type)
        return self._data[dtype, by_label]

    def _trace(self, place: str, dtype: np.dtype[Any], reading: _Reading) -> _Trace:
        # A black box's data stays on the host, and may be anything.
        ledger = self._ledger if isinstance(self._functions[place], BlackBox) else None
        leaves, structure = jax.tree.flatten(None if ledger else self._arrays(dtype, reading.by_label))
        whole = np.int64 if dtype == np.float64 else np.int32
        plan = {
            name: jax.ShapeDtypeStruct(variable.shape, dtype if name in self._real else whole)
            for name, variable in self._problem.variables.items()
        }

        def function(leaves: list[Array], plan: dict[str, Array]) -> Array:
            def given(key: Any, array: Array) -> Array:
                return array.astype(float) if key in reading.floats else array

            data = restored(jax.tree.unflatten(structure, itertools.starmap(given, enumerate(leaves))))
            seen: Plan = {name: given(name, plan[name]) for name in plan}
            seen = self._problem.expanded(seen) if isinstance(self._problem, Restricted) else seen
            return ledger.traced(place, seen) if ledger else call(self._functions[place], seen, data)

        shapes = [jax.ShapeDtypeStruct(a.shape, jax.dtypes.canonicalize_dtype(a.dtype)) for a in leaves]
        with blamed(place):
            program = trace(function, shapes, plan)
        # JAX's arrays cannot change; those of keys cannot become NumPy's either.
        captured = [one if isinstance(one, Array) else np.asarray(one) for one in program.constants.values()]
        return _Trace(program, fingerprint(program), [*captured, *leaves], reading)

    def _first_trace(self, place: str) -> _Trace:
        """Each pandas object is an array, unless the function only works with it read by label."""
        count, errors = len(self._tables), []
        mixed = itertools.islice(itertools.product((False, True), repeat=count), _MOST_READINGS)
        for by_label in dict.fromkeys([(False,) * count, (True,) * count, *mixed]):
            try:
                return self._trace(place, np.dtype(np.float64), _Reading(by_label))
            except InputError as error:
                errors.append(error)
        raise next((e for e in errors if "string index" not in str(e) and "data:" not in str(e)), errors[0])

    def _sound_trace(self, place: str) -> _Trace:
        if isinstance(self._functions[place], BlackBox):
            return self._trace(place, np.dtype(np.float64), _Reading())
        first, drawn = self._first_trace(place), _global_generators()
        again = self._trace(place, np.dtype(np.float64), first.reading)
        if drawn != _global_generators() or not first.same_as(again):
            raise InputError(
                f"{place} is not the same from one call to the next: it seems to draw random numbers. It is "
                "compiled once, so it would keep one draw. Draw with jax.random from a key, and give "
                "`samples`; or draw the scenarios beforehand, put them in `data` and average over them; "
                "or wrap it in black_box"
            )
        return first

    def _reach(self, traced: _Trace) -> Reach:
        variables = (variable for _, variable in sorted(self._problem.variables.items()))
        plan = [Interval(float(one.low.min()), float(one.high.max())) for one in variables]
        return Reach(
            traced.program, [*map(interval_of, traced.arrays[len(traced.program.constants) :]), *plan]
        )

    def _with_floats(self, place: str) -> _Trace:
        """Floats round where whole numbers would wrap, so each argument that can be a float becomes one."""
        best = self._traces[place]
        data = jax.tree.leaves(self._arrays(np.dtype(np.float64), best.reading.by_label))
        whole: list[Any] = [name for name in self._problem.variables if name not in self._real]
        for key in whole + [i for i, array in enumerate(data) if array.dtype.kind == "i"]:
            # An index cannot be a float, and JAX only warns of a float that is written into whole numbers.
            with suppress(InputError), warnings.catch_warnings():
                warnings.simplefilter("error")
                reading = best.reading._replace(floats=best.reading.floats | {key})
                best = self._trace(place, np.dtype(np.float64), reading)
        return best

    def _gauge(self, name: str, constraint: Constraint, dtype: np.dtype[Any]) -> Gauge:
        places = (f"constraint {name!r}", f"the limit of constraint {name!r}")
        sides = [(self._traces[place], self._reaches[place]) for place in places if place in self._traces]
        size = max(reach.result.size for _, reach in sides)
        limits = np.abs(np.zeros(0) if constraint.limit is None else constraint.limit)
        # A limit may be what rounding left of 0.
        least = min(size, limits[limits > 1e-12 * min(size, 1)].min(initial=np.inf))
        real = [name in self._real for name in sorted(self._problem.variables)]
        discrete, coarse = True, dtype == np.float32
        for traced, _ in sides:
            discrete &= not traced.reads([False] * len(traced.arrays) + real)
            coarse |= any(array.dtype == np.float32 for array in traced.arrays)
        rounding = ROUNDING[np.dtype(np.float32 if coarse else np.float64)]
        unit, size = max(min(1.0, 10 * least) or 1.0, 1e-37), size if size < _FLOAT32_REAL else 1.0
        return Gauge(np.asarray(unit, dtype), np.asarray(size, dtype), np.asarray(rounding, dtype), discrete)

    def _statement(self, traces: Mapping[str, _Trace], dtype: np.dtype[Any]) -> Statement:
        pool = {id(array): array for one in traces.values() for array in one.arrays}
        slots = {key: slot for slot, key in enumerate(pool)}
        functions: dict[str, PlanFunction] = {
            place: _Function(one.program, one.identity, tuple(slots[id(a)] for a in one.arrays))
            for place, one in traces.items()
        }
        constraints = [
            Constraint(
                functions[f"constraint {name!r}"],
                one.sense,
                one.limit,
                functions.get(f"the limit of constraint {name!r}"),
                one.tolerance,
                one.over,
            )
            for name, one in self._problem.constraints.items()
        ]
        return Statement(
            tuple(pool.values()),
            as_arrays(tuple(constraints), dtype.type),
            tuple(self._gauge(name, one, dtype) for name, one in self._problem.constraints.items()),
            tuple(self._problem.constraints),
            tuple(
                (name, Objective(functions[f"objective {name!r}"], one.sign))
                for name, one in self._problem.objectives.items()
            ),
        )


def nonlinear_places(problem: Problem) -> list[str]:
    """What keeps a user's own problem from being a mixed-integer linear program."""
    kinds = problem.variables.items()
    if is_opaque(problem):
        return ["a black box or a random objective"]
    if unordered := [(name, one) for name, one in kinds if isinstance(one, Choice | Permutation)]:
        return [f"the {type(one).__name__.lower()} {name!r}" for name, one in unordered]
    try:
        with warnings.catch_warnings(action="ignore"):
            return TracedProblem(problem, frozenset(problem.variables)).nonlinear()
    except InputError:
        return ["a function that needs whole numbers, as an index does,"]
