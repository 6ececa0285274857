"""Runs compiled chunks. Time limits, progress, restarts and checkpoints all happen between them."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from ..algorithms.base import Algorithm
from ..algorithms.task import Task
from ..core.deadline import Deadline
from ..core.goal import Goal
from ..core.statement import as_arrays
from ..core.variables import Floats
from ..operators.rng import seed_key
from . import compiled
from .compiled import EPOCH, Batch, Limits, Run

_CHUNK_SECONDS = 0.2
_NEVER = 2**31 - 1


@dataclass(frozen=True)
class Job:
    """One run. Jobs whose algorithms have the same static settings can share a program."""

    algorithm: Algorithm
    goal: Goal
    seed: int


def _stacked(jobs: Sequence[Job], dtype: Any) -> Batch:
    rows = [
        Batch(job.algorithm._as_arrays(dtype), as_arrays(job.goal, dtype), seed_key(job.seed)) for job in jobs
    ]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *rows)


class Driver:
    """A batch of runs in progress. Use it under the precision that its task was made in."""

    def __init__(self, task: Task, jobs: Sequence[Job], brief: bool = False) -> None:
        began = time.monotonic()
        self.jobs = jobs
        self._program = compiled.advance_briefly if brief else compiled.advance
        self.task, self.batch = jax.device_put((task, _stacked(jobs, task.space.low.dtype.type)))
        self.generation = 0
        self._history: list[Floats] = [np.zeros((0, len(jobs)))]
        self._chunk = 1
        self._generation_seconds = 0.0
        self.runs: Run = compiled.start(self.task, self.batch, np.int32(0))
        self._advance(0, _NEVER, -np.inf)
        self.compile_seconds = time.monotonic() - began

    @property
    def history(self) -> Floats:
        """The best feasible score [generation, run]."""
        self._history = [np.concatenate(self._history)]
        return self._history[0]

    def restore(self, runs: Run, history: Floats) -> None:
        # New limits apply from here on, so earlier stops are lifted.
        self.runs = jax.tree.map(jax.numpy.array, runs._replace(stop=0 * runs.stop))
        self._history, self.generation = [history], len(history)

    def _advance(self, generations: int, stall: int, target: Any) -> None:
        targets = np.full(len(self.jobs), target, self.task.space.low.dtype)
        limits = Limits(np.int32(stall), targets)
        self.runs, chunk = self._program(self.task, self.batch, limits, self.runs, np.int32(generations))
        done = int(np.max(np.asarray(self.runs.generation))) - self.generation
        scores = np.asarray(chunk).astype(np.float64)
        self._history.append(scores[: max(done, 0)].copy())
        self.latest: Floats = scores[-1]
        self.generation += max(done, 0)

    def _restart_stuck(self) -> None:
        chosen = compiled.stuck(self.runs, self.batch.algorithm.restart)
        if chosen.any():
            fresh = compiled.start(self.task, self.batch, np.int32(self.generation))
            self.runs = compiled.restarted(self.runs, fresh, chosen)

    def run(
        self,
        deadline: Deadline,
        until: int | None,
        stall: int | None,
        target: Callable[[], Any],
        between_chunks: Callable[["Driver"], None],
    ) -> list[str]:
        """Advances to generation `until` at most, and at least to the first. Gives why each run stopped."""
        until = _NEVER if until is None else until
        while self.generation < until and (np.asarray(self.runs.stop) == 0).any():
            if self.generation and deadline.remaining <= 0.5 * self._generation_seconds:
                break
            began, before = time.monotonic(), self.generation
            if self.generation % EPOCH == 0:
                self._restart_stuck()
            length = min(self._chunk, until - self.generation, EPOCH - self.generation % EPOCH)
            self._advance(length, stall or _NEVER, target())
            self._generation_seconds = (time.monotonic() - began) / max(self.generation - before, 1)
            fitting = min(_CHUNK_SECONDS, deadline.remaining) / max(self._generation_seconds, 1e-9)
            self._chunk = int(np.clip(fitting, 1, EPOCH))
            between_chunks(self)
        timed = "interrupt" if deadline.interrupt.is_set() else "time"
        otherwise = "generations" if self.generation >= until else timed
        return [compiled.STOP_REASONS[code] or otherwise for code in np.asarray(self.runs.stop)]
