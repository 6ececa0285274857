"""How the search under a user's rules reads and judges one member."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.ndimage import map_coordinates

from jaxopt_sc.core.encoding import Context, Genes
from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.problem import TOLERANCE, Plan
from jaxopt_sc.core.rules import rules_excess

from ..model import profit, purchases, quantities, shipping_rates
from .moves import overspending
from .surrogate import joint_revenue


def _looked_up(table: Array, tables: Data, quantity: Array, *price: Array) -> Array:
    """Interpolates a table [product, quantity] or [product, quantity, price]."""
    shares = [jnp.log1p(jnp.maximum(quantity - tables.first, 0) / tables.scale) / tables.span]
    width = tables.highest - tables.lowest
    shares += [(one - tables.lowest) / jnp.where(width > 0, width, 1) for one in price]
    places = [share * (knots - 1) for share, knots in zip(shares, table.shape[1:], strict=True)]
    rows = jnp.arange(len(table), dtype=float)
    return map_coordinates(table, [rows, *places], order=1, mode="nearest")


def best_prices(order: Array, tables: Data) -> Array:
    """[product], as if there were no rules."""
    return jnp.clip(_looked_up(tables.price, tables, order.sum(axis=1)), tables.lowest, tables.highest)


def decode(genes: Genes, context: Context) -> Plan:
    price = genes["price"] if "price" in genes else best_prices(genes["order"], context.tables)
    return {"order": genes["order"], "price": price}


def _profit(plan: Plan, context: Context) -> Array:
    """As the instance's `revenue` has it. Units beyond what a surrogate has seen are left over."""
    data, tables = context.data, context.tables
    if data.revenue == "exact":
        return profit(plan, data)
    known = jnp.minimum(quantities(plan), tables.last)
    if data.revenue == "rsm-joint":
        revenue = joint_revenue({"order": known[:, None], "price": plan["price"]}, tables.surface)
    else:
        revenue = _looked_up(
            tables.revenue, tables, known, *[plan["price"]] * (tables.revenue.ndim - 2)
        ).sum()
    costs = purchases(plan, data) + jnp.sum(shipping_rates(data) * plan["order"])
    return revenue - costs - jnp.sum(data.overstock_cost * (quantities(plan) - known))


def _own_violation(plan: Plan, data: Data) -> Array:
    total = quantities(plan)
    lack = jnp.maximum(data.min_order - total, 0) / jnp.maximum(data.min_order, 1)
    over = jnp.maximum(total - data.max_order, 0) / jnp.maximum(data.max_order, 1)
    return overspending(purchases(plan, data), data.budget) + jnp.sum(lack + over)


def estimate(genes: Genes, context: Context) -> tuple[Array, Array]:
    plan = decode(genes, context)
    return _profit(plan, context)[None], _own_violation(plan, context.data)


def standing(genes: Genes, context: Context) -> tuple[Array, Array]:
    """The violation [], of the rules too, and the profit []."""
    plan = decode(genes, context)
    excess = rules_excess(context.tables.rules, plan, context.data)
    violation = _own_violation(plan, context.data) + jnp.where(excess <= TOLERANCE / 4, 0, excess)
    return jnp.nan_to_num(violation, nan=jnp.inf), _profit(plan, context)
