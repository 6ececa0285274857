"""A plan as tables: each product's price and expected outcome, and the orders; and a note on its demand."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxopt_sc.core.instance import Data, Instance
from jaxopt_sc.core.model import Table
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.core.schema import NO_LANE

from .model import mean_demand, purchase_costs, shipping_rates
from .search.selling import Season, selling

_NOTABLE = 1e-3


class Order(NamedTuple):
    product: int
    supplier: int
    units: float
    tier: int | None
    price: float
    """Of a unit, on average."""
    shipping: float
    """Of the whole order."""


def _season(plan: Plan, data: Data) -> Season:
    """Each [product]. A plan that is only checked may have any price."""
    with np.errstate(all="ignore"):
        season = selling(data, plan["order"].sum(axis=1, keepdims=True), plan["price"][:, None])
    return Season(*(values[:, 0] for values in season))


def _products(plan: Plan, instance: Instance) -> Table:
    data, price, bought = instance.data, plan["price"], plan["order"].sum(axis=1)
    season = _season(plan, data)
    with np.errstate(all="ignore"):
        columns = price, bought, mean_demand(price, data, np), season.sold, bought - season.sold, season.short
    rows = [(instance.label("product", i), *row) for i, row in enumerate(zip(*columns, strict=True))]
    return Table(
        "Products", ("product", "price", "bought", "mean demand", "sold", "left over", "short"), rows
    )


def orders(plan: Plan, instance: Instance) -> list[Order]:
    data, placed = instance.data, []
    costs, rates = purchase_costs(plan["order"], data, np), shipping_rates(data, np)
    for product, supplier in np.argwhere(plan["order"] > 0).tolist():
        units = plan["order"][product, supplier]
        reached = np.flatnonzero(units >= data.tier_start[product, supplier]).tolist()
        tier = reached[-1] if reached else None
        price = costs[product, supplier] / units
        if tier is not None and data.discount == "all-units":
            price = data.tier_price[product, supplier, tier]
        placed.append(Order(product, supplier, units, tier, price, units * rates[product, supplier]))
    return placed


def _orders(plan: Plan, instance: Instance) -> Table:
    rows = [
        (
            instance.label("product", product),
            instance.label("supplier", supplier),
            units,
            "not offered" if tier is None else instance.label("tier", tier),
            price,
            units * price,
            shipping if np.isfinite(instance.data.shipping_cost[product, supplier]) else NO_LANE,
        )
        for product, supplier, units, tier, price, shipping in orders(plan, instance)
    ]
    each = "unit price" if instance.data.discount == "all-units" else "mean unit price"
    return Table("Orders", ("product", "supplier", "units", "tier", each, "purchase", "shipping"), rows)


def tables(plan: Plan, instance: Instance) -> list[Table]:
    return [_products(plan, instance), _orders(plan, instance)]


def notes(plan: Plan, instance: Instance) -> Iterator[str]:
    """Says so if demand below 0 matters to this plan's profit."""
    data, order = instance.data, plan["order"]
    if data.demand_floor:
        return
    season, floored = _season(plan, data), _season(plan, Data(**{**data, "demand_floor": True}))
    costs = np.sum(purchase_costs(order, data, np) + shipping_rates(data, np) * order)
    if not np.isfinite(season.revenue).all():
        return
    profit, gains = season.revenue.sum() - costs, floored.revenue - season.revenue
    if gains.sum() > _NOTABLE * abs(profit):
        worst = int(gains.argmax())
        sales = f", whose expected sales are {season.sold[worst]:.3g}" * bool(season.sold[worst] < 0)
        yield (
            f"Demand can fall below 0 here, most of all for {instance.label('product', worst)}{sales}. "
            f"With the option demand_floor set to true, this plan's profit is {profit + gains.sum():,.7g} "
            f"and not {profit:,.7g}, and another plan may be best."
        )
