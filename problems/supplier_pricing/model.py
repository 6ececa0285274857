"""Profit and limits of one plan: `order` [product, supplier] and `price` [product]."""

import math
from collections import OrderedDict
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc

from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.problem import Plan, at_least, at_most, maximize


def purchase_costs(order: Any, data: Data, xp: Any = jnp) -> Any:
    """What each order [product, supplier] costs, without shipping. On the host, give `np`."""
    tiers, amount = range(data.tier_start.shape[-1]), xp.zeros(order.shape, float)
    if data.discount == "all-units":
        for tier in tiers:
            amount = xp.where(order >= data.tier_start[..., tier], data.tier_price[..., tier], amount)
        return order * amount
    for tier in reversed(tiers):
        start, price = data.tier_start[..., tier], data.tier_price[..., tier]
        below = xp.minimum(order, start)
        amount, order = amount + (order - below) * xp.where(xp.isfinite(price), price, 0), below
    return amount


def shipping_rates(data: Data, xp: Any = jnp) -> Any:
    """For a unit [product, supplier]. A missing lane costs nothing: `no_lane` bars it."""
    return xp.where(xp.isfinite(data.shipping_cost), data.shipping_cost, 0)


def mean_demand(price: Any, data: Data, xp: Any = jnp) -> Any:
    """At prices that broadcast against the data's products."""
    if data.demand_curve == "exponential":
        return data.demand_intercept * xp.exp(-data.demand_slope * price)
    if data.demand_curve == "elastic":
        return data.demand_intercept * price**-data.demand_slope
    return data.demand_intercept - data.demand_slope * price


def is_concave(data: Data) -> bool:
    """Whether revenue is concave in the price, as it is for the study's demand."""
    return data.demand_curve == "linear" and not data.demand_floor


def expected_shortage(surplus: Array, variance: Array) -> Array:
    """Unmet demand [product], when stock exceeds mean demand by `surplus`."""
    deviation = jnp.sqrt(variance)
    z = surplus / jnp.where(variance > 0, deviation, 1)
    uncertain = deviation * jnp.exp(-0.5 * z**2) / math.sqrt(2 * math.pi) - 0.5 * surplus * erfc(
        z / math.sqrt(2)
    )
    return jnp.where(variance > 0, uncertain, jnp.maximum(-surplus, 0))


def quantities(plan: Plan) -> Array:
    return jnp.sum(plan["order"], axis=1)


def purchases(plan: Plan, data: Data) -> Array:
    return jnp.sum(purchase_costs(plan["order"], data))


def _season(plan: Plan, data: Data) -> tuple[Array, Array, Array]:
    """The expected units [product] sold, left over and short."""
    quantity, demand, variance = quantities(plan), mean_demand(plan["price"], data), data.demand_variance
    surplus = quantity - demand
    if is_concave(data):
        shortage = expected_shortage(surplus, variance)
        return demand - shortage, surplus + shortage, shortage
    # The same, as certain demand and what the noise changes: a curve's demand may dwarf what is sold.
    missed = expected_shortage(jnp.abs(surplus), variance)
    sold = jnp.minimum(quantity, demand)
    if data.demand_floor:
        sold = jnp.maximum(sold, 0) + (expected_shortage(jnp.abs(demand), variance) - missed)
    else:
        sold -= missed
    return sold, quantity - sold, jnp.maximum(-surplus, 0) + missed


def parts(plan: Plan, data: Data) -> dict[str, Array]:
    sold, left, short = _season(plan, data)
    return OrderedDict(
        sales=jnp.sum(plan["price"] * sold),
        overstock=-jnp.sum(data.overstock_cost * left),
        shortage=-jnp.sum(data.shortage_cost * short),
        purchases=-purchases(plan, data),
        shipping=-jnp.sum(shipping_rates(data) * plan["order"]),
    )


def profit(plan: Plan, data: Data) -> Array:
    return jnp.asarray(sum(parts(plan, data).values()))


def _capacities(plan: Plan, data: Data) -> Array:
    """A supplier with no tier for a product does not sell it."""
    return jnp.where(jnp.isfinite(data.tier_start).any(axis=-1), data.supplier_capacity, 0)


def _without_lane(plan: Plan, data: Data) -> Array:
    return jnp.where(jnp.isfinite(data.shipping_cost), 0, plan["order"])


OBJECTIVES = {"profit": maximize(profit)}

_PRODUCT = ("product",)
_PAIR = ("product", "supplier")
CONSTRAINTS = {
    "budget": at_most(purchases, lambda _, data: data.budget),
    "supplier_capacity": at_most(lambda plan: plan["order"], _capacities, over=_PAIR),
    "min_order": at_least(quantities, lambda _, data: data.min_order, over=_PRODUCT),
    "max_order": at_most(quantities, lambda _, data: data.max_order, over=_PRODUCT),
    "min_price": at_least(lambda plan: plan["price"], lambda _, data: data.min_price, over=_PRODUCT),
    "max_price": at_most(lambda plan: plan["price"], lambda _, data: data.max_price, over=_PRODUCT),
    "no_lane": at_most(_without_lane, lambda plan: 0, over=_PAIR),
}
