"""Programs over parts of the network and a proof if one is in reach, beside the search."""

from collections.abc import Sequence

from jaxopt_sc.core.cores import slowness
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.model import Outcome, Search
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.exact.teamwork import work_together

from .solve import FEW_PATHS, MOST_IDLE_PARTS, Solver

_LEAST_SECONDS = 2.0


class _InTeam:
    def __init__(self, solver: Solver, deadline: Deadline) -> None:
        self._solver, self._deadline, self._begun = solver, deadline, False
        self._is_tiny = solver.paths <= FEW_PATHS / 10

    @property
    def done(self) -> bool:
        return self._solver.done or self._solver.proven

    def best_plans(self) -> list[Plan]:
        return [self._solver.best.plan] if self._solver.best else []

    def adopt(self, plans: Sequence[Plan], deadline: Deadline) -> None:
        self._solver.adopt(plans[:1], deadline)

    def construct(self) -> None:
        """Even with no time left, since the only other plan ships nothing."""
        if not self._is_tiny:
            least = Deadline(interrupt=self._deadline.interrupt).within(_LEAST_SECONDS * max(slowness(), 1))
            self._solver.construct(max(self._deadline.share(0.2), least, key=lambda one: one.end))

    def improve(self, deadline: Deadline) -> None:
        self._solver.improve(deadline, MOST_IDLE_PARTS)

    def solve(self, deadline: Deadline) -> None:
        solver, first = self._solver, not self._begun
        self._begun = True
        if first and not self._is_tiny:
            solver.relax(self._deadline.share(0.5), self._deadline.share(0.65))
        small = solver.paths <= FEW_PATHS
        solver.improve(
            deadline.share(0.4) if solver.provable() else deadline, 6 if first and small else MOST_IDLE_PARTS
        )
        if small or (solver.provable() and not first):
            solver.prove(deadline)


def auto(instance: Instance, goal: Goal, deadline: Deadline, search: Search) -> Outcome:
    solver = Solver(instance, goal)
    team = _InTeam(solver, deadline)
    work_together(team, search, deadline, turns=(0.35, 0.5, 0.7, 1), search_share=0.4)
    return solver.outcome()
