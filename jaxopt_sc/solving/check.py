"""`check`."""

from contextlib import closing, nullcontext

from ..core.assessment import Assessor
from ..core.ledger import ledger_for
from ..core.problem import Problem
from ..core.result import Result
from ..io.plans import PlanSource, match_plan
from .gate import Answer, gate
from .posing import restricted


def check(problem: Problem, plan: PlanSource, *, point: int | None = None) -> Result:
    """Evaluates a plan that you already have, and names each constraint that it breaks.

    A result, a front and their files are matched to the instance by label, so its members may be in
    another order. A dict goes by position. A result with no labels is compared with the figures stored
    in it, and `notes` says what that showed.

    Args:
        problem: the problem or instance to evaluate it under.
        plan: a dict of arrays, a result, a front, or a file that holds one of them or a plan's tables.
        point: which plan of a front, counted from 1.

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
        return gate(assessor, Answer(assessor(matched.plan)), notes=matched.notes)
