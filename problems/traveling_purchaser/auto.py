"""The search, then HiGHS on as much of the plan at once as it can manage."""

import math
from collections.abc import Sequence

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.model import Outcome, Search

from .bound import relaxed_cost
from .exact import any_plan, outcome_of, routes_can_be_listed
from .leg_program import leg_count, solve_legs
from .network import Network, network_of
from .purchases import keeps_stock
from .route_program import solve_routes
from .routes import Route, every_route, promising_suppliers, short_routes
from .schema import Trip, trips_of

_WIDTHS = (1, 2, 3)
_MOST_LEGS = 5_000  # beyond this the program on legs seldom betters the plan or the relaxation
_LONGEST_PART_SECONDS = 20.0


def _pool(network: Network, period: int, plans: Sequence[Sequence[Trip]]) -> list[Route]:
    driven = [tuple(trip.stops) for trips in plans for trip in trips if trip.period == period]
    suppliers = {*promising_suppliers(network, period), *(stop for route in driven for stop in route)}
    return [*driven, *short_routes(suppliers, network)]


def _resolve_parts(network: Network, plans: Sequence[list[Trip]], deadline: Deadline) -> list[Trip]:
    """Improves the first plan a few periods at a time, on short routes and those of all the plans."""
    best, count = plans[0], len(network.demand)
    pools = [_pool(network, period, plans) for period in range(count)]
    widths = sorted({min(width, count) for width in _WIDTHS})
    parts = [range(first, first + width) for width in widths for first in range(count - width + 1)]
    for number, part in enumerate(parts):
        if deadline.passed:
            break
        # Most parts end early, so each may take more than an even share.
        limit = deadline.share(min(1, 3 / (len(parts) - number))).within(_LONGEST_PART_SECONDS)
        open_pools = [pool if period in part else [] for period, pool in enumerate(pools)]
        settled = [period for period in range(count) if period not in part]
        trips = solve_routes(network, open_pools, limit, best, settled, gap=1e-5).trips
        if trips is not None and keeps_stock(trips, network):
            best = trips
    return best


def auto(instance: Instance, goal: Goal, deadline: Deadline, search: Search) -> Outcome:
    network = network_of(instance)
    fallback = any_plan(network, deadline.share(0.2).within(10))
    if fallback.infeasible:
        return fallback
    relaxed = relaxed_cost(network, deadline)
    listed = routes_can_be_listed(network)
    found = [trips_of(plan) for plan in (*search(deadline.share(0.35 if listed else 0.55)), *fallback.plans)]
    feasible = [trips for trips in found if keeps_stock(trips, network)]
    if listed:
        pools = [every_route(network)] * len(network.demand)
        solved = solve_routes(network, pools, deadline, feasible[0] if feasible else None)
        return outcome_of([solved.trips, *found], relaxed, solved.solution.bound)
    best = _resolve_parts(network, feasible, deadline) if feasible else None
    if leg_count(network) > _MOST_LEGS or deadline.passed:
        return outcome_of([best, *found], relaxed)
    solved = solve_legs(network, deadline if math.isfinite(deadline.end) else deadline.within(60), best)
    return outcome_of([solved.trips, best, *found], relaxed, solved.solution.bound)
