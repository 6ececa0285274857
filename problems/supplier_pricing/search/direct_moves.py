"""Moves on orders and prices for the search under a user's rules, which it knows only by trying them.

The budget and the rules usually bind, so one change alone seldom pays. A proposal changes an order, may have
a second product make way, and spreads the difference in money over the other orders.
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxopt_sc._xla import barrier
from jaxopt_sc.core.encoding import Context, Genes
from jaxopt_sc.core.instance import Data
from jaxopt_sc.operators import rng
from jaxopt_sc.operators.genome import where

from ..model import mean_demand, purchase_costs, shipping_rates
from .direct_plans import best_prices, standing

_STEPS = 12


def _pick(key: Array, rank: Array) -> Array:
    """A mask of one element, at random among those of the highest whole rank."""
    chosen = jnp.argmax(rank + rng.uniform(key, rank.shape))
    return barrier(jnp.arange(rank.size).reshape(rank.shape) == chosen)


def _one_of(draw: Array, options: Sequence[Any]) -> Array:
    """Each option is as likely as any other."""
    chosen = options[0]
    for place, option in enumerate(options[1:], 1):
        chosen = jnp.where(draw * len(options) >= place, option, chosen)
    return chosen


def _tiers(order: Array, data: Data) -> tuple[Array, Array]:
    """Where each order's tier starts, and its price: [product, supplier]."""
    first = price = jnp.zeros_like(order)
    for tier in range(data.tier_start.shape[-1]):
        reached = order >= data.tier_start[..., tier]
        first = jnp.where(reached, jnp.ceil(data.tier_start[..., tier]), first)
        price = jnp.where(reached, data.tier_price[..., tier], price)
    return first, price


def _suppliers(key: Array, row: Array, free: Array, likes_used: Array) -> tuple[Array, Array]:
    """Masks [supplier] of an order to change, and of another that is in use, if there is one."""
    keys, used = rng.split(key), free & (row > 0)
    target = _pick(keys[0], 2 * free + (used & likes_used))
    return target, _pick(keys[1], used & ~target) & used & ~target


def _resized(key: Array, order: Array, product: Array, context: Context) -> tuple[Array, Array]:
    """One product's new orders [supplier], and a mask of the one that was chosen to change."""
    keys, tables, row = rng.split(key), context.tables, order[product]
    draws = barrier(rng.uniform(keys[0], (5,)))
    target, source = _suppliers(keys[1], row, tables.low[product] < tables.high[product], draws[0] < 0.4)
    now, spare = jnp.sum(row * target), jnp.sum(row * source)
    stride = jnp.floor(jnp.maximum(tables.usual[product], now) ** draws[1] + 0.5)
    starts = context.data.tier_start[product, :, (draws[2] * context.data.tier_start.shape[2]).astype(int)]
    tier = jnp.sum(jnp.where(target & jnp.isfinite(starts), jnp.ceil(starts), 0))
    # What another product takes from this supplier, in case a rule lets only one of them have it.
    rival = jnp.sum(order[(draws[2] * len(order)).astype(int)] * target)
    options = [
        now + stride,
        now + stride,
        now - stride,
        tier,
        tier,
        tier,
        now + spare,
        now + spare,
        now + rival,
    ]
    new = barrier(jnp.clip(_one_of(draws[3], options), 0, jnp.sum(tables.high[product] * target)))
    row = jnp.where(source, _one_of(draws[4], [jnp.maximum(spare + now - new, 0), 0, spare]), row)
    room = tables.most[product] - jnp.sum(row * ~target)
    return jnp.where(target, jnp.minimum(new, room), row), target


def _reordered(key: Array, order: Array, product: Array, context: Context) -> tuple[Array, Array]:
    """New orders [product, supplier], and a mask of the one that the change is about."""
    keys, tables, rows = rng.split(key, 5), context.tables, jnp.arange(len(order))
    draws = barrier(rng.uniform(keys[0], (3,)))
    row, target = map(barrier, _resized(keys[1], order, product, context))
    yields = draws[0] < 0.3
    shares_supplier = jnp.sum((order - tables.low) * target, axis=1) > 0
    partner = jnp.argmax(_pick(keys[2], 2 * (rows != product) + (shares_supplier & yields)))
    # The partner stays, or changes on its own, or gives way at that supplier and may turn to another.
    own = order[partner]
    gained, held = jnp.sum((row - order[product]) * target), jnp.sum(own * target)
    given = jnp.where(draws[1] < 0.6, jnp.minimum(gained, held), held)
    free = (tables.low[partner] < tables.high[partner]) & ~target
    instead = _suppliers(keys[3], own, free, draws[2] < 0.5)[0] & (draws[2] > 0.25)
    other = jnp.where(draws[0] < 0.55, _resized(keys[4], order, partner, context)[0], own)
    other = jnp.where(yields, own + given * instead - given * target, other)
    is_product = (rows == product)[:, None]
    order = jnp.where(is_product, row, jnp.where((rows == partner)[:, None], other, order))
    return barrier(jnp.clip(order, tables.low, tables.high)), is_product & target


def _rebalanced(key: Array, order: Array, kept: Array, is_tight: Array, context: Context) -> Array:
    """Orders other than those `kept` shrink within their tiers to fit the budget, or grow to use it."""
    keys, data, tables = rng.split(key, 3), context.data, context.tables
    draws, (first, price) = barrier(rng.uniform(keys[0], (2,))), _tiers(order, data)
    slack = data.budget - jnp.sum(purchase_costs(order, data))
    slack = barrier(jnp.where((slack < 0) | (is_tight & (draws[0] < 0.7)), slack, 0))
    total = order.sum(axis=1)
    down = jnp.minimum(order - jnp.maximum(first, tables.low), (total - jnp.ceil(data.min_order))[:, None])
    up = jnp.minimum(tables.high - order, (tables.most - total)[:, None])
    room = barrier(jnp.where((order > 0) & (price > 0) & ~kept, jnp.where(slack < 0, down, up).clip(0), 0))
    sharing = rng.uniform(keys[1], order.shape) < _one_of(draws[1], [0.0, 0.6, 1.0])
    weight = barrier(jnp.minimum(room, order) * sharing)
    money = jnp.sum(weight * price)
    change = barrier(jnp.minimum(jnp.floor(jnp.abs(slack) / jnp.where(money > 0, money, 1) * weight), room))
    rest = slack - jnp.sign(slack) * jnp.sum(change * price)
    last = _pick(keys[2], room > change) * jnp.floor(rest / jnp.where(price > 0, price, 1))
    return barrier(order + jnp.clip(jnp.sign(slack) * change + last, -room, room))


def _shifted(key: Array, price: Array, chosen: Array, pinned: Array, tables: Data) -> Array:
    """New prices [product]: one, two or many move together, as a rule that ties them may need."""
    keys = rng.split(key)
    draws, other = barrier(rng.uniform(keys[0], (4,))), _pick(keys[1], 2 * ~chosen + pinned)
    one = chosen.astype(float)
    direction = _one_of(draws[0], [one, one, one + other, one - other, pinned, pinned, 1.0])
    size = jnp.where(draws[1] < 0.5, 0.3, -0.3) * jnp.exp(-13 * draws[2] ** 2)
    scale = jnp.where(price > 0, price, 0.01 * tables.highest)
    new = price + direction * size * jnp.where(draws[3] < 0.6, scale, jnp.sum(scale * chosen))
    new = jnp.where(draws[3] > 0.92, jnp.where(chosen, jnp.sum(price * other), price), new)
    return jnp.clip(new, tables.lowest, tables.highest)


def _following(order: Array, change: Array, context: Context) -> Array:
    """Each product's largest free order takes a change [product] in demand, without leaving its tier."""
    tables, free = context.tables, order - context.tables.low
    largest = (jnp.arange(order.shape[1]) == jnp.argmax(free, axis=1)[:, None]) & (free > 0)
    change = jnp.minimum(jnp.round(change), tables.most - order.sum(axis=1))
    least = jnp.maximum(_tiers(order, context.data)[0], tables.low)
    return jnp.clip(order + jnp.where(largest, change[:, None], 0), least, tables.high)


def _differs(order: Array, before: Array) -> Array:
    """Whose quantity [product] has changed enough to call for another price."""
    return jnp.abs(jnp.sum(order - before, axis=1)) > 0.1 * before.sum(axis=1)


def _likely_prices(order: Array, price: Array, draw: Array, tables: Data) -> Array:
    """The best prices [product], often kept within the span of the present ones, which a rule may limit."""
    best = best_prices(order, tables)
    best = jnp.where(draw < 0.6, jnp.clip(best, price.min(), price.max()), best)
    return jnp.clip(best, tables.lowest, tables.highest)


def _proposed(key: Array, genes: Genes, is_tight: Array, context: Context) -> Genes:
    keys, data, tables, order = rng.split(key, 5), context.data, context.tables, genes["order"].astype(float)
    product = barrier(rng.integers(keys[0], len(order)))
    new, kept = _reordered(keys[1], order, product, context)
    if "price" not in genes:
        return {"order": _rebalanced(keys[2], new, kept, is_tight, context).astype(genes["order"].dtype)}
    price, draws = genes["price"], barrier(rng.uniform(keys[3], (5,)))
    # A price away from its quantity's best is probably held by a rule. The others follow their quantity.
    pinned = barrier(jnp.abs(price - best_prices(order, tables)) > 1e-3 * price)
    chosen, shifts = jnp.arange(len(price)) == product, draws[0] < 0.4
    moved = barrier(jnp.where(shifts, _shifted(keys[4], price, chosen, pinned, tables), price))
    change = jnp.where(draws[1] < 0.6, mean_demand(moved, data) - mean_demand(price, data), 0)
    new = barrier(jnp.where(shifts, _following(order, change, context), new))
    new = _rebalanced(keys[2], new, kept & ~shifts, is_tight, context)
    freed = (chosen | _differs(new, order)) & (draws[4] < 0.6)
    follows = (moved == price) & ((~pinned & (draws[3] < 0.8)) | freed)
    price = jnp.where(follows, _likely_prices(new, moved, draws[2], tables), moved)
    return {"order": new.astype(genes["order"].dtype), "price": price}


def _is_tight(genes: Genes, data: Data) -> Array:
    return jnp.sum(purchase_costs(genes["order"], data)) > 0.95 * data.budget


def improve(key: Array, genes: Genes, context: Context) -> Genes:
    """A short climb: towards feasibility first, and then for profit."""
    is_tight = _is_tight(genes, context.data)

    def step(held: tuple[Genes, Array, Array], key: Array) -> tuple[tuple[Genes, Array, Array], None]:
        trial = {name: barrier(one) for name, one in _proposed(key, held[0], is_tight, context).items()}
        violation, profit = standing(trial, context)
        wins = (violation < held[1]) | ((violation == held[1]) & (profit >= held[2]))
        return where(barrier(wins), (trial, violation, profit), held), None

    first: tuple[Genes, Array, Array] = (dict(genes), *standing(genes, context))
    return lax.scan(step, first, rng.split(key, _STEPS))[0][0]


def _sourced(key: Array, wanted: Array, is_open: Array, context: Context) -> Array:
    """Orders for `wanted` [product] more units, from one or two open suppliers that are about cheapest."""
    data, tables, order = context.data, context.tables, context.tables.low
    noise = 1 + 0.1 * rng.uniform(key, order.shape)
    for _ in range(2):
        room = jnp.where(is_open & (order == tables.low), tables.high - tables.low, 0)
        amount = jnp.minimum(wanted[:, None], room)
        each = purchase_costs(amount, data) / jnp.maximum(amount, 1) + shipping_rates(data)
        cheapest = jnp.argmin(jnp.where(amount > 0, each * noise, jnp.inf), axis=1)
        bought = barrier(amount * (np.arange(order.shape[1]) == cheapest[:, None]))
        order, wanted = order + bought, wanted - bought.sum(axis=1)
    return order


def move(key: Array, genes: Genes, context: Context) -> Genes:
    """Mostly none, so that the climb goes on. Else one order changes at any cost, or a supplier does."""
    keys, tables, order = rng.split(key, 6), context.tables, genes["order"].astype(float)
    draws, free = barrier(rng.uniform(keys[0], (3,))), order - tables.low
    in_use = free.sum(axis=0) > 0
    closed = _pick(keys[1], in_use) & (draws[1] < 0.8)
    is_open = (in_use | (_pick(keys[2], ~in_use) & (draws[2] < 0.6))) & ~closed
    displaced = (jnp.sum(free * closed, axis=1) > 0) | ~closed.any()
    replaced = jnp.where(displaced[:, None], _sourced(keys[3], free.sum(axis=1), is_open, context), order)
    product = rng.integers(keys[4], len(order))
    row = _resized(keys[5], order, product, context)[0]
    changed = jnp.where((jnp.arange(len(order)) == product)[:, None], row, order)
    new = jnp.where(draws[0] < 0.15, replaced, jnp.where(draws[0] < 0.4, changed, order))
    new = barrier(jnp.clip(new, tables.low, tables.high))
    member = {"order": new.astype(genes["order"].dtype)}
    if "price" in genes:
        likely = _likely_prices(new, genes["price"], draws[1], tables)
        member["price"] = jnp.where(_differs(new, order), likely, genes["price"])
    return member


def start(key: Array, genes: Genes, context: Context) -> Genes:
    """Near the best quantities without the rules, from a random choice of suppliers."""
    keys, tables = rng.split(key, 6), context.tables
    draws, (products, suppliers) = rng.uniform(keys[0], (4,)), tables.low.shape
    drawn = jnp.floor(rng.uniform(keys[1], (products,)) * 0.6 * tables.usual)
    guided = (tables.guide - tables.low).sum(axis=1)
    wanted = jnp.where(rng.bernoulli(keys[2], draws[0] ** 2, (products,)), drawn, guided)
    is_open = rng.bernoulli(keys[3], draws[1], (suppliers,)) | _pick(keys[4], jnp.zeros(suppliers))
    order = jnp.where(draws[2] < 0.1, tables.guide, _sourced(keys[5], wanted, is_open, context))
    member = {"order": jnp.clip(order, tables.low, tables.high).astype(genes["order"].dtype)}
    if "price" in genes:
        price = best_prices(order, tables)
        common = price[(draws[0] * products).astype(int)]
        member["price"] = jnp.clip(jnp.where(draws[3] < 0.3, common, price), tables.lowest, tables.highest)
    return member
