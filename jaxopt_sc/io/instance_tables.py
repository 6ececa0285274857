"""An instance's sheets as tidy tables with a heading for each set and field, and the sets that they list."""

from collections.abc import Mapping, Sequence
from math import prod
from typing import Any

from ..core.errors import Faults
from ..core.schema import Schema
from ..core.variables import Floats
from .arrays import Misfit, quoted
from .cells import CellError, Names, Sheet, wordlike
from .frames import Labelled
from .grids import Grids
from .headings import ENDS, fit_headings, headings_meant
from .instance_writing import position_heading
from .instances import read_members
from .members import Members, labels_among, listed_members
from .places import GLOBE, PLANE, place_fields, place_names
from .quantities import Quantities
from .tables import (
    Column,
    Table,
    Vocabulary,
    find_table,
    find_tables,
    is_guide,
    key_headings,
    refuse_data_above,
    set_by_heading,
    table_name,
)

_COORDINATES = {axis: axis for axis in (*PLANE, *GLOBE)} | {"lat": "latitude"}
_COORDINATES |= dict.fromkeys(("lon", "long", "lng"), "longitude")
_IF_A_GRID = "if it is a grid, name it after its field and head it with labels; "


class InstanceTables:
    def __init__(self, schema: Schema, quantities: Quantities, faults: Faults, notes: Faults) -> None:
        self.schema, self.quantities, self.faults, self.notes = schema, quantities, faults, notes
        self.parameters = {field.name: field for field in (*schema.parameters, *place_fields(schema))}
        self.position = position_heading(schema)
        overs = [(name,) for name in schema.sets] + [p.over for p in schema.parameters if p.over]
        self.set_of = set_by_heading([*overs, *(field.over for field in self.parameters.values())])
        taken = Names([*self.set_of, *self.parameters])
        self._ends = [word for word in ENDS if not taken.find(word)]
        self._axes = [word for word in _COORDINATES if place_names(schema) and not taken.find(word)]
        self._words = Vocabulary(
            [*self.set_of, *self._ends],
            [*self.parameters, self.position, *self._axes],
            [table_name(over) for over in overs],
            common=[*self._ends, *self._axes],
        )
        self.tables: list[Table] = []
        self.sets: dict[str, Any] = {}
        """As an instance file gives them."""
        self.members: dict[str, Members] = {}
        """Those of `sets` that are sound."""
        self.listings: dict[str, Column] = {}

    def read(
        self, sheets: Sequence[Sheet], sets: Mapping[str, Any], counts: Mapping[str, int], is_format_1: bool
    ) -> None:
        """Plain tables come first, since only their labels show what the other sheets are."""
        plain = {sheet: self._plain(sheet) for sheet in sheets if not is_guide(sheet)}
        early = [table for table in plain.values() if table and not table.keys.keys() & set(self._ends)]
        self._take(early)
        self.sets = dict(sets)
        self._list_sets()
        # A workbook of format 1 may keep a grid beside the table that it feeds.
        complete = self._complete() if is_format_1 else set()
        grids = Grids(self.parameters, self.members, self.faults, self.notes)
        for sheet, table in plain.items():
            if table in early:
                continue
            if isinstance(sheet, Labelled):
                self._take(self._by_its_labels(sheet))
            elif table and table.values.keys() <= complete:
                self.notes.add(sheet.place, "is not read, since other tables give all of its fields")
            elif table:
                self._take([table])
            elif (melted := grids.tables(sheet, complete)) is not None:
                self._take(melted)
            else:
                self._take(find_tables([sheet], self._words, self.faults, _IF_A_GRID))
            self._list_sets()
        self.sets = {**counts, **self.sets}
        self._list_sets()
        order = {sheet: i for i, sheet in enumerate(sheets)}
        self.tables.sort(key=lambda table: order[table.sheet])

    def refuse_unknown(self, name: str) -> None:
        """Labels that are no members of a set, in all tables at once: one may have been renamed."""
        uses = [column for _, column in self._uses(name) if column is not self.listings.get(name)]
        self.members[name].hints = {
            place: f"the {place} is not one of them: give {p.name}, or {place}_x and the like in the settings"
            for p in self.schema.parameters
            for place in p.ends or ()
            if name in p.over and place not in self.schema.sets
        }
        self.members[name].refuse_unknown(uses, self.faults)

    def _plain(self, sheet: Sheet) -> Table | None:
        """Its table, unless something is amiss in its layout, as it would be if it were a grid."""
        amiss = Faults(self.faults.source)
        if isinstance(sheet, Labelled) and not sheet.is_headed:
            return None
        if table := find_table(sheet, self._words, amiss):
            refuse_data_above(table, amiss)
            if table.values and list(table.keys) == [Names(self.schema.sets).find(sheet.name)]:
                self.faults.found += amiss.found
                return table
        return None if amiss.found else table

    def _complete(self) -> set[str]:
        """The fields that a table gives for every member of every set."""
        return {
            name
            for table in self.tables
            for name in table.values.keys() & self.parameters.keys()
            if self.members.keys() >= set(over := self.parameters[name].over)
            and set(table.keys) == set(key_headings(over))
            and table.length == prod(self.members[one].size for one in over)
        }

    def _take(self, tables: Sequence[Table]) -> None:
        for table in tables:
            if isinstance(table.sheet, Labelled) and table.sheet.is_grid and table.keys:
                table.across = list(table.keys)[-1]
            self._name_ends(table)
            self._name_coordinates(table)
            self.quantities.include(table.values.values())
        self.tables += tables

    def _name_ends(self, table: Table) -> None:
        """`from` and `to` are the ends of its lanes."""
        fields = [self.parameters[name] for name in table.values if name in self.parameters]
        for word in table.keys.keys() & set(self._ends):
            meant = {tuple(headings_meant(word, field)) for field in fields}
            column, (heading, *_) = table.keys.pop(word), (len(meant) == 1 and meant.pop()) or ("",)
            if heading and heading not in table.keys:
                table.keys[heading] = column
            else:
                self.faults.add(f"{table.sheet.place}, column {word}", "must be headed with its set's name")
                table.is_lost = True

    def _name_coordinates(self, table: Table) -> None:
        """In a place's own table, `x` is that place's."""
        for word in [word for word in table.values if word in self._axes]:
            column, name = table.values.pop(word), f"{table_name(list(table.keys))}_{_COORDINATES[word]}"
            if name in table.values:
                self.faults.add(f"{table.sheet.place}, column {word}", f"gives {name}, as another does")
            elif name in self.parameters and len(table.keys) == 1:
                table.values[name] = column
            else:
                places = " or ".join(name for name in place_names(self.schema) if name in self.schema.sets)
                cause = f"belongs in a table whose only labels are those of each {places or 'place'}"
                self.faults.add(f"{table.sheet.place}, column {word}", cause)

    def _by_its_labels(self, sheet: Labelled) -> list[Table]:
        (_, headings), *rows = sheet.filled
        parameter, count = sheet.parameter, len(headings) - 1
        names = Names([*key_headings(parameter.over), *parameter.over, *ENDS])
        labels = [labels_among(cells[i] for _, cells in rows) for i in range(count)]
        try:
            headings[:count], _ = fit_headings(
                parameter, labels, [names.find(heading) for heading in headings[:count]], self.members
            )
        except CellError as error:
            fix = "; give a label for every set, or a series or frame whose axes are named"
            self.faults.add(sheet.place, error.args[0] + fix * len(error.args[1:]))
            lost = Column(parameter.name, sheet, 0, [])
            return [Table(sheet, 0, {}, {parameter.name: lost}, is_lost=True)]
        return find_tables([sheet], self._words, self.faults)

    def _uses(self, name: str) -> list[tuple[Table, Column]]:
        return [
            (t, column) for t in self.tables for key, column in t.keys.items() if self.set_of[key] == name
        ]

    def _places(self, table: Table) -> Floats | None:
        column = table.values.get(self.position) if len(table.keys) == 1 else None
        if column is None:
            return None
        return self.quantities.read(
            column, only=[i for i, cell in enumerate(column.cells) if cell is not None]
        )

    def _list_set(self, name: str) -> None:
        """A set is listed by its own table, or else by the first that uses it."""

        def rank(use: tuple[Table, Column]) -> tuple[bool, ...]:
            table = use[0]
            return len(table.keys) > 1, self.position not in table.values, wordlike(table.sheet.name) != name

        if uses := self._uses(name):
            table, column = min(uses, key=rank)
            ordered, self.listings[name] = name in self.schema.ordered, column
            self.sets[name] = labels = listed_members(name, column, self._places(table), ordered, self.faults)
            is_headings = table.sheet.in_file and table.keys.get(table.across) is column
            if is_headings and labels and not isinstance(labels, int):
                span = f"{quoted(labels[0])} to {quoted(labels[-1])}"
                self.notes.add(table.sheet.place, f"its {len(labels)} headings, {span}, list each {name}")

    def _list_sets(self) -> None:
        for name in self.schema.sets:
            if name not in self.sets:
                self._list_set(name)
            if name not in self.members:
                origin = f" in {self.listings[name].sheet.place}" if name in self.listings else ""
                try:
                    self.members[name] = Members(name, read_members(self.sets.get(name)), origin)
                except Misfit:
                    continue  # read_instance reports it
