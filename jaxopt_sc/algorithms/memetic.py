"""`LocalSearch`'s moves on the children of a GA or DE, guided by what other members hold."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..operators import rng
from ..operators.genome import Genome, Space, take, where
from ..operators.local_moves import Guide, Recent, move_count, neighbours_of
from ..operators.selection import Standing, better
from ..operators.sorting import placed_at
from .task import Incumbents, Members, Task

MOST_LOCAL_MOVES = 10**4
MEMETIC_POPULATION = 16
"""Each child climbs alone, so among many members the same gains would be paid for many times."""
_ADVISERS = 8
# Among members that agree, a guided move often changes nothing. A spare one saves that evaluation.
_DRAWS = 3


def _whole(space: Space, genome: Genome) -> Genome:
    """Members with their whole genes rounded, as the moves expect them."""
    rounded = jnp.clip(jnp.round(genome.numbers), space.low[None], space.high[None])
    real = np.arange(space.width)[None] < space.reals
    return genome._replace(numbers=jnp.where(real, genome.numbers, rounded))


def _beside(orders: Array) -> Array:
    """From orders [member, position], the item before and after each item: [2 * member, item]."""
    places = placed_at(orders)
    sides = [jnp.take_along_axis(jnp.roll(orders, side, axis=1), places, axis=1) for side in (-1, 1)]
    return jnp.stack(sides, axis=1).reshape(-1, orders.shape[1])


def guide_from(key: Array, space: Space, population: Genome) -> Guide:
    """The values and the neighbouring items in a few random members, and the genes where they differ."""
    keys = rng.split(key)
    advisers = _whole(space, take(population, rng.integers(keys[0], len(population.numbers), (_ADVISERS,))))
    guide = Guide.of(advisers).after(keys[1], advisers, jnp.ones((), np.int32))
    return guide._replace(partners=tuple(Recent.of(_beside(orders)) for orders in advisers.orders))


def _neighbour(space: Space, guide: Guide, key: Array, plan: Genome) -> Genome:
    """Of one member: the first of a few random moves that changes it."""
    keys = rng.split(key)
    near = neighbours_of(keys[0], space, plan, guide, rng.integers(keys[1], move_count(space), (_DRAWS,)))
    pairs = zip((near.numbers, *near.orders), (plan.numbers, *plan.orders), strict=True)
    differs = jnp.stack([(new != old[None]).any(axis=1) for new, old in pairs]).any(axis=0)
    return take(near, jnp.argmax(differs))


def locally_improved(
    key: Array,
    task: Task,
    population: Genome,
    children: Members,
    incumbents: Incumbents,
    standing: Callable[[Members], Standing],
    moves: int,
) -> tuple[Members, Incumbents]:
    """The children after `moves` moves each, kept where no worse. Each move evaluates every child once."""
    count, space = len(children.cost), task.space

    def moved(held: tuple[Members, Incumbents], key: Array) -> tuple[tuple[Members, Incumbents], None]:
        keys, (members, incumbents) = rng.split(key, 4), held
        own, whole = members.genome, _whole(space, members.genome)
        neighbour = partial(_neighbour, space, guide_from(keys[0], space, population))
        near = jax.vmap(neighbour)(rng.split(keys[1], count), whole)
        # DE searches whole genes as reals, so those that stay put keep their fractions.
        near = near._replace(numbers=jnp.where(near.numbers == whole.numbers, own.numbers, near.numbers))
        tried = task.evaluate(keys[3], task.with_own_moves(keys[2], own, near, jnp.ones(count, bool))[0])
        members = where(better(standing(members), standing(tried)), members, tried)
        return (members, task.updated(incumbents, tried)), None

    return lax.scan(moved, (children, incumbents), rng.split(key, moves))[0]
