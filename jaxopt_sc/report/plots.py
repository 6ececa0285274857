"""The plots that every problem has: parts, convergence and the front."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from . import figures
from .figures import BLUE, GREEN, GREY, ORANGE
from .text import in_words, shortened
from .wording import amount, parts_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..core.result import Result
    from ..pareto.result import Front

_LONG_RUN = 200


def parts_figure(result: Result) -> Figure:
    amounts = np.array(list(result.parts.values()))
    figure = figures.new_figure(0.8 + figures.rows_height(len(amounts), 0.27))
    axes = figure.subplots()
    drawn = np.where(np.isfinite(amounts), amounts, 0)
    axes.barh(range(len(drawn)), drawn, height=0.65, color=np.where(drawn < 0, ORANGE, BLUE))
    axes.axvline(0, color=GREY, linewidth=0.8)
    figures.label_rows(axes, [name.replace("_", " ") for name in result.parts])
    if len(amounts) <= figures.MOST_ROWS:
        figures.row_values(axes, [str(text) for _, text in parts_table(result).rows])
    axes.spines["left"].set_visible(False)
    figures.title(axes, shortened(parts_table(result).title, 60))
    return figure


def has_history(result: Result) -> bool:
    return bool(np.isfinite(result.history).any())


def convergence_figure(result: Result) -> Figure:
    history, last = result.history, len(result.history)
    figure = figures.new_figure(3.0)
    axes = figure.subplots()
    # A long run improves rarely: its corners are enough.
    corners = np.union1d(
        np.flatnonzero(np.isfinite(history) & (history != np.r_[np.nan, history[:-1]])), last - 1
    )
    dots = "o" if len(corners) < 30 else ""
    axes.step(
        corners + 1, history[corners], where="post", marker=dots, markersize=3, label="the search's best"
    )
    if result.objective is not None:
        value = result.objectives[result.objective]
        axes.plot(last, value, "D", color=ORANGE, zorder=3, label=f"this plan: {amount(result, value)}")
        if result.bound is not None:
            label = f"bound: {amount(result, result.bound)}"
            axes.plot([1, last], [result.bound] * 2, "--_", color=GREEN, linewidth=1.2, label=label)
    if last > _LONG_RUN:
        axes.set_xscale("log")
    else:
        axes.set_xticks(np.unique(np.r_[1, axes.get_xticks().clip(1, last).round()][:-1]))
    axes.set_xlabel("generation")
    figures.title(axes, f"{shortened(in_words(result.objective or 'weighted distance'), 50)} by generation")
    figures.legend(axes)
    return figure


def front_figure(front: Front) -> Figure:
    names, values = list(front.directions), front.values
    better = {"min": "less is better", "max": "more is better"}
    others = len(names) - 1
    columns = min(others, 2)
    rows = math.ceil(others / columns)
    figure = figures.new_figure(0.6 + 3.6 * rows)
    knee = front.index(front.knee())
    for other in range(1, len(names)):
        axes = figure.add_subplot(rows, columns, other)
        x, y = values[:, other], values[:, 0]
        plans = "plans" if front.feasible else "the least violating plan: none is feasible"
        axes.plot(x, y, "o" if front.feasible else "X", markersize=5 if len(x) < 60 else 3, label=plans)
        if front.feasible and len(front) > 2:
            axes.plot(x[knee], y[knee], "D", color=ORANGE, markersize=8, label=f"the knee: point {knee + 1}")
        for axis, name in ((axes.xaxis, names[other]), (axes.yaxis, names[0])):
            axis.set_label_text(f"{shortened(name, 24)} ({better.get(front.directions[name], '')})")
        most = 32 if columns == 1 else 15
        figures.title(axes, f"{shortened(in_words(names[0]), most)} against {shortened(names[other], most)}")
    figures.legend(axes, *axes.get_legend_handles_labels())
    return figure
