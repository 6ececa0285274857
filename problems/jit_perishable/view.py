"""The plan as tables."""

from typing import Any

import numpy as np

from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.model import Table
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.core.variables import Floats

from .schema import AT_DC, AT_RETAILER, INBOUND, OUTBOUND
from .search import limits

_LEAST_SHOWN = 1e-6


def _shown(units: Floats) -> Floats:
    return np.where(np.abs(units) > _LEAST_SHOWN, units, 0.0)


def _listed(title: str, instance: Instance, over: tuple[str, ...], **amounts: Floats) -> Table:
    """A row for each cell with something in it, period by period."""
    values = np.moveaxis(np.stack(list(amounts.values()), axis=-1), -2, 0)
    sets = ("period", *over[:-1])
    rows = [
        [*map(instance.label, sets, index), *values[tuple(index)].tolist()]
        for index in np.argwhere(values.any(-1)).tolist()
    ]
    return Table(title, [*sets, *amounts], rows)


def stocks(plan: Plan, instance: Instance) -> tuple[Floats, Floats, Floats]:
    """At each period's end: stock [dc, product, period]; units early and late [retailer, product, period]."""
    data = instance.data
    inbound, outbound = np.asarray(plan["inbound"]), np.asarray(plan["outbound"])
    gained = (inbound.sum((0, 3)) * limits.usable_share(data)[:, None] - outbound.sum((1, 3))).cumsum(-1)
    stock = data.initial_dc_stock[..., None] + gained
    position = (outbound.sum((0, 3)) - limits.net_demand(data)).cumsum(-1)
    return stock, np.maximum(position, 0), np.maximum(-position, 0)


def routine(plan: Plan, instance: Instance) -> dict[str, Any]:
    """A shelf life holds nothing back where nothing is kept, or where it outlasts the last period."""
    stock, early, late = stocks(plan, instance)
    periods = np.arange(instance.size("period"))
    outlasts = periods + instance.data.shelf_life[:, None] >= periods[-1]
    return {
        "dc_stock_not_negative": True,
        "dc_shelf_life": outlasts | (stock <= _LEAST_SHOWN),
        "retailer_shelf_life": outlasts | (early <= _LEAST_SHOWN),
        "chain_shelf_life": outlasts | (stock.sum(0) + (early - late).sum(0) <= _LEAST_SHOWN),
    }


def tables(plan: Plan, instance: Instance) -> list[Table]:
    inbound, outbound = np.asarray(plan["inbound"]), np.asarray(plan["outbound"])
    stock, early, late = stocks(plan, instance)

    def moved(name: str) -> dict[str, Floats]:
        units, cost = _shown(np.asarray(plan[name])), instance.data[f"{name}_cost"]
        return {"units": units, "transport cost": units * np.where(np.isfinite(cost), cost, 0)}

    def running(kind: str, period: int) -> str:
        members = np.flatnonzero(np.asarray(plan[f"{kind}_open"])[:, period] > 0.5)
        return ", ".join(instance.label(kind, int(site)) for site in members) or "none"

    periods: list[list[str | float]] = [
        [
            instance.label("period", period),
            running("plant", period),
            running("dc", period),
            *(float(units[..., period].sum()) for units in (inbound, outbound, stock, early, late)),
        ]
        for period in range(instance.size("period"))
    ]
    columns = ["period", "open plants", "open DCs", "made", "delivered", "DC stock", "early", "late"]
    return [
        Table("Periods", columns, periods),
        _listed("Inbound", instance, INBOUND, **moved("inbound")),
        _listed("Outbound", instance, OUTBOUND, **moved("outbound")),
        _listed("DC stock", instance, AT_DC, units=_shown(stock)),
        _listed("Retailers", instance, AT_RETAILER, early=_shown(early), late=_shown(late)),
    ]
