"""The three ways to an answer: a search with a bound beside it, the exact method, and the mix of both."""

import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._jit import compiling_seconds
from ..core.assessment import Assessment
from ..core.cores import slowness, usable_cores
from ..core.deadline import Deadline
from ..core.domains import least_plan
from ..core.errors import InputError, NotLinear, SolverError, TooLargeError
from ..core.goal import Goal
from ..core.model import ModelProblem, Outcome, Search
from ..core.problem import Plan, Problem
from ..core.tracing import nonlinear_places
from ..search.compile_timeout import CompileTimeout
from ..search.compile_times import SEARCH_OPERATIONS
from ..search.driver import Job
from ..search.options import DEFAULT_SECONDS
from ..search.session import Searched, Session
from .gate import Answer
from .model_search import ModelSearch
from .portfolio import by_portfolio
from .request import Request

if TYPE_CHECKING:
    from ..exact.linear import LinearProblem

_NO_EXACT_METHOD = "algorithm: this problem has no exact method{}; use auto, or a search such as de"
# A proof that comes this soon spares the user the search's compilation.
_QUICK_PROOF_SECONDS = 2.0
# A target that any feasible plan meets, in either precision.
_LAST = 1e38
_CLOSED_GAP = 2e-7
_FIRST_PLAN_SECONDS = 2.0
# Even from the cache, a search takes so long to its first plan.
_LOADING_SECONDS = 0.5


def _limit_for_solvers(deadline: Deadline) -> Deadline:
    """Branch-and-bound may never end by itself."""
    return deadline.within(DEFAULT_SECONDS) if math.isinf(deadline.end) else deadline


def _before_checking(deadline: Deadline) -> Deadline:
    """A solver may be a little late, and its plan has still to be checked."""
    return deadline.less(min(1, deadline.remaining / 16))


def _first_plan(session: Session, problem: Problem, deadline: Deadline) -> Assessment:
    if not isinstance(problem, ModelProblem):
        return session.assess(least_plan(problem))
    allowed = Deadline.after(min(max(deadline.remaining, _FIRST_PLAN_SECONDS * max(slowness(), 1)), 10))
    return session.assess(problem.model.first_plan(problem.instance, allowed))


def as_answer(searched: Searched, goal: Goal | None) -> Answer:
    best, scores, details = searched.candidates[0], searched.scores, searched.details
    return Answer(best, goal, None, scores, details, searched.notes, searched.failure, searched.promised)


def _bound(problem: ModelProblem, goal: Goal, deadline: Deadline) -> tuple[float | None, SolverError | None]:
    """The model's quick bound, or why there is none."""
    try:
        return problem.model.bound(problem.instance, goal, deadline) if problem.model.bound else None, None
    except SolverError as error:
        return None, error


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
            if give_up is not None and deadline.remaining < compiling_seconds(SEARCH_OPERATIONS):
                # With little time, the stand-in is made while the search compiles, not after that has failed.
                stand_in = pool.submit(_first_plan, session, problem, bounding.less(1))
            found = session.search(encoding, jobs, deadline, good_enough, give_up)
            session.report("bounding", None)
            Deadline(interrupt=deadline.interrupt).wait_for(future)
        except CompileTimeout:
            plan = stand_in.result() if stand_in else _first_plan(session, problem, deadline)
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


def _answer(
    session: Session,
    problem: Problem,
    goal: Goal,
    outcome: Outcome,
    known: Sequence[Assessment],
    deadline: Deadline,
) -> Answer:
    checked = [*map(session.assess, outcome.plans), *known, *session.starts]
    best = min(checked or [_first_plan(session, problem, deadline)], key=lambda one: one.standing(goal))
    if checked and best.shortfall > 0 and isinstance(problem, ModelProblem) and not outcome.infeasible:
        with suppress(SolverError):
            best = min(best, _first_plan(session, problem, deadline), key=lambda one: one.standing(goal))
    answer = Answer(best, goal, math.inf if outcome.infeasible else outcome.bound)
    stopped_by = _stopped_by(answer, goal, deadline) if checked or outcome.infeasible else "unstarted"
    return replace(answer, details={"stopped_by": stopped_by})


def _size(answer: Answer, goal: Goal) -> float:
    """What a gap is measured against. A compromise's score is near 0, but its terms are not."""
    return abs(goal.score(answer.best.values)) + abs(float(goal.offset))


def _stopped_by(answer: Answer, goal: Goal, deadline: Deadline) -> str:
    shortfall, score = answer.best.standing(goal)
    if answer.bound == math.inf:
        return "infeasible"
    if shortfall == 0 and answer.bound is not None and score - answer.bound <= 1e-6 * _size(answer, goal):
        return "bound"
    if deadline.interrupt.is_set():
        return "interrupt"
    return "time" if deadline.remaining < 4 else "stall"


def _warm_start(session: Session, goal: Goal) -> Plan | None:
    feasible = [start for start in session.starts if start.standing(goal)[0] == 0]
    return min(feasible, key=lambda start: start.standing(goal)).plan if feasible else None


def _linear(problem: Problem) -> "LinearProblem":
    if places := nonlinear_places(problem):
        raise NotLinear(_NO_EXACT_METHOD.format(f", since {places[0]} is not seen to be linear"))
    from ..exact.linear import LinearProblem  # here, since SciPy is slow to import

    return LinearProblem.of(problem)


def by_exact(session: Session, job: Job, deadline: Deadline) -> Answer:
    problem, deadline = session.problem, _limit_for_solvers(deadline)
    session.report("solving exactly", None)
    if not isinstance(problem, ModelProblem):
        outcome = _linear(problem).solve(job.goal, _before_checking(deadline))
    elif problem.model.exact is None:
        raise InputError(_NO_EXACT_METHOD.format(""))
    else:
        outcome = problem.model.exact(
            problem.instance, job.goal, _before_checking(deadline), _warm_start(session, job.goal)
        )
    answer = _answer(session, problem, job.goal, outcome, (), deadline)
    return replace(answer, details={"algorithm": "exact", **answer.details})


def _by_search_and_proof(
    session: Session, job: Job, deadline: Deadline, target: float, mixed: bool
) -> Answer:
    """For a user's own problem. If it is linear HiGHS works beside the search, and a proof ends both."""
    problem, goal = session.problem, job.goal

    def search(good_enough: Callable[[], float], give_up: Deadline | None = None) -> Answer:
        if mixed:
            return as_answer(by_portfolio(session, job, deadline, good_enough, give_up), goal)
        encoding = session.encoding(goal, deadline)
        return as_answer(session.search(encoding, [job], deadline, good_enough, give_up)[0], goal)

    try:
        linear = _linear(problem)
    except (NotLinear, TooLargeError):
        return search(lambda: target)
    solving = Deadline(_before_checking(_limit_for_solvers(deadline)).end, threading.Event())
    has_plan = threading.Event()
    watched = target > -math.inf or session.options.callback is not None
    # On one core the search would halve HiGHS' pace, and seldom makes up for it.
    takes_turns = (
        mixed and usable_cores() == 1 and linear.well_scaled and not (watched or session.options.budget)
    )

    def proof() -> Answer:
        try:
            return _answer(session, problem, goal, linear.solve(goal, solving, has_plan), (), solving)
        except SolverError as error:
            return replace(_answer(session, problem, goal, Outcome(), (), solving), failure=error)

    def proven() -> bool:
        return future.done() and future.result().details["stopped_by"] == "bound" and linear.well_scaled

    def reached(answer: Answer) -> bool:
        shortfall, score = answer.best.standing(goal)
        return shortfall == 0 and score <= target

    with ThreadPoolExecutor(1) as pool:
        future, searched = pool.submit(proof), None
        try:
            session.report("solving exactly", None)
            session.assess(least_plan(problem))  # compiles the check meanwhile
            quick = (
                _limit_for_solvers(deadline).share(0.25)
                if takes_turns
                else deadline.share(0.2).within(_QUICK_PROOF_SECONDS * slowness())
            )
            quick.wait_for(future)
            if takes_turns and has_plan.is_set():
                deadline.wait_for(future)
            elif not proven():
                with suppress(CompileTimeout):
                    give_up = deadline if session.options.time_limit is not None else None
                    searched = search(lambda: _LAST if proven() else target, give_up)
                session.report("bounding", None)
                if not (searched and reached(searched)):
                    deadline.wait_for(future)
        finally:
            solving.interrupt.set()
        exact = future.result()
    if (
        searched is None
        and exact.bound != math.inf
        and (exact.best.shortfall > 0 or exact.details["stopped_by"] == "unstarted")
    ):
        searched = search(lambda: target)
    answer = replace(searched or exact, bound=exact.bound, failure=exact.failure)
    if exact.best.standing(goal) < answer.best.standing(goal):
        answer = replace(answer, best=exact.best, notes=(), promised=None)
    stopped_by = _stopped_by(answer, goal, deadline)
    if stopped_by == "stall":
        stopped_by = "time" if exact.details["stopped_by"] == "time" else answer.details["stopped_by"]
    details = {**answer.details, "algorithm": "auto", "seed": int(job.seed), "stopped_by": stopped_by}
    if mixed:
        settings = details.get("settings", {})
        details["settings"] = settings | {
            "portfolio": [*settings.get("portfolio", ()), {"algorithm": "exact"}]
        }
    return replace(answer, details=details)


def _mixed(
    problem: ModelProblem, goal: Goal, deadline: Deadline, search: Search, settled: Callable[[Outcome], bool]
) -> Outcome:
    """The model's own mix; or else its exact method, and the search if that gives no quick proof."""
    model = problem.model
    if model.auto is not None:
        return model.auto(problem.instance, goal, deadline, search)
    assert model.exact is not None
    # Compiling the search must leave the exact method most of the time.
    hurried = deadline.remaining < compiling_seconds(SEARCH_OPERATIONS)
    trying = deadline if hurried else deadline.share(0.25)
    try:
        first = model.exact(problem.instance, goal, trying, None)
    except TooLargeError:
        search(deadline.share(0.7))
        return Outcome(bound=model.bound(problem.instance, goal, deadline) if model.bound else None)
    if hurried or first.infeasible or settled(first):
        return first
    last = model.exact(problem.instance, goal, deadline, search(deadline.share(0.5))[0])
    bounds = [one.bound for one in (first, last) if one.bound is not None]
    return Outcome([*first.plans, *last.plans], max(bounds, default=None), last.infeasible)


def _by_the_models_mix(
    session: Session, problem: ModelProblem, job: Job, deadline: Deadline, target: float
) -> Answer:
    goal = job.goal
    if not (problem.model.auto or problem.model.exact):
        return by_search(session, [job], deadline, target)[0]
    deadline = _limit_for_solvers(deadline)
    options, solving, failure = session.options, _before_checking(deadline), None
    search = ModelSearch(session, problem, job, solving, target)
    searches = search.searches

    def settled(outcome: Outcome) -> bool:
        """Whoever counts generations expects the search to run."""
        spared = bool(outcome.plans) and not (options.generations or options.stall)
        return (
            spared and _answer(session, problem, goal, outcome, (), deadline).details["stopped_by"] == "bound"
        )

    try:
        outcome = _mixed(problem, goal, solving, search, settled)
    except SolverError as error:
        outcome, failure = Outcome(), error
        if not (searches and solving.passed):
            search(solving)
    answer = _answer(session, problem, goal, outcome, [one.candidates[0] for one in searches], deadline)
    searched = searches[0].details if searches else {}
    details = {**searched, **answer.details, "algorithm": "auto", "seed": int(job.seed)}
    details["evaluations"] = sum(one.details["evaluations"] for one in searches)
    details["compile_seconds"] = search.compile_seconds
    if search.has_reached_target and details["stopped_by"] == "stall":
        details["stopped_by"] = "target"
    return replace(
        answer,
        details=details,
        scores=searches[0].scores if searches else answer.scores,
        notes=next((one.notes for one in searches if one.candidates[0] is answer.best), ()),
        failure=failure,
    )


def _no_worse_than_known(session: Session, answer: Answer, goal: Goal) -> Answer:
    best = min([answer.best, *session.known], key=lambda one: one.standing(goal))
    details = answer.details | {"stopped_by": session.reason(answer.details["stopped_by"])}
    return replace(answer, best=best, details=details)


def answers(session: Session, request: Request, jobs: Sequence[Job], deadline: Deadline) -> list[Answer]:
    """Searches run as one batch; the other methods take their jobs in turn and share the time."""
    problem, target = session.problem, request.target_score

    def alone(job: Job, share: Deadline) -> Answer:
        if request.method == "exact":
            return by_exact(session, job, share)
        if isinstance(problem, ModelProblem):
            return _by_the_models_mix(session, problem, job, share, target)
        return _by_search_and_proof(session, job, share, target, request.by_portfolio)

    if request.method == "search":
        found = by_search(session, jobs, deadline, target)
    else:
        found = [alone(job, deadline.share(1 / (len(jobs) - done))) for done, job in enumerate(jobs)]
    return [_no_worse_than_known(session, one, job.goal) for one, job in zip(found, jobs, strict=True)]
