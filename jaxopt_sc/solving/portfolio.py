"""`auto` on a user's own problem: searches take turns, and the one that gains gets more of them."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..algorithms.defaults import searches_for
from ..core.assessment import Assessment
from ..core.deadline import Deadline
from ..core.problem import Plan
from ..core.variables import Floats
from ..operators.genome import member
from ..search.batches import LiveBatch
from ..search.driver import Driver, Job, program_of
from ..search.finish import Finisher
from ..search.planning import first_precision
from ..search.session import TURN_OVER, Searched, Session, Turn

_TURNS = 24
# Shares of the budget: of a search that improved the best plan, of one that improved its own, and of others.
_LEADING, _CATCHING_UP, _IDLE = 8.0, 2.0, 1.0
# While the first search gains, the next waits until this share of the budget has gone.
_HEAD_START = 0.4
# A search is compiled only if the time left is so many times as long, and it gets enough evaluations.
_WORTH_COMPILING, _LEAST_EVALUATIONS_A_GENE = 4.0, 500
_NOTABLE_GAIN = 1e-9
_SCAN_SHARE = 0.4
_FINAL = {"target", "time", "interrupt"}


@dataclass
class _Contender:
    batch: LiveBatch
    seconds: float = 0.0
    evaluations: int = 0
    share: float = _LEADING
    spent: float = 0.0
    """The share of the budget that it has had."""
    used: float = 0.0
    """The same, each turn divided by its share then."""
    stopped_by: str = TURN_OVER
    standing: tuple[float, float] = (math.inf, math.inf)

    def record(self) -> dict[str, Any]:
        name = self.batch.driver.jobs[0].algorithm.name
        return {"algorithm": name, "evaluations": self.evaluations, "seconds": round(self.seconds, 3)}


def _gains(now: tuple[float, float], before: tuple[float, float]) -> bool:
    return (now[0] * (1 + _NOTABLE_GAIN), now[1] + _NOTABLE_GAIN * abs(now[1])) < before


@dataclass
class _Portfolio:
    session: Session
    job: Job
    deadline: Deadline
    target: Callable[[], float]
    give_up: Deadline | None
    waiting: list[Job] = field(default_factory=list)
    contenders: list[_Contender] = field(default_factory=list)
    scores: list[Floats] = field(default_factory=list)
    scans: list[tuple[Assessment, dict[str, Any]]] = field(default_factory=list)

    def __post_init__(self) -> None:
        session, options = self.session, self.session.options
        self.encoding = session.encoding(self.job.goal, self.deadline)
        self.searching = self.finishing = self.deadline
        self.timed = options.time_limit is not None and options.budget is None
        self.open_ended = options.time_limit is None and options.budget is None
        expected = session.batches.expected_evaluations
        searches = searches_for(session.problem, expected, limited=not self.open_ended)
        genes = sum(variable.size for variable in session.problem.variables.values())
        if (expected or math.inf) < _LEAST_EVALUATIONS_A_GENE * genes * len(searches):
            searches = searches[:1]
        self.waiting = [
            session.batches.prepared(self.encoding, replace(self.job, algorithm=kind())) for kind in searches
        ]
        self._began, self._first_evaluations = time.monotonic(), session.watch.evaluations

    @property
    def _spent(self) -> float:
        """The share of the budget. The clock counts only where nothing else limits the run."""
        if self.timed:
            return (time.monotonic() - self._began) / max(self.searching.end - self._began, 1e-9)
        return (self.session.watch.evaluations - self._first_evaluations) / (
            self.session.options.budget or math.inf
        )

    @property
    def _leader(self) -> _Contender:
        return min(self.contenders, key=lambda one: one.standing)

    def _affordable(self, job: Job) -> bool:
        session = self.session
        precision = first_precision(
            session.assess, self.encoding, session.options, job.algorithm.needs_float64
        )
        program = program_of([job], precision)
        return self.searching.remaining > _WORTH_COMPILING * session.batches.times.expected(program)

    def _best_plans(self) -> list[Plan]:
        if not self.contenders or math.isinf(self._leader.standing[1]):
            return self.session.starts_towards(self.job.goal)

        def plan(driver: Driver, finisher: Finisher) -> Plan:
            return finisher.plan(member(driver.runs.incumbents.best.genome, 0), self.job.goal)

        scanned = [one.plan for one, _ in self.scans if one.standing(self.job.goal) < self._leader.standing]
        return scanned or [self._leader.batch.do(plan)]

    def _enter(self, job: Job) -> _Contender:
        """A later search sets out from the best plan so far."""
        self.waiting = [other for other in self.waiting if other is not job]
        starts, give_up = self._best_plans(), None if self.contenders else self.give_up
        batch = LiveBatch(
            self.session.batches, self.encoding, [job], 1, starts, self.deadline, give_up=give_up
        )
        searching, finishing = batch.do(partial(self.session.ends, deadline=self.deadline))
        if not self.contenders:
            self.searching, self.finishing, self._began = searching, finishing, time.monotonic()
        self.contenders.append(
            _Contender(batch, used=min((one.used for one in self.contenders), default=0.0))
        )
        return self.contenders[-1]

    def _next(self) -> _Contender | None:
        """Whose turn it is."""
        ready = [job for job in self.waiting if self._affordable(job)]
        if not self.contenders:
            return self._enter((ready or self.waiting)[0])
        stops = {one.stopped_by for one in self.contenders}
        if self.searching.passed or stops & _FINAL:
            return None
        going = [one for one in self.contenders if one.stopped_by == TURN_OVER]
        if self.open_ended:
            # Only a search that was still gaining at its end shows that the problem is hard.
            return (
                self._enter(ready[0]) if ready and self.contenders[-1].stopped_by == "generations" else None
            )
        stuck = all(one.share < _LEADING for one in going)
        if ready and self._spent < 1 - _HEAD_START and (stuck or self._spent > _HEAD_START):
            return self._enter(ready[0])
        return None if "evaluations" in stops else min(going, key=lambda one: one.used, default=None)

    def _take_turn(self, contender: _Contender) -> None:
        session, watch, best = self.session, self.session.watch, self._leader.standing
        began, spent, evaluations = time.monotonic(), self._spent, watch.evaluations
        first = contender.batch.driver.generation
        alone = self.open_ended or len(self.contenders) + len(self.waiting) == 1

        def over(driver: Driver) -> str | None:
            # By the pace so far, and the share that it has now.
            had = contender.spent + self._spent - spent
            coming = (1 - self._spent) * contender.share / sum(one.share for one in self.contenders)
            if had > 0:
                driver.horizon = int(min(driver.generation * (1 + coming / had), 2**30))
            return None if alone or not self.timed or self._spent - spent < 1 / _TURNS else TURN_OVER

        def turn(driver: Driver, finisher: Finisher) -> str:
            others = (
                watch.evaluations
                - self._first_evaluations
                - driver.generation * driver.jobs[0].algorithm.evaluations()
            )
            length = None if self.timed or alone else math.ceil((session.options.budget or 0) / _TURNS)
            return session.advance(driver, finisher, self.searching, self.target, Turn(over, others, length))[
                0
            ]

        contender.stopped_by = contender.batch.do(turn)
        driver = contender.batch.driver
        incumbent = driver.runs.incumbents.best
        standing = float(incumbent.violation[0]), float(incumbent.cost[0])
        contender.share = (
            _LEADING
            if _gains(standing, best)
            else _CATCHING_UP
            if _gains(standing, contender.standing)
            else _IDLE
        )
        contender.standing = standing
        contender.spent += self._spent - spent
        contender.used += (self._spent - spent) / contender.share
        contender.seconds += time.monotonic() - began
        contender.evaluations += watch.evaluations - evaluations
        self.scores.append(driver.history[first:, 0].copy())
        self._stopped_by = contender.stopped_by

    def _scan(self, contender: _Contender) -> None:
        """It pays only where each gene can be chosen alone, and soon finds out whether that is so."""
        session, began = self.session, time.monotonic()
        free = session.batches.polishes and not (session.problem.constraints or self.job.goal.limited)
        if not free or contender.stopped_by in _FINAL:
            return
        plan, evaluations = contender.batch.do(
            lambda driver, finisher: finisher.scanned(driver, self.searching.share(_SCAN_SHARE))
        )
        session.watch.evaluations += evaluations
        seconds = round(time.monotonic() - began, 3)
        if evaluations:
            self.scans.append((plan, {"algorithm": "scan", "evaluations": evaluations, "seconds": seconds}))
        if plan.standing(self.job.goal) <= (0, self.target()):
            contender.stopped_by = self._stopped_by = "target"

    def run(self) -> Searched:
        while contender := self._next():
            self._take_turn(contender)
            if len(self.scores) == 1:
                self._scan(contender)
        stopped_by = self._stopped_by
        if stopped_by == TURN_OVER:
            stopped_by = "interrupt" if self.deadline.interrupt.is_set() else "time"
        found: list[Searched] = []
        for contender in sorted(self.contenders, key=lambda one: one.standing):
            if not (found and (self.finishing.passed or self.session.ledger)):
                found += contender.batch.do(partial(self.session.finish, [stopped_by], self.finishing))
        best = min(found, key=lambda one: one.candidates[0].standing(self.job.goal))
        candidates = [*best.candidates, *(plan for plan, _ in self.scans)]
        best = replace(best, candidates=sorted(candidates, key=lambda one: one.standing(self.job.goal)))
        scores = np.fmin.accumulate(np.concatenate(self.scores))
        records = [*(one.record() for one in self.contenders), *(record for _, record in self.scans)]
        details = {
            "settings": best.details["settings"] | {"portfolio": records},
            "generations": len(scores),
            "evaluations": self.session.watch.evaluations - self._first_evaluations,
            "compile_seconds": sum(one.batch.driver.compile_seconds for one in self.contenders),
        }
        return replace(best, scores=scores, details=best.details | details)


def by_portfolio(
    session: Session, job: Job, deadline: Deadline, target: Callable[[], float], give_up: Deadline | None
) -> Searched:
    """The job gives the goal and the seed. It raises CompileTimeout if no search is compiled by `give_up`."""
    return _Portfolio(session, job, deadline, target, give_up).run()
