"""Keeps HiGHS in processes of its own, which can be killed: it may overrun its time limit in presolve."""

import atexit
import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from pathlib import Path
from typing import Any

from ..core.cores import usable_cores
from ..core.deadline import Deadline
from ..core.errors import SolverError
from .messages import Arrays, Solution

_GRACE_SECONDS = 0.4
_POLL_SECONDS = 0.05
_CREATE_NEW_PROCESS_GROUP, _CREATE_NO_WINDOW = 0x200, 0x8000000


def detached(platform: str) -> dict[str, Any]:
    """Popen's arguments that keep the terminal's Ctrl-C from a worker: it is for the parent to act on."""
    if platform == "win32":
        return {"creationflags": _CREATE_NEW_PROCESS_GROUP | _CREATE_NO_WINDOW}
    return {"start_new_session": True}


def _ending(status: int) -> str:
    if status >= 0:
        # Windows reports a crash by a status such as 0xc0000005.
        return f"ended with exit status {status if status < 256 else hex(status)}"
    name = {known.value: known.name for known in signal.Signals}.get(-status, f"signal {-status}")
    return f"was killed by {name}" + ", as happens when memory runs out" * (name == "SIGKILL")


class _Worker:
    def __init__(self) -> None:
        home = str(Path(__file__).parents[2])
        launch = (
            "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
            f"sys.path.append({home!r}); from jaxopt_sc.exact.worker import serve; serve()"
        )
        try:
            # A fresh interpreter, never a fork of one that holds JAX.
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", launch],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
                **detached(sys.platform),
            )
        except OSError as error:
            raise SolverError(f"the HiGHS process could not be started: {error}") from error
        self._last_lines: deque[bytes] = deque(maxlen=200)
        self._stderr_reader = threading.Thread(target=self._read_stderr, daemon=True)
        self._stderr_reader.start()
        self.replies: queue.SimpleQueue[tuple[Solution | SolverError, bool] | None] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self.process.stdout is not None
        # Unpickling a broken stream can raise anything.
        with self.process.stdout, contextlib.suppress(Exception):
            while True:
                self.replies.put(pickle.load(self.process.stdout))
        self.replies.put(None)

    def _read_stderr(self) -> None:
        assert self.process.stderr is not None
        with self.process.stderr, contextlib.suppress(OSError):
            self._last_lines.extend(self.process.stderr)

    def death(self) -> SolverError:
        """Why the replies have ended: the exit status, and the cause if the worker printed one."""
        try:
            ending = _ending(self.process.wait(timeout=2))
        except subprocess.TimeoutExpired:
            return SolverError("the HiGHS process sent a reply that cannot be read")
        self._stderr_reader.join(timeout=2)
        lines = [line.decode(errors="replace").rstrip() for line in self._last_lines.copy()]
        # A traceback's frames are indented, and its cause is not.
        said = [line for line in lines if line and not line.startswith((" ", "Traceback"))]
        cause = f": {' '.join(said[-3:])[:500]}" if said else ""
        return SolverError(f"the HiGHS process (highspy) {ending}{cause}")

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


def start_ahead() -> None:
    """A worker takes a moment to start, which can pass while this process does something else."""
    with contextlib.suppress(SolverError):  # whoever needs one meets the same fault, and reports it
        if not _idle and usable_cores() > 1:
            _idle.append(_Worker())


def _take_worker() -> _Worker:
    with contextlib.suppress(IndexError):
        while (worker := _idle.pop()).process.poll() is not None:
            worker.kill()
        return worker
    return _Worker()


def merged(earlier: Solution, later: Solution) -> Solution:
    """The later report, with the earlier point or bound where it has none."""
    if later.status in ("infeasible", "unbounded"):
        return later
    if later.status == "failed":
        earlier = earlier._replace(bound=None)
    if later.values is None:
        later = later._replace(values=earlier.values, objective=earlier.objective)
    return later if later.bound is not None else later._replace(bound=earlier.bound)


def run(arrays: Arrays, deadline: Deadline) -> Solution:
    """The best that a worker finds by the deadline. Raises SolverError if it dies first."""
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
                raise worker.death()
            message, reusable = reply
            if isinstance(message, SolverError):
                raise message
            best = merged(best, message)
            if reusable:
                break
        if best.status == "failed" and best.values is None and arrays.whole.any():
            raise SolverError("HiGHS' branch-and-bound failed on the numbers of this program")
        return best
    finally:
        if reusable:
            _idle.append(worker)
        else:
            worker.kill()
