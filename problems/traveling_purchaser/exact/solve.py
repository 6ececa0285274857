"""The exact method: every route where suppliers are few, and otherwise every leg."""

from collections.abc import Sequence

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.errors import TooLargeError
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.model import Outcome
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.exact.goals import on_goal
from jaxopt_sc.exact.program import Program

from ..schema import Trip, plan_of, trips_of
from ..search.network import Network, network_of, vehicle_kinds
from .bound import least_unit_cost, relaxed_cost
from .large import solve_whole
from .leg_program import leg_count, solve_legs
from .purchases import STOCK_ROWS, add_stock, hauled, keeps_stock
from .route_program import solve_routes
from .routes import every_route, promising_suppliers, short_routes

MOST_LEGS = 250_000
_MOST_ROUTE_VARIABLES = 60_000


def routes_can_be_listed(network: Network) -> bool:
    per_route = network.depot // 2 + len(vehicle_kinds(network))
    return len(network.demand) * 2**network.depot * per_route <= _MOST_ROUTE_VARIABLES


def any_plan(network: Network, deadline: Deadline) -> Outcome:
    """A rough feasible plan, or else the proof that there is none and the least violating.

    Any vehicle can call at all suppliers, so this is a question about quantities alone.
    """
    program = Program()
    quantity, _ = add_stock(program, network)
    program.cost[quantity] = least_unit_cost(network)
    solution = solve_whole(program, quantity, network, deadline, gap=0.05)
    infeasible = solution.status == "infeasible"
    if infeasible:
        solution = solve_whole(program.softened(STOCK_ROWS), quantity, network, deadline.within(5), gap=1e-3)
    if solution.values is None:
        return Outcome([plan_of([])], infeasible=infeasible)
    return Outcome([plan_of(hauled(solution.values[quantity], network))], infeasible=infeasible)


def outcome_of(goal: Goal, found: Sequence[Sequence[Trip] | None], *bounds: float | None) -> Outcome:
    """From plans, and from bounds on the cost."""
    known = [bound for bound in bounds if bound is not None]
    plans = [plan_of(trips) for trips in found if trips is not None]
    return on_goal(Outcome(plans, max(known, default=None)), goal)


def exact(instance: Instance, goal: Goal, deadline: Deadline, start: Plan | None) -> Outcome:
    network = network_of(instance)
    fallback = any_plan(network, deadline.share(0.5).within(20))
    if fallback.infeasible:
        return fallback
    listed = routes_can_be_listed(network)
    if not listed and leg_count(network) > MOST_LEGS:
        raise TooLargeError(
            f"{instance.name} is too large for the exact method: its vehicles have "
            f"{leg_count(network):,} legs to choose from, and the limit is {MOST_LEGS:,}. "
            "The algorithm 'auto' gives a plan and a bound"
        )
    relaxed = relaxed_cost(network, deadline)
    given = None if start is None or not keeps_stock(trips_of(start), network) else trips_of(start)
    periods = range(len(network.demand))
    if listed:
        solved = solve_routes(network, [every_route(network)] * len(periods), deadline, given)
    else:
        if given is None:
            # On legs alone HiGHS is slow to find any good plan. This program's bound is not valid.
            pools = [short_routes(promising_suppliers(network, period), network) for period in periods]
            given = solve_routes(network, pools, deadline.share(0.5).within(300), gap=1e-4).trips
        solved = solve_legs(network, deadline, given)
    found = [solved.trips, given, *map(trips_of, fallback.plans)]
    return outcome_of(goal, found, relaxed, solved.solution.bound)
