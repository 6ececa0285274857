"""The first members, and the local step that shares the budget among products."""

import jax.numpy as jnp
from jax import Array

from jaxopt_sc._xla import barrier
from jaxopt_sc.core.encoding import Context, Genes
from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.problem import TOLERANCE
from jaxopt_sc.operators import rng

# Shipping is outside the budget, so a thriftier split counts less of it.
SHIPPING_WEIGHTS = (1.0, 0.7, 0.45, 0.25, 0.0)


def overspending(spend: Array, budget: Array) -> Array:
    """As a share [] of the budget; 0 within rounding of it."""
    excess = (spend - budget) / jnp.where((budget > 0) & jnp.isfinite(budget), budget, 1)
    return jnp.where(excess <= TOLERANCE / 2, 0, excess)


def _proposed(key: Array, genes: Genes, tables: Data, budget: Array) -> tuple[Array, Array, Array]:
    """New lots and thrift [product] and a new multiplier, after one round of proposals."""
    lots, thrift, multiplier = genes["lots"], genes["thrift"], genes["multiplier"]
    rows, word = jnp.arange(len(lots)), rng.bits(key, lots.shape)
    stride = jnp.exp(rng.unit(word) * jnp.log(tables.most + 1.0)).astype(int)
    new_lots = barrier(jnp.clip(lots + jnp.where(word & 1 == 0, stride, -stride), tables.least, tables.most))
    new_thrift = barrier(jnp.where(word & 6 == 0, ((word >> 3) % len(SHIPPING_WEIGHTS)).astype(int), thrift))
    held, offered = tables.accounts[rows, thrift, lots], tables.accounts[rows, new_thrift, new_lots]
    gain, extra = (offered - held).T
    room = budget - held[:, 1].sum()
    pays = gain > multiplier * extra
    # Savings always go through; dearer changes do while the budget lasts.
    spending = jnp.cumsum(jnp.where(pays, jnp.maximum(extra, 0), 0))
    taken = barrier(
        pays & ((extra <= 0) | (spending <= room - jnp.sum(jnp.where(pays, jnp.minimum(extra, 0), 0))))
    )
    # The multiplier rises when the budget turns changes away or is overspent, and falls otherwise.
    drift = jnp.where((room < 0) | (pays & ~taken).any(), 0.1, -0.1) * rng.unit(word[0] << 12)
    multiplier = (multiplier + 0.01) * (1 + drift) - 0.01
    return jnp.where(taken, new_lots, lots), jnp.where(taken, new_thrift, thrift), multiplier


def improve(key: Array, genes: Genes, context: Context) -> Genes:
    """A round of proposals; then one product makes the most of the budget that the others leave."""
    tables, budget = context.tables, context.data.budget
    lots, thrift, multiplier = _proposed(key, genes, tables, budget)
    rows, product = jnp.arange(len(lots)), rng.integers(key[::-1], len(lots))
    left = budget - jnp.sum(jnp.where(rows == product, 0, tables.accounts[rows, thrift, lots, 1]))
    profit, spend = tables.accounts[product, thrift[product]].T
    # Where nothing is affordable, the least spending wins.
    best = jnp.argmax(jnp.where(spend <= jnp.maximum(left, spend.min()), profit, -jnp.inf))
    return {"lots": jnp.where(rows == product, best, lots), "thrift": thrift, "multiplier": multiplier}


def affordable(key: Array, genes: Genes, context: Context) -> Genes:
    """Quantities that about fit the budget."""
    tables, lots = context.tables, genes["lots"]
    spend = jnp.sum(tables.accounts[jnp.arange(len(lots)), genes["thrift"], lots, 1])
    fitting = jnp.minimum(1, context.data.budget / jnp.maximum(spend, 1e-30))
    return {**genes, "lots": tables.least + ((lots - tables.least) * fitting).astype(int)}


def start(key: Array, genes: Genes, context: Context) -> Genes:
    """The multiplier is more often low than high."""
    return {**affordable(key, genes, context), "multiplier": genes["multiplier"] * rng.uniform(key) ** 3}
