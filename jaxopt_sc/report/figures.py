"""The parts that plots are made of. Matplotlib is imported only when a figure is made."""

import math
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.cells import cell_len

from ..core.schema import NO_LIMIT

# Plots, a plug-in's too, take all that they need from this module.
from .rendering import png as png, save_figure as save_figure, svg as svg
from .style import (
    BLUE as BLUE,
    COLOURS as COLOURS,
    FONT as FONT,
    GREEN as GREEN,
    GREY as GREY,
    INK as INK,
    ORANGE as ORANGE,
    PALE as PALE,
    RED as RED,
    SMALL as SMALL,
)
from .text import abbreviated, brief, printable, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..core.instance import Instance

# What a plug-in's picture may use. The rest is for the toolkit's own plots.
__all__ = ["bars", "columns", "label_columns", "label_rows", "legend", "members", "rows_height", "title"]

WIDTH = 9.0
MOST_ROWS = 40
_LETTER_INCHES, _LEAST_NAME_INCHES, _NAME_GAP_INCHES = 0.072, 0.9, 0.12


def new_figure(height: float = 3.6, width: float = WIDTH) -> "Figure":
    """A figure that pyplot does not know of, whose axes are styled and whose every text is literal."""
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    from .canvas import Canvas

    return Canvas(figsize=(width, height), layout=ConstrainedLayoutEngine(h_pad=0.08), facecolor="white")


def title(axes: "Axes", text: str) -> None:
    # A fixed height spares matplotlib from measuring every tick label to find one.
    """Puts a title over a panel, on the left.

    Args:
        axes: the panel.
        text: the title, which is drawn literally.

    Examples:
        >>> from jaxopt_sc.report import figures
        >>> axes = figures.new_figure().subplots()
        >>> figures.title(axes, "Orders in $")
    """
    axes.set_title(printable(text), loc="left", y=1, fontsize=10, fontweight="bold", color=INK)


def legend(
    axes: "Axes", handles: Sequence[Any] | None = None, labels: Sequence[str] | None = None, columns: int = 4
) -> None:
    """Puts a legend below the whole figure, where it covers nothing.

    Args:
        axes: any panel of the figure.
        handles: what to list; by default all that every panel has labelled.
        labels: their names; by default their own.
        columns: how many go side by side.

    Examples:
        >>> from jaxopt_sc.report import figures
        >>> axes = figures.new_figure().subplots()
        >>> figures.legend(axes, axes.plot([3, 1, 2], label="stock"))
    """
    if handles is not None and labels is None:
        labels = [handle.get_label() for handle in handles]
    given = () if handles is None else (handles, labels)
    axes.figure.legend(
        *given, loc="outside lower center", ncols=columns, frameon=False, fontsize=SMALL, labelcolor=INK
    )


def text_inches(text: str, size: float = SMALL) -> float:
    """How wide a text is drawn."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    with warnings.catch_warnings(action="ignore"):  # a missing glyph is measured as a box
        font = FontProperties(family=[FONT], size=size)
        return text_to_path.get_text_width_height_descent(text, font, False)[0] / 72


def fitted(label: str, inches: float, size: float = SMALL) -> str:
    """The label, shortened until it is no wider than that."""
    most = min(max(cell_len(label), 3), 60)
    while (width := text_inches(text := shortened(label, most), size)) > inches and most > 3:
        most = max(3, min(most - 1, math.ceil(most * inches / width)))
    return text


def rows_height(count: int, each: float = 0.22) -> float:
    """How tall a panel must be for `label_rows`.

    Args:
        count: how many members it shows.
        each: the inches for one row.

    Returns:
        The height in inches, which stops growing at 40 members.

    Examples:
        >>> from jaxopt_sc.report import figures
        >>> figures.rows_height(8, each=0.25)
        2.0
    """
    return each * min(max(count, 3), MOST_ROWS)


def members(instance: "Instance", set_name: str) -> list[str]:
    """The names of a set's members, for an axis.

    Args:
        instance: the instance.
        set_name: one of its sets.

    Returns:
        The user's labels, or numbered names where the set has none.

    Examples:
        >>> from jaxopt_sc.report import figures
        >>> figures.members(sc.load("vmi-3").instance, "buyer")
        ['buyer 1', 'buyer 2', 'buyer 3']
    """
    return [instance.label(set_name, i) for i in range(instance.size(set_name))]


def label_rows(
    axes: "Axes | Sequence[Axes]", labels: Sequence[str], most: int = MOST_ROWS, widest: int = 28
) -> None:
    """Names the members down the side of a panel, from the top. Member i is at height i.

    Args:
        axes: a panel; or several side by side, of which the first gets the names.
        labels: the members' names.
        most: of more members than this, only every so many is named.
        widest: a name is shortened to the width of this many average letters.

    Examples:
        >>> from jaxopt_sc.report import figures
        >>> axes = figures.new_figure().subplots()
        >>> figures.label_rows(axes, ["tea", "rice"])
    """
    panels = axes if isinstance(axes, Sequence) else [axes]
    for panel in panels:
        panel.set_yticks([])
        margin = max(0.6, len(labels) / 80)
        panel.set_ylim(len(labels) - 1 + margin, -margin)
        panel.tick_params(axis="y", length=0)
        panel.grid(False, axis="y")
    places = range(0, len(labels), max(1, math.ceil(len(labels) / most)))
    panels[0].set_yticks(places, [fitted(labels[i], widest * _LETTER_INCHES) for i in places])


def row_values(axes: "Axes", values: Sequence[str]) -> None:
    """A figure for each row, in a column on the right where it meets neither a bar nor a name."""
    width = 72 * max(map(text_inches, values), default=0)
    place: dict[str, Any] = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
    for row, value in enumerate(values):
        axes.annotate(
            value, (1, row), (width + 8, 0), ha="right", va="center", size=SMALL, color=INK, **place
        )


def label_columns(axes: "Axes", labels: Sequence[str], inches: float = 7.0) -> None:
    """Names the members along the foot of a panel, from the left. Member i is at i.

    Args:
        axes: the panel.
        labels: the members' names. As many are shown as fit side by side.
        inches: the panel's width.

    Examples:
        >>> from jaxopt_sc.report import figures
        >>> axes = figures.new_figure().subplots()
        >>> figures.label_columns(axes, [f"week {n}" for n in range(1, 53)])
    """
    longest = [shortened(label) for label in sorted(labels, key=cell_len)[-10:]]
    needed = min(max(map(text_inches, longest), default=0), _LEAST_NAME_INCHES) + _NAME_GAP_INCHES
    step = max(1, math.ceil(len(labels) * needed / inches))
    room = min(step * inches / max(len(labels), 1) - _NAME_GAP_INCHES, 2.0)
    axes.set_xticks(range(0, len(labels), step), [fitted(label, room) for label in labels[::step]])
    axes.set_xlim(-0.6, len(labels) - 0.4)
    axes.grid(False, axis="x")


def note(axes: "Axes", at: Any, text: str, *, lift: float = 0, backed: bool = False, **style: Any) -> None:
    """A text centred `lift` points above a place; on white, if lines may pass behind it."""
    from matplotlib.transforms import offset_copy

    lifted = offset_copy(axes.transData, axes.get_figure(), y=lift, units="points")  # type: ignore[arg-type]
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.6, "alpha": 0.85} if backed else None
    style = {"ha": "center", "va": "center_baseline", "size": SMALL, "color": INK, "bbox": backing, **style}
    axes.text(at[0], at[1], text, transform=lifted, in_layout=False, **style)


def blank(axes: "Axes", why: str) -> None:
    axes.set_axis_off()
    note(axes, (0.5, 0.5), why)


def _boxes(axes: "Axes", places: Any, low: Any, high: Any, size: float, upright: bool, style: Any) -> Any:
    from matplotlib.collections import PolyCollection

    places, low, high = np.broadcast_arrays(*(np.asarray(side, float) for side in (places, low, high)))
    near, far = places - size / 2, places + size / 2
    corners = np.moveaxis(np.array([(near, low), (near, high), (far, high), (far, low)]), -1, 0)
    corners = corners[np.isfinite(corners).all(axis=(1, 2))]
    boxes = PolyCollection(list(corners if upright else corners[..., ::-1]), **{"linewidth": 0, **style})
    edges = boxes.sticky_edges.y if upright else boxes.sticky_edges.x
    edges.append(0)
    axes.add_collection(boxes)
    axes.autoscale_view()
    return boxes


def bars(axes: "Axes", rows: Any, low: Any, high: Any, size: float = 0.65, **style: Any) -> Any:
    """Draws level bars as one shape: hundreds of them cost no more than one of `barh`.

    Args:
        axes: the panel.
        rows: each bar's height on the axis [bar].
        low: where the bars start: one number, or one for each.
        high: where they end [bar].
        size: a bar's thickness.
        **style: as for matplotlib's `PolyCollection`, such as `color` and `label`.

    Returns:
        The collection that was drawn.

    Examples:
        >>> from jaxopt_sc.report import figures
        >>> axes = figures.new_figure().subplots()
        >>> len(figures.bars(axes, range(3), 0, [4, 16, 36]).get_paths())
        3
    """
    return _boxes(axes, rows, low, high, size, False, style)


def mark_cut(axes: "Axes", rows: Any, high: Any, edge: float, named: bool = True) -> list[Any]:
    """Ends the panel at `edge`. A bar that goes further gets an arrow, and its end or a legend's entry."""
    rows, high = np.broadcast_arrays(rows, high)
    rows, high = rows[high > edge], high[high > edge]
    if not len(rows):
        return []
    axes.set_xlim(min(0, axes.dataLim.x0), edge)
    place: dict[str, Any] = {"textcoords": "offset points", "annotation_clip": False, "in_layout": False}
    for row, end in zip(rows, high, strict=True) if named else ():
        text = (
            NO_LIMIT
            if np.isinf(end)
            else f"to {brief(end) if end < 1e6 else abbreviated(float(f'{end:.3g}'))}"
        )
        axes.annotate(text, (edge, row), (-6, 0), ha="right", va="center", size=7, color=INK, **place)
    style: dict[str, Any] = {"color": GREY, "markersize": 5 if named else 2.5, "clip_on": False}
    arrows = axes.plot(np.full(len(rows), edge), rows, ">", scalex=False, **style)
    if not named:
        arrows[0].set_label("goes on further")
    return [] if named else arrows


def ranges(
    axes: "Axes", rows: Any, low: Any, high: Any, reach: float, size: float = 0.65, **style: Any
) -> list[Any]:
    """Pale bars for what is allowed, to be drawn last. They are whole, or else cut at `reach` and marked.

    It gives the legend's entries.
    """
    reach = reach if 0 < reach < np.inf else 1.0
    edge = max(reach, 1.05 * np.max(high, where=np.less_equal(high, 2 * reach), initial=0))
    drawn = bars(axes, rows, low, np.minimum(high, edge), size, color=PALE, zorder=0.8, **style)
    return [drawn, *mark_cut(axes, rows, high, edge, len(rows) <= MOST_ROWS)]


def columns(axes: "Axes", places: Any, low: Any, high: Any, size: float = 0.65, **style: Any) -> Any:
    """Draws upright bars as one shape.

    Args:
        axes: the panel.
        places: each bar's place on the axis [bar].
        low: where the bars start: one number, or one for each.
        high: where they end [bar].
        size: a bar's thickness.
        **style: as for matplotlib's `PolyCollection`, such as `color` and `label`.

    Returns:
        The collection that was drawn.

    Examples:
        >>> from jaxopt_sc.report import figures
        >>> axes = figures.new_figure().subplots()
        >>> len(figures.columns(axes, range(3), 0, [4, 16, 36]).get_paths())
        3
    """
    return _boxes(axes, places, low, high, size, True, style)
