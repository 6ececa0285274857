"""Profit, emissions and limits of one plan: `sales` [buyer]."""

from collections import OrderedDict
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.problem import Plan, at_least, at_most, maximize, minimize


class Stocking(NamedTuple):
    """Each buyer's economic ordering, as multiples [buyer] of the square root of its sales."""

    cost: Any
    order_size: Any
    orders: Any
    in_stock: Any
    """Not a multiple: the share of an order that goes to stock, the rest filling backorders."""


def stocking(data: Data) -> Stocking:
    """Works on NumPy and JAX arrays alike."""
    order_cost, holding_cost = data.buyer_order_cost, data.buyer_holding_cost
    if data.policy == "vmi":
        order_cost, holding_cost = (
            order_cost + data.vendor_order_cost,
            holding_cost + data.vendor_holding_cost,
        )
    in_stock = 1 / (1 + holding_cost / data.backorder_cost)
    order_size = (2 * order_cost / (holding_cost * in_stock)) ** 0.5
    return Stocking((2 * order_cost * holding_cost * in_stock) ** 0.5, order_size, 1 / order_size, in_stock)


def vendor_stocking_cost(data: Data) -> Any:
    """A multiple of the square root of all sales. Under VMI it is part of each buyer's cost instead."""
    return (2 * data.vendor_order_cost * data.vendor_holding_cost) ** 0.5 * (data.policy == "buyer")


def margin_terms(data: Data) -> tuple[Any, Any]:
    """(a, b) [buyer]: sales y earn a*y - b*y**2 before the costs of stock."""
    return data.price_intercept - data.unit_cost, data.price_slope + data.flow_factor * data.flow_cost


def root(units: Array) -> Array:
    """A square root whose gradient stays finite at 0."""
    return jnp.where(units > 0, jnp.sqrt(jnp.where(units > 0, units, 1)), 0)


def parts(plan: Plan, data: Data) -> dict[str, Array]:
    sales = plan["sales"]
    amounts = OrderedDict(
        revenue=jnp.sum((data.price_intercept - data.price_slope * sales) * sales),
        production=-data.unit_cost * jnp.sum(sales),
        distribution=-data.flow_factor * jnp.sum(data.flow_cost * sales**2),
        inventory=-jnp.sum(stocking(data).cost * root(sales)),
    )
    if data.policy == "buyer":
        amounts["vendor_inventory"] = -vendor_stocking_cost(data) * root(jnp.sum(sales))
    return amounts


def profit(plan: Plan, data: Data) -> Array:
    return jnp.asarray(sum(parts(plan, data).values()))


def emissions(plan: Plan, data: Data) -> Array:
    return jnp.sum(data.emission_per_truck * plan["sales"]) / data.truck_capacity


def orders(plan: Plan, data: Data) -> Array:
    return jnp.sum(stocking(data).orders * root(plan["sales"]))


OBJECTIVES = {"profit": maximize(profit), "emissions": minimize(emissions)}

_BUYER = ("buyer",)
CONSTRAINTS = {
    "capacity": at_most(lambda plan: jnp.sum(plan["sales"]), lambda _, data: data.capacity),
    "buyer_space": at_most(
        lambda plan, data: data.unit_space * plan["sales"], lambda _, data: data.buyer_space, over=_BUYER
    ),
    "max_orders": at_most(orders, lambda _, data: data.max_orders),
    "min_sales": at_least(lambda plan: plan["sales"], lambda _, data: data.min_sales, over=_BUYER),
    "max_sales": at_most(lambda plan: plan["sales"], lambda _, data: data.max_sales, over=_BUYER),
}
