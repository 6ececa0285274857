"""Writing an instance or a plan in the format that a path names."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..core.domains import shown_plan
from ..core.errors import Faults, InputError
from ..core.files import FilePath, json_bytes, require_bounded_json, write_bytes, writing
from ..core.model import ModelProblem
from ..core.problem import Problem
from ..core.result import Result
from .building import require_instance
from .instance_writing import instance_layouts
from .instances import instance_document
from .plan_writing import plan_layouts
from .plans import match_plan
from .sheet_files import format_for, write_sheets
from .tables import log_notes


def require_unused(path: FilePath) -> None:
    """An empty folder may be filled."""
    format_for(path)
    with writing(path):
        if any(Path(path).iterdir()) if Path(path).is_dir() else Path(path).exists():
            raise InputError(
                f"{path}: exists already, and is not overwritten; remove it or choose another name"
            )


def save_json(problem: ModelProblem, path: FilePath) -> None:
    content = json_bytes(instance_document(problem.instance, problem.model.schema))
    require_bounded_json(path, content)  # or it could not be read back
    write_bytes(path, content)


def save(
    problem: Problem,
    path: FilePath,
    *,
    plan: Result | Sequence[Result] | None = None,
    overwrite: bool = False,
) -> None:
    """Writes an instance, or a plan for it, in the format that the path names.

    Args:
        problem: from `load`, `build` or `generate`.
        path: a name in .json or .xlsx; or, with no suffix, a folder for CSV files.
        plan: a result or a front to write in place of the instance, as tables to edit and give to `check`.
        overwrite: whether a file that exists may be replaced.

    Examples:
        >>> sc.save(sc.load("vmi-3"), "plant.xlsx")
        >>> sc.load("plant.xlsx").instance.size("buyer")
        3
    """
    problem = require_instance(problem)
    if not overwrite:
        require_unused(path)
    if plan is None:
        if format_for(path) == "json":
            save_json(problem, path)
        else:
            write_sheets(path, instance_layouts(problem.model.schema, problem.instance))
        if problem.rules:
            notes = Faults(str(path))
            notes.add(", ".join(problem.rules), "your own rules are Python, and are not saved with the data")
            log_notes(notes)
        return
    points = plan if isinstance(plan, Sequence) else [plan]
    if not points or not all(isinstance(point, Result) for point in points):
        raise InputError("plan: must be a result or a front; check(problem, plan) makes a result of a dict")
    if format_for(path) == "json":
        raise InputError(f"{path}: a plan is saved here as .xlsx or a folder; result.save writes JSON")
    matched = _in_order_of(problem, points)
    write_sheets(path, plan_layouts(problem, matched[0] if isinstance(plan, Result) else matched))


def _in_order_of(problem: ModelProblem, points: Sequence[Result]) -> list[Result]:
    """They may have been found for another instance."""
    results, fits = [], True
    for point in points:
        # Where no order fits one point, looking for one at each of the others would only take time.
        plan, notes, fits = match_plan(problem, point, recover_order=fits)
        results.append(replace(point, plan=shown_plan(problem, plan), notes=point.notes + notes))
    return results
