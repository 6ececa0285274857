"""A first plan with no branch-and-bound: the best route at a time, for the demand and capacity left."""

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Data, Instance
from jaxopt_sc.core.problem import Plan

from ..restrictions import Mask
from ..schema import TOKEN
from ..search.network import CLOSED, Network, idle_plan, prepared
from .program import Found, best_flows
from .routes import Floats, Indices, Routes, all_routes, can_list_routes, idle_objectives, paths_from

_CELLS_AT_ONCE, _ROUTES_AT_ONCE = 200_000, 32
# Routes are ranked by their gain over this power of their load: 0 where sites are scarce, 1 where supply is.
_POWERS = (1.0, 0.7, 0.0)


class _Building:
    def __init__(self, network: Network, data: Data) -> None:
        self.network, self.data = network, data
        self.source = np.full(len(network.capacity), CLOSED)
        self._unserved = np.ones(len(data.base_demand))
        self._to_make, self._to_ship = data.producer_capacity.astype(float), network.capacity.astype(float)
        self._making = np.zeros(len(self._to_make), bool)
        self._required = network.restrictions.required.opened

    def _is_open(self) -> Mask:
        """[member]"""
        return np.append(self._making, self.source != CLOSED)

    def _fits(self, routes: Routes) -> Mask:
        """[route]. Under each maximum, places are kept for the members that must open."""
        data, (producers, dcs), is_open = self.data, self.data.producer_dc_cost.shape, self.source != CLOSED
        counted = self._is_open() | self._required
        kinds = np.split(counted, [producers, producers + dcs])
        maxima = data.max_producers, data.max_dcs, data.max_retailers
        making, *sites = (taken | (taken.sum() < most) for taken, most in zip(kinds, maxima, strict=True))
        closed = np.concatenate(sites) & ~is_open
        via = (routes.via < 0) | closed[routes.via] | (self.source[routes.via] == routes.producer)
        fits = closed[routes.site] & via & making[routes.producer]
        for weights, quota in zip(*self.network.restrictions.quotas, strict=True):
            added = np.append(weights * ~counted, 0)[routes.members(producers)].sum(1)
            fits &= weights @ counted + added <= quota + 1e-9
        return fits

    def allows(self, routes: Routes) -> Mask:
        """[route]"""
        return self._fits(routes) & (self._to_make[routes.producer] > 0)

    def open_required(self, routes: Routes) -> None:
        """Gives each member that must open the best route that can carry what its site must ship."""
        restrictions = self.network.restrictions
        least = restrictions.layout.split(restrictions.ranges[0]).outlets
        for member in np.flatnonzero(self._required)[::-1]:
            if self._is_open()[member]:
                continue
            members = routes.members(len(self._making))
            fitting = (members == member).any(1) & self._fits(routes)
            if fitting.any():
                some, waiting = routes.only(fitting), np.append(self._required & ~self._is_open(), False)
                load = paths_from(some.site, some.age, some.cost, self.network, self.data).load
                carries = (load >= least[some.site]).all((1, 2)) & (load > TOKEN).any((1, 2))
                order = np.lexsort((self.offers(some)[0], waiting[members[fitting]].sum(1), carries))
                self.take(some.only(order[-1:]))

    def offers(self, routes: Routes) -> tuple[Floats, Floats, Floats]:
        """Gain and load [route] of filling each with its best customers; and shares [route, customer]."""
        network, passing = self.network, routes.via >= 0
        load, profit = paths_from(routes.site, routes.age, routes.cost, network, self.data)
        outlet = profit.argmax(1)[:, None]
        load, profit = (np.take_along_axis(one, outlet, 1)[:, 0] for one in (load, profit))
        room = np.minimum(self._to_ship[routes.site], self._to_make[routes.producer] / routes.producer_use)
        room = np.where(passing, np.minimum(room, self._to_ship[routes.via] / routes.source_use), room)
        wanted, load = load * self._unserved * (profit > 0), np.where(load > 0, load, np.inf)
        order = np.argsort(-profit / load, axis=1)
        ahead = np.empty_like(wanted)
        np.put_along_axis(ahead, order, np.take_along_axis(wanted, order, 1).cumsum(1), 1)
        shipped = np.clip(room[:, None] - (ahead - wanted), 0, wanted)
        fixed = (
            network.fixed_cost[routes.site]
            + network.fixed_cost[routes.via] * (passing & (self.source[routes.via] == CLOSED))
            + (self.data.producer_fixed_cost * ~self._making)[routes.producer]
        )
        return (shipped / load * profit).sum(1) - fixed, shipped.sum(1), shipped / load

    def take(self, route: Routes) -> None:
        """Of one route."""
        _, load, share = self.offers(route)
        self._unserved = np.maximum(self._unserved - share[0], 0)
        self.source[route.site], self._making[route.producer] = route.source, True
        self._to_make[route.producer] -= load * route.producer_use
        self._to_ship[route.site] -= load
        if route.via[0] >= 0:
            self.source[route.via] = route.producer
            self._to_ship[route.via] -= load * route.source_use


def _sources(routes: Routes, network: Network, data: Data, power: float, deadline: Deadline) -> Indices:
    """[site]. A route's merit seldom rises as others are taken, so only the leaders are priced again."""
    building, merit = _Building(network, data), np.zeros(len(routes.site))
    building.open_required(routes)

    def price(some: Indices) -> None:
        gain, load, _ = building.offers(routes.only(some))
        merit[some] = np.where(gain > 0, gain / np.maximum(load, 1e-300) ** power, 0)

    pieces = 1 + len(merit) * len(data.base_demand) // _CELLS_AT_ONCE
    pricing = deadline.share(0.6)
    # Each piece has routes to every site, in case there is no time for the rest.
    for first in range(pieces):
        if not pricing.passed:
            price(np.arange(first, len(merit), pieces))
    fresh = np.ones(len(merit), bool)
    merit *= building.allows(routes)
    while merit.any() and not deadline.passed:
        if fresh[best := merit.argmax()]:
            building.take(routes.only(np.array([best])))
            merit *= building.allows(routes)
            fresh[:] = False
        else:
            stale = np.flatnonzero(~fresh & (merit > 0))
            leaders = stale[np.argsort(-merit[stale])[: max(_ROUTES_AT_ONCE, fresh.sum())]]
            price(leaders)
            fresh[leaders] = True
    return building.source


def greedy(network: Network, data: Data, goal: Goal, deadline: Deadline) -> Found | None:
    """The networks are chosen for profit, and their flows for the goal."""
    if not can_list_routes(network, data):
        return None
    routes, found, first = all_routes(network, data), [], deadline.share(0.3)
    for power in _POWERS:
        source = _sources(routes, network, data, power, deadline.share(0.7))
        found.append(best_flows(source, network, data, goal, deadline))
        if first.passed:
            break
    return min(filter(None, found), key=lambda one: one.score, default=None)


def first_plan(instance: Instance, deadline: Deadline) -> Plan:
    """Failing a greedy network it ships nothing, which only a fixed decision or a rule can forbid."""
    (network, data), goal = prepared(instance), Goal.weighted([-1.0, 0.0])
    found, idle = None if deadline.passed else greedy(network, data, goal, deadline), idle_plan(network, data)
    to_beat = goal.score(idle_objectives(data)) if network.restrictions.allow(idle) else np.inf
    return found.plan if found and found.score < to_beat else idle
