"""The genes: what to buy from whom, which the algorithms vary, and the trips that fetch it."""

from dataclasses import replace
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopt_sc._xla import one_kernel
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.encoding import Context, Encoding, Genes
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Data, Instance
from jaxopt_sc.core.problem import TOLERANCE, Plan
from jaxopt_sc.core.variables import Floats, Integer, Real, Variable
from jaxopt_sc.operators import rng

from ...sequential import sequential_on_cpu
from .. import model
from .lanes import shortest_drives
from .loading import Loading
from .moves import Tables, anneal
from .network import Network, network_of
from .starts import first_trips, genes_of, laid_out, stock_limits
from .terms import Terms
from .tour import Tour, plan_from

_LEAST_SHORTCUT = 1e-3  # as a share of the leg; rounded distances offer many smaller ones
_MOST_STOCK_ERROR = 0.05  # units; with more than this in float32, the search runs in float64
_CHEAP_SLOTS = 200  # beyond this there is room for trips of the usual length, and not all of the longest


def decode(genes: Genes, context: Context) -> Plan:
    return plan_from(genes["place"], genes["vehicle"], genes["load"], context.tables.network)


def _with_tours(genes: Genes, tours: Tour, **others: Array) -> Genes:
    new = {"place": tours.place, "vehicle": tours.vehicle, "load": tours.load, **others}
    return {**genes, **{name: values.astype(genes[name].dtype) for name, values in new.items()}}


def start(key: Array, genes: Genes, context: Context) -> Genes:
    """Every vehicle at the depot, but for the trips that stand. `improve` builds the first trips.

    Under terms that may take it long, so half of the members begin with the first plan.
    """
    network, starts = context.tables.network, context.tables.starts
    if starts is not None:
        return _with_tours(genes, Tour(jnp.where(rng.uniform(key, (1,))[0] < 0.5, starts[0], starts[1])))
    vehicle = jnp.minimum(jnp.arange(genes["vehicle"].shape[1]), len(network.vehicle_cost))
    return {
        **genes,
        "place": jnp.full_like(genes["place"], network.depot),
        "vehicle": jnp.broadcast_to(vehicle, genes["vehicle"].shape).astype(genes["vehicle"].dtype),
        "load": jnp.zeros_like(genes["load"]),
    }


def improve(key: Array, genes: Genes, context: Context) -> Genes:
    """Reworks the inherited trips, at first towards the `purchase` genes, which then record the result."""
    tours, tables = Tour.of(genes["place"], genes["vehicle"], genes["load"]), context.tables
    run = sequential_on_cpu(anneal if tables.rules else one_kernel(anneal))
    tours, purchase = run(key, tours, genes["purchase"], tables, context.data if tables.rules else Data())
    return _with_tours(genes, tours, purchase=purchase)


def estimate(genes: Genes, context: Context) -> tuple[Array, Array]:
    """The true cost; and the breach of stock and of the terms, which a member may not have met yet."""
    plan, data, tables = decode(genes, context), context.data, context.tables
    stock = model.closing_stock(plan, data)
    outside = jnp.maximum(-stock, stock - data.warehouse_capacity)
    breach = jnp.where(outside > jnp.maximum(jnp.abs(tables.slack), TOLERANCE / 2), outside, 0).sum()
    return model.cost(plan, data)[None], breach + tables.terms.breach(model.bought(plan, data).T)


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
    vehicles, suppliers, given = len(network.vehicle_cost), network.depot, network.restrictions
    most = np.minimum(network.vehicle_capacity.sum(), network.supply.sum(1))
    filling_the_fleet = np.sum(np.sort(network.supply, axis=1).cumsum(1) < most[:, None], axis=1).max() + 1
    prices_rise = (np.diff(network.tier_cost, axis=1) > 0).any()
    used = suppliers if prices_rise or not given.only_cap else min(suppliers, filling_the_fleet + 4)
    empty_stops = 3 * vehicles + 4 if (network.shortest < 0.99 * network.travel).any() else 0
    if network.lacks_lanes:
        sellers = np.flatnonzero(network.supply.any(0)).tolist()
        stops = vehicles * np.array([len(network.passable([one]) or ()) for one in sellers] or [0])
        empty_stops = max(empty_stops, min(stops.max(), max(stops.mean(), _CHEAP_SLOTS)) + 4)
    standing = np.zeros(len(network.demand))
    for trip in given.standing:
        standing[trip.period] += len(trip.stops)
    return vehicles + int(min(vehicles * suppliers, vehicles + used + 2 + empty_stops + standing.max()))


def _for_search(network: Network) -> Network:
    """With finite costs. Those of missing lanes only steer the moves, since no trip that has one is kept."""
    travel, shortest = network.travel, network.shortest
    if network.lacks_lanes:
        # Where driving is free, the number of legs still shows the way.
        hop = 1e-3 * np.median(travel[np.isfinite(travel)]) or 1e-9
        shortest = shortest_drives(travel + hop * (1 - np.eye(len(travel))))
    return network._replace(
        travel=network.finite(travel), shortest=network.finite(shortest), restrictions=None, beyond=None
    )


def _rows_fit_float32(network: Network) -> bool:
    """Whether the rules' sums are exact in it."""
    coefficients = network.restrictions.coefficients
    most = np.sum(np.abs(coefficients) * network.supply, (1, 2))
    return bool((coefficients % 1 == 0).all() and (most < 2**24).all())


def encode(instance: Instance, goal: Goal | None, deadline: Deadline) -> Encoding:
    network = network_of(instance)
    truck, round_trips = max(network.vehicle_capacity.mean(), 1), network.round_trip
    trip = np.median(round_trips[np.isfinite(round_trips)].tolist() or 0) + np.median(network.vehicle_cost)
    price = np.median(network.tier_cost.max(1)) + np.median(network.holding_cost)
    error = _stock_error(network)
    hauled_at_most = min(network.vehicle_capacity.sum(), network.supply.sum(1).max())
    wide = max(hauled_at_most, network.demand.max()) > 2**22 or error.max() > _MOST_STOCK_ERROR
    if wide := wide or not _rows_fit_float32(network):
        error *= 2.0**-29
    shortcuts = network.shortest < network.travel * (1 - _LEAST_SHORTCUT)
    tables = Tables(
        _for_search(network),
        shortcuts if shortcuts.any() else None,
        _slack(network, error),
        *stock_limits(network),
        unit_scale=np.asarray(price + trip / truck or 1.0),
        trip_scale=np.asarray(trip + 0.1 * price * truck),
        rules=tuple(rule.constraint for rule in instance.rules if rule.rows is None),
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
    encoding = Encoding(
        genes=genes,
        inherited=("place", "vehicle", "load"),
        decode=decode,
        tables=tables,
        start=start,
        improve=improve,
        guaranteed=(
            *(name for name in model.CONSTRAINTS if name not in ("demand", "warehouse_capacity")),
            *(rule.name for rule in instance.rules if rule.rows is not None),
        ),
        tolerance=max(TOLERANCE / 2, float(error.max())),
        finalists=8,
        finish_share=0.01,
        polish=False,
        genes_of=partial(genes_of, network, shape[1]),
        brief=True,
        sequential=True,
        settings={"de": {"population": 8}, "ga": {"population": 8}, "vdo": {"population": 8, "moves": 2}},
    )
    if network.is_plain and not tables.rules:
        return encoding
    starts = [
        laid_out(trips, network, shape[1]) for trips in (Loading(network).trips(), first_trips(network))
    ]
    tables = tables._replace(shortcuts=shortcuts, terms=Terms.of(network), starts=np.stack(starts))
    return replace(encoding, tables=tables, estimate=estimate, tolerance=TOLERANCE / 2)
