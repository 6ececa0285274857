"""Several objectives as one goal: epsilon-constraint grids and weighted compromises."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.errors import InputError, require_choice, require_number
from ..core.goal import Goal
from ..core.problem import Problem
from ..core.variables import Floats

SCALINGS = ("ideal", "range")

_HELD_WITHIN = 1e-7
# Among plans equal on the main objective, this picks one that is not dominated.
_TIE_BREAK = 1e-6


def signs(problem: Problem) -> Floats:
    return np.array([objective.sign for objective in problem.objectives.values()], np.float64)


def _limited(goal: Goal, sign: Floats, ceilings: Floats) -> Goal:
    """`ceilings` [objective] are in minimised terms, infinite for no limit."""
    return goal._replace(
        low=np.where(sign < 0, -ceilings, -np.inf), high=np.where(sign > 0, ceilings, np.inf)
    )


def no_worse_than(problem: Problem, values: Floats, improving: int, held: Any) -> Goal:
    """Improves one objective while those `held` [objective] stay at these values."""
    sign = signs(problem)
    ceilings = np.where(held, sign * values + _HELD_WITHIN * np.maximum(1, np.abs(values)), np.inf)
    return _limited(Goal.weighted(sign * (np.arange(len(sign)) == improving)), sign, ceilings)


def epsilon_steps(objectives: int, points: int) -> int:
    """How many limits each objective but the first is given."""
    return max(2, math.ceil(points ** (1 / (objectives - 1)) - 1e-9))


def epsilon_goals(problem: Problem, table: Floats, points: int) -> list[Goal]:
    """The first objective is optimised, with the others limited on an even grid over the table's ranges."""
    sign, count = signs(problem), len(table)
    best, worst = (sign * table).min(axis=0), (sign * table).max(axis=0)
    span = np.where(worst > best, worst - best, np.inf)
    if np.isinf(span[1:]).all():
        return []
    weights = np.where(np.arange(count) == 0, 1, _TIE_BREAK * (worst - best)[0] / span)
    steps = epsilon_steps(count, points)
    axes = [np.unique(np.linspace(low, high, steps)) for low, high in zip(best[1:], worst[1:], strict=True)]
    # With two objectives the grid's ends are the table's own rows.
    grid = itertools.product(*([axes[0][1:-1]] if count == 2 else axes))
    return [_limited(Goal.weighted(sign * weights), sign, np.array([np.inf, *limits])) for limits in grid]


def compromise_goal(problem: Problem, table: Floats, weights: Floats, scaling: str) -> Goal:
    """The sum of weight * |best - value| / scale, which is linear since no value passes its best."""
    sign, best, span = signs(problem), np.diag(table), np.ptp(table, axis=0)
    scale = np.abs(best) if scaling == "ideal" else np.where(span > 0, span, np.maximum(np.abs(best), 1))
    for name, weight, own, width in zip(problem.objectives, weights, scale, span, strict=True):
        if weight > 0 and own <= 1e-9 * max(width, 1e-300):
            raise InputError(f"scaling: the best {name} is 0, which cannot scale it; use the scaling 'range'")
    slopes = sign * weights / np.where(weights > 0, scale, 1)
    return Goal.weighted(slopes, -float(slopes @ best))


def weight_grid(objectives: int, points: int) -> list[Floats]:
    """At least `points` even weightings, less those that name one objective alone."""
    steps = next(s for s in itertools.count(1) if math.comb(s + objectives - 1, objectives - 1) >= points)
    picks = itertools.combinations_with_replacement(range(objectives), steps)
    return [np.bincount(pick, minlength=objectives) / steps for pick in picks if len(set(pick)) > 1]


def checked_weights(problem: Problem, weights: Mapping[str, float] | None) -> Floats:
    if not isinstance(weights, Mapping):
        raise InputError(f"weights: expected a dict from objectives to numbers, not {weights!r}")
    for name, weight in weights.items():
        require_choice("weights", name, problem.objectives)
        require_number(f"weights[{name!r}]", weight, 0)
    listed = np.array([weights.get(name, 0) for name in problem.objectives], np.float64)
    if listed.sum() == 0:
        raise InputError("weights: at least one must be above 0")
    return listed / listed.sum()


def describe_compromise(
    problem: Problem, table: Floats, weights: Floats, scaling: str, values: Floats
) -> dict[str, Any]:
    return {
        "weights": dict(zip(problem.objectives, weights.tolist(), strict=True)),
        "scaling": scaling,
        "ideal": dict(zip(problem.objectives, np.diag(table).tolist(), strict=True)),
        "value": compromise_goal(problem, table, weights, scaling).score(values),
    }
