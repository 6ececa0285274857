"""How much of the machine this process may use, and how quick that is."""

import math
import os
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

_PROBE_STEPS, _USUAL_PROBE_SECONDS = 20_000, 0.006


@cache
def _quota() -> float:
    """In cores. A container sees all of its host's, but may use only some."""
    with suppress(OSError, ValueError):
        allowed, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return math.ceil(int(allowed) / int(period))
    return math.inf


def usable_cores() -> int:
    seen = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return int(min(seen, _quota()))


@cache
def slowness() -> float:
    """How many times as long Python takes here as on a 2 GHz core, for which our estimates are stated."""
    seconds = []
    for _ in range(3):
        began = time.perf_counter()
        sorted(map(str, range(_PROBE_STEPS)))
        seconds.append(time.perf_counter() - began)
    return min(seconds) / _USUAL_PROBE_SECONDS
