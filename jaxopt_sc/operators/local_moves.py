"""A batch of neighbours of one plan, and what is remembered to make better ones.

Each kind of move comes blind, or guided by the plan's recent past: the items that stood next to each item,
the values that each gene held, and the genes that changed.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._xla import barrier, one_kernel
from . import rng
from .genome import Genome, Space, take
from .sorting import sort_order

ORDER_MOVES = ("reverse", "shift", "swap")
NUMBER_MOVES = ("change", "step", "swap", "chain", "transfer")
_REMEMBERED = 8
_CANDIDATES = 6
_ACTIVE_SHARE = 0.35
_FINEST_STEP = 1e-5


class Recent(NamedTuple):
    """The last few distinct values of each row."""

    values: Array  # [row, slot]
    seen: Array  # [row, slot]: when

    @classmethod
    def of(cls, values: Array) -> "Recent":
        """From some first values [member, row]."""
        table = take(values, jnp.arange(_REMEMBERED) % len(values)).T
        return cls(table, jnp.zeros(table.shape, np.int32))

    def seeing(self, values: Array, now: Array) -> "Recent":
        """Each value [row] takes its own slot again, or else the stalest."""
        slot = jnp.argmin(jnp.where(self.values == values[:, None], -1, self.seen), axis=1)
        hit = jnp.arange(_REMEMBERED)[None] == slot[:, None]
        return Recent(jnp.where(hit, values[:, None], self.values), jnp.where(hit, now, self.seen))


class Guide(NamedTuple):
    held: Recent  # by gene, its values
    changed: Array  # [gene]: when each last changed
    active: Array  # [slot]: the genes that did so last
    partners: tuple[Recent, ...]  # for each permutation, by item, its neighbours

    @classmethod
    def of(cls, genome: Genome) -> "Guide":
        """From random members, so that at first it guides nowhere in particular."""
        width = genome.numbers.shape[1]
        active, never = lax.iota(np.int32, math.ceil(_ACTIVE_SHARE * width)), jnp.zeros(width, np.int32)
        return cls(Recent.of(genome.numbers), never, active, tuple(map(Recent.of, genome.orders)))

    def after(self, key: Array, walk: Genome, now: Array) -> "Guide":
        """Having seen the plans [step] of a walk."""
        partners = []
        for recent, orders in zip(self.partners, walk.orders, strict=True):
            order, places = orders[-1], _places(orders[-1])
            for side in (-1, 1):
                recent = recent.seeing(take(jnp.roll(order, side), places), now)
            partners.append(recent)
        if not self.active.size:
            return self._replace(partners=tuple(partners))
        changed = jnp.where((walk.numbers != walk.numbers[:1]).any(axis=0), now, self.changed)
        active = sort_order(-changed, rng.integers(key, 256, changed.shape))[: self.active.size]
        return Guide(self.held.seeing(walk.numbers[-1], now), changed, active, tuple(partners))


def move_count(space: Space) -> int:
    """Moves are numbered by variable, then by kind, with the guided form after the blind one."""
    return 2 * (len(ORDER_MOVES) * len(space.orders) + len(NUMBER_MOVES) * (space.width > 0))


def _places(order: Array) -> Array:
    places = lax.iota(np.int32, len(order))
    return jnp.zeros_like(order).at[order].set(places, unique_indices=True, mode="promise_in_bounds")


@one_kernel
def _order_moves(key: Array, order: Array, partners: Array, move: Array) -> Array:
    """[6, member]: a stretch's start, length, destination and whether it turns; and two places to swap."""
    length, kind, guided = len(order), move >> 1, move & 1 == 1
    words = barrier(rng.bits(key, (3, len(move))))
    one, other = ((words[i] >> 9) % np.uint32(length) for i in range(2))
    one, other = one.astype(np.int32), other.astype(np.int32)
    slot, after, backwards = (words[0] % _REMEMBERED).astype(np.int32), words[1] & 1 == 1, words[1] & 2 == 2
    partner = take(partners.ravel(), take(order, one) * _REMEMBERED + slot)
    other = barrier(jnp.where(guided, take(_places(order), partner), other))

    # A guided move leaves the two items side by side.
    low = jnp.minimum(one, other) + (guided & after)
    high = jnp.maximum(one, other) - (guided & ~after)
    reach = jnp.exp(rng.unit(words[2]) ** 3 * math.log(max(length / 2, 1))).astype(np.int32) - 1
    first = jnp.where(backwards, jnp.maximum(one - reach, 0), one)
    last = jnp.where(backwards, one, jnp.minimum(one + reach, length - 1))
    gap = other + after
    destination = jnp.where(gap > last, gap - (last - first + 1), jnp.minimum(gap, first))
    beside = jnp.where(guided, (other + 2 * after - 1) % length, other)

    reverses, shifts, swaps = (kind == ORDER_MOVES.index(name) for name in ORDER_MOVES)
    start = jnp.where(shifts, first, low)
    size = jnp.where(shifts, last - first + 1, jnp.where(reverses, jnp.maximum(high - low + 1, 0), 0))
    turns = reverses | (after == backwards)
    swapped = (jnp.where(swaps, place, -1) for place in (one, beside))
    return jnp.stack([start, size, jnp.where(shifts, destination, low), turns, *swapped]).astype(np.int32)


def _reordered(key: Array, order: Array, partners: Array, move: Array) -> Array:
    """[member, position]. A `move` [member] outside this permutation's own leaves it as it is."""
    start, size, destination, turns, one, other = barrier(_order_moves(key, order, partners, move))[
        :, :, None
    ]
    place = lax.broadcasted_iota(np.int32, (len(move), len(order)), 1)
    offset = place - destination
    source = jnp.where((place >= start) & (offset < 0), place + size, place)
    source = jnp.where((offset >= size) & (place < start + size), place - size, source)
    inside = jnp.where(turns == 1, start + size - 1 - offset, start + offset)
    source = jnp.where((offset >= 0) & (offset < size), inside, source)
    return take(order, jnp.where(place == one, other, jnp.where(place == other, one, source)))


def _other_value(space: Space, numbers: Array, held: Array, gene: Array, guided: Array, word: Array) -> Array:
    """For each gene [member], a value that it has held, or failing that any other."""
    value, low, high = take((numbers, space.low, space.high), gene)
    drawn = rng.unit(word) * (high - low)
    whole = low + jnp.floor(drawn)
    blind = jnp.where(gene < space.reals, low + drawn, jnp.minimum(whole + (whole >= value), high))
    earlier = take(held.ravel(), gene * _REMEMBERED + (word % _REMEMBERED).astype(np.int32))
    return jnp.where(guided & (earlier != value), earlier, blind)


def _stride(space: Space, numbers: Array, gene: Array, word: Array) -> Array:
    """A step [member] of any order of magnitude, which turns back at a bound. A whole gene's is whole."""
    value, low, high = take((numbers, space.low, space.high), gene)
    own = jnp.minimum(high - low, 4 * jnp.maximum(jnp.abs(value), 1))
    most, least = (
        jnp.where(word & 2 == 2, high - low, own),
        jnp.where(gene < space.reals, _FINEST_STEP * own, 1),
    )
    size = least * (jnp.maximum(most, least) / jnp.maximum(least, 1e-30)) ** rng.unit(word)
    size = jnp.where(gene < space.reals, size, jnp.floor(size))
    return jnp.where(jnp.where(word & 1 == 1, value < high, value <= low), size, -size)


@one_kernel
def _number_moves(key: Array, space: Space, numbers: Array, guide: Guide, move: Array) -> tuple[Array, Array]:
    """Two genes [2, member], or -1 for none, and their new values."""
    kind, guided = move >> 1, move & 1 == 1
    words = barrier(rng.bits(key, (4 + _CANDIDATES, len(move))))
    slots, anywhere = ((words[3:] % np.uint32(n)).astype(np.int32) for n in (len(guide.active), space.width))
    genes = barrier(jnp.where(guided[None], take(guide.active, slots), anywhere))
    one, value = genes[0], take(numbers, genes[0])
    wanted = barrier(_other_value(space, numbers, guide.held.values, one, guided, words[0]))
    # The second gene is one that has the wanted value, if any of a few has.
    other = genes[1]
    for candidate in genes[2:]:
        other = jnp.where(take(numbers, candidate) == wanted, candidate, other)
    other = barrier(other)
    theirs, stride = take(numbers, other), _stride(space, numbers, one, words[1])
    changes, steps, swaps, chains, transfers = (kind == NUMBER_MOVES.index(name) for name in NUMBER_MOVES)
    first = jnp.where(changes, wanted, jnp.where(steps | transfers, value + stride, theirs))
    ejected = _other_value(space, numbers, guide.held.values, other, guided, words[2])
    second = jnp.where(swaps, value, jnp.where(chains, ejected, theirs - stride))
    moved = jnp.stack([one, other])
    if space.choices:
        # Options have no steps between them, and mean nothing to another variable. Both then just change.
        own, its = take(jnp.asarray(space.families), moved)
        blind = (transfers & (own + its > 0)) | ((swaps | chains) & (own != its))
        first = jnp.where(blind | (steps & (own > 0)), wanted, first)
        second = jnp.where(blind, ejected, second)
    values = jnp.stack([first, second])
    values = jnp.clip(
        jnp.where(moved < space.reals, values, jnp.round(values)), *take((space.low, space.high), moved)
    )
    both = swaps | chains | transfers
    return jnp.where(jnp.stack([changes | steps | both, both]), moved, -1), values


def neighbours_of(key: Array, space: Space, plan: Genome, guide: Guide, move: Array) -> Genome:
    """One neighbour of the plan for each move [member]."""
    keys, each = rng.split(key, 1 + len(plan.orders)), 2 * len(ORDER_MOVES)
    orders = tuple(
        _reordered(keys[1 + i], order, recent.values, move - each * i)
        for i, (order, recent) in enumerate(zip(plan.orders, guide.partners, strict=True))
    )
    numbers = jnp.broadcast_to(plan.numbers, (len(move), space.width))
    if space.width:
        genes, values = map(
            barrier, _number_moves(keys[0], space, plan.numbers, guide, move - each * len(orders))
        )
        columns = lax.broadcasted_iota(np.int32, numbers.shape, 1)
        for gene, value in zip(genes[::-1], values[::-1], strict=True):
            numbers = jnp.where(columns == gene[:, None], value[:, None], numbers)
    inherited = tuple(jnp.broadcast_to(one, (len(move), *one.shape)) for one in plan.inherited)
    return Genome(numbers, orders, inherited)
