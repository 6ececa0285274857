"""Solving a problem again and again, within one time limit."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..core.assessment import Origin
from ..core.deadline import Deadline
from ..core.errors import ResultWarning
from ..core.problem import Problem
from ..core.result import Result
from ..solving.solve import solve

STALL = 300
"""Ends a search that sets out from a good plan long before its time."""
_LEAST_SECONDS = 0.05


def origin_of(result: Result) -> Origin:
    """Of a result that was made in this call."""
    return vars(result)["_origin"]


def is_proven(result: Result) -> bool:
    return result.feasible and result.stopped_by == "bound"


@dataclass(frozen=True)
class Resolver:
    deadline: Deadline
    """For all the solves. Ctrl-C in one of them runs it out."""
    options: Mapping[str, Any]
    """Those of `solve` that all have."""

    def __call__(self, problem: Problem, algorithm: Any, seconds: float | None, **options: Any) -> Result:
        """With no `seconds`, the method's own budget ends it."""
        limit = None if seconds is None else max(min(seconds, self.deadline.remaining), _LEAST_SECONDS)
        with warnings.catch_warnings(action="ignore", category=ResultWarning):
            result = solve(problem, algorithm, time_limit=limit, **{**self.options, **options})
        if result.stopped_by == "interrupt":
            self.deadline.interrupt.set()
        return result
