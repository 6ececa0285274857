"""What a command gives in a few seconds from cold, against the reference values.

python -m experiments.short_limits [--limit SECONDS ...] [--algorithm NAME] [NAME-PREFIX ...]

An instance that is proven within one limit is not run at the longer ones.
"""

import argparse
import math
from collections.abc import Sequence

from .common import SHARED, percent, print_header, print_row, run_command, shared_json, shortfall


def _cells(name: str, known: dict, algorithm: str, limits: Sequence[float]) -> list[str]:
    cells: list[str] = []
    for limit in limits:
        run = run_command(
            "solve", SHARED / f"instances/{name}.json", "--algorithm", algorithm, "--time-limit", limit
        )
        if (result := run.result) is None:
            return [*cells, "too large"]
        value, maximised = result["objectives"][known["objective"]], known["objective"] == "profit"
        gap = shortfall(value, known["best_known"], maximised) if result["feasible"] else math.inf
        proven = result["stopped_by"] == "bound"
        own = "proven" if proven else "no bound" if result["gap"] is None else percent(result["gap"])
        cells.append(f"{percent(gap)} in {run.seconds:.1f} s ({own})")
        if proven:
            break
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prefixes", nargs="*", default=[""])
    parser.add_argument("--limit", type=float, action="append", help="10 and 60 by default")
    parser.add_argument("--algorithm", default="auto")
    arguments = parser.parse_args()
    limits = sorted(arguments.limit or (10, 60))
    reference = shared_json("instances/reference.json")
    print_header(["Instance", *(f"Limit {limit:g} s" for limit in limits)])
    for name, known in sorted(reference.items()):
        if name.startswith(tuple(arguments.prefixes)):
            cells = _cells(name, known, arguments.algorithm, limits)
            print_row([name, *cells, *[""] * (len(limits) - len(cells))])


if __name__ == "__main__":
    main()
