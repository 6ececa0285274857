"""One call's searches, from a problem and its jobs to checked candidates."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from ..algorithms.base import Algorithm
from ..algorithms.task import Task
from ..core.deadline import Deadline
from ..core.encoding import Encoding
from ..core.errors import InputError, require_choice, require_count, require_number
from ..core.files import FilePath
from ..core.goal import Goal
from ..core.model import ModelProblem
from ..core.problem import Problem
from ..core.variables import Floats, Real
from . import checkpoint
from .assess import Assessment, Assessor
from .checkpoint import Checkpoint
from .driver import Driver, Job
from .finish import Finisher
from .patience import in_time
from .progress import Report, progress_bar

DEFAULT_SECONDS = 60.0
_CHECKPOINT_SECONDS = 30.0
_MOST_GENES = 2**31 - 1


@dataclass(frozen=True, kw_only=True)
class Options:
    generations: int | None = None
    time_limit: float | None = None
    stall: int | None = None
    precision: str | None = None
    polish: bool = True
    brief: bool = False
    """Favours a quick compilation over quick generations."""
    checkpoint: FilePath | None = None
    resume: Checkpoint | None = None
    default_budget: tuple[int, int | None] = (4000, 1200)
    """Generations and stall, where the user set no limit."""

    def __post_init__(self) -> None:
        for name, value in (("generations", self.generations), ("stall", self.stall)):
            if value is not None:
                require_count(name, value, 1, 2**30)
        if self.time_limit is not None:
            require_number("time_limit", self.time_limit, 0, above=True)
        if self.precision is not None:
            require_choice("precision", self.precision, ("float32", "float64"))
        if self.checkpoint is not None:
            checkpoint.require_safe_target(self.checkpoint)


@dataclass(frozen=True)
class Searched:
    """One run's candidates, best first, and the fields of a Result that describe the run."""

    candidates: Sequence[Assessment]
    scores: Floats  # [generation]
    details: dict[str, Any]


def _needs_float64(encoding: Encoding) -> bool:
    """Float32 cannot tell large whole numbers apart, nor hold very wide or very narrow ranges."""
    for gene in (gene for name, gene in encoding.genes.items() if name not in encoding.inherited):
        size, span = np.maximum(np.abs(gene.low), np.abs(gene.high)), gene.high - gene.low
        if size.max() > (1e18 if isinstance(gene, Real) else 2**22):
            return True
        if isinstance(gene, Real) and ((span > 0) & (span < np.maximum(1e-4 * size, 1e-25))).any():
            return True
    return False


class Session:
    def __init__(self, problem: Problem, options: Options, report: Report) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"expected a Problem, not {problem!r}; sc.load(...) reads an instance")
        self.problem, self.options, self.report = problem, options, report
        self.assess = Assessor(problem)

    def encoding(self, goal: Goal | None, deadline: Deadline) -> Encoding:
        if isinstance(self.problem, ModelProblem):
            return self.problem.model.encode(self.problem.instance, goal, deadline)
        return Encoding(self.problem.variables, tolerance=0.0)

    @contextmanager
    def started(
        self, encoding: Encoding, jobs: Sequence[Job], give_up: Deadline | None = None
    ) -> Iterator[tuple[Driver, Finisher]]:
        """A compiled batch, under its precision. The jobs' algorithms must be complete and alike in shape.

        With `give_up`, it raises OutOfTime rather than compile far beyond that deadline.
        """
        precision = self.options.precision or ("float64" if _needs_float64(encoding) else "float32")
        goal = jobs[0].goal
        # Batches of several goals always allow for limits, so that the stages of a front share a program.
        limited = goal.limited or any(job.goal is not goal for job in jobs)
        with jax.enable_x64(precision == "float64"):
            task = Task.of(self.problem, encoding, goal, np.dtype(precision).type, limited)
            population = jobs[0].algorithm.population
            too_large = (
                f"population: {len(jobs)} run(s) of {population:,} members with {task.space.size:,} genes"
            )
            if population * task.space.size > _MOST_GENES:
                raise InputError(f"{too_large} are more than can be indexed")
            self.report("compiling", None)

            def build() -> Driver:
                with jax.enable_x64(precision == "float64"):
                    return Driver(task, jobs, self.options.brief)

            try:
                driver = build() if give_up is None else in_time(build, give_up)
                if self.options.resume is not None:
                    self.options.resume.restore(self.problem, driver)
                yield driver, Finisher(self.assess, encoding, driver.task, goal, self.options.polish)
            except jax.errors.JaxRuntimeError as error:
                if "RESOURCE_EXHAUSTED" not in str(error) and "Out of memory" not in str(error):
                    raise
                raise InputError(f"{too_large} do not fit in memory") from error

    def advance(self, driver: Driver, deadline: Deadline, target: Callable[[], Any]) -> list[str]:
        """Runs the batch to its limits, with progress and checkpoints. Gives why each run stopped."""
        options, algorithm = self.options, driver.jobs[0].algorithm
        generations, stall = options.generations or algorithm.generations, options.stall
        if generations is None and options.time_limit is None and stall is None:
            generations, stall = options.default_budget
        first, began, span = driver.generation, time.monotonic(), deadline.remaining
        saved = began

        def between_chunks(driver: Driver) -> None:
            nonlocal saved
            now = time.monotonic()
            share = max(
                (now - began) / max(span, 1e-9), (driver.generation - first) / (generations or math.inf)
            )
            self.report(f"{algorithm.name} generation {driver.generation:,}{self._best_shown(driver)}", share)
            if options.checkpoint is not None and now - saved > _CHECKPOINT_SECONDS:
                checkpoint.save(options.checkpoint, self.problem, driver)
                saved = time.monotonic()

        reasons = driver.run(deadline, generations and first + generations, stall, target, between_chunks)
        if options.checkpoint is not None:
            checkpoint.save(options.checkpoint, self.problem, driver)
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

    def describe(self, driver: Driver, run: int, stopped_by: str) -> dict[str, Any]:
        job, generations = driver.jobs[run], int(np.asarray(driver.runs.generation)[run])
        return {
            "algorithm": job.algorithm.name,
            "settings": job.algorithm._settings(),
            "seed": int(job.seed),
            "generations": generations,
            "evaluations": generations * job.algorithm._evaluations(),
            "stopped_by": stopped_by,
            "device": next(iter(driver.runs.stop.devices())).device_kind,
            "precision": driver.task.space.low.dtype.name,
            "compile_seconds": driver.compile_seconds,
        }

    def completed(self, encoding: Encoding, job: Job) -> Job:
        """The job, with defaults for the settings that were left unset."""
        return replace(job, algorithm=job.algorithm._completed(encoding.settings.get(job.algorithm.name, {})))

    def search(
        self,
        encoding: Encoding,
        jobs: Sequence[Job],
        deadline: Deadline,
        target: Callable[[], float],
        give_up: Deadline | None = None,
    ) -> list[Searched]:
        """Jobs that differ only in seed, goal and rates run as one vmapped program."""
        jobs = [self.completed(encoding, job) for job in jobs]
        groups: dict[Any, list[int]] = {}
        for i, job in enumerate(jobs):
            groups.setdefault((jax.tree.structure(job.algorithm), job.algorithm.generations), []).append(i)
        if len(groups) > 1 and (self.options.checkpoint or self.options.resume):
            raise InputError(
                "checkpoint: it holds one batch, so the algorithms may differ only in their rates"
            )
        found: dict[int, Searched] = {}
        for places in groups.values():
            share = deadline.share(len(places) / (len(jobs) - len(found)))
            found |= zip(
                places, self._batch(encoding, [jobs[i] for i in places], share, target, give_up), strict=True
            )
        return [found[i] for i in range(len(jobs))]

    def _batch(
        self,
        encoding: Encoding,
        jobs: Sequence[Job],
        deadline: Deadline,
        target: Callable[[], float],
        give_up: Deadline | None,
    ) -> list[Searched]:
        with self.started(encoding, jobs, give_up) as (driver, finisher):
            began = time.monotonic()
            checking = finisher.rehearse(driver, deadline)
            driver.compile_seconds += time.monotonic() - began
            finishes = encoding.finish is not None or finisher.polishes
            searching = deadline.less(checking).share(1 - encoding.finish_share * finishes)
            reasons = self.advance(driver, searching, target)
            self.report("finishing", None)
            searched = []
            for run, candidates in enumerate(finisher(driver, deadline.less(checking))):
                details = self.describe(driver, run, reasons[run])
                searched.append(Searched(candidates, driver.history[: details["generations"], run], details))
            return searched


@contextmanager
def opened(
    problem: Problem, options: Options, algorithms: Sequence[Algorithm], progress: bool | None
) -> Iterator[tuple[Session, Deadline]]:
    """A session with its clock, its progress bar and its Ctrl-C handler."""
    budgeted = options.generations or options.stall or all(algorithm.generations for algorithm in algorithms)
    deadline = Deadline.after(options.time_limit or (None if budgeted else DEFAULT_SECONDS))
    with deadline.catching_interrupt(), progress_bar(progress) as report:
        yield Session(problem, options, report), deadline
