"""Counter-based random numbers that fuse into the operator that uses them.

Threefry takes two thirds of a generation on a CPU. A key here is two 32-bit words, and draw i is
a multiply-xorshift hash of i under that key. It is fit for search, not for cryptography.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import erfinv
from jax.typing import ArrayLike
from numpy.typing import NDArray

from .._xla import barrier

Shape = tuple[int, ...]

_GOLDEN = np.uint32(0x9E3779B9)
# The multipliers of the public-domain lowbias32 hash (Wellons).
_FIRST, _SECOND = np.uint32(0x7FEB352D), np.uint32(0x846CA68B)


def seed_key(seed: int) -> NDArray[np.uint32]:
    """The key [2] of a seed, made on the host."""
    return np.random.SeedSequence(seed).generate_state(2).astype(np.uint32)


def _mixed(word: Array, second: Array) -> Array:
    word = (word ^ (word >> 16)) * _FIRST + second
    word = (word ^ (word >> 15)) * _SECOND
    return word ^ (word >> 16)


def bits(key: Array, shape: Shape = ()) -> Array:
    """uint32 [*shape]."""
    if len(shape) < 2:
        return _mixed(lax.iota(np.uint32, math.prod(shape)).reshape(shape) * _GOLDEN + key[0], key[1])
    # Rows are keyed before they meet columns, or XLA would keep a counter for every gene in memory.
    rows = lax.iota(np.uint32, math.prod(shape[:-1])).reshape(*shape[:-1], 1) * np.uint32(shape[-1])
    columns = lax.iota(np.uint32, shape[-1]).reshape((1,) * (len(shape) - 1) + shape[-1:])
    return _mixed((rows * _GOLDEN + key[0]) + columns * _GOLDEN, key[1])


def fold(key: Array, number: ArrayLike) -> Array:
    """An independent key [..., 2] for each number [...]."""
    counter = jnp.asarray(number).astype(np.uint32)[..., None] * np.uint32(2)
    # The words swap places, so that derived keys are not the parent's own draws.
    word = lax.broadcasted_iota(np.uint32, (*counter.shape[:-1], 2), counter.ndim - 1)
    return barrier(_mixed((counter + word) * _GOLDEN + key[1], ~key[0]))


def split(key: Array, count: int = 2) -> Array:
    """Independent keys [count, 2]."""
    return fold(key, lax.iota(np.uint32, count))


def unit(word: Array, dtype: Any = float) -> Array:
    """A word's top 23 bits as a float strictly between 0 and 1. The low 9 are free for other uses."""
    return ((word >> 9).astype(np.int32).astype(dtype) + 0.5) * 2.0**-23


def uniform(key: Array, shape: Shape = (), dtype: Any = float) -> Array:
    """Floats [*shape] strictly between 0 and 1."""
    return unit(bits(key, shape), dtype)


def bernoulli(key: Array, chance: ArrayLike, shape: Shape = ()) -> Array:
    """Booleans [*shape]; `chance` broadcasts against the shape."""
    return uniform(key, shape) < chance


def integers(key: Array, count: ArrayLike, shape: Shape = ()) -> Array:
    """int32 [*shape] from 0 to count - 1."""
    return (bits(key, shape) % jnp.maximum(jnp.asarray(count), 1).astype(np.uint32)).astype(np.int32)


def normal(key: Array, shape: Shape = ()) -> Array:
    return math.sqrt(2) * erfinv(2 * uniform(key, shape) - 1)


def cauchy(key: Array, shape: Shape = ()) -> Array:
    return jnp.tan(math.pi * (uniform(key, shape) - 0.5))


def choice(key: Array, weights: Array) -> Array:
    """An index into weights [n], in proportion to them. A boolean mask picks evenly among its trues."""
    total = jnp.cumsum(weights.astype(float))
    passed = jnp.sum(total < uniform(key) * total[-1], dtype=np.int32)
    return jnp.minimum(passed, weights.shape[0] - 1)
