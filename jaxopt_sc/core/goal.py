"""What one run aims at. A single objective, a weighted compromise and an epsilon step are all goals."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .problem import Objective


class Goal(NamedTuple):
    """Minimise the score `weights @ values + offset`, keeping `low <= values <= high`.

    `values` are the problem's objectives in their order and own signs, so maximising has a negative
    weight. The fields are NumPy arrays on the host and JAX arrays in compiled code.
    """

    weights: Any  # [objective]
    offset: Any  # []
    low: Any  # [objective], -inf for no limit
    high: Any  # [objective], inf for no limit

    @classmethod
    def weighted(cls, weights: Any, offset: float = 0.0) -> "Goal":
        unlimited = np.full(len(weights), np.inf)
        return cls(np.asarray(weights, np.float64), np.asarray(offset, np.float64), -unlimited, unlimited)

    @classmethod
    def single(cls, objectives: Mapping[str, Objective], name: str) -> "Goal":
        return cls.weighted([objective.sign * (key == name) for key, objective in objectives.items()])

    @property
    def limited(self) -> bool:
        """Whether any objective has a limit. Host only."""
        return bool(np.isfinite(self.low).any() or np.isfinite(self.high).any())

    def score(self, values: Any) -> float:
        """The score of values [objective]. Host only."""
        counted = self.weights != 0
        return float(self.weights[counted] @ np.asarray(values)[counted] + self.offset)
