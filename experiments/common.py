"""The reference data beside the checkout, and Markdown tables."""

import json
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared_json(name: str) -> Any:
    """A file of reference data. Where it is absent, the experiment is skipped."""
    if not (SHARED / name).exists():
        print(f"Skipped: this needs the reference data ../shared/{name}, which is not part of the project.")
        sys.exit(0)
    return json.loads((SHARED / name).read_text())


def shortfall(value: float, best: float, maximised: bool) -> float:
    """How far a value falls short of the best known, as a share of it. Negative is better than it."""
    return (best - value if maximised else value - best) / abs(best)


def percent(share: float, digits: int = 2) -> str:
    return "no plan" if share == float("inf") else f"{round(100 * share, digits) + 0.0:.{digits}f}%"


def print_row(cells: Iterable[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(columns: Sequence[str]) -> None:
    print_row(columns)
    print_row(["---"] * len(columns))
