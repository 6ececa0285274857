"""Genes are the sales wanted. The decoder draws them towards the minimum until the shared limits hold."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopt_sc._xla import barrier
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.encoding import Context, Encoding, Genes
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.core.variables import Floats, Real
from jaxopt_sc.operators import rng

from ..reach import reach
from .model import root, stocking
from .ranges import EMISSIONS, allowed_sales, least_sales, most_sales, possible_sales

_FAR_ABOVE = 10
"""A gene keeps the range that its limits state, up to this many times what is worth selling."""
_BELOW_LEAST = 0.1
"""Under a rule, genes reach this share lower, so that a buyer can land on exactly its least: on 0, say."""


class Tables(NamedTuple):
    limited: bool  # whether a goal may limit emissions; it is static
    usual: Floats | None = None
    """Under a user's rules, the sales [buyer] that could pay without them."""


def _drawn_in(values: Array, least: Array, use: Array, limit: Array) -> Array:
    """Moves values [buyer] straight towards `least` until `use @ values` is within the limit."""
    extra, room = jnp.sum(use * (values - least)), jnp.maximum(limit - jnp.sum(use * least), 0)
    over = extra > room
    kept = barrier(jnp.where(over, jnp.where(over, room, 0) / jnp.where(over, extra, 1), 1))
    return least + kept * (values - least)


def decode(genes: Genes, context: Context) -> Plan:
    data, least = context.data, least_sales(context.data, jnp)
    wanted = genes["sales"] if context.tables.usual is None else jnp.maximum(genes["sales"], least)
    sales = least + genes.get("reach", 1.0) * (wanted - least)
    sales = _drawn_in(sales, least, jnp.ones_like(least), data.capacity)
    if context.tables.limited:
        emission = data.emission_per_truck / data.truck_capacity
        sales = _drawn_in(sales, least, emission, context.goal.high[EMISSIONS])
    # Orders are linear in the square roots.
    roots = _drawn_in(barrier(root(sales)), root(least), stocking(data).orders, data.max_orders)
    sales = jnp.maximum(roots**2, least)
    if "fixed_sales" in data:
        sales = jnp.where(jnp.isnan(data.fixed_sales), sales, least)
    return {"sales": barrier(sales)}


def _lean_start(key: Array, genes: Genes, context: Context) -> Genes:
    """Members start at every distance from the minimum, since sales near the maximum rarely pay."""
    least = least_sales(context.data, jnp)
    return {**genes, "sales": least + rng.uniform(key) * (genes["sales"] - least)}


def _along_rules(key: Array, genes: Genes, context: Context) -> Genes:
    """A rule that binds leaves room only for steps along it: between two buyers, or of many together."""
    keys, sales = rng.split(key), decode({"sales": genes["sales"]}, context)["sales"]
    kind, sign, size, scaled = barrier(rng.uniform(keys[0], (4,)))
    one, other = (jnp.arange(len(sales)) == rng.integers(keys[1], len(sales), (2, 1))).astype(float)
    direction = jnp.where(kind < 0.8, one + jnp.where(kind < 0.45, -1, kind < 0.65) * other, 1)
    unit = jnp.where(scaled < 0.3, sales, jnp.sum(jnp.maximum(sales, context.tables.usual) * one))
    step = jnp.where(sign < 0.5, 1, -1) * jnp.exp(-9 * size**2) * unit * direction
    # Or the two change places, for a rule that counts buyers.
    swap = jnp.sum(sales * (other - one)) * (one - other)
    step = jnp.where(scaled > 0.9, swap, step)
    # A gene below the least stays there, so that rounding cannot bring its buyer back.
    return {**genes, "sales": jnp.where(step == 0, jnp.minimum(genes["sales"], sales), sales + step)}


def encode(instance: Instance, goal: Goal | None, deadline: Deadline) -> Encoding:
    data = instance.data
    least, allowed, useful = least_sales(data), allowed_sales(data), most_sales(data)
    low, high = least, np.where(allowed > _FAR_ABOVE * useful, useful, allowed)
    if instance.rules:
        high = np.maximum(high, np.minimum(possible_sales(data), reach(instance.rules, "sales", useful)))
        low = least - _BELOW_LEAST * (np.maximum(useful, np.minimum(high, useful.max())) - least)
    genes = {"sales": Real(low, high)}
    # The genes' bounds keep each buyer's own limits, if they can be kept at all.
    has_space = (data.unit_space * least <= data.buyer_space).all()
    guaranteed = ("min_sales", "max_sales", *(["buyer_space"] if has_space else []))
    if goal is None:
        # One gene that scales all sales lets a child move along the front.
        genes["reach"] = Real(0, 1)
    tables = Tables(goal is None or bool(goal.limited), useful if instance.rules else None)
    # Members are cheap here, and a front is only as fine as its population.
    settings = {"nsga2": {"population": 300}}
    return Encoding(
        genes,
        decode,
        tables,
        start=_lean_start,
        move=_along_rules if instance.rules else None,
        guaranteed=guaranteed,
        settings=settings,
        brief=True,
        light=True,
        genes_of=lambda plan: {"sales": plan["sales"], **({"reach": 1.0} if goal is None else {})},
    )
