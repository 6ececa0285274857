"""The MILP that counts the vehicles of each kind on each listed route, so like vehicles cause no symmetry."""

from collections.abc import Collection, Iterable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.variables import Floats
from jaxopt_sc.exact.messages import Solution
from jaxopt_sc.exact.program import Indices, Program

from ..schema import Trip
from ..search.lanes import Route
from ..search.network import Network, route_cost, vehicle_kinds
from .large import solve_whole
from .purchases import add_purchases, free_trips, loaded
from .routes import is_taut


class Solved(NamedTuple):
    trips: list[Trip] | None
    solution: Solution


def _cheapest(routes: Iterable[Route], network: Network) -> dict[frozenset[int], Route]:
    dearest_first = sorted((-route_cost(route, network), route) for route in set(routes))
    return {frozenset(route): route for cost, route in dearest_first if np.isfinite(cost)}


class _RouteProgram:
    def __init__(self, network: Network, listed: Sequence[tuple[int, Route]]) -> None:
        """`listed` has the (period, route) that may be driven. A call is one stop of one of them."""
        self.network, self.listed, self.kinds = network, listed, vehicle_kinds(network)
        self.calls = [(number, stop) for number, (_, route) in enumerate(listed) for stop in route]
        self.period = np.array([period for period, _ in listed], int)  # [route]
        route, supplier = np.array(self.calls, int).reshape(-1, 2).T  # [call]
        lot = self.period[route], supplier
        samples, given = [kind[0] for kind in self.kinds], network.restrictions
        self.free = [[[v for v in kind if free[v]] for kind in self.kinds] for free in given.free]
        fleet = np.array([[len(kind) for kind in kinds] for kinds in self.free])  # [period, kind]
        capacity = network.vehicle_capacity[samples]

        self.program = program = Program()
        self.purchases = add_purchases(program, network)
        quantity = self.purchases.flows.fetched
        driving = np.array([route_cost(stops, network) for _, stops in listed])
        self.count = count = program.variables(
            (len(listed), len(samples)), cost=driving[:, None], high=fleet[self.period], whole=True
        )
        self.load = load = program.variables(route.shape)
        room = program.rows(self.period.shape, high=0)
        program.add(room[route], load)
        program.add(room[:, None], count, -capacity)
        fetched = program.rows(quantity.shape, low=0, high=0)
        program.add(fetched, quantity, -1)
        program.add(fetched[lot], load)

        # The totals are variables of their own, as they are far better to branch on than single routes.
        self.hired = program.variables(
            fleet.shape, cost=network.vehicle_cost[samples], high=fleet, whole=True
        )
        hiring = program.rows(self.hired.shape, high=0)
        program.add(hiring, self.hired, -1)
        program.add(hiring[self.period], count)
        hauled = program.rows(network.demand.shape, high=0)
        program.add(hauled[:, None], quantity)
        program.add(hauled[:, None], self.hired, -capacity)
        self.called = program.variables(quantity.shape, high=fleet.sum(1)[:, None], whole=True)
        calling = program.rows(quantity.shape, low=0)
        program.add(calling, self.called, -1)
        program.add(calling[lot][:, None], count[route])

        # The rest only tightens the relaxation: a call fetches only so much, and a tier takes so many.
        largest = capacity.max(initial=1)
        enough = program.rows(quantity.shape, high=0)
        program.add(enough, quantity)
        program.add(enough, self.called, -np.minimum(network.supply, largest))
        fewest = np.ceil(np.clip(network.tier_start, 1, network.supply[:, None] + 1) / largest)
        for trip in given.standing:
            fewest[trip.period][:, trip.stops] = 0
        reached = program.rows(quantity.shape, low=0)
        program.add(reached, self.called)
        program.add(reached[:, None], self.purchases.in_tier, -fewest)
        supply = network.supply[lot]
        small = np.flatnonzero(supply < largest)
        limited = program.rows(small.shape, high=0)
        program.add(limited, load[small])
        program.add(limited[:, None], count[route[small]], -np.minimum(supply[small, None], capacity))
        self.pairs = self._limit_shared_pairs()

    def _limit_shared_pairs(self) -> Indices:
        """Some optimum has no two trips that both load at the same two suppliers (Dror and Trudeau).

        In it, a route that would be cheaper without any one of its stops loads at them all.
        """
        rows: dict[tuple[int, ...], int] = {}
        taut = {route for route in {route for _, route in self.listed} if is_taut(route, self.network)}
        entries = [
            (rows.setdefault((period, *pair), len(rows)), number)
            for number, (period, route) in enumerate(self.listed)
            if route in taut
            for pair in combinations(sorted(route), 2)
        ]
        row, number = np.array(entries, int).reshape(-1, 2).T
        pairs = self.program.rows((len(rows),), high=1)
        self.program.add(pairs[row, None], self.count[number])
        return pairs

    def admit(self, start: Sequence[Trip], fixed_periods: Collection[int]) -> Floats:
        """The start's values [variable]. It is made feasible here, and held in `fixed_periods`."""
        program = self.program
        values = np.zeros(len(program.cost))
        self.purchases.set_start(values, start, self.network)
        numbers = {(period, frozenset(route)): number for number, (period, route) in enumerate(self.listed)}
        kind_of = {vehicle: number for number, kind in enumerate(self.kinds) for vehicle in kind}
        load_of = dict(zip(self.calls, self.load, strict=True))
        for period, vehicle, stops, loads in (t for t in free_trips(start, self.network) if any(t.loads)):
            number, kind = numbers[period, frozenset(stops)], kind_of[vehicle]
            values[[self.count[number, kind], self.hired[period, kind], *self.called[period, stops]]] += 1
            values[[load_of[number, stop] for stop in stops]] += loads
        program.row_high[self.pairs] = np.maximum(1, (program.matrix() @ values)[self.pairs])
        for fixed in (
            self.purchases.flows.quantity[list(fixed_periods)],
            self.count[np.isin(self.period, list(fixed_periods))],
        ):
            program.low[fixed] = program.high[fixed] = values[fixed]
        return values

    def trips(self, values: Floats) -> list[Trip]:
        idle = [[iter(kind) for kind in kinds] for kinds in self.free]
        trips = []
        for number, kind in np.argwhere(values[self.count] > 0.5):
            (period, route), count = self.listed[number], round(values[self.count[number, kind]])
            trips += [Trip(period, next(idle[period][kind]), route, ()) for _ in range(count)]
        return loaded(trips, values[self.purchases.flows.quantity], self.network)


def solve_routes(
    network: Network,
    pools: Sequence[Collection[Route]],
    deadline: Deadline,
    start: Sequence[Trip] | None = None,
    fixed_periods: Collection[int] = (),
    gap: float = 1e-7,
) -> Solved:
    """The best plan on the routes in pools [period] and those of `start`, a feasible plan.

    In `fixed_periods` the start's quantities and trips are kept. The solution's bound holds
    for the whole model only if the pools are complete and no period is fixed.
    """
    listed: list[tuple[int, Route]] = []
    for period, pool in enumerate(pools):
        driven = [tuple(trip.stops) for trip in start or () if trip.period == period]
        listed += [(period, route) for route in _cheapest([*pool, *driven], network).values()]
    routed = _RouteProgram(network, listed)
    values = None if start is None else routed.admit(start, fixed_periods)
    solution = solve_whole(routed.program, routed.purchases.flows.quantity, network, deadline, values, gap)
    return Solved(None if solution.values is None else routed.trips(solution.values), solution)
