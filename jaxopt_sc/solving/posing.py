"""`constrain`, `fix` and `start`, from what the user gave to the problem and plans that a search gets."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.domains import whole_if_it_is
from ..core.errors import Faults, InputError
from ..core.model import ModelProblem
from ..core.problem import Constraint, Plan, Problem
from ..core.restriction import Restricted
from ..core.rules import posed
from ..core.variables import Permutation, Real
from ..io.fixing import read_fixed
from ..io.plans import PlanSource
from ..io.starts import read_start

Starts = PlanSource | Sequence[PlanSource] | None


def constrain(problem: Problem, /, **rules: Constraint) -> Problem:
    """Copies a problem with more constraints: a rule of your own, on a shipped model too.

    Searches obey the rules. `exact` obeys them or refuses, and a bound holds for the problem with them.

    Args:
        problem: your own, or an instance of a model. It stays as it is.
        **rules: by name, each from `at_most`, `at_least` or `equal_to`. On a model, a rule's function gets
            the plan's arrays with the decisions that follow from them, and the instance's data.

    Returns:
        The copy.

    Examples:
        >>> import jaxopt_sc as sc
        >>> rule = sc.at_most(lambda plan: plan["sales"][0] + plan["sales"][1], 2400)
        >>> sc.check(sc.constrain(sc.load("vmi-3"), north=rule), {"sales": [2000, 500, 500]}).violations
        {'north': 100.0}
    """
    if not isinstance(problem, Problem):
        raise InputError(f"constrain: expected a Problem, not {problem!r}; sc.load(...) reads an instance")
    for name, rule in rules.items():
        if not isinstance(rule, Constraint):
            raise InputError(f"constrain: {name}: must be made by at_most, at_least or equal_to")
        if name in problem.constraints or (isinstance(problem, ModelProblem) and name.startswith("fixed_")):
            raise InputError(f"constrain: {name}: that name is taken by a constraint; choose another")
    twin = copy.copy(problem)
    twin.constraints = problem.constraints | rules
    return twin


def restricted(problem: Problem, fix: PlanSource | None = None) -> Problem:
    """The problem that the methods get."""
    if not isinstance(problem, Problem):
        return problem
    source, fixed = ("", {}) if fix is None else read_fixed(problem, fix)
    if isinstance(problem, ModelProblem):
        return posed(problem, fixed)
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
    for name, values in problem.instance.fixed.items() if isinstance(problem, ModelProblem) else ():
        if name in plan:
            merged = np.where(np.isnan(values), plan[name], values)
            fitted[name] = merged if plan[name].dtype.kind == "f" else whole_if_it_is(merged, 0)
    return fitted


def starting_plans(problem: Problem, start: Starts) -> tuple[list[Plan], tuple[str, ...]]:
    """Also notes on how they were matched. Fixed decisions replace a start's own."""
    whole = problem.whole if isinstance(problem, Restricted) else problem
    several = isinstance(start, Sequence) and not isinstance(start, str)
    sources: Any = [] if start is None else start if several else [start]
    plans, notes = [], list[str]()
    for i, source in enumerate(sources):
        name = f"start[{i}]" if several else "start"
        matched = read_start(whole, source, name)
        plan = _searchable(whole, matched.plan, name)
        notes += matched.notes
        plans.append(problem.reduced(plan) if isinstance(problem, Restricted) else plan)
    return plans, tuple(notes)
