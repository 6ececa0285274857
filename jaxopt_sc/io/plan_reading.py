"""A plan's stored form from the sheets that a planner has edited."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any, Literal

import numpy as np

from ..core.errors import Faults, InputError, require_count
from ..core.files import parse_json
from ..core.model import ModelProblem
from ..core.result import FORMAT
from ..core.schema import PlanField, PlanFormat, PlanRecords
from ..core.variables import Floats
from .arrays import with_gaps
from .cells import Sheet, loose, wordlike
from .instance_reading import require_version, setting
from .members import Grid, Indices, Members, labels_in, spread
from .placing import some_of
from .plan_writing import JSON_LINES, POINT, field_groups, group_name, lists_every_row
from .quantities import Quantities
from .tables import (
    Column,
    Table,
    Vocabulary,
    find_tables,
    key_headings,
    set_by_heading,
    single_values,
    split_settings,
)

CHOOSE_A_POINT = "this file holds a front; choose one of its points with --point"
NO_FRONT = "--point: this file holds one plan, not a front"
_FREE = ("null", "free")


class _Reader:
    """A whole plan lacks nothing. A start may be for other members. In what is fixed, a gap is free."""

    def __init__(
        self,
        problem: ModelProblem,
        sheets: Sequence[Sheet],
        point: int | None,
        faults: Faults,
        kind: Literal["whole", "start", "fix"] = "whole",
    ) -> None:
        self.instance, self.point, self.faults, self.kind = problem.instance, point, faults, kind
        self.unknown: dict[str, dict[str, None]] = {}
        """By set, the labels of a start that the instance lacks."""
        in_file = all(sheet.in_file for sheet in sheets)
        settings, self.sheets = split_settings(sheets, faults) if in_file else (None, list(sheets))
        self.singles: dict[str, Column] = {}
        self.points = 2**30
        if settings:
            self._read_settings(settings)
        self.members = {
            name: Members(name, members, " in the instance") for name, members in self.instance.sets.items()
        }

    def _read_settings(self, settings: Table) -> None:
        source, model = self.faults.source, self.instance.model
        require_version(source, settings, FORMAT)
        named, place = setting(settings, "model") or (model, "")
        if wordlike(named) != wordlike(model):
            raise InputError(f"{source}: {place}: the plan is for {named!r}, but the instance is {model}")
        if setting(settings, "name"):
            raise InputError(f"{source}: holds an instance, not a plan")
        known = ("format", "model", "instance", "points", "decimal_mark", "encoding")
        self.singles = single_values(settings, known, self.faults).values
        if (points := (setting(settings, "points") or [""])[0]).isdecimal() and len(points) < 10:
            self.points = int(points)

    def tables(self, words: Vocabulary) -> list[tuple[Table, Indices]]:
        """Each table, with its rows that belong to the chosen point."""
        tables = find_tables(
            self.sheets, Vocabulary([*words.keys, POINT], words.values, words.sheets), self.faults
        )
        numbers = (column for table in tables for column in table.values.values())
        self.quantities = Quantities(numbers, self.singles.get("decimal_mark"), self.faults)
        return [(table, self._rows_of_point(table)) for table in tables]

    def _rows_of_point(self, table: Table) -> Indices:
        column = table.keys.pop(POINT, None)
        if (column is None) != (self.point is None):
            raise InputError(f"{self.faults.source}: {NO_FRONT if column is None else CHOOSE_A_POINT}")
        if column is None or self.point is None:
            return np.arange(table.length)
        require_count("--point", self.point, 1, self.points)
        return np.flatnonzero(Members(POINT, self.points).indices(column, self.faults) == self.point - 1)

    def _known_rows(self, table: Table, set_of: Mapping[str, str], rows: Indices) -> Indices:
        """Those of a start whose members the instance has; all of any other plan's."""
        for heading, column in table.keys.items() if self.kind == "start" else ():
            lacking = self.members[set_of[heading]].indices(column, Faults("")) < 0
            labels = (label for label in compress(labels_in(column), lacking) if label is not None)
            self.unknown.setdefault(set_of[heading], {}).update(dict.fromkeys(labels))
            rows = rows[~lacking[rows]]
        return rows

    def _numbers(self, column: Column, rows: Indices, if_empty: str = "") -> Floats:
        """NaN for the other rows, and for those that leave a decision free."""
        given = rows.tolist()
        if self.kind == "fix":
            cells = column.cells
            given = [i for i in given if cells[i] is not None and loose(str(cells[i])) not in _FREE]
        return self.quantities.read(column, if_empty=if_empty, only=given)

    def _array(self, table: Table, grid: Grid, rows: Indices, field: PlanField) -> Floats:
        """It repeats over the sets that the table leaves out."""
        headings, shape = key_headings(field.over), self.instance.shape(*field.over)
        places = grid.rows_by([heading for heading in headings if heading in table.keys])
        places = places.reshape(
            [size if h in table.keys else 1 for h, size in zip(headings, shape, strict=True)]
        )
        values = self._numbers(table.values[field.name], rows, ", or 0 for none")
        return spread(values, np.broadcast_to(places, shape), np.nan if self.kind == "fix" else 0.0)

    def arrays(self, fields: Sequence[PlanField], tables: Sequence[tuple[Table, Indices]]) -> dict[str, Any]:
        set_of, by_name = set_by_heading(f.over for f in fields), {field.name: field for field in fields}
        plan: dict[str, Any] = {}
        for table, rows in tables:
            if self.point is not None and not len(rows):
                cause = f"has no rows for point {self.point}; the front's result.json holds every point"
                raise InputError(f"{self.faults.source}: {table.sheet.place}: {cause}")
            grid = None
            for name in table.values:
                place = f"{table.sheet.place}, column {name}"
                if name not in by_name:
                    self.faults.add(place, "belongs in the table of the whole plan, with all of its columns")
                    continue
                headings = key_headings(by_name[name].over)
                if name in plan and self.kind != "fix":
                    self.faults.add(place, "is given in another table too")
                elif table.keys.keys() - headings or (headings - table.keys.keys() and self.kind != "fix"):
                    self.faults.add(
                        place, f"belongs in a table whose labels are {', '.join(headings) or 'none'}"
                    )
                    plan.setdefault(name, np.nan)
                else:
                    if grid is None:
                        rows = self._known_rows(table, set_of, rows)
                        members = {h: self.members[set_of[h]] for h in headings if h in table.keys}
                        grid = Grid(table, members, Faults("") if self.kind == "start" else self.faults, rows)
                        if lists_every_row(headings) and self.kind == "whole":
                            grid.require_every_row()
                    values = self._array(table, grid, rows, by_name[name])
                    if (np.abs(plan.get(name, np.nan) - values) > 0).any():
                        self.faults.add(place, "disagrees with another table")
                    plan[name] = np.where(np.isnan(values), plan.get(name, np.nan), values)
        for group in field_groups(fields).values() if self.kind != "fix" else ():
            for field in (field for field in group if field.name not in plan):
                self.faults.add(f"{group_name(group)}: {field.name}", "is missing")
        return plan

    def _only_table(
        self, name: str, tables: Sequence[tuple[Table, Indices]], needed: Sequence[str]
    ) -> tuple[Table, Indices]:
        if len(tables) != 1:
            self.faults.add(name, f"the plan takes one table, not {len(tables)}, with {', '.join(needed)}")
        for table, _ in tables:
            for heading in needed:
                if heading not in table.keys | table.values:
                    self.faults.add(table.sheet.place, f"has no column {heading}")
        if len(tables) != 1 or not (tables[0][0].keys | tables[0][0].values).keys() >= set(needed):
            self.faults.raise_any()
        return tables[0]

    def words(self, fields: Sequence[PlanField], form: PlanRecords | None = None) -> Vocabulary:
        columns, sheets = list(form.columns if form else ()), [form.name] if form else []
        return Vocabulary(
            [*set_by_heading(field.over for field in fields), *(c for c in columns if c in self.members)],
            [*(field.name for field in fields), *(c for c in columns if c not in self.members)],
            [*sheets, *map(group_name, field_groups(fields).values())],
        )

    def records(self, form: PlanRecords, tables: Sequence[tuple[Table, Indices]]) -> dict[str, Any]:
        keys = [name for name in form.columns if name in self.members]
        table, rows = self._only_table(form.name, tables, [c for c in form.columns if c not in form.defaults])
        rows = self._known_rows(table, dict(zip(keys, keys, strict=True)), rows)
        columns: dict[str, Any] = {
            name: np.full(table.length, value) for name, value in form.defaults.items()
        }
        for name, column in table.keys.items():
            indices = self.members[name].indices(column, Faults("") if self.kind == "start" else self.faults)
            columns[name] = np.where(indices < 0, np.nan, indices)
        columns |= {
            name: self.quantities.read(column, only=rows.tolist())
            if name in form.key
            else self._numbers(column, rows)
            for name, column in table.values.items()
        }
        rows = rows[np.lexsort([columns[name][rows] for name in reversed(form.key)])]
        same = np.all([np.diff(columns[name][rows]) == 0 for name in form.key], axis=0)
        last = (table.keys | table.values).get(form.key[-1]) or next(iter(table.values.values()))
        repeated = (
            (
                last.place(rows[i + 1]),
                f"is given twice, here and in {last.row(rows[i])}; {form.columns[last.name]}",
            )
            for i in np.flatnonzero(same)
        )
        self.faults.add_alike(repeated, int(same.sum()))
        self.faults.raise_any()
        listed = [with_gaps(columns[name][rows].astype(int if name in keys else float)) for name in columns]
        return form.from_records([dict(zip(columns, row, strict=True)) for row in zip(*listed, strict=True)])

    def json_lines(self) -> dict[str, Any]:
        table, rows = self._only_table(
            "plan", self.tables(Vocabulary([JSON_LINES], [], ["plan"])), [JSON_LINES]
        )
        lines = labels_in(table.keys[JSON_LINES])
        text = "\n".join(lines[i] or "?" for i in rows)
        return parse_json(self.faults.source, text.encode("utf-8", "backslashreplace"))

    def plan(self, form: Sequence[PlanField] | PlanFormat) -> dict[str, Any]:
        if not isinstance(form, PlanFormat):
            stored = self.arrays(form, self.tables(self.words(form)))
        elif form.records:
            stored = self.records(form.records, self.tables(self.words((), form.records)))
        else:
            stored = self.json_lines()
        self.faults.raise_any()
        return stored


def plan_from_sheets(
    problem: ModelProblem, source: str, sheets: Sequence[Sheet], point: int | None
) -> dict[str, Any]:
    return _Reader(problem, sheets, point, Faults(source)).plan(problem.model.schema.plan)


def start_in_sheets(
    problem: ModelProblem, source: str, sheets: Sequence[Sheet]
) -> tuple[dict[str, Any], list[str]]:
    """The plan for the members that the instance has, and how the others differ."""
    reader = _Reader(problem, sheets, None, Faults(source), "start")
    plan = reader.plan(problem.model.schema.plan)
    changes = [f"{name} {some_of(list(gone))} left out" for name, gone in reader.unknown.items() if gone]
    return plan, changes or ["those that it lacks begin at 0"]


def fixed_in_sheets(problem: ModelProblem, source: str, sheets: Sequence[Sheet]) -> dict[str, Any]:
    """Arrays with NaN where a decision is free; and any records, in their stored form."""
    reader, schema = _Reader(problem, sheets, None, Faults(source), "fix"), problem.model.schema
    fields, form = list(schema.fixable.values()), getattr(schema.plan, "records", None)
    tables, fixed = reader.tables(reader.words(fields, form)), {}
    if not tables:
        reader.faults.add("tables", f"none has a column for a decision: {', '.join(schema.fixable)}")
    if form and (routes := [one for one in tables if one[0].values.keys() & set(form.key)]):
        fixed, tables = reader.records(form, routes), [one for one in tables if one[0] is not routes[0][0]]
    fixed |= reader.arrays(fields, tables)
    reader.faults.raise_any()
    return fixed
