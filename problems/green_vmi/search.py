"""Genes are the sales wanted. The decoder draws them towards the minimum until the shared limits hold."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopt_sc._xla import barrier
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.encoding import Context, Encoding, Genes
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Data, Instance
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.core.variables import Floats, Real
from jaxopt_sc.operators import rng

from .model import margin_terms, root, stocking

_EMISSIONS = 1
_FAR_ABOVE = 10
"""A gene keeps the range that its limits state, up to this many times what is worth selling."""


class Tables(NamedTuple):
    limited: bool  # whether a goal may limit emissions; it is static


def _allowed_sales(data: Data) -> Floats:
    """The most [buyer] that each buyer could take if the others took their minimum; never below its own."""
    most = np.minimum(data.max_sales, data.min_sales + (data.capacity - data.min_sales.sum()))
    if data.unit_space > 0:
        most = np.minimum(most, data.buyer_space / data.unit_space)
    return np.maximum(most, data.min_sales)


def most_sales(data: Data, goal: Goal | None = None) -> Floats:
    """The most [buyer] that is worth selling, and possible if the others take their minimum.

    It is never below the buyer's own minimum. Past the peak of a buyer's margin, more sales only lose profit,
    emit more and use more of every limit, so a range ends there however loose the limits are.
    """
    least, orders = data.min_sales, stocking(data).orders
    margin, curve = margin_terms(data)
    emission = data.emission_per_truck / data.truck_capacity
    most_emissions = np.inf if goal is None else goal.high[_EMISSIONS]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ends = [
            np.where(margin > 0, margin / (2 * curve), 0),
            _allowed_sales(data),
            (np.sqrt(least) + max(data.max_orders - orders @ np.sqrt(least), 0) / orders) ** 2,
            np.where(emission > 0, least + (most_emissions - emission @ least) / emission, np.inf),
        ]
    return np.maximum(np.min(ends, axis=0), least)


def _drawn_in(values: Array, least: Array, use: Array, limit: Array) -> Array:
    """Moves values [buyer] straight towards `least` until `use @ values` is within the limit."""
    extra, room = jnp.sum(use * (values - least)), jnp.maximum(limit - jnp.sum(use * least), 0)
    over = extra > room
    kept = barrier(jnp.where(over, jnp.where(over, room, 0) / jnp.where(over, extra, 1), 1))
    return least + kept * (values - least)


def decode(genes: Genes, context: Context) -> Plan:
    data, least = context.data, context.data.min_sales
    sales = least + genes.get("reach", 1.0) * (genes["sales"] - least)
    sales = _drawn_in(sales, least, jnp.ones_like(least), data.capacity)
    if context.tables.limited:
        emission = data.emission_per_truck / data.truck_capacity
        sales = _drawn_in(sales, least, emission, context.goal.high[_EMISSIONS])
    # Orders are linear in the square roots.
    roots = _drawn_in(barrier(root(sales)), root(least), stocking(data).orders, data.max_orders)
    return {"sales": barrier(jnp.maximum(roots**2, least))}


def _lean_start(key: Array, genes: Genes, context: Context) -> Genes:
    """Members start at every distance from the minimum, since sales near the maximum rarely pay."""
    least = context.data.min_sales
    return {**genes, "sales": least + rng.uniform(key) * (genes["sales"] - least)}


def encode(instance: Instance, goal: Goal | None, deadline: Deadline) -> Encoding:
    data = instance.data
    allowed, useful = _allowed_sales(data), most_sales(data)
    genes = {"sales": Real(data.min_sales, np.where(allowed > _FAR_ABOVE * useful, useful, allowed))}
    # The genes' bounds keep each buyer's own limits, if they can be kept at all.
    has_space = (data.unit_space * data.min_sales <= data.buyer_space).all()
    guaranteed = ("min_sales", "max_sales", *(["buyer_space"] if has_space else []))
    if goal is None:
        # One gene that scales all sales lets a child move along the front.
        genes["reach"] = Real(0, 1)
    tables = Tables(limited=goal is None or bool(goal.limited))
    # Members are cheap here, and a front is only as fine as its population.
    settings = {"nsga2": {"population": 300}}
    return Encoding(
        genes,
        decode,
        tables,
        start=_lean_start,
        guaranteed=guaranteed,
        settings=settings,
        brief=True,
        light=True,
    )


def first_plan(instance: Instance, deadline: Deadline) -> Plan:
    return {"sales": instance.data.min_sales}
