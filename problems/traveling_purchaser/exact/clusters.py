"""A good plan in a second or two, with nothing to compile.

Most of a good plan is full loads from one supplier, and a few trips that share out what is left. A cluster
is one such trip, with the full loads of its suppliers. Choosing among whole clusters is a far tighter program
than choosing routes and quantities apart. It proves nothing, since only promising clusters are listed.
Missing lanes are made good afterwards, so the plan may then fall short.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.errors import SolverError
from jaxopt_sc.core.variables import Floats
from jaxopt_sc.exact.messages import Solution
from jaxopt_sc.exact.program import Indices, Program

from ..schema import Trip
from ..search.loading import Loading, mended
from ..search.network import Network, route_cost
from .bound import least_unit_cost
from .purchases import keeps_stock

_MOST_FLEETS, _MOST_STOPS, _MOST_LOTS = 3, 4, 160
_BEAM, _ADDED, _ROUNDS, _KEPT = 50, 40, 3, 20


class _Fleet(NamedTuple):
    vehicles: list[int]
    capacity: float  # the least among them
    cost: float  # the most


class _Clusters(NamedTuple):
    stops: Indices  # [cluster, _MOST_STOPS], in order; -1 for none
    units: Floats  # [cluster, _MOST_STOPS]
    cost: Floats  # [cluster]
    trips: Floats  # [cluster]
    room: Floats  # [cluster], on the shared trip
    regret: Floats  # [cluster], the cost less what the duals credit

    def only(self, kept: Any) -> "_Clusters":
        return _Clusters._make(field[kept] for field in self)


class _Prices(NamedTuple):
    """The duals of one period."""

    good_unit: Any
    supplier: Floats  # [supplier]
    trip: Any
    unit: Floats  # [supplier], from the rules and the fixed amounts


def _fleets(network: Network) -> list[_Fleet]:
    capacity, cost = network.vehicle_capacity, network.vehicle_cost
    sizes = np.unique(capacity[capacity > 0])
    groups = (
        np.flatnonzero(np.isin(capacity, some)) for some in np.array_split(sizes, _MOST_FLEETS) if len(some)
    )
    return [_Fleet(group.tolist(), capacity[group].min(), cost[group].max()) for group in groups]


def _joined(parts: list[_Clusters]) -> _Clusters:
    return _Clusters._make(map(np.concatenate, zip(*parts, strict=True)))


def _best(clusters: _Clusters, score: Floats, count: int) -> _Clusters:
    """Those of distinct score. The same cluster is reached in several orders."""
    some = np.argpartition(score, 6 * count)[: 6 * count] if len(score) > 6 * count else np.arange(len(score))
    return clusters.only(some[np.unique(score[some].astype(np.float32), return_index=True)[1][:count]])


def _priced(network: Network, period: int, fleet: _Fleet, prices: _Prices) -> Iterator[_Clusters]:
    """The best clusters of one stop, then of two, and so on."""
    size, travel, depot = fleet.capacity, network.travel, network.depot
    start, end, supply = network.tier_start[period], network.tier_end[period], network.supply[period]
    direct = travel[depot, :depot] + travel[:depot, depot] + fleet.cost

    def terms(supplier: Indices, units: Floats) -> tuple[Floats, Floats, Floats]:
        """Of a lot without its share of the shared trip: the cost, the full loads, and the regret."""
        price = np.zeros(units.shape)
        for first, cost in zip(start, network.tier_cost[period], strict=True):
            price = np.where(units >= first[supplier], cost[supplier], price)
        full = np.ceil(units / size) - 1
        cost = price * units + full * direct[supplier]
        credit = prices.good_unit * (1 - network.defect_rate[period, supplier]) * units
        credit += prices.unit[supplier] * units
        return cost, full, cost - credit - prices.supplier[supplier] - prices.trip * full

    # Worth buying are the ends of the tiers, the period's whole need, and the whole loads next to those.
    needs = network.demand[period] - np.array([[0], [network.initial_stock * (period == 0)]])
    enough = np.ceil(needs / np.maximum(1 - network.defect_rate[period], 1e-9))
    ends = np.minimum(np.concatenate([start, end, enough, network.restrictions.least[period, None]]), supply)
    sizes = np.concatenate([ends, np.floor(ends / size) * size, np.ceil(ends / size) * size])
    lots = np.unique(np.stack(np.broadcast_arrays(np.arange(depot), sizes), -1).reshape(-1, 2), axis=0)
    supplier, units = lots[(lots[:, 1] > 0) & (lots[:, 1] <= supply[lots[:, 0].astype(int)])].T
    supplier = supplier.astype(int)
    _, full, regret = terms(supplier, units)
    shared = (direct[supplier] - prices.trip) * (units / size - full)
    chosen = np.argsort(regret + shared)[:_MOST_LOTS]
    supplier, units, full = supplier[chosen], units[chosen], full[chosen]

    none, empty = np.full((1, _MOST_STOPS), -1), np.zeros((1, _MOST_STOPS))
    beam = _Clusters(none, empty, *np.array([[fleet.cost], [1], [size], [fleet.cost - prices.trip]]))
    for count in range(_MOST_STOPS):
        # Each lot as it is, or changed to fill the shared trip.
        amounts = np.stack(
            np.broadcast_arrays(units, np.minimum(full * size + beam.room[:, None], supply[supplier]))
        )
        fits = (amounts - full * size <= beam.room[:, None]) & (beam.stops[:, :, None] != supplier).all(1)
        _, parent, lot = np.nonzero(fits)
        new, amounts, grown = supplier[lot], amounts[fits], beam.only(parent)
        first, last = (grown.stops[:, place] if count else depot for place in (0, count - 1))
        ahead = travel[depot, new] + travel[new, first] - travel[depot, first]
        behind = travel[last, new] + travel[new, depot] - travel[last, depot]
        cost, loads, regret = terms(new, amounts)
        for field, value in ((grown.stops, new), (grown.units, amounts)):
            field[:, count] = value
            field[ahead < behind, : count + 1] = np.roll(field[ahead < behind, : count + 1], 1, axis=1)
        detour, room = np.minimum(ahead, behind), grown.room - (amounts - loads * size)
        grown = grown._replace(
            cost=grown.cost + cost + detour,
            trips=grown.trips + loads,
            room=room,
            regret=grown.regret + regret + detour,
        )
        yield _best(grown, grown.regret, _ADDED)
        if count == 0:
            # Where one supplier can meet the need, the best lots may all be too large for the warehouse.
            exact = grown.only((amounts == enough[:, new]).any(0))
            yield _best(exact, exact.regret, _MOST_STOPS)
        beam = grown.only(room > 0)
        if not len(beam.room):
            return
        # Room that is left may yet carry its share of the trip's cost.
        beam = _best(beam, beam.regret - beam.room / size * direct[beam.stops[:, 0]], _BEAM)


class _Packing:
    """The program over the clusters so far."""

    def __init__(self, network: Network, fleets: list[_Fleet], shortage_cost: float) -> None:
        self.network, self.program, shape = network, Program(scale_rows=True), network.demand.shape
        program, needed = self.program, network.demand - network.initial_stock * (np.arange(shape[0]) == 0)
        self.balance = program.rows(shape, low=needed, high=needed)
        stock = program.variables(shape, cost=network.holding_cost, high=network.warehouse_capacity)
        program.add(self.balance, stock, -1)
        program.add(self.balance[1:], stock[:-1])
        # It gives duals before the clusters can meet the demand.
        self.shortage = program.variables(shape, cost=shortage_cost)
        program.add(self.balance, self.shortage)
        self.once, given = program.rows(network.supply.shape, high=1), network.restrictions
        free = np.transpose([given.free[:, fleet.vehicles].sum(1) for fleet in fleets])
        self.fleet = program.rows(free.shape, high=free)
        self.rules = program.rows(given.limit.shape, high=given.limit)
        self.owed = np.full(given.least.shape, -1)  # [period, supplier], where any is
        amounts = given.least[given.least > 0]
        self.owed[given.least > 0] = owed = program.rows(amounts.shape, low=amounts)
        for rows, sign in ((self.rules, -1), (owed, 1)):
            self.shortage = np.append(
                self.shortage, excess := program.variables(rows.shape, cost=shortage_cost)
            )
            program.add(rows, excess, sign)
        self.listed: list[tuple[int, int, _Clusters, Indices]] = []

    def add(self, period: int, fleet: int, clusters: _Clusters) -> None:
        program, stops = self.program, clusters.stops
        chosen = program.variables(clusters.cost.shape, cost=clusters.cost, high=1, whole=True)
        program.add(
            self.balance[period],
            chosen,
            (clusters.units * (1 - self.network.defect_rate[period, stops])).sum(1),
        )
        program.add(self.once[period, stops], chosen[:, None], stops >= 0)
        program.add(self.fleet[period, fleet], chosen, clusters.trips)
        coefficients, owed = self.network.restrictions.coefficients[:, period], self.owed[period, stops]
        program.add(self.rules[:, None], chosen, (coefficients[:, stops] * clusters.units).sum(2))
        program.add(owed, chosen[:, None], clusters.units * (owed >= 0))
        self.listed.append((period, fleet, clusters, chosen))

    def prices(self, duals: Floats, period: int, fleet: int) -> _Prices:
        unit = duals[self.rules] @ self.network.restrictions.coefficients[:, period]
        unit += np.where(self.owed[period] >= 0, duals[self.owed[period]], 0)
        return _Prices(
            duals[self.balance[period]], duals[self.once[period]], duals[self.fleet[period, fleet]], unit
        )

    def narrowed(self, relaxed: Solution) -> Program:
        """With only the clusters that the relaxation takes and those that it nearly does."""
        assert relaxed.duals is not None and relaxed.values is not None
        regret = self.program.cost - self.program.matrix().T @ relaxed.duals
        narrow = self.program.copy()
        for period in range(len(self.balance)):
            own = np.concatenate([chosen for when, _, _, chosen in self.listed if when == period])
            idle = own[relaxed.values[own] < 1e-6]
            distinct = np.unique(regret[idle].astype(np.float32), return_index=True)[1]
            narrow.high[np.delete(idle, distinct[:_KEPT])] = 0
        return narrow


def _trips(packing: _Packing, fleets: list[_Fleet], values: Floats) -> list[Trip]:
    free, trips = packing.network.restrictions.free, []
    idle = [[iter(np.compress(own[one.vehicles], one.vehicles).tolist()) for one in fleets] for own in free]
    for period, kind, clusters, chosen in packing.listed:
        size, vehicles, taken = fleets[kind].capacity, idle[period][kind], clusters.only(values[chosen] > 0.5)
        for stops, units in zip(taken.stops, taken.units, strict=True):
            stops, units = stops[stops >= 0], units[stops >= 0]
            full = np.ceil(units / size).astype(int) - 1
            trips += [
                Trip(period, next(vehicles), [stop], [size]) for stop in np.repeat(stops, full).tolist()
            ]
            trips.append(Trip(period, next(vehicles), stops.tolist(), (units - full * size).tolist()))
    return trips


def _rest(network: Network, held: Floats) -> Network:
    """What is left beside the fixed loads [period, supplier], with an estimate for each missing lane."""
    given, travel = network.restrictions, network.finite(network.direct_or_shortest)
    for supplier in np.flatnonzero(np.isinf(network.travel[-1])).tolist():
        if route := network.passable([supplier]):
            travel[-1, supplier] = travel[supplier, -1] = route_cost(route, network) / 2
    return network._replace(
        travel=travel,
        supply=network.supply - held,
        demand=network.demand - np.sum(held * (1 - network.defect_rate), axis=1),
        restrictions=given._replace(least=given.least - held, limit=-given.excess(held)),
    )


def clustered(network: Network, deadline: Deadline) -> list[Trip] | None:
    """None if no choice of the listed clusters is feasible, none is found in time, or HiGHS fails on them."""
    with suppress(SolverError):
        standing = Loading(network)
        trips = _clustered(_rest(network, standing.quantity), deadline)
        return trips if trips is None or network.is_plain else mended([*standing.trips(), *trips], network)
    return None


def _clustered(network: Network, deadline: Deadline) -> list[Trip] | None:
    fleets, good = _fleets(network), np.maximum(1 - network.defect_rate, 1e-9)
    if not (fleets and network.supply.any()):
        return None
    delivered = np.where(network.supply > 0, least_unit_cost(network) / good, np.inf)
    order = np.argsort(delivered, axis=1)
    covered = np.take_along_axis(network.supply * good, order, 1).cumsum(1) < network.demand[:, None]
    dearest = delivered[np.isfinite(delivered)].max()
    marginal = np.take_along_axis(
        np.sort(delivered), np.minimum(covered.sum(1), network.depot - 1)[:, None], 1
    )
    packing, pricing, relaxed = _Packing(network, fleets, 4 * dearest + 1), deadline.share(0.5), None
    duals = np.zeros(len(packing.program.row_low))
    duals[packing.balance] = np.minimum(marginal[:, 0], dearest)
    for _ in range(_ROUNDS):
        for period, kind in np.ndindex(packing.fleet.shape):
            prices = packing.prices(duals, period, kind)
            packing.add(period, kind, _joined([*_priced(network, period, fleets[kind], prices)]))
            if deadline.passed:
                return None
        relaxed = packing.program.solve(deadline, relax=True, basis=relaxed and relaxed.basis)
        if relaxed.status != "optimal" or relaxed.duals is None:
            return None
        duals = relaxed.duals
        if pricing.passed:
            break
    assert relaxed is not None
    packing.program.high[packing.shortage] = 0
    for program in (packing.narrowed(relaxed), packing.program):
        solution = program.solve(deadline, gap=1e-3, options={"mip_allow_restart": False})
        if solution.status != "infeasible":
            break
    trips = None if solution.values is None else _trips(packing, fleets, solution.values)
    return trips if trips and keeps_stock(trips, network) else None
