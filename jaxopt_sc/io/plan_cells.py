"""Stored plans side by side, decision by decision, matched by label."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.errors import InputError
from ..core.model import Model
from ..core.problem import TOLERANCE
from ..core.result import Result
from ..core.schema import PlanFormat, Schema
from .cells import loose
from .loading import find_model

Cell = tuple[str, tuple[str, ...], float]
"""A field, a member of each of its sets, and the value there."""


class Difference(NamedTuple):
    """One decision that is not the same in some plans."""

    field: str
    where: str
    """In labels; for your own problem, the indices from 0."""
    values: tuple[float, ...]
    """One for each plan. It is 0 where a plan has no such member or record."""

    @property
    def name(self) -> str:
        return f"{self.field} ({self.where})" if self.where else self.field


def model_of(result: Result) -> Model:
    """Of a model's result. One from this process may be of a model that is not installed."""
    origin = vars(result).get("_origin")
    return find_model(str(result.model)) if origin is None else origin.assessor.problem.model


def _label(result: Result, set_name: str, index: int) -> str:
    return result.labels[set_name][index] if set_name in result.labels else f"{set_name} {index + 1}"


def _array_cells(result: Result, name: str, over: Sequence[str] | None) -> Iterator[Cell]:
    values = np.asarray(result.plan[name], float)
    for index in np.argwhere(values != 0).tolist():
        labels = map(str, index) if over is None else map(_label, [result] * len(index), over, index)
        yield name, tuple(labels), float(values[tuple(index)])


def _record_cells(result: Result, schema: Schema, form: PlanFormat) -> Iterator[Cell]:
    """A record is known by its members, so that one new stop does not shift all the later ones."""
    if form.records is None:
        return
    defaults = form.records.defaults
    for record in form.records.to_records(result.plan):
        labels = [_label(result, name, int(record[name])) for name in schema.sets if name in record]
        labels += [f"{name} {record[name]:g}" for name in defaults if record[name] != defaults[name]]
        for name in reversed(list(form.records.columns)):
            if name not in schema.sets and name not in defaults:
                yield name, tuple(labels), float(record[name])


def _cells(result: Result, schema: Schema | None) -> Iterator[Cell]:
    """Those that are not 0."""
    if schema is not None and isinstance(schema.plan, PlanFormat):
        yield from _record_cells(result, schema, schema.plan)
        return
    overs: Mapping[str, Any] = {} if schema is None else {n: f.over for n, f in schema.fixable.items()}
    for name in result.plan:
        yield from _array_cells(result, name, overs.get(name))


def differences(results: Sequence[Result]) -> list[Difference]:
    """Field by field, the largest first. What a solver's rounding could explain is left out."""
    schema = model_of(results[0]).schema if results and results[0].model else None
    values: dict[tuple[str, ...], list[float]] = {}
    places: dict[tuple[str, ...], str] = {}
    largest: dict[str, float] = {}
    for number, result in enumerate(results):
        try:
            for name, labels, value in _cells(result, schema):
                key = (name, *map(loose, labels))
                places.setdefault(key, ", ".join(labels))
                values.setdefault(key, [0.0] * len(results))[number] += value
                largest[name] = max(largest.get(name, 0.0), abs(value))
        except (LookupError, TypeError, ValueError):
            raise InputError(f"answer {number + 1}: plan: does not fit its model or its labels") from None
    found = [
        Difference(key[0], places[key], tuple(row))
        for key, row in values.items()
        if not max(row) - min(row) <= TOLERANCE * max(*map(abs, row), 1e-3 * largest[key[0]])
        or (max(row) != min(row) and all(value % 1 == 0 for value in row))
    ]
    order = list(largest)
    return sorted(found, key=lambda one: (order.index(one.field), min(one.values) - max(one.values)))
