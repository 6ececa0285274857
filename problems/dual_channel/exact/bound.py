"""A bound at any size, by column generation.

Customers, producers' and DCs' capacities, limits and restrictions are given dual values. Each site then acts
alone: it picks one route and fills its capacity with its best customers, which is one column, a pattern.
Any duals give a valid bound, and a linear program over the patterns so far proposes better ones.
"""

import math

import numpy as np
from numpy.typing import NDArray

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Data, Instance

from ..search.network import Network, prepared
from .master import Duals, Master, Patterns
from .routes import Floats, Indices, Paths, Routes, all_routes, can_list_routes, idle_objectives, paths_from

_CELLS_AT_ONCE = 200_000
_BISECTIONS = 22
_ROUGH = 0.05
_MEMORY = 0.7
"""How far each trial stays with the best duals so far; the program's own duals swing wildly."""


def _best(gains: Floats, most: Floats) -> Floats:
    return np.sort(np.maximum(gains, 0))[::-1][: int(most)]


def _binding(dual: Floats, low: Floats, high: Floats) -> Floats:
    """The end of each row that its dual presses on."""
    return np.where(dual > 0, low, np.where(dual < 0, high, 0))


class Relaxation:
    """`bound` is the best bound on the score so far, reached at `duals`."""

    def __init__(self, network: Network, data: Data, goal: Goal) -> None:
        # A fresher route must never be worse, so profit's upper limit is relaxed away.
        self.goal = goal._replace(high=np.array([np.inf, goal.high[1]]))
        self.network, self.data, self.routes = network, data, all_routes(network, data)
        self.bound = -math.inf
        sizes = (len(data.base_demand), *data.producer_dc_cost.shape, 2, len(network.restrictions.low))
        self.duals = Duals(*(np.zeros(size) for size in sizes))
        self._by_age = np.lexsort((self.routes.age, self.routes.site))
        self._places = network.restrictions.layout.places

    def _bonus(self, duals: Duals, places: Indices) -> Floats:
        """What the restrictions pay for a unit of the decisions in some places."""
        return (duals.restriction @ self.network.restrictions.matrix)[places]

    def _unit_value(self, routes: Routes, duals: Duals, worth: Floats) -> Floats:
        """[route], apart from profit."""
        dc_dual = np.append(duals.dc, np.zeros(len(self.network.capacity) - len(duals.dc)))
        paid = duals.producer[routes.producer] * routes.producer_use + dc_dual[routes.site]
        if duals.restriction.any():
            bonus = self._bonus(duals, self._places.supply)
            paid -= bonus[routes.site, routes.source] * routes.source_use
            paid -= bonus[routes.via, routes.producer] * routes.producer_use * (routes.via >= 0)
        return worth[1] * routes.satisfaction - paid - dc_dual[routes.via] * routes.source_use

    def path_values(self, routes: Routes, duals: Duals, worth: Floats) -> tuple[Paths, Floats]:
        paths = paths_from(routes.site, routes.age, routes.cost, self.network, self.data)
        unit = self._unit_value(routes, duals, worth)[:, None, None]
        if duals.restriction.any():
            unit = unit + self._bonus(duals, self._places.outlets)[routes.site]
        return paths, worth[0] * paths.profit + unit * paths.load - duals.customer

    def _fill(self, routes: Routes, duals: Duals, worth: Floats) -> Patterns:
        """A fractional knapsack for each route, by bisection on the dual of the site's capacity."""
        (load, profit), value = self.path_values(routes, duals, worth)
        capacity = self.network.capacity[routes.site]

        def taken(capacity_dual: Floats) -> tuple[NDArray[np.bool_], Floats]:
            net = value - capacity_dual[:, None, None] * load
            second = net[:, 1] > net[:, 0]
            return (net > 0) & np.stack([~second, second], 1), net

        low, high = np.zeros(len(capacity)), (value / np.where(load > 0, load, np.inf)).max((1, 2), initial=0)
        high = np.where((taken(low)[0] * load).sum((1, 2)) > capacity, high * (1 + 1e-9), 0)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            over = (taken(middle)[0] * load).sum((1, 2)) > capacity
            low, high = np.where(over, middle, low), np.where(over, high, middle)
        (more, _), (less, net) = taken(low), taken(high)
        most, least = (more * load).sum((1, 2)), (less * load).sum((1, 2))
        mix = np.clip((capacity - least) / np.maximum(most - least, 1e-12), 0, 1)[:, None, None]
        share = mix * more + (1 - mix) * less
        gain = high * capacity + (less * net).sum((1, 2))
        return Patterns(gain, high, share.sum(1), share * load, (share * profit).sum((1, 2)))

    def patterns(self, routes: Routes, duals: Duals, worth: Floats) -> Patterns:
        pieces = 1 + len(routes.site) * len(duals.customer) // _CELLS_AT_ONCE
        chunks = np.array_split(np.arange(len(routes.site)), pieces)
        filled = [self._fill(routes.only(chunk), duals, worth) for chunk in chunks]
        return Patterns(*map(np.concatenate, zip(*filled, strict=True)))

    def _undominated(self, duals: Duals, worth: Floats) -> Routes:
        """The few routes to each site that no other beats in both age and value."""
        routes, order = self.routes, self._by_age
        value = (self._unit_value(routes, duals, worth) - worth[0] * routes.cost)[order]
        groups = np.split(value, np.flatnonzero(np.diff(routes.site[order])) + 1)
        records = [np.diff(np.maximum.accumulate(group), prepend=-np.inf) > 0 for group in groups]
        return routes.only(order[np.concatenate(records)])

    def _site_gains(self, site: Indices, gain: Floats, duals: Duals, worth: Floats) -> Floats:
        """[site], from opening it on its best route."""
        best = np.zeros(len(self.network.capacity))
        np.maximum.at(best, site, gain)
        best[: len(duals.dc)] += duals.dc * self.data.dc_capacity
        bonus = self._bonus(duals, self._places.opened[len(duals.producer) :])
        return best + bonus - worth[0] * self.network.fixed_cost

    def _restricting(self, duals: Duals) -> Floats:
        return _binding(duals.restriction, self.network.restrictions.low, self.network.restrictions.high)

    def _evaluate(self, duals: Duals, goal: Goal) -> tuple[float, Routes, Patterns]:
        data, dcs, worth = self.data, len(duals.dc), duals.limit - goal.weights
        routes = self._undominated(duals, worth)
        patterns = self.patterns(routes, duals, worth)
        sites = self._site_gains(routes.site, patterns.gain, duals, worth)
        producers = duals.producer * data.producer_capacity - worth[0] * data.producer_fixed_cost
        producers += self._bonus(duals, self._places.opened[: len(producers)])
        openings = (
            (sites[:dcs], data.max_dcs),
            (sites[dcs:], data.max_retailers),
            (producers, data.max_producers),
        )
        gain = duals.customer.sum() + sum(_best(*opening).sum() for opening in openings)
        gain -= (duals.restriction * self._restricting(duals)).sum()
        limit, idle = _binding(duals.limit, goal.low, goal.high), idle_objectives(data)
        return float(goal.score(idle) + duals.limit @ (limit - idle) - gain), routes, patterns

    def _gains(self, deadline: Deadline) -> tuple[Floats, Floats, Floats]:
        """Each site's best gain [site]; and the most that each route can gain, and its dual [route].

        The dual of a site's best route overstates the gain of its others. The closest are worked out in full,
        while time lasts.
        """
        routes, duals, worth = self.routes, self.duals, self.duals.limit - self.goal.weights
        leading = self._undominated(duals, worth)
        patterns, (best, dual) = (
            self.patterns(leading, duals, worth),
            np.zeros((2, len(self.network.capacity))),
        )
        order = np.argsort(patterns.gain)
        best[leading.site[order]], dual[leading.site[order]] = (
            patterns.gain[order],
            patterns.capacity_dual[order],
        )
        gain, dual = np.zeros(len(routes.site)), dual[routes.site]
        pieces = 1 + len(gain) * len(duals.customer) // _CELLS_AT_ONCE
        for some in np.array_split(np.arange(len(gain)), pieces):
            (load, _), value = self.path_values(routes.only(some), duals, worth)
            surplus = (value - dual[some, None, None] * load).max(1, initial=0).sum(1)
            gain[some] = surplus + dual[some] * self.network.capacity[routes.site[some]]
        for some in np.array_split(np.argsort(best[routes.site] - gain), 2 * pieces - 1):
            if not deadline.passed:
                gain[some], dual[some], *_ = self._fill(routes.only(some), duals, worth)
        return best, np.minimum(gain, best[routes.site]), dual

    def regrets(self, deadline: Deadline) -> tuple[Floats, Floats]:
        """[route]: how far above the bound any plan with the route must score, and its capacity dual."""
        routes, duals, dcs = self.routes, self.duals, len(self.duals.dc)
        best_gain, gain, capacity_dual = self._gains(deadline)
        sites = self._site_gains(np.arange(len(best_gain)), best_gain, duals, duals.limit - self.goal.weights)
        opening = np.zeros(len(sites))
        for kind, most in ((slice(dcs), self.data.max_dcs), (slice(dcs, None), self.data.max_retailers)):
            best = _best(sites[kind], most)
            last_place = best[-1] if 0 < most <= len(best) else 0
            opening[kind] = np.maximum(last_place - sites[kind], 0)
        regret = opening[routes.site] + best_gain[routes.site] - gain
        # A route through a DC also commits the DC to the same producer.
        of_dc = np.zeros((len(sites), len(duals.producer)))
        own = routes.site < dcs
        of_dc[routes.site[own], routes.producer[own]] = regret[own]
        return regret + of_dc[routes.via, routes.producer], capacity_dual

    def _first_duals(self) -> Duals:
        """One dual for all production, at which the customers' best paths just use up the capacity."""
        data, free, worth = self.data, self.duals, -self.goal.weights
        (load, _), value = self.path_values(self._undominated(free, worth), free, worth)
        load, value = (array.reshape(-1, len(free.customer)) for array in (load, value))
        if not load.size:
            return free
        selling = _best(data.retailer_capacity, data.max_retailers).sum()
        selling += data.online * _best(data.dc_capacity, data.max_dcs).sum()
        capacity = min(_best(data.producer_capacity, data.max_producers).sum(), selling)
        low, high = 0.0, (value / np.where(load > 0, load, np.inf)).max(initial=0)
        for _ in range(_BISECTIONS):
            dual = (low + high) / 2
            net = value - dual * load
            wanted = np.take_along_axis(load * (net > 0), net.argmax(0)[None], 0).sum()
            low, high = (dual, high) if wanted > capacity else (low, dual)
        return free._replace(customer=net.max(0, initial=0), producer=np.full(len(free.producer), high))

    def solve(
        self, deadline: Deadline, rounds: int, gap: float, latest: Deadline | None = None
    ) -> "Relaxation":
        """Raises the bound until it is within `gap` (relative) of the relaxation's own optimum.

        While the duals are too rough to guide anything, it goes on until `latest`.
        """
        master = Master(self.network, self.data, self.goal)
        trial = self._first_duals()
        for _ in range(rounds):
            bound, routes, patterns = self._evaluate(trial, self.goal)
            if bound > self.bound:
                self.bound, self.duals = bound, trial
            master.add(routes, patterns)
            rough = not master.score - self.bound <= _ROUGH * abs(self.bound)
            proposed = master.solve(latest if latest and rough else deadline)
            if proposed is None or master.score - self.bound <= gap * abs(master.score):
                break
            trial = Duals(
                *(_MEMORY * a + (1 - _MEMORY) * b for a, b in zip(self.duals, proposed, strict=True))
            )
        if master.breached and not deadline.passed:
            # With nothing to score, a bound above 0 is a contradiction.
            aimless = self.goal._replace(weights=np.zeros(2), offset=np.asarray(0.0))
            duals = self.duals
            size = duals.customer.sum() + np.abs(duals.restriction) @ np.abs(self._restricting(duals))
            if self._evaluate(duals, aimless)[0] > 1e-5 * size + 1e-9:
                self.bound = math.inf
        return self


def relaxed(network: Network, data: Data, goal: Goal) -> Relaxation | None:
    """None for a goal that seeks a loss, which freshness does not help, or if the routes cannot be listed."""
    if goal.weights[0] > 0 or not can_list_routes(network, data):
        return None
    return Relaxation(network, data, goal)


def bound(instance: Instance, goal: Goal, deadline: Deadline) -> float | None:
    relaxation = relaxed(*prepared(instance), goal)
    return None if relaxation is None else relaxation.solve(deadline, rounds=60, gap=2e-3).bound
