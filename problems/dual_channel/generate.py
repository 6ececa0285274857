"""Random instances at the study's sizes, from its ranges."""

import math
import re
from typing import Any

import numpy as np

from jaxopt_sc.core.errors import InputError

from .schema import SCHEMA, SITES

# Producers, DCs, retailers and customers.
_STUDY_SIZES = (
    (2, 2, 2, 2),
    (2, 3, 2, 2),
    (3, 3, 2, 2),
    (2, 4, 4, 2),
    (3, 7, 6, 5),
    (5, 7, 7, 9),
    (2, 9, 9, 10),
    (5, 8, 9, 15),
    (6, 8, 12, 18),
    (15, 12, 18, 25),
    (8, 10, 15, 40),
    (18, 15, 14, 50),
    (10, 15, 20, 40),
    (17, 25, 30, 100),
    (15, 20, 20, 150),
)
_LARGEST_SET = 2000
SIZES = "1 to 15, or producers x DCs x retailers x customers, such as 3x4x5x20"

# Time, cost and loss.
_LANE_RANGES = {
    "producer_dc": ((0.1, 4), (1, 5), (0.01, 0.02)),
    "producer_retailer": ((0.1, 4), (1, 6), (0.01, 0.05)),
    "dc_retailer": ((0.1, 3), (1, 4), (0.02, 0.05)),
    "dc_customer": ((0.2, 4), (1, 7), (0.02, 0.08)),
    "store": ((0.1, 2), (1, 5), (0.04, 0.06)),
    "online": ((0.1, 2), (1, 5), (0.02, 0.07)),
}
_RANGES: dict[str, tuple[float, float]] = {
    "base_demand": (70, 200),
    "shelf_life": (8, 30),
    "base_price": (30, 50),
    "waste_cost": (1, 15),
    "handling_cost": (1, 10),
    "lost_sale_cost": (50, 150),
    "producer_dwell": (0.1, 5),
    "producer_capacity": (700, 1000),
    "producer_fixed_cost": (10, 20),
    "dc_dwell": (0.1, 3),
    "dc_capacity": (400, 800),
    "dc_fixed_cost": (8, 18),
    "dc_ideal_age": (1, 5),
    "dc_max_age": (6, 20),
    "retailer_dwell": (0.1, 1.8),
    "retailer_capacity": (500, 670),
    "retailer_fixed_cost": (5, 19),
    "retailer_ideal_age": (1, 7),
    "retailer_max_age": (7, 30),
} | {
    f"{lane}_{measure}": span
    for lane, spans in _LANE_RANGES.items()
    for measure, span in zip(("time", "cost", "loss"), spans, strict=True)
}


def _counts(size: str) -> tuple[int, ...]:
    words = re.split(r"\s*[x,]\s*", str(size).strip().lower())
    counts = tuple(int(word) if word.isdecimal() else 0 for word in words)
    if len(counts) == 1 and 1 <= counts[0] <= len(_STUDY_SIZES):
        return _STUDY_SIZES[counts[0] - 1]
    if len(counts) == 4 and min(counts) >= 1 and max(counts) <= _LARGEST_SET:
        return counts
    raise InputError(f"size: must be {SIZES} (each from 1 to {_LARGEST_SET:,}), not {size!r}")


def generate(size: str, seed: int) -> dict[str, Any]:
    sets = dict(zip(SCHEMA.sets, _counts(size), strict=True))
    random = np.random.default_rng(seed)
    data: dict[str, Any] = {}
    for parameter in SCHEMA.parameters:
        name = parameter.name
        if name in _RANGES:
            values = random.uniform(*_RANGES[name], size=[sets[over] for over in parameter.over])
            if name == "base_demand" and sets["customer"] > 100:
                values = values * 0.6
            data[name] = values.round(0 if name.endswith(("demand", "capacity")) else 3).tolist()
        elif parameter.default is not None:
            data[name] = parameter.default
    for site in SITES:
        data[f"max_{site}s"] = math.ceil(sets[site] * 7 / 10)
    if sets["customer"] >= 100:
        data["max_producers"] = sets["producer"]
    return {"sets": sets, "options": {"online": True}, "data": data}
