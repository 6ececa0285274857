"""Moves on each site's source. They lean towards fresh, cheap sources that have capacity to spare."""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax, vmap

from jaxopt_sc._xla import barrier, for_cpu
from jaxopt_sc.core.encoding import Context
from jaxopt_sc.operators import rng

from .flows import offers
from .network import CLOSED

UNDECIDED = -2
"""The source of a site that is to open, with a source that `settle` has yet to choose."""
_MOST_PLACED_TOGETHER = 128
"""A round's work grows with the cube of the number of sites."""
_DECISIVE = 1e4
"""Outweighs any appeal, and any count of clients."""

Choice = Callable[[Array, Array], Array]
"""A site's source, given the sources [site] of the others."""


def _ahead(priority: Array) -> Array:
    """[entry, other]: whether the other has the higher priority. Priorities that tie go by position."""
    earlier = jnp.tri(len(priority), k=-1, dtype=bool)
    return jnp.where(earlier, priority[None] >= priority[:, None], priority[None] > priority[:, None])


def _first(wanted: Array, priority: Array, most: Array) -> Array:
    """The `most` wanted entries of highest priority, as a mask."""
    return wanted & ((_ahead(priority) & wanted[None]).sum(1) < most)


def _supplied(source: Array, count: int) -> Array:
    """[site, source]: who supplies whom, among the first `count` sources."""
    return source[:, None] == jnp.arange(count)[None]


def within_maxima(source: Array, luck: Array, lost: int, context: Context) -> Array:
    """Closes surplus sites; a site whose source has gone, or cannot be used, gets `lost`.

    `luck` [producer + site], from 0 to 1, decides who stays, after those that must.
    """
    data, (producers, dcs) = context.data, context.data.producer_dc_cost.shape
    luck = luck + _DECISIVE * context.tables.standing
    wanted = source != CLOSED
    kept_dcs = _first(wanted[:dcs], luck[producers : producers + dcs], data.max_dcs)
    kept = jnp.concatenate([kept_dcs, _first(wanted[dcs:], luck[producers + dcs :], data.max_retailers)])
    supplied = _supplied(source, producers + dcs) & context.tables.network.supply.usable & kept[:, None]
    clients = supplied[:, :producers].sum(0)
    making = _first(clients > 0, clients + 2 * luck[:producers], data.max_producers)
    stocked = (supplied[:dcs, :producers] & making[None]).any(1) | (kept_dcs & (lost == UNDECIDED))
    served = (supplied & jnp.concatenate([making, stocked])[None]).any(1)
    return jnp.where(kept, jnp.where(served, source, lost), CLOSED)


def _appeal(key: Array, source: Array, weights: Array, context: Context) -> Array:
    """[site, source]: the worth of a unit from each source, in standard deviations; -inf if unusable."""
    tables, goal = context.tables, context.goal
    hunger, lean = rng.uniform(key, (2,))
    # An objective that is only limited still has to be pursued.
    limited = jnp.isfinite(goal.low) * 1.0 - jnp.isfinite(goal.high)
    weights = weights + limited * 4 * lean**2 * jnp.abs(weights * tables.span).sum() / tables.span
    supply = offers(source, context)
    age = jnp.minimum(supply.age / tables.oldest, 1)
    margin, appetite = (
        c[:, :1] + age * (c[:, 1:2] + age * c[:, 2:]) for c in (tables.margin, tables.appetite)
    )
    worth = weights[0] * (margin - supply.cost) + weights[1] * supply.satisfaction
    worth -= jnp.abs(worth) * hunger * (1 - appetite)
    count = supply.usable.sum(1, keepdims=True)
    deviation = worth - jnp.where(supply.usable, worth, 0).sum(1, keepdims=True) / jnp.maximum(count, 1)
    spread = jnp.sqrt(jnp.where(supply.usable, deviation**2, 0).sum() / jnp.maximum(count.sum(), 1))
    return jnp.where(supply.usable, worth / (spread + 1e-4 * jnp.abs(worth).max() + 1e-30), -jnp.inf)


def _room(site: Array, source: Array, context: Context) -> Array:
    """[source]: the share of a site's usual load that each has to spare; -inf past the most producers."""
    data, load = context.data, context.tables.usual_load
    capacity = jnp.concatenate([data.producer_capacity, data.dc_capacity])
    supplied = _supplied(source, len(capacity)) & (jnp.arange(len(source)) != site)[:, None]
    room = jnp.clip((capacity - (supplied * load[:, None]).sum(0)) / load[site], 0, 1)
    is_producer, busy = jnp.arange(len(capacity)) < len(data.producer_capacity), supplied.any(0)
    surplus = is_producer & ~busy & ((is_producer & busy).sum() >= data.max_producers)
    empty = jnp.pad(source[: len(data.dc_capacity)] < 0, (len(data.producer_capacity), 0))
    return jnp.where(surplus | empty, -jnp.inf, room + _DECISIVE * (context.tables.needs_client & ~busy))


def _crowding(chance: Array) -> Array:
    """How much room counts against appeal: from little to decisive, as a chance runs from 0 to 1."""
    return 0.5 * jnp.exp(4 * chance)


def _noise(key: Array, shape: tuple[int, ...]) -> Array:
    """Gumbel noise of a random strength: mostly mild, at times enough to pick anything."""
    draws = rng.split(key)
    gumbel = barrier(-jnp.log(-jnp.log(rng.uniform(draws[0], (math.prod(shape),)))))
    return gumbel.reshape(shape) * barrier(0.1 + rng.uniform(draws[1]) ** 3)


def _placed_in_turn(choose: Choice, source: Array, order: Array) -> Array:
    """The undecided sites choose one after another, highest in order [site] first."""

    def place(source: Array) -> Array:
        site = jnp.argmax(jnp.where(source == UNDECIDED, order, -1))
        return jnp.where(jnp.arange(len(source)) == site, choose(site, source), source)

    return lax.while_loop(lambda source: (source == UNDECIDED).any(), place, source)


def _placed_together(choose: Choice, source: Array, order: Array) -> Array:
    """The same sources. All choose at once, each seeing the last choices of those ahead, until none changes.

    A round settles at least one more site, and all that do not compete with an unsettled one.
    """
    ahead = _ahead(order)

    def choose_again(state: tuple[Array, Array]) -> tuple[Array, Array]:
        seen = jnp.where(ahead, state[0][None], source[None])
        chosen = jnp.where(source == UNDECIDED, vmap(choose)(jnp.arange(len(source)), seen), source)
        return chosen, (chosen != state[0]).any()

    return lax.while_loop(lambda state: state[1], choose_again, (source, (source == UNDECIDED).any()))[0]


def settle(key: Array, source: Array, weights: Array, context: Context) -> Array:
    """Meets the maxima, then gives each undecided site a source, the DCs first."""
    producers, dcs = context.data.producer_dc_cost.shape
    keys = rng.split(key, 3)
    luck = rng.uniform(keys[0], (producers + len(source) + 1,))
    source = jnp.where((source == CLOSED) & (context.tables.standing[producers:] > 0), UNDECIDED, source)
    source = within_maxima(source, luck[:-1], UNDECIDED, context)
    order = luck[producers:-1] + (jnp.arange(len(source)) < dcs)
    # Until a DC has a source, retailers judge it by its nearest producer.
    nearest = context.tables.nearest.astype(source.dtype)
    appeal = _appeal(keys[2], jnp.where(source == UNDECIDED, nearest, source), weights, context)
    appeal += _noise(keys[1], appeal.shape)

    def choose(site: Array, source: Array) -> Array:
        score = appeal[site] + _crowding(luck[-1]) * _room(site, source, context)
        return jnp.where(score.max() > -jnp.inf, jnp.argmax(score), CLOSED).astype(source.dtype)

    one_by_one = for_cpu() or len(source) > _MOST_PLACED_TOGETHER
    source = (_placed_in_turn if one_by_one else _placed_together)(choose, source, order)
    # A DC that found no source leaves its retailers without one.
    return jnp.where((source >= producers) & (source[jnp.maximum(source - producers, 0)] < 0), CLOSED, source)


def neighbour(key: Array, source: Array, weights: Array, context: Context) -> Array:
    """One random change to the network, whose loose ends are left to `settle`."""
    data, (producers, dcs) = context.data, context.data.producer_dc_cost.shape
    keys = rng.split(key, 5)
    sites, sources = jnp.arange(len(source)), jnp.arange(producers + dcs)
    luck, (coin, crowding, pick) = rng.uniform(keys[0], (2, len(source))), rng.uniform(keys[1], (3,))
    appeal = _appeal(keys[2], source, weights, context)
    noisy = appeal + _noise(keys[3], appeal.shape)
    is_open, feeder = source >= 0, jnp.maximum(source, 0)
    spare = ~is_open & (context.tables.standing[producers:] >= 0)

    site = jnp.argmax(is_open + luck[0])
    this, own, alike = sites == site, feeder[site], (sites < dcs) == (site < dcs)
    elsewhere = jnp.where(sources == own, -jnp.inf, noisy[site])
    new = jnp.argmax(elsewhere + _crowding(crowding) * _room(site, source, context))
    rerouted = jnp.where(this, new, source)

    # It takes a good source whether or not there is room, and a site that was there looks elsewhere.
    taken = jnp.argmax(elsewhere)
    ousted = (sites == jnp.argmax((source == taken) + luck[1])) & (source == taken)
    ejected = jnp.where(this, taken, jnp.where(ousted, UNDECIDED, source))

    gain = elsewhere[feeder] + noisy[:, own] - appeal[sites, feeder]
    partner = jnp.argmax(jnp.where(is_open & jnp.isfinite(gain), gain, -jnp.inf))
    swapped = jnp.where(this, source[partner], jnp.where(sites == partner, own, source))

    # A closed site of the same kind takes over its source or finds another, and inherits its clients.
    promise = jnp.where(coin < 0.5, noisy[:, own], noisy.max(1)) - 2 * jnp.log(-jnp.log(luck[1]))
    heir = jnp.argmax(jnp.where(alike & spare, promise, -jnp.inf))
    replaced = jnp.where(source == producers + site, producers + heir, jnp.where(this, CLOSED, source))
    replaced = jnp.where(sites == heir, jnp.where(coin < 0.5, own, UNDECIDED), replaced)

    # A DC may be of no use without a retailer, so one can open or move along with it.
    newcomer = jnp.argmax(spare + luck[1])
    client = jnp.argmax((sites >= dcs) * (2 + is_open * crowding) + luck[0])
    follows = (sites == client) & (newcomer < dcs) & ((coin < 0.5) | (not data.online))
    opened = jnp.where(sites == newcomer, UNDECIDED, jnp.where(follows, producers + newcomer, source))

    # Two producers, or two DCs, exchange all their clients.
    other = jnp.where(own < producers, pick * producers, producers + pick * dcs).astype(source.dtype)
    exchanged = jnp.where(source == own, other, jnp.where(source == other, own, source))
    exchanged = jnp.where((sites == other - producers) & ~is_open, UNDECIDED, exchanged)

    kinds = (
        (rerouted, 4.0),
        (ejected, 3.0),
        (swapped, 4.0),
        (replaced, 4.0 * (alike & spare).any()),
        (opened, 1.5),
        (jnp.where(this, CLOSED, source), 0.7),
        (exchanged, 1.0),
        (jnp.where(luck[1] * len(source) < 5, jnp.where(is_open, UNDECIDED, source), source), 0.7),
    )
    kind = rng.choice(keys[4], jnp.array([share for _, share in kinds]))
    return jnp.stack([changed for changed, _ in kinds])[kind].astype(source.dtype)
