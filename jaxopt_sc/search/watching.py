"""The user's callback, and what it is told."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..core.deadline import Deadline


class Progress(NamedTuple):
    """Where a call stands. In a batch the counts are one run's."""

    generation: int
    evaluations: int
    best: float
    """The best feasible value of the objective so far, as the search saw it; NaN before there is one."""
    seconds: float


Callback = Callable[[Progress], Any]


class Watch:
    """Adds up the work of one call's searches."""

    def __init__(self, callback: Callback | None) -> None:
        self.callback, self.stopped = callback, False
        self.generations = self.evaluations = 0
        self._began, self._aim, self._best = time.monotonic(), -1, math.nan

    def show(self, aim: int, sign: int, score: float, deadline: Deadline) -> None:
        """`score` is objective `aim` times its sign. A callback that says stop runs the clock out."""
        self._aim, self._best = aim, float(np.fmin(score, self._best if aim == self._aim else math.nan))
        progress = Progress(
            self.generations, self.evaluations, sign * self._best, time.monotonic() - self._began
        )
        if self.callback is not None and not self.stopped and self.callback(progress):
            self.stopped = True
            deadline.interrupt.set()
