"""Jobs into compiled batches: grouped by shape, spread over the devices, and sliced to fit in memory."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np

from ..algorithms.base import Algorithm, completed, defaults_for
from ..algorithms.layout import Layout
from ..algorithms.task import Task
from ..core.assessment import Assessor
from ..core.cores import usable_cores
from ..core.deadline import Deadline
from ..core.encoding import Encoding
from ..core.errors import InputError
from ..core.model import ModelProblem
from ..core.problem import Plan
from . import compiled, devices
from .accelerators import Trial, fills_an_accelerator, grown
from .compile_timeout import unless_uncompiled, with_timeout
from .compile_times import CompileTimes, search_compiling_seconds
from .driver import DoesNotFit, Driver, Job
from .finish import Finisher
from .islands import Islands
from .options import DEFAULT_SECONDS, Options
from .planning import first_precision, projecting, projection_for, require_searchable, starts_for, task_for
from .progress import Report

_FEW_GENES = 2**16
_MOST_GENES = 2**31 - 1
_SLOW_CALL_SECONDS = 0.002
# No search has compiled in less than this share of its estimate.
_LEAST_COMPILING = 0.6

Found = TypeVar("Found")
Work = Callable[[Driver, Finisher, Deadline], Sequence[Found]]
"""Takes a compiled batch to its end, under its precision. It gives something for each run."""


class RoundingDecides(Exception):
    """A float32 search is to go on in float64."""


def needs_threads(encoding: Encoding, members: int) -> bool:
    """Handing a light pass over few genes to a second core takes longer than the pass."""
    return not encoding.light or members * sum(gene.size for gene in encoding.genes.values()) > _FEW_GENES


@contextmanager
def _running(task: Task, population: int) -> Iterator[None]:
    """Under the task's precision. What does not fit is bad input."""
    too_large = f"population: {population:,} members with {task.space.size:,} genes"
    if population * task.space.size > _MOST_GENES:
        raise InputError(f"{too_large} are more than can be indexed")
    try:
        with jax.enable_x64(task.space.low.dtype == np.float64):
            yield
    except (DoesNotFit, jax.errors.JaxRuntimeError) as error:
        exhausted = "RESOURCE_EXHAUSTED" in str(error) or "Out of memory" in str(error)
        if not (exhausted or isinstance(error, DoesNotFit)):
            raise
        raise InputError(f"{too_large} do not fit in memory") from error


class LiveBatch:
    """Jobs of one shape, compiled: the first `width` of them, or as many as fit in memory."""

    driver: Driver
    finisher: Finisher

    def __init__(
        self,
        batches: "Batches",
        encoding: Encoding,
        jobs: Sequence[Job],
        width: int,
        starts: Sequence[Plan],
        deadline: Deadline,
        precision: str | None = None,
        give_up: Deadline | None = None,
        busy_cores: int = 0,
    ) -> None:
        self._cores = usable_cores() - busy_cores
        self._batches, self._encoding, self._starts, self._deadline = batches, encoding, starts, deadline
        assess, first = batches.assess, jobs[0]
        self._devices = batches.devices_for(encoding, jobs)
        self._projection = projection_for(assess, encoding, first.algorithm, first.goal)
        # Batches of several goals always allow for limits, so that the stages of a front share a program.
        self._limited = first.goal.limited or any(job.goal is not first.goal for job in jobs)
        fine = bool(self._projection.by_reals) or first.algorithm.needs_float64
        self._build(
            jobs, width, precision or first_precision(assess, encoding, batches.options, fine), give_up
        )
        if batches.options.saved is not None:
            with self._active():
                batches.options.saved.restore(assess, self.driver)
        if all(job.given for job in jobs) and len(self.driver.jobs) == len(jobs):
            genes = len(jobs) * self._task.space.size
            vars(self).update(vars(grown(self._trial(), partial(self._with_members, jobs), genes, deadline)))

    def _trial(self) -> Trial["LiveBatch"]:
        with self._active():
            return Trial(self, self._population, self.driver.compile_seconds, self.driver.trial_seconds())

    def _with_members(self, jobs: Sequence[Job], population: int) -> Trial["LiveBatch"] | None:
        def resized(job: Job) -> Job:
            given = completed(job.given or job.algorithm, {"population": population})
            return replace(job, algorithm=self._batches.completed(self._encoding, given))

        larger = copy.copy(self)
        with suppress(InputError):
            larger._build([*map(resized, jobs)], len(jobs), self.driver.dtype.name, None)
            if len(larger.driver.jobs) == len(jobs) and larger.driver.at_once is None:
                return larger._trial()
        return None

    @contextmanager
    def _active(self) -> Iterator[None]:
        with _running(self._task, self._population), jax.default_device(self._devices[0]):
            yield

    def _build(self, jobs: Sequence[Job], width: int, precision: str, give_up: Deadline | None) -> None:
        batches, encoding, goal, dtype = self._batches, self._encoding, jobs[0].goal, np.dtype(precision).type
        task = projecting(task_for(batches.assess, encoding, goal, dtype, self._limited), self._projection)
        self._task, self._population = task, jobs[0].algorithm.population
        starts = starts_for(encoding, self._starts[: self._population], dtype)
        self.finisher = Finisher(batches.assess, encoding, task, goal, batches.polishes, batches.times)

        def build() -> Driver:
            # This may run in a thread of its own, which has no precision set.
            with self._active():
                meanwhile = partial(self.finisher.compile_ahead, deadline=self._deadline)
                return batches.driver(
                    replace(task, starts=starts), jobs, width, encoding, self._devices, meanwhile
                )

        batches.report("compiling", None)
        if give_up is None:
            self.driver = build()
        elif batches.is_out_of_reach(_LEAST_COMPILING * search_compiling_seconds(encoding), give_up):
            self.driver = unless_uncompiled(build)
        else:
            self.driver = with_timeout(build, give_up)
        batches.times.record(self.driver.program(), self.driver.compile_seconds)
        if self._cores > 1 and len(jobs) == 1 and batches.suits_islands(encoding, jobs[0], self._devices):
            self.driver.islands = Islands(self._cores)

    def do(self, work: Callable[[Driver, Finisher], Found]) -> Found:
        """Under the batch's precision. If rounding decides, the work goes on in float64."""
        try:
            with self._active():
                return work(self.driver, self.finisher)
        except RoundingDecides:
            earlier = self.driver
        self._build(earlier.jobs, len(earlier.jobs), "float64", None)
        with self._active():
            self.driver.take_over(earlier)
            del earlier
            return work(self.driver, self.finisher)


class Batches:
    def __init__(self, assess: Assessor, options: Options, report: Report) -> None:
        self.problem, self.assess, self.options, self.report = assess.problem, assess, options, report
        self.devices, self.times = devices.local_devices(options.device), CompileTimes(assess)
        self.polishes = options.polish and options.evaluations is None and assess.ledger is None
        """The polish makes evaluations that are not counted."""
        self._call_seconds: float | None = None

    def driver(
        self,
        task: Task,
        jobs: Sequence[Job],
        width: int,
        encoding: Encoding,
        used: Sequence[devices.Device],
        meanwhile: Callable[[Driver], None],
    ) -> Driver:
        """For the first `width` jobs, or as many as fit in memory. A lone run may be evaluated in slices.

        `meanwhile` is called while XLA compiles the search.
        """
        population, at_once = jobs[0].algorithm.population, None
        while True:
            layout = Layout(devices.mesh_for(used, width, population), at_once, lone=width == 1)
            program = compiled.advancing(
                1 if encoding.brief else None, needs_threads(encoding, width * population)
            )
            try:
                driver = Driver(replace(task, layout=layout), jobs[:width], used[0], width, program)
                meanwhile(driver)
                driver.await_program()
                return driver
            except DoesNotFit as error:
                if width > 1 and self.options.checkpointed:
                    raise InputError(
                        "checkpoint: it holds one batch, and so many runs do not fit in memory"
                    ) from None
                if width > 1:
                    fitting = max(int(width / error.excess), 1)
                    width = math.ceil(len(jobs) / math.ceil(len(jobs) / fitting))
                elif at_once == 1:
                    raise
                else:
                    at_once = max(int((at_once or population) / (4 * error.excess)), 1)

    def _in_slices(
        self,
        encoding: Encoding,
        jobs: Sequence[Job],
        deadline: Deadline,
        work: Work[Found],
        starts: Sequence[Plan],
        give_up: Deadline | None,
    ) -> list[Found]:
        """Jobs of one shape: all at once, or in slices that share a program."""
        found: list[Found] = []
        width, precision = len(jobs), None
        while left := jobs[len(found) :]:
            batch = LiveBatch(
                self, encoding, left, width, starts, deadline, precision, None if found else give_up
            )
            width = width if found else len(batch.driver.jobs)
            share = len(batch.driver.jobs) / len(left)
            found += batch.do(partial(_within, work, deadline, share))
            precision = batch.driver.dtype.name
            del batch
        return found

    def run(
        self,
        encoding: Encoding,
        jobs: Sequence[Job],
        deadline: Deadline,
        work: Work[Found],
        starts: Sequence[Plan] = (),
        give_up: Deadline | None = None,
    ) -> list[Found]:
        """What `work` gives for each job. Those that differ only in seed, goal and rates share a program.

        With `give_up`, it raises CompileTimeout rather than compile far beyond that deadline.
        """
        jobs = [self.prepared(encoding, job) for job in jobs]
        groups: dict[Any, list[int]] = {}
        for i, job in enumerate(jobs):
            groups.setdefault((jax.tree.structure(job.algorithm), job.algorithm.generations), []).append(i)
        if len(groups) > 1 and self.options.checkpointed:
            raise InputError(
                "checkpoint: it holds one batch, so the algorithms may differ only in their rates"
            )
        found: dict[int, Found] = {}
        for places in groups.values():
            share = deadline.share(len(places) / (len(jobs) - len(found)))
            batch = self._in_slices(encoding, [jobs[i] for i in places], share, work, starts, give_up)
            found |= zip(places, batch, strict=True)
        return [found[i] for i in range(len(jobs))]

    @property
    def expected_evaluations(self) -> int | None:
        """The budget of one search; or about as many calls of a slow black box as fit in the time."""
        options, ledger = self.options, self.assess.ledger
        if options.budget is not None or options.generations or ledger is None or not ledger.count:
            return options.budget
        if self._call_seconds is None:
            self._call_seconds = ledger.seconds / ledger.count
        if self._call_seconds < _SLOW_CALL_SECONDS:
            return None
        calls = ledger.workers * (options.time_limit or DEFAULT_SECONDS) / self._call_seconds / options.goals
        # Coarsely, so that the clock seldom changes the settings.
        return 4 ** max(round(math.log(calls, 4)), 2)

    def _is_timed(self, algorithm: Algorithm) -> bool:
        """Whether the clock ends the run, so that a seed is not expected to repeat it."""
        options = self.options
        counted = options.generations or options.evaluations or options.checkpointed or algorithm.generations
        return options.time_limit is not None and not counted

    def suits_islands(self, encoding: Encoding, job: Job, used: Sequence[devices.Device]) -> bool:
        """A model whose members take long chains of small steps leaves a CPU's other cores idle."""
        chained = encoding.sequential and isinstance(self.problem, ModelProblem)
        on_cpu = len(used) == 1 and not devices.is_accelerator(used[0])
        return chained and on_cpu and self._is_timed(job.algorithm) and not job.algorithm.finds_fronts

    def is_out_of_reach(self, seconds: float, deadline: Deadline) -> bool:
        """Whether so long a wait for a model's search would only take the cores from a plain first plan.

        Whoever asks a second time may well ask again, so then it is compiled for the calls to come.
        """
        hopeless = isinstance(self.problem, ModelProblem) and deadline.remaining < seconds
        return hopeless and self.times.is_first_request()

    def prepared(self, encoding: Encoding, job: Job) -> Job:
        """With its defaults. On an accelerator, a run that only the clock ends may yet get more members."""
        given = job.algorithm
        wide = given.population is None and not (encoding.sequential or given._is_sequential())
        grows = self._is_timed(given) and wide and devices.is_accelerator(self.devices[0])
        return replace(job, algorithm=self.completed(encoding, given), given=given if grows else None)

    def devices_for(self, encoding: Encoding, jobs: Sequence[Job]) -> list[devices.Device]:
        """The user's; or an accelerator if these runs would fill it, and otherwise the CPU."""
        first, traced = jobs[0], self.assess.traced
        if first.given or not (
            devices.is_open(self.options.device) and devices.is_accelerator(self.devices[0])
        ):
            return self.devices
        numbers = max(sum(gene.size for gene in encoding.genes.values()), traced.work if traced else 0)
        sequential = encoding.sequential or first.algorithm._is_sequential()
        members = len(jobs) * first.algorithm.population
        if self.assess.ledger is None and fills_an_accelerator(members, numbers, sequential=sequential):
            return self.devices
        with suppress(InputError):  # JAX may have been started without its CPU backend
            return devices.local_devices("cpu")
        return self.devices

    def completed(self, encoding: Encoding, algorithm: Algorithm) -> Algorithm:
        """With defaults for the settings that were left unset."""
        require_searchable(encoding, algorithm)
        defaults = defaults_for(algorithm, encoding.settings)
        genes = sum(gene.size for gene in encoding.genes.values())
        if (evaluations := self.expected_evaluations) is not None:
            defaults |= completed(algorithm, defaults)._sized_for(evaluations, genes)
        if not (self.problem.constraints or isinstance(self.problem, ModelProblem)):
            saved = self.options.saved.header["runs"][0]["settings"] if self.options.saved else {}
            fitted = algorithm._defaults_at(algorithm.population or defaults["population"])
            defaults |= {name: saved.get(name, value) for name, value in fitted.items()}
        return completed(algorithm, defaults)


def _within(
    work: Work[Found], deadline: Deadline, share: float, driver: Driver, finisher: Finisher
) -> Sequence[Found]:
    return work(driver, finisher, deadline.share(share))
