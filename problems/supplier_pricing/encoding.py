"""Genes are the orders. Each product's price is the best one for its quantity, read from a table.

Products are tied only by the budget. So a member also carries a price for budget, and one local step
tries a change to every product at once, keeping those that pay at that price and fit.
"""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopt_sc.core.compiling import settled
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.encoding import Context, Encoding, Genes
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Data, Instance
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.core.variables import Integer, Real
from jaxopt_sc.operators import rng

from .market import best_prices, offers, priced
from .model import unit_prices

_MOST_TABLE_STEPS = 1024
_PRODUCTS_IN_ONE_MOVE = 3


def _looked_up(table: Array, quantity: Array, tables: Data) -> Array:
    """A table [product, step] at quantities [product], linear between its steps."""
    place = quantity.astype(float) / tables.stride
    below = jnp.clip(place.astype(int), 0, table.shape[1] - 2)
    rows = jnp.arange(table.shape[0])
    return table[rows, below] + (place - below) * (table[rows, below + 1] - table[rows, below])


def _within_totals(order: Array, tables: Data) -> Array:
    """An excess comes off the last suppliers of [product, supplier], and the first make up a lack."""
    running, kept = jnp.zeros_like(tables.most), []
    lack = jnp.maximum(tables.least - order.sum(axis=1), 0)
    for supplier in range(order.shape[1]):
        added = jnp.minimum(lack, tables.capacity[:, supplier] - order[:, supplier])
        kept.append(jnp.minimum(order[:, supplier] + added, tables.most - running))
        running, lack = running + kept[-1], lack - added
    return jnp.stack(kept, axis=1)


def decode(genes: Genes, context: Context) -> Plan:
    data, order = context.data, genes["order"]
    price = _looked_up(context.tables.price, order.sum(axis=1), context.tables)
    return {"order": order, "price": jnp.clip(price, data.min_price, data.max_price)}


def _proposal(key: Array, order: Array, tables: Data) -> Array:
    """For every product [product, supplier], a new amount at one supplier, often made up for at another."""
    products, suppliers = order.shape
    words = settled(rng.bits(key, (7, products)))
    kind, size, mark, balance, one, other = (rng.unit(word) for word in words[:6])
    rows, columns = jnp.arange(products), jnp.arange(suppliers)[None]
    # Suppliers in use win this draw; most changes concern them.
    luck = rng.uniform(rng.fold(key, 0), order.shape) + (order > 0)
    used = jnp.argmax(luck, axis=1)
    anyone = (one * suppliers).astype(int)
    changed = settled(jnp.where(other < 0.35, used, anyone))
    partner = settled(jnp.argmax(jnp.where(columns == changed[:, None], -1, luck), axis=1))

    held, capacity = order[rows, changed], tables.capacity[rows, changed]
    stride = jnp.exp(size**2 * jnp.log(capacity + 1.0)).astype(int) * jnp.where(words[6] & 1 == 0, 1, -1)
    landmark = tables.landmarks[rows, changed, (mark * tables.landmarks.shape[2]).astype(int)]
    amount = jnp.select([kind < 0.35, kind < 0.75], [held + stride, landmark], held + order[rows, partner])
    amount = jnp.clip(amount, 0, capacity)

    given_up = jnp.where(balance < 0.55, amount - held, jnp.where(balance < 0.65, order[rows, partner], 0))
    given_up = jnp.maximum(given_up, order.sum(axis=1) + amount - held - tables.most)
    amount, given_up = settled(amount), settled(given_up)
    proposal = jnp.where(columns == partner[:, None], order - given_up[:, None], order)
    return jnp.clip(jnp.where(columns == changed[:, None], amount[:, None], proposal), 0, tables.capacity)


def _accounts(order: Array, context: Context) -> tuple[Array, Array]:
    """Each product's profit and purchases [product]."""
    spend = jnp.sum(order * unit_prices(order, context.data), axis=1)
    revenue = _looked_up(context.tables.revenue, order.sum(axis=1), context.tables)
    return revenue - spend - jnp.sum(order * context.data.shipping_cost, axis=1), spend


def improve(key: Array, genes: Genes, context: Context) -> Genes:
    tables, keys = context.tables, rng.split(key)
    order = settled(_within_totals(genes["order"], tables))
    proposal = settled(_proposal(keys[0], order, tables))
    (profit, spend), (new_profit, new_spend) = _accounts(order, context), _accounts(proposal, context)
    extra, total = new_spend - spend, proposal.sum(axis=1)
    room = context.data.budget - spend.sum()
    gain = new_profit - profit - genes["budget_price"] * extra
    pays = (gain > 0) & (total >= tables.least) & (total <= tables.most)
    # Savings always go through; dearer changes do while the budget lasts.
    room_after_savings = room - jnp.sum(jnp.where(pays & (extra < 0), extra, 0))
    taken = pays & (
        (extra <= 0) | (jnp.cumsum(jnp.where(pays & (extra > 0), extra, 0)) <= room_after_savings)
    )
    # Budget grows dearer when it turns changes away or is overspent, and cheaper when it is left over.
    scarce = (room < 0) | (pays & ~taken).any()
    drift = jnp.exp(jnp.where(scarce, 0.1, -0.1) * rng.uniform(keys[1]))
    budget_price = jnp.maximum((genes["budget_price"] + 0.01) * drift - 0.01, 0)
    return {"order": jnp.where(settled(taken)[:, None], proposal, order), "budget_price": budget_price}


def move(key: Array, genes: Genes, context: Context) -> Genes:
    """Changes a few products whether or not that pays, to leave a local optimum."""
    keys, order = rng.split(key), genes["order"]
    picked = rng.integers(keys[0], 2 * order.shape[0], (_PRODUCTS_IN_ONE_MOVE,))
    picked = picked.at[0].set(picked[0] // 2)
    chosen = settled((jnp.arange(order.shape[0])[:, None] == picked[None]).any(axis=1))
    return {**genes, "order": jnp.where(chosen[:, None], _proposal(keys[1], order, context.tables), order)}


def start(key: Array, genes: Genes, context: Context) -> Genes:
    """Each product comes from one supplier, in amounts that about fit the budget."""
    keys, order = rng.split(key), genes["order"]
    supplier = rng.integers(keys[0], order.shape[1], (order.shape[0], 1))
    order = jnp.where(jnp.arange(order.shape[1])[None] == supplier, order, 0)
    dearest = jnp.sum(order * context.tables.dearest)
    order = (order * jnp.minimum(1, context.data.budget / jnp.maximum(dearest, 1e-9))).astype(int)
    return {"order": order, "budget_price": genes["budget_price"] * rng.uniform(keys[1]) ** 3}


def _finish(data: Data, plans: Any, goal: Goal, deadline: Deadline) -> list[Plan]:
    return [priced(data, plan["order"]) for plan in plans]


def encode(instance: Instance, goal: Goal | None, deadline: Deadline) -> Encoding:
    data, offer = instance.data, offers(instance.data)
    # A power of two, so that instances of one shape nearly always share a compiled program.
    steps = min(max(256, 1 << int(offer.most.max()).bit_length()), _MOST_TABLE_STEPS)
    stride = np.maximum(np.ceil(offer.most / steps), 1)
    price, revenue = best_prices(data, stride[:, None] * np.arange(steps + 1))
    ends = np.stack([np.zeros_like(offer.capacity), offer.capacity], axis=2)
    tables = Data(
        stride=stride,
        price=price,
        revenue=revenue,
        capacity=offer.capacity,
        least=offer.least,
        most=offer.most,
        landmarks=np.concatenate([ends, offer.first[..., 1:]], axis=2),
        dearest=offer.price.max(axis=2),
    )
    # No unit earns more than its price and the shortage that it averts.
    cheapest = np.where(offer.price > 0, offer.price, np.inf).min(axis=(1, 2))
    dearest_budget = np.clip(np.max((data.max_price + data.shortage_cost) / cheapest), 1, 1e4)
    population = 64 if offer.capacity.size <= 200 else 24
    return Encoding(
        {"order": Integer(0, offer.capacity), "budget_price": Real(0, dearest_budget)},
        decode,
        tables,
        start=start,
        move=move,
        improve=improve,
        guaranteed=("supplier_capacity", "max_order", "min_price", "max_price"),
        finish=partial(_finish, data),
        finish_share=0.01,
        polish=False,
        settings={
            name: {"population": population, "handler": "feasible-first"} for name in ("ga", "de", "vdo")
        },
    )
