"""What this process has compiled for a problem, and how long it took, so that a timed run can plan."""

from collections.abc import Hashable
from functools import lru_cache

import jax
import numpy as np

from .._jit import compiling_seconds
from ..core.assessment import Assessor
from ..core.cores import usable_cores
from ..core.encoding import Encoding

# A model's search is a program of about so many operations; that of a network is the longest.
_MOST_OPERATIONS, _FEW_OPERATIONS = 4000, 1500
# Only a part of compiling is shared among cores.
_ON_SEVERAL_CORES = 0.65


def longest_compiling_seconds() -> float:
    """About how long any model's search may take to compile on one core here."""
    return compiling_seconds(_MOST_OPERATIONS)


def search_compiling_seconds(encoding: Encoding) -> float:
    """About how long a model's search takes to compile here, with nothing else at work."""
    seconds = compiling_seconds(_MOST_OPERATIONS if encoding.sequential else _FEW_OPERATIONS)
    return seconds if usable_cores() == 1 else _ON_SEVERAL_CORES * seconds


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

    def is_first_request(self) -> bool:
        """True once, and only if nothing has been compiled."""
        first = not self._seconds
        self.record("requested")
        return first

    def expected(self, program: Hashable) -> float:
        """0 if it is compiled; otherwise as long as the slowest search took."""
        return 0.0 if program in self._seconds else max(self._seconds.values(), default=0.0)
