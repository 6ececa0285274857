"""For `explain`: what the limits are worth near a plan, and the least changes that make a plan possible."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Data, Instance
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.core.variables import Floats
from jaxopt_sc.exact.program import Indices, Program

from ..schema import trips_of
from ..search.lanes import Route
from ..search.loading import quantities
from ..search.network import Network, network_of
from .large import amount_unit, solve_whole
from .purchases import add_stock, free_trips, hauled
from .routes import every_route

_CAPACITIES = ("supplier_capacity", "vehicle_capacity", "warehouse_capacity")
_MOST_LISTED = 12
"""Suppliers, among whom a repair considers every route."""
_GRID = 1e4
"""A repaired amount is rounded away from its old value to four decimals, where that does no harm."""
_NOISE = 1e-7

Changes = dict[str, Floats]
Pools = Mapping[tuple[int, int], list[Route]]
"""By period and free vehicle, the routes that it may take."""


def _changed(instance: Instance, changes: Mapping[str, Floats]) -> Instance:
    return replace(instance, parameters={**instance.parameters, **changes})


def _unlimited(instance: Instance) -> Network:
    return network_of(_changed(instance, {name: instance.data[name] + np.inf for name in _CAPACITIES}))


def duals(instance: Instance, goal: Goal, plan: Plan, deadline: Deadline) -> Mapping[str, Floats]:
    """From the LP in the loads, with the plan's trips and tiers held and units that need not be whole."""
    data, network, trips = instance.data, _unlimited(instance), trips_of(plan)
    given, quantity = network.restrictions, quantities(trips, network)
    made = [trip._replace(loads=[math.nan] * len(trip.stops)) for trip in free_trips(trips, network)]
    given = given._replace(standing=(*given.standing, *made), free=np.zeros_like(given.free))
    network = network._replace(
        restrictions=given,
        vehicle_capacity=np.floor(data.vehicle_capacity),
        warehouse_capacity=data.warehouse_capacity,
    )
    program = Program(scale_rows=True)
    flows = add_stock(program, network)
    program.whole[:], program.unit[:] = False, amount_unit(network_of(instance))
    start, passed = network.tier_start, network.tier_start <= quantity[:, None]
    tier = np.where(passed, np.arange(start.shape[1])[:, None], 0).max(1, keepdims=True)
    program.cost[flows.quantity] = np.take_along_axis(network.tier_cost, tier, 1)[:, 0]
    program.low[flows.quantity] = np.where(passed, start, 0).max(1)
    program.high[flows.quantity] = np.minimum(np.where(passed, np.inf, start).min(1) - 1, given.most)
    program.high[flows.quantity[~passed.any(1)]] = 0
    supply = program.rows(quantity.shape, high=np.floor(data.supplier_capacity.T))
    program.add(supply, flows.quantity)
    found = program.solve(deadline).duals
    if found is None:
        return {}
    by_vehicle = np.zeros(len(data.vehicle_capacity))
    np.add.at(by_vehicle, [trip.vehicle for trip in given.standing], found[flows.room])
    worth = {
        "supplier_capacity": found[supply].T,
        "vehicle_capacity": by_vehicle,
        "warehouse_capacity": np.minimum(found[flows.warehouse], 0),
    }
    return {name: float(goal.weights[0]) * values for name, values in worth.items()}


def _add_routes(program: Program, fetched: Indices, carried: Indices, pools: Pools, network: Network) -> None:
    """Each vehicle takes one of its routes, and loads only along that."""
    shared = program.rows(fetched.shape, low=0, high=0)
    program.add(shared, fetched, -1)
    for (period, vehicle), routes in pools.items():
        calls = np.array([np.isin(np.arange(network.depot), route) for route in routes])  # [route, supplier]
        taken, load = (
            program.variables((len(routes),), high=1, whole=True),
            program.variables(calls.shape[1:]),
        )
        program.add(shared[period], load)
        program.add(program.rows((), high=1), taken)
        room, along = program.rows((), high=0), program.rows(load.shape, high=0)
        program.add(room, load)
        program.add(room, carried[vehicle], -1)
        program.add(along, load)
        program.add(along, taken[:, None], -network.supply[period] * calls)


def _tidied(data: Data, quantity: Floats, moves: Changes) -> Changes:
    """New demand, first stock and warehouses, within which quantity [period, supplier] keeps the stock."""
    intake = np.sum(quantity * (1 - data.defect_rate.T), axis=1)
    exact, rounded = {}, {}
    for name, move in moves.items():
        moved, new, sign = np.abs(move) > _NOISE, np.maximum(data[name] + move, 0), np.sign(move)
        exact[name] = np.where(moved, new, data[name])
        rounded[name] = np.where(
            moved, sign * np.ceil((sign * new - _NOISE) * _GRID) / _GRID + 0.0, data[name]
        )
    stock = rounded["initial_stock"] + np.cumsum(intake - rounded["demand"])
    fits = (stock >= -_NOISE) & (stock <= rounded["warehouse_capacity"] + _NOISE)
    return rounded if fits.all() else exact


def _least_changes(
    instance: Instance, loose: Network, pools: Pools | None, deadline: Deadline
) -> tuple[Changes, Floats] | None:
    """Also the quantities [period, supplier] that they allow. With no pools, any trip can be driven."""
    data, given, program = instance.data, loose.restrictions, Program()
    # The vehicles' capacities are variables here.
    empty = np.zeros_like(loose.vehicle_capacity)
    flows = add_stock(
        program, loose._replace(vehicle_capacity=empty, warehouse_capacity=data.warehouse_capacity)
    )
    program.cost[:], program.offset = 0, 0.0
    carried = program.variables(empty.shape, high=loose.vehicle_capacity, whole=True)
    program.add(flows.fleet[:, None], carried, -1.0 * given.free)
    program.add(flows.room, carried[[trip.vehicle for trip in given.standing]], -1)
    if pools is not None:
        _add_routes(program, flows.fetched, carried, pools, loose)

    def change(name: str, most: Floats | float) -> Indices:
        values, most = data[name], np.maximum(most, 0)
        return program.variables(values.shape, cost=(most > 0) / np.maximum(1, values), high=most)

    used = {"supplier_capacity": flows.quantity.T, "vehicle_capacity": carried}
    for name, units in used.items():
        within = program.rows(units.shape, high=data[name])
        program.add(within, units)
        program.add(within, change(name, program.high[units] - data[name]), -1)
    larger = change("warehouse_capacity", loose.warehouse_capacity - data.warehouse_capacity)
    program.add(flows.warehouse, larger, -1)
    either_way = {
        name: (change(name, np.inf), change(name, data[name])) for name in ("demand", "initial_stock")
    }
    for name, rows, sign in (("demand", flows.balance, -1), ("initial_stock", flows.balance[0], 1)):
        program.add(rows, either_way[name][0], sign)
        program.add(rows, either_way[name][1], -sign)

    values = solve_whole(program, np.append(flows.quantity, carried), loose, deadline, gap=1e-4).values
    if values is None:
        return None
    quantity = values[flows.quantity].round()
    moves = {name: values[more] - values[less] for name, (more, less) in either_way.items()}
    new = _tidied(data, quantity, moves | {"warehouse_capacity": values[larger]})
    new |= {name: np.maximum(data[name], values[units].round()) for name, units in used.items()}
    return {name: values for name, values in new.items() if (values != data[name]).any()}, quantity


def repair(instance: Instance, deadline: Deadline) -> Mapping[str, Floats] | None:
    """It changes capacities, demand and the first stock. It adds no lane, and keeps to all that is fixed."""
    loose = _unlimited(instance)
    if loose.restrictions.impossible:
        return None
    found = _least_changes(instance, loose, None, deadline.share(0.4) if loose.lacks_lanes else deadline)
    if found is None or not loose.lacks_lanes:
        return None if found is None else found[0]
    changes, quantity = found
    network = network_of(_changed(instance, changes))
    trips = hauled(quantity, network)
    if np.array_equal(quantities(trips, network), quantity):
        return changes
    # The lanes matter. Among many suppliers the routes that were just found have to do.
    pools = {(trip.period, trip.vehicle): [tuple(trip.stops)] for trip in free_trips(trips, network)}
    if loose.depot <= _MOST_LISTED:
        longest = every_route(loose._replace(travel=np.where(np.isinf(loose.travel), np.inf, 0)))
        free = [(period, vehicle) for period, vehicle in np.argwhere(loose.restrictions.free).tolist()]
        pools = dict.fromkeys(free, longest)
    found = _least_changes(instance, loose, pools, deadline)
    return None if found is None else found[0]
