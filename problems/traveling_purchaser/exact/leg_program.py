"""The MILP that picks each vehicle's legs. It is exact for any number of suppliers, but slow."""

from collections.abc import Sequence

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.exact.program import Program

from ..schema import Trip
from ..search.network import Network
from .large import solve_whole
from .purchases import add_purchases, free_trips, loaded
from .route_program import Solved


def leg_count(network: Network) -> int:
    lanes = np.isfinite(network.travel).sum() - len(network.travel)
    return int(network.restrictions.free.size * lanes)


def solve_legs(network: Network, deadline: Deadline, start: Sequence[Trip] | None) -> Solved:
    """The load on board flows along the legs to the depot, so a loop that misses it can fetch nothing."""
    depot, trips_shape = network.depot, (len(network.demand), len(network.vehicle_cost))
    tail, head = np.nonzero(np.isfinite(network.travel) & ~np.eye(depot + 1, dtype=bool))
    shape, sets_out = (*trips_shape, len(tail)), tail == depot
    capacity = network.vehicle_capacity[:, None]

    program = Program()
    purchases = add_purchases(program, network)
    leg_cost = network.travel[tail, head] + network.vehicle_cost[:, None] * sets_out
    driven = program.variables(shape, cost=leg_cost, high=network.restrictions.free[..., None], whole=True)
    on_board = program.variables(shape, high=np.where(sets_out, 0, capacity))
    load = program.variables((*trips_shape, depot))
    program.add(program.rows((*trips_shape, depot + 1), high=1)[..., tail], driven)
    passing = program.rows((*trips_shape, depot + 1), low=0, high=0)
    program.add(passing[..., tail], driven)
    program.add(passing[..., head], driven, -1)
    room = program.rows(shape, high=0)
    program.add(room, on_board)
    program.add(room, driven, -capacity)
    loading = program.rows(load.shape, low=0, high=0)
    program.add(loading, load, -1)
    for end, sign in ((tail, 1), (head, -1)):
        program.add(loading[..., end[end < depot]], on_board[..., end < depot], sign)
    calling = program.rows(load.shape, high=0)
    program.add(calling, load)
    most = np.minimum(network.supply[:, None, tail[~sets_out]], capacity)
    program.add(calling[..., tail[~sets_out]], driven[..., ~sets_out], -most)
    fetched = program.rows(network.supply.shape, low=0, high=0)
    program.add(fetched, purchases.flows.fetched, -1)
    program.add(fetched[:, None], load)

    values = None
    if start is not None:
        values = np.zeros(len(program.cost))
        purchases.set_start(values, start, network)
        leg_between = np.zeros((depot + 1, depot + 1), int)
        leg_between[tail, head] = np.arange(len(tail))
        for period, vehicle, stops, loads in free_trips(start, network):
            legs = leg_between[[depot, *stops], [*stops, depot]]
            values[driven[period, vehicle, legs]] = 1
            values[on_board[period, vehicle, legs]] = np.cumsum([0, *loads])
            values[load[period, vehicle, list(stops)]] = loads

    solution = solve_whole(program, purchases.flows.quantity, network, deadline, values)
    if solution.values is None:
        return Solved(None, solution)
    trips = []
    for period, vehicle in np.ndindex(trips_shape):
        chosen = solution.values[driven[period, vehicle]] > 0.5
        onward = dict(zip(tail[chosen].tolist(), head[chosen].tolist(), strict=True))
        route, place = [], depot
        while (place := onward.get(place, depot)) != depot:
            route.append(place)
        trips.append(Trip(period, vehicle, route, ()))
    quantity = solution.values[purchases.flows.quantity]
    return Solved(loaded(free_trips(trips, network), quantity, network), solution)
