"""The final word on a plan: its objectives and broken constraints, in float64."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial

from .._xla import in_float64, isolated
from .domains import domains
from .goal import Goal
from .interpreter import Interpreted
from .ledger import Ledger, ledger_for
from .model import ModelProblem
from .problem import TOLERANCE, Plan, Problem
from .restriction import Restricted
from .result import Breach
from .rules import posed
from .statement import Sides, Statement
from .tracing import TracedProblem
from .variables import Floats, Permutation, Real, Shares

_MOST_BREACHES_LISTED = 20


def _measure(statement: Statement, plan: Plan, parts: Partial | None) -> tuple[Array, list[Sides], Any]:
    sides = statement.sides(plan, TOLERANCE)
    return statement.values(plan), sides, {} if parts is None else parts(plan, statement.data)


_figures = Interpreted(_measure)


@Interpreted
def _figures_of_many(statement: Statement, plans: Plan, parts: Partial | None) -> tuple[Array, Any, Any]:
    return jax.vmap(lambda plan: _measure(statement, plan, parts))(plans)


@dataclass(frozen=True)
class Assessment:
    plan: Plan
    values: Floats  # [objective]
    parts: dict[str, float]
    violations: dict[str, float]
    """The largest excess of each broken constraint."""
    breaches: tuple[Breach, ...]
    shortfall: float
    """The sum of the excesses, each relative to its limit."""

    def standing(self, goal: Goal) -> tuple[float, float]:
        """Lower is better: feasible and within the goal's limits first, then by score. NaN is last."""
        shortfall, score = self.shortfall, goal.score(self.values)
        for limits, sign in ((goal.low, -1), (goal.high, 1)):
            limited = np.isfinite(limits)
            excess = sign * (self.values - limits)[limited] / np.maximum(1, np.abs(limits[limited]))
            shortfall += excess[~(excess <= TOLERANCE)].sum()
        return (shortfall, score) if math.isfinite(shortfall + score) else (math.inf, math.inf)


class Comparison(NamedTuple):
    """One constraint at one plan. The arrays have one shape."""

    name: str
    sense: str
    over: tuple[str, ...]
    value: Any
    limit: Any
    excess: Any
    relative: Any
    """The excess as a share of the limit."""
    broken: Any


class Origin(NamedTuple):
    """What a result was made from, kept for its report."""

    assessor: "Assessor"
    plan: Plan
    start: Assessment | None = None


class Assessor:
    """Evaluates plans of one problem. A user's own functions are traced here, once, for all who need them."""

    def __init__(self, problem: Problem, ledger: Ledger | None = None, *, searching: bool = False) -> None:
        """One that is `searching` sees a random objective on the search's own samples."""
        problem = posed(problem) if isinstance(problem, ModelProblem) else problem
        self.problem, self.ledger = problem, ledger or ledger_for(problem)
        self._parts = Partial(isolated(problem.model.parts)) if isinstance(problem, ModelProblem) else None
        self._fresh = not searching
        with in_float64():
            self.traced = None if isinstance(problem, ModelProblem) else self._traced(frozenset())
            self._statement = self.statement(np.float64)
            if self.traced is not None:
                self._statement = jax.device_put(self._statement)
        self.final = self
        """The one whose figures are reported: of the whole problem, on fresh samples."""
        sampled = any(objective.samples for objective in problem.objectives.values())
        if isinstance(problem, Restricted) or (searching and sampled):
            self.final = Assessor(problem.whole if isinstance(problem, Restricted) else problem, self.ledger)

    def _traced(self, fractional: frozenset[str]) -> TracedProblem:
        return TracedProblem(self.problem, fractional, self.ledger, fresh=self._fresh)

    def _whole(self, plan: Plan) -> Plan:
        return self.problem.expanded(plan, np) if isinstance(self.problem, Restricted) else plan

    def reported(self, assessment: Assessment) -> Assessment:
        """The same plan, as `final` sees it."""
        return assessment if self.final is self else self.final(self._whole(assessment.plan))

    def statement(self, dtype: Any, skip: Collection[str] = ()) -> Statement:
        """The problem for compiled code, without a model's constraints that are to be skipped."""
        return (
            Statement.of(self.problem, dtype, skip) if self.traced is None else self.traced.statement(dtype)
        )

    def _evaluated(self, function: Interpreted[Any], statement: Statement, plan: Plan) -> Any:
        """A user's own function may jump at the very point that a search ends on, so it must round alike."""
        return (function if self.traced is None else function.compiled)(statement, plan, self._parts)

    def _figures(self, plan: Plan) -> Any:
        kinds = self.problem.variables.items()
        fractional = {
            name for name, one in kinds if not isinstance(one, Real) and plan[name].dtype.kind == "f"
        }
        if self.ledger is not None:
            self.ledger.require(self._whole(plan))
        with in_float64():
            statement = self._statement
            if fractional:
                statement = self._traced(frozenset(fractional)).statement(np.float64)
            return self._evaluated(_figures, statement, plan)

    def where(self, over: tuple[str, ...], index: tuple[Any, ...]) -> str:
        if isinstance(self.problem, ModelProblem) and len(over) == len(index):
            return self.problem.instance.place(over, index)
        return str([int(i) for i in index]) if index else ""

    def _comparisons(self, plan: Plan, figures: Sequence[Any]) -> Iterator[Comparison]:
        """Each constraint, the variables' own included."""
        for (name, constraint), sides in zip(self.problem.constraints.items(), figures, strict=True):
            yield _compared(name, constraint.sense, constraint.over, *sides)
        for name, domain in domains(self.problem).items():
            value = np.asarray(plan[name], np.float64)
            for sense, end, excess in (
                (">=", domain.low, domain.low - value),
                ("<=", domain.high, value - domain.high),
            ):
                scale = np.where(np.isfinite(end), np.maximum(domain.unit, np.abs(end)), 1)
                allowed = np.minimum(TOLERANCE, 0.5 / scale) if domain.whole else TOLERANCE
                yield _compared(f"{name}_range", sense, domain.over, value, end, excess, scale, allowed)
            if domain.whole:
                nearest = np.round(value)
                yield _compared(f"{name}_whole", "==", domain.over, value, nearest, np.abs(value - nearest))
            variable = self.problem.variables.get(name)
            if isinstance(variable, Shares):
                added, total = value.sum(axis=-1), variable.total
                yield _compared(f"{name}_total", "==", (), added, total, np.abs(added - total), total)
            if isinstance(variable, Permutation):
                # Sorted, a permutation counts from 0.
                items, expected = np.sort(value, axis=-1), np.arange(value.shape[-1])
                yield _compared(f"{name}_each_once", "==", (), items, expected, np.abs(items - expected))

    def _exact(self, plan: Plan) -> Plan:
        """In 64 bits, and with the fixed values that float32 has rounded put back. It may be a stack."""
        wide = {name: _widened(array) for name, array in plan.items()}
        for name, fixed in (
            self.problem.instance.fixed.items() if isinstance(self.problem, ModelProblem) else ()
        ):
            if name in wide and wide[name].dtype.kind == "f":
                wide[name] = np.where(np.isclose(wide[name], fixed, TOLERANCE, 0), fixed, wide[name])
        return wide

    def __call__(self, plan: Plan) -> Assessment:
        plan = self._exact(plan)
        return self._assessment(plan, *self._figures(plan))

    def comparisons(self, plan: Plan) -> list[Comparison]:
        """Every constraint, broken or not, at an assessment's plan."""
        return list(self._comparisons(plan, self._figures(plan)[1]))

    def many(self, plans: Plan) -> list[Assessment]:
        """For decoded plans stacked along a first axis. Only those that break something cost any time."""
        plans = self._exact(plans)
        if self.ledger is not None:
            for rows in zip(*plans.values(), strict=True):
                self.ledger.require(self._whole(dict(zip(plans, rows, strict=True))))
        with in_float64():
            values, figures, parts = self._evaluated(_figures_of_many, self._statement, plans)
        clean = np.ones(len(values), bool)
        for comparison in self._comparisons(plans, figures):
            clean &= ~comparison.broken.reshape(len(values), -1).any(axis=1)

        def one(i: int) -> Assessment:
            plan, own_parts = (
                {name: array[i] for name, array in arrays.items()} for arrays in (plans, parts)
            )
            if clean[i]:
                return Assessment(
                    plan, values[i], {name: float(v) for name, v in own_parts.items()}, {}, (), 0.0
                )
            return self._assessment(
                plan, values[i], [[side[i] for side in sides] for sides in figures], own_parts
            )

        return [one(i) for i in range(len(values))]

    def _assessment(self, plan: Plan, values: Floats, figures: Any, parts: Any) -> Assessment:
        violations: dict[str, float] = {}
        breaches, shortfall = [], 0.0
        for name, sense, over, value, limit, excess, relative, broken in self._comparisons(plan, figures):
            if broken.any():
                violations[name] = max(float(excess[broken].max()), violations.get(name, 0.0))
                shortfall += float(relative[broken].sum())
                worst = np.argsort(np.where(broken, -relative, 0).ravel(), kind="stable")[
                    : min(broken.sum(), _MOST_BREACHES_LISTED)
                ]
                for index in (np.unravel_index(flat, value.shape) for flat in worst):
                    where = self.where(over, index)
                    breaches.append(Breach(name, where, float(value[index]), sense, float(limit[index])))
        named_parts = {name: float(part) for name, part in parts.items()}
        return Assessment(plan, values, named_parts, violations, tuple(breaches), shortfall)


def _compared(
    name: str,
    sense: str,
    over: tuple[str, ...],
    value: Any,
    limit: Any,
    excess: Any,
    scale: Any = 1.0,
    allowed: Any = TOLERANCE,
) -> Comparison:
    """NaN counts as infinitely far out."""
    value, limit, excess = np.broadcast_arrays(value, limit, np.where(np.isnan(excess), np.inf, excess))
    relative = excess / scale
    return Comparison(name, sense, over, value, limit, excess, relative, ~(relative <= allowed))


def _widened(array: Any) -> Any:
    array = np.asarray(array)
    return array.astype({"f": np.float64, "b": np.bool_}.get(array.dtype.kind, np.int64))
