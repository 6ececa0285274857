"""The limits in a problem's data: how much room a plan leaves in each, and the problem with others."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from ..core.assessment import Comparison, Origin
from ..core.black_box import BlackBox
from ..core.model import ModelProblem
from ..core.problem import Constraint, Plan, PlanFunction, Problem, call
from ..core.variables import Floats
from ..io.building import change


@dataclass(frozen=True, eq=False)
class Limit:
    """A parameter of a model, or the limit of a user's own constraint. Its arrays have one shape."""

    field: str
    over: tuple[str, ...]
    values: Floats
    room: Floats
    """What a plan leaves of it: below 0 where it is broken, and infinite where it does not apply."""
    easing: int
    """1 if more of it eases it, -1 if less does, and 0 for an equation."""
    whole: bool = False


class _Reads:
    """Stands in for a model's data, and notes which fields are read."""

    def __init__(self, data: Mapping[str, Any]) -> None:
        self._data, self.names_read = data, set[str]()

    def __getitem__(self, name: str) -> Any:
        self.names_read.add(name)
        return self._data[name]

    __getattr__ = __getitem__


def _easing(comparison: Comparison) -> int:
    return {"<=": 1, ">=": -1, "==": 0}[comparison.sense]


def _in_the_data(problem: ModelProblem, plan: Plan, comparison: Comparison) -> Limit | None:
    """The parameter that is this constraint's limit, wherever that is not 0, as it is at a closed site."""
    function, reads = problem.constraints[comparison.name].limit_function, _Reads(problem.data)
    if function is None:
        return None
    jax.eval_shape(lambda: call(function, plan, reads))
    for parameter in sorted(problem.model.schema.parameters, key=lambda one: one.name != comparison.name):
        values, over = problem.instance.parameters[parameter.name], comparison.over or parameter.over
        shape = [problem.instance.size(name) if name in parameter.over else 1 for name in over]
        in_order = tuple(name for name in over if name in parameter.over) == parameter.over
        if parameter.name not in reads.names_read or not in_order or len(over) != comparison.limit.ndim:
            continue
        applies = comparison.limit == values.reshape(shape)
        if (applies | (comparison.limit == 0)).all():
            others = tuple(axis for axis, name in enumerate(over) if name not in parameter.over)
            room = np.asarray(np.where(applies, -comparison.excess, np.inf).min(axis=others))
            return Limit(parameter.name, parameter.over, values, room, _easing(comparison), parameter.whole)
    return None


def limits_of(problem: Problem, origin: Origin) -> Iterator[Limit]:
    """At a result's plan. A model's constraints that no data sets, such as a balance, are not limits."""
    own = problem.rules if isinstance(problem, ModelProblem) else problem.constraints
    for one in origin.assessor.comparisons(origin.plan)[: len(problem.constraints)]:
        if one.name in own:
            if not isinstance(own[one.name].limit_function, BlackBox):
                yield Limit(one.name, one.over, np.array(one.limit), np.array(-one.excess), _easing(one))
        elif isinstance(problem, ModelProblem) and (limit := _in_the_data(problem, origin.plan, one)):
            yield limit


def _shifted(function: PlanFunction, shift: Floats, plan: Plan, data: Any) -> Array:
    return call(function, plan, data) + shift


def _moved(constraint: Constraint, before: Floats, after: Floats) -> Constraint:
    if constraint.limit_function is None:
        return replace(constraint, limit=after)
    with np.errstate(invalid="ignore"):  # no limit, before and after
        shift = np.where(after == before, 0, after - before)
    return replace(constraint, limit_function=partial(_shifted, constraint.limit_function, shift))


def with_limits(problem: Problem, values: Mapping[Limit, Floats]) -> Problem:
    """A copy with these values. It raises InputError if the model does not allow them."""
    own = problem.rules if isinstance(problem, ModelProblem) else problem.constraints
    fields = {limit.field: new for limit, new in values.items() if limit.field not in own}
    changed = change(problem, **fields) if fields else copy.copy(problem)
    changed.constraints = changed.constraints | {
        limit.field: _moved(own[limit.field], limit.values, new)
        for limit, new in values.items()
        if limit.field in own
    }
    return changed


def place_of(problem: Problem, over: tuple[str, ...], index: tuple[int, ...]) -> str:
    """In labels, where the problem has any."""
    if isinstance(problem, ModelProblem) and len(over) == len(index):
        return problem.instance.place(over, index)
    return ", ".join(map(str, index))
