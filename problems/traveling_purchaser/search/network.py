"""An instance as the solvers want it: costs weighted, limits tightened and whole, the depot a place."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from jaxopt_sc.core.instance import Instance


class Network(NamedTuple):
    """NumPy arrays on the host, JAX arrays in the search. Places are the suppliers and then the depot."""

    travel: Any  # [place, place]
    shortest: Any  # [place, place], by way of any suppliers
    vehicle_capacity: Any  # [vehicle]
    vehicle_cost: Any  # [vehicle]
    supply: Any  # [period, supplier], the most that a feasible plan can buy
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
    def round_trip(self) -> Any:
        """The cheapest drive [supplier] there and back."""
        return self.shortest[-1, :-1] + self.shortest[:-1, -1]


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
    return Network(
        travel=travel,
        shortest=shortest,
        vehicle_capacity=np.minimum(np.floor(data.vehicle_capacity), supply.sum(1).max()),
        vehicle_cost=data.transport_weight * data.vehicle_cost,
        supply=supply,
        defect_rate=data.defect_rate.T,
        tier_start=start,
        tier_end=np.minimum(next_start - 1, supply[:, None]),
        tier_cost=data.purchase_weight * price * good[:, None],
        demand=data.demand,
        holding_cost=data.holding_weight * data.holding_cost,
        warehouse_capacity=data.warehouse_capacity,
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
