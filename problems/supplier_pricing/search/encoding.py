"""Genes are each product's quantity, and how thriftily it is split among suppliers.

The cheapest split of every quantity, and the best price for it, are tabled beforehand. What is left
to search is how to share the budget. So a member also carries a multiplier for the budget, and one local
step tries a change to every product at once, keeping those that pay at that multiplier and fit.
"""

from dataclasses import replace
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.encoding import Context, Encoding, Genes
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Data, Instance
from jaxopt_sc.core.problem import TOLERANCE, Plan
from jaxopt_sc.core.variables import Integer, Real

from ..model import purchase_costs
from . import direct, surrogate
from .finish import finish
from .market import lot_sizes, offers
from .moves import SHIPPING_WEIGHTS, affordable, improve, overspending, start
from .purchasing import Products
from .selling import Counts, Pricing, price_range

_MOST_TABLE_CELLS = 1_500_000


def decode(genes: Genes, context: Context) -> Plan:
    tables, rows = context.tables, jnp.arange(len(genes["lots"]))
    price = jnp.clip(tables.price[rows, genes["lots"]], context.data.min_price, context.data.max_price)
    return {"order": tables.order[rows, genes["thrift"], genes["lots"]], "price": price}


def estimate(genes: Genes, context: Context) -> tuple[Array, Array]:
    """Profit [1] as the tables have it, on a surrogate's revenue, and the share by which it overspends."""
    rows = jnp.arange(len(genes["lots"]))
    profit, spend = context.tables.accounts[rows, genes["thrift"], genes["lots"]].sum(axis=0)
    return profit[None], overspending(spend, context.data.budget)


def decode_joint(genes: Genes, context: Context) -> Plan:
    return {**decode(genes, context), "price": genes["price"]}


def estimate_joint(genes: Genes, context: Context) -> tuple[Array, Array]:
    """The tables hold only the costs, since one surface gives the revenue of all products together."""
    costs, violation = estimate(genes, context)
    return costs + surrogate.joint_revenue(decode_joint(genes, context), context.tables.surface), violation


def _tables(data: Data, pricing: Pricing) -> tuple[Data, Counts]:
    """Arrays [product, thrift, lots], and the units in a lot [product]: one, unless there are too many."""
    offer = offers(data)
    # A power of two, so that instances of one shape nearly always share a compiled program.
    steps = max(256, 1 << int(offer.most.max()).bit_length())
    steps = min(steps, 4096, max(32, 1 << (_MOST_TABLE_CELLS // offer.capacity.size).bit_length() >> 1))
    lot = lot_sizes(offer, steps)
    products = Products(data, lot, steps, pricing)
    order = (
        np.stack([products.splits(weight) for weight in SHIPPING_WEIGHTS], axis=1) * lot[:, None, None, None]
    )
    order += offer.held[:, None, None]
    spend, shipping = np.zeros((2, *order.shape[:3]))
    for supplier in range(order.shape[3]):
        tiers = {name: data[name][:, supplier, None, None] for name in ("tier_start", "tier_price")}
        spend += purchase_costs(order[..., supplier], Data(**tiers, discount=data.discount), np)
        shipping += order[..., supplier] * offer.shipping[:, supplier, None, None]
    accounts = np.stack([products.revenue[:, None] - spend - shipping, spend], axis=3)
    accounts = np.where(products.allowed[:, None, :, None], accounts, [-np.inf, np.inf])
    least, most = products.offer.least, products.offer.most
    if (offer.most + offer.held.sum(axis=1)).max() >= 2**24:
        # Totals could wrap in int32. `finish` restores the digits that float32 drops.
        order = order.astype(np.float64)
    return Data(order=order, price=products.price, accounts=accounts, least=least, most=most), lot


def _genes_of(tables: Data, lot: Counts, priced: bool, plan: Plan) -> Genes:
    """The nearest quantities, each with the tabled split that is most like the plan's."""
    rows, order = np.arange(len(lot)), np.asarray(plan["order"], float)
    beyond_least = order.sum(axis=1) - tables.order[rows, 0, tables.least].sum(axis=1)
    lots = np.clip(tables.least + np.rint(beyond_least / lot), tables.least, tables.most).astype(np.int64)
    thrift = np.abs(tables.order[rows, :, lots] - order[:, None]).sum(axis=2).argmin(axis=1)
    return {"lots": lots, "thrift": thrift, **({"price": plan["price"]} if priced else {})}


def encode(instance: Instance, goal: Goal | None, deadline: Deadline) -> Encoding:
    data, pricing = instance.data, surrogate.pricing(instance, deadline)
    if instance.rules:
        return direct.encode(instance, pricing, deadline)
    (tables, lot), (lowest, highest) = _tables(data, pricing), price_range(data)
    # No unit earns more than its price and the shortage that it averts.
    cheapest = np.where(data.tier_price > 0, data.tier_price, np.inf).min(axis=(1, 2))
    most_multiplier = np.clip(np.max((highest + data.shortage_cost) / cheapest), 1, 1e4)
    genes = {
        "lots": Integer(tables.least, tables.most),
        "thrift": Integer(0, len(SHIPPING_WEIGHTS) - 1, shape=instance.size("product")),
        "multiplier": Real(0, most_multiplier),
    }
    settings = {"population": 64 if instance.size("product") <= 50 else 32, "handler": "feasible-first"}
    encoding = Encoding(
        genes,
        decode,
        tables,
        start=start,
        improve=improve,
        guaranteed=("supplier_capacity", "no_lane", "min_order", "max_order", "min_price", "max_price"),
        # The toolkit measures an excess against at least 1, which may be more than the whole budget.
        tolerance=TOLERANCE / 2 * min(1, float(data.budget)),
        finish=partial(finish, data, pricing, lot),
        finish_share=0.01,
        polish=False,
        settings={"ga": settings, "de": settings, "vdo": settings | {"population": 16}},
        genes_of=partial(_genes_of, tables, lot, data.revenue == "rsm-joint"),
    )
    if data.revenue != "rsm-joint":
        return encoding if data.revenue == "exact" else replace(encoding, estimate=estimate)
    # No quantity has a best price of its own here, so prices are genes, and the local step does not apply.
    return replace(
        encoding,
        genes={
            "lots": genes["lots"],
            "thrift": genes["thrift"],
            "price": Real(lowest, highest),
        },
        decode=decode_joint,
        tables=Data(**tables, surface=surrogate.joint_arrays(instance)),
        start=affordable,
        improve=None,
        estimate=estimate_joint,
    )
