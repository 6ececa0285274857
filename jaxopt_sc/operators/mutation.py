"""Mutations, which are also VDO's neighbour moves.

A mutation changes one to three genes of a member. So the costly arithmetic is done for each member,
and the rest fuses with the crossover before it, where a gather or a scatter would copy the population.
"""

import math
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from .._xla import barrier, one_kernel
from . import rng
from .genome import WIDE, Genome, Space, clipped_inside

MUTATIONS = ("multiscale", "polynomial", "step", "reset", "reorder")
ORDER_MUTATIONS = ("both", "swap", "inversion")

_CHANCE_OF_EACH_CHANGE = (1.0, 0.5, 0.2)
_FINEST_STEP = 1e-5


def reordering(key: Array, members: int, length: int, kind: str) -> Array:
    """Source places [member, place] that swap two places or invert the segment between them."""
    keys = rng.split(key, 3)
    one = rng.integers(keys[0], length, (members, 1))
    other = (one + 1 + rng.integers(keys[1], length - 1, (members, 1))) % length
    first, last = barrier(jnp.stack([jnp.minimum(one, other), jnp.maximum(one, other)]))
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
        share = draw if kind == "reset" else draw * size
    return jnp.where(word & 1 == 0, share, -share)


def other_options(key: Array, space: Space, value: Array) -> Array:
    """For each gene [member, gene] that is a choice, any of its other options, all equally likely."""
    count = space.high[None].astype(np.int32) + 1
    onward = 1 + rng.integers(key, count - 1, value.shape)
    return ((jnp.round(value).astype(np.int32) + onward) % jnp.maximum(count, 1)).astype(value.dtype)


def _reordered(key: Array, space: Space, value: Array, kind: str) -> Array:
    """Genes [member, gene] swapped or inverted, each keeping its place in its range."""
    (low, high), sources = space.box(), reordering(key, len(value), space.width, kind)
    scaled = jnp.take_along_axis((value - low) / jnp.where(high > low, high - low, 1), sources, axis=1)
    moved = jnp.clip(low + scaled * (high - low), low, high)
    if not space.choices:
        return moved
    # An option means nothing to another variable, so a choice that would take a stranger's draws its own.
    families = space.families[None]
    akin, drawn = (
        jnp.asarray(space.families)[sources] == families,
        other_options(rng.fold(key, 3), space, value),
    )
    chosen = jnp.where(akin, jnp.take_along_axis(value, sources, axis=1), drawn)
    return jnp.where(families > 0, chosen, jnp.where(akin, moved, value))


def _changed(space: Space, value: Array, kind: str, steps: Array) -> Array:
    """Each gene [member, gene] after its step. A reset steps from the low end of the range."""
    low, high, gene = space.low[None], space.high[None], lax.broadcasted_iota(np.int32, value.shape, 1)
    if kind == "reset":
        box_low, box_high = space.box()
        moved = box_low + jnp.abs(steps) * (box_high - box_low)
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


def _narrowing(key: Array, space: Space, value: Array) -> Array:
    """A factor [member, gene] on steps in wide ranges, where even the finest would be too coarse.

    A third of the members step by the range, a third by the gene's own size, and a third far more finely.
    """
    span, size = (space.high - space.low)[None], jnp.maximum(jnp.abs(value), 1)
    third = barrier(rng.integers(key, 3, (len(value), 1)))
    reach = jnp.where(third == 1, 4 * size, jnp.maximum(1e-4 * size, 4))
    return jnp.where((span > WIDE) & (third > 0), jnp.minimum(reach / jnp.maximum(span, 1), 1), 1)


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
    keys = rng.split(key, 3 + len(genome.orders))

    @one_kernel
    def draw() -> tuple[Array, Array]:
        """The gene [change, member] of each change, or -1 if it does not happen; and its step."""
        shape = (changes, members)
        happens = rng.bernoulli(keys[0], jnp.array(_CHANCE_OF_EACH_CHANGE)[:, None], shape) & chosen[None]
        gene = jnp.where(happens, rng.integers(keys[1], space.size, shape), -1)
        return gene, step_shares(keys[2], shape, kind, size, index)

    (gene, shares), numbers = map(barrier, draw()), genome.numbers
    if kind == "reorder" and space.width > 1:
        hit = (gene[0, :, None] >= 0) & (gene[0, :, None] < space.width)
        numbers = jnp.where(hit, _reordered(keys[2], space, numbers, order_kind), numbers)
    elif space.width:
        columns = lax.broadcasted_iota(np.int32, numbers.shape, 1)
        hits = [columns == gene[change, :, None] for change in range(changes)]
        steps = jnp.broadcast_to(shares[0, :, None], numbers.shape)
        for change in range(1, changes):
            steps = jnp.where(hits[change], shares[change, :, None], steps)
        if space.wide and kind != "reset":
            steps *= _narrowing(rng.fold(keys[2], 0), space, numbers)
        changed = _changed(space, numbers, kind, steps)
        if space.choices:
            drawn = other_options(rng.fold(keys[2], 1), space, numbers)
            changed = jnp.where(columns < space.ordered, changed, drawn)
        numbers = jnp.where(reduce(jnp.logical_or, hits), changed, numbers)

    orders, start = [], space.width
    for i, order in enumerate(genome.orders):
        length = order.shape[1]
        # Only the first change counts: two at once in a permutation rarely help.
        hit = (gene[0, :, None] >= start) & (gene[0, :, None] < start + length)
        moved = jnp.take_along_axis(order, reordering(keys[3 + i], members, length, order_kind), axis=1)
        orders.append(jnp.where(hit, moved, order))
        start += length
    return Genome(numbers, tuple(orders), genome.inherited)
