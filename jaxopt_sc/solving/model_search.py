"""The search as a model's `auto` sees it: it can be compiled ahead, stopped, and taken up again."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from ..core.deadline import Deadline
from ..core.encoding import Encoding
from ..core.model import ModelProblem
from ..core.problem import Plan
from ..core.rules import is_obeyed
from ..search.batches import LiveBatch
from ..search.compile_timeout import CompileTimeout, unless_uncompiled
from ..search.compile_times import longest_compiling_seconds
from ..search.driver import Driver, Job
from ..search.finish import Finisher
from ..search.session import Searched, Session

# A search that stalls begins again from the best plan, or gives its time to the exact method.
_STALL = 300


class ModelSearch:
    def __init__(
        self, session: Session, problem: ModelProblem, job: Job, deadline: Deadline, target: float
    ) -> None:
        options = session.options
        self._options = replace(options, stall=options.stall or (None if options.generations else _STALL))
        self._session, self._problem, self._job = session, problem, job
        self._deadline, self._target = deadline, target
        self._counted = bool(
            options.generations or options.stall or options.evaluations or job.algorithm.generations
        )
        self._batch: LiveBatch | None = None
        self._seconds_to_start: float | None = None
        self.compile_seconds = 0.0
        self.searches: list[Searched] = []
        """One for each time that it began afresh."""

    @cached_property
    def _encoding(self) -> Encoding:
        return self._encoded(self._deadline)

    @cached_property
    def _outline(self) -> Encoding:
        """The same shapes, with no time spent on what guides the search. That is enough to compile it."""
        return self._encoded(Deadline.after(0))

    def _encoded(self, deadline: Deadline) -> Encoding:
        encoding = self._session.encoding(self._job.goal, deadline)
        # Where the search only gives the exact method a start, it is not worth a long compilation.
        leads = self._problem.model.auto or not is_obeyed(self._problem)
        return encoding if leads else replace(encoding, polish=False, brief=True)

    @property
    def has_reached_target(self) -> bool:
        return any(one.details["stopped_by"] == "target" for one in self.searches)

    @property
    def goes_on(self) -> bool:
        ended = bool(self.searches) and self._counted and self.searches[-1].details["stopped_by"] != "time"
        return not (ended or self.has_reached_target)

    def _built(self, encoding: Encoding, starts: Sequence[Plan], give_up: Deadline | None) -> LiveBatch:
        batches, job = self._session.batches, replace(self._job, seed=self._job.seed + len(self.searches))
        job = batches.prepared(encoding, job)
        # Half of the members set out from the best plan, and the others keep the search wide.
        starts = [
            *self._session.starts_towards(job.goal),
            *list(starts[:1]) * (job.algorithm.population // 2),
        ]
        # HiGHS has a core of its own.
        batch = LiveBatch(batches, encoding, [job], 1, starts, self._deadline, give_up=give_up, busy_cores=1)
        self.compile_seconds += batch.driver.compile_seconds
        return batch

    def seconds_to_start(self) -> float:
        if self._seconds_to_start is None:
            try:
                unless_uncompiled(lambda: self._built(self._outline, (), None))
                self._seconds_to_start = 0.0
            except CompileTimeout:
                self._seconds_to_start = longest_compiling_seconds()
        return self._seconds_to_start

    def start(self, deadline: Deadline) -> bool:
        try:
            self._built(self._outline, (), deadline)
        except CompileTimeout:
            return False
        self._seconds_to_start = 0.0
        return True

    def __call__(self, until: Deadline, starts: Sequence[Plan] = ()) -> Sequence[Plan]:
        options, earlier = self._options, self.searches
        paused = bool(earlier) and earlier[-1].details["stopped_by"] == "time"
        if earlier and options.budget is not None:
            left, last = options.budget - sum(one.details["evaluations"] for one in earlier), earlier[-1]
            if left * last.details["generations"] < last.details["evaluations"]:
                last.details["stopped_by"] = "evaluations"
                return [candidate.plan for candidate in last.candidates]
            options = replace(options, evaluations=left + paused * last.details["evaluations"], goals=1)
        if self._batch is None or not paused:
            try:
                self._batch = self._built(
                    self._encoding, starts, self._deadline if options.time_limit else None
                )
            except CompileTimeout:
                return [self._problem.model.first_plan(self._problem.instance, self._deadline)]
        session = self._session.with_options(options)

        def work(driver: Driver, finisher: Finisher) -> list[Searched]:
            searching, finishing = session.ends(driver, finisher, until)
            reasons = session.advance(driver, finisher, searching, lambda: self._target)
            return session.finish(reasons, finishing, driver, finisher)

        (found,) = self._batch.do(work)
        if paused:
            candidates = [*found.candidates, earlier.pop().candidates[0]]
            found = replace(
                found, candidates=sorted(candidates, key=lambda one: one.standing(self._job.goal))
            )
        self.searches.append(found)
        if session.watch.stopped:
            self._deadline.interrupt.set()
        session.report("improving and bounding", None)
        return [candidate.plan for candidate in found.candidates]
