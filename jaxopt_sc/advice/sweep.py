"""`sweep`."""

import copy
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from ..algorithms.base import Algorithm
from ..core.deadline import Deadline
from ..core.errors import InputError, ResultWarning, require_number, suggest
from ..core.files import FilePath, write_json
from ..core.model import ModelProblem
from ..core.problem import Problem, at_most
from ..core.result import Result, to_document
from ..io.building import change, fields_of
from ..io.plan_cells import Difference, differences
from ..io.plans import PlanSource
from ..io.scaling import scaled
from ..report import advice as presenter
from ..report.answers import write_page
from ..solving.posing import Starts
from .resolving import Resolver

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Sequence[Result]):
    """A sequence of results, one for each value of a field.

    Attributes:
        field: what was changed.
        values: its values, or with `scale` their factors.
        scale: whether they are factors.
        results: the answer at each.

    Examples:
        >>> points = sc.sweep(sc.load("vmi-3"), capacity=[3000, 3200])
        >>> [row["capacity"] for row in points.table()], points[0].feasible
        ([3000, 3200], True)
    """

    field: str
    values: tuple[Any, ...]
    scale: bool
    results: tuple[Result, ...]

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | Sequence[Result]:
        return self.results[index]

    def __len__(self) -> int:
        return len(self.results)

    def __repr__(self) -> str:
        return f"Sweep({self.field}, {len(self)} points, {sum(one.feasible for one in self)} feasible)"

    @cached_property
    def decisions(self) -> tuple[Difference, ...]:
        """Those that differ among the feasible points. At the others their values are NaN."""
        feasible = [one for one in self if one.feasible]

        def at_every_point(found: Difference) -> Difference:
            values = iter(found.values)
            return found._replace(values=tuple(next(values) if one.feasible else np.nan for one in self))

        return tuple(map(at_every_point, differences(feasible)))

    def table(self) -> list[dict[str, Any]]:
        """A row for each point, as `pandas.DataFrame` takes them. It has the decisions that change."""
        rows = []
        for i, (value, one) in enumerate(zip(self.values, self, strict=True)):
            figures = {**one.objectives, "gap": one.gap, **{f"part: {n}": v for n, v in one.parts.items()}}
            figures |= {decision.name: decision.values[i] for decision in self.decisions}
            shown = figures if one.feasible else dict.fromkeys(figures)
            rows.append({self.field + " factor" * self.scale: value, "feasible": one.feasible, **shown})
        return rows

    def plot(self) -> "Figure":
        """The objective against the field, and under it the decisions that change most."""
        return presenter.sweep_figure(self)

    def _repr_html_(self) -> str:
        return presenter.sweep_page(self).fragment()

    def report(self, path: FilePath) -> None:
        """Writes the plot and the tables as one self-contained HTML file, atomically."""
        write_page(presenter.sweep_page(self), path)

    def save(self, path: FilePath) -> None:
        """Writes the values and every result as JSON, atomically."""
        write_json(path, sweep_document(self))


def sweep_document(points: Sweep) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "field": points.field,
        "scale": points.scale,
        "values": [
            presenter.value_text(one) if isinstance(one, Mapping) or callable(one) else one
            for one in points.values
        ],
        "results": [to_document(one) for one in points],
    }


def _at(problem: Problem, field: str, value: Any, scale: bool) -> Problem:
    """The problem at one point: with another limit on a user's own constraint, or other data."""
    own = problem.rules if isinstance(problem, ModelProblem) else problem.constraints
    limits = [name for name, constraint in own.items() if constraint.limit_function is None]
    if scale:
        require_number("a factor", value)
    if isinstance(problem, ModelProblem) and field not in limits:
        known = scale and _numbers(fields_of(problem).get(field)) is not None
        return change(problem, **{field: scaled(problem, field, value, field) if known else value})
    twin, data = copy.copy(problem), problem.data if isinstance(problem.data, Mapping) else {}
    if field in data and field not in limits:
        twin.data = {**data, field: value * _numbers(data[field]) if scale else value}
    elif field in limits:
        unlimited = -np.inf if own[field].sense == ">=" else np.inf
        limit = value * own[field].limit if scale else unlimited if value is None else value
        checked = at_most(own[field].function, limit).limit
        twin.constraints = problem.constraints | {field: replace(own[field], limit=checked)}
    else:
        raise InputError(
            f"is not a constraint's limit, or an entry of the data; {suggest(field, [*limits, *data])}"
        )
    return twin


def _numbers(value: Any) -> Any:
    if isinstance(value, str | bool):
        raise InputError("is not a number, so it cannot be scaled")
    return np.asarray(value) if isinstance(value, list | tuple) else value


def _problems(problem: Problem, field: str, values: Sequence[Any], scale: bool) -> list[Problem]:
    """All are made first, so that a bad value is found before any time is spent."""
    problems = []
    for value in values:
        try:
            problems.append(_at(problem, field, value, scale))
        except InputError as error:
            cause = str(error).replace("change: ", "")
            raise InputError(f"sweep: {field} at {presenter.value_text(value)}: {cause}") from None
    return problems


def sweep(
    problem: Problem,
    /,
    *,
    scale: bool = False,
    algorithm: str | Algorithm = "auto",
    objective: str | None = None,
    seed: int | None = None,
    generations: int | None = None,
    time_limit: float | None = None,
    start: Starts = None,
    fix: PlanSource | None = None,
    progress: bool | None = None,
    **field: Iterable[Any],
) -> Sweep:
    """Solves at several values of one field, each time starting from the last plan.

    Args:
        problem: your own, or an instance of a model.
        scale: whether the values are factors on the field as it stands.
        algorithm, objective, seed, generations, fix, progress: as for `solve`, at each point.
        time_limit: seconds for all the points together. Without it each has what `solve` would take.
        start: as for `solve`, at the first point.
        **field: one field with its values, each as `change` takes one. It may also be the name of your own
            constraint, for its limit, or a key of your own problem's data.

    Returns:
        The results, in the order of the values. After Ctrl-C, those that were reached.

    Examples:
        >>> points = sc.sweep(sc.load("vmi-3"), capacity=[3000, None])
        >>> points[0].objectives["profit"] < points[1].objectives["profit"]
        True
    """
    if not isinstance(problem, Problem):
        raise InputError(f"sweep: expected a Problem, not {problem!r}; sc.load(...) reads an instance")
    if len(field) != 1:
        raise InputError(
            f"sweep: takes one field, as in budget=[6000, 7000], not {', '.join(field) or 'none'}"
        )
    ((name, given),) = field.items()
    if not isinstance(given, Iterable) or isinstance(given, str | Mapping) or not (values := list(given)):
        raise InputError(f"sweep: {name}: must be a list of one or more values, not {given!r}")
    if time_limit is not None:
        require_number("time_limit", time_limit, 0, above=True)
    values = [value.item() if isinstance(value, np.generic) else value for value in values]
    deadline, problems = Deadline.after(time_limit), _problems(problem, name, values, scale)
    options = {"objective": objective, "seed": seed, "generations": generations, "fix": fix}
    again, results = Resolver(deadline, options | {"progress": progress}), list[Result]()
    while len(results) < len(problems) and not deadline.interrupt.is_set():
        # The first point compiles what the others use, so it gets two shares.
        shares = (2 / (len(problems) + 1)) if not results else 1 / (len(problems) - len(results))
        seconds = None if time_limit is None else shares * deadline.remaining
        results.append(again(problems[len(results)], algorithm, seconds, start=start))
        start = results[-1] if results[-1].feasible else start
    for note in dict.fromkeys(note for result in results for note in result.notes):
        warnings.warn(note, ResultWarning, stacklevel=2)
    return Sweep(name, tuple(values[: len(results)]), scale, tuple(results))
