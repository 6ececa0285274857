"""Random objectives, as means over common random numbers."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .errors import InputError
from .problem import Objective, Plan, PlanFunction, accepts

# A search favours plans that its own draws flatter, so figures are reported on others.
_SEARCHED, _FRESH = 0x5EA2C4, 0xF2E54


def _draws(objective: Objective, fresh: bool, plan: Plan, data: Any) -> Array:
    """The objective under each key [sample]."""
    function, samples = objective.function, objective.samples or 0
    arguments = (plan, data) if accepts(function, 3) else (plan,)
    keys = jax.random.split(jax.random.key(_FRESH if fresh else _SEARCHED), samples)
    values = jax.vmap(lambda key: jnp.asarray(function(*arguments, key)))(keys)
    if values.size != samples:
        raise InputError(f"an objective must give one number for one key, not shape {values.shape[1:]}")
    return values.ravel().astype(float)


def sample_mean(objective: Objective, fresh: bool) -> PlanFunction:
    return lambda plan, data: jnp.mean(_draws(objective, fresh, plan, data))


def standard_error(objective: Objective) -> PlanFunction:
    """Of the mean over the fresh samples."""

    def error(plan: Plan, data: Any) -> Array:
        values = _draws(objective, True, plan, data)
        return jnp.std(values, ddof=1) / math.sqrt(len(values))

    return error
