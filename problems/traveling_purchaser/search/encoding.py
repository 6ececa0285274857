"""The genes: what to buy from whom, which the algorithms vary, and the trips that fetch it."""

from functools import partial
from itertools import repeat

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopt_sc._xla import one_kernel
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.encoding import Context, Encoding, Genes
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.problem import TOLERANCE, Plan
from jaxopt_sc.core.variables import Floats, Integer, Real, Variable

from ...sequential import sequential_on_cpu
from ..exact.bound import least_unit_cost
from ..exact.purchases import hauled, quantities
from ..schema import plan_of, trips_of
from .moves import Tables, anneal
from .network import Network, network_of
from .tour import Tour

_LEAST_SHORTCUT = 1e-3  # as a share of the leg; rounded distances offer many smaller ones
_MOST_STOCK_ERROR = 0.05  # units; with more than this in float32, the search runs in float64


def decode(genes: Genes, context: Context) -> Plan:
    """The slots, in order, are the plan's visits; those at the depot become padding."""
    network = context.tables.network
    place, vehicle = genes["place"], genes["vehicle"]
    is_stop = (place < network.depot) & (vehicle < len(network.vehicle_cost))
    goes_on = jnp.pad(is_stop[:, :-1] & (vehicle[:, :-1] == vehicle[:, 1:]), ((0, 0), (1, 0)))
    return {
        "period": jnp.repeat(jnp.arange(len(place)), place.shape[1]),
        "vehicle": jnp.where(is_stop, vehicle, 0).ravel(),
        "supplier": jnp.where(is_stop, place, -1).ravel(),
        "load": jnp.where(is_stop, genes["load"], 0).astype(float).ravel(),
        "opens": (is_stop & ~goes_on).astype(int).ravel(),
    }


def start(key: Array, genes: Genes, context: Context) -> Genes:
    """Every vehicle at the depot. `improve` builds the first trips."""
    network = context.tables.network
    vehicle = jnp.minimum(jnp.arange(genes["vehicle"].shape[1]), len(network.vehicle_cost))
    return {
        **genes,
        "place": jnp.full_like(genes["place"], network.depot),
        "vehicle": jnp.broadcast_to(vehicle, genes["vehicle"].shape).astype(genes["vehicle"].dtype),
        "load": jnp.zeros_like(genes["load"]),
    }


def improve(key: Array, genes: Genes, context: Context) -> Genes:
    """Reworks the inherited trips, at first towards the `purchase` genes, which then record the result."""
    tours = Tour.of(genes["place"], genes["vehicle"], genes["load"])
    tours, purchase = sequential_on_cpu(one_kernel(anneal))(key, tours, genes["purchase"], context.tables)
    improved = {"purchase": purchase, "place": tours.place, "vehicle": tours.vehicle, "load": tours.load}
    return {**genes, **{name: values.astype(genes[name].dtype) for name, values in improved.items()}}


def _stock_limits(network: Network) -> tuple[Floats, Floats]:
    """The least and the most closing stock [period] that leave later periods a chance."""
    good = 1 - network.defect_rate
    order = np.argsort(-good, axis=1)
    hauled = np.minimum(
        np.take_along_axis(network.supply, order, 1).cumsum(1), network.vehicle_capacity.sum()
    )
    intake = np.sum(np.diff(hauled, prepend=0) * np.take_along_axis(good, order, 1), axis=1)
    least, most = np.zeros(len(good)), network.warehouse_capacity.copy()
    for period in range(len(good) - 1, 0, -1):
        least[period - 1] = max(0, least[period] + network.demand[period] - intake[period])
        most[period - 1] = min(most[period - 1], most[period] + network.demand[period])
    return np.minimum(least, most), most


def _stock_error(network: Network) -> Floats:
    """About the most that float32 gets closing stock [period] wrong by."""
    stock = np.minimum(network.warehouse_capacity, network.demand.sum() + network.initial_stock)
    defective = (network.demand + stock) * network.defect_rate.max(1)
    size = stock + 2 * defective + network.demand * ((network.demand % 1 != 0) | (network.demand > 2**23))
    return 2.0**-22 * np.sqrt(np.cumsum(size**2) + network.initial_stock**2)


def _slack(network: Network, error: Floats) -> Floats:
    """Stock that is truly at a limit must pass, and stock that is just beyond it must not.

    Data with few decimals leave a gap between the two. Otherwise the search keeps clear of the limits,
    where there is room to.
    """
    terms = network.defect_rate, network.demand, network.warehouse_capacity, network.initial_stock
    values = np.concatenate([np.ravel(term) for term in terms])
    has_room = (network.warehouse_capacity > 4 * error) & (network.demand.cumsum() > network.initial_stock)
    careful = np.where(has_room, -error, error)
    for step in 10.0 ** -np.arange(5):
        if np.allclose(values / step, np.round(values / step), rtol=0, atol=1e-6):
            return np.where(error < step / 2, np.minimum(step / 2, 2 * error + 1e-3 * step), careful)
    return careful


def _slot_count(network: Network) -> int:
    """A slot for each vehicle, and enough for the stops of a good plan.

    Loads can always be shifted until trips and suppliers form no cycle, which leaves fewer loaded
    stops than there are trips and suppliers used.
    """
    vehicles, suppliers = len(network.vehicle_cost), network.depot
    most = np.minimum(network.vehicle_capacity.sum(), network.supply.sum(1))
    filling_the_fleet = np.sum(np.sort(network.supply, axis=1).cumsum(1) < most[:, None], axis=1).max() + 1
    prices_rise = (np.diff(network.tier_cost, axis=1) > 0).any()
    used = suppliers if prices_rise else min(suppliers, filling_the_fleet + 4)
    empty_stops = 3 * vehicles + 4 if (network.shortest < 0.99 * network.travel).any() else 0
    return vehicles + int(min(vehicles * suppliers, vehicles + used + 2 + empty_stops))


def _genes_of(network: Network, slots: int, plan: Plan) -> Genes | None:
    """None for a plan that breaks a limit which the search takes for granted, or that needs more slots."""
    trips, vehicles = trips_of(plan), len(network.vehicle_cost)
    by_vehicle, purchase = {(trip.period, trip.vehicle): trip for trip in trips}, quantities(trips, network)
    sound = (
        len(set(stops)) == len(stops)
        and sum(loads) <= network.vehicle_capacity[vehicle]
        and all(load >= 0 and load % 1 == 0 for load in loads)
        for _, vehicle, stops, loads in trips
    )
    if len(by_vehicle) < len(trips) or (purchase > network.supply).any() or not all(sound):
        return None
    rows = np.tile([float(network.depot), vehicles, 0], (len(network.demand), slots, 1))
    for period, row in enumerate(rows):
        visits: list[tuple[int, int, float]] = []
        for vehicle in range(vehicles):
            _, _, stops, loads = by_vehicle.get((period, vehicle), (0, 0, (), ()))
            visits += zip((network.depot, *stops), repeat(vehicle), (0, *loads), strict=False)
        if len(visits) > slots:
            return None
        row[: len(visits)] = visits
    return {"purchase": purchase, "place": rows[..., 0], "vehicle": rows[..., 1], "load": rows[..., 2]}


def first_plan(instance: Instance, deadline: Deadline) -> Plan:
    """Each period buys just what it lacks, where a good unit is cheapest."""
    network = network_of(instance)
    good, quantity = 1 - network.defect_rate, np.zeros(network.supply.shape)
    stock, cost = float(network.initial_stock), least_unit_cost(network) / np.maximum(good, 1e-9)
    for period, demand in enumerate(network.demand):
        stock, room = stock - demand, network.vehicle_capacity.sum()
        for supplier in np.argsort(cost[period]):
            wanted = np.ceil(max(-stock - 1e-9, 0) / max(good[period, supplier], 1e-9))
            quantity[period, supplier] = units = min(wanted, network.supply[period, supplier], room)
            stock, room = stock + units * good[period, supplier], room - units
    return plan_of(hauled(quantity, network))


def encode(instance: Instance, goal: Goal | None, deadline: Deadline) -> Encoding:
    network = network_of(instance)
    truck = max(network.vehicle_capacity.mean(), 1)
    trip = np.median(network.round_trip) + np.median(network.vehicle_cost)
    price = np.median(network.tier_cost.max(1)) + np.median(network.holding_cost)
    error = _stock_error(network)
    hauled_at_most = min(network.vehicle_capacity.sum(), network.supply.sum(1).max())
    wide = max(hauled_at_most, network.demand.max()) > 2**22 or error.max() > _MOST_STOCK_ERROR
    if wide:
        error *= 2.0**-29
    shortcuts = network.shortest < network.travel * (1 - _LEAST_SHORTCUT)
    tables = Tables(
        network,
        shortcuts if shortcuts.any() else None,
        _slack(network, error),
        *_stock_limits(network),
        unit_scale=np.asarray(price + trip / truck or 1.0),
        trip_scale=np.asarray(trip + 0.1 * price * truck),
    )
    shape = len(network.demand), _slot_count(network)
    genes: dict[str, Variable] = {
        "purchase": Real(0, network.supply),
        "place": Integer(0, network.depot, shape),
        "vehicle": Integer(0, len(network.vehicle_cost), shape),
        # Inherited whole numbers are stored in int32.
        "load": (Real if wide else Integer)(0, network.supply.max(), shape),
    }
    if wide:
        # The genes that are not inherited set the search's precision, and this one asks for float64.
        genes["wide"] = Integer(2**24, 2**24)
    return Encoding(
        genes=genes,
        inherited=("place", "vehicle", "load"),
        decode=decode,
        tables=tables,
        start=start,
        improve=improve,
        guaranteed=(
            "supplier_capacity",
            "vehicle_capacity",
            "one_trip",
            "repeated_stop",
            "negative_load",
            "whole_loads",
        ),
        tolerance=max(TOLERANCE / 2, float(error.max())),
        finalists=8,
        finish_share=0.01,
        polish=False,
        genes_of=partial(_genes_of, network, shape[1]),
        brief=True,
        sequential=True,
        settings={"de": {"population": 8}, "ga": {"population": 8}, "vdo": {"population": 8, "moves": 2}},
    )
