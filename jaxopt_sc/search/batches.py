"""Jobs into compiled batches: grouped by shape, spread over the devices, and sliced to fit in memory."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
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
from ..core.variables import Real
from . import compiled, devices
from .compile_timeout import with_timeout
from .driver import DoesNotFit, Driver, Job
from .finish import Finisher
from .options import Options
from .progress import Report

_FEW_GENES = 2**16
_MOST_GENES = 2**31 - 1
# A GPU is idle at a CPU's populations. Its default grows by this much, up to so many genes in all.
_ACCELERATOR_FACTOR = 16
_ACCELERATOR_GENES = 2**23

Found = TypeVar("Found")
Work = Callable[[Driver, Finisher, Deadline], Sequence[Found]]
"""Takes a compiled batch to its end, under its precision. It gives something for each run."""


def _needs_float64(encoding: Encoding) -> bool:
    """Float32 cannot tell large whole numbers apart, nor hold very wide or very narrow ranges."""
    for gene in (gene for name, gene in encoding.genes.items() if name not in encoding.inherited):
        size, span = np.maximum(np.abs(gene.low), np.abs(gene.high)), gene.high - gene.low
        if size.max() > (1e18 if isinstance(gene, Real) else 2**22):
            return True
        if isinstance(gene, Real) and ((span > 0) & (span < np.maximum(1e-4 * size, 1e-25))).any():
            return True
    return False


def needs_threads(encoding: Encoding, members: int) -> bool:
    """Handing a light pass over few genes to a second core takes longer than the pass."""
    return not encoding.light or members * sum(gene.size for gene in encoding.genes.values()) > _FEW_GENES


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
        precision = self.options.fixed_precision or ("float64" if _needs_float64(encoding) else "float32")
        goal, population = jobs[0].goal, jobs[0].algorithm.population
        # Batches of several goals always allow for limits, so that the stages of a front share a program.
        limited = goal.limited or any(job.goal is not goal for job in jobs)
        task = Task.of(self.problem, encoding, goal, np.dtype(precision).type, limited)
        too_large = f"population: {population:,} members with {task.space.size:,} genes"
        if population * task.space.size > _MOST_GENES:
            raise InputError(f"{too_large} are more than can be indexed")
        found: list[Found] = []
        width = len(jobs)

        def build() -> Driver:
            with jax.enable_x64(precision == "float64"):
                return self._driver(task, jobs[len(found) :], width, encoding)

        with jax.enable_x64(precision == "float64"), jax.default_device(self.devices[0]):
            try:
                while len(found) < len(jobs):
                    self.report("compiling", None)
                    driver = build() if give_up is None or found else with_timeout(build, give_up)
                    width = width if found else len(driver.jobs)
                    if self.options.saved is not None:
                        self.options.saved.restore(self.problem, driver)
                    finisher = Finisher(self.assess, encoding, task, goal, self.options.polish)
                    found += work(
                        driver, finisher, deadline.share(len(driver.jobs) / (len(jobs) - len(found)))
                    )
                    del driver
            except (DoesNotFit, jax.errors.JaxRuntimeError) as error:
                exhausted = "RESOURCE_EXHAUSTED" in str(error) or "Out of memory" in str(error)
                if not (exhausted or isinstance(error, DoesNotFit)):
                    raise
                raise InputError(f"{too_large} do not fit in memory") from error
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
        for name, gene in encoding.genes.items():
            if name not in encoding.inherited and not isinstance(gene, algorithm.handles):
                raise InputError(
                    f"algorithm: {algorithm.name} cannot search {name!r}, a {type(gene).__name__}"
                )
        defaults = defaults_for(algorithm, encoding.settings)
        if self.devices[0].platform != "cpu":
            genes = defaults["population"] * sum(gene.size for gene in encoding.genes.values())
            defaults["population"] *= int(np.clip(_ACCELERATOR_GENES // genes, 1, _ACCELERATOR_FACTOR))
        return completed(algorithm, defaults)
