"""An instance from tables: the sheets of a file, or data frames."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ..core.errors import Faults, InputError
from ..core.instance import Instance
from ..core.schema import Option, Parameter, Schema
from ..core.variables import Floats
from .arrays import quoted
from .cells import CellError, Sheet, label_of, loose, wordlike
from .instance_tables import InstanceTables
from .instances import Gathered, read_instance, shape_of, sized_parameters, words_for
from .lanes import ALL, LANES, LISTED, has_lanes
from .layers import Beneath, Layer, Stack, refuse_gaps
from .members import Grid
from .places import place_fields, rate_name
from .quantities import Quantities
from .tables import SETTINGS, Column, Table, key_headings, log_notes, single_values, table_name

ABOUT_THE_FILE = ("format", "model", "name", "decimal_mark", "encoding")


class _PlacedFaults(Faults):
    """Names a field's cell, where the checks that all formats share name its index."""

    def __init__(self, found: Faults) -> None:
        super().__init__(found.source)
        vars(self).update(vars(found))
        self.stacks: dict[str, Stack] = {}
        self.singles: dict[str, Column] = {}
        self.homes: dict[str, str] = {}
        self.told: set[tuple[str, str]] = set()

    def add(self, field: str, cause: str) -> None:
        if found := re.fullmatch(r"(?:data|options)\.([^[]+)((?:\[\d+\])*)", field):
            name, index = found[1], tuple(map(int, re.findall(r"\d+", found[2])))
            stack = self.stacks.get(name)
            if stack and (place := stack.place(index)):
                field = place
            elif name in self.singles:
                field = self.singles[name].place(0)
            elif stack:
                field = f"{stack.layers[0].place}, column {name}{found[2]}"
        # One cell may serve many of an array's.
        if (told := (field, cause.partition(" (and ")[0])) not in self.told:
            self.told.add(told)
            super().add(self.homes.get(field, field), cause)


class _Reader:
    def __init__(self, schema: Schema, settings: Table | None, faults: Faults) -> None:
        self.schema, self.faults, self.notes = schema, _PlacedFaults(faults), Faults(faults.source)
        self.singles: dict[str, Column] = {}
        fields = (*schema.parameters, *place_fields(schema))
        if settings:
            known = [*ABOUT_THE_FILE, *[LANES] * has_lanes(schema)]
            known += [option.name for option in schema.options] + [field.name for field in fields]
            self.singles = self.faults.singles = single_values(settings, known, self.faults).values
            for p in fields:
                self.faults.homes[f"data.{p.name}"] = f"{table_name(p.over) or SETTINGS}: {p.name}"
            self.faults.homes |= {f"sets.{name}": f"the table of each {name}" for name in schema.sets}
        numbers = [column for name, column in self.singles.items() if name not in ABOUT_THE_FILE]
        self.quantities = Quantities(numbers, self.singles.get("decimal_mark"), self.faults)
        self.found = InstanceTables(schema, self.quantities, self.faults, self.notes)
        self._lost: set[str] = set()

    def text(self, name: str, default: Any) -> Any:
        column = self.singles[name]
        try:
            return label_of(column.cells[0])
        except CellError as error:
            self.faults.add(column.place(0), str(error))
            return default

    def option(self, option: Option) -> Any:
        if isinstance(option.default, str | bool):
            return self.text(option.name, option.default)
        number = float(self.quantities.read(self.singles[option.name])[0])
        return option.default if np.isnan(number) else number

    def name(self, default: str) -> str:
        column = self.singles.get("name")
        return default if column is None or column.cells[0] is None else self.text("name", default)

    def only_listed(self, default: str) -> bool:
        if not (has_lanes(self.schema) and LANES in self.singles):
            return default == LISTED
        given = loose(self.text(LANES, ALL)).removeprefix("only ").removesuffix(" only")
        if given not in (ALL, LISTED):
            self.faults.add(self.singles[LANES].place(0), f"must be {ALL} or {LISTED}, not {quoted(given)}")
        return given != ALL

    def _column(self, parameter: Parameter, column: Column, is_grid: bool = False) -> Floats:
        default = "" if parameter.default is None else f" (the default is {parameter.default:g})"
        only = [i for i, cell in enumerate(column.cells) if cell is not None] if is_grid else None
        return self.quantities.read(
            column, parameter.null, if_empty=default, only=only, words=words_for(parameter)
        )

    def _fields_of(self, table: Table) -> list[Parameter]:
        """Those that the table's columns of labels can index."""
        fields = []
        for name, column in table.values.items():
            place, parameter = f"{table.sheet.place}, column {name}", self.found.parameters.get(name)
            if parameter is None:
                if len(table.keys) != 1:
                    self.faults.add(place, "belongs in a table with one column of labels")
            elif table.is_lost:
                self._lost.add(name)
            elif not set(headings := key_headings(parameter.over)) >= set(table.keys):
                among = "among " * (len(headings) > 1)
                home = (
                    f"a table whose labels are {among}{', '.join(headings)}" if headings else "the settings"
                )
                self.faults.add(place, f"belongs in {home}; this one has {', '.join(table.keys)}")
                self._lost.add(name)
            elif self.found.members.keys() >= set(parameter.over):
                fields.append(parameter)
            else:
                self._column(parameter, column, bool(table.across))
        return fields

    def _layers(self) -> dict[str, list[Layer]]:
        members, set_of = self.found.members, self.found.set_of
        layers: dict[str, list[Layer]] = {}
        unchecked = set(members)
        for table in self.found.tables:
            for name in (set_of[key] for key in table.keys if set_of[key] in unchecked):
                self.found.refuse_unknown(name)
                unchecked.remove(name)
            fields = self._fields_of(table)
            axes = {key: members[set_of[key]] for key in table.keys if set_of[key] in members}
            if fields or len(table.keys) == len(axes) == 1:
                left_out = [key for p in fields[:1] for key in key_headings(p.over) if key not in axes]
                hint = f"; if they differ by {' or '.join(left_out)}, add that column" if left_out else ""
                grid = Grid(table, axes, self.faults, if_repeated=hint)
                for parameter in fields:
                    column = table.values[parameter.name]
                    values = self._column(parameter, column, bool(table.across))
                    layers.setdefault(parameter.name, []).append(Layer(parameter, grid, column, values))
        return layers

    def data(self, given: Collection[str], fills: Mapping[str, Floats], only_listed: bool) -> dict[str, Any]:
        """`fills` and single values stand for the rows that a table lacks. `given` are the other fields."""
        sets = {name: members.members for name, members in self.found.members.items()}
        sized_parameters(self.schema, sets, self.faults)
        fields = [field for field in self.found.parameters.values() if sets.keys() >= set(field.over)]
        singles = {
            field.name: float(self._column(field, self.singles[field.name])[0])
            for field in fields
            if field.name in self.singles
        }
        layers = self._layers()
        stated = {*given, *singles, *layers, *self._lost}
        data: dict[str, Any] = {}
        for field in fields:
            name, shape = field.name, shape_of(sets, field.over)
            if name in self._lost:
                data[name] = Gathered(np.full(shape, np.nan))
            elif name in layers:
                stack = self.faults.stacks[name] = Stack(field, shape, layers[name], self.faults)
                has_rate = bool(field.ends) and rate_name(name) in stated
                beneath = Beneath(
                    singles.get(name, fills.get(name)), self.singles.get(name), only_listed, has_rate
                )
                stack.complete(beneath, self.notes)
                data[name] = Gathered(stack.values)
            elif name in singles:
                value = singles[name]
                data[name] = value if value > -np.inf else Gathered(np.full(shape, value))
        refuse_gaps(list(self.faults.stacks.values()))
        return data


def setting(settings: Table, name: str) -> tuple[str, str] | None:
    """One of the settings as text, and its place: for those that say how to read the rest."""
    fields, values = settings.keys["field"], settings.values["value"]
    for i, cell in enumerate(fields.cells):
        if isinstance(cell, str) and wordlike(cell) == name:
            try:
                return loose(label_of(values.cells[i])), values.place(i)
            except CellError:
                return "", values.place(i)
    return None


def _version(settings: Table) -> tuple[str, str]:
    """A file that states none is in format 1."""
    return setting(settings, "format") or ("1", "")


def require_version(source: str, settings: Table, newest: int) -> None:
    version, place = _version(settings)
    if version not in map(str, range(1, newest + 1)):
        newer = f"version {version} is newer than this release reads; upgrade"
        wrong = f"must be a version number such as {newest}, not {quoted(version)}"
        raise InputError(f"{source}: {place}: {newer if version.isdigit() and version != '0' else wrong}")


def instance_from_tables(
    schema: Schema,
    sheets: Sequence[Sheet],
    faults: Faults,
    given: Mapping[str, Any],
    *,
    settings: Table | None = None,
    fills: Mapping[str, Floats] | None = None,
    spare: Collection[str] = (),
) -> Instance:
    """`given` is what is known without the tables, laid out like an instance file, and perhaps `lanes`.

    Its `counts` size the sets that nothing labels. `fills` are the values of the cells that no table has.
    `spare` is as for `read_instance`.
    """
    reader, data = _Reader(schema, settings, faults), dict(given.get("data", {}))
    is_format_1 = settings is not None and _version(settings)[0] == "1"
    reader.found.read(sheets, given.get("sets", {}), given.get("counts", {}), is_format_1)
    for name, column in reader.found.listings.items():
        reader.faults.homes[f"sets.{name}"] = f"{column.sheet.place}, column {column.name}"
    for name, values in reader.data(data, fills or {}, reader.only_listed(given.get(LANES, ALL))).items():
        if name in data and not fills and name in reader.faults.stacks:
            reader.faults.add(reader.faults.stacks[name].layers[0].place, f"gives {name}, and so does data")
        data[name] = values
    options = {
        option.name: reader.option(option) for option in schema.options if option.name in reader.singles
    }
    document = {"sets": reader.found.sets, "options": {**given.get("options", {}), **options}, "data": data}
    instance = read_instance(schema, document, reader.faults, reader.name(given["name"]), spare)
    log_notes(reader.notes)
    return instance
