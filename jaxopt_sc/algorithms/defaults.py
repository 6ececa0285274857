"""Which searches suit a user's own problem, by the kinds and number of its variables and by the budget."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.problem import Problem
from ..core.variables import Choice, Permutation, Real, Variable
from .base import Algorithm
from .cmaes import CMAES
from .de import DE
from .local import LocalSearch
from .nsga2 import NSGA2
from .nsga3 import NSGA3

_MANY_GENES, _MOST_STEPS = 24, 64
_WORK_A_BATCH = 200_000


def _is_narrow(variable: Variable) -> bool:
    """Differences between members mean little among orders and few values."""
    if isinstance(variable, Choice | Permutation):
        return True
    return not isinstance(variable, Real) and (variable.high - variable.low).max() <= _MOST_STEPS


def _genes(variables: Mapping[str, Variable], *, narrow: bool) -> int:
    """An item of an order has many places to go, and counts three times."""
    chosen = (one for one in variables.values() if _is_narrow(one) == narrow)
    return sum(one.size * (3 if isinstance(one, Permutation) else 1) for one in chosen)


def searches_for(problem: Problem, evaluations: int | None, *, limited: bool) -> list[type[Algorithm]]:
    """The most promising first. A run that is `limited`, by time or evaluations, can share them out."""
    narrow, wide = (_genes(problem.variables, narrow=kind) for kind in (True, False))
    if narrow >= _MANY_GENES and not wide:
        return [LocalSearch]
    unordered = any(isinstance(one, Choice | Permutation) for one in problem.variables.values())
    searches: list[type[Algorithm]] = [DE]
    if wide and not unordered:
        searches.insert(0 if limited and not narrow and not problem.constraints else 1, CMAES)
    if narrow:
        searches.insert(0 if limited and narrow >= max(_MANY_GENES, 4 * wide) else 1, LocalSearch)
    return searches


def settings_for(work: float) -> dict[str, dict[str, Any]]:
    """By algorithm, for functions that compute so many numbers for one plan.

    An annealer takes one move from each batch. Large batches only pay while a step's overhead dominates.
    """
    return {LocalSearch.name: {"population": int(np.clip(_WORK_A_BATCH / max(work, 1) // 8, 1, 4)) * 8}}


def default_for_fronts(objectives: int) -> str:
    """With many objectives nearly every member is on the front, and crowding distance no longer steers."""
    return NSGA3.name if objectives >= 4 else NSGA2.name
