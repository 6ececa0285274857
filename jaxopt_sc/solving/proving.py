"""The exact method: a model's own, or HiGHS on a linear problem."""

from dataclasses import replace
from typing import TYPE_CHECKING

from ..core.deadline import Deadline
from ..core.errors import InputError, NotLinear
from ..core.goal import Goal
from ..core.model import ModelProblem, Outcome
from ..core.problem import Plan, Problem
from ..core.rules import is_obeyed
from ..core.tracing import nonlinear_places
from ..search.driver import Job
from ..search.session import Session
from .gate import Answer
from .outcomes import before_checking, best_answer, limit_for_solvers

if TYPE_CHECKING:
    from ..exact.linear import LinearProblem


_NO_EXACT_METHOD = "algorithm: this problem has no exact method{}; use auto, or a search such as de"


def _warm_start(session: Session, goal: Goal) -> Plan | None:
    feasible = [start for start in session.starts if start.standing(goal)[0] == 0]
    return min(feasible, key=lambda start: start.standing(goal)).plan if feasible else None


def _require_obeyed(session: Session, problem: ModelProblem, outcome: Outcome, goal: Goal) -> None:
    """A method that cannot see a rule has solved a relaxation, which is the answer only if it meets it."""
    if is_obeyed(problem) or outcome.infeasible or not outcome.plans:
        return
    best = min(map(session.assess, outcome.plans), key=lambda one: one.standing(goal))
    added = problem.constraints.keys() - problem.model.constraints.keys() | problem.rules.keys()
    if broken := [name for name in best.violations if name in added]:
        raise InputError(
            f"algorithm: the exact method of {problem.instance.model} cannot keep to {', '.join(broken)}; "
            "use auto, or a search such as de"
        )


def as_linear(problem: Problem) -> "LinearProblem":
    if places := nonlinear_places(problem):
        raise NotLinear(_NO_EXACT_METHOD.format(f", since {places[0]} is not seen to be linear"))
    from ..exact.linear import LinearProblem  # here, since SciPy is slow to import

    return LinearProblem.of(problem)


def by_exact(session: Session, job: Job, deadline: Deadline) -> Answer:
    problem, deadline = session.problem, limit_for_solvers(deadline)
    session.report("solving exactly", None)
    if not isinstance(problem, ModelProblem):
        outcome = as_linear(problem).solve(job.goal, before_checking(deadline))
    elif problem.model.exact is None:
        raise InputError(_NO_EXACT_METHOD.format(""))
    else:
        outcome = problem.model.exact(
            problem.instance, job.goal, before_checking(deadline), _warm_start(session, job.goal)
        )
        _require_obeyed(session, problem, outcome, job.goal)
    answer = best_answer(session, problem, job.goal, outcome, (), deadline)
    return replace(answer, details={"algorithm": "exact", **answer.details})
