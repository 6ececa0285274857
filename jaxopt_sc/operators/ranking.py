"""Pareto ranks and crowding distances, in linear memory. Costs [member, objective] are minimised."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..core.compiling import settled
from .selection import sort_order

# Peeling costs a pass for each front and the sweep a step for each member; early fronts usually suffice.
_MOST_PEELS = 32
_BLOCK = 128


def _peeled(second: Array, leads: Array, enough: int) -> tuple[Array, Array]:
    """Front after front by a running minimum, in parallel. Also gives whether enough were ranked."""
    unranked = second.shape[0]

    def finished(ranks: Array) -> Array:
        return (jnp.sum(ranks < unranked) >= enough) | ~jnp.any(leads & (ranks == unranked))

    def peel(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        front, ranks = carry
        left = leads & (ranks == unranked)
        lowest = lax.cummin(jnp.where(left, second, jnp.inf))
        unbeaten = second < jnp.concatenate([jnp.full(1, jnp.inf, second.dtype), lowest[:-1]])
        return front + 1, jnp.where(left & unbeaten, front, ranks)

    start = (jnp.zeros((), np.int32), jnp.full(second.shape, unranked, np.int32))
    ranks = lax.while_loop(lambda carry: (carry[0] < _MOST_PEELS) & ~finished(carry[1]), peel, start)[1]
    return ranks, finished(ranks)


def _two_objectives(second: Array, leads: Array, enough: int) -> Array:
    """With members sorted by the first objective, each joins the first front whose last member it beats."""
    members = second.shape[0]
    ranks, finished = _peeled(second, leads, enough)

    def sweep(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        lasts, ranks = carry
        front = settled(
            jnp.searchsorted(lasts, second[i], side="right", method="scan_unrolled").astype(np.int32)
        )
        front = jnp.where(leads[i], front, members)
        return lasts.at[front].set(second[i], mode="drop"), ranks.at[i].set(front)

    steps = jnp.where(finished, 0, members).astype(np.int32)
    return lax.fori_loop(np.int32(0), steps, sweep, (jnp.full_like(second, jnp.inf), ranks))[1]


def _in_blocks(columns: list[Array], leads: Array) -> Array:
    """In sorted order a member's rank is one more than that of the worst-ranked earlier one that beats it."""
    members = leads.shape[0]
    block = min(_BLOCK, members)
    padding = -members % block
    rest = [jnp.pad(column, (0, padding), constant_values=jnp.inf) for column in columns[1:]]
    leads, places = jnp.pad(leads, (0, padding)), lax.iota(np.int32, members + padding)

    def rank_block(ranks: Array, start: Array) -> tuple[Array, None]:
        beats = leads[None] & (places[None] < start + lax.iota(np.int32, block)[:, None])
        for column in rest:
            beats &= column[None] <= lax.dynamic_slice_in_dim(column, start, block)[:, None]
        inside = lax.dynamic_slice_in_dim(beats, start, block, axis=1)

        def deepen(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            deeper = jnp.maximum(carry[0], jnp.max(jnp.where(inside, carry[0][None] + 1, 0), axis=1))
            return deeper, jnp.any(deeper != carry[0])

        outside = jnp.max(jnp.where(beats, ranks[None] + 1, 0), axis=1)
        own = lax.while_loop(lambda carry: carry[1], deepen, (outside, jnp.ones((), bool)))[0]
        return lax.dynamic_update_slice_in_dim(ranks, own, start, 0), None

    starts = block * lax.iota(np.int32, math.ceil(members / block))
    return lax.scan(rank_block, jnp.zeros(members + padding, np.int32), starts)[0][:members]


def pareto_ranks(cost: Array, counted: Array, enough: int | None = None) -> tuple[Array, Array]:
    """Each member's front [member], counted from 0, and whether it repeats an earlier member's costs.

    Members that are not `counted`, or whose costs are not finite, get the number of members as their rank.
    So may those beyond the fronts that hold the best `enough` distinct members.
    """
    members, objectives = cost.shape
    counted &= jnp.isfinite(cost).all(axis=1)
    cost = jnp.where(counted[:, None], cost, jnp.inf)
    places = lax.iota(np.int32, members)
    order = sort_order(*cost.T)
    columns = list(cost[order].T)
    differs = jnp.stack([column[1:] != column[:-1] for column in columns]).any(axis=0)
    first_of_kind, sound = jnp.concatenate([jnp.ones(1, bool), differs]), jnp.isfinite(columns[0])
    leads = first_of_kind & sound
    if objectives == 2:
        ranks = _two_objectives(columns[1], leads, members if enough is None else enough)
    else:
        ranks = _in_blocks(columns, leads)
    ranks = jnp.where(sound, ranks[lax.cummax(jnp.where(first_of_kind, places, 0))], members)
    back = jnp.zeros_like(order).at[order].set(places, unique_indices=True)
    return ranks[back], (sound & ~leads)[back]


def crowding_distances(cost: Array, ranks: Array) -> Array:
    """Within its front, the mean gap [member] between a member's neighbours, scaled by the front's range.

    The ends of each objective that varies, and fronts of one or two, are infinitely far from the crowd.
    """
    members = cost.shape[0]
    places = lax.iota(np.int32, members)

    def along(values: Array) -> Array:
        order = sort_order(ranks, values)
        fronts, values = ranks[order], values[order]
        boundary, edge = fronts[1:] != fronts[:-1], jnp.ones(1, bool)
        opens, closes = jnp.concatenate([edge, boundary]), jnp.concatenate([boundary, edge])
        first = lax.cummax(jnp.where(opens, places, 0))
        last = lax.cummin(jnp.where(closes, places, members), reverse=True)
        span = values[last] - values[first]
        gap = jnp.where(opens | closes, jnp.inf, (jnp.roll(values, -1) - jnp.roll(values, 1)) / span)
        gap = jnp.where(last - first < 2, jnp.inf, jnp.where(span > 0, gap, 0))
        return jnp.zeros_like(gap).at[order].set(gap, unique_indices=True)

    return jax.vmap(along)(jnp.where(jnp.isfinite(cost), cost, 0).T).mean(axis=0)


def survival_order(cost: Array, tier: Array, survivors: int) -> Array:
    """The best members [survivor], best first.

    Those of tier 0 go by front and then by crowding distance, repeats after all that are distinct;
    the others follow by tier.
    """
    members = cost.shape[0]
    ranks, repeats = pareto_ranks(cost, tier == 0, survivors)
    ranks = jnp.where(repeats, ranks + members + 1, ranks)
    ranked = (tier == 0) & jnp.isfinite(cost).all(axis=1)
    within = jnp.where(ranked, -crowding_distances(cost, ranks), jnp.where(tier > 0, tier, jnp.inf))
    return sort_order(jnp.where(ranked, ranks, 2 * members + 2), within)[:survivors]
