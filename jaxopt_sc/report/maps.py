"""Places drawn where an instance's coordinates put them. The unit of a map's axes is about an inch."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..core.instance import Instance
from ..core.variables import Floats
from . import figures
from .figures import GREY, PALE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDTH = 8.2
NAME_SIZE = 7.5
_NAME_HEIGHT, _NAME_INCHES = 0.13, 1.3
_MOST_NAMES = 120
_MARGIN, _LEAST_HEIGHT, _MOST_HEIGHT = 0.45, 2.0, 5.6
_TITLE_INCHES, _LEGEND_INCHES = 0.6, 1.0
_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
_KM_A_DEGREE = 111.2
# Over more degrees of latitude than this, no one scale holds from east to west.
_MOST_DEGREES_TO_SCALE = 20


class Map(NamedTuple):
    places: dict[str, Floats]
    """[member, 2] for each set, in inches from the lower left corner."""
    size: Floats  # [2]
    scale: float | None
    """The distance that an inch stands for, if one holds all over the map."""
    unit: str


def _flattened(degrees: Floats) -> Floats:
    """Longitudes and latitudes [place, 2] as km. The globe is cut open where it is emptiest."""
    longitude, latitude = degrees.T
    around = np.sort(longitude % 360)
    gaps = np.diff(around, append=around[0] + 360)
    west = around[(gaps.argmax() + 1) % len(around)]
    middle = np.radians((latitude.min() + latitude.max()) / 2)
    return _KM_A_DEGREE * np.column_stack([(longitude % 360 - west) % 360 * np.cos(middle), latitude])


def laid_out(
    instance: Instance,
    sets: Sequence[str],
    most: tuple[float, float] = (WIDTH, _MOST_HEIGHT),
    margin: float = _MARGIN,
) -> Map | None:
    """The sets' places at one scale in both directions, north up. None unless they all have coordinates."""
    if not all(name in instance.coordinates for name in sets):
        return None
    given = [np.asarray(instance.coordinates[name], float) for name in sets]
    points = np.concatenate(given)
    if not np.isfinite(points).all():
        return None
    to_scale = not instance.on_globe or np.ptp(points[:, 1]) <= _MOST_DEGREES_TO_SCALE
    points = _flattened(points) if instance.on_globe else points
    extent = np.ptp(points, axis=0)
    scale = float(np.max(extent / (np.array(most) - 2 * margin)))
    points = (points - points.min(0) - extent / 2) / (scale or 1)
    size = np.array([most[0], min(max(2 * (points[:, 1].max() + margin), _LEAST_HEIGHT), most[1])])
    split = np.split(points + size / 2, np.cumsum([len(one) for one in given])[:-1])
    unit = " km" if instance.on_globe else ""
    return Map(dict(zip(sets, split, strict=True)), size, scale if scale and to_scale else None, unit)


def scale_bar(axes: "Axes", chart: Map, at: Any, most: float = 1.2) -> None:
    """A round distance of at most so many inches, with its length to the right."""
    if chart.scale is None:
        return
    power = 10.0 ** math.floor(math.log10(most * chart.scale))
    length = power * max(step for step in (1, 2, 5) if step == 1 or step * power <= most * chart.scale)
    end = at[0] + length / chart.scale
    axes.plot([at[0], end], [at[1]] * 2, "|-", color=GREY, linewidth=1, markersize=4)
    figures.note(axes, (end + 0.06, at[1]), f"{length:,.12g}{chart.unit}", ha="left", size=7, color=GREY)


def above(
    figure: "Figure", chart: Map, inches: float, shape: tuple[int, int], **ratios: Any
) -> tuple["Axes", list["Axes"]]:
    """The map's panel, over a grid of others that is so many inches tall. It leaves room for a legend."""
    heights = (chart.size[1] + _TITLE_INCHES, inches)
    figure.set_figheight(sum(heights) + _LEGEND_INCHES)
    grid = figure.add_gridspec(2, height_ratios=heights)
    # In a grid of its own, the map is not narrowed by the names down the side of the others.
    axes = figure.add_subplot(grid[0].subgridspec(1, 1)[0])
    axes.set(xlim=(0, chart.size[0]), ylim=(0, chart.size[1]), xticks=[], yticks=[], aspect="equal")
    axes.spines[:].set(visible=True, color=PALE)
    scale_bar(axes, chart, (0.15, 0.12))
    below = grid[1].subgridspec(*shape, **ratios)
    return axes, [figure.add_subplot(below[place]) for place in range(math.prod(shape))]


def lanes(axes: "Axes", starts: Floats, ends: Floats, shares: Floats, bow: float = 0.0, **style: Any) -> None:
    """A line for each lane [lane, 2], as wide as its share of the largest flow. A `bow` parts twin lanes."""
    from matplotlib.collections import LineCollection

    if len(shares):
        along, way = np.linspace(0, 1, 9 if bow else 2)[:, None], (ends - starts)[:, None]
        curves = starts[:, None] + along * way + bow * along * (1 - along) * way[..., ::-1] * (1, -1)
        lines = LineCollection(list(curves), linewidths=0.5 + 3.5 * shares, alpha=0.8, zorder=1, **style)
        axes.add_collection(lines, autolim=False)


def free_spots(
    places: Floats, names: Mapping[int, str], hub: Floats, low: Any, high: Any
) -> Iterator[tuple[Floats, str]]:
    """A spot beside each place where its name stays on the map and covers no other; some may find none."""
    centres, halves = np.vstack([places[list(names)], hub]), np.full((len(names) + 1, 2), 0.035)
    for place, name in names.items():
        half = np.array([figures.text_inches(name, NAME_SIZE) + 0.04, _NAME_HEIGHT + 0.02]) / 2
        # The side away from the hub has the fewest lines.
        sides = _SIDES[np.lexsort((_SIDES @ (hub - places[place]), np.abs(_SIDES).sum(1)))]
        for side in sides:
            spot = np.clip(places[place] + side * (half + 0.05), low + half, high - half)
            if (np.abs(centres - spot) >= halves + half).any(axis=1).all():
                centres, halves = np.vstack([centres, spot]), np.vstack([halves, half])
                yield spot, name
                break


def sites(
    axes: "Axes", chart: Map, instance: Instance, kinds: Mapping[str, str], used: Mapping[str, Any]
) -> list[Any]:
    """Marks each set's places, hollow where not `used`, and names them while there is room.

    `kinds` has the word for each set, from the first of the chain to the last. It gives the legend's entries.
    """
    keys, named, spots = [], list[str](), list[Floats]()
    for (kind, word), marker in zip(kinds.items(), ("^sD"[: len(kinds) - 1] + "o"), strict=True):
        places, busy = chart.places[kind], np.asarray(used[kind], bool)
        size = (4 if marker == "o" else 5.5 if marker == "D" else 7) * (1 if len(places) <= 100 else 0.5)
        style: dict[str, Any] = {"marker": marker, "markersize": size, "linestyle": ""}
        axes.plot(*places[~busy].T, color=GREY, markerfacecolor="white", zorder=2, **style)
        keys += axes.plot(*places[busy].T, color=figures.INK, label=word, zorder=3, **style)
        if len(named) + busy.sum() <= _MOST_NAMES:
            named += [instance.label(kind, i) for i in np.flatnonzero(busy).tolist()]
            spots += list(places[busy])
    if not all(np.all(used[kind]) for kind in kinds):
        keys += axes.plot([], "o", color=GREY, markerfacecolor="white", label="hollow: not used")
    if named:
        names = {i: figures.fitted(name, _NAME_INCHES, NAME_SIZE) for i, name in enumerate(named)}
        for spot, name in free_spots(np.array(spots), names, chart.size / 2, (0.04, 0.24), chart.size - 0.04):
            figures.note(axes, spot, name, size=NAME_SIZE, backed=True)
    return keys
