"""What one more unit of each binding limit is worth."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.errors import InputError
from ..core.goal import Goal
from ..core.model import ModelProblem
from ..core.problem import Problem
from ..core.result import Result
from ..core.rules import is_obeyed, with_decisions
from ..core.variables import Floats
from .limits import Limit, limits_of, place_of, with_limits
from .resolving import STALL, Resolver, is_proven, origin_of

RESOLVED, HELD, SEARCHED, DUAL = (
    "re-solve",
    "re-solve, yes-or-no decisions held",
    "re-solve by search",
    "dual value",
)

# Whole decisions stop a little short of a limit that holds them back.
_NEAR = 5e-3
# One unit of a very large limit would be lost in a solver's tolerance.
_LEAST_STEP = 1e-5
_NO_CHANGE = 1e-9


class Worth(NamedTuple):
    """What one more unit of a limit does to the objective."""

    field: str
    where: tuple[int, ...]
    """Its indices, from 0."""
    per_unit: float
    """The objective's change, in its own sign."""
    method: str
    """Whether that is a dual value or a re-solve, and of what kind."""
    place: str
    """`where`, in labels."""
    limit: float


class _Cell(NamedTuple):
    limit: Limit
    where: tuple[int, ...]

    @property
    def value(self) -> float:
        return float(self.limit.values[self.where])

    @property
    def step(self) -> float:
        return max(1.0, math.floor(_LEAST_STEP * abs(self.value)))

    @property
    def binds(self) -> bool:
        return bool(self.limit.room[self.where] <= _NEAR * abs(self.value) + 1e-6)


def _cells(limits: Sequence[Limit]) -> Iterator[_Cell]:
    """Those that bind, or that one unit could bring into play."""
    for limit in limits:
        near = np.isfinite(limit.values) & ((limit.room < 1) | (limit.room <= _NEAR * np.abs(limit.values)))
        yield from (_Cell(limit, tuple(index)) for index in np.argwhere(near).tolist())


class _Appraiser:
    def __init__(self, problem: Problem, best: Result, again: Resolver) -> None:
        assert best.objective is not None
        self._problem, self._best, self._again, self._origin = problem, best, again, origin_of(best)
        self._objective, self._value = best.objective, best.objectives[best.objective]
        self.cells = list(_cells(list(limits_of(problem, self._origin))))
        self.found: dict[_Cell, tuple[float, str]] = {}
        """The change for a unit, and the method."""
        self._held: dict[str, Any] = {}

    def _duals(self) -> Mapping[str, Floats]:
        posed = self._origin.assessor.problem
        if not isinstance(posed, ModelProblem) or posed.model.duals is None or not is_obeyed(posed):
            return {}
        goal = Goal.single(posed.objectives, self._objective)
        return posed.model.duals(posed.instance, goal, self._origin.plan, self._again.deadline.share(0.3))

    def estimate(self) -> None:
        duals, sign = self._duals(), self._problem.objectives[self._objective].sign
        for cell in (cell for cell in self.cells if cell.limit.field in duals):
            if math.isfinite(dual := float(np.asarray(duals[cell.limit.field])[cell.where])):
                self.found[cell] = (sign * dual * (abs(dual) > _NO_CHANGE**2) + 0.0, DUAL)

    def yes_or_no(self) -> dict[str, Any]:
        """The plan's decisions of that kind, over those that the user has fixed."""
        posed = self._origin.assessor.problem
        if not isinstance(posed, ModelProblem) or "fixed" not in posed.model.obeys:
            return {}
        fields = [f for f in posed.model.schema.fixable.values() if f.whole and f.high == 1]
        taken = with_decisions(posed.model.decisions, self._origin.plan, posed.data) if fields else {}
        return (
            {**posed.instance.fixed, **{f.name: np.asarray(taken[f.name], float) for f in fields}}
            if fields
            else {}
        )

    def _solved(self, group: Sequence[_Cell], direction: int, method: str) -> Result | None:
        """With one step more or less of each; None if that has no answer that can be trusted."""
        values = {limit: limit.values.copy() for limit in {cell.limit for cell in group}}
        for cell in group:
            values[cell.limit][cell.where] += direction * cell.step
        options: dict[str, Any] = {"start": self._best}
        if method != RESOLVED:
            options |= {"fix": self._held} if method == HELD else {"stall": STALL}
        try:
            changed = with_limits(self._problem, values)
            seconds = self._again.deadline.remaining / 2
            result = self._again(changed, "auto" if method == SEARCHED else "exact", seconds, **options)
        except InputError:  # the step has taken a least value past a most, say
            return None
        ended = result.stopped_by not in ("time", "interrupt", "unstarted")
        return result if (result.feasible and ended if method == SEARCHED else is_proven(result)) else None

    def _change(self, group: Sequence[_Cell], method: str) -> float | None:
        """In the objective, for a step more of each. Where there can be no more, that of the last step."""
        for direction in (1,) if group[0].limit.easing > 0 else (1, -1):
            if self._again.deadline.passed or (result := self._solved(group, direction, method)) is None:
                continue
            change = result.objectives[self._objective] - self._value
            eased = direction * group[0].limit.easing > 0
            unused = eased and not self._origin.assessor(origin_of(result).plan).violations
            return 0.0 if unused or abs(change) <= _NO_CHANGE * abs(self._value) else direction * change
        return None

    def measure(self, group: Sequence[_Cell], method: str) -> None:
        """If easing all of a group gains nothing, neither does easing one. That spares most of the solves."""
        if not group or (change := self._change(group, method)) is None:
            return
        if len(group) == 1 or change == 0:
            self.found |= {cell: (change / cell.step, method) for cell in group}
            return
        self.measure(group[: len(group) // 2], method)
        self.measure(group[len(group) // 2 :], method)

    def promising(self) -> list[_Cell]:
        """Those that seem to be worth something, the most first."""
        worth = {cell: abs(change) for cell, (change, _) in self.found.items() if change}
        return sorted(worth, key=lambda cell: -worth[cell])

    def hold(self, seconds_a_proof: float) -> None:
        """Where there is no time to prove each, a quick solve still corrects a dual value at a corner."""
        began, allowed = time.monotonic(), self._again.deadline.remaining
        hurried = seconds_a_proof * len(self.promising()) > allowed / 2 or not is_proven(self._best)
        self._held = self.yes_or_no() if hurried else {}
        if self._held and is_proven(held := self._again(self._problem, "exact", allowed / 4, fix=self._held)):
            whole, self._value = self._value, held.objectives[self._objective]
            for cell in self.promising():
                if time.monotonic() - began < allowed * (0.5 if is_proven(self._best) else 1):
                    self.measure([cell], HELD)
            self._value = whole


def worth_of_limits(
    problem: Problem, best: Result, again: Resolver, by_search: bool
) -> tuple[list[Worth], list[str]]:
    """The most first; and the fields of which some could not be measured in time.

    Dual values come first, since they are quick. Solving again replaces them for as long as there is time.
    """
    appraiser = _Appraiser(problem, best, again)
    appraiser.estimate()
    appraiser.hold(best.run_seconds)
    if by_search or is_proven(best):
        method, promising = SEARCHED if by_search else RESOLVED, appraiser.promising()
        others = [cell for cell in appraiser.cells if not appraiser.found.get(cell, (0,))[0]]
        groups = [[cell] for cell in promising[:3]]
        groups.append([cell for cell in others if cell.limit.easing > 0])
        groups += ([cell] for cell in (*promising[3:], *(one for one in others if one.limit.easing <= 0)))
        for group in groups:
            appraiser.measure(group, method)
    worth = [
        Worth(
            cell.limit.field, cell.where, *found, place_of(problem, cell.limit.over, cell.where), cell.value
        )
        for cell in appraiser.cells
        if (found := appraiser.found.get(cell)) and (cell.binds or found[0])
    ]
    missed = [cell.limit.field for cell in appraiser.cells if cell.binds and cell not in appraiser.found]
    return sorted(worth, key=lambda one: -abs(one.per_unit)), list(dict.fromkeys(missed))
