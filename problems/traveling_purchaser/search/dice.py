"""Random numbers drawn ahead of the loops that use them."""

import math

import numpy as np
from jax import Array, lax

from jaxopt_sc.operators import rng

DICE_A_ROUND = 64


class Dice:
    """Hands out a row of uniform numbers, each once, as the code is traced.

    XLA copies a chain of derived keys into every kernel that uses it, which is slow to compile.
    """

    def __init__(self, row: Array) -> None:
        self._row = row
        self._used = 0

    def uniform(self, *shape: int) -> Array:
        first, self._used = self._used, self._used + math.prod(shape)
        return lax.slice(self._row, (first,), (self._used,)).reshape(shape)

    def index(self, count: int) -> Array:
        return lax.min((self.uniform() * count).astype(np.int32), np.int32(count - 1))

    def key(self) -> Array:
        return (self.uniform(2) * 2.0**31).astype(np.uint32)

    def many(self, *shape: int) -> Array:
        """Any number of uniform numbers, for two of the row's."""
        return rng.uniform(self.key(), shape)
