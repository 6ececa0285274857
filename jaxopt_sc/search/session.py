"""One call's searches, from a problem and its jobs to checked candidates."""

import copy
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..algorithms.base import all_settings
from ..algorithms.defaults import settings_for
from ..core.assessment import Assessment, Assessor
from ..core.deadline import Deadline
from ..core.domains import any_plan
from ..core.encoding import Encoding
from ..core.errors import InputError, SolverError
from ..core.goal import Goal
from ..core.ledger import ledger_for
from ..core.model import ModelProblem
from ..core.problem import Plan, Problem
from ..core.rules import keeping_fixed
from ..core.variables import Floats
from . import checkpoint
from .batches import Batches, RoundingDecides
from .driver import Driver, Job
from .finish import Finisher
from .options import Options
from .progress import Report
from .watching import Watch

TURN_OVER = "turn"
"""Why a run stopped, if it is to go on after others have had their turns."""

_CHECKPOINT_SECONDS = 30.0
_LEAST_SECONDS = 0.1
_REPEATING = 1200


class Turn(NamedTuple):
    """A part of a run, where several searches share one budget."""

    over: Callable[[Driver], str | None] = lambda _: None
    """After each chunk, a reason to stop."""
    others: int = 0
    """The evaluations that the other searches have made."""
    evaluations: int | None = None
    """Its length, where the clock is not to decide that."""


_WHOLE_RUN = Turn()


class _Limits(NamedTuple):
    first: int
    until: int | None
    stall: int | None
    by: str
    """What set `until`."""


@dataclass(frozen=True)
class Searched:
    """One run's candidates (for one goal, best first), and the fields of a Result that describe the run."""

    candidates: Sequence[Assessment]
    scores: Floats  # [generation]
    details: dict[str, Any]
    notes: tuple[str, ...] = ()
    failure: SolverError | None = None
    """Why the model could not finish its plans."""
    promised: float | None = None
    """The score that the search believed of a feasible plan, with room for rounding."""


class Session:
    def __init__(
        self, problem: Problem, options: Options, report: Report, starts: Sequence[Plan] = (), runs: int = 1
    ) -> None:
        self.problem, self.options, self.report = problem, options, report
        self.watch = Watch(options.callback)
        self.ledger = ledger_for(problem, starts[0] if starts else None)
        self.counts_calls = self.ledger is not None and runs == options.goals == 1
        """Whether evaluations are a black box's calls. Several searches would share some of those."""
        if self.ledger is not None:
            self.ledger.count = options.saved.calls if options.saved else 0
            self.ledger.budget = runs * (options.evaluations or math.inf)
        self.assess = Assessor(problem, self.ledger, searching=True)
        self.batches = Batches(self.assess, options, report)
        self.starts = [self.assess(plan) for plan in starts]
        self.known = self.starts
        """Plans that no answer may be worse than."""
        if self.ledger is not None and not starts and options.saved is None:
            self.known = [self.assess(any_plan(problem))]

    def close(self) -> None:
        if self.ledger is not None:
            self.ledger.close()

    def reason(self, stopped_by: str) -> str:
        """The callback and a failed call both stop a run as Ctrl-C does."""
        if self.ledger is not None and self.ledger.error is not None:
            return "error"
        return "callback" if self.watch.stopped and stopped_by == "interrupt" else stopped_by

    def starts_towards(self, goal: Goal) -> list[Plan]:
        return [start.plan for start in sorted(self.starts, key=lambda start: start.standing(goal))]

    def with_options(self, options: Options) -> "Session":
        """The same problem and check, under other limits."""
        twin = copy.copy(self)
        twin.options, twin.batches = options, Batches(self.assess, options, self.report)
        return twin

    def encoding(self, goal: Goal | None, deadline: Deadline) -> Encoding:
        if isinstance(self.problem, ModelProblem):
            model, instance = self.problem.model, self.problem.instance
            encoding = model.encode(instance, goal, deadline)
            return encoding if "fixed" in model.obeys else keeping_fixed(encoding, instance.fixed)
        assert self.assess.traced is not None
        traced = self.assess.traced
        return Encoding(
            self.problem.variables,
            tolerance=0.0,
            settings=settings_for(traced.work),
            sequential=traced.sequential,
        )

    def _limits(self, driver: Driver, others: int) -> _Limits:
        options, algorithm = self.options, driver.jobs[0].algorithm
        generations, stall = options.generations or algorithm.generations, options.stall
        first, budget = driver.first_generation, options.budget
        if generations is None and options.time_limit is None and stall is None and budget is None:
            # After a change of precision, our own budget begins again.
            generations, stall = options.default_budget
            return _Limits(driver.generation, driver.generation + generations, stall, "default")
        limits = _Limits(first, generations and first + generations, stall, "generations")
        if budget is None:
            return limits
        if self.counts_calls:
            # Plans that come again cost nothing, so a small problem might never spend its budget.
            return limits._replace(stall=stall or (None if generations else _REPEATING))
        if (affordable := (budget - others) // algorithm.evaluations()) < max(first, 1):
            made = "the saved run has made" if first else f"one generation of {algorithm.name} takes"
            each = f"{budget:,} for each of {options.goals} goals" if options.goals > 1 else f"{budget:,}"
            raise InputError(
                f"evaluations: {each} are too few, since {made} {max(first, 1) * algorithm.evaluations():,}"
            )
        return (
            limits
            if (limits.until or math.inf) < affordable
            else _Limits(first, affordable, stall, "evaluations")
        )

    def advance(
        self,
        driver: Driver,
        finisher: Finisher,
        deadline: Deadline,
        target: Callable[[], Any],
        turn: Turn = _WHOLE_RUN,
    ) -> list[str]:
        """Runs the batch to its limits, with progress and checkpoints. Gives why each run stopped.

        It raises RoundingDecides if the search should go on in float64, and still can.
        """
        options, algorithm, ledger, watch = self.options, driver.jobs[0].algorithm, self.ledger, self.watch
        first, until, stall, limit = self._limits(driver, turn.others)
        pause = turn.evaluations and driver.generation + math.ceil(turn.evaluations / algorithm.evaluations())
        if pause and pause < (until or math.inf):
            until, limit = pause, TURN_OVER
        began, span, counted = time.monotonic(), deadline.remaining, driver.generation
        saved, aside = began, driver.generations_aside
        if options.saved is not None and not watch.generations:
            counted = 0

        def between_chunks(driver: Driver) -> str | None:
            nonlocal saved, counted, aside
            now, done, counted = time.monotonic(), driver.generation - counted, driver.generation
            watch.generations += done
            watch.evaluations += (done + driver.generations_aside - aside) * algorithm.evaluations()
            aside = driver.generations_aside
            if ledger is not None and self.counts_calls:
                watch.evaluations = ledger.count
            share = max(
                (now - began) / max(span, 1e-9),
                (driver.generation - first) / max((until or math.inf) - first, 1),
                watch.evaluations / (options.evaluations or math.inf),
            )
            self.report(f"{algorithm.name} generation {driver.generation:,}{self._best_shown(driver)}", share)
            if options.checkpoint is not None and now - saved > _CHECKPOINT_SECONDS:
                checkpoint.save(options.checkpoint, self.assess, driver)
                saved = time.monotonic()
            if watch.callback is not None:
                watch.show(*self._best_so_far(driver), deadline)
            if ledger is not None and ledger.error is not None:
                deadline.interrupt.set()
            return "evaluations" if ledger is not None and ledger.spent else turn.over(driver)

        def audit(driver: Driver) -> None:
            compiling = self.batches.times.expected(driver.program("float64"))
            free = options.precision is None and deadline.remaining > 2 * compiling + _LEAST_SECONDS
            if free and finisher.rounding_decides(driver):
                raise RoundingDecides

        if ledger is not None:
            driver.runner = partial(ledger.serving, deadline)
        reasons = driver.run(deadline, until, stall, target, between_chunks, audit)
        if limit in ("evaluations", TURN_OVER):
            reasons = [limit if reason == "generations" else reason for reason in reasons]
        if (limit == "default" or driver.generation != until) and TURN_OVER not in reasons:
            audit(driver)
        if options.checkpoint is not None:
            checkpoint.save(options.checkpoint, self.assess, driver)
        return reasons

    def _best_so_far(self, driver: Driver) -> tuple[int, int, float]:
        """The first run's objective (-1 for a compromise), its sign, and the best score on it."""
        objectives, goal = list(self.problem.objectives.values()), driver.jobs[0].goal
        if driver.jobs[0].algorithm.finds_fronts:
            members = driver.runs.state.members
            costs = np.where(members.violation == 0, members.cost[..., 0], np.nan)
            return 0, objectives[0].sign, float(np.fmin.reduce(costs, axis=None))
        scores = [score for job, score in zip(driver.jobs, driver.latest, strict=True) if job.goal is goal]
        scores += [start.standing(goal)[1] for start in self.starts if start.standing(goal)[0] == 0]
        best, aims = float(np.fmin.reduce(scores)), np.flatnonzero(goal.weights)
        if len(aims) != 1 or goal.offset:
            return -1, 1, best
        return int(aims[0]), objectives[aims[0]].sign, best / abs(goal.weights[aims[0]])

    def _best_shown(self, driver: Driver) -> str:
        goal, score = driver.jobs[0].goal, driver.latest[0]
        if len(driver.jobs) > 1 or np.count_nonzero(goal.weights) != 1:
            return ""
        index = int(np.flatnonzero(goal.weights)[0])
        value = (score - goal.offset) / goal.weights[index]
        return (
            ", none feasible yet"
            if np.isnan(score)
            else f", {list(self.problem.objectives)[index]} {value:,.7g}"
        )

    def notes(self, driver: Driver) -> tuple[str, ...]:
        traced, overruled = self.assess.traced, self.options.precision not in (None, driver.dtype.name)
        cause = "this problem's numbers do not fit in 32 bits"
        if traced is not None and not traced.overflows_32_bits:
            cause = "a black box or a random objective needs it"
        return (f"The search ran in float64, since {cause}.",) * overruled

    def describe(self, driver: Driver, run: int, stopped_by: str) -> dict[str, Any]:
        job, generations = driver.jobs[run], int(driver.runs.generation[run])
        evaluations = (generations + driver.generations_aside) * job.algorithm.evaluations()
        return {
            "algorithm": job.algorithm.name,
            "settings": all_settings(job.algorithm),
            "seed": int(job.seed),
            "generations": generations,
            "evaluations": self.ledger.count if self.ledger and self.counts_calls else evaluations,
            "stopped_by": self.reason(stopped_by),
            "device": driver.device,
            "precision": driver.dtype.name,
            "compile_seconds": driver.compile_seconds,
        }

    def ends(self, driver: Driver, finisher: Finisher, deadline: Deadline) -> tuple[Deadline, Deadline]:
        """When the search must end, and when the finish."""
        finishing = deadline.less(finisher.seconds_needed(driver))
        finishes = finisher.encoding.finish is not None or finisher.polishes
        return finishing.share(1 - finisher.encoding.finish_share * finishes), finishing

    def finish(
        self, reasons: Sequence[str], deadline: Deadline, driver: Driver, finisher: Finisher
    ) -> list[Searched]:
        self.report("finishing", None)
        searched = []
        for run, (candidates, promised, notes) in enumerate(finisher(driver, deadline)):
            details = self.describe(driver, run, reasons[run])
            scores, notes = driver.history[: details["generations"], run], self.notes(driver) + notes
            searched.append(Searched(candidates, scores, details, notes, finisher.failure, promised))
        return searched

    def search(
        self,
        encoding: Encoding,
        jobs: Sequence[Job],
        deadline: Deadline,
        target: Callable[[], float],
        give_up: Deadline | None = None,
    ) -> list[Searched]:
        def work(driver: Driver, finisher: Finisher, deadline: Deadline) -> list[Searched]:
            searching, finishing = self.ends(driver, finisher, deadline)
            reasons = self.advance(driver, finisher, searching, target)
            return self.finish(reasons, finishing, driver, finisher)

        return self.batches.run(encoding, jobs, deadline, work, self.starts_towards(jobs[0].goal), give_up)
