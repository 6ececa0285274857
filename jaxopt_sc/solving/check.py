"""`check`."""

from contextlib import closing, nullcontext, suppress
from weakref import WeakKeyDictionary

import numpy as np

from ..core.assessment import Assessor
from ..core.deadline import Deadline
from ..core.errors import SolverError
from ..core.goal import Goal
from ..core.instance import Instance
from ..core.ledger import ledger_for
from ..core.model import ModelProblem
from ..core.problem import Problem
from ..core.result import Result
from ..io.plans import PlanSource, match_plan
from .gate import Answer, gate
from .posing import restricted

_BOUNDING_SECONDS = 10.0
# A script may check a great many plans of one instance.
_bounds: WeakKeyDictionary[Instance, float | None] = WeakKeyDictionary()


def _bound(problem: ModelProblem, goal: Goal) -> float | None:
    if problem.model.bound is not None and problem.instance not in _bounds:
        with suppress(SolverError):
            _bounds[problem.instance] = problem.model.bound(
                problem.instance, goal, Deadline.after(_BOUNDING_SECONDS)
            )
    return _bounds.get(problem.instance)


def check(problem: Problem, plan: PlanSource, *, point: int | None = None, bound: bool = True) -> Result:
    """Evaluates a plan that you already have, and names each constraint that it breaks.

    A result, a front and their files are matched to the instance by label, so its members may be in
    another order. A dict goes by position. A result with no labels is compared with the figures stored
    in it, and `notes` says what that showed.

    Args:
        problem: the problem or instance to evaluate it under.
        plan: a dict of arrays, a result, a front, or a file that holds one of them or a plan's tables.
        point: which plan of a front, counted from 1.
        bound: whether a model's feasible plan gets its `bound` and `gap`, on the first objective. That may
            take up to 10 s, once for an instance.

    Returns:
        A result, with the plan in the order of this instance.

    Examples:
        >>> import jaxopt_sc as sc
        >>> sc.check(sc.load("vmi-3"), {"sales": [2000, 400, 500]}).violations
        {'min_sales': 100.0}
    """
    problem = restricted(problem)
    matched = match_plan(problem, plan, point)
    ledger = ledger_for(problem, matched.plan)
    with nullcontext() if ledger is None else closing(ledger):
        assessor = Assessor(problem, ledger)
        checked, name = assessor(matched.plan), next(iter(problem.objectives))
        sound = not checked.violations and np.isfinite(checked.values).all()
        if bound and sound and isinstance(problem, ModelProblem):
            goal = Goal.single(problem.objectives, name)
            if (found := _bound(problem, goal)) is not None:
                return gate(assessor, Answer(checked, goal, found), notes=matched.notes, objective=name)
        return gate(assessor, Answer(checked), notes=matched.notes)
