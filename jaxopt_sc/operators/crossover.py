"""Crossovers. Parents are [member, gene], and each pair gives one child."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from .._xla import barrier
from . import rng
from .genome import Genome, Space, clipped_inside
from .sorting import placed_at

CROSSOVERS = ("sbx", "arithmetic", "one-point", "uniform")
DISCRETE_CROSSOVERS = ("uniform", "one-point")


def _columns(shape: tuple[int, ...]) -> Array:
    return lax.broadcasted_iota(np.int32, shape, 1)


def uniform(key: Array, a: Array, b: Array) -> Array:
    return jnp.where(rng.bits(key, a.shape) >> 31 == 0, a, b)


def one_point(key: Array, a: Array, b: Array) -> Array:
    cut = barrier(1 + rng.integers(key, a.shape[1] - 1, (a.shape[0], 1)))
    return jnp.where(_columns(a.shape) < cut, a, b)


def arithmetic(key: Array, a: Array, b: Array) -> Array:
    return b + barrier(rng.uniform(key, (a.shape[0], 1))) * (a - b)


def sbx(key: Array, a: Array, b: Array, index: ArrayLike) -> Array:
    """Simulated binary crossover on half the genes. One hash gives a gene its spread and three coins."""
    word = rng.bits(key, a.shape)
    exponent = jnp.log(rng.unit(word, a.dtype)) * (1 / (jnp.asarray(index, a.dtype) + 1))
    spread = jnp.exp(jnp.where(word & 1 == 0, exponent, -exponent))
    crossed = 0.5 * (a + b + jnp.where(word & 2 == 0, spread, -spread) * (a - b))
    return jnp.where(word & 4 == 0, crossed, a)


def binomial_mask(key: Array, rate: Array, width: int) -> Array:
    """Which genes [member, gene] come from DE's mutant: each at `rate` [member], and one for certain."""
    keys, shape = rng.split(key), (rate.shape[0], width)
    forced = barrier(rng.integers(keys[0], width, (shape[0], 1)))
    return rng.bernoulli(keys[1], rate[:, None], shape) | (_columns(shape) == forced)


def exponential_mask(key: Array, rate: Array, width: int) -> Array:
    """A run of genes from a random start, wrapping round, that goes on at `rate` [member]."""
    keys, shape = rng.split(key), (rate.shape[0], width)
    length = jnp.log(rng.uniform(keys[0], rate.shape)) / jnp.minimum(jnp.log(rate), -1e-30)
    along = _columns(shape) - barrier(rng.integers(keys[1], width, (shape[0], 1)))
    return jnp.where(along < 0, along + width, along).astype(rate.dtype) <= length[:, None]


def order(key: Array, a: Array, b: Array) -> Array:
    """Order crossover: a segment of `a` stays, and the rest follows in `b`'s order."""
    members, length = a.shape
    ends = rng.integers(key, length, (2, members, 1))
    first, last = barrier(jnp.stack([ends.min(axis=0), ends.max(axis=0)]))
    donors = jnp.take_along_axis(b, (_columns(a.shape) + last + 1) % length, axis=1)
    places = jnp.take_along_axis(placed_at(a), donors, axis=1)
    free = (places < first) | (places > last)
    slots = (last + jnp.cumsum(free, axis=1, dtype=np.int32)) % length
    return placed_at(jnp.where(free, slots, places), donors)


def cross(
    key: Array, space: Space, a: Genome, b: Genome, kind: str, discrete: str, index: ArrayLike
) -> Genome:
    """Whole children: `kind` on real genes, `discrete` on whole ones, order crossover on permutations."""
    keys = rng.split(key, 2 + len(a.orders))

    def apply(name: str, key: Array, span: slice) -> Array:
        first, second = a.numbers[:, span], b.numbers[:, span]
        if name == "sbx":
            return sbx(key, first, second, index)
        return {"arithmetic": arithmetic, "one-point": one_point, "uniform": uniform}[name](
            key, first, second
        )

    if kind == discrete or space.reals == space.width:
        numbers = apply(kind, keys[0], slice(None))
    else:
        reals = apply(kind, keys[0], slice(space.reals))
        numbers = jnp.concatenate([reals, apply(discrete, keys[1], slice(space.reals, None))], axis=1)
    orders = (order(keys[2 + i], *pair) for i, pair in enumerate(zip(a.orders, b.orders, strict=True)))
    return Genome(clipped_inside(numbers, *space.box()), tuple(orders), a.inherited)
