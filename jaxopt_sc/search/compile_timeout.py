"""Compiling against a clock."""

import time
from collections.abc import Callable
from concurrent.futures import wait
from typing import TypeVar

from .._background import in_background
from .._jit import NotCompiled, only_if_compiled
from ..core.deadline import Deadline

Built = TypeVar("Built")

# The first generation, the finish and the check take at least this share of the search's compile time.
_STILL_TO_COME = 0.08


class CompileTimeout(Exception):
    """The search would not be compiled in time to keep its deadline."""


def with_timeout(build: Callable[[], Built], deadline: Deadline) -> Built:
    """What `build` returns, or CompileTimeout. A build that is left behind still serves the next call."""
    began, future = time.monotonic(), in_background(build)
    while not wait([future], 0.05).done:
        if deadline.less(_STILL_TO_COME * (time.monotonic() - began)).passed:
            raise CompileTimeout
    return future.result()


def unless_uncompiled(build: Callable[[], Built]) -> Built:
    """What `build` returns if its programs are in memory or in the cache; otherwise CompileTimeout."""
    try:
        with only_if_compiled():
            return build()
    except NotCompiled:
        raise CompileTimeout from None
