"""What a command gives in a few seconds from cold, against the reference values.

python -m experiments.short_limits [--limit SECONDS ...] [--algorithm NAME ...] [NAME-PREFIX ...]

An instance that is proven within one limit is not run at the longer ones.
"""

import argparse
import math
from collections.abc import Sequence

from .common import SHARED, percent, print_header, print_row, run_command, shared_json, shortfall

# OR-Library's optima, and CVRPLIB's, which split loads can only lower. They are run only when named.
_PUBLIC = {"cap41": 1_040_444.375, "cap101": 796_648.437, "E-n22-k4": 375, "A-n32-k5": 784}


def _cells(name: str, known: dict, algorithm: str, limits: Sequence[float]) -> list[str]:
    file = SHARED / ("outside" if name in _PUBLIC else "") / f"instances/{name}.json"
    cells: list[str] = []
    for limit in limits:
        run = run_command("solve", file, "--algorithm", algorithm, "--time-limit", limit)
        if (result := run.result) is None:
            return [*cells, "too large"]
        objective, value = next(iter(result["objectives"].items()))
        gap = shortfall(value, known["best_known"], objective == "profit") if result["feasible"] else math.inf
        proven = result["stopped_by"] == "bound"
        own = "proven" if proven else "no bound" if result["gap"] is None else percent(result["gap"])
        cells.append(f"{percent(gap)} in {run.seconds:.1f} s ({own})")
        if proven:
            break
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prefixes", nargs="*")
    parser.add_argument("--limit", type=float, action="append", help="10 and 60 by default")
    parser.add_argument("--algorithm", action="append", help="auto by default")
    arguments = parser.parse_args()
    limits = sorted(arguments.limit or (10, 60))
    reference = shared_json("instances/reference.json")
    if arguments.prefixes:
        reference |= {name: {"best_known": best} for name, best in _PUBLIC.items()}
    print_header(["Instance", "Method", *(f"Limit {limit:g} s" for limit in limits)])
    for name, known in sorted(reference.items()):
        if not name.startswith(tuple(arguments.prefixes) or ""):
            continue
        for algorithm in arguments.algorithm or ["auto"]:
            cells = _cells(name, known, algorithm, limits)
            print_row([name, algorithm, *cells, *[""] * (len(limits) - len(cells))])


if __name__ == "__main__":
    main()
