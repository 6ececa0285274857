"""The arrays of a plan, and the values that each may take."""

from typing import Any, NamedTuple

import numpy as np

from .model import ModelProblem
from .problem import Plan, Problem
from .schema import PlanFormat
from .variables import Choice, Permutation, Real, Shares, Variable


class Domain(NamedTuple):
    shape: tuple[int, ...]
    over: tuple[str, ...]
    low: Any
    high: Any
    whole: bool
    unit: Any = 1.0
    """A bound nearer to 0 than this is held to a share of this, and not of itself."""
    options: tuple[str, ...] = ()
    """The names that a choice's indices stand for, if it has any."""


def _domain(variable: Variable) -> Domain:
    domain = Domain(variable.shape, (), variable.low, variable.high, not isinstance(variable, Real))
    if isinstance(variable, Choice) and not isinstance(variable.options, range):
        return domain._replace(options=tuple(map(str, variable.options)))
    if isinstance(variable, Shares):
        return domain._replace(unit=variable.high)
    return domain._replace(unit=variable.low) if isinstance(variable, Real) and variable.log else domain


def domains(problem: Problem) -> dict[str, Domain]:
    """The arrays of a plan. Empty for a model with a plan format of its own."""
    if not isinstance(problem, ModelProblem):
        return {name: _domain(variable) for name, variable in problem.variables.items()}
    fields = problem.model.schema.plan
    if isinstance(fields, PlanFormat):
        return {}
    return {f.name: Domain(problem.instance.shape(*f.over), f.over, f.low, f.high, f.whole) for f in fields}


def least_plan(problem: Problem) -> Plan:
    """For a user's own problem with no permutation: each variable as near to 0 as it may be; even shares."""
    plan = {
        name: np.clip(0, domain.low, domain.high).astype(np.int64 if domain.whole else np.float64)
        for name, domain in domains(problem).items()
    }
    return plan | {
        name: v.high / v.shape[-1] for name, v in problem.variables.items() if isinstance(v, Shares)
    }


def any_plan(problem: Problem) -> Plan:
    """For a user's own problem: always the same plan, with none of the 0s that a function may divide by."""
    random = np.random.default_rng(0)

    def drawn(variable: Variable) -> Any:
        share, low, high = random.uniform(0.3, 0.7, variable.shape), variable.low, variable.high
        if isinstance(variable, Permutation):
            return np.argsort(share)
        if isinstance(variable, Shares):
            return high * (share / share.sum(axis=-1, keepdims=True))
        if not isinstance(variable, Real):
            return np.asarray(np.round(low + share * (high - low)), np.int64)
        return np.clip(low * (high / low) ** share if variable.log else low + share * (high - low), low, high)

    return {name: drawn(variable) for name, variable in problem.variables.items()}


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
