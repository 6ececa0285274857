"""Fronts from a single-objective solver: the payoff table, epsilon-constraint grids and weighted sweeps."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..algorithms.base import Algorithm
from ..core.assessment import Assessment
from ..core.deadline import Deadline
from ..core.errors import InputError, require_choice, require_number
from ..core.goal import Goal
from ..core.problem import Problem
from ..core.variables import Floats
from ..search.driver import Job
from ..search.session import Session
from .methods import Answer, answers

SCALINGS = ("ideal", "range")

_HELD_WITHIN = 1e-7
# Among plans equal on the main objective, this picks one that is not dominated.
_TIE_BREAK = 1e-6
_MOST_PADDED_RUNS = 24


def signs(problem: Problem) -> Floats:
    return np.array([objective.sign for objective in problem.objectives.values()], np.float64)


@dataclass
class Solver:
    """Solves lists of goals. A search takes each list as one vmapped program."""

    session: Session
    way: str
    algorithm: Algorithm
    seed: int
    runs: int = 0
    """A search fills shorter lists up to this with other seeds, so that all stages share one program."""
    found: list[Answer] = field(default_factory=list)

    def __call__(self, goals: Sequence[Goal], deadline: Deadline) -> list[Assessment]:
        padded = self.way == "search" and self.runs <= _MOST_PADDED_RUNS
        count = max(len(goals), self.runs * padded) if goals else 0
        jobs = [Job(self.algorithm, goals[i % len(goals)], self.seed + i // len(goals)) for i in range(count)]
        found = answers(self.session, self.way, jobs, deadline) if jobs else []
        self.found += found
        return [
            min((answer.best for answer in found[i :: len(goals)]), key=lambda best: best.standing(goal))
            for i, goal in enumerate(goals)
        ]

    def details(self) -> dict[str, Any]:
        """The fields of a result that describe all this work."""
        each = [answer.details for answer in self.found]
        stops = [details["stopped_by"] for details in each]
        return {
            **each[-1],
            "seed": self.seed,
            "generations": max(details.get("generations", 0) for details in each),
            "evaluations": sum(details.get("evaluations", 0) for details in each),
            "compile_seconds": sum({details.get("compile_seconds", 0.0) for details in each}),
            "stopped_by": next((stop for stop in ("interrupt", "time") if stop in stops), stops[-1]),
            "proven_infeasible": self.found[0].bound == math.inf,
        }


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


def ideals(solver: Solver, deadline: Deadline) -> list[Assessment]:
    objectives = solver.session.problem.objectives
    return solver([Goal.single(objectives, name) for name in objectives], deadline)


def all_sound(plans: Sequence[Assessment]) -> bool:
    return all(plan.shortfall == 0 and np.isfinite(plan.values).all() for plan in plans)


def payoff(solver: Solver, deadline: Deadline) -> list[Assessment]:
    """For each objective the plan that is best on it, with ties broken by the others in turn."""
    problem = solver.session.problem
    sign, count = signs(problem), len(problem.objectives)
    rows = ideals(solver, deadline.share(1.3 / (count + 0.3)))
    for stage in range(1, count if all_sound(rows) else 0):
        held = [(np.arange(count) - i) % count < stage for i in range(count)]
        goals = [
            no_worse_than(problem, row.values, (i + stage) % count, held[i]) for i, row in enumerate(rows)
        ]
        span = np.maximum(np.ptp([row.values for row in rows], axis=0), 1e-12)
        for i, rival in enumerate(solver(goals, deadline.share(1 / (count - stage)))):
            change = sign * (rival.values - rows[i].values) / span
            loss, gain = change[held[i]].max(), -change[(i + stage) % count]
            # At a smooth peak the tolerance alone buys a small gain, which is no tie.
            worthwhile = gain > 1e-3 and gain > 1e3 * loss
            if rival.standing(goals[i])[0] == 0 and (worthwhile or (loss <= 0 and gain >= 0)):
                rows[i] = rival
    return rows


def epsilon_goals(problem: Problem, table: Floats, points: int) -> list[Goal]:
    """The first objective is optimised, with the others limited on an even grid over the table's ranges."""
    sign, count = signs(problem), len(table)
    best, worst = (sign * table).min(axis=0), (sign * table).max(axis=0)
    span = np.where(worst > best, worst - best, np.inf)
    if np.isinf(span[1:]).all():
        return []
    weights = np.where(np.arange(count) == 0, 1, _TIE_BREAK * (worst - best)[0] / span)
    steps = max(2, math.ceil(points ** (1 / (count - 1)) - 1e-9))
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


def checked_weights(problem: Problem, weights: Mapping[str, float]) -> Floats:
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
    problem: Problem, table: Floats, weights: Floats, scaling: str, plan: Assessment
) -> dict[str, Any]:
    return {
        "weights": dict(zip(problem.objectives, weights.tolist(), strict=True)),
        "scaling": scaling,
        "ideal": dict(zip(problem.objectives, np.diag(table).tolist(), strict=True)),
        "value": compromise_goal(problem, table, weights, scaling).score(plan.values),
    }


def solve_weighted(
    solver: Solver, jobs: Sequence[tuple[Algorithm, int]], weights: Floats, scaling: str, deadline: Deadline
) -> tuple[Goal, list[Answer]]:
    """Each (algorithm, seed) on one compromise. The optima that scale it are found once, for them all."""
    problem = solver.session.problem
    rows = ideals(solver, deadline.share(0.5)) if scaling == "ideal" else payoff(solver, deadline.share(0.65))
    if not all_sound(rows):
        goal = Goal.weighted(signs(problem) * weights)
        best = min(rows, key=lambda row: row.standing(goal))
        return goal, [replace(solver.found[0], best=best)] * len(jobs)
    table = np.array([row.values for row in rows])
    goal = compromise_goal(problem, table, weights, scaling)
    runs = [Job(algorithm, goal, seed) for algorithm, seed in jobs]
    found = []
    for answer in answers(solver.session, solver.way, runs, deadline):
        best = min([answer.best, *rows], key=lambda plan: plan.standing(goal))
        compromise = describe_compromise(problem, table, weights, scaling, best) | {"bound": answer.bound}
        found.append(replace(answer, best=best, details=answer.details | {"compromise": compromise}))
    return goal, found
