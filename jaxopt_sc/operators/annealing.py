"""A temperature that calibrates itself, and a penalty that keeps a walk near the feasible region.

The first cycle cools quickly, and finds where the walk begins to settle. Each later one starts near there and
cools more slowly. Where the end of the run is known, a last cycle is stretched to meet it.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .genome import where

_FIRST_COOLING = 0.1
# The walk is hot while it would take this share of its neighbours uphill.
_HOT = 0.06
# It is frozen once the temperature has fallen by the first factor with no gain. If it still takes more than
# so many of its neighbours uphill, it needs the second.
_FROZEN, _FROZEN_MOVING, _MOVING = 1.6, 3.0, 0.002
# A cycle starts this far above the last gain, and at most that far above where the walk was last hot.
_SPAN, _REHEATING = 4.0, 1.2
# A cycle becomes the last if the generations left would hold no more than this many of it.
_LAST_CYCLE = 12.0
# While it takes more than this share uphill the walk keeps nothing that it finds, and that cycle hurries.
_FLUID, _MOST_HASTE = 0.012, 6.0
# The best plans lie on the limits, and a walk that is seldom feasible crosses them most freely.
_FEASIBLE_SHARE, _PENALTY_STEP = 0.05, 0.05


class Schedule(NamedTuple):
    temperature: Array  # 0 until the first neighbours have been seen
    cooling: Array  # the fall in its logarithm in a generation
    settling: Array  # the temperature at which the walk was last hot
    uphill: Array  # the share of neighbours that it would take uphill, smoothed; 0 once it is cool
    record: Array  # [2]: the least violation and cost of this cycle
    quiet: Array  # the fall since then
    penalty: Array  # the cost of a unit of violation
    floor: Array  # the temperature at which the last cycle ends; 0 in the others

    @classmethod
    def first(cls) -> "Schedule":
        return cls(*(jnp.asarray(v, float) for v in (0, _FIRST_COOLING, 0, 1, np.full(2, np.inf), 0, 0, 0)))


def _typical(changes: Array) -> Array:
    """The geometric mean of the sizes of those that are finite and not 0; or 0."""
    counted = jnp.isfinite(changes) & (changes != 0)
    logs = jnp.sum(jnp.where(counted, jnp.log(jnp.abs(changes)), 0)) / jnp.maximum(jnp.sum(counted), 1)
    return jnp.where(counted.any(), jnp.exp(logs), 0).astype(changes.dtype)


def calibrated(schedule: Schedule, cost: Array, violation: Array, heat: ArrayLike) -> Schedule:
    """From how neighbours [...] differ from their plans, where there is no temperature or penalty yet."""
    size, breach = _typical(cost), _typical(violation)
    temperature = jnp.where(schedule.temperature > 0, schedule.temperature, heat * size)
    penalty = jnp.where(breach > 0, jnp.where(size > 0, size, 1) / jnp.where(breach > 0, breach, 1), 0)
    return schedule._replace(
        temperature=temperature,
        settling=jnp.where(schedule.settling > 0, schedule.settling, size),
        penalty=jnp.where(schedule.penalty > 0, schedule.penalty, penalty),
    )


def cooled(
    schedule: Schedule, uphill: Array, best: Array, feasible: Array, growth: ArrayLike, left: Array
) -> tuple[Schedule, Array]:
    """A generation later, and whether a new cycle begins.

    `best` [2] is the generation's least violation and cost, and `feasible` the share of its plans that were.
    `left` is how many generations are to come, or 0 if that is not known.
    """
    moving, haste = uphill > _MOVING, jnp.clip((uphill / _FLUID) ** 2, 1, _MOST_HASTE)
    uphill = schedule.uphill + jnp.clip(10 * schedule.cooling, 0.05, 0.7) * (uphill - schedule.uphill)
    # A few genes that go to and fro can look like heat, so a cycle that has cooled stays cool.
    hot = (uphill > _HOT) & (schedule.uphill > 0)
    beats = best + 8 * np.finfo(best.dtype).eps * jnp.abs(best) < schedule.record
    gained = hot | beats[0] | ((best[0] <= schedule.record[0]) & beats[1])
    # Real genes go on gaining over many decades, which need no care.
    fall = jnp.where(schedule.temperature < schedule.settling / 30, _FIRST_COOLING, schedule.cooling)
    last = (schedule.floor > 0) & (left > 1)
    fall = jnp.where(
        last, jnp.log(schedule.temperature / schedule.floor) / jnp.maximum(left / haste, 1), fall
    )
    quiet = jnp.where(gained, 0, schedule.quiet + fall)
    step = _PENALTY_STEP * jnp.where(feasible > _FEASIBLE_SHARE, -1, 1)
    going = Schedule(
        schedule.temperature * jnp.exp(-fall),
        schedule.cooling,
        jnp.where(hot, schedule.temperature, schedule.settling),
        jnp.where(hot, uphill, 0),
        jnp.where(gained, best, schedule.record),
        quiet,
        jnp.minimum(schedule.penalty * jnp.exp(step), 1e30),
        jnp.where(last, schedule.floor, 0),
    )
    frozen = ~last & (quiet > math.log(_FROZEN)) & (quiet > 8 * schedule.cooling)
    frozen &= ~moving | (quiet > math.log(_FROZEN_MOVING))
    # Heat far above the temperature of the last gain only undoes the plan.
    start = jnp.clip(
        _SPAN * going.temperature * jnp.exp(quiet), going.settling / 4, _REHEATING * going.settling
    )
    cooling = jnp.maximum(schedule.cooling / growth, 1e-6)
    span = jnp.clip(jnp.log(start / going.temperature), 1, 3)
    again = going._replace(
        temperature=start,
        settling=jnp.maximum(start, going.settling),
        cooling=cooling,
        floor=jnp.where(left * cooling < _LAST_CYCLE * span, start * jnp.exp(-span), 0),
        uphill=jnp.where(start > going.settling, 1.5 * _HOT, jnp.zeros_like(uphill)),
        record=jnp.full_like(best, jnp.inf),
        quiet=jnp.zeros_like(quiet),
    )
    return where(frozen, again, going), frozen
