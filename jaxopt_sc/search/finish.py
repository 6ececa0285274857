"""From a batch of runs to checked plans: audit, polish, decode, let the model finish, keep the best."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from .._xla import in_float64
from ..algorithms.task import Task
from ..core.assessment import Assessment, Assessor
from ..core.cores import slowness
from ..core.deadline import Deadline
from ..core.encoding import Encoding
from ..core.errors import SolverError
from ..core.goal import Goal
from ..core.interpreter import Interpreted
from ..core.model import ModelProblem
from ..core.problem import Plan
from ..operators.genome import Genome, joined, member, stacked, widened
from .audit import Auditor, Verdict
from .compile_times import CompileTimes
from .driver import Driver
from .line_scan import scanned
from .planning import task_for
from .polish import polish

_LEAST_FINISH_SECONDS = 1.0
# The polish compiles in about five times as long as the search took to lower, and must leave time to search.
_LOWERINGS_FOR_A_POLISH = 15
_SLICE = 128
_AUDITED_RUNS = 4
_RUNNERS_UP = 1024
# Neighbours get this share of the search's evaluations; those of a doubted plan at least so many.
_DESCENT_SHARE, _RESCUE_EVALUATIONS = 0.1, 2**16
# Of a plan's neighbours, the share that float32 may fail to rank: while a search gains, and once it does not.
_BLURRED_GAINING, _BLURRED_STALLED = 0.5, 0.03
# A decoder may break a tie either way, so its plans are held to the search's belief only this closely.
_DECODED_MARGIN = 1e-3
BLURRED_NOTE = (
    "Float32 could not tell the best plans apart, and the search could not go on in float64. "
    'A better plan may exist: try precision="float64".'
)


class Finished(NamedTuple):
    candidates: list[Assessment]
    """Best first."""
    promised: float | None
    """The score that the search believed of a feasible plan, with room for rounding."""
    notes: tuple[str, ...]


@Interpreted
def _decode(task: Task, genome: Genome) -> Plan:
    return task.plan(genome)


@Interpreted
def _decode_many(task: Task, genomes: Genome) -> Plan:
    return jax.vmap(task.plan)(genomes)


def _blurs(verdict: Verdict, driver: Driver, run: int) -> bool:
    """Far from the optimum, light genes are drowned out by heavy ones, and that does no harm."""
    stalled = 4 * driver.runs.last_gain[run] <= 3 * driver.runs.generation[run]
    stalled &= not driver.jobs[run].algorithm.finds_fronts
    return verdict.blurred > (_BLURRED_STALLED if stalled else _BLURRED_GAINING)


class Finisher:
    """Use it under the search's precision."""

    def __init__(
        self,
        assessor: Assessor,
        encoding: Encoding,
        task: Task,
        goal: Goal,
        wants_polish: bool,
        times: CompileTimes,
    ) -> None:
        self._times = times
        self.assess, self.encoding, self.task = assessor, encoding, task
        self.failure: SolverError | None = None
        self._tries_neighbours = wants_polish and encoding.polish and not encoding.estimate
        self.polishes = self._tries_neighbours and task.space.reals > 0
        fine = task_for(assessor, encoding, goal, np.float64, task.limited)
        self._spaces: tuple[Any, Any] = task.space, fine.space
        self._auditor = Auditor(fine) if encoding.decode is None and encoding.estimate is None else None
        with in_float64():
            self.fine_task = jax.device_put(fine)

    def _fine(self, genome: Genome) -> Genome:
        return widened(genome, *self._spaces)

    def plan(self, genome: Genome, goal: Goal, *, fine: bool = False) -> Plan:
        """Decoded as the search saw it, or in float64, which may break a decoder's ties the other way."""
        if fine:
            with in_float64():
                return jax.device_get(_decode(self.fine_task.aimed(goal), genome))
        if not isinstance(self.assess.problem, ModelProblem):
            return self.plan(self._fine(genome), goal, fine=True)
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

    def _verdict(self, driver: Driver, run: int) -> Verdict:
        """On a run's incumbent. A stand-in for the objective is not expected to agree with it."""
        best, goal = member(driver.runs.incumbents.best, run), driver.jobs[run].goal
        violation, cost = float(best.violation), float(best.cost)
        if driver.dtype == np.float64 or self.encoding.estimate is not None:
            return Verdict(False, 0.0, np.inf)
        if self._auditor is not None:
            return self._auditor.verdict(self._fine(best.genome), violation, cost, goal)
        checked = self.assess(self.plan(best.genome, goal))
        terms = abs(cost) + abs(goal.offset) + _DECODED_MARGIN * sum(map(abs, checked.parts.values()))
        margin = float(_DECODED_MARGIN * terms)
        return Verdict(violation == 0 and not goal.score(checked.values) <= cost + margin, 0.0, margin)

    def _ends(self, driver: Driver, run: int) -> list[Verdict]:
        """On the member of a front that is best on each objective."""
        members, objectives = member(driver.runs.state.members, run), self.assess.problem.objectives
        verdicts = []
        for name, cost in zip(objectives, np.asarray(members.cost).T, strict=True):
            end, finite = np.lexsort((cost, members.violation))[0], cost[np.isfinite(cost)]
            genome, goal = self._fine(member(members.genome, end)), Goal.single(objectives, name)
            floor = 1e-5 * np.ptp(finite) if len(finite) else 0.0
            if self._auditor is not None and len(finite):
                verdicts.append(
                    self._auditor.verdict(genome, float(members.violation[end]), cost[end], goal, floor)
                )
        return verdicts

    def rounding_decides(self, driver: Driver) -> bool:
        """Whether a float32 search is led by its rounding, to judge by its first few runs."""
        if driver.dtype == np.float64:
            return False
        if self.assess.traced is not None and self.assess.traced.only_in_float64:
            return True
        for run in range(min(len(driver.jobs), _AUDITED_RUNS)):
            is_front = driver.jobs[run].algorithm.finds_fronts
            verdicts = self._ends(driver, run) if is_front else [self._verdict(driver, run)]
            if any(verdict.misled or _blurs(verdict, driver, run) for verdict in verdicts):
                return True
        return False

    def _runners_up(self, driver: Driver, run: int, count: int) -> Genome:
        """The best members [count] of distinct standing, other than the incumbent."""
        best, members = driver.runs.incumbents.best, driver.runs.state.members
        standings = np.stack([members.violation[run], members.cost[run]], axis=1)
        standings, places = np.unique(standings, axis=0, return_index=True)
        other = (standings != [best.violation[run], best.cost[run]]).any(axis=1)
        return member(members.genome, (run, places[other & np.isfinite(standings[:, 0])][:count]))

    def _start(self, driver: Driver, run: int, doubted: bool, deadline: Deadline) -> Genome:
        """Where the polish sets out: the incumbent in float64, or the best plan near it.

        If it is doubted, the next best members are tried too, and so are steps back from an edge.
        """
        genome, goal = self._fine(member(driver.runs.incumbents.best.genome, run)), driver.jobs[run].goal
        auditor = self._auditor
        if auditor is None:
            return genome
        spent = int(driver.runs.generation[run]) * driver.jobs[run].algorithm.evaluations()
        evaluations = int(_DESCENT_SHARE * spent)
        if not doubted:
            return (
                auditor.descended(genome, goal, evaluations, deadline) if self._tries_neighbours else genome
            )
        others = joined([stacked([genome]), self._fine(self._runners_up(driver, run, _RUNNERS_UP))])
        starts = {0, auditor.measure(others, goal).best()}
        evaluations = max(evaluations, _RESCUE_EVALUATIONS)
        ends = stacked(
            [auditor.descended(member(others, i), goal, evaluations, deadline, hair=True) for i in starts]
        )
        return member(ends, auditor.measure(ends, goal).best())

    def scanned(self, driver: Driver, deadline: Deadline) -> tuple[Assessment, int]:
        """A lone run's incumbent after a scan of each gene, and the evaluations that took."""
        auditor, goal = self._auditor, driver.jobs[0].goal
        assert auditor is not None
        start = self._fine(member(driver.runs.incumbents.best.genome, 0))
        genome, count = scanned(
            lambda some: auditor.measure(some, goal).cost, self._spaces[1], start, deadline
        )
        return self.assess(self.plan(genome, goal, fine=True)), count

    def _polished(
        self, driver: Driver, starts: Sequence[Genome], deadline: Deadline, **options: int
    ) -> list[list[Genome]]:
        if not self.polishes or deadline.passed:
            return [[] for _ in driver.jobs]
        groups = [stacked(starts), *[self._fine(driver.runs.incumbents.near.genome)] * self.task.constrained]
        goals = stacked([job.goal for job in driver.jobs] * len(groups))
        with in_float64():
            polished = jax.device_get(polish(self.fine_task, goals, joined(groups), deadline, **options))
        runs = len(driver.jobs)
        return [[member(polished, run + runs * i) for i in range(len(groups))] for run in range(runs)]

    def _rehearse_check(self, driver: Driver) -> None:
        genome, goal = member(driver.runs.incumbents.best.genome, 0), driver.jobs[0].goal
        plan = self.plan(genome, goal)
        if self.assess.ledger is None:  # it would cost a call
            self.assess(plan)

    def compile_ahead(self, driver: Driver, deadline: Deadline) -> None:
        """Compiles what finishing needs, so that it cannot overrun."""
        genome, goal = member(driver.runs.incumbents.best.genome, 0), driver.jobs[0].goal
        if driver.jobs[0].algorithm.finds_fronts:
            if self.assess.ledger is None:
                self.assess_many(stacked([genome]), goal)
            return
        if self._auditor is not None and (driver.dtype == np.float32 or self._tries_neighbours):
            self._auditor.measure(stacked([self._fine(genome)]), goal)
        self._rehearse_check(driver)
        program = ("polish", len(driver.jobs))
        if self.polishes and not self._times.has(program):
            self.polishes = deadline.remaining > _LOWERINGS_FOR_A_POLISH * driver.lowering_seconds
        if self.polishes:
            self._times.record(program)
            self._polished(driver, [self._fine(genome)] * len(driver.jobs), deadline, rounds=1)
            self.plan(self._fine(genome), goal, fine=True)

    def seconds_needed(self, driver: Driver) -> float:
        """To decode and check the finalists."""
        began = time.monotonic()
        self._rehearse_check(driver)
        return (time.monotonic() - began) * len(driver.jobs) * (self.encoding.finalists + 3)

    def finished(self, plans: Sequence[Plan], goal: Goal, deadline: Deadline) -> Sequence[Plan]:
        """The model's better plans from these; none once its solver has failed."""
        if self.encoding.finish is None or self.failure is not None:
            return []
        try:
            return self.encoding.finish(plans, goal, deadline)
        except SolverError as error:
            self.failure = error
            return []

    def _candidates(
        self, driver: Driver, run: int, refined: Sequence[Genome], misled: bool, deadline: Deadline
    ) -> list[Assessment]:
        """Best first. `refined` are the start of the polish, then what it gave."""
        goal, best = driver.jobs[run].goal, member(driver.runs.incumbents.best, run)
        plans = [self.plan(genome, goal, fine=True) for genome in refined[self._auditor is None :]]
        if isinstance(self.assess.problem, ModelProblem):
            others = self._runners_up(driver, run, self.encoding.finalists - 1)
            genomes = [best.genome, *(member(others, i) for i in range(len(others.numbers)))]
            finalists = [self.plan(genome, goal) for genome in genomes]
            # Even after Ctrl-C or at the limit, a plan may need one finishing step to be feasible.
            least = _LEAST_FINISH_SECONDS * max(slowness(), 1) / len(driver.jobs)
            allowed = Deadline.after(least) if deadline.remaining < least else deadline
            plans = [*self.finished(finalists, goal, allowed), *finalists, *plans]
        checked = [self.assess(plan) for plan in plans]
        infeasible = min(one.standing(goal) for one in checked)[0] > 0
        if self._auditor is None and (infeasible or misled) and not deadline.passed:
            checked.append(self.assess(self.plan(refined[0], goal, fine=True)))
            if best.violation == 0 and self.encoding.estimate is None:
                checked += self.assess_many(self._runners_up(driver, run, _SLICE), goal)
        return sorted(checked, key=lambda one: one.standing(goal))

    def __call__(self, driver: Driver, deadline: Deadline) -> list[Finished]:
        """For each run, its checked candidates."""
        runs, best = range(len(driver.jobs)), driver.runs.incumbents.best
        verdicts = [self._verdict(driver, run) for run in runs]
        blurred = [_blurs(verdicts[run], driver, run) for run in runs]
        refining = deadline.share(0.5) if self.encoding.finish else deadline
        starts = [self._start(driver, run, verdicts[run].misled or blurred[run], refining) for run in runs]
        polished = self._polished(driver, starts, refining)
        found = []
        for run, verdict in enumerate(verdicts):
            share = deadline.share(1 / (len(runs) - run))
            candidates = self._candidates(driver, run, [starts[run], *polished[run]], verdict.misled, share)
            promised = float(best.cost[run]) + verdict.margin if best.violation[run] == 0 else np.inf
            notes = (BLURRED_NOTE,) * blurred[run]
            found.append(Finished(candidates, promised if np.isfinite(promised) else None, notes))
        return found
