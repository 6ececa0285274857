"""A plan as tables: each product's price and expected outcome, and the orders."""

import numpy as np

from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.model import Table
from jaxopt_sc.core.problem import Plan

from .market import selling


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


def _orders(plan: Plan, instance: Instance) -> Table:
    data, rows = instance.data, []
    for product, supplier in np.argwhere(plan["order"] > 0):
        units = plan["order"][product, supplier]
        reached = np.flatnonzero(units >= data.tier_start[product, supplier])
        price = data.tier_price[product, supplier, reached[-1]] if len(reached) else 0.0
        tier = instance.label("tier", reached[-1]) if len(reached) else "not offered"
        names = (instance.label("product", product), instance.label("supplier", supplier))
        rows.append(
            (*names, units, tier, price, units * price, units * data.shipping_cost[product, supplier])
        )
    return Table(
        "Orders", ("product", "supplier", "units", "tier", "unit price", "purchase", "shipping"), rows
    )


def tables(plan: Plan, instance: Instance) -> list[Table]:
    return [_products(plan, instance), _orders(plan, instance)]
