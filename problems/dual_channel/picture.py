"""A plan as a picture: the open network, and the age and price at which each customer is served."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxopt_sc.core.instance import Data, Instance
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.core.variables import Floats
from jaxopt_sc.report import figures, maps
from jaxopt_sc.report.figures import GREY, INK

from .schema import CUSTOMER_LANES, IN_USE, LANES, SITES
from .view import outcome

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_KINDS = (*SITES, "customer")
_AGE_COLOURS = np.array(["#2a9d78", "#1f6fb2", "#e08a1e", "#c8452f"])
_SITE_INCHES, _NAME_INCHES = 0.36, 1.15
_CLEAR_INCHES, _FRAME_INCHES = 0.13, 1.5
_MOST_SITES_NAMED = 24
_DASHED = (0, (3, 1.2))


def _heights(plan: Plan, shown: Data, instance: Instance) -> dict[str, Floats]:
    """Where each member stands, in rows of customers; NaN if closed. Following sources spares crossings."""
    rows = instance.size("customer")
    heights: dict[str, Floats] = {}
    for kind in _KINDS:
        pull, units = np.zeros((2, instance.size(kind)))
        for name, lane in LANES.items():
            if lane.destination == kind:
                flow = np.where(plan[name] > IN_USE, plan[name], 0)
                pull, units = pull + np.nan_to_num(heights[lane.origin]) @ flow, units + flow.sum(0)
        order = np.argsort(np.where(units > 0, pull / units, np.inf).round(6), kind="stable")
        order = order if kind == "customer" else order[shown.is_open[kind][order]]
        heights[kind] = np.full(len(units), np.nan)
        heights[kind][order] = (np.arange(len(order)) + 0.5) * rows / max(len(order), 1) - 0.5
    return heights


def _age_steps(plan: Plan, shown: Data) -> Floats:
    """The ages at which the colour changes."""
    # On a lane that does not exist, goods may have no age.
    ages = np.concatenate([shown.ages[name][plan[name] > IN_USE] for name in LANES])
    oldest = ages[np.isfinite(ages)].max(initial=0)
    return np.array([float(f"{oldest * share:.2g}") for share in (0.25, 0.5, 0.75)])


def _links(axes: "Axes", plan: Plan, shown: Data, heights: dict[str, Floats], steps: Floats) -> None:
    from matplotlib.collections import LineCollection

    largest = max(plan[name].max() for name in LANES)
    clearance = (
        _CLEAR_INCHES * len(heights["customer"]) / (axes.figure.bbox.height / axes.figure.dpi - _FRAME_INCHES)
    )
    along = np.linspace(0, 1, 13)
    eased = along**2 * (3 - 2 * along)
    for name, lane in LANES.items():
        i, j = np.nonzero(plan[name] > IN_USE)
        start, end = heights[lane.origin][i, None], heights[lane.destination][j, None]
        first, last = _KINDS.index(lane.origin), _KINDS.index(lane.destination)
        y = start + (end - start) * eased
        if last - first == 2:
            # A link that skips a stage dips under any site there, or it would seem to call at it.
            below = (start + end) / 2 - heights[_KINDS[first + 1]]
            dip = np.where(np.abs(below) < clearance, clearance - below, 0).max(axis=1, keepdims=True)
            y = y + dip * np.sin(np.pi * along)
        curves = np.stack(np.broadcast_arrays(first + (last - first) * along, y), axis=-1)
        links = LineCollection(
            list(curves),
            colors=_AGE_COLOURS[np.searchsorted(steps, shown.ages[name][i, j])].tolist(),
            linewidths=0.5 + 3.5 * plan[name][i, j] / largest,
            linestyles=_DASHED if lane.online and len(i) else "solid",
            alpha=0.8,
        )
        axes.add_collection(links, autolim=False)


def _nodes(axes: "Axes", heights: dict[str, Floats], instance: Instance) -> None:
    captions = []
    for x, (kind, word) in enumerate(SITES.items()):
        members = np.argsort(heights[kind])[: np.isfinite(heights[kind]).sum()]
        axes.plot(np.full(len(members), x), heights[kind][members], "s", color=INK, markersize=5, zorder=3)
        for i in members[:: 1 + (len(members) - 1) // _MOST_SITES_NAMED or 1].tolist():
            name = figures.fitted(instance.label(kind, i), _NAME_INCHES, 8)
            figures.note(axes, (x, heights[kind][i]), name, size=8, lift=10, backed=True)
        captions.append(f"{word}s\n{len(members)} of {instance.size(kind)} open")
    axes.set_xticks(range(len(SITES)), captions)
    axes.set_xlim(-0.5, len(SITES))
    axes.set_yticks([])
    axes.tick_params(length=0)
    axes.grid(False)
    axes.spines[:].set_visible(False)


def _map(
    axes: "Axes", chart: maps.Map, plan: Plan, shown: Data, steps: Floats, instance: Instance
) -> list[Any]:
    largest = max(plan[name].max() for name in LANES)
    for name, lane in LANES.items():
        i, j = np.nonzero(plan[name] > IN_USE)
        maps.lanes(
            axes,
            chart.places[lane.origin][i],
            chart.places[lane.destination][j],
            plan[name][i, j] / largest,
            bow=0.2 * lane.online,
            colors=_AGE_COLOURS[np.searchsorted(steps, shown.ages[name][i, j])].tolist(),
            linestyles=_DASHED if lane.online else "solid",
        )
    used = {**shown.is_open, "customer": shown.received > IN_USE}
    return maps.sites(axes, chart, instance, {**SITES, "customer": "customer"}, used)


def draw(figure: "Figure", plan: Plan, instance: Instance) -> None:
    shown, data, customers = outcome(plan, instance), instance.data, instance.size("customer")
    chart, steps, places = maps.laid_out(instance, _KINDS), _age_steps(plan, shown), []
    if chart is None:
        heights = _heights(plan, shown, instance)
        most_open = min(max(shown.is_open[site].sum() for site in SITES), _MOST_SITES_NAMED)
        inches = max(figures.rows_height(customers), _SITE_INCHES * most_open, 1.6)
        figure.set_figheight(_FRAME_INCHES + inches)
        network, ages, prices = figure.subplots(1, 3, width_ratios=(4.6, 1.2, 1.2))
        _links(network, plan, shown, heights, steps)
        _nodes(network, heights, instance)
        rows = heights["customer"]
    else:
        network, (ages, prices) = maps.above(figure, chart, 0.8 + figures.rows_height(customers, 0.2), (1, 2))
        places, rows = _map(network, chart, plan, shown, steps, instance), np.arange(float(customers))
    figures.title(network, "The network")

    size = 5 if customers <= figures.MOST_ROWS else 2.5
    for name in CUSTOMER_LANES:
        used = plan[name] > IN_USE
        colours = _AGE_COLOURS[np.searchsorted(steps, shown.ages[name][used])].tolist()
        for axes, values in ((ages, shown.ages[name]), (prices, shown.prices[name])):
            axes.scatter(values[used], rows[np.nonzero(used)[1]], size**2, colours, linewidths=0, zorder=3)
    # The last step is three quarters of the oldest age, so this is four times that age.
    reach = steps[-1] * 16 / 3 or data.shelf_life.min()
    lives = figures.ranges(ages, rows, 0, data.shelf_life, reach, label="shelf life")
    full_price = prices.axvline(data.base_price, color=GREY, linestyle=":", label="price when fresh")
    prices.margins(x=0.12)
    names = [instance.label("customer", i) for i in np.argsort(rows).tolist()]
    figures.label_rows([ages, prices], names, widest=16 if chart is None else 28)
    if chart is None:
        network.set_ylim(ages.get_ylim())
    figures.title(ages, "Age on sale")
    figures.title(prices, "Price")

    spans = [f"age up to {step:g}" for step in steps] + [f"age over {steps[-1]:g}"]
    keys = [
        network.plot([], color=c, linewidth=3, label=s)[0] for c, s in zip(_AGE_COLOURS, spans, strict=True)
    ]
    keys = keys if steps.any() else []
    keys += network.plot([], color=GREY, linewidth=2, label="shipment: wider is more")
    keys += network.plot([], color=GREY, linewidth=2, linestyle=_DASHED, label="online lane")
    figures.legend(network, [*places, *keys, *lives, full_price])
