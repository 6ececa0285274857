"""Plans between the form that people see and the arrays that functions receive."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

from ..core.domains import domains, whole_if_it_is
from ..core.errors import Faults, InputError, require_count, suggest
from ..core.files import FilePath, require_format
from ..core.model import ModelProblem
from ..core.problem import TOLERANCE, Plan, Problem
from ..core.result import FORMAT, Result
from ..core.schema import PlanFormat
from .arrays import Misfit, read_array, with_indices
from .labels import moved, plan_sets, positions_by_label, reordered
from .plan_reading import CHOOSE_A_POINT, NO_FRONT, plan_from_sheets
from .sheet_files import read_file
from .unlabelled import Matched, match_by_figures

PlanSource = Mapping[str, Any] | Result | Sequence[Result] | FilePath


def _result_in_file(problem: Problem, path: FilePath, point: int | None) -> Mapping[str, Any]:
    """The fields of a result file. A workbook, or a file that is just the plan, has only `plan`."""
    document = read_file(path)
    if isinstance(document, list):
        if not isinstance(problem, ModelProblem):
            raise InputError(f"{path}: tables hold the plans of models; give this problem's plan as JSON")
        return {"plan": plan_from_sheets(problem, str(path), document, point)}
    if "format" in document:
        require_format(path, document, FORMAT)
    _require_model(problem, str(path), document.get("model"))
    if point is not None:
        if not isinstance(document.get("front"), list):
            raise InputError(f"{path}: {NO_FRONT}")
        require_count("--point", point, 1, len(document["front"]))
        chosen = document["front"][point - 1]
        return {"labels": document.get("labels", {}), **(chosen if isinstance(chosen, dict) else {})}
    if "plan" not in document and "format" in document:
        raise InputError(f"{path}: plan: {CHOOSE_A_POINT if 'front' in document else 'is missing'}")
    return document if "plan" in document else {"plan": document}


def _require_model(problem: Problem, source: str, model: Any) -> None:
    if isinstance(problem, ModelProblem) and model not in (None, problem.instance.model):
        raise InputError(
            f"{source}: model: the plan is for {model!r}, but the instance is {problem.instance.model}"
        )


def stored_result(
    problem: Problem, source: PlanSource, point: int | None, called: str
) -> tuple[str, Mapping[str, Any]]:
    """A name for the source, and as many of a result's fields as it has."""
    if isinstance(source, str | PathLike):
        return str(source), _result_in_file(problem, source, point)
    if isinstance(source, Sequence) and source and all(isinstance(one, Result) for one in source):
        if point is None:
            raise InputError(
                f"{called}: is a front; choose one of its points, from 1 to {len(source)}, with point"
            )
        require_count("point", point, 1, len(source))
        source, point = source[point - 1], None
    if not isinstance(source, Result | Mapping):
        raise InputError(
            f"{called}: must be a dict, a result, a front or a file, not a {type(source).__name__}"
        )
    if point is not None:
        raise InputError("point: chooses from a front, but this is one plan")
    if isinstance(source, Mapping):
        return called, {"plan": source}
    _require_model(problem, called, source.model)
    names = ("plan", "labels", "feasible", "objective", "objectives", "parts")
    return called, {name: getattr(source, name) for name in names}


def read_plan(problem: Problem, source: PlanSource, point: int | None = None) -> Plan:
    """The plan of `match_plan`, without its notes."""
    return match_plan(problem, source, point).plan


def match_plan(
    problem: Problem,
    source: PlanSource,
    point: int | None = None,
    *,
    recover_order: bool = True,
    called: str = "plan",
) -> Matched:
    """A plan in the order of this problem's members. A bare plan goes by position, and all else by label.

    What is malformed is bad input. What is only out of range is left for the check to name.
    `point`, counted from 1, chooses among the plans of a front. Errors name a file, or else `called`.
    """
    name, stored = stored_result(problem, source, point, called)
    faults = Faults(name)
    if not isinstance(problem, ModelProblem):
        return Matched(_arrays(problem, stored.get("plan"), faults))
    positions = positions_by_label(problem, stored.get("labels", {}), faults)
    plan = reordered(problem, _arrays(problem, stored.get("plan"), faults), positions)
    notes = tuple(
        f"The plan lists each {name} in another order than the instance, and was matched by label."
        for name in moved(positions)
    )
    unlabelled = [name for name in plan_sets(problem) if name not in positions]
    if not unlabelled:
        return Matched(plan, notes)
    matched = match_by_figures(problem, plan, stored, unlabelled, recover_order)
    return matched._replace(notes=notes + matched.notes)


def _arrays(problem: Problem, raw: Any, faults: Faults) -> Plan:
    if not isinstance(raw, Mapping):
        raise InputError(f"{faults.source}: plan: must be an object with a field for each decision")
    plan: dict[str, Any] = {}
    if isinstance(problem, ModelProblem) and isinstance(problem.model.schema.plan, PlanFormat):
        plan = dict(problem.model.schema.plan.read(raw, problem.instance, faults))
    expected = domains(problem)
    for name in raw if expected else ():
        if name not in expected:
            faults.add(name, f"is not part of the plan; {suggest(name, expected)}")
    for name, domain in expected.items():
        if name not in raw:
            faults.add(name, "is missing")
            continue
        try:
            given = with_indices(raw[name], domain.options) if domain.options else raw[name]
            array = read_array(given, domain.shape, domain.over or ["element"] * len(domain.shape))
            plan[name] = whole_if_it_is(array, TOLERANCE) if domain.whole else array
        except Misfit as misfit:
            faults.add(name + misfit.args[0], misfit.args[1])
    faults.raise_any()
    return plan
