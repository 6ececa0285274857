"""The part that all the programs share: quantities, their tiers and the stock they leave."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow

from jaxopt_sc.core.problem import TOLERANCE
from jaxopt_sc.core.variables import Floats
from jaxopt_sc.exact.program import Indices, Program

from ..model import ROUNDING
from ..schema import Trip
from ..search.network import Network, route_cost

STOCK_ROWS = ("stock limits",)


class Purchases(NamedTuple):
    """Indices of variables."""

    quantity: Indices  # [period, supplier]
    in_tier: Indices  # [period, tier, supplier], 0 or 1
    tier_quantity: Indices  # [period, tier, supplier]
    stock: Indices  # [period]

    def set_start(self, start: Floats, trips: Sequence[Trip], network: Network) -> None:
        quantity = quantities(trips, network)
        in_tier = _in_tier(quantity, network)
        start[self.quantity], start[self.in_tier] = quantity, in_tier
        start[self.tier_quantity] = in_tier * quantity[:, None]
        start[self.stock] = _stock(quantity, network)


def quantities(trips: Sequence[Trip], network: Network) -> Floats:
    """[period, supplier]"""
    quantity = np.zeros(network.supply.shape)
    for trip in trips:
        quantity[trip.period, list(trip.stops)] += trip.loads
    return quantity


def _in_tier(quantity: Floats, network: Network) -> Floats:
    """[period, tier, supplier]"""
    by_tier = quantity[:, None]
    return ((network.tier_start <= by_tier) & (by_tier <= network.tier_end) & (by_tier > 0)).astype(float)


def _stock(quantity: Floats, network: Network) -> Floats:
    change = np.sum(quantity * (1 - network.defect_rate), axis=1) - network.demand
    return network.initial_stock + change.cumsum()


def keeps_stock(trips: Sequence[Trip], network: Network) -> bool:
    """Whether stock stays within its limits: the one thing that a searched plan may get wrong."""
    stock = _stock(quantities(trips, network), network)
    allowed = TOLERANCE + ROUNDING * network.demand.cumsum()
    return bool(np.all((stock >= -allowed) & (stock <= network.warehouse_capacity + allowed)))


def cost_of(trips: Sequence[Trip], network: Network) -> float:
    """The cost as the programs count it, to rank their starts. What is reported comes from model.py."""
    quantity = quantities(trips, network)
    transport = sum(network.vehicle_cost[trip.vehicle] + route_cost(trip.stops, network) for trip in trips)
    bill = np.sum(_in_tier(quantity, network) * quantity[:, None] * network.tier_cost)
    return float(bill + transport + network.holding_cost @ _stock(quantity, network))


def add_stock(program: Program, network: Network) -> tuple[Indices, Indices]:
    """Whole quantities [period, supplier] that the fleet can carry, and the closing stock [period]."""
    shape = network.demand.shape
    quantity = program.variables(network.supply.shape, high=network.supply, whole=True)
    program.add(program.rows(shape, high=network.vehicle_capacity.sum())[:, None], quantity)
    stock = program.variables(shape, cost=network.holding_cost, low=-np.inf)
    program.add(program.rows(shape, low=0, high=network.warehouse_capacity, name=STOCK_ROWS[0]), stock)
    needed = network.demand - network.initial_stock * (np.arange(shape[0]) == 0)
    balance = program.rows(shape, low=needed, high=needed)
    program.add(balance[:, None], quantity, 1 - network.defect_rate)
    program.add(balance, stock, -1)
    program.add(balance[1:], stock[:-1])
    return quantity, stock


def add_purchases(program: Program, network: Network) -> Purchases:
    quantity, stock = add_stock(program, network)
    shape, reachable = network.tier_start.shape, network.tier_start <= network.tier_end
    first, last = np.where(reachable, network.tier_start, 0), np.where(reachable, network.tier_end, 0)
    in_tier = program.variables(shape, high=reachable, whole=True)
    tier_quantity = program.variables(shape, cost=network.tier_cost, high=last)
    for rows, limit in ((program.rows(shape, low=0), first), (program.rows(shape, high=0), last)):
        program.add(rows, tier_quantity)
        program.add(rows, in_tier, -limit)
    program.add(program.rows(quantity.shape, high=1)[:, None], in_tier)
    split = program.rows(quantity.shape, low=0, high=0)
    program.add(split, quantity, -1)
    program.add(split[:, None], tier_quantity)
    return Purchases(quantity, in_tier, tier_quantity, stock)


def _maximum_flow(limits: sparse.csr_array, source: int, sink: int) -> sparse.csr_array:
    """SciPy's counts in int32, so large limits [node, node] are filled in ever smaller lots."""
    flow, bits = 0 * limits, int(limits[[source]].sum()).bit_length()
    for shift in (*range(bits - 30, 0, -10), 0):
        lots = limits - flow
        lots.data = np.minimum(lots.data >> shift, 2**30 - 1)
        flow += maximum_flow(lots.astype(np.int32), source, sink).flow.astype(np.int64) * 2**shift
    return flow


def loaded(trips: Sequence[Trip], quantity: Floats, network: Network) -> list[Trip]:
    """The trips with whole loads that add up to quantity [period, supplier]; any left empty are dropped.

    A maximum flow is whole when its limits are, so the programs can leave loads fractional.
    """
    units = np.round(quantity).ravel()
    first_trip, sink = len(units), len(units) + len(trips)
    source = sink + 1
    edges = [(source, lot, amount) for lot, amount in enumerate(units)]
    lots = [[trip.period * network.depot + stop for stop in trip.stops] for trip in trips]
    for node, (trip, calls) in enumerate(zip(trips, lots, strict=True), first_trip):
        edges.append((node, sink, network.vehicle_capacity[trip.vehicle]))
        edges.extend((lot, node, units[lot]) for lot in calls)
    tail, head, limit = np.array(edges, np.int64).T
    nodes = tail.astype(np.int32), head.astype(np.int32)
    flow = _maximum_flow(sparse.csr_array((limit, nodes), shape=(source + 1,) * 2), source, sink)
    filled = (
        trip._replace(loads=[float(flow[lot, node]) for lot in calls])
        for node, (trip, calls) in enumerate(zip(trips, lots, strict=True), first_trip)
    )
    return [trip for trip in filled if any(trip.loads)]


def hauled(quantity: Floats, network: Network) -> list[Trip]:
    """Trips that fetch quantity [period, supplier]: vehicles fill up in turn along a nearest-first chain."""
    trips = []
    vehicle_ends = network.vehicle_capacity.cumsum()
    for period, units in enumerate(np.round(quantity)):
        chain, left = [network.depot], np.flatnonzero(units).tolist()
        while left:
            chain.append(left.pop(int(network.travel[chain[-1], left].argmin())))
        order = np.array(chain[1:], int)
        fetched = np.minimum(vehicle_ends[:, None], units[order].cumsum())
        loads = np.diff(np.diff(fetched, axis=0, prepend=0), prepend=0)
        for vehicle in np.flatnonzero(loads.any(1)).tolist():
            calls = loads[vehicle] > 0
            trips.append(Trip(period, vehicle, order[calls].tolist(), loads[vehicle, calls].tolist()))
    return trips
