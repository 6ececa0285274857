"""The same work under several interpreters, which take turns. Run as a module, it is one of them."""

import json
import math
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

Case = tuple[str, Any]
"""One of our contenders and (population, genes), or a model and its size."""

_CALL_SECONDS = 0.5
_PROJECT = Path(__file__).parents[2]


class Timing(NamedTuple):
    """Of one generation, or of one evaluation of a model."""

    release: str
    seconds: float
    cpu_seconds: float  # of all threads; other work on the machine disturbs it less


def _timed(worker: subprocess.Popen[str], case: Case, count: int) -> tuple[float, Timing]:
    """The seconds of a whole call of `count` steps, and its timing."""
    assert worker.stdin and worker.stdout
    print(json.dumps([*case, count]), file=worker.stdin, flush=True)
    if not (line := worker.stdout.readline()):
        raise SystemExit(f"{worker.args[0]} stopped at {case[0]}. Is this project installed there?")
    release, done, seconds, cpu_seconds = json.loads(line)
    return seconds, Timing(release, seconds / done, cpu_seconds / done)


def _length(worker: subprocess.Popen[str], case: Case) -> int:
    count = 1
    while (seconds := _timed(worker, case, count)[0]) < _CALL_SECONDS / 2:
        count = math.ceil(count * _CALL_SECONDS / seconds)
    return count


def compared(pythons: Sequence[str], cases: Sequence[Case], rounds: int) -> list[list[list[Timing]]]:
    """Timings [case][interpreter][round], of warm calls that do the same work under every interpreter."""
    timings: list[list[list[Timing]]] = [[[] for _ in pythons] for _ in cases]
    with ExitStack() as stack:
        folder = stack.enter_context(TemporaryDirectory())
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        workers = [
            stack.enter_context(
                subprocess.Popen([python, "-m", __spec__.name, folder], cwd=_PROJECT, **pipes)
            )
            for python in pythons
        ]
        lengths = []
        for case in cases:
            for worker in workers:
                _timed(worker, case, 1)
            lengths.append(_length(workers[0], case))
        # A round goes through every case, so that no case has all its turns in one slow spell.
        for number in range(rounds):
            for case, length, of_case in zip(cases, lengths, timings, strict=True):
                for turn in range(number, number + len(workers)):
                    which = turn % len(workers)
                    of_case[which].append(_timed(workers[which], case, length)[1])
    return timings


def slowdown(timings: Sequence[Timing], base: Sequence[Timing]) -> tuple[float, float]:
    """Times the base's time, and times its CPU time: the medians of the rounds' own ratios.

    A machine's speed drifts, so a call is compared only with its neighbour in the same round.
    """
    pairs = list(zip(timings, base, strict=True))
    return (
        median(ours.seconds / theirs.seconds for ours, theirs in pairs),
        median(ours.cpu_seconds / theirs.cpu_seconds for ours, theirs in pairs),
    )


@cache
def _work(name: str, size: Any, folder: Path) -> Callable[[int], int]:
    """From a count of steps to the generations or evaluations that they were."""
    import jax

    from jaxopt_sc.operators import rng

    from .contenders import CONTENDERS
    from .models import Pricing, kept_children

    if name in CONTENDERS:
        run = CONTENDERS[name].runner(*size)
        return lambda count: run(count, 0)[0]
    price = Pricing(name, size)
    key, genome = jax.device_put((rng.seed_key(1), kept_children(price, folder / f"{name}.npz")))
    return lambda count: count * len(price(key, genome, count).cost)


def _serve(folder: Path) -> None:
    import jax

    for line in sys.stdin:
        name, size, count = json.loads(line)
        work = _work(name, size if isinstance(size, str) else tuple(size), folder)
        began, cpu_began = time.perf_counter(), time.process_time()
        done = work(count)
        answer = jax.__version__, done, time.perf_counter() - began, time.process_time() - cpu_began
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
