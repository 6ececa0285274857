"""The reference data beside the checkout, Markdown tables, and the time and memory of a run."""

import json
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import psutil

Returned = TypeVar("Returned")

SHARED = Path(__file__).resolve().parents[2] / "shared"
_WATCH_SECONDS = 0.0005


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


class Measured(NamedTuple):
    result: dict[str, Any] | None
    """result.json, or None if the command refused the instance."""
    seconds: float
    gigabytes: float
    """The peak of the command and its workers together."""


def _resident_bytes(process: int) -> int:
    """Of a process and its descendants, any of which may end meanwhile."""
    total = 0
    with suppress(psutil.Error):
        parent = psutil.Process(process)
        for member in (parent, *parent.children(recursive=True)):
            with suppress(psutil.Error):
                total += member.memory_info().rss
    return total


def peak_bytes(work: Callable[[], Returned]) -> tuple[Returned, int]:
    """What the work returns, and the most memory that this process was seen to hold meanwhile."""
    process = psutil.Process()
    peak, done = process.memory_info().rss, threading.Event()

    def watch() -> None:
        nonlocal peak
        while not done.wait(_WATCH_SECONDS):
            peak = max(peak, process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        returned = work()
    finally:
        done.set()
        watcher.join()
    return returned, max(peak, process.memory_info().rss)


def run_command(*arguments: object) -> Measured:
    """Runs `jaxopt-sc` from cold, as a user would."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "jaxopt_sc", "--no-cache", *map(str, arguments), "--out", folder]
        began, peak = time.monotonic(), 0
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            while process.poll() is None:
                peak = max(peak, _resident_bytes(process.pid))
                time.sleep(0.2)
        file = Path(folder) / "result.json"
        return Measured(
            json.loads(file.read_text()) if file.exists() else None, time.monotonic() - began, peak / 1e9
        )
