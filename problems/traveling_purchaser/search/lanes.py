"""Where a trip can go. Places are the suppliers and then the depot, and a leg with no lane costs infinity."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.variables import Floats

Route = tuple[int, ...]
Mask = NDArray[np.bool_]

_STEPS_A_PLACE = 8


def legs(data: Data) -> Floats:
    """[place, place]"""
    depot = len(data.depot_cost)
    travel = np.zeros((depot + 1, depot + 1))
    travel[:depot, :depot] = data.travel_cost
    travel[depot, :depot] = travel[:depot, depot] = data.depot_cost
    np.fill_diagonal(travel, 0)
    return travel


def shortest_drives(travel: Floats) -> Floats:
    """[place, place], by way of any suppliers."""
    for supplier in range(len(travel) - 1):
        travel = np.minimum(travel, travel[:, supplier, None] + travel[supplier])
    return travel


def _reached(lanes: Mask) -> Mask:
    """[closed place, place]: where one can drive from the depot. In the last row no place is closed."""
    is_open, reached = ~np.eye(len(lanes), dtype=bool), np.zeros_like(lanes)
    is_open[-1] = reached[:, -1] = True
    while ((further := (reached.astype(np.float32) @ lanes > 0) & is_open) != reached).any():
        reached = further
    return reached


def within_reach(travel: Floats) -> Mask:
    """[supplier]: False if there is no way there or back, or if both ways need the same other supplier.

    A trip calls at a supplier once. Where every lane runs both ways, all the others are on some trip.
    """
    lanes = np.isfinite(travel)
    out, back = _reached(lanes), _reached(lanes.T)
    needs_twice = ~(out | back | np.eye(len(lanes), dtype=bool))
    return np.asarray(out[-1] & back[-1] & ~needs_twice.any(0))[:-1]


def passable(travel: Floats, shortest: Floats, stops: Sequence[int]) -> Route | None:
    """The stops in order, with further calls where a leg has no lane; None if a short search finds none.

    Whether there is such a route is a hard question, so this goes depth first, the nearest way first.
    """
    depot = len(travel) - 1
    ends, steps = (*stops, depot), _STEPS_A_PLACE * len(travel)
    if all(travel[leg] < np.inf for leg in pairwise((depot, *ends))):
        return tuple(stops)
    # The route so far, the leg that it is on, and the suppliers that this leg can no longer try.
    waiting: list[tuple[Route, int, set[int]]] = [((), 0, set(stops))]
    while waiting and steps:
        route, leg, tried = waiting.pop()
        here = route[-1] if route else depot
        if here in tried and here not in ends:
            continue
        tried.add(here)
        steps -= 1
        way = (travel[here] + shortest[:, ends[leg]])[:depot]
        onward = np.argsort(way, kind="stable")[: np.isfinite(way).sum()].tolist()
        waiting += [((*route, supplier), leg, tried) for supplier in onward[::-1] if supplier not in tried]
        if travel[here, ends[leg]] < np.inf:
            if leg == len(stops):
                return route
            waiting.append(((*route, ends[leg]), leg + 1, {*route, *stops}))
    return None
