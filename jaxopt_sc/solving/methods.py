"""Sends a request's jobs to their method: a search, the exact method, or the mix of both."""

from collections.abc import Sequence
from dataclasses import replace

from ..core.deadline import Deadline
from ..core.goal import Goal
from ..core.model import ModelProblem
from ..search.driver import Job
from ..search.session import Session
from .gate import Answer
from .model_auto import by_the_models_mix
from .own_auto import by_search_and_proof
from .proving import by_exact
from .request import Request
from .searching import by_search


def _no_worse_than_known(session: Session, answer: Answer, goal: Goal) -> Answer:
    best = min([answer.best, *session.known], key=lambda one: one.standing(goal))
    details = answer.details | {"stopped_by": session.reason(answer.details["stopped_by"])}
    start = min(session.starts, key=lambda one: one.standing(goal), default=None)
    return replace(answer, best=best, details=details, start=start)


def answers(session: Session, request: Request, jobs: Sequence[Job], deadline: Deadline) -> list[Answer]:
    """Searches run as one batch; the other methods take their jobs in turn and share the time."""
    problem, target = session.problem, request.target_score

    def alone(job: Job, share: Deadline) -> Answer:
        if request.method == "exact":
            return by_exact(session, job, share)
        if isinstance(problem, ModelProblem):
            return by_the_models_mix(session, problem, job, share, target)
        return by_search_and_proof(session, job, share, target, request.by_portfolio)

    if request.method == "search":
        found = by_search(session, jobs, deadline, target)
    else:
        found = [alone(job, deadline.share(1 / (len(jobs) - done))) for done, job in enumerate(jobs)]
    return [_no_worse_than_known(session, one, job.goal) for one, job in zip(found, jobs, strict=True)]
