"""Random instances in the study's ranges, with a capacity and an order limit that bind."""

from typing import Any

import numpy as np

from jaxopt_sc.core.errors import InputError

_MOST_BUYERS = 100_000


def generate(size: str, seed: int) -> dict[str, Any]:
    if not size.isdecimal() or len(size) > 9 or not 1 <= int(size) <= _MOST_BUYERS:
        raise InputError(f"size: green-vmi takes a number of buyers from 1 to {_MOST_BUYERS:,}, not {size!r}")
    buyers, random = int(size), np.random.default_rng(seed)

    def each(low: float, high: float, digits: int = 4) -> Any:
        return random.uniform(low, high, buyers).round(digits)

    data = {
        "price_intercept": each(18, 21),
        "price_slope": each(0.003, 0.008),
        "flow_cost": each(0.003, 0.008),
        "buyer_holding_cost": each(7, 9),
        "buyer_order_cost": each(10, 25),
        "backorder_cost": each(10, 11),
        "emission_per_truck": each(5, 15),
        "min_sales": each(300, 550, 0),
        "max_sales": each(2900, 3000, 0),
        "buyer_space": each(3000, 4000, 0),
        "unit_cost": round(random.uniform(7, 8), 4),
        "vendor_order_cost": round(random.uniform(15, 16), 4),
        "vendor_holding_cost": 9,
        "truck_capacity": 100,
        "unit_space": 0.2,
        "capacity": 600 * buyers,
        "max_orders": round(7.55 * buyers, 2),
    }
    return {"sets": {"buyer": buyers}, "data": data}
