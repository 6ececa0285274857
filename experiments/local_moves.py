"""The GA and DE with and without local moves on their children, at equal evaluations.

python -m experiments.local_moves
"""

import statistics

import jaxopt_sc as sc

from .benchmark_files import BEST_KNOWN, FOLDER
from .common import percent, print_header, print_row, shortfall
from .families import problem_of

EVALUATIONS, SEEDS = 2**19, 5
INSTANCES = ("tsp/berlin52.tsp", "tsp/kroA100.tsp", "gap/c05100.txt", "gap/d05100.txt")
SETTINGS = {
    "plain": {"population": 128},
    "plain, 16 members": {"population": 16},
    "`local_moves=63`": {"population": 16, "local_moves": 63},
}


def median_gap(name: str, algorithm: sc.Algorithm) -> float:
    generations = EVALUATIONS // algorithm.evaluations()
    results = sc.solve_many(
        problem_of(name), algorithm, seeds=range(SEEDS), generations=generations, polish=False
    )
    costs = (result.objectives["cost"] if result.feasible else float("inf") for result in results)
    return shortfall(statistics.median(costs), BEST_KNOWN[name], False)


def main() -> None:
    if not FOLDER.exists():
        print("Skipped: this needs the reference data ../shared/outside, which is not part of the project.")
        return
    print_header(["Instance", "Algorithm", *SETTINGS])
    for name in INSTANCES:
        for kind in (sc.GA, sc.DE):
            gaps = (percent(median_gap(name, kind(**settings)), 1) for settings in SETTINGS.values())
            print_row([name, kind.__name__, *gaps])


if __name__ == "__main__":
    main()
