"""Random instances with three discount tiers and a budget that binds."""

import re
from typing import Any

import numpy as np

from jaxopt_sc.core.errors import InputError

_MOST_PAIRS = 500_000
_STUDY_SUPPLIERS = 4


def generate(size: str, seed: int) -> dict[str, Any]:
    match = re.fullmatch(r"(\d{1,7})(?:[x,](\d{1,7}))?", size.strip().lower())
    products, suppliers = (int(match[1]), int(match[2] or _STUDY_SUPPLIERS)) if match else (0, 0)
    if not 1 <= products * suppliers <= _MOST_PAIRS:
        raise InputError(
            f"size: supplier-pricing takes PRODUCTSxSUPPLIERS, such as 50x8, up to {_MOST_PAIRS:,} pairs; "
            f"not {size!r}"
        )
    random, each, pairs = np.random.default_rng(seed), (products,), (products, suppliers)
    uniform = random.uniform
    cost, slope = uniform(20, 60, each), uniform(1, 2, each)
    # Demand at a price of about twice the cost.
    demand = uniform(60, 160, each)
    list_price = cost[:, None] * uniform(0.9, 1.15, pairs)
    discounts = [np.ones(pairs), uniform(0.84, 0.94, pairs), uniform(0.68, 0.8, pairs)]
    starts = [np.zeros(pairs), random.integers(20, 46, pairs), random.integers(50, 86, pairs)]
    data = {
        "demand_intercept": (demand + 1.7 * slope * cost).round(4),
        "demand_slope": slope.round(4),
        "demand_variance": uniform(15, 110, each).round(4),
        "overstock_cost": uniform(1.6, 4.8, each).round(4),
        "shortage_cost": (cost * uniform(0.5, 1.5, each)).round(4),
        "min_order": 0,
        "max_order": (1.3 * demand).round(),
        "min_price": (1.2 * cost).round(4),
        "max_price": (3.5 * cost).round(4),
        "shipping_cost": (cost[:, None] * uniform(0.08, 0.3, pairs)).round(4),
        "supplier_capacity": random.integers(55, 121, pairs),
        "tier_start": np.stack(starts, axis=2),
        "tier_price": (list_price[..., None] * np.stack(discounts, axis=2)).round(2),
        "budget": round(0.41 * float(cost @ demand)),
    }
    return {"sets": {"product": products, "supplier": suppliers, "tier": 3}, "data": data}
