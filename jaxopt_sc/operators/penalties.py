"""Constraint handlers: how a violation weighs against the cost while the search runs.

Each handler has one number of state, its level: the violation that is let pass under `relaxed`,
and the weight of a unit of violation under the penalties.
"""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from .selection import Standing

HANDLERS = ("relaxed", "feasible-first", "fixed-penalty", "staged-penalty", "steered-penalty")

_LARGEST_PENALTY = 1e18  # far from float32's overflow
_SMALLEST_ALLOWANCE = 1e-7
_TIGHTENING = 0.92
_STEERING = 1.1


def standing(handler: str, cost: Array, violation: Array, level: Array) -> Standing:
    """Cost and violation are [member]."""
    if handler.endswith("penalty"):
        return Standing(jnp.zeros_like(cost), cost + jnp.where(violation > 0, level * violation, 0))
    return Standing(jnp.where(violation <= level, 0, violation), cost)


def _mean_of(values: Array, counted: Array) -> Array:
    return jnp.sum(jnp.where(counted, values, 0)) / jnp.maximum(jnp.sum(counted.astype(values.dtype)), 1)


def first_allowance(violation: Array) -> Array:
    """Where feasible members are rare, the mean violation of the better ones; otherwise none."""
    typical = _mean_of(violation, jnp.isfinite(violation))
    rare = jnp.mean((violation == 0).astype(violation.dtype)) < 0.2
    return jnp.where(rare, _mean_of(violation, violation <= typical), 0)


def tightened(allowance: Array, violation: Array) -> Array:
    """The allowance shrinks while half the members are within it, so it needs no generation budget."""
    keeping_up = jnp.mean((violation <= allowance).astype(violation.dtype)) >= 0.5
    allowance = jnp.where(keeping_up, allowance * _TIGHTENING, allowance)
    return jnp.where(allowance < _SMALLEST_ALLOWANCE, 0, allowance)


def staged(penalty: Array, growth: ArrayLike, stage_ends: Array) -> Array:
    return jnp.minimum(jnp.where(stage_ends, penalty * growth, penalty), _LARGEST_PENALTY)


def steered(penalty: Array, violation: Array, target_share: ArrayLike) -> Array:
    """Up while too few members are feasible, down while too many are."""
    too_few = jnp.mean((violation == 0).astype(violation.dtype)) < target_share
    return jnp.clip(jnp.where(too_few, penalty * _STEERING, penalty / _STEERING), 1e-6, _LARGEST_PENALTY)
