"""A linear relaxation that is small at every size."""

import math

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.variables import Floats
from jaxopt_sc.exact.goals import score_bound
from jaxopt_sc.exact.messages import Solution
from jaxopt_sc.exact.program import Program

from ..search.network import Network, network_of, vehicle_kinds
from .large import amount_unit
from .purchases import add_stock

_MOST_FLEET_GROUPS = 6


def unit_transport(network: Network) -> Floats:
    """[vehicle, supplier]: a unit's share of a full load on the cheapest round trip.

    A trip costs at least the round trip to each of its stops, so these shares never add up to more.
    """
    trip = network.vehicle_cost[:, None] + np.nan_to_num(network.round_trip, posinf=0)  # it sells nothing
    return trip / np.maximum(network.vehicle_capacity, 1)[:, None]


def least_unit_cost(network: Network) -> Floats:
    """[period, supplier]: the best price within reach, delivered."""
    price = np.where(network.tier_start <= network.tier_end, network.tier_cost, np.inf).min(1)
    return np.where(network.supply > 0, price, 0) + unit_transport(network).min(0)


def relaxed_cost(network: Network, deadline: Deadline) -> float | None:
    program, unit, given = Program(scale_rows=True), amount_unit(network), network.restrictions
    if given.impossible:
        return math.inf
    quantity, fetched = add_stock(program, network)[:2]
    program.whole[:], program.unit[:] = False, unit
    # Mixing the ends of the tiers gives the convex hull of a supplier's bill.
    tier_start = np.maximum(network.tier_start, given.least[:, None])
    reachable = (tier_start <= network.tier_end) & (network.tier_end > 0)
    period, tier, supplier = np.nonzero(reachable)
    ends = np.stack([tier_start[reachable], network.tier_end[reachable]])
    mix = program.variables(ends.shape, cost=ends * network.tier_cost[period, tier, supplier])
    mixed = program.rows(quantity.shape, low=np.where(given.least > 0, 1, -np.inf), high=1)
    program.add(mixed[period, supplier], mix)
    billed = program.rows(quantity.shape, low=0, high=0)
    program.add(billed, quantity, -1)
    program.add(billed[period, supplier], mix, ends)

    carried = program.rows(quantity.shape, low=0, high=0)
    program.add(carried, fetched, -1)
    share = unit_transport(network)
    kinds = sorted(vehicle_kinds(network), key=lambda vehicles: share[vehicles[0]].mean())
    # A very mixed fleet is merged into a few groups, each as cheap as its cheapest vehicle.
    for group in np.array_split(np.arange(len(kinds)), _MOST_FLEET_GROUPS):
        if vehicles := [vehicle for kind in group for vehicle in kinds[kind]]:
            load = program.variables(quantity.shape, cost=share[vehicles].min(0), unit=unit)
            program.add(carried, load)
            capacity = given.free[:, vehicles] @ network.vehicle_capacity[vehicles]
            program.add(program.rows(capacity.shape, high=capacity)[:, None], load)
    return proven_cost(program.solve(deadline), network)


def proven_cost(solution: Solution, network: Network) -> float | None:
    """The bound from a program that rules out no plan within `supply`; infinity if there is no plan."""
    bound = math.inf if solution.status == "infeasible" else solution.bound
    return None if bound is None else min(bound, network.beyond)


def bound(instance: Instance, goal: Goal, deadline: Deadline) -> float | None:
    return score_bound(relaxed_cost(network_of(instance), deadline), goal)
