"""Random instances at the study's ten sizes.

A random draw can be infeasible: nothing checks that the sites drawn can carry the demand drawn.
Solving such an instance names the constraints that cannot be met.
"""

from typing import Any

import numpy as np

from jaxopt_sc.core.errors import require_choice

from .schema import SCHEMA

# (plant, dc, retailer, product, mode, period)
_SIZES = {
    "1": (2, 3, 3, 2, 1, 4),
    "2": (2, 4, 4, 3, 2, 4),
    "3": (2, 4, 4, 3, 2, 8),
    "4": (3, 5, 5, 4, 2, 6),
    "5": (3, 5, 7, 4, 3, 4),
    "6": (4, 6, 7, 4, 3, 6),
    "7": (4, 6, 6, 6, 3, 8),
    "8": (5, 8, 6, 6, 3, 8),
    "9": (5, 8, 6, 6, 3, 12),
    "10": (6, 10, 10, 6, 4, 12),
}
SIZES = "1 to 10; a random draw can be infeasible"

# (mean, deviation)
_NORMAL = {
    "inbound_cost": (2, 1),
    "outbound_cost": (3, 1),
    "plant_fixed_cost": (10_000, 1000),
    "plant_time": (100_000, 1000),
    "dc_fixed_cost": (2000, 200),
    "dc_volume": (20_000, 500),
    "production_cost": (7, 1),
    "production_time": (2, 0.5),
    "holding_cost": (1, 0.5),
    "dc_stock_limit": (400, 50),
    "demand": (50, 10),
    "retailer_stock_limit": (30, 10),
    "backlog_limit": (20, 5),
    "earliness_cost": (1, 0.5),
    "tardiness_cost": (1.5, 0.5),
    "retailer_volume": (300, 50),
    "unit_volume": (0.5, 0.02),
    "inbound_volume": (200, 10),
    "outbound_volume": (100, 10),
    "spoilage_cost": (1, 0.2),
    "markdown_cost": (1, 0.1),
}


def generate(size: str, seed: int) -> dict[str, Any]:
    """An instance of the `fresh` variant, with the data of the other two. It may be infeasible."""
    require_choice("size", size, _SIZES)
    sets = dict(zip(SCHEMA.sets, _SIZES[size], strict=True))
    random = np.random.default_rng(seed)
    data: dict[str, Any] = {}
    for parameter in SCHEMA.parameters:
        if parameter.name in _NORMAL:
            mean, deviation = _NORMAL[parameter.name]
            draw = random.normal(mean, deviation, [sets[name] for name in parameter.over])
            data[parameter.name] = np.maximum(draw, mean / 10).round(0 if parameter.name == "demand" else 2)
    data.update(
        shelf_life=random.integers(3, 7, sets["product"]),
        late_share=0.1,
        max_plants=sets["plant"],
        max_dcs=sets["dc"],
        markdown_periods=int(random.integers(1, 3)),
    )
    return {"sets": sets, "options": {"variant": "fresh"}, "data": data}
