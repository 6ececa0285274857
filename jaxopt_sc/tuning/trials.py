"""Running settings on seeds, in batches of one shape, and measuring what they found."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from ..algorithms.base import Algorithm, changed
from ..core.problem import Problem
from ..core.result import Result
from ..core.variables import Floats
from ..doe.ratios import combine_responses
from ..pareto import indicators
from ..pareto.scalarise import signs
from ..search.progress import Report
from ..solving.front import front_many
from ..solving.solve import solve_many

_COSTS = {"time": "smaller", "evaluations": "smaller"}
_OF_FRONTS = {"hypervolume": "larger", "qm": "larger", "mid": "smaller", "spacing": "smaller"}


def response_goals(problem: Problem, objective: str | None) -> dict[str, str]:
    """What can be measured, the default first. With no objective, the runs find fronts."""
    if objective is None:
        return _OF_FRONTS | _COSTS
    return {"objective": "smaller" if problem.objectives[objective].sign > 0 else "larger", **_COSTS}


def batches(algorithms: Sequence[Algorithm]) -> list[list[Algorithm]]:
    """The distinct ones, in batches of one shape and length.

    A shape's batches are all equally wide, since each width would be compiled afresh.
    """
    shapes: dict[Any, dict[int | None, list[Algorithm]]] = {}
    for one in dict.fromkeys(algorithms):
        shapes.setdefault(jax.tree.structure(one), {}).setdefault(one.generations, []).append(one)
    found = []
    for lengths in shapes.values():
        width = math.gcd(*map(len, lengths.values()))
        found += [group[i : i + width] for group in lengths.values() for i in range(0, len(group), width)]
    return found


class _Run(NamedTuple):
    answer: Any
    """A result or a front."""
    first: Result
    seconds: float


class Measured(NamedTuple):
    responses: dict[str, Floats]
    """Each [trial, repeat]. Quality is NaN where no plan was feasible."""
    violation: Floats  # [trial, repeat]

    def scored(self, goals: Mapping[str, str], weights: Mapping[str, float]) -> tuple[Floats, str, bool]:
        """One figure [trial, repeat], its goal, and whether it is a response as it was measured."""
        (name, *others), failed = weights, self.violation > 0
        if not others and not failed.any() and (self.responses[name] > 0).all():
            return self.responses[name], goals[name], True
        # A run with no feasible plan is worse than any with one, and worse the more it violates.
        _, ranks = np.unique(self.violation, return_inverse=True)
        lag, filled = 1 + ranks.reshape(failed.shape) / (ranks.max() + 1), {}
        for name in weights:
            values, sign = self.responses[name], 1 if goals[name] == "larger" else -1
            known = sign * values[~np.isnan(values)] if not np.isnan(values).all() else np.zeros(1)
            worse = known.min() - lag * (np.ptp(known) or max(abs(known.min()), 1))
            filled[name] = np.where(np.isnan(values), sign * worse, values)
        return combine_responses(filled, goals, weights), "larger", False


@dataclass
class Bench:
    """Runs trials on one problem. The first fronts that it sees set the scale for the later ones."""

    problem: Problem
    objective: str | None
    options: Mapping[str, Any]
    report: Report
    timed: bool
    """Whether time is judged. Each trial then runs alone, since a batch has one clock."""
    _ends: Floats | None = field(default=None, init=False)

    def _batch(self, algorithms: Sequence[Any], seeds: Sequence[int]) -> list[_Run]:
        began, options = time.monotonic(), {"seeds": seeds, "progress": False, **self.options}
        answers: Sequence[Any]
        if self.objective is None:
            answers = front_many(self.problem, algorithms, **options)
            firsts = [front[0] for front in answers]
        else:
            # The polish would hide the differences between settings.
            answers = solve_many(self.problem, algorithms, objective=self.objective, polish=False, **options)
            firsts = list(answers)
        if any(first.stopped_by == "interrupt" for first in firsts):
            raise KeyboardInterrupt  # runs that were cut short cannot be compared
        seconds = max(time.monotonic() - began - max(first.compile_seconds for first in firsts), 1e-6)
        return [_Run(*run, seconds / len(answers)) for run in zip(answers, firsts, strict=True)]

    def _front_measures(self, runs: Sequence[Sequence[_Run]]) -> dict[str, Floats]:
        fronts = {
            (trial, repeat): run.answer.values * signs(self.problem)
            for trial, row in enumerate(runs)
            for repeat, run in enumerate(row)
            if run.first.feasible
        }
        if self._ends is None and fronts:
            pooled = np.concatenate(list(fronts.values()))
            self._ends = np.stack([pooled.min(axis=0), pooled.max(axis=0)])
        found = {name: np.full((len(runs), len(runs[0])), np.nan) for name in _OF_FRONTS}
        for place, front in fronts.items():
            for name in ("hypervolume", "mid", "spacing"):
                found[name][place] = getattr(indicators, name)(front, scale_by=self._ends)
        for repeat in {repeat for _, repeat in fronts}:
            rivals = [trial for trial in range(len(runs)) if (trial, repeat) in fronts]
            found["qm"][rivals, repeat] = indicators.qm([fronts[trial, repeat] for trial in rivals])
        return found

    def measure(
        self, stage: str, algorithms: Sequence[Algorithm], seeds: Sequence[int], *, apart: bool = False
    ) -> Measured:
        """Every algorithm on the same seeds, so that luck favours none. `apart`: each in its own batch."""
        groups, done = batches(algorithms), dict[Any, list[_Run]]()
        if apart or self.timed:
            groups = [[one] for group in groups for one in group]
        for number, group in enumerate(groups):
            text = f"{stage}: batch {number + 1} of {len(groups)}, {len(group) * len(seeds)} runs"
            self.report(text, number / len(groups))
            if self.timed:
                # What is compiled or started on first use must not count against the trial that comes first.
                self._batch([changed(group[0], {"generations": 1})], seeds)
            batch = self._batch(group, seeds)
            done |= {one: batch[i * len(seeds) : (i + 1) * len(seeds)] for i, one in enumerate(group)}
        runs = [done[algorithm] for algorithm in algorithms]

        def each(figure: Any) -> Floats:
            return np.array([[figure(run) for run in row] for row in runs], np.float64)

        violation = each(lambda run: sum(run.first.violations.values()))
        if self.objective is None:
            quality = self._front_measures(runs)
        else:
            values = each(lambda run: run.first.objectives[self.objective])
            quality = {"objective": np.where(violation > 0, np.nan, values)}
        costs = {
            "time": each(lambda run: run.seconds),
            "evaluations": each(lambda run: run.first.evaluations),
        }
        return Measured(quality | costs, violation)
