"""An instance as the solvers want it: costs weighted, limits tightened and whole, the depot a place."""

import math
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from jaxopt_sc.core.errors import TooLargeError
from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.variables import Floats

from .lanes import Route, legs, passable, shortest_drives, within_reach
from .restrictions import Restrictions, restrictions_of

_AMPLE = 4
"""A limit of this many times what is worth using is as good as any larger one."""
_MOST_UNITS = 2.0**49
"""Sums of larger quantities are not exact in float64."""


class Network(NamedTuple):
    """NumPy arrays on the host, JAX arrays in the search. Places are the suppliers and then the depot."""

    travel: Any  # [place, place], inf for no lane; but the search's costs are all finite
    shortest: Any  # [place, place], by way of any suppliers
    vehicle_capacity: Any  # [vehicle]
    vehicle_cost: Any  # [vehicle]
    supply: Any  # [period, supplier], the most that a plan can buy, or has reason to
    defect_rate: Any  # [period, supplier]
    tier_start: Any  # [period, tier, supplier], inf for no such tier
    tier_end: Any  # [period, tier, supplier], inclusive; under the start if the tier is out of reach
    tier_cost: Any  # [period, tier, supplier], for each unit loaded, good or not
    demand: Any  # [period]
    holding_cost: Any  # [period]
    warehouse_capacity: Any  # [period]
    initial_stock: Any  # []
    restrictions: Any  # the host's Restrictions; the search has its Terms instead
    beyond: Any  # [], the least cost of any plan that `supply` may wrongly rule out; inf if it is sure

    @property
    def depot(self) -> int:
        return len(self.travel) - 1

    @property
    def largest_amount(self) -> float:
        """The most units in one purchase, one vehicle or one period's demand. Host only."""
        return float(max(self.supply.max(), self.vehicle_capacity.max(), self.demand.max()))

    @property
    def round_trip(self) -> Any:
        """The cheapest drive [supplier] there and back."""
        return self.shortest[-1, :-1] + self.shortest[:-1, -1]

    @property
    def fleet_capacity(self) -> Floats:
        """What the free vehicles can carry [period]. Host only, as are the rest."""
        return np.asarray(np.where(self.restrictions.free, self.vehicle_capacity, 0).sum(1))

    @property
    def lacks_lanes(self) -> bool:
        return bool(np.isinf(self.travel).any())

    @property
    def is_plain(self) -> bool:
        """Whether only capacities and stock limit a plan."""
        return self.restrictions.only_cap and not self.lacks_lanes

    @property
    def direct_or_shortest(self) -> Floats:
        """[place, place]: about what a leg costs once `passable` has been over it."""
        return np.where(np.isinf(self.travel), self.shortest, self.travel)

    def passable(self, stops: Sequence[int]) -> Route | None:
        return passable(self.travel, self.shortest, stops)

    def finite(self, costs: Floats) -> Floats:
        """costs [place, place], with more than any way round for infinity. Only for estimates."""
        drive = max(values[np.isfinite(values)].max() for values in (self.travel, self.shortest))
        return np.where(np.isinf(costs), 4 * (drive + self.vehicle_cost.max()) or 1.0, costs)


def _worth_buying(
    demand: Floats, holding_cost: Floats, good: Floats, start: Floats, cost: Floats, least: Floats
) -> Floats:
    """Some optimum buys no more than this [period, supplier]; `start` and `cost` are by tier, as in Network.

    Beyond all the demand to come, and the `least` that is asked for, only the start of a tier can pay,
    and only if it makes the whole cheaper.
    """
    to_come, keeping = (values[::-1].cumsum()[::-1, None] for values in (demand, holding_cost))
    enough = np.maximum(np.ceil(to_come / np.where(good > 0, good, np.inf)), least)[:, None]
    bill = enough * np.where(start <= enough, cost, 0).max(1, keepdims=True)
    larger = np.where(np.isfinite(start) & (start > enough), start, enough)
    pays = larger * cost + (larger - enough) * (keeping * good)[:, None] < bill
    return np.asarray(np.where(pays, larger, enough).max(1))


def _asked_for(given: Restrictions, others: Floats) -> Floats:
    """[period, supplier]: so much meets every rule that it helps, unless some quantity passes `others`."""
    lacking = np.sum(given.coefficients.clip(0) * others, (1, 2)) - given.limit
    alone = lacking[:, None, None] / np.where(given.coefficients < 0, -given.coefficients, np.inf)
    return np.asarray(np.maximum(given.least, np.ceil(alone).max(0, initial=0)))


def network_of(instance: Instance) -> Network:
    data, given, travel = instance.data, restrictions_of(instance), legs(instance.data)
    travel[np.isfinite(travel)] *= data.transport_weight
    # A dead end would only lead the search for a way round astray.
    on_a_trip = np.append(within_reach(travel), True)
    travel = np.where(np.outer(on_a_trip, on_a_trip) | np.eye(len(travel), dtype=bool), travel, np.inf)

    good = 1 - data.defect_rate.T
    start = np.ceil(data.tier_start.transpose(1, 2, 0))
    offered = np.isfinite(start)
    storable = (data.demand + data.warehouse_capacity)[:, None] / np.where(good > 0, good, 1)
    possible = np.minimum(np.floor(data.supplier_capacity.T), np.where(good > 0, np.ceil(storable), np.inf))
    possible = np.minimum(possible, np.minimum(given.most, np.floor(data.vehicle_capacity).sum()))
    possible = np.where(offered.any(1) & on_a_trip[:-1], possible, 0)
    blocked = any(_drive(trip.stops, travel) == math.inf for trip in given.standing)
    given = given._replace(
        least=np.minimum(given.least, possible),
        impossible=given.impossible or blocked or bool((given.least > possible).any()),
    )
    later_start = np.concatenate([start[:, 1:], np.full_like(start[:, :1], np.inf)], axis=1)
    next_start = np.minimum.accumulate(later_start[:, ::-1], axis=1)[:, ::-1]
    price = np.where(offered, data.tier_price.transpose(1, 2, 0), 0)
    tier_cost, holding_cost = (
        data.purchase_weight * price * good[:, None],
        data.holding_weight * data.holding_cost,
    )
    attainable = np.where(start <= possible[:, None], start, np.inf)
    worth = partial(_worth_buying, data.demand, holding_cost, good, attainable, tier_cost)
    supply = np.minimum(possible, _AMPLE * worth(_asked_for(given, given.least)))
    # Rules may tie purchases to one another so that no amount is surely enough. But far more costs far more.
    supply = np.where((given.coefficients < 0).any(0), np.minimum(possible, _AMPLE * supply.max()), supply)
    unsure = np.minimum(possible, worth(_asked_for(given, supply))) > supply
    cheapest = tier_cost.min(1, where=offered, initial=np.inf)
    keeping = holding_cost[:, None] * np.maximum(good * supply - data.demand[:, None], 0)
    if (most := max(supply.max(), data.demand.sum())) > _MOST_UNITS:
        raise TooLargeError(
            f"{instance.name}: demand: {most:g} units are too many to count one by one; "
            "state the quantities in larger units, such as thousands"
        )
    return Network(
        travel=travel,
        shortest=shortest_drives(travel),
        vehicle_capacity=np.minimum(np.floor(data.vehicle_capacity), supply.sum(1).max()),
        vehicle_cost=data.transport_weight * data.vehicle_cost,
        supply=supply,
        defect_rate=data.defect_rate.T,
        tier_start=start,
        tier_end=np.minimum(next_start - 1, supply[:, None]),
        tier_cost=tier_cost,
        demand=data.demand,
        holding_cost=holding_cost,
        warehouse_capacity=np.minimum(
            data.warehouse_capacity, _AMPLE * np.ceil(data.initial_stock + supply.sum())
        ),
        initial_stock=data.initial_stock,
        restrictions=given,
        beyond=float(np.min(supply[unsure] * cheapest[unsure] + keeping[unsure], initial=np.inf)),
    )


def _drive(route: Iterable[int], travel: Floats) -> float:
    return float(sum(travel[leg] for leg in pairwise((-1, *route, -1))))


def route_cost(route: Iterable[int], network: Network) -> float:
    return _drive(route, network.travel)


def vehicle_kinds(network: Network) -> list[list[int]]:
    """The vehicles that can carry something, grouped by capacity and cost."""
    kinds: dict[tuple[float, float], list[int]] = {}
    for vehicle, kind in enumerate(zip(network.vehicle_capacity, network.vehicle_cost, strict=True)):
        if kind[0] > 0:
            kinds.setdefault(kind, []).append(vehicle)
    return list(kinds.values())
