"""Genes are each product's quantity, and how thriftily it is split among suppliers.

The cheapest split of every quantity, and the best price for it, are tabled beforehand. What is left
to search is how to share the budget. So a member also carries a price for budget, and one local step
tries a change to every product at once, keeping those that pay at that price and fit.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopt_sc._xla import barrier
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.encoding import Context, Encoding, Genes
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Data, Instance
from jaxopt_sc.core.problem import TOLERANCE, Plan
from jaxopt_sc.core.variables import Integer, Real
from jaxopt_sc.operators import rng

from ..exact.lagrange import Products
from . import surrogate
from .market import Pricing, offers, priced, topped_up, unit_prices

# Shipping is outside the budget, so a thriftier split counts less of it.
_SHIPPING_WEIGHTS = (1.0, 0.7, 0.45, 0.25, 0.0)
_MOST_TABLE_CELLS = 1_500_000


def decode(genes: Genes, context: Context) -> Plan:
    tables, rows = context.tables, jnp.arange(len(genes["lots"]))
    price = jnp.clip(tables.price[rows, genes["lots"]], context.data.min_price, context.data.max_price)
    return {"order": tables.order[rows, genes["thrift"], genes["lots"]], "price": price}


def _traded(key: Array, genes: Genes, tables: Data, budget: Array) -> tuple[Array, Array, Array]:
    """New lots and thrift [product] and a new price for budget, after one round of proposals."""
    lots, thrift, budget_price = genes["lots"], genes["thrift"], genes["budget_price"]
    rows, word = jnp.arange(len(lots)), rng.bits(key, lots.shape)
    stride = jnp.exp(rng.unit(word) * jnp.log(tables.most + 1.0)).astype(int)
    new_lots = barrier(jnp.clip(lots + jnp.where(word & 1 == 0, stride, -stride), tables.least, tables.most))
    new_thrift = barrier(jnp.where(word & 6 == 0, ((word >> 3) % len(_SHIPPING_WEIGHTS)).astype(int), thrift))
    held, offered = tables.accounts[rows, thrift, lots], tables.accounts[rows, new_thrift, new_lots]
    gain, extra = (offered - held).T
    room = budget - held[:, 1].sum()
    pays = gain > budget_price * extra
    # Savings always go through; dearer changes do while the budget lasts.
    spending = jnp.cumsum(jnp.where(pays, jnp.maximum(extra, 0), 0))
    taken = barrier(
        pays & ((extra <= 0) | (spending <= room - jnp.sum(jnp.where(pays, jnp.minimum(extra, 0), 0))))
    )
    # Budget grows dearer when it turns changes away or is overspent, and cheaper when it is left over.
    drift = jnp.where((room < 0) | (pays & ~taken).any(), 0.1, -0.1) * rng.unit(word[0] << 12)
    budget_price = (budget_price + 0.01) * (1 + drift) - 0.01
    return jnp.where(taken, new_lots, lots), jnp.where(taken, new_thrift, thrift), budget_price


def improve(key: Array, genes: Genes, context: Context) -> Genes:
    """A round of proposals; then one product makes the most of the budget that the others leave."""
    tables, budget = context.tables, context.data.budget
    lots, thrift, budget_price = _traded(key, genes, tables, budget)
    rows, product = jnp.arange(len(lots)), rng.integers(key[::-1], len(lots))
    left = budget - jnp.sum(jnp.where(rows == product, 0, tables.accounts[rows, thrift, lots, 1]))
    profit, spend = tables.accounts[product, thrift[product]].T
    # Where nothing is affordable, the least spending wins.
    best = jnp.argmax(jnp.where(spend <= jnp.maximum(left, spend.min()), profit, -jnp.inf))
    return {"lots": jnp.where(rows == product, best, lots), "thrift": thrift, "budget_price": budget_price}


def affordable(key: Array, genes: Genes, context: Context) -> Genes:
    """Quantities that about fit the budget."""
    tables, lots = context.tables, genes["lots"]
    spend = jnp.sum(tables.accounts[jnp.arange(len(lots)), genes["thrift"], lots, 1])
    fitting = jnp.minimum(1, context.data.budget / jnp.maximum(spend, 1e-9))
    return {**genes, "lots": tables.least + ((lots - tables.least) * fitting).astype(int)}


def start(key: Array, genes: Genes, context: Context) -> Genes:
    """Budget has a low price more often than a high one."""
    return {**affordable(key, genes, context), "budget_price": genes["budget_price"] * rng.uniform(key) ** 3}


def estimate(genes: Genes, context: Context) -> tuple[Array, Array]:
    """Profit [1] as the tables have it, on a surrogate's revenue, and the share by which it overspends."""
    rows, budget = jnp.arange(len(genes["lots"])), context.data.budget
    profit, spend = context.tables.accounts[rows, genes["thrift"], genes["lots"]].sum(axis=0)
    excess = (spend - budget) / jnp.maximum(budget, 1)
    return profit[None], jnp.where(excess <= TOLERANCE / 2, 0, excess)


def decode_joint(genes: Genes, context: Context) -> Plan:
    return {**decode(genes, context), "price": genes["price"]}


def estimate_joint(genes: Genes, context: Context) -> tuple[Array, Array]:
    """The tables hold only the costs, since one surface gives the revenue of all products together."""
    costs, violation = estimate(genes, context)
    return costs + surrogate.joint_revenue(decode_joint(genes, context), context.tables.surface), violation


def _finish(
    data: Data, pricing: Pricing, plans: Sequence[Plan], goal: Goal, deadline: Deadline
) -> list[Plan]:
    if data.revenue == "rsm-joint":
        return [{**plan, "order": topped_up(offers(data), plan["order"])} for plan in plans]
    return [priced(data, topped_up(offers(data), plan["order"]), pricing) for plan in plans]


def _tables(data: Data, pricing: Pricing) -> Data:
    """Arrays [product, thrift, lots]. A lot is one unit, unless the quantities are too large to table."""
    offer = offers(data)
    # A power of two, so that instances of one shape nearly always share a compiled program.
    steps = max(256, 1 << int(offer.most.max()).bit_length())
    steps = min(steps, 4096, max(32, 1 << (_MOST_TABLE_CELLS // offer.capacity.size).bit_length() >> 1))
    lot = np.maximum(np.ceil(offer.most / (steps - 1)), 1).astype(np.int64)
    products = Products(data, lot, steps, pricing)
    order = (
        np.stack([products.splits(weight) for weight in _SHIPPING_WEIGHTS], axis=1) * lot[:, None, None, None]
    )
    spend, shipping = np.zeros((2, *order.shape[:3]))
    for supplier in range(order.shape[3]):
        amounts = order[..., supplier].reshape(len(lot), -1)
        spend += (amounts * unit_prices(offer, amounts, [supplier])).reshape(spend.shape)
        shipping += order[..., supplier] * data.shipping_cost[:, supplier, None, None]
    accounts = np.stack([products.revenue[:, None] - spend - shipping, spend], axis=3)
    accounts = np.where(products.allowed[:, None, :, None], accounts, [-np.inf, np.inf])
    least, most = products.offer.least, products.offer.most
    return Data(order=order, price=products.price, accounts=accounts, least=least, most=most)


def encode(instance: Instance, goal: Goal | None, deadline: Deadline) -> Encoding:
    data, pricing = instance.data, surrogate.pricing(instance)
    tables = _tables(data, pricing)
    # No unit earns more than its price and the shortage that it averts.
    cheapest = np.where(data.tier_price > 0, data.tier_price, np.inf).min(axis=(1, 2))
    dearest_budget = np.clip(np.max((data.max_price + data.shortage_cost) / cheapest), 1, 1e4)
    genes = {
        "lots": Integer(tables.least, tables.most),
        "thrift": Integer(0, len(_SHIPPING_WEIGHTS) - 1, shape=instance.size("product")),
        "budget_price": Real(0, dearest_budget),
    }
    settings = {"population": 64 if instance.size("product") <= 50 else 32, "handler": "feasible-first"}
    encoding = Encoding(
        genes,
        decode,
        tables,
        start=start,
        improve=improve,
        guaranteed=("supplier_capacity", "min_order", "max_order", "min_price", "max_price"),
        finish=partial(_finish, data, pricing),
        finish_share=0.01,
        polish=False,
        settings={"ga": settings, "de": settings, "vdo": settings | {"population": 16}},
    )
    if data.revenue != "rsm-joint":
        return encoding if data.revenue == "exact" else replace(encoding, estimate=estimate)
    # No quantity has a best price of its own here, so prices are genes, and the local step does not apply.
    return replace(
        encoding,
        genes={
            "lots": genes["lots"],
            "thrift": genes["thrift"],
            "price": Real(data.min_price, data.max_price),
        },
        decode=decode_joint,
        tables=Data(**tables, surface=surrogate.joint_arrays(instance)),
        start=affordable,
        improve=None,
        estimate=estimate_joint,
    )


def first_plan(instance: Instance, deadline: Deadline) -> Plan:
    """Only the minimum orders."""
    offer = offers(instance.data)
    return priced(instance.data, topped_up(offer, np.zeros_like(offer.capacity)))
