"""GA, DE and VDO on green-vmi and supplier-pricing, against the reference values.

python -m experiments.first_models [small] [large]
"""

import sys
import time

import jax
import numpy as np

import jaxopt_sc as sc

from .common import SHARED, percent, print_header, print_row, run_command, shared_json, shortfall

SEEDS = 10
TIME_LIMIT = 15
WITHIN = 1e-3
START_UP_SECONDS = 3
LARGE = ("vmi-200", "pricing-50x8", "pricing-200x10")


def small(algorithms: tuple[str, ...] = ("ga", "de", "vdo")) -> None:
    """Each seed stops on coming within 0.1%, and is charged for start-up and compilation."""
    reference = shared_json("instances/reference.json")
    names = sorted(
        name for name in reference if name.startswith(("vmi", "flowers", "pricing")) and name not in LARGE
    )
    print_header(
        ["Algorithm", "Instances", "Fewest seeds within 0.1%", "Worst gap", "Slowest run, from cold"]
    )
    for algorithm in algorithms:
        counts, worst, slowest, compiling = [], -np.inf, 0.0, {}
        for name in names:
            problem, best = sc.load(SHARED / f"instances/{name}.json"), reference[name]["best_known"]
            shape = (str(problem.instance.sets), str(problem.instance.options))
            if shape not in compiling:
                jax.clear_caches()
                compiling[shape] = (
                    START_UP_SECONDS
                    + sc.solve(problem, algorithm, generations=1, polish=False).compile_seconds
                )
            gaps = []
            for seed in range(SEEDS):
                began, left = time.monotonic(), max(TIME_LIMIT - compiling[shape], 1e-3)
                result = sc.solve(
                    problem,
                    algorithm,
                    seed=seed,
                    polish=False,
                    time_limit=left,
                    target=best * (1 - 0.9 * WITHIN),
                )
                gaps.append(shortfall(result.objectives["profit"], best, True) if result.feasible else np.inf)
                slowest = max(slowest, compiling[shape] + time.monotonic() - began)
            counts.append(sum(gap <= WITHIN for gap in gaps))
            worst = max(worst, *gaps)
        print_row([algorithm, len(names), f"{min(counts)} of {SEEDS}", percent(worst, 3), f"{slowest:.1f} s"])


def large() -> None:
    reference = shared_json("instances/reference.json")
    print_header(["Instance", "Algorithm", "From the best known", "From its own bound", "Seconds"])
    for name in LARGE:
        for algorithm in ("de", "auto"):
            run = run_command(
                "solve", SHARED / f"instances/{name}.json", "--algorithm", algorithm, "--time-limit", 30
            )
            assert run.result is not None and run.result["feasible"]
            gap = shortfall(run.result["objectives"]["profit"], reference[name]["best_known"], True)
            print_row([name, algorithm, percent(gap, 4), percent(run.result["gap"], 4), f"{run.seconds:.0f}"])


if __name__ == "__main__":
    for part in sys.argv[1:] or ("small", "large"):
        {"small": small, "large": large}[part]()
        print()
