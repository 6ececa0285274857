"""Lists of routes: all that are worth driving among few suppliers, or a promising pool among many."""

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import combinations, permutations

import numpy as np

from ..schema import Trip
from ..search.lanes import Route
from ..search.network import Network, route_cost
from .bound import least_unit_cost

_NEIGHBOURS = 6
_TRIPLE_NEIGHBOURS = 3


def is_taut(route: Route, network: Network) -> bool:
    """Whether each stop adds to the cost."""
    least = route_cost(route, network) * (1 - 1e-9)
    return all(route_cost(route[:stop] + route[stop + 1 :], network) < least for stop in range(len(route)))


def every_route(network: Network) -> list[Route]:
    """The cheapest order of each set of suppliers (Held and Karp), unless a larger set costs no more."""
    count = network.depot
    sets, members = np.arange(1 << count), 1 << np.arange(count)
    path = np.full((len(sets), count), np.inf)  # from the depot through the set, ending at the supplier
    path[members, np.arange(count)] = network.travel[count, :count]
    legs = network.travel[:count, :count]
    for visited in sets[1:]:
        onward = np.flatnonzero(visited & members == 0)
        path[visited | members[onward], onward] = np.min(path[visited, :, None] + legs[:, onward], axis=0)
    closed = path + network.travel[:count, count]
    cost = closed.min(1)
    covering = cost.copy()  # the cheapest route through the set or more
    routes = []
    for visited in sets[:0:-1]:
        larger = covering[visited | members[visited & members == 0]].min(initial=np.inf)
        covering[visited] = min(cost[visited], larger)
        if cost[visited] < larger:
            route, left = [int(closed[visited].argmin())], visited
            while left := left ^ members[route[0]]:
                route.insert(0, int(np.argmin(path[left] + legs[:, route[0]])))
            routes.append(tuple(route))
    return routes


def promising_suppliers(network: Network, period: int) -> list[int]:
    """The cheapest suppliers, delivered, that could well cover the period between them."""
    good = 1 - network.defect_rate[period]
    on_sale = np.flatnonzero(network.supply[period] > 0)
    ranked = on_sale[np.argsort(least_unit_cost(network)[period, on_sale] / good[on_sale])]
    wanted = min(network.demand[period] + network.warehouse_capacity[period], network.demand[period:].sum())
    return ranked[: np.sum((network.supply[period] * good)[ranked].cumsum() < wanted) + 5].tolist()


def short_routes(suppliers: Iterable[int], network: Network) -> list[Route]:
    """Each supplier alone, and with one or two of those that it saves most to combine it with."""
    chosen = np.array(sorted(suppliers), int)
    travel, depot = network.finite(network.direct_or_shortest), network.depot
    saving = travel[chosen, depot][:, None] + travel[depot, chosen] - travel[np.ix_(chosen, chosen)]
    saving = np.maximum(saving, saving.T)
    groups: set[frozenset[int]] = set()
    for supplier, savings in zip(chosen.tolist(), saving, strict=True):
        partners = [other for other in chosen[np.argsort(-savings)].tolist() if other != supplier]
        groups.update(frozenset((supplier, other)) for other in (supplier, *partners[:_NEIGHBOURS]))
        groups.update(frozenset((supplier, *pair)) for pair in combinations(partners[:_TRIPLE_NEIGHBOURS], 2))
    cost = partial(route_cost, network=network._replace(travel=travel))
    return sorted(filter(None, (network.passable(min(permutations(group), key=cost)) for group in groups)))


def pool_of(network: Network, period: int, plans: Iterable[Sequence[Trip]]) -> list[Route]:
    """The plans' routes in the period, and short ones among their suppliers and the promising ones."""
    trips = [trip for trips in plans for trip in trips if trip.period == period]
    called = {stop for trip in trips for stop in trip.stops if network.supply[period, stop]}
    short = short_routes({*promising_suppliers(network, period), *called}, network)
    return [*(tuple(trip.stops) for trip in trips), *short]
