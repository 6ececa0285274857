"""The search, then HiGHS on as much of the plan at once as it can manage."""

from collections.abc import Sequence

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.model import Outcome, Search

from ..schema import Trip, trips_of
from ..search.network import Network, network_of
from .bound import relaxed_cost
from .leg_program import leg_count, solve_legs
from .purchases import cost_of, keeps_stock
from .route_program import solve_routes
from .routes import Route, every_route, promising_suppliers, short_routes
from .solve import any_plan, outcome_of, routes_can_be_listed

_WIDTHS = (1, 2, 3)
_MOST_LEGS = 5_000  # beyond this the program on legs seldom betters the plan or the relaxation
_LONGEST_PART_SECONDS = 20.0
_SHORTEST_PART_SECONDS = 0.7
_CLOSE_GAP = 0.1
_COMPILE_SECONDS = 12.0  # about what the search needs before its first generation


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
        seconds = 3 * deadline.remaining / (len(parts) - number)
        limit = deadline.within(min(max(seconds, _SHORTEST_PART_SECONDS), _LONGEST_PART_SECONDS))
        open_pools = [pool if period in part else [] for period, pool in enumerate(pools)]
        fixed_periods = [period for period in range(count) if period not in part]
        trips = solve_routes(network, open_pools, limit, best, fixed_periods, gap=1e-5).trips
        if trips is not None and keeps_stock(trips, network):
            best = min(trips, best, key=lambda trips: cost_of(trips, network))
    return best


def _searched(search: Search, deadline: Deadline, share: float) -> list[list[Trip]]:
    if deadline.remaining < _COMPILE_SECONDS:
        return []
    mostly_compiling = share * deadline.remaining < 2 * _COMPILE_SECONDS
    plans = list(search(deadline.share(share)))
    if mostly_compiling and not deadline.passed:
        plans += search(deadline.share(share))
    return [trips_of(plan) for plan in plans]


def auto(instance: Instance, goal: Goal, deadline: Deadline, search: Search) -> Outcome:
    network = network_of(instance)
    fallback = any_plan(network, deadline.share(0.2).within(10))
    if fallback.infeasible:
        return fallback
    relaxed = relaxed_cost(network, deadline)
    found = [trips_of(plan) for plan in fallback.plans]
    pools = [every_route(network)] * len(network.demand) if routes_can_be_listed(network) else None
    proven, needs_search = None, True
    if pools is not None:
        # Small instances are solved, or nearly, before the search could even be compiled.
        quick = solve_routes(network, pools, deadline.share(0.15).within(5))
        proven, found = quick.solution.bound, ([] if quick.trips is None else [quick.trips]) + found
        if quick.solution.status == "optimal":
            return outcome_of(goal, found, proven)
        close = (proven or 0) > (1 - _CLOSE_GAP) * cost_of(found[0], network)
        needs_search = not close or deadline.remaining > 3 * _COMPILE_SECONDS
    if needs_search:
        found = _searched(search, deadline, 0.55 if pools is None else 0.3) + found
    feasible = sorted(
        (trips for trips in found if keeps_stock(trips, network)), key=lambda trips: cost_of(trips, network)
    )
    if not feasible:
        return outcome_of(goal, found, relaxed, proven)
    # The fallback's trips are arbitrary, and are no use in a pool beside better ones.
    plans = feasible[: max(1, len(feasible) - 1)]
    best = _resolve_parts(network, plans, deadline if pools is None else deadline.share(0.2))
    if pools is not None:
        solved = solve_routes(network, pools, deadline, best)
    elif leg_count(network) <= _MOST_LEGS:
        solved = solve_legs(network, deadline, best)
    else:
        return outcome_of(goal, [best, feasible[0]], relaxed)
    return outcome_of(goal, [solved.trips, best, feasible[0]], relaxed, proven, solved.solution.bound)
