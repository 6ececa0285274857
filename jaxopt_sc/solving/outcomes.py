"""What the methods share: a solver's time, the first plan, and the step from plans to an answer."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from ..core.assessment import Assessment
from ..core.cores import slowness
from ..core.deadline import Deadline
from ..core.domains import least_plan
from ..core.errors import SolverError
from ..core.goal import Goal
from ..core.model import ModelProblem, Outcome
from ..core.problem import Problem
from ..search.options import DEFAULT_SECONDS
from ..search.session import Searched, Session
from .gate import Answer

_FIRST_PLAN_SECONDS = 2.0


def limit_for_solvers(deadline: Deadline) -> Deadline:
    """Branch-and-bound may never end by itself."""
    return deadline.within(DEFAULT_SECONDS) if math.isinf(deadline.end) else deadline


def before_checking(deadline: Deadline) -> Deadline:
    """A solver may be a little late, and its plan has still to be checked."""
    return deadline.less(min(1, deadline.remaining / 16))


def first_plan(session: Session, problem: Problem, deadline: Deadline) -> Assessment:
    if not isinstance(problem, ModelProblem):
        return session.assess(least_plan(problem))
    allowed = Deadline.after(min(max(deadline.remaining, _FIRST_PLAN_SECONDS * max(slowness(), 1)), 10))
    return session.assess(problem.model.first_plan(problem.instance, allowed))


def as_answer(searched: Searched, goal: Goal | None) -> Answer:
    best, scores, details = searched.candidates[0], searched.scores, searched.details
    return Answer(best, goal, None, scores, details, searched.notes, searched.failure, searched.promised)


def best_answer(
    session: Session,
    problem: Problem,
    goal: Goal,
    outcome: Outcome,
    known: Sequence[Assessment],
    deadline: Deadline,
) -> Answer:
    checked = [*map(session.assess, outcome.plans), *known, *session.starts]
    best = min(checked or [first_plan(session, problem, deadline)], key=lambda one: one.standing(goal))
    if checked and best.shortfall > 0 and isinstance(problem, ModelProblem) and not outcome.infeasible:
        with suppress(SolverError):
            best = min(best, first_plan(session, problem, deadline), key=lambda one: one.standing(goal))
    answer = Answer(best, goal, math.inf if outcome.infeasible else outcome.bound)
    stopped_by = why_stopped(answer, goal, deadline) if checked or outcome.infeasible else "unstarted"
    return replace(answer, details={"stopped_by": stopped_by})


def _size(answer: Answer, goal: Goal) -> float:
    """What a gap is measured against. A compromise's score is near 0, but its terms are not."""
    return abs(goal.score(answer.best.values)) + abs(float(goal.offset))


def why_stopped(answer: Answer, goal: Goal, deadline: Deadline) -> str:
    shortfall, score = answer.best.standing(goal)
    if answer.bound == math.inf:
        return "infeasible"
    if shortfall == 0 and answer.bound is not None and score - answer.bound <= 1e-6 * _size(answer, goal):
        return "bound"
    if deadline.interrupt.is_set():
        return "interrupt"
    return "time" if deadline.remaining < 4 else "stall"
