"""One clock for every phase of a solve, which Ctrl-C can run out."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any


class _Either(threading.Event):
    """Also set once another is. Only `is_set` sees that."""

    def __init__(self, other: threading.Event) -> None:
        super().__init__()
        self._other = other

    def is_set(self) -> bool:
        return super().is_set() or self._other.is_set()


@dataclass(frozen=True)
class Deadline:
    """A moment on the monotonic clock; by default, never. Deadlines derived from it share its interrupt."""

    end: float = math.inf
    interrupt: threading.Event = field(default_factory=threading.Event)

    @classmethod
    def after(cls, seconds: float | None) -> "Deadline":
        return cls() if seconds is None else cls(time.monotonic() + seconds)

    @property
    def remaining(self) -> float:
        return 0.0 if self.interrupt.is_set() else max(0.0, self.end - time.monotonic())

    @property
    def passed(self) -> bool:
        return self.remaining <= 0

    def within(self, seconds: float) -> "Deadline":
        """This deadline, or `seconds` from now if that is sooner."""
        return Deadline(min(self.end, time.monotonic() + seconds), self.interrupt)

    def share(self, fraction: float) -> "Deadline":
        """The moment when `fraction` (above 0) of the remaining time has gone."""
        return self.within(fraction * self.remaining)

    def less(self, seconds: float) -> "Deadline":
        return Deadline(self.end - seconds, self.interrupt)

    def stoppable(self) -> "Deadline":
        """The same, with an interrupt that can be set without touching this one."""
        return Deadline(self.end, _Either(self.interrupt))

    def wait_for(self, future: Future[Any]) -> None:
        """Until it is done, or this has passed."""
        while not (wait([future], 0.01).done or self.passed):
            pass

    @contextmanager
    def catching_interrupt(self) -> Iterator[None]:
        """The first Ctrl-C runs the clock out, so that the best so far is returned; the second raises."""
        previous = signal.getsignal(signal.SIGINT)
        in_main_thread = threading.current_thread() is threading.main_thread()
        if not in_main_thread or previous is not signal.default_int_handler:
            yield
            return

        def run_out(*_: object) -> None:
            signal.signal(signal.SIGINT, previous)
            self.interrupt.set()

        signal.signal(signal.SIGINT, run_out)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous)
