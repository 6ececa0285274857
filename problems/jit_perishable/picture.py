"""A plan as a picture: its lanes on a map, the sites that run in each period, and goods and stock."""

from typing import TYPE_CHECKING

import numpy as np

from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.report import figures, maps
from jaxopt_sc.report.figures import BLUE, GREEN, INK, ORANGE, RED
from jaxopt_sc.report.text import brief

from .view import stocks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANEL_INCHES = 6.3
_MOST_NUMBERS = 120
_PLACES = {"plant": "plant", "dc": "DC", "retailer": "retailer"}
_LEAST_SHARE = 1e-8


def _map(axes: "Axes", chart: maps.Map, plan: Plan, instance: Instance) -> None:
    inbound, outbound = (np.asarray(plan[name], float).sum((2, 3, 4)) for name in ("inbound", "outbound"))
    largest = max(inbound.max(), outbound.max(), 0)
    stages = (("plant", "dc", inbound, BLUE), ("dc", "retailer", outbound, GREEN))
    for origin, destination, units, colour in stages:
        i, j = np.nonzero(units > _LEAST_SHARE * largest)
        starts, ends = chart.places[origin][i], chart.places[destination][j]
        maps.lanes(axes, starts, ends, units[i, j] / largest, colors=colour)
        axes.plot([], color=colour, linewidth=2, label=f"{_PLACES[origin]} to {_PLACES[destination]}")
    used = {site: (np.asarray(plan[f"{site}_open"]) > 0.5).any(1) for site in ("plant", "dc")}
    maps.sites(axes, chart, instance, _PLACES, used | {"retailer": np.ones(instance.size("retailer"), bool)})
    figures.title(axes, "The lanes in use, over all periods: wider is more")


def _sites(axes: "Axes", plan: Plan, instance: Instance) -> None:
    inbound = np.asarray(plan["inbound"])
    units = np.concatenate([inbound.sum((1, 2, 3)), inbound.sum((0, 2, 3))])
    running = np.concatenate([plan["plant_open"], plan["dc_open"]]) > 0.5
    is_plant = np.arange(len(running))[:, None] < instance.size("plant")
    kinds = (
        (running & is_plant, "#a9c8e4", "open plant"),
        (running & ~is_plant, "#a5d9c5", "open DC"),
        (~running, "#f1f3f5", "closed"),
    )
    for cells, colour, label in kinds:
        site, period = np.nonzero(cells)
        figures.bars(axes, site, period - 0.47, period + 0.47, 0.86, color=colour, label=label)
    numbers = [brief(amount) for amount in units[running].round(6)]
    widest = figures.text_inches(max(numbers, key=len, default=""), 8)
    fit = widest < 0.9 * _PANEL_INCHES / running.shape[1] and len(running) <= figures.MOST_ROWS
    numbered = fit and 0 < len(numbers) <= _MOST_NUMBERS
    for (row, column), number in zip(np.argwhere(running), numbers if numbered else (), strict=False):
        figures.note(axes, (column, row), number, size=8)
    figures.label_rows(axes, [*figures.members(instance, "plant"), *figures.members(instance, "dc")])
    axes.spines[["left", "bottom"]].set_visible(False)
    figures.title(axes, "Open sites" + (", with the units made or received" if numbered else ""))


def draw(figure: "Figure", plan: Plan, instance: Instance) -> None:
    periods = np.arange(instance.size("period"))
    heights = (figures.rows_height(instance.size("plant") + instance.size("dc"), 0.24), 1.4, 1.4)
    chart = maps.laid_out(instance, list(_PLACES))
    if chart is None:
        figure.set_figheight(2.4 + sum(heights))
        panels = figure.subplots(3, height_ratios=heights)
    else:
        above, panels = maps.above(figure, chart, 1.9 + sum(heights), (3, 1), height_ratios=heights)
        _map(above, chart, plan, instance)
    sites, moving, holding = panels
    _sites(sites, plan, instance)

    def total(units: np.ndarray) -> np.ndarray:
        return np.reshape(units, (-1, len(periods))).sum(0)

    figures.columns(moving, periods - 0.18, 0, total(plan["inbound"]), 0.36, color=BLUE, label="made")
    figures.columns(
        moving, periods + 0.18, 0, total(plan["outbound"]), 0.36, color="#56b4e9", label="delivered"
    )
    moving.plot(
        periods, total(instance.data.demand), "o-", color=INK, markersize=3, linewidth=1, label="demand"
    )
    figures.title(moving, "Units made and delivered")

    stock, early, late = (total(units).round(6) for units in stocks(plan, instance))
    figures.columns(holding, periods, 0, stock, color=GREEN, label="stock at DCs")
    figures.columns(holding, periods, stock, stock + early, color=ORANGE, label="stock at retailers")
    figures.columns(holding, periods, 0, -late, color=RED, label="late, owed to retailers")
    holding.axhline(0, color=figures.GREY, linewidth=0.8)
    holding.use_sticky_edges = False
    if not (stock.any() or early.any() or late.any()):
        holding.set_ylim(0, 1)
    opening = instance.data.initial_dc_stock.sum() + instance.data.initial_retailer_stock.sum()
    figures.title(
        holding, "Stock at the end of each period" + f", from {brief(opening)} units" * bool(opening)
    )
    for axes in panels:
        figures.label_columns(axes, figures.members(instance, "period"), _PANEL_INCHES)
    figures.legend(sites, columns=3 if chart is None else 4)
