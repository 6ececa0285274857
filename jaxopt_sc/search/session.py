"""One call's searches, from a problem and its jobs to checked candidates."""

import copy
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algorithms.base import all_settings
from ..core.assessment import Assessment, Assessor
from ..core.deadline import Deadline
from ..core.encoding import Encoding
from ..core.errors import SolverError
from ..core.goal import Goal
from ..core.model import ModelProblem
from ..core.problem import Problem
from ..core.variables import Floats
from . import checkpoint
from .batches import Batches, RoundingDecides
from .driver import Driver, Job
from .finish import Finisher
from .options import Options
from .progress import Report

_CHECKPOINT_SECONDS = 30.0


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
    def __init__(self, problem: Problem, options: Options, report: Report) -> None:
        self.problem, self.options, self.report = problem, options, report
        self.assess = Assessor(problem)
        self.batches = Batches(self.assess, options, report)

    def with_options(self, options: Options) -> "Session":
        """The same problem and check, under other limits."""
        twin = copy.copy(self)
        twin.options, twin.batches = options, Batches(self.assess, options, self.report)
        return twin

    def encoding(self, goal: Goal | None, deadline: Deadline) -> Encoding:
        if isinstance(self.problem, ModelProblem):
            return self.problem.model.encode(self.problem.instance, goal, deadline)
        return Encoding(self.problem.variables, tolerance=0.0)

    def advance(
        self, driver: Driver, finisher: Finisher, deadline: Deadline, target: Callable[[], Any]
    ) -> list[str]:
        """Runs the batch to its limits, with progress and checkpoints. Gives why each run stopped.

        It raises RoundingDecides if the search should go on in float64, and still can.
        """
        options, algorithm = self.options, driver.jobs[0].algorithm
        generations, stall = options.generations or algorithm.generations, options.stall
        first, began, span = driver.first_generation, time.monotonic(), deadline.remaining
        unlimited = generations is None and options.time_limit is None and stall is None
        if unlimited:
            # After a change of precision, our own budget begins again.
            first, (generations, stall) = driver.generation, options.default_budget
        until = generations and first + generations
        saved = began

        def between_chunks(driver: Driver) -> None:
            nonlocal saved
            now = time.monotonic()
            share = max(
                (now - began) / max(span, 1e-9), (driver.generation - first) / (generations or math.inf)
            )
            self.report(f"{algorithm.name} generation {driver.generation:,}{self._best_shown(driver)}", share)
            if options.checkpoint is not None and now - saved > _CHECKPOINT_SECONDS:
                checkpoint.save(options.checkpoint, self.assess, driver)
                saved = time.monotonic()

        def audit(driver: Driver) -> None:
            free = options.precision is None and deadline.remaining > 2 * driver.compile_seconds
            if free and finisher.rounding_decides(driver):
                raise RoundingDecides

        reasons = driver.run(deadline, until, stall, target, between_chunks, audit)
        if unlimited or driver.generation != until:
            audit(driver)
        if options.checkpoint is not None:
            checkpoint.save(options.checkpoint, self.assess, driver)
        return reasons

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
        overruled = self.options.precision not in (None, driver.dtype.name)
        return ("The search ran in float64, since this problem's numbers do not fit in 32 bits.",) * overruled

    def describe(self, driver: Driver, run: int, stopped_by: str) -> dict[str, Any]:
        job, generations = driver.jobs[run], int(driver.runs.generation[run])
        return {
            "algorithm": job.algorithm.name,
            "settings": all_settings(job.algorithm),
            "seed": int(job.seed),
            "generations": generations,
            "evaluations": generations * job.algorithm.evaluations(),
            "stopped_by": stopped_by,
            "device": driver.device,
            "precision": driver.dtype.name,
            "compile_seconds": driver.compile_seconds,
        }

    def search(
        self,
        encoding: Encoding,
        jobs: Sequence[Job],
        deadline: Deadline,
        target: Callable[[], float],
        give_up: Deadline | None = None,
    ) -> list[Searched]:
        def work(driver: Driver, finisher: Finisher, deadline: Deadline) -> list[Searched]:
            began = time.monotonic()
            checking = finisher.rehearse(driver, deadline)
            driver.compile_seconds += time.monotonic() - began
            finishes = encoding.finish is not None or finisher.polishes
            searching = deadline.less(checking).share(1 - encoding.finish_share * finishes)
            reasons = self.advance(driver, finisher, searching, target)
            self.report("finishing", None)
            searched = []
            for run, (candidates, promised, notes) in enumerate(finisher(driver, deadline.less(checking))):
                details = self.describe(driver, run, reasons[run])
                scores, notes = driver.history[: details["generations"], run], self.notes(driver) + notes
                searched.append(Searched(candidates, scores, details, notes, finisher.failure, promised))
            return searched

        return self.batches.run(encoding, jobs, deadline, work, give_up)
