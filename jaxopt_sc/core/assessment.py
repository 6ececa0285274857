"""The final word on a plan: its objectives and broken constraints, in float64."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .._xla import in_float64, jit
from .domains import domains
from .goal import Goal
from .model import ModelProblem
from .problem import TOLERANCE, Plan, Problem
from .result import Breach
from .statement import Statement
from .variables import Floats, Permutation

_MOST_BREACHES_LISTED = 20


def _measure(statement: Statement, plan: Plan, parts: Any) -> tuple[Array, Any, Any]:
    sides = statement.sides(plan)
    excesses = [(*pair, c.excess(*pair)) for c, pair in zip(statement.constraints, sides, strict=True)]
    return statement.values(plan), excesses, {} if parts is None else parts(plan, statement.data)


_figures = jit(effort=1, static_argnames="parts")(_measure)


@jit(effort=1, static_argnames="parts")
def _figures_of_many(statement: Statement, plans: Plan, parts: Any) -> tuple[Array, Any, Any]:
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


class Origin(NamedTuple):
    """What a result was made from, kept for its report."""

    assessor: "Assessor"
    plan: Plan


class Assessor:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._parts = problem.model.parts if isinstance(problem, ModelProblem) else None
        with in_float64():
            self._statement = jax.device_put(Statement.of(problem, np.float64))

    def where(self, over: tuple[str, ...], index: tuple[Any, ...]) -> str:
        if isinstance(self.problem, ModelProblem) and len(over) == len(index):
            return self.problem.instance.place(over, index)
        return str([int(i) for i in index]) if index else ""

    def _comparisons(
        self, plan: Plan, figures: Any
    ) -> Iterator[tuple[str, str, tuple[str, ...], Any, Any, Any]]:
        """(name, sense, sets, value, limit, excess) for each constraint, the variables' own included."""
        for (name, constraint), (value, limit, excess) in zip(
            self.problem.constraints.items(), figures, strict=True
        ):
            yield name, constraint.sense, constraint.over, value, limit, excess
        for name, domain in domains(self.problem).items():
            value = np.asarray(plan[name], np.float64)
            yield f"{name}_range", ">=", domain.over, value, domain.low, domain.low - value
            yield f"{name}_range", "<=", domain.over, value, domain.high, value - domain.high
            if domain.whole:
                excess = np.abs(value - np.round(value))
                # A relative tolerance would pass any fraction of a large number.
                excess = np.where(excess > TOLERANCE, np.maximum(excess, 2 * TOLERANCE * np.abs(value)), 0)
                yield f"{name}_whole", "==", domain.over, value, np.round(value), excess
            if isinstance(self.problem.variables.get(name), Permutation):
                # Sorted, a permutation counts from 0.
                items, expected = np.sort(value, axis=-1), np.arange(value.shape[-1])
                yield f"{name}_each_once", "==", (), items, expected, np.abs(items - expected)

    def __call__(self, plan: Plan) -> Assessment:
        plan = {name: _widened(array) for name, array in plan.items()}
        with in_float64():
            return self._assessment(plan, *jax.device_get(_figures(self._statement, plan, self._parts)))

    def comparisons(self, plan: Plan) -> list[Comparison]:
        """Every constraint, broken or not, at an assessment's plan."""
        with in_float64():
            _, figures, _ = jax.device_get(_figures(self._statement, plan, self._parts))
        return [
            Comparison(name, sense, over, *_relative(*sides)[:3])
            for name, sense, over, *sides in self._comparisons(plan, figures)
        ]

    def many(self, plans: Plan) -> list[Assessment]:
        """For decoded plans stacked along a first axis. Only those that break something cost any time."""
        plans = {name: _widened(array) for name, array in plans.items()}
        with in_float64():
            values, figures, parts = jax.device_get(_figures_of_many(self._statement, plans, self._parts))
        clean = np.ones(len(values), bool)
        for _, _, _, *sides in self._comparisons(plans, figures):
            clean &= (_relative(*sides)[-1] <= TOLERANCE).reshape(len(values), -1).all(axis=1)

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
        for name, sense, over, *sides in self._comparisons(plan, figures):
            value, limit, excess, relative = _relative(*sides)
            broken = relative > TOLERANCE
            if broken.any():
                violations[name] = max(float(excess[broken].max()), violations.get(name, 0.0))
                shortfall += float(relative[broken].sum())
                worst = np.argsort(-relative.ravel(), kind="stable")[
                    : min(broken.sum(), _MOST_BREACHES_LISTED)
                ]
                for index in (np.unravel_index(flat, value.shape) for flat in worst):
                    where = self.where(over, index)
                    breaches.append(Breach(name, where, float(value[index]), sense, float(limit[index])))
        named_parts = {name: float(part) for name, part in parts.items()}
        return Assessment(plan, values, named_parts, violations, tuple(breaches), shortfall)


def _relative(value: Any, limit: Any, excess: Any) -> tuple[Floats, Floats, Floats, Floats]:
    """The three in one shape, NaN counting as infinitely far out; then the excess relative to the limit."""
    value, limit, excess = np.broadcast_arrays(value, limit, np.where(np.isnan(excess), np.inf, excess))
    return value, limit, excess, excess / np.where(np.isfinite(limit), np.maximum(1, np.abs(limit)), 1)


def _widened(array: Any) -> Any:
    array = np.asarray(array)
    return array.astype({"f": np.float64, "b": np.bool_}.get(array.dtype.kind, np.int64))
