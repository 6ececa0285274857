"""A result that stores no labels: its objectives and parts show whether, and in what order, it fits."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.assessment import Assessor
from ..core.model import ModelProblem
from ..core.problem import Plan
from .labels import Positions, can_reorder, moved, reordered

_ROUNDING = 1e-6
# Another order is believed only if it gives every figure to ten digits, which is no coincidence.
_EXACTLY = 1e-10
# Work is counted, not timed, so that a busy machine gives the same answer.
_MOST_TRIALS = 6000
_MOST_NUMBERS = 30_000_000
# A descent that insists on feasibility from the start gets stuck.
_PENALTIES = (0.0, 0.01, 1.0)


class Matched(NamedTuple):
    """A stored plan in the order of the instance, with what the user should know of how it was matched."""

    plan: Plan
    notes: tuple[str, ...] = ()
    fits: bool = True
    """False if the result has no labels to go by, and no order that was tried gives its figures."""


class _Trial(NamedTuple):
    positions: Positions
    figures: dict[tuple[str, str], float]
    misfit: float
    """The largest difference from a stored figure, relative to the largest figure of its kind."""
    distance: float
    """That difference in the first objective alone."""
    shortfall: float
    """How far it is from feasible, if it was stored as feasible."""


def _figures(result: Mapping[str, Any]) -> dict[tuple[str, str], float]:
    """The finite ones, by kind and name."""
    return {
        (kind, name): float(value)
        for kind in ("objectives", "parts")
        if isinstance(result.get(kind), Mapping)
        for name, value in result[kind].items()
        if isinstance(value, int | float) and abs(value) < 1e300
    }


class _Trials:
    """Evaluates one plan in many orders."""

    def __init__(self, problem: ModelProblem, plan: Plan, stored: Mapping[str, Any]) -> None:
        self.problem, self.plan, self.assess = problem, plan, Assessor(problem)
        self.stored, self.feasible = _figures(stored), stored.get("feasible") is True
        self.largest_part = max(
            (abs(v) for (kind, _), v in self.stored.items() if kind == "parts"), default=0
        )
        self.left = min(_MOST_TRIALS, _MOST_NUMBERS // max(1, sum(np.size(v) for v in plan.values())))

    def difference(self, key: tuple[str, str], figures: Mapping[tuple[str, str], float]) -> float:
        # The parts add up to the first objective, so they share their rounding error with it.
        summed = key[0] == "parts" or key[1] == next(iter(self.problem.objectives))
        size = max(abs(self.stored[key]), self.largest_part * summed, 1e-300)
        return abs(figures.get(key, math.inf) - self.stored[key]) / size

    def __call__(self, positions: Positions) -> _Trial:
        self.left -= 1
        checked = self.assess(reordered(self.problem, self.plan, positions))
        objectives = dict(zip(self.problem.objectives, checked.values.tolist(), strict=True))
        figures = _figures({"objectives": objectives, "parts": checked.parts})
        differences = {key: self.difference(key, figures) for key in self.stored}
        misfit = max(differences.values())
        distance = differences.get(("objectives", next(iter(objectives))), misfit)
        return _Trial(positions, figures, misfit, distance, checked.shortfall if self.feasible else 0.0)


def _count(sizes: Iterable[int]) -> int:
    """How many orders sets of these sizes have, or else a number too large to try."""
    return math.prod(math.factorial(min(size, 20)) for size in sizes)


def _every_order(sizes: Mapping[str, int]) -> list[Positions]:
    """Those that move the fewest members first: where members are alike, several orders fit."""
    orders = itertools.product(*(itertools.permutations(range(size)) for size in sizes.values()))
    listed = sorted(orders, key=lambda order: sum(i != at for one in order for i, at in enumerate(one)))
    return [dict(zip(sizes, map(np.array, order), strict=True)) for order in listed]


def _exchanges(trials: _Trials, best: _Trial) -> Iterator[_Trial]:
    """A descent by exchanging two members. It can work because a good plan is worse in most other orders."""
    for penalty in _PENALTIES:
        before = None
        while best is not before:
            before = best
            for name, places in before.positions.items():
                for i, j in itertools.combinations(range(len(places)), 2):
                    exchanged = best.positions[name].copy()
                    exchanged[[i, j]] = exchanged[[j, i]]
                    yield (trial := trials({**best.positions, name: exchanged}))
                    best = min(best, trial, key=lambda one: one.distance + penalty * one.shortfall)


def _other_orders(trials: _Trials, as_stored: _Trial) -> Iterator[_Trial]:
    sizes = {name: len(places) for name, places in as_stored.positions.items()}
    if _count(sizes.values()) <= trials.left:
        yield from map(trials, _every_order(sizes)[1:])
        return
    # Most often one sheet has been sorted.
    for name in sorted(sizes, key=sizes.__getitem__):
        places = as_stored.positions[name]
        by_label = np.argsort([trials.problem.instance.label(name, i).casefold() for i in places])
        orders: list[Positions] = [{name: places[::-1]}, {name: by_label}]
        if _count([sizes[name]]) <= trials.left // 2:
            orders = _every_order({name: sizes[name]})[1:]
        yield from (trials({**as_stored.positions, **order}) for order in orders)
    yield from _exchanges(trials, as_stored)


def _stored_order(problem: ModelProblem, positions: Positions) -> str:
    def listed(name: str) -> str:
        labels = [problem.instance.label(name, int(i)) for i in positions[name][:12]]
        return f"{name}: {', '.join(labels + ['...'] * (len(positions[name]) > 12))}"

    return "; ".join(map(listed, moved(positions)))


def match_by_figures(
    problem: ModelProblem, plan: Plan, stored: Mapping[str, Any], sets: Sequence[str], reorder: bool = True
) -> Matched:
    """The stored result has no labels for `sets`. Counted and ordered ones keep their order."""
    instance = problem.instance
    labelled = [name for name in sets if not isinstance(instance.sets[name], int)]
    by_position = f"The stored result has no labels for {', '.join(labelled or sets)}"
    if not _figures(stored):
        return Matched(plan)
    trials = _Trials(problem, plan, stored)
    free = [name for name in labelled if name not in problem.model.schema.ordered]
    as_stored = trials({name: np.arange(instance.size(name)) for name in free})
    breaks = as_stored.shortfall > 0
    if as_stored.misfit > _EXACTLY and free and reorder and can_reorder(problem):
        for trial in _other_orders(trials, as_stored):
            if trial.misfit <= _EXACTLY and trial.shortfall == 0:
                note = (
                    f"{by_position}, and does not fit this instance in the order stored. It gives every "
                    f"stored objective and part in this order, which was used: "
                    f"{_stored_order(problem, trial.positions)}."
                )
                return Matched(reordered(problem, plan, trial.positions), (note,))
            if trials.left <= 0:
                break
    by_position += ", so its plan was matched by position"
    differing = [key for key in trials.stored if trials.difference(key, as_stored.figures) > _ROUNDING]
    if not differing and not breaks:
        return Matched(plan, (f"{by_position}. It gives the figures stored with it.",) * bool(labelled))
    finding = "it was stored as feasible, but is not"
    for key in differing[:1]:
        found = as_stored.figures.get(key, math.nan)
        finding = f"{key[1]} was stored as {trials.stored[key]:,.10g}, but is {found:,.10g}"
    note = (
        f"{by_position}, and {finding} here. If neither the data nor the plan has changed, "
        "the members are in another order, and this is not the plan that was meant."
    )
    return Matched(plan, (note,), fits=False)
