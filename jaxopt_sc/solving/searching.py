"""A search, with the model's bound found beside it."""

import math
import threading
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from ..core.assessment import Assessment
from ..core.cores import slowness
from ..core.deadline import Deadline
from ..core.errors import SolverError
from ..core.goal import Goal
from ..core.model import ModelProblem
from ..search.compile_timeout import CompileTimeout
from ..search.compile_times import longest_compiling_seconds
from ..search.driver import Job
from ..search.session import Searched, Session
from .gate import Answer
from .outcomes import as_answer, first_plan

_CLOSED_GAP = 2e-7
# Even from the cache, a search takes so long to its first plan.
_LOADING_SECONDS = 0.5


def _bound(problem: ModelProblem, goal: Goal, deadline: Deadline) -> tuple[float | None, SolverError | None]:
    """The model's quick bound, or why there is none."""
    try:
        return problem.model.bound(problem.instance, goal, deadline) if problem.model.bound else None, None
    except SolverError as error:
        return None, error


def _or_better(searched: Searched, stand_in: Future[Assessment], goal: Goal) -> Searched:
    """A search that compiling has left only a moment may not have reached the plain first plan."""
    if not stand_in.done() or stand_in.exception():
        return searched
    candidates = sorted([*searched.candidates, stand_in.result()], key=lambda one: one.standing(goal))
    return replace(searched, candidates=candidates)


def by_search(
    session: Session, jobs: Sequence[Job], deadline: Deadline, target: float = -math.inf
) -> list[Answer]:
    problem, goal, options = session.problem, jobs[0].goal, session.options
    one_goal = all(job.goal is goal for job in jobs)
    if not isinstance(problem, ModelProblem) or not one_goal:
        encoding = session.encoding(goal if one_goal else None, deadline)
        found = session.search(encoding, jobs, deadline, lambda: target)
        return [as_answer(one, job.goal) for job, one in zip(jobs, found, strict=True)]

    timed = options.time_limit is not None
    bounding = Deadline(deadline.less(0.5).end, threading.Event())
    with ThreadPoolExecutor(2) as pool:
        future, stand_in = pool.submit(_bound, problem, goal, bounding), None

        def good_enough() -> float:
            # Only a timed run stops at the bound, whose arrival depends on timing; and not on an estimate.
            bound = future.result()[0] if timed and encoding.estimate is None and future.done() else None
            if bound is None or math.isinf(bound):
                return target
            return max(target, bound + _CLOSED_GAP * abs(bound))

        try:
            give_up = deadline if timed and not options.checkpointed else None
            if give_up is not None and session.batches.is_out_of_reach(
                _LOADING_SECONDS * slowness(), give_up
            ):
                raise CompileTimeout
            encoding = session.encoding(goal, deadline)
            if give_up is not None and deadline.remaining < longest_compiling_seconds():
                # With little time, the stand-in is made while the search compiles, not after that has failed.
                stand_in = pool.submit(first_plan, session, problem, bounding.less(1))
            allowed = deadline.remaining
            found = session.search(encoding, jobs, deadline, good_enough, give_up)
            if stand_in is not None and found[0].details["compile_seconds"] > allowed / 2:
                found = [_or_better(one, stand_in, goal) for one in found]
            session.report("bounding", None)
            Deadline(interrupt=deadline.interrupt).wait_for(future)
        except CompileTimeout:
            plan = stand_in.result() if stand_in else first_plan(session, problem, deadline)
            deadline.wait_for(future)
            unstarted = {"stopped_by": "unstarted"}
            found = [
                Searched(
                    [plan], np.zeros(0), {"algorithm": job.algorithm.name, "seed": job.seed, **unstarted}
                )
                for job in jobs
            ]
        finally:
            bounding.interrupt.set()
        bound, failure = future.result()
    for one in found:
        if one.details["stopped_by"] == "target" and not one.scores[-1] <= target:
            one.details["stopped_by"] = "bound"
    return [replace(as_answer(one, goal), bound=bound, failure=one.failure or failure) for one in found]
