"""An instance as the solvers want it: costs weighted, limits tightened and whole, the depot a place."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from jaxopt_sc.core.errors import TooLargeError
from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.variables import Floats

_AMPLE = 4
"""A limit of this many times what is worth using is as good as any larger one."""
_MOST_UNITS = 2.0**49
"""Sums of larger quantities are not exact in float64."""


class Network(NamedTuple):
    """NumPy arrays on the host, JAX arrays in the search. Places are the suppliers and then the depot."""

    travel: Any  # [place, place]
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


def _worth_buying(demand: Floats, holding_cost: Floats, good: Floats, start: Floats, cost: Floats) -> Floats:
    """Some optimum buys no more than this [period, supplier]; `start` and `cost` are by tier, as in Network.

    Beyond all the demand to come, only the start of a tier can pay, and only if it makes the whole cheaper.
    """
    to_come, keeping = (values[::-1].cumsum()[::-1, None] for values in (demand, holding_cost))
    enough = np.ceil(to_come / np.where(good > 0, good, np.inf))[:, None]
    bill = enough * np.where(start <= enough, cost, 0).max(1, keepdims=True)
    larger = np.where(np.isfinite(start) & (start > enough), start, enough)
    pays = larger * cost + (larger - enough) * (keeping * good)[:, None] < bill
    return np.asarray(np.where(pays, larger, enough).max(1))


def network_of(instance: Instance) -> Network:
    data, depot = instance.data, instance.size("supplier")
    travel = np.zeros((depot + 1, depot + 1))
    travel[:depot, :depot] = data.travel_cost
    travel[depot, :depot] = travel[:depot, depot] = data.depot_cost
    np.fill_diagonal(travel, 0)
    travel *= data.transport_weight
    shortest = travel
    for supplier in range(depot):
        shortest = np.minimum(shortest, shortest[:, supplier, None] + shortest[supplier])

    good = 1 - data.defect_rate.T
    start = np.ceil(data.tier_start.transpose(1, 2, 0))
    offered = np.isfinite(start)
    storable = (data.demand + data.warehouse_capacity)[:, None] / np.where(good > 0, good, np.inf)
    supply = np.minimum(np.floor(data.supplier_capacity.T), np.ceil(storable)) * offered.any(1)
    supply = np.minimum(supply, np.floor(data.vehicle_capacity).sum())
    later_start = np.concatenate([start[:, 1:], np.full_like(start[:, :1], np.inf)], axis=1)
    next_start = np.minimum.accumulate(later_start[:, ::-1], axis=1)[:, ::-1]
    price = np.where(offered, data.tier_price.transpose(1, 2, 0), 0)
    tier_cost, holding_cost = (
        data.purchase_weight * price * good[:, None],
        data.holding_weight * data.holding_cost,
    )
    within_reach = np.where(start <= supply[:, None], start, np.inf)
    supply = np.minimum(
        supply, _AMPLE * _worth_buying(data.demand, holding_cost, good, within_reach, tier_cost)
    )
    if max(supply.max(), data.demand.sum()) > _MOST_UNITS:
        raise TooLargeError(
            f"{instance.name}: demand: {data.demand.sum():g} units in all are too many to count one by one; "
            "state the quantities in larger units, such as thousands"
        )
    return Network(
        travel=travel,
        shortest=shortest,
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
    )


def route_cost(route: Iterable[int], network: Network) -> float:
    return float(sum(network.travel[leg] for leg in pairwise((network.depot, *route, network.depot))))


def vehicle_kinds(network: Network) -> list[list[int]]:
    """The vehicles that can carry something, grouped by capacity and cost."""
    kinds: dict[tuple[float, float], list[int]] = {}
    for vehicle, kind in enumerate(zip(network.vehicle_capacity, network.vehicle_cost, strict=True)):
        if kind[0] > 0:
            kinds.setdefault(kind, []).append(vehicle)
    return list(kinds.values())
