"""Reference directions, and survival by niche: NSGA-III's selection. Costs are minimised."""

import itertools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from . import rng
from .genome import take
from .ranking import pareto_ranks
from .sorting import placed_at, sort_order

# Within a niche, being off its direction counts this many times as much as being far along it.
_OFF_COURSE = 5.0
# At the usual half, the inner lattice's points can all fall on the outer one's.
_INNER = 0.55
# A direction on the border serves only half a niche, so all lean this far towards the centre.
_INWARDS = 0.02
# The curvatures that are tried, and the share of the way to the best that one generation goes.
_CURVATURES = np.linspace(-1, 1, 9)
_LEARNING = 0.05
# On the front of a p-norm, a lattice raised to p ** -0.4 is about evenly spaced.
_BENDING = 0.4


class Frame(NamedTuple):
    """What the objectives are scaled by. It is remembered, so that the niches do not jump about."""

    ideal: Array  # [objective]
    extremes: Array  # [objective, objective]: the member nearest to each axis
    curvature: (
        Array  # log2 of the p whose p-norm is most nearly 1 all over the front: 0 if flat, 1 on a sphere
    )

    @classmethod
    def unknown(cls, objectives: int) -> "Frame":
        extremes = jnp.full((objectives, objectives), jnp.inf, float)
        return cls(extremes[0], extremes, jnp.zeros((), float))


def _lattice(objectives: int, most: int) -> Any:
    """Das and Dennis's finest lattice [direction, objective] of at most so many points on the simplex."""
    parts = 0
    while math.comb(parts + objectives, objectives - 1) <= most:
        parts += 1
    if parts == 0:
        return np.zeros((0, objectives))
    bars = np.array(list(itertools.combinations(range(parts + objectives - 1), objectives - 1)))
    return (np.diff(bars, prepend=-1, append=parts + objectives - 1) - 1) / parts


def reference_directions(objectives: int, most: int) -> Any:
    """Unit vectors [direction, objective]: a lattice, and in the room that is left a smaller one inside."""
    outer = _lattice(objectives, max(most, objectives))
    inner = _INNER * _lattice(objectives, most - len(outer)) + (1 - _INNER) / objectives
    points = np.unique(np.concatenate([outer, inner]).round(12), axis=0)
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def _scaled(cost: Array, ranks: Array, frame: Frame) -> tuple[Array, Frame]:
    """Costs [member, objective] from 0 at the ideal to 1 where the extremes' plane meets each axis."""
    members, objectives = cost.shape
    leading = (ranks == 0)[:, None]
    ideal = jnp.minimum(frame.ideal, jnp.min(jnp.where((ranks < members)[:, None], cost, jnp.inf), axis=0))
    worst = jnp.max(jnp.where(leading, cost, -jnp.inf), axis=0) - ideal
    # A first front that is flat in an objective says nothing of its scale.
    widest = jnp.max(jnp.where((ranks < members)[:, None], cost, -jnp.inf), axis=0) - ideal
    worst = jnp.where(worst > 1e-6 * widest, worst, jnp.where(widest > 0, widest, 1))

    candidates = jnp.concatenate([frame.extremes, jnp.where(leading, cost, jnp.inf)])
    # One member far out on an axis, which nothing dominates, must not set what counts as near an axis.
    reach = jnp.diagonal(frame.extremes) - ideal
    unit = jnp.where(reach > 1e-6 * worst, jnp.minimum(reach, worst), worst)
    shares = (candidates - ideal[None]) / unit[None]
    shares = jnp.where(shares < 1e-3, 0, jnp.nan_to_num(shares, nan=jnp.inf))
    weights = jnp.where(np.eye(objectives, dtype=bool), 1.0, 1e6)
    extremes = take(candidates, jnp.argmin(jnp.max(shares[None] * weights[:, None], axis=2), axis=1))
    intercepts = worst / jnp.linalg.solve(
        (extremes - ideal[None]) / worst[None], jnp.ones(objectives, cost.dtype)
    )
    sound = (jnp.isfinite(intercepts) & (intercepts > 1e-6 * worst)).all()
    span = jnp.where(sound, jnp.minimum(intercepts, jnp.maximum(widest, worst)), worst)
    return (cost - ideal[None]) / span[None], frame._replace(ideal=ideal, extremes=extremes)


def fitted_curvature(scaled: Array, leading: Array) -> Array:
    """The curvature [] that best fits the `leading` [member] among scaled costs [member, objective]."""
    curvatures = jnp.asarray(_CURVATURES, scaled.dtype)
    powers = 2**curvatures
    sums = jnp.sum(jnp.maximum(scaled, 1e-12)[None] ** powers[:, None, None], axis=2)
    # The root keeps a few members far behind the front from deciding.
    misfit = jnp.sum(jnp.where(leading[None], jnp.sqrt(jnp.abs(jnp.log(sums)) / powers[:, None]), 0), axis=1)
    return jnp.where(leading.any(), curvatures[jnp.argmin(misfit)], 0)


def bent(directions: Array, curvature: Array) -> Array:
    """Unit vectors [direction, objective] that meet a front of this curvature at about even distances."""
    points = directions ** (2 ** (-_BENDING * curvature))
    points = (1 - _INWARDS) * points + _INWARDS * points.mean(axis=1, keepdims=True)
    return points / jnp.linalg.norm(points, axis=1, keepdims=True)


def survival_by_niche(
    key: Array, cost: Array, tier: Array, survivors: int, frame: Frame
) -> tuple[Array, Frame]:
    """The best members [survivor], best first.

    Those of tier 0 go by front, and within a front the emptiest niches are served first. Repeats follow
    them, and then the others by tier.
    """
    members, objectives = cost.shape
    ranks, repeats = pareto_ranks(cost, tier == 0)
    scaled, frame = _scaled(cost, ranks, frame)
    scaled = jnp.where(jnp.isfinite(scaled) & (ranks < members)[:, None], scaled, 0)
    curvature = frame.curvature + _LEARNING * (fitted_curvature(scaled, ranks == 0) - frame.curvature)
    directions = bent(jnp.asarray(reference_directions(objectives, survivors), cost.dtype), curvature)
    niche = jnp.argmax(jnp.matmul(scaled, directions.T, precision=lax.Precision.HIGHEST), axis=1).astype(
        np.int32
    )
    own = take(directions, niche)
    along = jnp.sum(scaled * own, axis=1)
    off = jnp.linalg.norm(scaled - along[:, None] * own, axis=1)

    fronts = jnp.where(ranks < members, ranks + members * repeats.astype(np.int32), 2 * members)
    order, places = sort_order(niche, fronts, along + _OFF_COURSE * off), lax.iota(np.int32, members)
    opens = jnp.diff(take(niche, order), prepend=-1) != 0
    ahead = take(places - lax.cummax(jnp.where(opens, places, 0)), placed_at(order))
    within = jnp.where(
        ranks < members, ahead + rng.uniform(key, (members,)), jnp.where(tier > 0, tier, jnp.inf)
    )
    # No direction need pass through the best on an objective, which a user looks at first.
    ends = jnp.argmin(jnp.where((fronts == 0)[:, None], cost, jnp.inf), axis=0)
    within = jnp.where((places[:, None] == ends[None]).any(axis=1) & (fronts == 0), -1, within)
    return sort_order(fronts, within)[:survivors], frame._replace(curvature=curvature)
