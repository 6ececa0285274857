"""Moves on the openings [site, period], a boolean array of the plants and then the DCs."""

import jax.numpy as jnp
from jax import Array, lax

from jaxopt_sc.core.encoding import Context
from jaxopt_sc.operators import rng

# Swap two sites in a period; shift an opening to a next period, or to any; the same site a period sooner
# or later; close one; open one.
_MOVE_CHANCES = (0.4, 0.22, 0.12, 0.06, 0.12, 0.08)
_CHAIN_CHANCES = (0.62, 0.26, 0.12)
"""Of one, two or three moves at once. The later ones stay near the first, where they can make up for it."""
_ROUNDING = 1e-5


def _is_plant(context: Context) -> Array:
    """[site, 1]"""
    plants, dcs = len(context.data.plant_fixed_cost), len(context.data.dc_fixed_cost)
    return (jnp.arange(plants + dcs) < plants)[:, None]


def _of_kind(values: Array, context: Context) -> Array:
    """For each site, the sum of values [site, period] over the sites of its kind."""
    plant = _is_plant(context)
    return jnp.where(plant, jnp.sum(values * plant, 0)[None], jnp.sum(values * ~plant, 0)[None])


def _most_open(context: Context) -> Array:
    return jnp.where(_is_plant(context), context.data.max_plants, context.data.max_dcs)


def _unfixed(context: Context) -> Array:
    low, high = context.tables.site_range
    return low < high


def _rank(score: Array, context: Context) -> Array:
    """How many sites of the same kind have a higher score [site, period] in the period."""
    plant, site = _is_plant(context), jnp.arange(len(score))
    earlier = (site[None] < site[:, None])[..., None]
    ahead = (score[None] > score[:, None]) | ((score[None] == score[:, None]) & earlier)
    return jnp.sum(ahead & (plant == plant.T)[..., None], axis=1)


def _pick(key: Array, allowed: Array, appeal: Array) -> Array:
    """A mask of one allowed cell, or of none; one with more appeal is likelier."""
    count = jnp.maximum(allowed.sum(), 1)
    centred = jnp.where(allowed, appeal - jnp.sum(appeal * allowed) / count, 0)
    spread = jnp.sqrt(jnp.sum(centred**2) / count) + 1e-20
    score = 1.5 * centred / spread - jnp.log(-jnp.log(rng.uniform(key, allowed.shape)))
    chosen = jnp.argmax(jnp.where(allowed, score, -jnp.inf))
    return allowed & (jnp.arange(allowed.size).reshape(allowed.shape) == chosen)


def rounded(key: Array, context: Context) -> Array:
    """A random rounding of the relaxed openings that keeps up with their running totals."""
    share = context.tables.openings
    lag, noise = rng.split(key)
    plant_lag, dc_lag = 1.1 * rng.uniform(lag, (2,)) - 0.7
    running = jnp.cumsum(_of_kind(share, context), axis=1) - jnp.where(_is_plant(context), plant_lag, dc_lag)
    count = jnp.diff(jnp.maximum(jnp.ceil(running), 0), axis=1, prepend=0)
    return _rank(share + 0.4 * rng.uniform(noise, share.shape), context) < count


def neighbour(key: Array, is_open: Array, worth: Array, context: Context) -> Array:
    """One to three random moves, which tend to close sites of low worth and open those of high worth."""
    sites, periods = is_open.shape
    period, site, plant = jnp.arange(periods)[None], jnp.arange(sites)[:, None], _is_plant(context)
    centre = rng.integers(rng.fold(key, 3), periods)
    # A kind with one site and one period has little to choose, so kinds are drawn by their numbers.
    plant_chance = (plant.sum() - 0.9) / (sites - 1.8)

    def one_move(number: Array, now: Array) -> Array:
        keys = rng.split(rng.fold(key, number), 5)
        move = rng.choice(keys[0], jnp.array(_MOVE_CHANCES))
        kind = (plant == rng.bernoulli(keys[1], plant_chance)) & (now == is_open) & _unfixed(context)
        here = jnp.clip(centre + (number > 0) * (rng.integers(keys[2], 3) - 1), 0, periods - 1)
        distance = jnp.abs(period - here)
        closing = _pick(keys[3], kind & now & (distance == 0), -worth)
        same_site = site == jnp.argmax(closing.any(1))
        reach = jnp.select(
            [(move == 1) & (periods > 1), move == 2, move == 3, move == 4],
            [distance == 1, distance >= 0, same_site & (distance == 1), False],
            distance == 0,
        )
        return (now & ~(closing & (move != 5))) | _pick(keys[4], kind & ~now & reach, worth)

    return lax.fori_loop(0, 1 + rng.choice(rng.fold(key, 4), jnp.array(_CHAIN_CHANCES)), one_move, is_open)


def _shortfall(is_open: Array, context: Context) -> tuple[Array, Array]:
    """The largest share of a need that is not met, and the sites [site, period] that would help with it."""
    period, (capacity, amount) = jnp.arange(is_open.shape[1]), context.tables.needs
    from_first = period[None] >= period[:, None]
    offered = jnp.cumsum(jnp.sum(capacity * is_open[None], axis=1)[:, None] * from_first[None], axis=2)
    short = jnp.where(offered < amount * (1 - _ROUNDING), 1 - offered / amount, 0)
    need, first, last = jnp.unravel_index(jnp.argmax(short), short.shape)
    worst = short.max()
    return worst, (worst > 0) & (capacity[need] > 0) & ((period >= first) & (period <= last))[None]


def _mending(is_open: Array, allowed: Array, context: Context) -> Array:
    """Of the allowed flips [site, period] that help a broken rule, those that leave the least broken."""
    slopes, most = context.tables.rules.site_rows
    excess = (jnp.sum(slopes * is_open[None], (1, 2)) - most)[:, None, None]
    change = jnp.where(is_open[None], -slopes, slopes)
    helps = allowed & ((excess > _ROUNDING) & (change < 0)).any(0)
    left = jnp.where(helps, jnp.maximum(excess + change, 0).sum(0), jnp.inf)
    return helps & (left <= left.min() + _ROUNDING)


def repaired(key: Array, is_open: Array, moved: Array, worth: Array, context: Context) -> tuple[Array, Array]:
    """Closes the sites of least worth beyond the most allowed, then opens sites until capacity is enough.

    It also flips sites to mend the user's rules, but none twice and none that has just `moved`. So where a
    rule ties sites together, one move takes them all along. Also gives the shortfall that remains.
    """
    most, unfixed, must = _most_open(context), _unfixed(context), context.tables.site_range.low > 0
    is_open &= unfixed
    rank = _rank(jnp.where(must, jnp.inf, jnp.where(is_open, worth, -jnp.inf)), context)
    is_open = must | (is_open & (rank < most))

    def flip_one(state: tuple[Array, ...]) -> tuple[Array, ...]:
        now, _, _, step, untouched = state
        short, helpful = _shortfall(now, context)
        helpful &= ~now & unfixed & (_of_kind(now.astype(int), context) < most)
        appeal = worth
        if context.tables.rules.site_rows is not None:
            mending, afresh = _mending(now, untouched, context), helpful & untouched
            helpful = jnp.where(mending.any(), mending, jnp.where(afresh.any(), afresh, helpful))
            appeal = jnp.where(now, -worth, worth)
        flip = _pick(rng.fold(key, step), helpful, appeal)
        return now ^ flip, short, flip.any(), step + 1, untouched & ~flip

    first: tuple[Array, ...] = (is_open, jnp.zeros(()), jnp.array(True), jnp.array(0), unfixed & ~moved)
    is_open, short, *_ = lax.while_loop(lambda state: state[2], flip_one, first)
    return is_open, short + (_of_kind(is_open.astype(int), context) > most).mean()
