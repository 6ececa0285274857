"""Mutations, which are also VDO's neighbour moves.

A mutation changes one to three genes of a member. So the costly arithmetic is done for each member,
not for each gene.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ..core.compiling import settled
from . import rng
from .genome import Genome, Space, clipped_inside

MUTATIONS = ("multiscale", "polynomial", "step", "reset", "reorder")
ORDER_MUTATIONS = ("both", "swap", "inversion")

_CHANCE_OF_EACH_CHANGE = (1.0, 0.5, 0.2)
_FINEST_STEP = 1e-5


def reordering(key: Array, members: int, length: int, kind: str) -> Array:
    """Source places [member, place] that swap two places or invert the segment between them."""
    keys = rng.split(key, 3)
    one = rng.integers(keys[0], length, (members, 1))
    other = (one + 1 + rng.integers(keys[1], length - 1, (members, 1))) % length
    first, last = settled(jnp.stack([jnp.minimum(one, other), jnp.maximum(one, other)]))
    places = lax.broadcasted_iota(np.int32, (members, length), 1)
    inverts = rng.bernoulli(keys[2], {"swap": 0.0, "inversion": 1.0, "both": 0.5}[kind], (members, 1))
    moved = (places == first) | (places == last) | (inverts & (places > first) & (places < last))
    return jnp.where(moved, first + last - places, places)


def step_shares(key: Array, shape: tuple[int, ...], kind: str, size: ArrayLike, index: ArrayLike) -> Array:
    """Signed steps, as shares of a gene's range."""
    word = rng.bits(key, shape)
    draw = rng.unit(word)
    if kind == "polynomial":
        share = 1 - jnp.exp(jnp.log(draw) / (jnp.asarray(index) + 1))
    elif kind == "multiscale":
        # Every order of magnitude gets its turn, the coarse ones more often: nothing to tune.
        share = jnp.exp(math.log(_FINEST_STEP) * draw * jnp.sqrt(draw))
    else:
        share = draw * size
    return jnp.where(word & 1 == 0, share, -share)


def _changed(key: Array, space: Space, gene: Array, value: Array, kind: str, steps: Array) -> Array:
    """New values for the picked genes [member, change]."""
    low, high = space.low[gene], space.high[gene]
    if kind == "reset":
        box_low, box_high = (side[0][gene] for side in space.box())
        moved = box_low + rng.uniform(key, gene.shape) * (box_high - box_low)
    else:
        moved = value + steps * (high - low)
    if kind == "polynomial":
        moved = clipped_inside(moved, low, high)
    if space.reals < space.width:
        value = jnp.round(value)
        if kind != "reset":
            # A whole gene moves by at least 1, and turns back where it stands at a bound.
            stride = jnp.sign(steps) * jnp.ceil(jnp.abs(steps) * (high - low))
            blocked = jnp.where(stride > 0, value >= high, value <= low)
            moved = jnp.where(gene < space.reals, moved, value + jnp.where(blocked, -stride, stride))
        moved = jnp.where(gene < space.reals + space.integers, moved, 1 - value)
    return jnp.clip(moved, low, high)


def mutate(
    key: Array,
    space: Space,
    genome: Genome,
    chosen: Array,
    kind: str,
    order_kind: str,
    size: ArrayLike,
    index: ArrayLike,
) -> Genome:
    """Mutates the `chosen` [member] members. Each change falls on a random gene, and suits its type."""
    members, changes = chosen.shape[0], len(_CHANCE_OF_EACH_CHANGE)
    keys = rng.split(key, 4 + len(genome.orders))
    happens = rng.bernoulli(keys[0], jnp.array([_CHANCE_OF_EACH_CHANGE]), (members, changes))
    gene = jnp.where(happens & chosen[:, None], rng.integers(keys[1], space.size, (members, changes)), -1)

    gene, numbers = settled(gene), genome.numbers
    if kind == "reorder" and space.width > 1:
        low, high = space.box()
        shares = (numbers - low) / jnp.where(high > low, high - low, 1)
        shares = jnp.take_along_axis(shares, reordering(keys[2], members, space.width, order_kind), axis=1)
        hit = (gene[:, :1] >= 0) & (gene[:, :1] < space.width)
        numbers = jnp.where(hit, jnp.clip(low + shares * (high - low), low, high), numbers)
    elif space.width:
        inside = jnp.clip(gene, 0, space.width - 1)
        steps = step_shares(keys[2], gene.shape, kind, size, index)
        values = _changed(keys[3], space, inside, jnp.take_along_axis(numbers, inside, axis=1), kind, steps)
        # Comparing columns fuses with the crossover before it, where a scatter would copy the population.
        columns = lax.broadcasted_iota(np.int32, numbers.shape, 1)
        values = settled(values)
        for change in range(changes):
            numbers = jnp.where(columns == gene[:, change, None], values[:, change, None], numbers)

    orders, start = [], space.width
    for i, order in enumerate(genome.orders):
        length = order.shape[1]
        # Only the first change counts: two at once in a permutation rarely help.
        hit = (gene[:, :1] >= start) & (gene[:, :1] < start + length)
        moved = jnp.take_along_axis(order, reordering(keys[4 + i], members, length, order_kind), axis=1)
        orders.append(jnp.where(hit, moved, order))
        start += length
    return Genome(numbers, tuple(orders), genome.inherited)
