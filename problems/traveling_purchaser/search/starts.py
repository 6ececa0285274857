"""Plans to set out from: a plain first one, and any plan as genes."""

from collections.abc import Sequence

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.encoding import Genes
from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.core.variables import Floats

from ..exact.bound import least_unit_cost
from ..exact.purchases import hauled
from ..schema import Trip, plan_of, trips_of
from .loading import Loading, mended, quantities
from .network import Network, network_of


def stock_limits(network: Network) -> tuple[Floats, Floats]:
    """The least and the most closing stock [period] that leave later periods a chance."""
    good, room = 1 - network.defect_rate, network.fleet_capacity
    for period, vehicle, _, loads in network.restrictions.standing:
        room[period] += np.fmin(sum(loads), network.vehicle_capacity[vehicle])
    order = np.argsort(-good, axis=1)
    fetched = np.minimum(np.take_along_axis(network.supply, order, 1).cumsum(1), room[:, None])
    intake = np.sum(np.diff(fetched, prepend=0) * np.take_along_axis(good, order, 1), axis=1)
    forced = np.sum(network.restrictions.least * good, axis=1)
    least, most = np.zeros(len(good)), network.warehouse_capacity.copy()
    for period in range(len(good) - 1, 0, -1):
        least[period - 1] = max(0, least[period] + network.demand[period] - intake[period])
        most[period - 1] = min(most[period - 1], most[period] + network.demand[period] - forced[period])
    return np.minimum(least, most.clip(0)), most.clip(0)


def first_trips(network: Network) -> list[Trip]:
    """Each period buys what is fixed, and then just what it lacks, where a good unit is cheapest."""
    good, loading = 1 - network.defect_rate, Loading(network)
    cost, quantity = least_unit_cost(network) / np.maximum(good, 1e-9), loading.quantity
    loading.fetch_all(network.restrictions.least)
    stock = float(network.initial_stock)
    for period, (demand, reserve) in enumerate(zip(network.demand, stock_limits(network)[0], strict=True)):
        for supplier in np.argsort(cost[period]).tolist():
            lacking = reserve + demand - stock - quantity[period] @ good[period] - 1e-9
            if lacking <= 0:
                break
            wanted = quantity[period, supplier] + np.ceil(lacking / max(good[period, supplier], 1e-9))
            loading.fetch(period, supplier, min(wanted, network.supply[period, supplier]))
        stock += quantity[period] @ good[period] - demand
    # Fetched in the order of the road they cost less; but with missing lanes they may then not fit.
    chained = hauled(quantity, network)
    return chained if np.array_equal(quantities(chained, network), quantity) else loading.trips()


def first_plan(instance: Instance, deadline: Deadline) -> Plan:
    return plan_of(first_trips(network_of(instance)))


def laid_out(trips: Sequence[Trip], network: Network, slots: int) -> Floats:
    """[period, 3, slot], as in a Tour. Trips that find no slots are left out, unless they stand."""
    vehicles, free = len(network.vehicle_cost), network.restrictions.free
    rows = np.tile([float(network.depot), vehicles, 0], (len(network.demand), slots, 1))
    visits = [[(network.depot, vehicle, 0.0) for vehicle in range(vehicles)] for _ in rows]
    for period, vehicle, stops, loads in sorted(trips, key=lambda trip: bool(free[trip[:2]])):
        if len(visits[period]) + len(stops) <= slots:
            visits[period] += [(stop, vehicle, load) for stop, load in zip(stops, loads, strict=True)]
    for row, own in zip(rows, visits, strict=True):
        row[: len(own)] = sorted(own, key=lambda visit: visit[1])
    return rows.transpose(0, 2, 1)


def genes_of(network: Network, slots: int, plan: Plan) -> Genes:
    """Of the plan, mended where it breaks a limit that the search takes for granted."""
    trips = mended(trips_of(plan), network)
    place, vehicle, load = laid_out(trips, network, slots).transpose(1, 0, 2)
    return {"purchase": quantities(trips, network), "place": place, "vehicle": vehicle, "load": load}
