"""`fix` and `start`, from what the user gave to the problem and plans that a search gets."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.errors import Faults, InputError
from ..core.model import ModelProblem
from ..core.problem import Plan, Problem
from ..core.restriction import Restricted
from ..core.variables import Permutation, Real
from ..io.plans import PlanSource, match_plan, read_fixed

Starts = PlanSource | Sequence[PlanSource] | None


def restricted(problem: Problem, fix: PlanSource | None) -> Problem:
    if fix is None or not isinstance(problem, Problem):
        return problem
    if isinstance(problem, ModelProblem):
        raise InputError(f"fix: works on your own problems, and not yet on {problem.instance.model}")
    source, fixed = read_fixed(problem, fix)
    return Restricted(problem, fixed, source) if fixed else problem


def _searchable(problem: Problem, plan: Plan, source: str) -> Plan:
    """Within the variables' ranges, as the plan of a search is."""
    faults, fitted = Faults(source), dict(plan)
    for name, variable in problem.variables.items():
        if isinstance(variable, Permutation) and (np.sort(plan[name]) != np.arange(variable.size)).any():
            faults.add(name, f"must hold each of 0 to {variable.size - 1} once")
        values = np.clip(plan[name], variable.low, variable.high)
        fitted[name] = values if isinstance(variable, Real) else np.round(values).astype(np.int64)
    faults.raise_any()
    return fitted


def starting_plans(problem: Problem, start: Starts) -> list[Plan]:
    """Fixed decisions replace a start's own."""
    whole = problem.whole if isinstance(problem, Restricted) else problem
    several = isinstance(start, Sequence) and not isinstance(start, str)
    sources: Any = [] if start is None else start if several else [start]
    plans = []
    for i, source in enumerate(sources):
        name = f"start[{i}]" if several else "start"
        plan = _searchable(whole, match_plan(whole, source, called=name).plan, name)
        plans.append(problem.reduced(plan) if isinstance(problem, Restricted) else plan)
    return plans
