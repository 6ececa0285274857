"""Keeps HiGHS in processes of its own, which can be killed: it may overrun its time limit in presolve."""

import atexit
import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from pathlib import Path

from ..core.deadline import Deadline
from .messages import Arrays, Solution

_GRACE_SECONDS = 0.4
_POLL_SECONDS = 0.05


class _Worker:
    def __init__(self) -> None:
        home = str(Path(__file__).parents[2])
        launch = f"import sys; sys.path.append({home!r}); from jaxopt_sc.exact.worker import serve; serve()"
        # A fresh interpreter, never a fork of one that holds JAX; in its own session, so Ctrl-C is ours.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", launch],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        )
        self.replies: queue.SimpleQueue[tuple[Solution | Exception, bool] | None] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self.process.stdout is not None
        with self.process.stdout, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self.replies.put(pickle.load(self.process.stdout))
        self.replies.put(None)

    def send(self, arrays: Arrays, seconds: float) -> None:
        assert self.process.stdin is not None
        with contextlib.suppress(OSError):  # the listener reports a dead worker
            pickle.dump((arrays, time.time() + seconds), self.process.stdin, pickle.HIGHEST_PROTOCOL)
            self.process.stdin.flush()

    def kill(self) -> None:
        assert self.process.stdin is not None
        self.process.kill()
        self.process.wait()
        with contextlib.suppress(OSError):
            self.process.stdin.close()


_idle: list[_Worker] = []


@atexit.register
def _kill_idle() -> None:
    while _idle:
        _idle.pop().kill()


def _take_worker() -> _Worker:
    with contextlib.suppress(IndexError):
        while (worker := _idle.pop()).process.poll() is not None:
            worker.kill()
        return worker
    return _Worker()


def _merged(earlier: Solution, later: Solution) -> Solution:
    """The later report, with the earlier point or bound where it has none."""
    if later.status in ("infeasible", "unbounded"):
        return later
    if later.values is None:
        later = later._replace(values=earlier.values, objective=earlier.objective)
    return later if later.bound is not None else later._replace(bound=earlier.bound)


def run(arrays: Arrays, deadline: Deadline) -> Solution:
    best = Solution("stopped")
    if deadline.passed:
        return best
    worker, reusable = _take_worker(), False
    try:
        worker.send(arrays, deadline.remaining)
        while not deadline.less(-_GRACE_SECONDS).passed:
            try:
                reply = worker.replies.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            if reply is None:
                return best._replace(status="failed")
            message, reusable = reply
            if isinstance(message, Exception):
                raise message
            best = _merged(best, message)
            if reusable:
                break
        return best
    finally:
        if reusable:
            _idle.append(worker)
        else:
            worker.kill()
