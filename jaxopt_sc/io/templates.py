"""A filled-in instance to type over: a model's small example, stretched to the user's own members."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.errors import Faults, InputError, require_choice
from ..core.files import FilePath
from ..core.instance import Instance
from ..core.model import Model, ModelProblem
from ..core.schema import NO_LANE, NO_LIMIT, Parameter, Schema
from ..core.variables import Floats
from .arrays import Misfit
from .instance_writing import template_layouts
from .instances import Sets, read_members, shape_of, sized_parameters
from .lanes import lane_headings, pair_axes
from .loading import examples, find_model, generate, load_instance
from .members import Members, listed_members
from .places import GLOBE, PLANE, Map, coordinate_values, place_names, rate_name
from .saving import save_json
from .sheet_files import format_for, read_file, write_sheets
from .tables import Vocabulary, find_table, key_headings

COORDINATES = {"xy": PLANE, "latlon": GLOBE}
_GOLDEN_ANGLE = 2.39996


def _example(model: Model) -> Instance:
    """The smallest that has two of everything."""
    paths = sorted(examples(model).values(), key=lambda path: path.stat().st_size)
    plural = (p for p in map(load_instance, paths) if min(p.instance.shape(*p.instance.sets), default=2) > 1)
    return (
        next(plural, None) or (load_instance(paths[0]) if paths else generate(model.schema.name, 1))
    ).instance


def _axes(parameter: Parameter) -> list[int]:
    """What planners mostly know a field by: a lane by its ends, and only demand by period."""
    headings, ends = key_headings(parameter.over), lane_headings(parameter)
    if parameter.name.endswith(rate_name("")):
        return []
    if len(ends) == 2:
        return [headings.index(end) for end in ends]
    is_steady = len(headings) > 1 and parameter.name != "demand"
    return [i for i, heading in enumerate(headings) if not (is_steady and heading == "period")]


def _stretched(schema: Schema, parameter: Parameter, values: Floats, shape: Sequence[int]) -> Floats:
    """Further members repeat the example's."""
    sources = np.ix_(*(np.arange(new) % old for old, new in zip(values.shape, shape, strict=True)))
    stretched, indices = np.array(values[sources]), np.indices(shape, sparse=True)
    if pair := pair_axes(parameter):
        # Two copies of one place would be no distance apart.
        twins = (sources[pair[0]] == sources[pair[1]]) & (indices[pair[0]] != indices[pair[1]])
        stretched = np.where(twins, values.max(), stretched)
    if (
        parameter.null not in (None, NO_LANE, NO_LIMIT)
        and len(shape) > 1
        and parameter.over[-1] in schema.ordered
    ):
        stretched[..., values.shape[-1] :] = np.inf  # tiers must rise, so they cannot repeat
    return stretched


def _steady(parameter: Parameter, values: Floats) -> Floats:
    left_out = tuple(set(range(values.ndim)) - set(_axes(parameter)))
    return np.array(np.broadcast_to(values.max(left_out, keepdims=True), values.shape))


def _with_coordinates(schema: Schema, instance: Instance, on_globe: bool) -> dict[str, Any]:
    """Places on a spiral, and rates that keep each field's scale."""
    sizes = {name: instance.size(name) if name in instance.sets else 1 for name in place_names(schema)}
    number = np.arange(sum(sizes.values()))
    spiral = np.sqrt((number + 1) / len(number)) * np.exp(1j * _GOLDEN_ANGLE * number)
    points = np.stack([spiral.real, spiral.imag], axis=-1)
    points = (2 * points + (10, 50)).round(2) if on_globe else (50 * points + 50).round()
    places = Map(dict(zip(sizes, np.split(points, np.cumsum([*sizes.values()])[:-1]), strict=True)), on_globe)
    data: dict[str, Any] = coordinate_values(
        replace(instance, coordinates=places.coordinates, on_globe=on_globe)
    )
    for parameter in schema.parameters:
        values = instance.parameters[parameter.name]
        if parameter.ends:
            rate = values.max(initial=0, where=np.isfinite(values)) / (places.distances(parameter).max() or 1)
            data[rate_name(parameter.name)] = float(f"{rate:.2g}")
        else:
            data[parameter.name] = values
    return data


def _labels(schema: Schema, example: Instance, own: Mapping[str, Any]) -> Sets:
    for name in own:
        require_choice("--set", name, schema.sets)
    sets = {}
    for name in schema.sets:
        try:
            members = read_members(own.get(name, example.sets[name]))
        except Misfit as misfit:
            raise InputError(f"--set {name}: {misfit.args[1]}") from None
        sets[name] = tuple(f"{name} {i + 1}" for i in range(members)) if isinstance(members, int) else members
    return sets


def template(model: str, own_sets: Mapping[str, Any], coordinates: str | None = None) -> ModelProblem:
    """`own_sets` are counts or labels. With any, the example's limits mean nothing, and are lifted."""
    found = find_model(model)
    schema, example = found.schema, _example(found)
    if coordinates is not None:
        require_choice("--coordinates", coordinates, COORDINATES)
        if not place_names(schema):
            raise InputError(f"--coordinates: nothing in {model} goes by distance")
    sets = _labels(schema, example, own_sets)
    full = {
        p.name: _stretched(schema, p, example.parameters[p.name], shape_of(sets, p.over))
        for p in sized_parameters(schema, sets, Faults("new"))
    }
    steady = {p.name: _steady(p, full[p.name]) for p in schema.parameters}
    lifted = {p.name: None for p in schema.parameters if own_sets and p.null == NO_LIMIT}
    options = {
        o.name: example.options[o.name] if o.suggested is None else o.suggested for o in schema.options
    }
    document = {"model": model, "name": f"my {model}", "sets": sets, "options": options}

    def loaded(data: Mapping[str, Any]) -> ModelProblem:
        problem = load_instance({**document, "data": data})
        if coordinates is None:
            return problem
        placed = _with_coordinates(schema, problem.instance, COORDINATES[coordinates] == GLOBE)
        return load_instance({**document, "data": placed})

    # A model's own rules may refuse the simpler data.
    for data in (steady | lifted, steady):
        with suppress(InputError):
            return loaded(data)
    return loaded(full)


def listed_sets(model: str, path: FilePath) -> dict[str, Any]:
    """The labels under each set's name, in any sheets. Other columns do not matter."""
    names, sheets, faults = find_model(model).schema.sets, read_file(path), Faults(str(path))
    sets: dict[str, Any] = {}
    for sheet in sheets if isinstance(sheets, list) else ():
        table = find_table(sheet, Vocabulary(names, ()), Faults(""), required=True)
        for name, column in table.keys.items() if table else ():
            filled = [i for i, cell in enumerate(column.cells) if cell is not None]
            if filled and name not in sets:
                own = replace(
                    column, rows=[column.rows[i] for i in filled], cells=[column.cells[i] for i in filled]
                )
                members = listed_members(name, own, None, False, faults)
                sets[name] = [str(i + 1) for i in range(members)] if isinstance(members, int) else members
                Members(name, tuple(sets[name])).indices(own, faults)
    faults.raise_any()
    if not sets:
        raise InputError(f"{path}: must be a workbook or CSV with a column for some of {', '.join(names)}")
    return sets


def save_template(problem: ModelProblem, path: FilePath) -> None:
    if format_for(path) == "json":
        save_json(problem, path)
    else:
        write_sheets(path, template_layouts(problem.model.schema, problem.instance, _axes))
