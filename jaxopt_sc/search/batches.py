"""Jobs into compiled batches: grouped by shape, spread over the devices, and sliced to fit in memory."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np

from ..algorithms.base import Algorithm, completed, defaults_for
from ..algorithms.layout import Layout
from ..algorithms.task import Task
from ..core.assessment import Assessor
from ..core.deadline import Deadline
from ..core.encoding import Encoding
from ..core.errors import InputError
from ..core.model import ModelProblem
from . import compiled, devices
from .compile_timeout import with_timeout
from .driver import DoesNotFit, Driver, Job
from .finish import Finisher
from .options import Options
from .planning import first_precision, projecting, projection_for, require_searchable, task_for
from .progress import Report

_FEW_GENES = 2**16
_MOST_GENES = 2**31 - 1
# A GPU is idle at a CPU's populations. Its default grows by this much, up to so many genes in all.
_ACCELERATOR_FACTOR = 16
_ACCELERATOR_GENES = 2**23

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


class Batches:
    def __init__(self, assess: Assessor, options: Options, report: Report) -> None:
        self.problem, self.assess, self.options, self.report = assess.problem, assess, options, report
        self.devices = devices.local_devices(options.device)

    def _driver(self, task: Task, jobs: Sequence[Job], width: int, encoding: Encoding) -> Driver:
        """For the first `width` jobs, or as many as fit in memory. A lone run may be evaluated in slices."""
        population, at_once = jobs[0].algorithm.population, None
        while True:
            layout = Layout(devices.mesh_for(self.devices, width, population), at_once, lone=width == 1)
            program = compiled.advancing(
                1 if encoding.brief else None, needs_threads(encoding, width * population)
            )
            try:
                # This may run in a thread of its own, which has no precision set.
                with jax.enable_x64(task.space.low.dtype == np.float64):
                    return Driver(replace(task, layout=layout), jobs[:width], self.devices[0], width, program)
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
        give_up: Deadline | None,
    ) -> list[Found]:
        """Jobs of one shape: all at once, or in slices that share a program."""
        goal = jobs[0].goal
        projection = projection_for(self.assess, encoding, jobs[0].algorithm, goal)
        fine = bool(projection.by_reals) or jobs[0].algorithm.needs_float64
        precision = first_precision(self.assess, encoding, self.options, fine)
        # Batches of several goals always allow for limits, so that the stages of a front share a program.
        limited = goal.limited or any(job.goal is not goal for job in jobs)
        found: list[Found] = []
        width, earlier = len(jobs), None
        while len(found) < len(jobs):
            task = task_for(self.assess, encoding, goal, np.dtype(precision).type, limited)
            task = projecting(task, projection)
            build = partial(self._driver, task, jobs[len(found) :], width, encoding)
            with _running(task, jobs[0].algorithm.population), jax.default_device(self.devices[0]):
                self.report("compiling", None)
                driver = build() if give_up is None or found or earlier else with_timeout(build, give_up)
                width = width if found else len(driver.jobs)
                if earlier is not None:
                    driver.take_over(earlier)
                elif self.options.saved is not None:
                    self.options.saved.restore(self.assess, driver)
                finisher = Finisher(self.assess, encoding, task, goal, self.options.polish)
                try:
                    found += work(
                        driver, finisher, deadline.share(len(driver.jobs) / (len(jobs) - len(found)))
                    )
                    earlier = None
                except RoundingDecides:
                    precision, earlier, width = "float64", driver, len(driver.jobs)
                del driver
        return found

    def run(
        self,
        encoding: Encoding,
        jobs: Sequence[Job],
        deadline: Deadline,
        work: Work[Found],
        give_up: Deadline | None = None,
    ) -> list[Found]:
        """What `work` gives for each job. Those that differ only in seed, goal and rates share a program.

        With `give_up`, it raises CompileTimeout rather than compile far beyond that deadline.
        """
        jobs = [replace(job, algorithm=self._completed(encoding, job.algorithm)) for job in jobs]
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
            batch = self._in_slices(encoding, [jobs[i] for i in places], share, work, give_up)
            found |= zip(places, batch, strict=True)
        return [found[i] for i in range(len(jobs))]

    def _completed(self, encoding: Encoding, algorithm: Algorithm) -> Algorithm:
        """With defaults for the settings that were left unset."""
        require_searchable(encoding, algorithm)
        defaults = defaults_for(algorithm, encoding.settings)
        if self.devices[0].platform != "cpu":
            genes = defaults["population"] * sum(gene.size for gene in encoding.genes.values())
            defaults["population"] *= int(np.clip(_ACCELERATOR_GENES // genes, 1, _ACCELERATOR_FACTOR))
        if not (self.problem.constraints or isinstance(self.problem, ModelProblem)):
            saved = self.options.saved.header["runs"][0]["settings"] if self.options.saved else {}
            fitted = algorithm._defaults_at(algorithm.population or defaults["population"])
            defaults |= {name: saved.get(name, value) for name, value in fitted.items()}
        return completed(algorithm, defaults)
