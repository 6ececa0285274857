"""The least changes to the data that make a plan possible."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..core.deadline import Deadline
from ..core.errors import InputError
from ..core.model import ModelProblem
from ..core.problem import TOLERANCE, Problem
from ..core.result import Result
from ..core.variables import Floats
from ..io.building import change
from .limits import limits_of, place_of, with_limits
from .resolving import Resolver, origin_of

_TRIAL_SECONDS = 10.0


class Repair(NamedTuple):
    """One change to the data."""

    field: str
    where: tuple[int, ...]
    """Its indices, from 0."""
    before: float
    after: float
    place: str
    """`where`, in labels."""


class Repaired(NamedTuple):
    changes: list[Repair]
    problem: Problem


def _changes(
    problem: Problem, field: str, over: tuple[str, ...], old: Floats, new: Floats
) -> Iterator[Repair]:
    for index in map(tuple, np.argwhere(old != new).tolist()):
        yield Repair(field, index, float(old[index]), float(new[index]), place_of(problem, over, index))


def _by_the_model(problem: Problem, nearest: Result, again: Resolver) -> Repaired | None:
    posed = origin_of(nearest).assessor.problem
    if not isinstance(posed, ModelProblem) or posed.model.repair is None:
        return None
    values = posed.model.repair(posed.instance, again.deadline.share(0.6))
    if not values:
        return None
    changes = [
        one
        for field in posed.model.schema.parameters
        if field.name in values
        for one in _changes(
            problem,
            field.name,
            field.over,
            posed.instance.parameters[field.name],
            np.asarray(values[field.name]),
        )
    ]
    return Repaired(changes, change(problem, **values))


def _to_fit(problem: Problem, nearest: Result, _: Resolver) -> Repaired | None:
    """Each limit that the least violating plan breaks, moved to where that plan is."""
    origin, values = origin_of(nearest), {}
    signed = {one.name: one.value - one.limit for one in origin.assessor.comparisons(origin.plan)}
    for limit in limits_of(problem, origin):
        short = np.where(limit.room < -TOLERANCE / 2 * np.minimum(1, np.abs(limit.values)), -limit.room, 0)
        if short.any() and np.isfinite(short).all():
            direction = limit.easing or np.sign(signed[limit.field])
            values[limit] = np.asarray(limit.values + direction * (np.ceil(short) if limit.whole else short))
    changes = [
        one
        for limit, new in values.items()
        for one in _changes(problem, limit.field, limit.over, limit.values, new)
    ]
    return Repaired(changes, with_limits(problem, values)) if changes else None


def least_repair(problem: Problem, nearest: Result, again: Resolver) -> Repaired | None:
    """`nearest` is the least violating plan. A repair is given only with a feasible plan found for it."""
    for propose in (_by_the_model, _to_fit):
        with suppress(InputError):  # the changed data may break a rule of the model's
            if repaired := propose(problem, nearest, again):
                # The trial is owed even when the time is up, or the repair would be lost.
                trial = Resolver(Deadline.after(_TRIAL_SECONDS), again.options)
                if trial(repaired.problem, "auto", _TRIAL_SECONDS, start=nearest, generations=1).feasible:
                    return repaired
    return None
