"""A plan that has no model to explain it, shown as the arrays that it is."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.domains import domains
from ..core.model import ModelProblem, Table
from ..core.problem import Problem
from . import figures
from .page import MOST_ROWS
from .text import cell, precise

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 6
_MOST_BARS = 30
_MOST_COLUMNS = 10


class Decision(NamedTuple):
    name: str
    values: NDArray[Any]
    labels: Sequence[Sequence[str]]
    """For each axis, its members."""
    options: Sequence[str] = ()
    """For a choice, the names of its values."""


def _named(values: NDArray[Any], options: Sequence[str]) -> NDArray[Any]:
    """A faulty plan may hold a number that is no option's."""
    names = dict(enumerate(options))
    return np.array([names.get(value, value) for value in values.ravel().tolist()], object).reshape(
        values.shape
    )


def decisions(plan: Mapping[str, Any], problem: Problem | None) -> list[Decision]:
    """The plan's arrays of numbers. Those that are one number each come first, together."""
    single, found, known = {}, [], {} if problem is None else domains(problem)
    for name, entry in plan.items():
        values = np.asarray(entry)
        if values.dtype.kind not in "biuf" or not values.size:
            continue
        values = values.astype(int) if values.dtype.kind == "b" else values
        labels = [[str(i) for i in range(size)] for size in values.shape]
        if isinstance(problem, ModelProblem) and name in known:
            labels = [figures.members(problem.instance, kind) for kind in known[name].over]
        options = known[name].options if name in known else ()
        if values.ndim:
            found.append(Decision(name, values, labels, options))
        else:
            single[name] = _named(values, options).item()
    together = Decision("Single values", np.array(list(single.values()), object), [list(single)])
    return [together, *found] if single else found


def _number(value: Any) -> Any:
    return precise(value) if isinstance(value, float) else value


def _table(decision: Decision) -> Table:
    name, values, labels, options = decision
    values = _named(values, options) if options else values
    if values.ndim == 2 and values.shape[1] <= _MOST_COLUMNS:
        rows = [(label, *map(_number, row)) for label, row in zip(labels[0], values.tolist(), strict=True)]
        return Table(name, ("", *labels[1]), rows)
    cells = np.argwhere(np.ones(values.shape) if values.ndim == 1 or options else values)
    title = name if len(cells) == values.size else f"{name}, where it is not 0"
    if len(cells) > MOST_ROWS:
        title += f": the first {MOST_ROWS:,} of {len(cells):,}"
    rows = [
        (", ".join(axis[i] for axis, i in zip(labels, index, strict=True)), _number(values.item(*index)))
        for index in cells[:MOST_ROWS].tolist()
    ]
    return Table(title, ("", "value"), rows)


def array_tables(plan: Mapping[str, Any], problem: Problem | None) -> Iterator[Table]:
    yield from (_table(decision) for decision in decisions(plan, problem))
    for name, records in plan.items():
        if isinstance(records, list) and all(isinstance(record, dict) for record in records):
            columns = list(dict.fromkeys(key for record in records for key in record))
            yield Table(name, columns, [[_listed(record.get(key)) for key in columns] for record in records])


def _listed(entry: Any) -> Any:
    return "; ".join(map(cell, entry)) if isinstance(entry, list) else entry


def _draw(axes: "Axes", decision: Decision, inches: float) -> None:
    name, values, labels, options = decision
    if values.dtype == object:
        values = np.array([0 if isinstance(value, str) else value for value in values])
    values = np.where(np.isfinite(values.astype(float)), values.astype(float), np.nan)
    figures.title(axes, figures.fitted(name, inches / 2, 11))
    if options:
        # A bar's length or a shade would suggest an order.
        axes.plot(values.ravel(), "s", markersize=5)
        figures.label_rows(axes, options, 12, widest=16)
        figures.label_columns(axes, [", ".join(place) for place in product(*labels)], inches / 2.5)
    elif values.ndim == 1 and len(values) <= _MOST_BARS:
        axes.barh(range(len(values)), values, height=0.7)
        figures.label_rows(axes, labels[0], widest=20)
        figures.row_values(axes, [cell(_number(value)) for value in decision.values.tolist()])
    elif values.ndim == 1:
        axes.fill_between(np.arange(len(values) + 1) - 0.5, np.r_[values, 0], step="post", linewidth=0)
        figures.label_columns(axes, labels[0], inches / 2)
    else:
        rows = values.reshape(-1, values.shape[-1])
        image = axes.imshow(rows, cmap="Blues", aspect="auto", interpolation="nearest")
        axes.figure.colorbar(image, ax=axes).ax.tick_params(labelsize=figures.SMALL)
        places = zip(*np.unravel_index(np.arange(len(rows)), values.shape[:-1]), strict=True)
        names = [", ".join(labels[axis][i] for axis, i in enumerate(place)) for place in places]
        figures.label_rows(axes, names, 12, widest=16)
        figures.label_columns(axes, labels[-1], inches / 2.5)


def draw_arrays(figure: "Figure", shown: Sequence[Decision]) -> None:
    """A panel for each of the first few: bars for a list, shades for a table."""
    shown = shown[:_MOST_PANELS]
    columns = min(len(shown), 2)
    rows = math.ceil(len(shown) / columns)
    bars = [
        len(one.values) if one.values.ndim == 1 and len(one.values) <= _MOST_BARS else 12 for one in shown
    ]
    heights = [0.8 + figures.rows_height(max(bars[row * columns :][:columns]), 0.2) for row in range(rows)]
    figure.set_figheight(sum(heights))
    grid = figure.add_gridspec(rows, columns, height_ratios=heights)
    for place, decision in enumerate(shown):
        _draw(figure.add_subplot(grid[place]), decision, figures.WIDTH / columns)
