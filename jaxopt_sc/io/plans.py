"""Plans between the form that people see and the arrays that functions receive."""

from collections.abc import Mapping
from typing import Any

from ..core.domains import domains, whole_if_it_is
from ..core.errors import Faults, InputError, require_count, suggest
from ..core.files import FilePath, require_format
from ..core.model import ModelProblem
from ..core.problem import TOLERANCE, Plan, Problem
from ..core.result import FORMAT
from ..core.schema import PlanFormat
from .arrays import Misfit, read_array
from .plan_reading import CHOOSE_A_POINT, NO_FRONT, plan_from_sheets
from .sheet_files import read_file


def _plan_in_file(problem: Problem, path: FilePath, point: int | None) -> Any:
    """The plan in a result file or a workbook, or a file that is just the plan."""
    document = read_file(path)
    if isinstance(document, list):
        if not isinstance(problem, ModelProblem):
            raise InputError(f"{path}: tables hold the plans of models; give this problem's plan as JSON")
        return plan_from_sheets(problem, str(path), document, point)
    if "format" in document:
        require_format(path, document, FORMAT)
    model = document.get("model")
    if isinstance(problem, ModelProblem) and model not in (None, problem.instance.model):
        raise InputError(
            f"{path}: model: the plan is for {model!r}, but the instance is {problem.instance.model}"
        )
    if point is not None:
        if not isinstance(document.get("front"), list):
            raise InputError(f"{path}: {NO_FRONT}")
        require_count("--point", point, 1, len(document["front"]))
        chosen = document["front"][point - 1]
        return chosen.get("plan") if isinstance(chosen, dict) else None
    if "plan" not in document and "format" in document:
        raise InputError(f"{path}: plan: {CHOOSE_A_POINT if 'front' in document else 'is missing'}")
    return document.get("plan", document)


def read_plan(problem: Problem, source: Mapping[str, Any] | FilePath, point: int | None = None) -> Plan:
    """What is malformed is bad input. What is only out of range is left for the check to name.

    `point`, counted from 1, chooses among the plans of a front's file.
    """
    if point is not None and isinstance(source, Mapping):
        raise InputError("point: chooses from a front's file, but this is one plan")
    faults = Faults("plan" if isinstance(source, Mapping) else str(source))
    raw = source if isinstance(source, Mapping) else _plan_in_file(problem, source, point)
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
            array = read_array(raw[name], domain.shape, domain.over or ["element"] * len(domain.shape))
            plan[name] = whole_if_it_is(array, TOLERANCE) if domain.whole else array
        except Misfit as misfit:
            faults.add(name + misfit.args[0], misfit.args[1])
    faults.raise_any()
    return plan
