"""Work that may be left behind. XLA cannot be interrupted, so it compiles in threads of its own."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

Made = TypeVar("Made")

_THREAD_NAME = "jaxopt_sc compilation"


def in_background(work: Callable[[], Made]) -> Future[Made]:
    future = Future[Made]()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name=_THREAD_NAME).start()
    return future


def left_behind() -> bool:
    """Whether Python would wait for such work before it exits."""
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())
