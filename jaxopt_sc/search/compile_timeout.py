"""Compiling against a clock. XLA cannot be interrupted, so it works in a thread that can be left behind."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from ..core.deadline import Deadline

Built = TypeVar("Built")

_THREAD_NAME = "jaxopt_sc compilation"
# The first generation, the finish and the check take at least this share of the search's compile time.
_STILL_TO_COME = 0.15
_TOLERATED_SECONDS = 1.5


class CompileTimeout(Exception):
    """The search would not be compiled in time to keep its deadline."""


def with_timeout(build: Callable[[], Built], deadline: Deadline) -> Built:
    """What `build` returns, or CompileTimeout. A build that is left behind still fills JAX's cache."""
    future: Future[Built] = Future()

    def work() -> None:
        try:
            future.set_result(build())
        except BaseException as error:
            future.set_exception(error)

    began, thread = time.monotonic(), threading.Thread(target=work, name=_THREAD_NAME)
    thread.start()
    while thread.is_alive():
        now = time.monotonic()
        if (
            deadline.interrupt.is_set()
            or now + _STILL_TO_COME * (now - began) > deadline.end + _TOLERATED_SECONDS
        ):
            raise CompileTimeout
        thread.join(0.05)
    return future.result()


def left_behind() -> bool:
    """Whether Python would wait for a compilation before it exits."""
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())
