"""A rounded relaxation; then the search, beside HiGHS on a few periods at a time and on the whole."""

import math
import threading
from collections.abc import Sequence

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.model import Outcome, Search
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.exact.goals import on_goal
from jaxopt_sc.exact.teamwork import work_together

from ..search.finish import Costed, best_flows, feasible_near, least_violating, rough_openings, rounded_up
from .bound import MOST_RELAXED_LANES, relaxation
from .parts import resolved
from .program import lane_count
from .solve import least_cost

_MOST_QUICK_LANES = 1000
"""Up to this size branch-and-bound often ends before a search has compiled."""
_MOST_BRANCHED_LANES = 15_000
"""Beyond this it hardly leaves the root in a minute."""
_FIRST_SITES, _LEAST_SITES, _MOST_IDLE_PARTS = 12.0, 4.0, 30


class _Solver:
    def __init__(self, instance: Instance, deadline: Deadline) -> None:
        self.instance, self.data, self._deadline = instance, instance.data, deadline
        self.best: Costed | None = None
        self.bound, self.proven, self.others = 0.0, False, list[Plan]()
        self._openings = rough_openings(self.data)
        self._random, self._sites, self._lock = np.random.default_rng(0), _FIRST_SITES, threading.Lock()
        self._relaxed = False

    @property
    def done(self) -> bool:
        return self.proven or (self.best is not None and self.best.cost - self.bound <= 1e-6 * self.best.cost)

    def _keep(self, *found: Costed | None) -> bool:
        """Whether one of them is the best so far."""
        with self._lock:
            before = self.best
            self.best = min(filter(None, (before, *found)), key=lambda one: one.cost, default=None)
            return self.best is not None and (before is None or self.best.cost < before.cost * (1 - 1e-7))

    def best_plans(self) -> list[Plan]:
        return [self.best.plan] if self.best else []

    def adopt(self, plans: Sequence[Plan], deadline: Deadline) -> None:
        for plan in plans[:1]:
            self._keep(best_flows(self.instance, plan, deadline, (plan["inbound"] > 0, plan["outbound"] > 0)))

    def construct(self) -> None:
        if lane_count(self.data) > _MOST_QUICK_LANES:
            self._keep(best_flows(self.instance, rounded_up(self.data, self._openings), self._deadline))

    def improve(self, deadline: Deadline) -> None:
        if self.best is None and self._relaxed:
            self._keep(*feasible_near(self.instance, rounded_up(self.data, self._openings), deadline))
        idle = 0
        while self.best is not None and idle < _MOST_IDLE_PARTS and not (self.done or deadline.passed):
            found, ended = resolved(
                self.instance, self.best.plan, self._openings, int(self._sites), self._random, deadline
            )
            self._sites = float(
                np.clip(self._sites * (1.1 if ended else 0.8), _LEAST_SITES, self._openings.size)
            )
            idle = 0 if self._keep(found) else idle + 1

    def _branch(self, deadline: Deadline) -> None:
        outcome = least_cost(self.instance, deadline, self.best and self.best.plan)
        self.others += outcome.plans
        self.bound = math.inf if outcome.infeasible else max(self.bound, outcome.bound or 0.0)
        if not outcome.infeasible:
            self.adopt(outcome.plans, self._deadline)
        self.proven |= outcome.infeasible

    def solve(self, deadline: Deadline) -> None:
        lanes = lane_count(self.data)
        if not self._relaxed:
            relaxed = relaxation(self.instance, self._deadline.share(0.9))
            self.bound = relaxed.bound
            if math.isinf(relaxed.bound):
                self.proven, self.others = True, least_violating(self.instance, self._deadline)
                return
            if relaxed.openings is not None:
                self._openings = relaxed.openings
                sites = rounded_up(self.data, relaxed.openings)
                self._keep(*feasible_near(self.instance, sites, self._deadline))
            self._relaxed = True
        if lanes > _MOST_QUICK_LANES:
            self.improve(deadline)
        # Under tight maxima or rules, branch-and-bound may be the only way to a first plan.
        most = _MOST_BRANCHED_LANES if self.best else MOST_RELAXED_LANES
        if lanes <= most and not (self.done or deadline.passed):
            self._branch(deadline)


def auto(instance: Instance, goal: Goal, deadline: Deadline, search: Search) -> Outcome:
    solver = _Solver(instance, deadline)
    large = lane_count(instance.data) > _MOST_BRANCHED_LANES
    work_together(solver, search, deadline, turns=(0.5, 0.85, 1), search_share=0.8 if large else 0.5)
    if math.isinf(solver.bound):
        return on_goal(Outcome(solver.others, infeasible=True), goal)
    return on_goal(Outcome([*solver.best_plans(), *solver.others], solver.bound), goal)
