"""Measures of a front. Each takes a `Front`, or an array [point, objective] with every objective minimised.

Reference points and fronts are given in the same terms as the front that they go with.
"""

from collections.abc import Sequence
from typing import Any

import moocore
import numpy as np

from ..core.errors import InputError
from ..core.variables import Floats

__all__ = ["hypervolume", "igd_plus", "knee", "mid", "qm", "spacing"]


def _minimised(points: Any, like: Any = None, *, single: bool = False) -> Floats:
    """[point, objective]. An array takes the directions of the front that it is `like`."""
    directions = getattr(points, "directions", None) or getattr(like, "directions", None)
    if hasattr(points, "directions") and not points.feasible:
        raise InputError("the front holds no feasible plan, so it cannot be measured")
    try:
        values = np.array(points.values if hasattr(points, "directions") else points, np.float64, ndmin=2)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 2 or values.size == 0 or not np.isfinite(values).all() or (single and len(values) > 1):
        layout = "one for each objective" if single else "a row for each point, a column for each objective"
        raise InputError(f"expected finite numbers: {layout}")
    if like is not None and values.shape[1] != _minimised(like).shape[1]:
        raise InputError(f"expected {_minimised(like).shape[1]} objectives, not {values.shape[1]}")
    return values * [-1 if way == "max" else 1 for way in directions.values()] if directions else values


def _ends(front: Any, scale_by: Any) -> tuple[Floats, Floats]:
    """The ideal point and each objective's range, 1 where it is constant."""
    values = _minimised(front) if scale_by is None else _minimised(scale_by, front)
    span = np.ptp(values, axis=0)
    return values.min(axis=0), np.where(span > 0, span, 1)


def _scaled(front: Any, scale_by: Any) -> Floats:
    ideal, span = _ends(front, scale_by)
    return (_minimised(front) - ideal) / span


def hypervolume(front: Any, reference: Any = None, *, scale_by: Any = None) -> float:
    """The volume that a front dominates, up to a reference point. More is better.

    Args:
        front: a `Front`, or an array [point, objective] with every objective minimised.
        reference: the point [objective]. Without it the objectives are scaled, by default by the front
            itself, and the point is 1.1.
        scale_by: a front or a payoff table. Objectives then go from 0 at its best to 1 at its worst.

    Returns:
        The volume.

    Examples:
        >>> sc.indicators.hypervolume([[1, 3], [2, 1]], reference=[4, 4])
        7.0
    """
    if reference is None:
        values = _scaled(front, scale_by)
        return float(moocore.hypervolume(values, ref=np.full(values.shape[1], 1.1)))
    ideal, span = (0.0, 1.0) if scale_by is None else _ends(front, scale_by)
    corner = (_minimised(reference, front, single=True)[0] - ideal) / span
    return float(moocore.hypervolume((_minimised(front) - ideal) / span, ref=corner))


def igd_plus(front: Any, reference: Any, *, scale_by: Any = None) -> float:
    """How far a front falls short of a reference front (IGD+). Less is better.

    Args:
        front: a `Front`, or an array [point, objective] with every objective minimised.
        reference: the front to reach, in the same terms.
        scale_by: a front or a payoff table. Objectives then go from 0 at its best to 1 at its worst.

    Returns:
        The mean, over the reference's points, of the least distance by which a point of the front is worse.

    Examples:
        >>> sc.indicators.igd_plus([[1, 3], [2, 1]], reference=[[1, 2], [2, 1]])
        0.5
    """
    ideal, span = (0.0, 1.0) if scale_by is None else _ends(front, scale_by)
    wanted = (_minimised(reference, front) - ideal) / span
    return float(moocore.igd_plus((_minimised(front) - ideal) / span, ref=wanted))


def spacing(front: Any, *, scale_by: Any = None) -> float:
    """How unevenly a front's points are spread, by Schott's measure. Less is better.

    Args:
        front: a `Front`, or an array [point, objective] with every objective minimised.
        scale_by: a front or a payoff table. Objectives then go from 0 at its best to 1 at its worst.

    Returns:
        The sample deviation of the city-block distances to each point's nearest neighbour.

    Examples:
        >>> sc.indicators.spacing([[0, 2], [1, 1], [2, 0]])
        0.0
    """
    values = _minimised(front) if scale_by is None else _scaled(front, scale_by)
    if len(values) < 2:
        return 0.0
    from scipy.spatial import KDTree  # slow to import

    return float(np.std(KDTree(values).query(values, k=2, p=1)[0][:, 1], ddof=1))


def mid(front: Any, *, scale_by: Any = None) -> float:
    """A front's mean ideal distance (MID). Less is better.

    Args:
        front: a `Front`, or an array [point, objective] with every objective minimised.
        scale_by: the front or payoff table that gives the ideal point and the ranges; by default this front.

    Returns:
        The mean distance from the ideal point, each objective scaled by its range.

    Examples:
        >>> sc.indicators.mid([[10, 3], [20, 1]])
        1.0
    """
    return float(np.linalg.norm(_scaled(front, scale_by), axis=1).mean())


def qm(fronts: Sequence[Any]) -> list[float]:
    """The quality metric (QM), which sets fronts against each other. More is better.

    Args:
        fronts: each a `Front`, or an array [point, objective] with every objective minimised.

    Returns:
        Each front's share of the non-dominated points of them all. A point in two fronts counts for both.

    Examples:
        >>> sc.indicators.qm([[[1, 4], [2, 2], [3, 1]], [[0, 5], [3, 3]]])
        [0.75, 0.25]
    """
    if not len(fronts):
        raise InputError("expected one or more fronts")
    each = [np.unique(_minimised(front, fronts[0]), axis=0) for front in fronts]
    kept = moocore.is_nondominated(np.concatenate(each), keep_weakly=True)
    owners = np.repeat(np.arange(len(each)), [len(values) for values in each])
    return (np.bincount(owners[kept], minlength=len(each)) / kept.sum()).tolist()


def knee(front: Any) -> int:
    """Picks a front's balanced point: the one with the least sum of range-scaled objectives.

    With two objectives it is the one that bulges furthest beyond the line between the front's ends.

    Args:
        front: a `Front`, or an array [point, objective] with every objective minimised.

    Returns:
        The point's index.

    Examples:
        >>> sc.indicators.knee([[0, 10], [1, 2], [10, 0]])
        1
    """
    return int(np.argmin(_scaled(front, None).sum(axis=1)))
