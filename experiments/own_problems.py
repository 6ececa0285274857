"""`sc.solve(problem, time_limit=20)` on public benchmarks, beside CP-SAT. It needs `pip install ".[bench]"`.

python -m experiments.own_problems [part of a name ...]

Each run is a fresh process on one core, while another runs on the next.
"""

import math
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, NamedTuple

import numpy as np

from .benchmark_files import BEST_KNOWN, FOLDER
from .common import percent, print_header, print_row, shortfall

SECONDS, SEEDS = 20.0, 3


class Ended(NamedTuple):
    value: float | None
    gap: float | None = None
    seconds: float = 0.0


def _ours(name: str, seed: int) -> Ended:
    import jaxopt_sc as sc

    from .families import problem_of

    problem, solve = problem_of(name), sc.solve
    began = time.monotonic()
    result = solve(problem, seed=seed, time_limit=SECONDS)
    (value,) = result.objectives.values()
    return Ended(value if result.feasible else None, result.gap, time.monotonic() - began)


def _cp_sat(name: str, seed: int) -> Ended:
    from .cp_sat import best_value

    return Ended(best_value(name, seed, SECONDS))


def _on_a_core(cores: Any, run: Any, name: str, seed: int) -> Ended:
    core = cores.get()
    try:
        os.sched_setaffinity(0, {core})
        return run(name, seed)
    finally:
        cores.put(core)


def main(names: list[str]) -> None:
    context, usable = get_context("spawn"), sorted(os.sched_getaffinity(0))
    with (
        context.Manager() as manager,
        ProcessPoolExecutor(len(usable), context, max_tasks_per_child=1) as pool,
    ):
        cores = manager.Queue()
        for core in usable:
            cores.put(core)
        plan = [(_ours, seed) for seed in range(SEEDS)] + [(_cp_sat, 0)]
        runs = {
            name: [pool.submit(_on_a_core, cores, run, name, seed) for run, seed in plan] for name in names
        }
        print_header(["Instance", "auto, median", "Worst seed", "Its own gap", "Longest, s", "CP-SAT"])
        for name, futures in runs.items():
            ended = [future.result() for future in futures]
            *ours, theirs = (
                math.inf if one.value is None else shortfall(one.value, BEST_KNOWN[name], "mkp" in name)
                for one in ended
            )
            gaps = [one.gap for one in ended if one.gap is not None]
            proven = percent(float(np.median(gaps))) if gaps else ""
            longest = f"{max(one.seconds for one in ended):.1f}"
            median, label = float(np.median(ours)), name.rpartition(".")[0]
            print_row([label, percent(median), percent(max(ours)), proven, longest, percent(theirs)])


if __name__ == "__main__":
    if not FOLDER.exists():
        sys.exit("Skipped: this needs the reference data in ../shared, which is not part of the project.")
    main([name for name in BEST_KNOWN if any(part in name for part in sys.argv[1:] or [""])])
