"""A first plan of clusters; then the search, beside HiGHS on as much of the plan at once as it can manage."""

import itertools
import math
import threading
from collections.abc import Sequence

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.model import Outcome, Search
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.exact.teamwork import work_together

from ..schema import Trip, plan_of, trips_of
from ..search.network import Network, network_of
from ..search.starts import first_trips
from .bound import proven_cost, relaxed_cost
from .clusters import clustered
from .leg_program import leg_count, solve_legs
from .purchases import cost_of, is_feasible
from .route_program import Solved, solve_routes
from .routes import every_route, pool_of
from .solve import any_plan, outcome_of, routes_can_be_listed

_WIDTHS = (1, 2, 3)
_MOST_LEGS = 5_000  # beyond this the program on legs seldom betters the plan or the relaxation
_MOST_PLANS = 12  # whose routes join the pool


class _Solver:
    def __init__(self, network: Network, fallback: Sequence[list[Trip]], bound: float | None) -> None:
        self.network, self.bound, self.done = network, -math.inf if bound is None else bound, False
        self.best: list[Trip] | None = None
        self._cost, self._lock = math.inf, threading.Lock()
        self._plans: list[list[Trip]] = []
        self._fallback = fallback
        self._keep(*fallback)
        count = len(network.demand)
        self._every_route = [every_route(network)] * count if routes_can_be_listed(network) else None
        widths = sorted({min(width, count) for width in _WIDTHS})
        self._parts = [range(first, first + width) for width in widths for first in range(count - width + 1)]
        self._turns, self._last_gain, self._begun = itertools.count(), 0, False

    def _keep(self, *plans: list[Trip] | None) -> bool:
        """Whether one of them is the best so far."""
        before = self._cost
        with self._lock:
            for trips in plans:
                if trips is None or not is_feasible(trips, self.network):
                    continue
                if (cost := cost_of(trips, self.network)) < self._cost - 1e-9 * abs(cost):
                    self.best, self._cost = trips, cost
        self.done |= self.bound == math.inf or self._cost - self.bound <= 1e-7 * abs(self._cost) < math.inf
        return self._cost < before

    def construct(self) -> None:
        """It is made with a plan."""

    def best_plans(self) -> list[Plan]:
        # The fallback's trips are arbitrary, and are no use as a start.
        return [plan_of(self.best)] if self._plans and self.best is not None else []

    def adopt(self, plans: Sequence[Plan], deadline: Deadline) -> None:
        found = [trips_of(plan) for plan in plans]
        self._plans = [*found, *self._plans][:_MOST_PLANS]
        self._keep(*found)
        self._last_gain = next(self._turns)

    def improve(self, deadline: Deadline) -> None:
        """Re-solves a few periods at a time, on short routes and those of all the plans, while that gains."""
        periods, count = range(len(self.network.demand)), len(self._parts)
        # Most parts end early, so each may take more than an even share.
        seconds = max(3 / count, 0.15) * deadline.remaining
        while self._plans and (start := self.best) is not None and not (self.done or deadline.passed):
            part = self._parts[(turn := next(self._turns)) % count]
            pools = [
                pool_of(self.network, period, self._plans) if period in part else [] for period in periods
            ]
            fixed = [period for period in periods if period not in part]
            trips = solve_routes(self.network, pools, deadline.within(seconds), start, fixed, gap=1e-5).trips
            if trips is not None:
                # The other periods may have been improved meanwhile.
                rest = [trip for trip in self.best or () if trip.period not in part]
                if self._keep(trips, [*rest, *(trip for trip in trips if trip.period in part)]):
                    self._last_gain = turn
            if turn - self._last_gain >= count:
                return

    def _proved(self, solved: Solved) -> None:
        if (bound := proven_cost(solved.solution, self.network)) is not None:
            self.bound = max(self.bound, bound)
        self._plans += filter(None, [solved.trips])
        self._keep(solved.trips)
        self.done |= solved.solution.status == "optimal"

    def solve(self, deadline: Deadline) -> None:
        network, pools = self.network, self._every_route
        if not self._begun:
            self._begun = True
            if trips := clustered(network, deadline.share(0.8 if pools is None else 0.3)):
                self._plans.append(trips)
                self._keep(trips)
            if pools is None and self.best is None:
                # Missing lanes can defeat the plain ways of loading.
                short = [
                    pool_of(network, t, [*self._fallback, *self._plans]) for t in range(len(network.demand))
                ]
                self._keep(solve_routes(network, short, deadline.share(0.5), gap=0.05).trips)
            if pools is None and self.best is not None and self.best is not trips:
                self._plans.append(self.best)
        elif pools is not None:
            self.improve(deadline.share(0.2))
        if pools is not None:
            self._proved(solve_routes(network, pools, deadline, self.best))
            return
        self.improve(deadline.share(0.6) if leg_count(network) <= _MOST_LEGS else deadline)
        if leg_count(network) <= _MOST_LEGS and not (self.done or deadline.passed):
            self._proved(solve_legs(network, deadline, self.best))


def auto(instance: Instance, goal: Goal, deadline: Deadline, search: Search) -> Outcome:
    network = network_of(instance)
    rough = [first_trips(network)]
    if not is_feasible(rough[0], network):
        fallback = any_plan(network, deadline.share(0.5))
        if fallback.infeasible:
            return fallback
        rough += map(trips_of, fallback.plans)
    solver = _Solver(network, rough, relaxed_cost(network, deadline))
    work_together(solver, search, deadline, turns=(0.35, 0.5, 0.7, 1), search_share=0.6)
    return outcome_of(goal, [solver.best, *rough], solver.bound if solver.bound > -math.inf else None)
