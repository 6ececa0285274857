"""Instances from arrays and data frames, and changed copies for a what-if."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..core.errors import Faults, InputError, require_choice, suggest
from ..core.model import ModelProblem
from ..core.problem import Problem
from ..core.schema import Schema
from .cells import Sheet
from .frames import frame_sheet, label_text, labelled_sheet
from .instance_reading import instance_from_tables
from .loading import find_model, model_names
from .scripts import ScriptProblem


def require_instance(problem: object) -> ModelProblem:
    if isinstance(problem, ScriptProblem):
        raise InputError(
            f"{problem.title}: is your own problem; only a model's instance has fields and tables"
        )
    if not isinstance(problem, ModelProblem):
        raise InputError(
            f"problem: must come from load, build or generate, not be a {type(problem).__name__}"
        )
    return problem


def _split(schema: Schema, data: Mapping[str, Any]) -> tuple[dict[str, Any], list[Sheet]]:
    """The values that go by position, and a table for each that goes by label."""
    plain, sheets = dict(data), []
    for parameter in schema.parameters:
        if sheet := labelled_sheet(f"data.{parameter.name}", parameter, data.get(parameter.name)):
            sheets.append(sheet)
            del plain[parameter.name]
    return plain, sheets


def _members(given: Any) -> Any:
    if not isinstance(given, Iterable) or isinstance(given, str | Mapping | set | frozenset):
        return given
    return given.item() if isinstance(given, np.ndarray) and not given.ndim else list(map(label_text, given))


def _counts(schema: Schema, arrays: Mapping[str, Any]) -> dict[str, int]:
    """The size of each set, as the first array over it has it."""
    counts: dict[str, int] = {}
    for parameter in schema.parameters:
        with suppress(ValueError):  # a ragged array, which the reader reports
            shape = np.shape(arrays.get(parameter.name, 0))
            counts = dict(zip(parameter.over, shape, strict=True)) | counts
    return counts


def build(
    model: str,
    *,
    sets: Mapping[str, Any] | None = None,
    data: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    tables: Sequence[Any] = (),
    name: str = "instance",
) -> ModelProblem:
    """Makes an instance of a model from arrays and data frames, and checks it as a file is checked.

    Args:
        model: the model's name. `jaxopt-sc models MODEL` lists its sets, data and options.
        sets: each set's labels, or its size. One that is left out comes from labels, or else from sizes.
        data: by field, a number or an array; or a series, frame or dict, which goes by label.
        options: the model's options, by name.
        tables: tidy frames, with a column for each set and each field.
        name: what reports call it.

    Returns:
        The problem, as `load` gives it.

    Examples:
        >>> data = {**sc.load("vmi-3").instance.parameters, "min_sales": {"Yazd": 0, "Qom": 5, "Rasht": 9}}
        >>> problem = sc.build("green-vmi", sets={"buyer": ["Qom", "Rasht", "Yazd"]}, data=data)
        >>> problem.instance.parameters["min_sales"].tolist()
        [5.0, 9.0, 0.0]
    """
    require_choice("model", model, model_names())
    for argument, value in (("sets", sets), ("data", data), ("options", options)):
        if not isinstance(value, Mapping | None):
            raise InputError(f"{argument}: must be a dict, not a {type(value).__name__}")
    found = find_model(model)
    arrays, labelled = _split(found.schema, data or {})
    frames = tables if isinstance(tables, list | tuple) else [tables]
    sheets = [frame_sheet(f"tables[{i}]", frame) for i, frame in enumerate(frames)] + labelled
    given = {
        "name": name,
        "sets": {set_name: _members(members) for set_name, members in (sets or {}).items()},
        "counts": _counts(found.schema, arrays),
        "options": options or {},
        "data": arrays,
    }
    return ModelProblem(found, instance_from_tables(found.schema, sheets, Faults("build"), given))


def change(problem: Problem, /, **fields: Any) -> ModelProblem:
    """Copies an instance with other values, for a what-if, and checks it again.

    Args:
        problem: from `load`, `build` or `generate`. It stays as it is.
        **fields: new values for parameters, options or the `name`. A number fills a whole array, and an
            array replaces it. A dict, series or frame changes only the cells that it labels. A function
            receives a copy of the present value, and returns the new one.

    Returns:
        The changed problem.

    Examples:
        >>> dearer = sc.change(sc.load("vmi-3"), policy="buyer", backorder_cost=lambda cost: 2 * cost)
        >>> dearer.instance.parameters["backorder_cost"].tolist()
        [20.0, 20.0, 20.0]
    """
    problem = require_instance(problem)
    schema, instance, faults = problem.model.schema, problem.instance, Faults("change")
    present: dict[str, Any] = {"name": instance.name, **instance.options, **instance.parameters}
    changed = {}
    for field, value in fields.items():
        if field not in present:
            hint = "to change a set, use build" if field in instance.sets else suggest(field, present)
            faults.add(field, f"is not a parameter or option of {instance.model}; {hint}")
        elif callable(value):
            changed[field] = value(present[field].copy() if field in instance.parameters else present[field])
        else:
            changed[field] = value
    arrays, sheets = _split(schema, {name: changed[name] for name in changed if name in instance.parameters})
    given = {
        "name": instance.name if "name" in instance.parameters else changed.get("name", instance.name),
        "sets": instance.sets,
        "options": {name: changed.get(name, value) for name, value in instance.options.items()},
        "data": {**instance.parameters, **arrays},
    }
    changed_instance = instance_from_tables(schema, sheets, faults, given, fills=instance.parameters)
    return ModelProblem(problem.model, changed_instance, problem.rules)
