"""A plan as a picture: each order against its supplier's price tiers, and each product's margin."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.report import figures
from jaxopt_sc.report.text import cell

from .view import Order, orders

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ORDERS = 20
_SHADES = ("#d9e8f6", "#b9d4ec", "#98bfe2", "#7aabd8")
_LEAST_PANEL_INCHES = 4.0


def _tiers(axes: "Axes", shown: Sequence[Order], instance: Instance) -> None:
    data, incremental = instance.data, instance.data.discount == "incremental"
    starts = [data.tier_start[order.product, order.supplier] for order in shown]
    # Far beyond the last tier and the largest order there is nothing to see.
    reach = 1.3 * max(
        max(order.units for order in shown), *(s[np.isfinite(s)].max(initial=0) for s in starts)
    )
    bands = []
    for row, (order, start) in enumerate(zip(shown, starts, strict=True)):
        end = min(data.supplier_capacity[order.product, order.supplier], reach)
        tiers = np.flatnonzero(start < end)
        for rank, (tier, stop) in enumerate(zip(tiers, [*start[tiers][1:], end], strict=False)):
            price = data.tier_price[order.product, order.supplier, tier]
            bands.append((row, start[tier], stop, _SHADES[min(rank, len(_SHADES) - 1)], cell(price)))
    if bands:
        rows, lows, highs, shades, prices = zip(*bands, strict=True)
        label = f"price tiers, with the price of {'each unit in them' if incremental else 'a unit'}"
        figures.bars(axes, rows, lows, highs, 0.86, facecolor=shades, edgecolor="white", label=label)
        span = max(*highs, *(order.units for order in shown))
        for row, low, high, price in zip(rows, lows, highs, prices, strict=True):
            if figures.text_inches(price, 7.5) < _LEAST_PANEL_INCHES * (high - low) / span:
                figures.note(axes, ((low + high) / 2, row - 0.16), price, size=7.5)
    units = [order.units for order in shown]
    figures.bars(axes, np.arange(len(shown)) + 0.24, 0, units, 0.24, color=figures.INK, label="units ordered")
    capacities = [data.supplier_capacity[order.product, order.supplier] for order in shown]
    figures.mark_cut(axes, np.arange(len(shown)) + 0.24, capacities, reach)
    figures.label_rows(axes, [""] * len(shown))
    # A line each, so that a name in one script cannot reorder the other.
    pairs = ((instance.label("product", o.product), instance.label("supplier", o.supplier)) for o in shown)
    axes.set_yticklabels(
        ["\n".join(figures.fitted(name, 2.0) for name in pair) for pair in pairs], linespacing=1.25
    )
    at = "at a mean of" if incremental else "at"
    figures.row_values(axes, [f"{cell(order.units)} {at} {cell(order.price)}" for order in shown])
    axes.margins(x=0)
    axes.grid(False)
    axes.set_xlabel("units")


def _margins(axes: "Axes", plan: Plan, placed: Sequence[Order], instance: Instance) -> None:
    data, rows = instance.data, np.arange(instance.size("product"))
    bought, spent = np.zeros((2, len(rows)))
    for order in placed:
        bought[order.product] += order.units
        spent[order.product] += order.units * order.price + order.shipping
    size = 6 if len(rows) <= figures.MOST_ROWS else 2.5
    axes.plot(plan["price"], rows, "o", color=figures.BLUE, markersize=size, label="selling price")
    cost = spent / np.where(bought > 0, bought, np.nan)
    axes.plot(cost, rows, "D", color=figures.ORANGE, markersize=0.8 * size, label="cost of a unit, shipped")
    reach = 2 * np.nanmax([plan["price"], cost, data.min_price])
    figures.ranges(axes, rows, data.min_price, data.max_price, reach, label="allowed prices")
    figures.label_rows(axes, figures.members(instance, "product"), _MOST_ORDERS)
    figures.title(axes, "Selling price and cost")


def draw(figure: "Figure", plan: Plan, instance: Instance) -> None:
    placed = orders(plan, instance)
    shown = sorted(sorted(placed, key=lambda order: -order.units * order.price)[:_MOST_ORDERS])
    heights = (0.38 * max(len(shown), 2), figures.rows_height(min(instance.size("product"), _MOST_ORDERS)))
    figure.set_figheight(2.3 + sum(heights))
    ordering, pricing = figure.subplots(2, height_ratios=heights)
    some = f": the {len(shown)} largest of {len(placed):,}" if len(shown) < len(placed) else ""
    figures.title(ordering, f"Orders and price tiers{some}")
    if shown:
        _tiers(ordering, shown, instance)
    else:
        figures.blank(ordering, "Nothing is ordered.")
    _margins(pricing, plan, placed, instance)
    figures.legend(ordering, columns=3)
