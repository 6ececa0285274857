"""A plan as a picture: a small map of the routes for each period, then purchases and stock over time."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from jaxopt_sc.core.instance import Data, Instance
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.core.variables import Floats
from jaxopt_sc.report import figures, maps
from jaxopt_sc.report.figures import BLUE, COLOURS, GREY, INK, ORANGE, PALE
from jaxopt_sc.report.text import counted

from .schema import Trip, trips_of
from .search.lanes import legs, shortest_drives
from .view import outcome

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The maps share one set of axes, which is quick to draw, and whose unit is about an inch.
_CAPTION, _MARGIN = 0.24, 0.24
_MOST_PERIODS, _MOST_NAMES = 16, 120


def _distances(data: Data) -> Floats:
    """The costs [place, place] there and back, with the depot last. A missing leg counts as its detour."""
    cost = legs(data)
    if np.isinf(cost).any():
        cost = np.where(np.isinf(cost), shortest_drives(cost), cost)
        cost = np.where(np.isinf(cost), cost.T, cost)
        cost = np.minimum(cost, cost[np.isfinite(cost)].max())
    return cost + cost.T


def _sketched(data: Data) -> Floats:
    """[supplier and lastly the depot, 2] in the unit square, about as far apart as the travel costs say."""
    cost = _distances(data)
    # A prohibitive cost stands for a closed road, not for a distance.
    cost = np.minimum(cost, 4 * np.median(cost[cost > 0])) if cost.any() else cost
    squares = (cost / max(cost.max(), 1e-300)) ** 2
    centred = squares - squares.mean(0) - squares.mean(1)[:, None] + squares.mean()
    points = np.linalg.eigh(-centred)[1][:, :-3:-1]  # classical scaling
    turns = 2.4 * np.arange(len(points))
    points = points + 0.01 * np.column_stack([np.cos(turns), np.sin(turns)])
    least = 0.6 / math.sqrt(len(points))
    for _ in range(20 if len(points) < 300 else 0):  # push apart the places that would hide one another
        points = (points - points.min(0)) / np.ptp(points, axis=0)
        apart = points[:, None] - points
        distance = np.linalg.norm(apart, axis=-1, keepdims=True) + 1e-9
        points = points + (0.4 * apart / distance * np.maximum(least - distance, 0)).sum(1)
    return (points - points.min(0)) / np.ptp(points, axis=0)


def _routes(places: Floats, trips: Sequence[Trip]) -> Iterator[Floats]:
    """Each trip's line. A leg that has been driven before bows further out, so that no trip hides another."""
    along = np.linspace(0, 1, 7)[:, None]
    driven: Counter[tuple[int, ...]] = Counter()
    for trip in trips:
        drawn = []
        # There and back is drawn as one line.
        for ends in pairwise([-1, *trip.stops, -1] if len(trip.stops) > 1 else [-1, *trip.stops]):
            start, end = places[trip.period, list(ends)]
            before = driven[trip.period, *sorted(ends)]
            driven[trip.period, *sorted(ends)] += 1
            bow = 0.16 * min((before + 1) // 2, 4) * (-1) ** before * np.sign(ends[1] - ends[0])
            drawn.append(
                start + along * (end - start) + bow * along * (1 - along) * (end - start)[::-1] * (1, -1)
            )
        yield np.concatenate(drawn)


def _layout(instance: Instance, across: int) -> tuple[Floats, Floats, maps.Map | None]:
    """One period's map: its places [supplier and lastly the depot, 2], its size, and its chart if true."""
    width = maps.WIDTH / across
    chart = maps.laid_out(instance, ("supplier", "depot"), (width, min(0.9 * width, 5.0)), _MARGIN + 0.06)
    if chart is not None:
        return np.concatenate(list(chart.places.values())), chart.size + np.array([0, _CAPTION]), chart
    size = np.array([width, min(0.9 * width, 3.2)])
    return _MARGIN + _sketched(instance.data) * (size - 2 * _MARGIN - (0, _CAPTION)), size, None


def _maps(
    axes: "Axes", trips: Sequence[Trip], instance: Instance, periods: int, layout: Floats, size: Floats
) -> None:
    from matplotlib.collections import LineCollection

    across = round(maps.WIDTH / size[0])
    corners = np.array([(period % across, -(period // across) - 1) for period in range(periods)]) * size
    places = corners[:, None] + layout  # [period, place, 2]
    called = np.zeros(places.shape[:2], bool)
    for trip in trips:
        called[trip.period, trip.stops] = True
    numbered = isinstance(instance.sets["supplier"], int)
    for period, corner in enumerate(corners):
        count = sum(trip.period == period for trip in trips)
        top = corner[1] + size[1] - 0.19
        name = figures.fitted(instance.label("period", period), size[0] - 1)
        figures.note(axes, (corner[0] + 0.12, top), name, ha="left")
        figures.note(axes, (corner[0] + size[0] - 0.12, top), counted(count, "trip"), ha="right", color=GREY)
        names = {
            i: str(i + 1)
            if numbered
            else figures.fitted(instance.label("supplier", i), 0.4 * size[0], maps.NAME_SIZE)
            for i in np.flatnonzero(called[period]).tolist()
        }
        if called.sum() <= _MOST_NAMES:
            # The first map has the scale along its foot.
            low, high = corner + np.array([0.06, 0.06 if period else 0.2]), corner + size - (0.06, 0.3)
            for spot, name in maps.free_spots(places[period], names, places[period, -1], low, high):
                figures.note(axes, spot, name, size=maps.NAME_SIZE, backed=True)
    x, y = corners.T
    frame = {"facecolor": "none", "edgecolor": PALE, "linewidth": 0.8}
    figures.bars(axes, y + size[1] / 2, x + 0.04, x + size[0] - 0.04, size[1] - 0.08, **frame)
    colours = [COLOURS[trip.vehicle % len(COLOURS)] for trip in trips]
    crowded = instance.size("supplier") > 40
    axes.add_collection(
        LineCollection(
            list(_routes(places, trips)), colors=colours, linewidths=0.7 if crowded else 1.4, zorder=1
        )
    )
    dot, idle = 2 if crowded else 4, places[:, :-1][~called[:, :-1]]
    axes.plot(*places[:, -1].T, "s", color=INK, markersize=6, label="depot")
    axes.plot(*places[called].T, "o", color=INK, markersize=dot, label="supplier called at")
    axes.plot(*idle.T, "o", color="#c3cbd3", markersize=dot * 0.8, zorder=0.9, label="other supplier")
    axes.plot([], color=BLUE, label="trip, coloured by vehicle")
    axes.set(xlim=(0, maps.WIDTH), ylim=(y.min(), 0))
    axes.set_axis_off()


def draw(figure: "Figure", plan: Plan, instance: Instance) -> None:
    data, periods = instance.data, np.arange(instance.size("period"))
    mapped = min(len(periods), _MOST_PERIODS)
    across = mapped if mapped <= 3 else 2 if mapped == 4 else 3 if mapped <= 9 else 4
    layout, size, chart = _layout(instance, across)
    heights = (0.3 + size[1] * math.ceil(mapped / across), 2.3)
    figure.set_figheight(sum(heights) + 1.0)
    routes, stocking = figure.subplots(2, height_ratios=heights)
    _maps(routes, [trip for trip in trips_of(plan) if trip.period < mapped], instance, mapped, layout, size)
    some = f"the first {mapped} periods" if mapped < len(periods) else "each period"
    figures.title(
        routes, f"Routes in {some}" + ("" if chart else ", on a map sketched from the travel costs")
    )
    if chart is not None:
        routes.set_aspect("equal")
        maps.scale_bar(routes, chart, (0.14, 0.13 - size[1]), 0.3 * size[0])

    loaded, _, stock, _ = outcome(plan, instance)
    good = (loaded * (1 - data.defect_rate)).sum(0)
    figures.columns(stocking, periods - 0.18, 0, good, 0.36, color="#a9c8e4", label="good units in")
    figures.columns(stocking, periods + 0.18, 0, stock, 0.36, color=ORANGE, label="closing stock")
    stocking.plot(periods, data.demand, "o-", color=GREY, markersize=3, linewidth=1, label="demand")
    figures.label_columns(stocking, figures.members(instance, "period"), 7.5)
    figures.title(stocking, "Purchases and stock")
    figures.legend(stocking)
