"""All that `--out` does: three files that are written together, and replace only an earlier run's."""

import math
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from ..core.cores import slowness
from ..core.domains import domains
from ..core.errors import InputError, TooLargeError
from ..core.files import json_bytes, read_json, require_writable, write_together, writing
from ..core.model import ModelProblem
from ..core.problem import Problem
from ..core.result import FORMAT, Result, to_document
from ..io.plan_writing import MOST_FRONT_CELLS, plan_layouts
from ..io.xlsx_writing import is_untouched, workbook_bytes
from ..report import terminal

if TYPE_CHECKING:
    from ..pareto.result import Front

RESULT, PLAN, REPORT = "result.json", "plan.xlsx", "report.html"
_OUR_REPORT = b'<meta name="generator" content="jaxopt-sc'
# On one 2 GHz core. The fixed part is drawing.
_FIXED_SECONDS = 1.0
_WRITERS = ("matplotlib.figure", "matplotlib.backends.backend_svg", "openpyxl", "jinja2")
# By then the search is with XLA, which leaves Python free.
_IMPORT_AFTER_SECONDS = 2.5
_SECONDS_A_NUMBER = 1e-6
_SECONDS_A_CELL = 30e-6


def _unreadable(folder: Path) -> list[Path]:
    """Another program may hold a file so that it cannot even be read. It may be edited, so it must stay."""
    found = []
    for path in filter(Path.is_file, (folder / name for name in (RESULT, PLAN, REPORT))):
        try:
            path.open("rb").close()
        except OSError:
            found.append(path)
    return found


def is_our_report(path: Path) -> bool:
    with writing(path), path.open("rb") as file:
        return _OUR_REPORT in file.read(2000)


def plan_in(path: Path) -> Path:
    """An answer's folder stands for its result, or for its workbook once that has been edited."""
    if not (path / RESULT).is_file():
        return path
    return path / (PLAN if (path / PLAN).is_file() and not is_untouched(path / PLAN) else RESULT)


def require_not_inputs(paths: Iterable[Path], inputs: Sequence[Path | None]) -> None:
    """Also that they can be written."""
    for path in paths:
        require_writable(path)
        if any(given is not None and given.resolve() == path.resolve() for given in inputs):
            raise InputError(
                f"{path}: is an input of this command, so it is not overwritten; choose another --out"
            )


def _users_work(folder: Path, unreadable: list[Path]) -> str | None:
    """Why the folder's files may not be replaced, if one is not as a run left it."""
    result, plan, report = (folder / name for name in (RESULT, PLAN, REPORT))
    with suppress(InputError):
        document = read_json(result) if result.is_file() else {}
        if "data" in document:
            return f"{result}: holds an instance"
        if document and not ("format" in document and document.keys() & {"plan", "front"}):
            return f"{result}: is not a result of this program"
    if plan.is_file() and plan not in unreadable and not is_untouched(plan):
        return f"{plan}: has been edited or saved by another program"
    if report.is_file() and report not in unreadable and not is_our_report(report):
        return f"{report}: is not a report of this program"
    return None


def prepare(out: Path | None, *inputs: Path | None) -> Path | None:
    """Finds out before the search whether its answer could be saved."""
    if out is None:
        return None
    require_not_inputs((out / name for name in (RESULT, PLAN, REPORT)), inputs)
    if reason := _users_work(out, _unreadable(out)):
        raise InputError(f"{reason}, so it is not overwritten; rename it, or choose another --out")
    return out


@contextmanager
def getting_ready(folder: Path | None) -> Iterator[None]:
    """Imports the writers during the search: afterwards, their two seconds would come off a time limit."""
    if folder is None:
        yield
        return

    def import_writers() -> None:
        with suppress(Exception):  # saving meets the same fault, and reports it
            for name in _WRITERS:
                import_module(name)

    timer = threading.Timer(_IMPORT_AFTER_SECONDS * slowness(), import_writers)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


def seconds_needed(problem: Problem, folder: Path | None, points: int = 1) -> float:
    """About how long saving takes, for one plan or a front of `points`."""
    if folder is None:
        return 0.0
    fields = domains(problem).values()
    numbers = sum(math.prod(field.shape) for field in fields)
    if not isinstance(problem, ModelProblem):
        return _FIXED_SECONDS + _SECONDS_A_NUMBER * points * numbers
    # Past one set, a plan is mostly zeros, which the workbook leaves out: about a row for each member of two.
    cells = sum(math.prod(sorted(field.shape)[-2:]) * (len(field.shape) + 2) for field in fields)
    # One plan's workbook has the report's tables too.
    written = min(max(points, 2) * cells, max(MOST_FRONT_CELLS, 2 * cells))
    # The report's pictures and tables grow with the instance, up to the most that they show.
    drawing = min(1.0, sum(values.size for values in problem.instance.parameters.values()) / 50_000)
    return _FIXED_SECONDS + drawing + _SECONDS_A_NUMBER * points * numbers + _SECONDS_A_CELL * written


def unless_it_fails(name: str, make: Callable[[], bytes]) -> bytes | None:
    """A plan too large for a workbook, or a plug-in's faulty picture, must not cost the user the result."""
    try:
        return make()
    except Exception as error:
        if isinstance(error, InputError) and not isinstance(error, TooLargeError):
            raise
        print(f"note: {name} is left out: {type(error).__name__}: {error}", file=sys.stderr)
        return None


def _save(problem: Problem, answer: "Result | Front", folder: Path) -> None:
    from ..pareto.result import front_document
    from ..report.answers import report_page

    unreadable = _unreadable(folder)
    if reason := _users_work(folder, unreadable):
        folder = next(path for n in count(1) if not (path := folder / f"new-{n}").exists())
        print(f"note: {reason} since this run began, so the answer goes to {folder}", file=sys.stderr)
    document = (
        {"format": FORMAT, **to_document(answer)} if isinstance(answer, Result) else front_document(answer)
    )
    workbook = None  # only a model has one; an earlier answer's must not pass for this one's
    if isinstance(problem, ModelProblem):
        workbook = unless_it_fails(PLAN, lambda: workbook_bytes(folder / PLAN, plan_layouts(problem, answer)))
    write_together(
        {
            folder / PLAN: workbook,
            folder / REPORT: unless_it_fails(
                REPORT, lambda: report_page(answer, problem).html().encode("utf-8", "replace")
            ),
            folder / RESULT: json_bytes(document),
        },
        locked=unreadable,
    )


def deliver(problem: Problem, answer: "Result | Front", folder: Path | None) -> int:
    """Saves and prints the answer, and gives the exit status. It is printed even if it cannot be saved."""
    try:
        if folder is not None:
            _save(problem, answer, folder)
    finally:
        if isinstance(answer, Result):
            terminal.show_result(problem, answer)
        else:
            terminal.show_front(problem, answer)
    return 0 if answer.feasible else 1
