"""The three network models against the reference values, beside HiGHS alone at the same time limit.

python -m experiments.networks [--runs FILE] [NAME-PREFIX ...]

Each run is the command line from cold. The whole table takes about 100 minutes; with --runs, finished
runs are kept in that file and not repeated, so the work can be split by prefix or resumed.
"""

import argparse
import json
import math
import statistics
from pathlib import Path
from typing import Any

from .common import SHARED, percent, print_header, print_row, run_command, shared_json, shortfall

SEEDS = 3
STUDY_ALGORITHMS = {"traveling-purchaser": ("de",), "jit-perishable": ("ga",), "dual-channel": ("ga", "vdo")}
# OR-Library's optima, and CVRPLIB's, which split loads can only lower.
PUBLIC = {"cap41": 1_040_444.375, "cap101": 796_648.437, "E-n22-k4": 375, "A-n32-k5": 784}


def _run(file: str, algorithm: str, seed: int, seconds: int, store: Path | None) -> dict[str, Any]:
    key = f"{file} {algorithm} {seed} {seconds}"
    for line in store.read_text().splitlines() if store and store.exists() else ():
        if (kept := json.loads(line))["key"] == key:
            return kept
    run = run_command(
        "solve", SHARED / file, "--algorithm", algorithm, "--seed", seed, "--time-limit", seconds
    )
    result = run.result or {}
    value = next(iter(result["objectives"].values())) if result.get("feasible") else None
    record = {
        "key": key,
        "refused": not result,
        "value": value,
        "gap": result.get("gap"),
        "bound": result.get("bound"),
    }
    record |= {"seconds": run.seconds, "gigabytes": run.gigabytes}
    if store is not None:
        with store.open("a") as lines:
            print(json.dumps(record), file=lines)
    return record


def _row(name: str, file: str, known: dict[str, Any], store: Path | None) -> list[object]:
    model, seconds = shared_json(file)["model"], 30 if known["proven"] else 60
    runs: list[dict[str, Any]] = []

    def gap(value: Any) -> float:
        return math.inf if value is None else shortfall(value, known["best_known"], model == "dual-channel")

    def median(algorithm: str, seeds: int) -> str:
        gaps: list[float] = []
        for seed in range(seeds):
            # Where two of three seeds agree, the third cannot move the median.
            if len(gaps) < 2 or percent(gaps[0]) != percent(gaps[1]):
                runs.append(_run(file, algorithm, seed, seconds, store))
                gaps.append(gap(runs[-1]["value"]))
        return "too large" if runs[-1]["refused"] else percent(statistics.median(gaps))

    searches = ", ".join(f"{algorithm} {median(algorithm, SEEDS)}" for algorithm in STUDY_ALGORITHMS[model])
    solvers = ["", "", "", ""]
    if name not in PUBLIC:
        plain = known["plain_60s"]
        solvers = [median("auto", 1), "none" if runs[-1]["gap"] is None else percent(runs[-1]["gap"])]
        solvers += [median("exact", 1), plain if isinstance(plain, str) else percent(gap(plain))]
    slowest, largest = (max(run[figure] for run in runs) for figure in ("seconds", "gigabytes"))
    return [name, seconds, searches, *solvers, f"{slowest:.0f}", f"{largest:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prefixes", nargs="*", default=["purchaser", "jit", "channel", *PUBLIC])
    parser.add_argument("--runs", type=Path)
    arguments = parser.parse_args()
    known = {
        name: (f"instances/{name}.json", entry)
        for name, entry in shared_json("instances/reference.json").items()
    }
    known |= {
        name: (f"outside/instances/{name}.json", {"best_known": best, "proven": True})
        for name, best in PUBLIC.items()
    }
    columns = [
        "Instance",
        "Limit, s",
        "Search",
        "auto",
        "auto's gap to its bound",
        "exact",
        "Plain MILP, 60 s",
    ]
    print_header([*columns, "Longest, s", "Peak, GB"])
    for prefix in arguments.prefixes:
        for name in (name for name in known if name.startswith(prefix)):
            print_row(_row(name, *known[name], arguments.runs))


if __name__ == "__main__":
    main()
