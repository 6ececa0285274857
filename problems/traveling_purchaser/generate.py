"""Random instances at the study's thirty sizes. It gives no distributions, so these are ours."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxopt_sc.core.errors import InputError

# Suppliers, vehicles, tiers and periods.
SIZES = (
    (4, 5, 3, 3), (6, 5, 3, 3), (6, 7, 3, 3), (8, 7, 3, 4), (8, 7, 3, 4),
    (10, 7, 3, 4), (10, 8, 3, 6), (15, 8, 3, 6), (15, 8, 4, 6), (20, 8, 4, 8),
    (20, 8, 4, 8), (25, 10, 3, 8), (25, 10, 3, 8), (25, 10, 4, 10), (25, 12, 4, 10),
    (30, 12, 4, 8), (30, 15, 4, 10), (30, 15, 3, 6), (35, 15, 3, 8), (35, 18, 4, 8),
    (35, 18, 4, 10), (40, 18, 4, 10), (40, 20, 4, 10), (45, 20, 4, 12), (45, 22, 4, 12),
    (50, 25, 4, 12), (50, 25, 4, 14), (70, 30, 5, 14), (90, 38, 5, 16), (120, 50, 5, 16),
)  # fmt: skip

_VEHICLE_CAPACITY = 90
_HALF_SIDE = 120_000  # of the square that holds the suppliers, in travel cost; the depot is at its centre


def generate(size: str, seed: int) -> Mapping[str, Any]:
    if not (size.isdecimal() and 1 <= int(size) <= len(SIZES)):
        raise InputError(f"size: must be a whole number from 1 to {len(SIZES)}, not {size!r}")
    suppliers, vehicles, tiers, periods = SIZES[int(size) - 1]
    random = np.random.default_rng([seed, int(size)])
    site = random.uniform(-_HALF_SIDE, _HALF_SIDE, (suppliers, 2))
    depot_cost = np.linalg.norm(site, axis=1).round()
    by_period = (suppliers, periods)
    list_price = (7200 - 0.013 * depot_cost[:, None] + random.uniform(-1200, 1200, by_period)).round(-1)
    later = np.arange(tiers) > 0
    discount = (random.integers(150, 401, (*by_period, tiers)) * later).cumsum(2)
    top_start = random.uniform(160, 225, (*by_period, 1))
    steps = np.arange(tiers) + random.uniform(-0.15, 0.15, (*by_period, tiers)) * later
    supplier_capacity = random.integers(150, 301, by_period)
    # Demand stays well under what can be fetched, so that every instance is feasible.
    reach = min(vehicles * _VEHICLE_CAPACITY, supplier_capacity.sum(0).min())
    return {
        "sets": {"supplier": suppliers, "period": periods, "vehicle": vehicles, "tier": tiers},
        "options": {},
        "data": {
            "demand": (reach * random.uniform(0.45, 0.75, periods)).round(),
            "holding_cost": random.integers(200, 2001, periods),
            "warehouse_capacity": np.full(periods, 15 * vehicles),
            "initial_stock": 0,
            "defect_rate": np.broadcast_to(random.integers(5, 13, (suppliers, 1)) / 100, by_period),
            "supplier_capacity": supplier_capacity,
            "tier_start": (top_start * steps / (tiers - 1)).round(),
            "tier_price": list_price[..., None] - discount,
            "vehicle_capacity": np.full(vehicles, _VEHICLE_CAPACITY),
            "vehicle_cost": np.full(vehicles, 30_000),
            "depot_cost": depot_cost,
            "travel_cost": np.linalg.norm(site[:, None] - site, axis=2).round(),
        },
    }
