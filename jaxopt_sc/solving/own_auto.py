"""`auto` on a user's own problem."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

from ..core.cores import slowness, usable_cores
from ..core.deadline import Deadline
from ..core.domains import least_plan
from ..core.errors import NotLinear, SolverError, TooLargeError
from ..core.model import Outcome
from ..search.compile_timeout import CompileTimeout
from ..search.driver import Job
from ..search.session import Session
from .gate import Answer
from .outcomes import as_answer, before_checking, best_answer, limit_for_solvers, why_stopped
from .portfolio import by_portfolio
from .proving import as_linear

# A proof that comes this soon spares the user the search's compilation.
_QUICK_PROOF_SECONDS = 2.0
# A target that any feasible plan meets, in either precision.
_LAST = 1e38


def by_search_and_proof(session: Session, job: Job, deadline: Deadline, target: float, mixed: bool) -> Answer:
    """For a user's own problem. If it is linear HiGHS works beside the search, and a proof ends both."""
    problem, goal = session.problem, job.goal

    def search(good_enough: Callable[[], float], give_up: Deadline | None = None) -> Answer:
        if mixed:
            return as_answer(by_portfolio(session, job, deadline, good_enough, give_up), goal)
        encoding = session.encoding(goal, deadline)
        return as_answer(session.search(encoding, [job], deadline, good_enough, give_up)[0], goal)

    try:
        linear = as_linear(problem)
    except (NotLinear, TooLargeError):
        return search(lambda: target)
    solving = Deadline(before_checking(limit_for_solvers(deadline)).end, threading.Event())
    has_plan = threading.Event()
    watched = target > -math.inf or session.options.callback is not None
    # On one core the search would halve HiGHS' pace, and seldom makes up for it.
    takes_turns = (
        mixed and usable_cores() == 1 and linear.well_scaled and not (watched or session.options.budget)
    )

    def proof() -> Answer:
        try:
            return best_answer(session, problem, goal, linear.solve(goal, solving, has_plan), (), solving)
        except SolverError as error:
            return replace(best_answer(session, problem, goal, Outcome(), (), solving), failure=error)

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
                limit_for_solvers(deadline).share(0.25)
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
    stopped_by = why_stopped(answer, goal, deadline)
    if stopped_by == "stall":
        stopped_by = "time" if exact.details["stopped_by"] == "time" else answer.details["stopped_by"]
    details = {**answer.details, "algorithm": "auto", "seed": int(job.seed), "stopped_by": stopped_by}
    if mixed:
        settings = details.get("settings", {})
        details["settings"] = settings | {
            "portfolio": [*settings.get("portfolio", ()), {"algorithm": "exact"}]
        }
    return replace(answer, details=details)
