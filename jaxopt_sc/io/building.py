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
from .frames import frame_sheet, label_text, labelled_sheets
from .instance_reading import instance_from_tables
from .instance_writing import position_heading
from .instances import Gathered
from .lanes import ALL, LANES, LISTED, note_stand_ins
from .loading import find_model, model_names
from .places import DERIVED, place_fields, rate_name, stated_values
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


def _split(
    schema: Schema, data: Mapping[str, Any], has_gaps: bool = False
) -> tuple[dict[str, Any], list[Sheet]]:
    """The values that go by position, and a table for each that goes by label."""
    plain, sheets, fields = dict(data), [], (*schema.parameters, *place_fields(schema))
    names = [position_heading(schema), *(field.name for field in fields)]
    for field in fields:
        if own := labelled_sheets(f"data.{field.name}", field, data.get(field.name), names, has_gaps):
            sheets += own
            del plain[field.name]
    return plain, sheets


def _members(given: Any) -> Any:
    if not isinstance(given, Iterable) or isinstance(given, str | Mapping | set | frozenset):
        return given
    return given.item() if isinstance(given, np.ndarray) and not given.ndim else list(map(label_text, given))


def _counts(schema: Schema, arrays: Mapping[str, Any]) -> dict[str, int]:
    """The size of each set, as the first array over it has it."""
    counts: dict[str, int] = {}
    for parameter in (*schema.parameters, *place_fields(schema)):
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
    lanes: str = ALL,
) -> ModelProblem:
    """Makes an instance of a model from arrays and data frames, and checks it as a file is checked.

    Args:
        model: the model's name. `jaxopt-sc models MODEL` lists its sets, data and options.
        sets: each set's labels, or its size. One that is left out comes from labels, or else from sizes.
        data: by field, a number or an array; or a series, frame or dict, which goes by label and may leave
            out sets. Coordinates such as `dc_x`, and a field's `_per_distance`, may stand for its matrix.
        options: the model's options, by name.
        tables: tidy frames, with a column for each field and for some or all of its sets.
        name: what reports call it.
        lanes: "listed" if the tables and labelled values hold only the lanes that exist.

    Returns:
        The problem, as `load` gives it.

    Examples:
        >>> data = {**sc.load("vmi-3").instance.parameters, "min_sales": {"Yazd": 0, "Qom": 5, "Rasht": 9}}
        >>> problem = sc.build("green-vmi", sets={"buyer": ["Qom", "Rasht", "Yazd"]}, data=data)
        >>> problem.instance.parameters["min_sales"].tolist()
        [5.0, 9.0, 0.0]
    """
    require_choice("model", model, model_names())
    require_choice(LANES, lanes, (ALL, LISTED))
    for argument, value in (("sets", sets), ("data", data), ("options", options)):
        if not isinstance(value, Mapping | None):
            raise InputError(f"{argument}: must be a dict, not a {type(value).__name__}")
    found = find_model(model)
    arrays, labelled = _split(found.schema, data or {}, has_gaps=True)
    frames = tables if isinstance(tables, list | tuple) else [tables]
    sheets = [frame_sheet(f"tables[{i}]", frame) for i, frame in enumerate(frames)] + labelled
    given = {
        "name": name,
        "sets": {set_name: _members(members) for set_name, members in (sets or {}).items()},
        "counts": _counts(found.schema, arrays),
        "options": options or {},
        "data": arrays,
        LANES: lanes,
    }
    instance = instance_from_tables(found.schema, sheets, Faults("build"), given)
    note_stand_ins(found.schema, instance, "build")
    return ModelProblem(found, instance)


def fields_of(problem: ModelProblem) -> dict[str, Any]:
    """The present value of each option, parameter, coordinate and rate."""
    instance = problem.instance
    return {**instance.options, **stated_values(problem.model.schema, instance), **instance.parameters}


def change(problem: Problem, /, **fields: Any) -> ModelProblem:
    """Copies an instance with other values, for a what-if, and checks it again.

    Args:
        problem: from `load`, `build` or `generate`. It stays as it is.
        **fields: new values for parameters, options or the `name`. A number fills a whole array, and an
            array replaces it. A dict, series or frame changes only the cells that it labels, over all of
            any sets that it leaves out. A function receives a copy of the present value, and returns the
            new one. A new coordinate, or a field's `_per_distance`, changes all that goes by distance.

    Returns:
        The changed problem.

    Examples:
        >>> dearer = sc.change(sc.load("vmi-3"), policy="buyer", backorder_cost=lambda cost: 2 * cost)
        >>> dearer.instance.parameters["backorder_cost"].tolist()
        [20.0, 20.0, 20.0]
    """
    problem = require_instance(problem)
    schema, instance, faults = problem.model.schema, problem.instance, Faults("change")
    present: dict[str, Any] = {"name": instance.name, **fields_of(problem)}
    numbers = [field.name for field in (*schema.parameters, *place_fields(schema))]
    changed = {}
    for field, value in fields.items():
        if field not in present and field not in numbers:
            known = [*present, *numbers]
            hint = "to change a set, use build" if field in instance.sets else suggest(field, known)
            faults.add(field, f"is not a parameter or option of {instance.model}; {hint}")
        elif not callable(value):
            changed[field] = value
        elif field in present:
            changed[field] = value(present[field].copy() if field in numbers else present[field])
        else:
            faults.add(field, "has no value yet for a function to change")
    stated = stated_values(schema, instance)
    for name in instance.parameters:
        if rate_name(name) in changed.keys() - stated.keys() and rate_name(name) not in instance.options:
            # A first rate takes the matrix's place, but opens no lane.
            stated[name] = np.where(np.isinf(stated[name]), np.inf, DERIVED)
    arrays, sheets = _split(schema, {name: changed[name] for name in changed if name in numbers})
    given = {
        "name": instance.name if "name" in instance.parameters else changed.get("name", instance.name),
        "sets": instance.sets,
        "options": {name: changed.get(name, value) for name, value in instance.options.items()},
        "data": {name: Gathered(values) for name, values in stated.items()} | arrays,
    }
    spare = [name for name in instance.parameters if rate_name(name) not in changed]
    changed_instance = instance_from_tables(schema, sheets, faults, given, fills=stated, spare=spare)
    return ModelProblem(problem.model, changed_instance, problem.rules)
