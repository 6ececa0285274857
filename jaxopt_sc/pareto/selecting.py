"""Picking a front's points on the host. Costs [point, objective] are finite and minimised."""

from typing import Any

import moocore
import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.intp]


def non_dominated(cost: NDArray[Any]) -> Indices:
    """The distinct points that no other beats, sorted by the first objective."""
    distinct, places = np.unique(cost.astype(np.float64), axis=0, return_index=True)
    return places[moocore.is_nondominated(distinct)]


def spread(cost: NDArray[Any], count: int | None) -> Indices:
    """At most `count` points, in order: each objective's best, then always the furthest from those."""
    if count is None or len(cost) <= count:
        return np.arange(len(cost))
    scaled = cost / np.maximum(np.ptp(cost, axis=0), 1e-30)
    ends, chosen = list(dict.fromkeys(cost.argmin(axis=0))), []
    distance = np.full(len(cost), np.inf)
    for i in range(count):
        chosen.append(ends[i] if i < len(ends) else distance.argmax())
        distance = np.minimum(distance, np.linalg.norm(scaled - scaled[chosen[-1]], axis=1))
    return np.sort(chosen)
