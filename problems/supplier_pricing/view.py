"""A plan as tables: each product's price and expected outcome, and the orders."""

from typing import NamedTuple

import numpy as np

from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.model import Table
from jaxopt_sc.core.problem import Plan

from .search.market import selling


class Order(NamedTuple):
    product: int
    supplier: int
    units: float
    tier: int | None
    price: float
    """Of a unit."""
    shipping: float
    """Of the whole order."""


def _products(plan: Plan, instance: Instance) -> Table:
    data, price, bought = instance.data, plan["price"], plan["order"].sum(axis=1)
    demand = data.demand_intercept - data.demand_slope * price
    sold = selling(data, bought[:, None], price[:, None])[2][:, 0]
    rows = [
        (instance.label("product", i), *row)
        for i, row in enumerate(zip(price, bought, demand, sold, bought - sold, demand - sold, strict=True))
    ]
    return Table(
        "Products", ("product", "price", "bought", "mean demand", "sold", "left over", "short"), rows
    )


def orders(plan: Plan, instance: Instance) -> list[Order]:
    data, placed = instance.data, []
    for product, supplier in np.argwhere(plan["order"] > 0).tolist():
        units = plan["order"][product, supplier]
        reached = np.flatnonzero(units >= data.tier_start[product, supplier]).tolist()
        tier = reached[-1] if reached else None
        price = 0.0 if tier is None else data.tier_price[product, supplier, tier]
        placed.append(
            Order(product, supplier, units, tier, price, units * data.shipping_cost[product, supplier])
        )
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
            shipping,
        )
        for product, supplier, units, tier, price, shipping in orders(plan, instance)
    ]
    return Table(
        "Orders", ("product", "supplier", "units", "tier", "unit price", "purchase", "shipping"), rows
    )


def tables(plan: Plan, instance: Instance) -> list[Table]:
    return [_products(plan, instance), _orders(plan, instance)]
