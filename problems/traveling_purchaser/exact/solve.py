"""The exact method: every route where suppliers are few, and otherwise every leg."""

import math
from collections.abc import Sequence

import numpy as np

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
from .bound import least_unit_cost, proven_cost, relaxed_cost
from .large import solve_whole
from .leg_program import leg_count, solve_legs
from .purchases import BREAKABLE, add_stock, hauled, is_feasible
from .route_program import solve_routes
from .routes import every_route, pool_of

MOST_LEGS = 250_000
_MOST_ROUTE_VARIABLES = 60_000


def routes_can_be_listed(network: Network) -> bool:
    per_route = network.depot // 2 + len(vehicle_kinds(network))
    return len(network.demand) * 2**network.depot * per_route <= _MOST_ROUTE_VARIABLES


def any_plan(network: Network, deadline: Deadline) -> Outcome:
    """A rough feasible plan, or else the proof that there is none and the least violating.

    Where any vehicle can call at all suppliers, this is a question about quantities alone. Where lanes are
    missing the proof still holds, but the plan may fall short.
    """
    program = Program()
    quantity = add_stock(program, network).quantity
    program.cost[quantity] = least_unit_cost(network)
    solution = solve_whole(program, quantity, network, deadline, gap=0.05)
    infeasible = network.restrictions.impossible or proven_cost(solution, network) == math.inf
    if solution.status == "infeasible":
        solution = solve_whole(program.softened([BREAKABLE]), quantity, network, deadline.within(5), gap=1e-3)
    units = np.zeros(quantity.shape) if solution.values is None else solution.values[quantity]
    return Outcome([plan_of(hauled(units, network))], infeasible=infeasible)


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
    given = None if start is None or not is_feasible(trips_of(start), network) else trips_of(start)
    rough = trips_of(fallback.plans[0])
    periods = range(len(network.demand))
    if listed:
        solved = solve_routes(network, [every_route(network)] * len(periods), deadline, given)
    else:
        if given is None:
            # On legs alone HiGHS is slow to find any good plan. This program's bound is not valid.
            pools = [pool_of(network, period, [] if network.is_plain else [rough]) for period in periods]
            given = solve_routes(network, pools, deadline.share(0.5).within(300), gap=1e-4).trips
        solved = solve_legs(network, deadline, given)
    return outcome_of(goal, [solved.trips, given, rough], relaxed, proven_cost(solved.solution, network))
