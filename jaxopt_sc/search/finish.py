"""From a finished batch of runs to checked plans: decode, polish, let the model finish, keep the best."""

import time
from collections.abc import Sequence

import jax
import numpy as np

from .._xla import in_float64, jit
from ..algorithms.task import Task
from ..core.assessment import Assessment, Assessor
from ..core.deadline import Deadline
from ..core.encoding import Encoding
from ..core.errors import SolverError
from ..core.goal import Goal
from ..core.model import ModelProblem
from ..core.problem import Plan
from ..operators.genome import Genome, member, stacked
from .driver import Driver
from .polish import polish

_LEAST_FINISH_SECONDS = 1.0
_SLICE = 128


@jit(effort=1)
def _decode(task: Task, genome: Genome) -> Plan:
    return task.plan(genome)


@jit(effort=1)
def _decode_many(task: Task, genomes: Genome) -> Plan:
    return jax.vmap(task.plan)(genomes)


class Finisher:
    """Use it under the search's precision."""

    def __init__(
        self, assessor: Assessor, encoding: Encoding, task: Task, goal: Goal, wants_polish: bool
    ) -> None:
        self.assess, self.encoding, self.task = assessor, encoding, jax.device_put(task)
        self.polishes = wants_polish and encoding.polish and task.space.reals > 0 and not encoding.estimate
        self.failure: SolverError | None = None
        with in_float64():
            self.fine_task = jax.device_put(
                Task.of(assessor.problem, encoding, goal, np.float64, task.limited)
            )

    def _fine(self, genome: Genome) -> Genome:
        numbers, space = np.asarray(genome.numbers, np.float64), jax.device_get(self.fine_task.space)
        # Float32 bounds were rounded inwards: a gene that stood on one belongs on the true bound.
        coarse = jax.device_get(self.task.space)
        numbers = np.where(
            numbers == coarse.low, space.low, np.where(numbers == coarse.high, space.high, numbers)
        )
        return genome._replace(numbers=numbers)  # type: ignore[arg-type]

    def plan(self, genome: Genome, goal: Goal, *, fine: bool = False) -> Plan:
        """Decoded as the search saw it, or in float64, which may break a decoder's ties the other way."""
        if fine or not isinstance(self.assess.problem, ModelProblem):
            with in_float64():
                return jax.device_get(_decode(self.fine_task.aimed(goal), self._fine(genome)))
        return jax.device_get(_decode(self.task.aimed(goal), genome))

    def assess_many(self, genomes: Genome, goal: Goal) -> list[Assessment]:
        """A whole population, in slices of one fixed size so that any count shares a program."""
        count, checked = len(genomes.numbers), []
        for start in range(0, count, _SLICE):
            some = member(genomes, np.minimum(np.arange(start, start + _SLICE), count - 1))
            if self.encoding.finish is None:
                with in_float64():
                    plans = jax.device_get(_decode_many(self.fine_task.aimed(goal), self._fine(some)))
            else:
                plans = jax.device_get(_decode_many(self.task.aimed(goal), some))
            checked += self.assess.many(plans)[: count - start]
        return checked

    def _finalists(self, driver: Driver) -> list[list[Genome]]:
        """For each run, its best member, then the best others of distinct cost."""
        incumbents, members = driver.runs.incumbents, driver.runs.state.members
        finalists = []
        for run in range(len(driver.jobs)):
            standings = np.stack([members.violation[run], members.cost[run]], axis=1)
            standings, places = np.unique(standings, axis=0, return_index=True)
            other = (standings != [incumbents.best.violation[run], incumbents.best.cost[run]]).any(axis=1)
            places = places[other & np.isfinite(standings[:, 0])][: self.encoding.finalists - 1]
            finalists.append(
                [member(incumbents.best.genome, run), *(member(members.genome, (run, i)) for i in places)]
            )
        return finalists

    def _polished(self, driver: Driver, deadline: Deadline, **options: int) -> list[list[Genome]]:
        if not self.polishes or deadline.passed:
            return [[] for _ in driver.jobs]
        incumbents = driver.runs.incumbents
        starts = [incumbents.best.genome, *([incumbents.near.genome] if self.task.constrained else [])]
        genomes = self._fine(jax.tree.map(lambda *leaves: np.concatenate(leaves), *starts))
        goals = stacked([job.goal for job in driver.jobs] * len(starts))
        with in_float64():
            polished = jax.device_get(polish(self.fine_task, goals, genomes, deadline, **options))
        runs = len(driver.jobs)
        return [[member(polished, run + runs * i) for i in range(len(starts))] for run in range(runs)]

    def rehearse(self, driver: Driver, deadline: Deadline) -> float:
        """Compiles what finishing needs, so that it cannot overrun. Gives the seconds to keep for it."""
        genome, goal = member(driver.runs.incumbents.best.genome, 0), driver.jobs[0].goal
        self.assess(self.plan(genome, goal))
        began = time.monotonic()
        self.assess(self.plan(genome, goal))
        seconds = (time.monotonic() - began) * len(driver.jobs) * (self.encoding.finalists + 3)
        # The polish takes about twice as long to compile as the search did.
        self.polishes &= deadline.remaining > 4 * driver.compile_seconds
        if self.polishes:
            self._polished(driver, deadline, rounds=1)
            self.plan(genome, goal, fine=True)
        return seconds

    def finished(self, plans: Sequence[Plan], goal: Goal, deadline: Deadline) -> Sequence[Plan]:
        """The model's better plans from these; none once its solver has failed."""
        if self.encoding.finish is None or self.failure is not None:
            return []
        try:
            return self.encoding.finish(plans, goal, deadline)
        except SolverError as error:
            self.failure = error
            return []

    def _best_first(
        self,
        genomes: Sequence[Genome],
        polished: Sequence[Genome],
        goal: Goal,
        deadline: Deadline,
        least: float,
    ) -> list[Assessment]:
        plans = [self.plan(genome, goal) for genome in genomes]
        if self.encoding.finish is not None:
            # Even after Ctrl-C or at the limit, a plan may need one finishing step to be feasible.
            allowed = Deadline.after(least) if deadline.remaining < least else deadline
            plans = [*self.finished(plans, goal, allowed), *plans]
        plans += [self.plan(genome, goal, fine=True) for genome in polished]
        checked = sorted(map(self.assess, plans), key=lambda assessment: assessment.standing(goal))
        if checked[0].standing(goal)[0] > 0 and self.encoding.decode is not None and not deadline.passed:
            checked.append(self.assess(self.plan(genomes[0], goal, fine=True)))
        return sorted(checked, key=lambda assessment: assessment.standing(goal))

    def __call__(self, driver: Driver, deadline: Deadline) -> list[list[Assessment]]:
        """For each run, its checked candidates, best first."""
        polished = self._polished(driver, deadline.share(0.5) if self.encoding.finish else deadline)
        runs = len(driver.jobs)
        least = _LEAST_FINISH_SECONDS / runs
        return [
            self._best_first(
                genomes, polished[run], driver.jobs[run].goal, deadline.share(1 / (runs - run)), least
            )
            for run, genomes in enumerate(self._finalists(driver))
        ]
