"""The arrays of a plan, and the values that each may take."""

from typing import Any, NamedTuple

import numpy as np

from .model import ModelProblem
from .problem import Plan, Problem
from .schema import PlanFormat
from .variables import Real


class Domain(NamedTuple):
    shape: tuple[int, ...]
    over: tuple[str, ...]
    low: Any
    high: Any
    whole: bool


def domains(problem: Problem) -> dict[str, Domain]:
    """The arrays of a plan. Empty for a model with a plan format of its own."""
    if not isinstance(problem, ModelProblem):
        variables = problem.variables.items()
        return {name: Domain(v.shape, (), v.low, v.high, not isinstance(v, Real)) for name, v in variables}
    fields = problem.model.schema.plan
    if isinstance(fields, PlanFormat):
        return {}
    return {f.name: Domain(problem.instance.shape(*f.over), f.over, f.low, f.high, f.whole) for f in fields}


def whole_if_it_is(array: Any, tolerance: float) -> Any:
    rounded = np.round(np.asarray(array, np.float64))
    return rounded.astype(np.int64) if (np.abs(array - rounded) <= tolerance).all() else array


def shown_plan(problem: Problem, plan: Plan) -> dict[str, Any]:
    if isinstance(problem, ModelProblem) and isinstance(problem.model.schema.plan, PlanFormat):
        return problem.model.schema.plan.write(plan, problem.instance)
    return {
        name: np.asarray(whole_if_it_is(plan[name], 0) if domain.whole else plan[name])
        for name, domain in domains(problem).items()
    }
