"""Comparing members, and choosing among them."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._xla import barrier, one_kernel
from . import rng
from .genome import take
from .sorting import sort_order


class Standing(NamedTuple):
    """Members compare by tier, then by cost; lower is better. Neither is ever NaN."""

    tier: Array  # [member]
    cost: Array  # [member]


def better(a: Standing, b: Standing) -> Array:
    return (a.tier < b.tier) | ((a.tier == b.tier) & (a.cost < b.cost))


def best_index(standing: Standing) -> Array:
    """The first best member, in one pass."""

    def lesser(a: tuple[Array, ...], b: tuple[Array, ...]) -> tuple[Array, ...]:
        first = (a[0] < b[0]) | ((a[0] == b[0]) & ((a[1] < b[1]) | ((a[1] == b[1]) & (a[2] < b[2]))))
        return tuple(lax.select(first, x, y) for x, y in zip(a, b, strict=True))

    count = standing.cost.shape[0]
    worst = (*(np.array(np.inf, part.dtype) for part in standing), np.int32(count - 1))
    return lax.reduce((*standing, lax.iota(np.int32, count)), worst, lesser, (0,))[2]


def best_first(standing: Standing) -> Array:
    """All the members' indices [member], sorted."""
    return sort_order(*standing)


def winners(standing: Standing, entrants: Array) -> Array:
    """The first best [contest] of the entrants [entrant, contest]."""
    rivals = take(standing, entrants)
    winner, held = entrants[0], Standing(rivals.tier[0], rivals.cost[0])
    for i in range(1, len(entrants)):
        rival = Standing(rivals.tier[i], rivals.cost[i])
        wins = better(rival, held)
        winner = jnp.where(wins, entrants[i], winner)
        held = Standing(jnp.where(wins, rival.tier, held.tier), jnp.where(wins, rival.cost, held.cost))
    return winner


def tournament(key: Array, standing: Standing, count: int, size: int) -> Array:
    """The winners [count] of contests among `size` random members each. It needs no sort."""

    @one_kernel
    def contests() -> Array:
        return winners(standing, barrier(rng.integers(key, standing.cost.shape[0], (size, count))))

    return barrier(contests())


def cheapest_of(key: Array, cost: Array, count: int, size: int) -> Array:
    """The winners [count] of the same tournament, among members [member] of one tier."""

    @one_kernel
    def contests() -> Array:
        entrants = barrier(rng.integers(key, len(cost), (size, count)))
        return winners(Standing(jnp.zeros_like(cost), cost), entrants)

    return barrier(contests())


def roulette(key: Array, standing: Standing, count: int) -> Array:
    """Members [count], in proportion to how far each is below the worst cost of the best tier.

    A member of a worse tier counts as that worst cost plus its distance from the best tier.
    """
    tier, cost = standing
    leading = tier == tier.min()
    merit = jnp.where(leading, cost, jnp.max(jnp.where(leading, cost, -jnp.inf)) + tier - tier.min())
    sound = jnp.isfinite(merit)
    weight = jnp.where(sound, jnp.max(jnp.where(sound, merit, -jnp.inf)) - merit, 0)
    weight = jnp.where(weight.max() > 0, weight / weight.max(), (sound | ~sound.any()).astype(weight.dtype))
    wheel = jnp.cumsum(weight)
    slot = jnp.searchsorted(wheel, rng.uniform(key, (count,)) * wheel[-1])
    return jnp.minimum(slot, cost.shape[0] - 1).astype(np.int32)


def by_rank(key: Array, standing: Standing, count: int) -> Array:
    """Members [count], with a chance that falls linearly from the best to the worst."""
    members = standing.cost.shape[0]
    place = (members * (1 - jnp.sqrt(rng.uniform(key, (count,))))).astype(np.int32)
    return best_first(standing)[jnp.minimum(place, members - 1)]


def distinct_others(key: Array, members: int, count: int) -> list[Array]:
    """`count` indices [member] that differ from each other and from the member's own, drawn as offsets."""
    keys = rng.split(key, count)
    taken: list[Array] = []  # kept in rising order
    offsets = []
    for i in range(count):
        offset = 1 + rng.integers(keys[i], members - 1 - i, (members,))
        for earlier in taken:
            offset += (offset >= earlier).astype(np.int32)
        offsets.append(offset)
        for j, earlier in enumerate(taken):
            taken[j], offset = jnp.minimum(earlier, offset), jnp.maximum(earlier, offset)
        taken.append(offset)
    shifted = [lax.iota(np.int32, members) + offset for offset in offsets]
    return [barrier(jnp.where(index >= members, index - members, index)) for index in shifted]
