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
from .rsm import RSM

_MANY_GENES, _MOST_STEPS = 24, 64
_WORK_A_BATCH = 200_000
# Up to here, a response surface repays the milliseconds that it spends on each evaluation.
_FEW_A_GENE, _FEW_IN_ALL = 300, 5000


def _is_narrow(variable: Variable) -> bool:
    """Differences between members mean little among orders and few values."""
    if isinstance(variable, Choice | Permutation):
        return True
    return not isinstance(variable, Real) and bool((variable.high - variable.low).max() <= _MOST_STEPS)


def _genes(variables: Mapping[str, Variable], *, narrow: bool) -> int:
    """An item of an order has many places to go, and counts three times."""
    chosen = (one for one in variables.values() if _is_narrow(one) == narrow)
    return sum(one.size * (3 if isinstance(one, Permutation) else 1) for one in chosen)


def _unordered(variables: Mapping[str, Variable]) -> bool:
    return any(isinstance(one, Choice | Permutation) for one in variables.values())


def search_for_few_evaluations(variables: Mapping[str, Variable]) -> type[Algorithm]:
    narrow, wide = (_genes(variables, narrow=kind) for kind in (True, False))
    if not _unordered(variables) and narrow < max(_MANY_GENES, wide):
        return RSM
    return DE if wide else LocalSearch


def searches_for(problem: Problem, evaluations: int | None, *, limited: bool) -> list[type[Algorithm]]:
    """The most promising first. A run that is `limited`, by time or evaluations, can share them out."""
    narrow, wide = (_genes(problem.variables, narrow=kind) for kind in (True, False))
    if evaluations is not None and evaluations <= min(_FEW_A_GENE * (narrow + wide), _FEW_IN_ALL):
        return [search_for_few_evaluations(problem.variables)]
    if narrow >= _MANY_GENES and not wide:
        return [LocalSearch]
    searches: list[type[Algorithm]] = [DE]
    if wide and not _unordered(problem.variables):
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
