"""What this process has compiled for a problem, and how long it took, so that a timed run can plan."""

from collections.abc import Hashable
from functools import lru_cache

import jax
import numpy as np

from ..core.assessment import Assessor


@lru_cache(1024)
def _seconds_by_program(signature: int) -> dict[Hashable, float]:
    return {}


class CompileTimes:
    """Shared by all the problems that share programs: those with the same functions and shapes."""

    def __init__(self, assessor: Assessor) -> None:
        leaves, structure = jax.tree.flatten(assessor.statement(np.float64))
        variables = tuple((type(one), one.shape) for one in assessor.problem.variables.values())
        self._seconds = _seconds_by_program(hash((structure, tuple(map(np.shape, leaves)), variables)))

    def record(self, program: Hashable, seconds: float = 0.0) -> None:
        self._seconds.setdefault(program, seconds)

    def has(self, program: Hashable) -> bool:
        return program in self._seconds

    def expected(self, program: Hashable) -> float:
        """0 if it is compiled; otherwise as long as the slowest search took."""
        return 0.0 if program in self._seconds else max(self._seconds.values(), default=0.0)
