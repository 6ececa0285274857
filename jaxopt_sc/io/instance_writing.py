"""An instance as sheets: its single values, a table for each set and each group of sets, and a guide."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import compress, product
from typing import Any

from ..core.instance import Instance
from ..core.schema import Option, Parameter, Schema
from ..core.variables import Floats
from .arranging import Group, Stated, compact_groups, reduced, tidy_groups, whole
from .cells import Layout, spell, spell_members
from .instances import FORMAT, file_contents
from .lanes import ALL, LANES, LISTED, has_lanes
from .places import BY_DISTANCE, DERIVED, place_fields, place_names
from .tables import SETTINGS, key_headings

_FEW_ROWS = 500
_POSITION = "the order of the members, which sorting the rows does not change"
_LANES = f"with '{LISTED}', a lane that its table leaves out does not exist"


def position_heading(schema: Schema) -> str:
    taken = {*schema.sets, *(parameter.name for parameter in schema.parameters)}
    return "position_in_set" if "position" in taken else "position"


def number_cell(value: float) -> int | float:
    is_whole = value % 1 == 0 and abs(value) < 1e15 and (value != 0 or math.copysign(1, value) > 0)
    return int(value) if is_whole else value


def _cells(parameter: Parameter, values: Floats) -> Iterator[Any]:
    for value in values.ravel().tolist():
        yield parameter.null if value == math.inf else BY_DISTANCE if value == DERIVED else number_cell(value)


def _allowed(field: Parameter | Option) -> str:
    if isinstance(field, Parameter):
        return ", or ".join(filter(None, [field.allowed, field.null and f"'{field.null}'"])) or "any number"
    if isinstance(field.default, bool):
        return f"true or false, default {str(field.default).lower()}"
    return f"{' or '.join(field.choices) or '>= 0'}, default {field.default}"


def _explained(parameter: Parameter) -> str:
    return f"{parameter.meaning} ({'; '.join(filter(None, [parameter.unit, _allowed(parameter)]))})"


def _settings(
    schema: Schema, name: str, version: int, options: Mapping[str, Any], singles: Sequence[Stated], lanes: str
) -> Layout:
    rows: list[Sequence[Any]] = [
        ("format", version, "the version of this layout", None, None),
        ("model", schema.name, schema.summary, None, None),
        ("name", spell(name), "what results call this instance", None, "any text"),
    ]
    choices: dict[int, Sequence[str]] = {}
    for option in (option for option in schema.options if option.name in options):
        value = options[option.name]
        # A switch is text, since LibreOffice may show TRUE as 1.
        value = str(value).lower() if isinstance(value, bool) else value
        if isinstance(value, str):
            choices[len(rows)] = option.choices or ("true", "false")
        cell = spell(value) if isinstance(value, str) else number_cell(value)
        rows.append((option.name, cell, option.meaning, None, _allowed(option)))
    if lanes:
        choices[len(rows)] = (ALL, LISTED)
        rows.append((LANES, lanes, _LANES, None, f"{ALL} or {LISTED}, default {ALL}"))
    rows += [(p.name, *_cells(p, values), p.meaning, p.unit or None, _allowed(p)) for p, _, values in singles]
    columns = dict.fromkeys(("field", "value", "meaning", "unit", "allowed"), "")
    return Layout(SETTINGS, columns, rows, len(rows), keys=1, choices=choices)


def _rows(
    instance: Instance, sets: Sequence[str], cells: Iterable[Sequence[Any]], group: Group | None
) -> Iterator[Sequence[Any]]:
    keys = product(*(spell_members(instance.sets[name]) for name in sets))
    rows = ((*key, *own) for key, own in zip(keys, cells, strict=True))
    yield from rows if group is None or group.listed is None else compress(rows, group.listed.ravel())


def _set_table(schema: Schema, instance: Instance, name: str, fields: Sequence[Stated]) -> Layout:
    columns, size = {name: ""}, instance.size(name)
    values: list[Iterable[Any]] = [_cells(field.parameter, field.values) for field in fields]
    # Members that are only counted are numbered already. This is what tells 3 from the labels 1, 2 and 3.
    if not isinstance(instance.sets[name], int):
        columns[position_heading(schema)] = _POSITION
        values.insert(0, range(1, size + 1))
    columns |= {field.parameter.name: _explained(field.parameter) for field in fields}
    cells = zip(*values, strict=True) if values else [()] * size
    return Layout(name, columns, _rows(instance, [name], cells, None), size, names_members=True, keys=1)


def _tidy_table(instance: Instance, group: Group) -> Layout:
    first = group.fields[0]
    columns = dict.fromkeys(first.headings, "") | {p.name: _explained(p) for p, _, _ in group.fields}
    cells = zip(*(_cells(field.parameter, field.values) for field in group.fields), strict=True)
    rows = _rows(instance, first.sets, cells, group)
    return Layout(group.name, columns, rows, group.length, keys=len(first.axes))


def _grid_table(instance: Instance, group: Group) -> Layout:
    (field,) = group.fields
    *down, last, across = field.headings
    columns = dict.fromkeys(down, "") | {f"{last} \\ {across}": _explained(field.parameter)}
    members = instance.sets[field.sets[-1]]
    for i, cell in enumerate(spell_members(members)):
        label = instance.label(field.sets[-1], i)
        is_plain = isinstance(cell, str) and cell not in columns and not cell.startswith("#")
        columns[str(cell) if is_plain else spell(label, exactly=not isinstance(members, int))] = ""
    cells = (list(_cells(field.parameter, row)) for row in field.values.reshape(-1, field.values.shape[-1]))
    rows = _rows(instance, field.sets[:-1], cells, group)
    return Layout(group.name, columns, rows, group.length, keys=len(down) + 1)


def _advice(schema: Schema) -> Iterator[str]:
    yield f"{schema.name}: {schema.summary.removesuffix('.')}"
    yield f"1. List your own members in {', '.join(schema.sets)}. Use the same labels in the other tables."
    yield "2. Replace every figure, in the settings too. Then run: jaxopt-sc solve THIS_FILE --out answer"
    yield "A figure repeats over any set that its table leaves out. To vary it, add a column for that set."
    yield "For one figure throughout, delete the field's column or grid, and put the field in the settings."
    if has_lanes(schema):
        yield f"Write 'no lane' where there is none; or set {LANES} to '{LISTED}', and leave those lanes out."
    if place_names(schema):
        yield "Coordinates and a rate can replace a matrix: see jaxopt-sc new --help."
    yield "A column, sheet or file whose name starts with # is for your notes. Hidden rows are read too."


def _guide(schema: Schema, groups: Sequence[Group]) -> Layout:
    homes = {field.parameter.name: group.name or SETTINGS for group in groups for field in group.fields}
    fields = [*schema.parameters, *(field for field in place_fields(schema) if field.name in homes)]
    rows = [(SETTINGS, option.name, option.meaning, "", _allowed(option), "") for option in schema.options]
    rows += sorted(
        (
            (homes.get(p.name, ""), p.name, p.meaning, p.unit, _allowed(p), ", ".join(key_headings(p.over)))
            for p in fields
        ),
        key=lambda row: (row[0] != SETTINGS, row[0] not in schema.sets, not row[0], row[0]),
    )
    rows.append(("each set's", position_heading(schema), _POSITION, "", "any number, or empty", ""))
    columns = dict.fromkeys(("table", "field", "meaning", "unit", "allowed", "may vary by"), "")
    return Layout("guide", columns, rows, len(rows), lead=list(_advice(schema)))


def _layouts(
    schema: Schema,
    instance: Instance,
    version: int,
    options: Mapping[str, Any],
    groups: Sequence[Group],
    lanes: str,
) -> list[Layout]:
    """The settings first, and the guide last."""
    own = {group.fields[0].headings: group.fields for group in groups}
    if any(group.listed is not None for group in groups):
        lanes = LISTED
    return [
        _settings(schema, instance.name, version, options, own.get((), ()), lanes),
        *(_set_table(schema, instance, name, own.get((name,), ())) for name in schema.sets),
        *(
            (_grid_table if group.is_grid else _tidy_table)(instance, group)
            for group in groups
            if len(group.fields[0].axes) > 1
        ),
        _guide(schema, groups),
    ]


def _fields(schema: Schema, data: Mapping[str, Floats]) -> list[tuple[Parameter, Floats]]:
    return [(p, data[p.name]) for p in (*schema.parameters, *place_fields(schema)) if p.name in data]


def instance_layouts(schema: Schema, instance: Instance) -> list[Layout]:
    """Every field by all its sets, as format 1 has them, unless that would be long and repeat itself."""
    version, options, data = file_contents(schema, instance)
    groups = tidy_groups([whole(*field) for field in _fields(schema, data)])
    if sum(group.length for group in groups) > _FEW_ROWS:
        fields = [reduced(*field) for field in _fields(schema, data)]
        if version > 1 or 2 * sum(field.values.size for field in fields) < sum(v.size for v in data.values()):
            version, groups = FORMAT, compact_groups(schema, fields)
    return _layouts(schema, instance, version, options, groups, "")


def template_layouts(
    schema: Schema, instance: Instance, axes: Callable[[Parameter], Collection[int]]
) -> list[Layout]:
    """With every option and field, each by at least its `axes`. It opens on the guide."""
    data = file_contents(schema, instance)[2]
    data = {
        p.name: instance.parameters[p.name] for p in schema.parameters if p.name not in instance.rates
    } | data
    fields = [reduced(parameter, values, axes(parameter)) for parameter, values in _fields(schema, data)]
    groups, lanes = compact_groups(schema, fields), ALL if has_lanes(schema) else ""
    *tables, guide = _layouts(schema, instance, FORMAT, instance.options, groups, lanes)
    return [guide._replace(opens=True), *tables]
