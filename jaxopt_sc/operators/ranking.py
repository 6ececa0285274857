"""Pareto ranks and crowding distances, in linear memory. Costs [member, objective] are minimised."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._xla import barrier, for_cpu, one_kernel
from .genome import take
from .sorting import placed_at, sort_order

# How many members are compared with all the others at once, with three objectives or more.
_CPU_BLOCK, _ACCELERATOR_BLOCK = 128, 2048


def _peeled(second: Array, leads: Array, enough: int) -> Array:
    """The sweep's parallel form: front after front by a running minimum, until `enough` are ranked."""
    unranked = second.shape[0]

    def wanted(carry: tuple[Array, Array]) -> Array:
        return (jnp.sum(carry[1] < unranked) < enough) & jnp.any(leads & (carry[1] == unranked))

    def peel(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        front, ranks = carry
        left = leads & (ranks == unranked)
        lowest = lax.cummin(jnp.where(left, second, jnp.inf))
        unbeaten = second < jnp.concatenate([jnp.full(1, jnp.inf, second.dtype), lowest[:-1]])
        return front + 1, jnp.where(left & unbeaten, front, ranks)

    return lax.while_loop(
        wanted, peel, (jnp.zeros((), np.int32), jnp.full(second.shape, unranked, np.int32))
    )[1]


@one_kernel
def _swept(second: Array, leads: Array) -> Array:
    """With members sorted by the first objective, each joins the first front whose last member it beats."""
    members = second.shape[0]
    halvings = members.bit_length()

    def join(lasts: Array, newcomer: tuple[Array, Array]) -> tuple[Array, Array]:
        value, leading = newcomer

        def halve(step: Array, front: Array) -> Array:
            further = front + (np.int32(2 ** (halvings - 1)) >> step)
            return jnp.where(
                lax.dynamic_index_in_dim(lasts, further - 1, keepdims=False) <= value, further, front
            )

        front = lax.fori_loop(np.int32(0), np.int32(halvings), halve, np.int32(0))
        # One that does not lead writes to a slot past every front, which no search reads as less.
        front, value = jnp.where(leading, front, members), jnp.where(leading, value, jnp.inf)
        return lax.dynamic_update_index_in_dim(lasts, value, front, 0), front

    return lax.scan(join, jnp.full(2**halvings, jnp.inf, second.dtype), (second, leads))[1]


def _in_blocks(columns: list[Array], leads: Array, block: int) -> Array:
    """In sorted order a member's rank is one more than that of the worst-ranked earlier one that beats it."""
    members = leads.shape[0]
    block = min(block, members)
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


def _sorted_ranks(cost: Array, counted: Array, enough: int) -> tuple[Array, Array, Array]:
    """The members in the order of their costs, and in that order their ranks and which are repeats."""
    members, objectives = cost.shape
    counted &= jnp.isfinite(cost).all(axis=1)
    cost = jnp.where(counted[:, None], cost, jnp.inf)
    order = sort_order(*cost.T)
    columns = list(barrier(take(cost, order).T))
    differs = jnp.stack([column[1:] != column[:-1] for column in columns]).any(axis=0)
    first_of_kind, sound = jnp.concatenate([jnp.ones(1, bool), differs]), jnp.isfinite(columns[0])
    leads = first_of_kind & sound
    if objectives > 2:
        ranks = _in_blocks(columns, leads, _CPU_BLOCK if for_cpu() else _ACCELERATOR_BLOCK)
    else:
        ranks = _swept(columns[1], leads) if for_cpu() else _peeled(columns[1], leads, enough)
    original = lax.cummax(jnp.where(first_of_kind, lax.iota(np.int32, members), 0))
    return order, jnp.where(sound, take(ranks, original), members), sound & ~leads


def pareto_ranks(cost: Array, counted: Array, enough: int | None = None) -> tuple[Array, Array]:
    """Each member's front [member], counted from 0, and whether it repeats an earlier member's costs.

    Members that are not `counted`, or whose costs are not finite, get the number of members as their rank.
    So may those beyond the fronts that hold the best `enough` distinct members.
    """
    order, ranks, repeats = _sorted_ranks(cost, counted, cost.shape[0] if enough is None else enough)
    return take((ranks, repeats), placed_at(order))


def _gaps(fronts: Array, values: Array) -> Array:
    """Crowding in values [objective, member], for members sorted by front and then along each objective."""
    members = fronts.shape[0]
    places = lax.iota(np.int32, members)
    boundary, edge = fronts[1:] != fronts[:-1], jnp.ones(1, bool)
    opens, closes = jnp.concatenate([edge, boundary]), jnp.concatenate([boundary, edge])
    first = lax.cummax(jnp.where(opens, places, 0))
    last = lax.cummin(jnp.where(closes, places, members), reverse=True)

    def along(values: Array) -> Array:
        span = take(values, last) - take(values, first)
        gap = jnp.where(opens | closes, jnp.inf, (jnp.roll(values, -1) - jnp.roll(values, 1)) / span)
        return jnp.where(last - first < 2, jnp.inf, jnp.where(span != 0, gap, 0))

    return jax.vmap(along)(barrier(jnp.where(jnp.isfinite(values), values, 0)))


def crowding_distances(cost: Array, ranks: Array) -> Array:
    """Within its front, the mean gap [member] between a member's neighbours, scaled by the front's range.

    The ends of each objective that varies, and fronts of one or two, are infinitely far from the crowd.
    """

    def along(values: Array) -> Array:
        order = sort_order(ranks, values)
        return take(_gaps(take(ranks, order), take(values, order)[None])[0], placed_at(order))

    return jax.vmap(along)(jnp.where(jnp.isfinite(cost), cost, 0).T).mean(axis=0)


def survival_order(cost: Array, tier: Array, survivors: int) -> Array:
    """The best members [survivor], best first.

    Those of tier 0 go by front and then by crowding distance, repeats after all that are distinct;
    the others follow by tier.
    """
    members, objectives = cost.shape
    unranked = 2 * members + 2
    order, ranks, repeats = _sorted_ranks(cost, tier == 0, survivors)
    ranked = (tier == 0) & jnp.isfinite(cost).all(axis=1)
    fronts = jnp.where(take(ranked, order), jnp.where(repeats, ranks + members + 1, ranks), unranked)
    if objectives == 2:
        # Along a front one objective rises as the other falls, so one order serves both.
        order, fronts = take((order, fronts), sort_order(fronts, first_at_most=unranked))
        crowding = _gaps(fronts, take(cost, order).T).mean(axis=0)
    else:
        crowding = crowding_distances(take(cost, order), fronts)
    within = jnp.where(fronts < unranked, -crowding, take(jnp.where(tier > 0, tier, jnp.inf), order))
    return take(order, sort_order(fronts, within, first_at_most=unranked)[:survivors])
