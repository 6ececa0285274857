"""The one gate: every answer, from any method, becomes a Result here.

Its plan has been evaluated in float64. Here that value is compared with the bound and with what the search
believed, and a solver's failure is stated. Under `exact` there is then no answer, and the error is raised.
"""

import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from .. import __version__
from ..core.assessment import Assessment, Assessor, Origin
from ..core.domains import shown_plan
from ..core.errors import ResultWarning, SolverError
from ..core.goal import Goal
from ..core.model import ModelProblem
from ..core.result import Result
from ..core.variables import Floats

# Solvers meet their constraints to about one part in a million, and a bound is no more exact than that.
_BOUND_ROUNDING = 2e-6


@dataclass(frozen=True)
class Answer:
    """What a method found, and what it claims."""

    best: Assessment
    goal: Goal | None = None
    """What it aimed at. None for a plan that was only checked, or a point of a front."""
    bound: float | None = None
    """On the goal's score; infinity if no plan is feasible."""
    scores: Floats = field(default_factory=lambda: np.zeros(0))
    """The search's best feasible score after each generation [generation]."""
    details: dict[str, Any] = field(default_factory=dict)
    """Fields of the Result that describe the run."""
    notes: tuple[str, ...] = ()
    """What the user should know of how far to trust it."""
    failure: SolverError | None = None
    """Why a solver did not do its part."""
    promised: float | None = None
    """The score that the search believed of a feasible plan, with room for rounding."""
    start: Assessment | None = None
    """The best of the plans that the user gave to start from."""

    def running(self, seconds: float) -> float:
        """What is left of these seconds without the compilation."""
        return max(seconds - self.details.get("compile_seconds", 0.0), 0.0)


@cache
def _versions() -> dict[str, str]:
    found = {"jaxopt_sc": __version__}
    for name in ("jax", "numpy", "highspy"):
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


def _violations(answer: Answer, objectives: dict[str, float]) -> dict[str, float]:
    """A plan whose objective is not a number is never called feasible."""
    counted = np.ones(len(objectives)) if answer.goal is None else answer.goal.weights
    unsound = (name for name, weight in zip(objectives, counted, strict=True) if weight != 0)
    return answer.best.violations | {
        f"{name}_finite": math.inf for name in unsound if not math.isfinite(objectives[name])
    }


def _with_valid_bound(answer: Answer) -> Answer:
    """A bound that the plan beats is wrong. By no more than rounding, it says that the plan is optimal."""
    goal, bound = answer.goal, answer.bound
    if goal is None or bound is None:
        return answer
    shortfall, score = answer.best.standing(goal)
    if math.isnan(bound):
        return replace(answer, bound=None)
    if shortfall > 0 or bound <= score:
        return answer
    # A value near 0 may be the difference of large parts, or a compromise's distance from the ideal.
    parts = abs(goal.weights[0]) * sum(map(abs, answer.best.parts.values()))
    size = abs(score) + abs(goal.offset) + 1e-3 * parts
    if bound - score <= _BOUND_ROUNDING * size:
        return replace(answer, bound=score)
    details = answer.details
    if details.get("stopped_by") in ("bound", "infeasible"):
        details = details | {"stopped_by": "stall"}
    note = "The solver's bound is left out, since this checked plan beats it. A better plan may exist."
    return replace(answer, bound=None, details=details, notes=(*answer.notes, note))


def _notes(assessor: Assessor, answer: Answer) -> Iterator[str]:
    yield from () if assessor.traced is None else assessor.traced.notes
    if isinstance(problem := assessor.problem, ModelProblem) and problem.model.notes is not None:
        yield from problem.model.notes(answer.best.plan, problem.instance)
    yield from answer.notes
    if answer.goal is not None and answer.promised is not None:
        shortfall, score = answer.best.standing(answer.goal)
        if shortfall > 0 or score > answer.promised:
            yield (
                "In float64 the search's best plan was worse than it seemed in float32, and this is the best "
                'that passed the check. A better plan may exist: try precision="float64".'
            )
    if answer.failure is not None:
        yield f"The exact solver failed, so the search went on without it: {str(answer.failure).rstrip('.')}."


def _claims(answer: Answer, sign: int | None) -> dict[str, Any]:
    """The history, bound and gap. With the `sign` of one objective, they are in its own terms."""
    if answer.goal is None:
        return {"history": answer.scores}
    bound, (shortfall, score) = answer.bound, answer.best.standing(answer.goal)
    claims: dict[str, Any] = {
        "history": (sign or 1) * answer.scores,
        "proven_infeasible": bool(bound == math.inf and shortfall > 0),
    }
    if answer.details.get("compromise") is not None:
        claims["compromise"] = answer.details["compromise"] | {"bound": bound}
    if sign is not None and bound is not None and math.isfinite(bound):
        claims["bound"] = sign * float(bound) + 0.0
        if shortfall == 0 and (score != 0 or abs(bound) < 1e-9):
            claims["gap"] = abs(score - float(bound)) / abs(score) if score else 0.0
    return claims


def _of_the_model(problem: ModelProblem, best: Assessment, bound: float | None) -> dict[str, Any]:
    """`bound` is one that the plan may be compared with."""
    instance, model = problem.instance, problem.model
    labels = {name: list(members) for name, members in instance.sets.items() if not isinstance(members, int)}
    fields: dict[str, Any] = {"model": instance.model, "instance": instance.name, "labels": labels}
    if seen := model.surrogate and model.surrogate(best.plan, instance):
        true = float(best.values[0])
        cost = None if bound is None else abs(bound - true)
        fields["surrogate"] = {**seen, "error": seen["estimate"] - true, "cost": cost}
    return fields


def raise_failed_call(assessor: Assessor, reached: Any) -> None:
    """If a black box raised, that is raised now, with what the search had `reached`: results or fronts."""
    if assessor.ledger is not None and (error := assessor.ledger.error) is not None:
        error.result = reached[0] if len(reached) == 1 else reached
        error.args = (f"{error}. The error's `result` keeps the best so far: {reached[0]!r}",)
        raise error


def gate(assessor: Assessor, answer: Answer, **details: Any) -> Result:
    """The checked result of an answer. `details` are further fields of the Result."""
    answer = _with_valid_bound(answer)
    notes = tuple(dict.fromkeys((*details.pop("notes", ()), *_notes(assessor, answer))))
    start = answer.start and assessor.reported(answer.start)
    best, assessor = assessor.reported(answer.best), assessor.final
    problem, answer = assessor.problem, replace(answer, best=best)
    for note in notes:
        warnings.warn(note, ResultWarning, stacklevel=2)
    objectives = dict(zip(problem.objectives, best.values.tolist(), strict=True))
    violations = _violations(answer, objectives)
    aim = details.get("objective")
    fields = answer.details | details | _claims(answer, None if aim is None else problem.objectives[aim].sign)
    if isinstance(problem, ModelProblem):
        fields |= _of_the_model(problem, best, None if violations else fields.get("bound"))
    sampled = [name for name, objective in problem.objectives.items() if objective.samples]
    if assessor.traced is not None and sampled and aim in (None, *sampled):
        fields["standard_error"] = assessor.traced.standard_error(aim or sampled[0], best.plan)
    return Result(
        feasible=not violations,
        objectives=objectives,
        plan=shown_plan(problem, best.plan),
        parts=best.parts,
        violations=violations,
        breaches=best.breaches,
        notes=notes,
        versions=dict(_versions()),
        _origin=Origin(assessor, best.plan, start),
        **fields,
    )
