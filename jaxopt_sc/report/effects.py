"""A panel for each factor: its main effect, or a slice of a surface."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..doe.surface import Point, Surface
from ..doe.taguchi import MainEffects, level_name
from . import figures
from .text import shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANELS_IN_A_ROW = 4


def _panels(names: Sequence[str], measure: str) -> tuple["Figure", list["Axes"]]:
    rows, columns = math.ceil(len(names) / _PANELS_IN_A_ROW), min(len(names), _PANELS_IN_A_ROW)
    figure = figures.new_figure(3.0 * rows, min(figures.WIDTH, 1 + 3 * columns))
    panels = list(figure.subplots(rows, columns, sharey=True, squeeze=False).flat)
    for spare in panels[len(names) :]:
        spare.remove()
    for axes, name in zip(panels, names, strict=False):
        figures.title(axes, shortened(name))
        axes.ticklabel_format(axis="y", useOffset=False)
    for axes in panels[: len(names) : columns]:
        axes.set_ylabel(shortened(measure))
    return figure, panels[: len(names)]


def effects_figure(effects: MainEffects) -> "Figure":
    figure, panels = _panels(list(effects.levels), "mean S/N ratio (dB)")
    for axes, (name, levels) in zip(panels, effects.levels.items(), strict=True):
        ratios, best = effects.signal_to_noise[name], levels.index(effects.best[name])
        axes.plot(ratios, marker="o", color=figures.BLUE)
        axes.plot(best, ratios[best], marker="o", markersize=9, color=figures.ORANGE)
        figures.label_columns(axes, [level_name(level) for level in levels], inches=4.0)
    return figure


def slices_figure(surface: Surface, through: Point, measure: str) -> "Figure":
    """Dotted where terms are aliased, since other curves then fit the runs as well."""
    figure, panels = _panels(surface.factors, f"fitted {measure}")
    for axes, name in zip(panels, surface.factors, strict=True):
        along = np.linspace(*surface.ranges[name], 50)
        fitted = surface.predict({**through.at, name: along})
        axes.plot(along, fitted, color=figures.BLUE, linestyle=":" if surface.aliased else "-")
        axes.plot(through.at[name], through.value, marker="o", markersize=9, color=figures.ORANGE)
    return figure
