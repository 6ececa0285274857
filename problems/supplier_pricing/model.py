"""Profit and limits of one plan: `order` [product, supplier] and `price` [product]."""

import math
from collections import OrderedDict

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc

from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.problem import Plan, at_least, at_most, maximize


def unit_prices(order: Array, data: Data) -> Array:
    """What each unit of an order costs [product, supplier]: the price of the last tier that it reaches."""
    price = jnp.zeros(order.shape, float)
    for tier in range(data.tier_start.shape[-1]):
        price = jnp.where(order >= data.tier_start[..., tier], data.tier_price[..., tier], price)
    return price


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
    return jnp.sum(plan["order"] * unit_prices(plan["order"], data))


def parts(plan: Plan, data: Data) -> dict[str, Array]:
    demand = data.demand_intercept - data.demand_slope * plan["price"]
    surplus = quantities(plan) - demand
    shortage = expected_shortage(surplus, data.demand_variance)
    return OrderedDict(
        sales=jnp.sum(plan["price"] * (demand - shortage)),
        overstock=-jnp.sum(data.overstock_cost * (surplus + shortage)),
        shortage=-jnp.sum(data.shortage_cost * shortage),
        purchases=-purchases(plan, data),
        shipping=-jnp.sum(data.shipping_cost * plan["order"]),
    )


def profit(plan: Plan, data: Data) -> Array:
    return jnp.asarray(sum(parts(plan, data).values()))


def _capacities(plan: Plan, data: Data) -> Array:
    """A supplier with no tier for a product does not sell it."""
    return jnp.where(jnp.isfinite(data.tier_start).any(axis=-1), data.supplier_capacity, 0)


OBJECTIVES = {"profit": maximize(profit)}

_PRODUCT = ("product",)
CONSTRAINTS = {
    "budget": at_most(purchases, lambda _, data: data.budget),
    "supplier_capacity": at_most(lambda plan: plan["order"], _capacities, over=("product", "supplier")),
    "min_order": at_least(quantities, lambda _, data: data.min_order, over=_PRODUCT),
    "max_order": at_most(quantities, lambda _, data: data.max_order, over=_PRODUCT),
    "min_price": at_least(lambda plan: plan["price"], lambda _, data: data.min_price, over=_PRODUCT),
    "max_price": at_most(lambda plan: plan["price"], lambda _, data: data.max_price, over=_PRODUCT),
}
