"""`check`."""

from collections.abc import Mapping
from typing import Any

from ..core.assessment import Assessor
from ..core.files import FilePath
from ..core.problem import Problem
from ..core.result import Result
from ..io.plans import read_plan


def check(
    problem: Problem, plan: Mapping[str, Any] | Result | FilePath, *, point: int | None = None
) -> Result:
    """Prices a plan and names each constraint that it breaks.

    The plan is a dict, a result or a file. `point`, counted from 1, chooses among those of a front's file.
    """
    assessor = Assessor(problem)
    return assessor.result(
        assessor(read_plan(problem, plan.plan if isinstance(plan, Result) else plan, point))
    )
