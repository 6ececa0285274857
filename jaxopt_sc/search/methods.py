"""The three ways to an answer: a search with a bound beside it, the exact method, and the mix of both."""

import math
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..algorithms.base import Algorithm
from ..algorithms.de import DE
from ..algorithms.ga import GA
from ..algorithms.vdo import VDO
from ..core.deadline import Deadline
from ..core.errors import InputError, TooLargeError, require_choice
from ..core.goal import Goal
from ..core.model import ModelProblem, Outcome
from ..core.problem import Plan
from ..core.variables import Floats
from .assess import Assessment
from .driver import Job
from .session import DEFAULT_SECONDS, Searched, Session

SEARCHES: dict[str, type[Algorithm]] = {"ga": GA, "de": DE, "vdo": VDO}
METHODS = ("auto", *SEARCHES, "exact")

_CLOSED_GAP = 2e-7
# Under `auto` a search that stalls gives its time to the exact method.
_AUTO_STALL = 300


@dataclass(frozen=True)
class Auto:
    """`auto`, with given settings for its search."""

    search: Algorithm


@dataclass(frozen=True)
class Answer:
    best: Assessment
    bound: float | None = None
    """On the goal's score; infinity if no plan is feasible."""
    scores: Floats = field(default_factory=lambda: np.zeros(0))
    details: dict[str, Any] = field(default_factory=dict)


def _limit_for_solvers(deadline: Deadline) -> Deadline:
    """Branch-and-bound may never end by itself."""
    return deadline.within(DEFAULT_SECONDS) if math.isinf(deadline.end) else deadline


def _before_checking(deadline: Deadline) -> Deadline:
    """A solver's plan has still to be checked, and that check to be compiled."""
    return deadline.less(min(2, deadline.remaining / 8))


def by_search(
    session: Session,
    jobs: Sequence[Job],
    deadline: Deadline,
    target: float = -math.inf,
    *,
    bounded: bool = True,
) -> list[Answer]:
    problem, goal = session.problem, jobs[0].goal
    one_goal = all(job.goal is goal for job in jobs)
    bounder = problem.model.bound if isinstance(problem, ModelProblem) and one_goal and bounded else None
    if bounder is None:
        encoding = session.encoding(goal if one_goal else None, deadline)
        found = session.search(encoding, jobs, deadline, lambda: target)
        return [Answer(one.candidates[0], None, one.scores, one.details) for one in found]

    assert isinstance(problem, ModelProblem)
    bounding = Deadline(deadline.less(0.5).end, threading.Event())
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(bounder, problem.instance, goal, bounding)

        def good_enough() -> float:
            # Only a timed run stops at the bound, whose arrival depends on timing; and not on an estimate.
            stops = session.options.time_limit is not None and encoding.estimate is None
            bound = future.result() if stops and future.done() else None
            if bound is None or math.isinf(bound):
                return target
            return max(target, bound + _CLOSED_GAP * abs(bound))

        try:
            encoding = session.encoding(goal, deadline)
            found = session.search(encoding, jobs, deadline, good_enough)
            session.report("bounding", None)
            while not future.done() and not deadline.interrupt.wait(0.01):
                pass
        finally:
            bounding.interrupt.set()
        bound = future.result()
    for one in found:
        if one.details["stopped_by"] == "target" and not one.scores[-1] <= target:
            one.details["stopped_by"] = "bound"
    return [Answer(one.candidates[0], bound, one.scores, one.details) for one in found]


def _answer(session: Session, goal: Goal, outcome: Outcome, known: Sequence[Assessment]) -> Answer | None:
    checked = [*map(session.assess, outcome.plans), *known]
    if not checked:
        return None
    best = min(checked, key=lambda assessment: assessment.standing(goal))
    return Answer(best, math.inf if outcome.infeasible else outcome.bound)


def _stopped_by(answer: Answer, goal: Goal, deadline: Deadline) -> str:
    shortfall, score = answer.best.standing(goal)
    if answer.bound == math.inf:
        return "infeasible"
    if shortfall == 0 and answer.bound is not None and score - answer.bound <= 1e-6 * max(1, abs(score)):
        return "bound"
    if deadline.interrupt.is_set():
        return "interrupt"
    return "time" if deadline.remaining < 2 else "stall"


def _stand_in(
    session: Session, problem: ModelProblem, job: Job, generations: int, deadline: Deadline
) -> Assessment:
    """A plan to show, with what it breaks, when a solver gave none."""
    brief = Session(problem, replace(session.options, generations=generations, polish=False), session.report)
    return by_search(brief, [job], deadline, bounded=False)[0].best


def by_exact(session: Session, job: Job, deadline: Deadline) -> Answer:
    problem = session.problem
    if not isinstance(problem, ModelProblem) or problem.model.exact is None:
        raise InputError("algorithm: this problem has no exact method; use ga, de, vdo or auto")
    deadline = _limit_for_solvers(deadline)
    session.report("solving exactly", None)
    outcome = problem.model.exact(problem.instance, job.goal, _before_checking(deadline), None)
    answer = _answer(session, job.goal, outcome, ())
    if answer is None:
        stand_in = _stand_in(session, problem, job, 200 if outcome.infeasible else 1, deadline.within(10))
        answer = _answer(session, job.goal, outcome, [stand_in])
        assert answer is not None
        if not outcome.infeasible:
            reason = "interrupt" if deadline.interrupt.is_set() else "time"
            return replace(
                answer, details={"algorithm": job.algorithm.name, "stopped_by": reason, "generations": 0}
            )
    return replace(
        answer, details={"algorithm": "exact", "stopped_by": _stopped_by(answer, job.goal, deadline)}
    )


def by_auto(session: Session, job: Job, deadline: Deadline, target: float = -math.inf) -> Answer:
    problem, goal = session.problem, job.goal
    if not isinstance(problem, ModelProblem) or not (problem.model.auto or problem.model.exact):
        return by_search(session, [job], deadline, target)[0]
    model, deadline = problem.model, _limit_for_solvers(deadline)
    options = session.options
    stalling = replace(options, stall=options.stall or (None if options.generations else _AUTO_STALL))
    # The exact method that follows outdoes the polish, which is slow to compile.
    searcher = Session(
        problem, replace(stalling, polish=options.polish and model.auto is not None), session.report
    )
    searches: list[Searched] = []

    def search(until: Deadline) -> Sequence[Plan]:
        again = replace(job, seed=job.seed + len(searches))
        searches.append(searcher.search(searcher.encoding(goal, until), [again], until, lambda: target)[0])
        session.report("improving and bounding", None)
        return [candidate.plan for candidate in searches[-1].candidates]

    solving = _before_checking(deadline)
    if model.auto is not None:
        outcome = model.auto(problem.instance, goal, solving, search)
    else:
        assert model.exact is not None
        start = search(solving.share(0.4))[0]
        try:
            outcome = model.exact(problem.instance, goal, solving, start)
        except TooLargeError:
            search(solving.share(0.7))
            outcome = Outcome(bound=model.bound(problem.instance, goal, solving) if model.bound else None)
    if not outcome.plans and not searches:
        search(deadline.within(10))
    answer = _answer(session, goal, outcome, [one.candidates[0] for one in searches])
    assert answer is not None
    details = {**(searches[0].details if searches else {}), "algorithm": "auto", "seed": int(job.seed)}
    details["stopped_by"] = _stopped_by(answer, goal, deadline)
    return replace(answer, details=details, scores=searches[0].scores if searches else answer.scores)


def resolve(problem: Any, method: str | Algorithm | Auto) -> tuple[str, Algorithm]:
    """The way (search, exact or auto), and the search that goes with it."""
    if isinstance(method, Auto):
        return "auto", method.search
    if isinstance(method, Algorithm):
        if method.name not in SEARCHES:
            raise InputError(f"algorithm: {type(method).__name__} finds a front; give it to sc.front")
        return "search", method
    if isinstance(method, type):
        raise InputError(f"algorithm: give an instance, such as {method.__name__}(), not the class")
    require_choice("algorithm", method, METHODS)
    if method in SEARCHES:
        return "search", SEARCHES[method]()
    if not isinstance(problem, ModelProblem):
        return ("search" if method == "auto" else method), DE()
    return method, SEARCHES[problem.model.algorithm]()


def answers(
    session: Session, way: str, jobs: Sequence[Job], deadline: Deadline, target: float = -math.inf
) -> list[Answer]:
    """Searches run as one batch; the other ways take their jobs in turn and share the time."""
    if way == "search":
        return by_search(session, jobs, deadline, target)
    found = []
    for done, job in enumerate(jobs):
        share = deadline.share(1 / (len(jobs) - done))
        found.append(
            by_exact(session, job, share) if way == "exact" else by_auto(session, job, share, target)
        )
    return found
