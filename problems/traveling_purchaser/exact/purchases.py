"""The part that all the programs share: quantities, their tiers and the stock they leave."""

import math
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow

from jaxopt_sc.core.problem import TOLERANCE
from jaxopt_sc.core.variables import Floats
from jaxopt_sc.exact.program import Indices, Program

from ..model import ROUNDING
from ..schema import Trip
from ..search.loading import mended, quantities
from ..search.network import Network, route_cost

BREAKABLE = "breakable"
"""The name of the rows that the least violating plan may break. Without them, buying nothing is a plan."""


class Flows(NamedTuple):
    """Indices of variables, and then of rows."""

    quantity: Indices  # [period, supplier]
    fetched: Indices  # [period, supplier], the part of it that the free vehicles fetch
    standing_load: Indices  # [call], of the trips that stand
    stock: Indices  # [period]
    balance: Indices  # [period]
    warehouse: Indices  # [period], from 0 to its capacity
    fleet: Indices  # [period], the free vehicles' capacity
    room: Indices  # [trip], the capacity of each that stands


class Purchases(NamedTuple):
    flows: Flows
    in_tier: Indices  # [period, tier, supplier], 0 or 1
    tier_quantity: Indices  # [period, tier, supplier]

    def set_start(self, start: Floats, trips: Sequence[Trip], network: Network) -> None:
        flows, quantity = self.flows, quantities(trips, network)
        in_tier, made = _in_tier(quantity, network), {trip[:2]: trip.loads for trip in trips}
        start[flows.fetched] = quantities(free_trips(trips, network), network)
        start[flows.standing_load] = [load for one in network.restrictions.standing for load in made[one[:2]]]
        start[flows.quantity], start[self.in_tier] = quantity, in_tier
        start[self.tier_quantity] = in_tier * quantity[:, None]
        start[flows.stock] = _stock(quantity, network)


def free_trips(trips: Sequence[Trip], network: Network) -> list[Trip]:
    return [trip for trip in trips if network.restrictions.free[trip[:2]]]


def _in_tier(quantity: Floats, network: Network) -> Floats:
    """[period, tier, supplier]"""
    by_tier = quantity[:, None]
    return ((network.tier_start <= by_tier) & (by_tier <= network.tier_end) & (by_tier > 0)).astype(float)


def _stock(quantity: Floats, network: Network) -> Floats:
    change = np.sum(quantity * (1 - network.defect_rate), axis=1) - network.demand
    return network.initial_stock + change.cumsum()


def keeps_stock(trips: Sequence[Trip], network: Network) -> bool:
    """Whether stock stays within its limits."""
    stock = _stock(quantities(trips, network), network)
    allowed = TOLERANCE + ROUNDING * network.demand.cumsum()
    return bool(np.all((stock >= -allowed) & (stock <= network.warehouse_capacity + allowed)))


def is_feasible(trips: Sequence[Trip], network: Network) -> bool:
    """As to quantities, which is all that a searched or a mended plan may get wrong."""
    given, quantity = network.restrictions, quantities(trips, network)
    rounding = TOLERANCE / 2 + 4 * ROUNDING * np.sum(np.abs(given.coefficients) * quantity, (1, 2))
    met = (quantity >= given.least).all() and (given.excess(quantity) <= rounding).all()
    return bool(met) and not given.impossible and keeps_stock(trips, network)


def _transport(trips: Sequence[Trip], network: Network) -> float:
    return sum(network.vehicle_cost[trip.vehicle] + route_cost(trip.stops, network) for trip in trips)


def cost_of(trips: Sequence[Trip], network: Network) -> float:
    """The cost as the programs count it, to rank their starts. What is reported comes from model.py."""
    quantity = quantities(trips, network)
    bill = np.sum(_in_tier(quantity, network) * quantity[:, None] * network.tier_cost)
    return float(bill + _transport(trips, network) + network.holding_cost @ _stock(quantity, network))


def _add_standing_trips(program: Program, quantity: Indices, network: Network) -> tuple[Indices, ...]:
    """Gives `fetched`, `standing_load` and `room`, as in Flows."""
    trips = network.restrictions.standing
    if not trips:
        return quantity, *np.zeros((2, 0), np.int64)
    calls = [(number, trip.period, stop) for number, trip in enumerate(trips) for stop in trip.stops]
    (trip, period, supplier), fixed = np.transpose(calls), np.concatenate([trip.loads for trip in trips])
    held = ~np.isnan(fixed)
    load = program.variables(fixed.shape, high=np.where(held, fixed, np.inf))
    program.add(program.rows(fixed[held].shape, low=fixed[held], name=BREAKABLE), load[held])
    room = program.rows((len(trips),), high=network.vehicle_capacity[[trip.vehicle for trip in trips]])
    program.add(room[trip], load)
    fetched, shared = program.variables(quantity.shape), program.rows(quantity.shape, low=0, high=0)
    program.add(shared, quantity, -1)
    program.add(shared, fetched)
    program.add(shared[period, supplier], load)
    if math.isfinite(transport := _transport(trips, network)):  # if not, the restrictions are `impossible`
        program.offset += transport
    return fetched, load, room


def add_stock(program: Program, network: Network) -> Flows:
    """Whole quantities that the fleet can carry and the restrictions allow, and the stock that they leave."""
    shape, given = network.demand.shape, network.restrictions
    quantity = program.variables(network.supply.shape, high=network.supply, whole=True)
    fetched, standing_load, room = _add_standing_trips(program, quantity, network)
    fleet = program.rows(shape, high=network.fleet_capacity)
    program.add(fleet[:, None], fetched)
    stock = program.variables(shape, cost=network.holding_cost, low=-np.inf)
    warehouse = program.rows(shape, low=0, high=network.warehouse_capacity, name=BREAKABLE)
    program.add(warehouse, stock)
    needed = network.demand - network.initial_stock * (np.arange(shape[0]) == 0)
    balance = program.rows(shape, low=needed, high=needed)
    program.add(balance[:, None], quantity, 1 - network.defect_rate)
    program.add(balance, stock, -1)
    program.add(balance[1:], stock[:-1])
    owed = given.least > 0
    program.add(program.rows((owed.sum(),), low=given.least[owed], name=BREAKABLE), quantity[owed])
    rules = program.rows(given.limit.shape, high=given.limit, name=BREAKABLE)
    program.add(rules[:, None, None], quantity, given.coefficients)
    return Flows(quantity, fetched, standing_load, stock, balance, warehouse, fleet, room)


def add_purchases(program: Program, network: Network) -> Purchases:
    flows = add_stock(program, network)
    shape, reachable = network.tier_start.shape, network.tier_start <= network.tier_end
    first, last = np.where(reachable, network.tier_start, 0), np.where(reachable, network.tier_end, 0)
    in_tier = program.variables(shape, high=reachable, whole=True)
    tier_quantity = program.variables(shape, cost=network.tier_cost, high=last)
    for rows, limit in ((program.rows(shape, low=0), first), (program.rows(shape, high=0), last)):
        program.add(rows, tier_quantity)
        program.add(rows, in_tier, -limit)
    program.add(program.rows(network.supply.shape, high=1)[:, None], in_tier)
    split = program.rows(network.supply.shape, low=0, high=0)
    program.add(split, flows.quantity, -1)
    program.add(split[:, None], tier_quantity)
    return Purchases(flows, in_tier, tier_quantity)


def _maximum_flow(limits: sparse.csr_array, source: int, sink: int) -> sparse.csr_array:
    """SciPy's counts in int32, so large limits [node, node] are filled in ever smaller lots."""
    flow, bits = 0 * limits, int(limits[[source]].sum()).bit_length()
    for shift in (*range(bits - 30, 0, -10), 0):
        lots = limits - flow
        lots.data = np.minimum(lots.data >> shift, 2**30 - 1)
        flow += maximum_flow(lots.astype(np.int32), source, sink).flow.astype(np.int64) * 2**shift
    return flow


def loaded(trips: Sequence[Trip], quantity: Floats, network: Network) -> list[Trip]:
    """These free trips and those that stand, with whole loads that add up to quantity [period, supplier].

    A maximum flow is whole when its limits are, so the programs can leave loads fractional. A free trip
    that is left empty is dropped.
    """
    trips = [*network.restrictions.standing, *(t._replace(loads=[math.nan] * len(t.stops)) for t in trips)]
    held = [trip._replace(loads=np.nan_to_num(trip.loads).tolist()) for trip in trips]
    units = np.maximum(np.round(quantity) - quantities(held, network), 0).ravel()
    first_trip, sink = len(units), len(units) + len(trips)
    source = sink + 1
    edges = [(source, lot, amount) for lot, amount in enumerate(units)]
    lots = [[trip.period * network.depot + stop for stop in trip.stops] for trip in trips]
    for node, (trip, calls) in enumerate(zip(trips, lots, strict=True), first_trip):
        edges.append((node, sink, max(network.vehicle_capacity[trip.vehicle] - np.nansum(trip.loads), 0)))
        edges += [(lot, node, units[lot]) for lot in compress(calls, np.isnan(trip.loads))]
    tail, head, limit = np.array(edges, np.int64).T
    nodes = tail.astype(np.int32), head.astype(np.int32)
    flow = _maximum_flow(sparse.csr_array((limit, nodes), shape=(source + 1,) * 2), source, sink)
    filled = (
        trip._replace(
            loads=[load + float(flow[lot, node]) for lot, load in zip(calls, trip.loads, strict=True)]
        )
        for node, (trip, calls) in enumerate(zip(held, lots, strict=True), first_trip)
    )
    return [trip for trip in filled if any(trip.loads) or not network.restrictions.free[trip[:2]]]


def hauled(quantity: Floats, network: Network) -> list[Trip]:
    """Trips that fetch quantity [period, supplier]; where lanes are missing, perhaps not all of it.

    Those that stand take all that they can, and then the free vehicles fill up in turn.
    """
    standing = loaded((), quantity, network) if network.restrictions.standing else []
    return mended(standing, network, np.round(quantity))
