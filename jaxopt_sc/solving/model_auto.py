"""`auto` on a model."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

from ..core.deadline import Deadline
from ..core.errors import SolverError, TooLargeError
from ..core.goal import Goal
from ..core.model import ModelProblem, Outcome, Search
from ..core.rules import is_obeyed
from ..search.compile_times import longest_compiling_seconds
from ..search.driver import Job
from ..search.session import Session
from .gate import Answer
from .model_search import ModelSearch
from .outcomes import before_checking, best_answer, limit_for_solvers
from .searching import by_search


def _relaxed_then_searched(
    problem: ModelProblem,
    goal: Goal,
    deadline: Deadline,
    search: Search,
    settled: Callable[[Outcome], bool],
    timed: bool,
) -> Outcome:
    """The model's methods cannot see all of the user's rules, so they give a bound and a start."""
    model, relaxed = problem.model, Outcome()
    if model.exact is not None:
        with suppress(TooLargeError):
            relaxed = model.exact(problem.instance, goal, deadline.share(0.15), None)
    if relaxed.infeasible or settled(relaxed):
        return relaxed
    with ThreadPoolExecutor(1) as pool:
        bounding = deadline.stoppable()
        quick = pool.submit(model.bound or (lambda *_: None), problem.instance, goal, bounding)
        try:
            plans = search(deadline, relaxed.plans)
            # A search that stalls begins again, if the user has said how long they will wait.
            while timed and search.goes_on and deadline.remaining > 1:
                plans = search(deadline, plans)
            deadline.wait_for(quick)
        finally:
            bounding.interrupt.set()
    bounds = [bound for bound in (relaxed.bound, quick.result()) if bound is not None]
    return Outcome([*plans, *relaxed.plans], max(bounds, default=None))


def _mixed(
    problem: ModelProblem, goal: Goal, deadline: Deadline, search: Search, settled: Callable[[Outcome], bool]
) -> Outcome:
    """The model's own mix; or else its exact method, and the search if that gives no quick proof."""
    model = problem.model
    if model.auto is not None:
        return model.auto(problem.instance, goal, deadline, search)
    assert model.exact is not None
    # Compiling the search must leave the exact method most of the time.
    hurried = deadline.remaining < longest_compiling_seconds()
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


def by_the_models_mix(
    session: Session, problem: ModelProblem, job: Job, deadline: Deadline, target: float
) -> Answer:
    goal = job.goal
    if not (problem.model.auto or problem.model.exact):
        return by_search(session, [job], deadline, target)[0]
    deadline = limit_for_solvers(deadline)
    options, solving, failure = session.options, before_checking(deadline), None
    search = ModelSearch(session, problem, job, solving, target)
    searches = search.searches

    def settled(outcome: Outcome) -> bool:
        """Whoever counts generations expects the search to run."""
        spared = bool(outcome.plans) and not (options.generations or options.stall)
        return (
            spared
            and best_answer(session, problem, goal, outcome, (), deadline).details["stopped_by"] == "bound"
        )

    try:
        if is_obeyed(problem):
            outcome = _mixed(problem, goal, solving, search, settled)
        else:
            timed = options.time_limit is not None
            outcome = _relaxed_then_searched(problem, goal, solving, search, settled, timed)
    except SolverError as error:
        outcome, failure = Outcome(), error
        if not (searches and solving.passed):
            search(solving)
    answer = best_answer(session, problem, goal, outcome, [one.candidates[0] for one in searches], deadline)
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
