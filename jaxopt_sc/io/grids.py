"""Sheets with a set across their columns, as tidy tables: from x to matrices, and periods side by side."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

from ..core.errors import Faults, suggest
from ..core.schema import Parameter
from .arrays import quoted
from .cells import HEADER_WITHIN, Cell, CellError, Merged, Names, Row, Sheet, column_letters, wordlike
from .headings import ENDS, fit_headings
from .lanes import pair_axes
from .members import Members, is_margin, labels_among
from .tables import Column, Table, is_note_heading, is_number, key_headings, set_by_heading, table_name

FIELD = "field"
_BETWEEN = re.compile(r"[/|\u00d7\u2192>-]+| x ")
_AROUND_A_NAME = re.compile(r"^sum (?:of|-) |\s*[(\[].*[)\]]$|:$", re.IGNORECASE)
_DASHES = ("-", "\u2013", "\u2014", "x", "X")


@dataclass(eq=False)
class _Gathered(Column):
    """Its cells come from many columns."""

    indices: list[int] = field(default_factory=list)

    def place(self, i: int) -> str:
        column = column_letters(self.indices[i]) if self.sheet.in_file else self.indices[i]
        return f"{self.sheet.place}, {self.row(i)}, column {column} ({self.name})"


@dataclass
class _Outline:
    header: Row
    above: Sequence[Row]
    down: dict[int, str | None] = field(default_factory=dict)
    """The columns of labels, each with what its heading says of it."""
    across: list[int] = field(default_factory=list)
    across_word: str | None = None
    fields: int | None = None
    """The column that names each row's field."""
    ignored: set[int] = field(default_factory=set)


def _at(cells: Sequence[Cell], i: int) -> Cell:
    return cells[i] if i < len(cells) else None


def _filled(cells: Sequence[Cell]) -> list[int]:
    return [i for i, cell in enumerate(cells) if cell is not None and not isinstance(cell, Merged)]


class Grids:
    def __init__(
        self,
        parameters: Mapping[str, Parameter],
        members: Mapping[str, Members],
        faults: Faults,
        notes: Faults,
    ) -> None:
        """`members` has the sets that are listed so far."""
        self.parameters = {name: parameter for name, parameter in parameters.items() if parameter.over}
        self.members, self.faults, self.notes = members, faults, notes
        self._set_of = set_by_heading(parameter.over for parameter in self.parameters.values())
        self._sides = Names([*self._set_of, *self._set_of.values(), *ENDS])
        self._fields = Names(self.parameters)
        self._words = Names([*self._sides.index, FIELD])

    def _field(self, cell: Cell) -> str | None:
        """The one that a title names, perhaps with its unit."""
        cell = cell.value if isinstance(cell, Merged) else cell
        if not isinstance(cell, str):
            return None
        return self._fields.find(cell) or self._fields.find(_AROUND_A_NAME.sub("", cell[:200]))

    def _corner(self, cell: Cell) -> list[str | None]:
        """What runs down and what runs across, if it says so: from \\ to."""
        text = cell[:200] if isinstance(cell, str) else ""
        parts = text.split("\\") if "\\" in text else _BETWEEN.split(text)
        words = [self._sides.find(part.strip()) for part in parts]
        return words if len(words) == 2 and all(words) else []

    def _is_heading(self, cell: Cell) -> bool:
        return bool(self._sides.find(cell) or self._corner(cell)) or wordlike(str(cell)) == FIELD

    def _hits(self, cells: Sequence[Cell]) -> int:
        """The most of these cells that are members of one set."""
        labels = labels_among(cells)
        return max((members.count(labels) for members in self.members.values()), default=0)

    def _header_at(self, top: Sequence[Row]) -> int | None:
        """A row with a set's name in it; or else the first that is mostly one set's members."""
        sizes = [len(_filled(cells)) for _, cells in top]
        hits = [self._hits(cells) for _, cells in top]
        headed = [i for i, (_, cells) in enumerate(top) if sizes[i] > 1 and any(map(self._is_heading, cells))]
        listed = [i for i in range(len(top)) if hits[i] > 1 and 2 * hits[i] >= sizes[i] - 1]
        listed = listed or [i for i in range(len(top)) if hits[i] == sizes[i] == 1]
        best = max(headed, key=lambda i: (hits[i], sizes[i]), default=None)
        if best is None or not listed:
            return listed[0] if listed else best
        # The name may be a caption, above the labels or beside a row of numbers.
        first = listed[0]
        is_caption = hits[best] < hits[first] and (
            first < best or (not hits[best] and sizes[best] < sizes[first])
        )
        return first if is_caption else best

    def _outline(self, header: Row, above: Sequence[Row], body: Sequence[Row]) -> _Outline:
        outline, headings = _Outline(header, above), header[1]
        first, is_marked = _filled(headings)[0], False
        for i, cell in enumerate(headings):
            is_blank = cell is None or bool(re.fullmatch(r"unnamed:_\d+", wordlike(str(cell))))
            if is_blank or (isinstance(cell, Merged) and not outline.across):
                under = [_at(cells, i) for _, cells in body]
                # A data frame is saved with its row numbers under no heading.
                is_index = i == 0 and labels_among(under[:1]) == {"0"} and self._is_heading(_at(headings, 1))
                if is_index or {wordlike(label) for label in labels_among(under)} == {ENDS[0]}:
                    outline.ignored.add(i)
                elif not outline.across and any(one is not None for one in under):
                    outline.down[i] = None
            elif is_note_heading(str(cell)) and not self._hits([cell]):
                outline.ignored.add(i)
            elif is_marked:
                outline.across.append(i)
            elif corner := self._corner(cell):
                (outline.down[i], outline.across_word), is_marked = corner, True
            elif self._is_heading(cell):
                outline.down[i] = self._sides.find(cell)
            elif (
                i == first and not outline.down and self._hits(headings[i:]) == self._hits(headings[i + 1 :])
            ):
                outline.down[i] = None
            else:
                outline.across.append(i)
        for i, word in list(outline.down.items()):
            names = [self._field(_at(cells, i)) for _, cells in body[:HEADER_WITHIN]]
            is_headed = word is None and wordlike(str(headings[i])) == FIELD
            if outline.fields is None and (is_headed or 2 * sum(map(bool, names)) > len(names)):
                outline.fields, outline.across_word = i, outline.across_word or outline.down[i]
                del outline.down[i]
        for _, cells in above if outline.across else ():
            for cell in cells[outline.across[0] :]:
                outline.across_word = outline.across_word or self._sides.find(cell)
        return outline

    def _named(self, sheet: Sheet, outline: _Outline) -> set[str]:
        """The fields that its name, its titles and its corner speak of."""
        titles = [cell for _, cells in outline.above for cell in cells]
        corner = [_at(outline.header[1], i) for i in outline.down]
        named = {name for cell in (sheet.name, *titles, *corner) if (name := self._field(cell))}
        return named or set(alike if len(alike := self._alike(sheet)) == 1 else ())

    def _alike(self, sheet: Sheet) -> list[str]:
        """The fields whose sets it is named after."""
        return [
            name
            for name, parameter in self.parameters.items()
            if len(parameter.over) > 1 and wordlike(table_name(parameter.over)) == wordlike(sheet.name)
        ]

    def _is_grid(self, outline: _Outline, is_named: bool) -> bool:
        headings = [outline.header[1][i] for i in outline.across]
        hits = self._hits(headings)
        if not headings or (not hits and any(map(self._field, headings))):
            return False
        is_headed = bool(outline.across_word or any(outline.down.values()))
        is_open = outline.fields is not None and not self.members.keys() >= set(self._set_of.values())
        return 2 * hits >= len(headings) or (len(headings) > 1 and ((is_named and is_headed) or is_open))

    def tables(self, sheet: Sheet, complete: Collection[str]) -> list[Table] | None:
        """One for each field, or None if the sheet is no grid. Fields that are `complete` are passed over."""
        rows = sheet.rows(self._words)
        top = list(islice(rows, HEADER_WITHIN if sheet.in_file else 1))
        if (at := self._header_at(top)) is None:
            return None
        body = [*top[at + 1 :], *rows]
        outline = self._outline(top[at], top[:at], body)
        named = self._named(sheet, outline) if outline.fields is None else set()
        if not body or not self._is_grid(outline, bool(named)):
            return None
        found = Faults(self.faults.source)
        groups = self._rows_by_field(sheet, outline, body, named, found)
        if not groups and (alike := self._alike(sheet)):
            fix = f"name it after one, or give it a column called {FIELD}"
            self.faults.add(sheet.place, f"is a grid, but of which of {', '.join(alike)}? {fix.capitalize()}")
            return []
        if not groups:
            return None
        if complete and groups.keys() <= set(complete):
            cause = f"is not read, since another table gives all of {', '.join(groups)}"
            self.notes.add(sheet.place, f"{cause}; if it is notes, start its name with #")
            return []
        self.faults.found += found.found
        self._refuse_strays(sheet, outline, body)
        melted = (self._melted(sheet, outline, self.parameters[name], own) for name, own in groups.items())
        return list(melted)

    def _rows_by_field(
        self, sheet: Sheet, outline: _Outline, body: Sequence[Row], named: set[str], faults: Faults
    ) -> dict[str, list[Row]]:
        used = [*outline.down, *outline.across, *([] if outline.fields is None else [outline.fields])]
        body = [row for row in body if any(_at(row[1], i) is not None for i in used)]
        if outline.fields is None:
            if len(named) > 1:
                faults.add(sheet.place, f"is a grid of one field, but names {' and '.join(sorted(named))}")
            return {name: list(body) for name in sorted(named)}
        groups: dict[str, list[Row]] = {}
        for number, cells in body:
            cell = _at(cells, outline.fields)
            if name := self._field(cell):
                groups.setdefault(name, []).append((number, cells))
            elif not str(cell).startswith("#"):
                cause = f"{quoted(cell)} is not a field that has sets; {suggest(cell, self.parameters)}"
                faults.add(f"{sheet.place}, row {number}", "names no field" if cell is None else cause)
        return groups

    def _refuse_strays(self, sheet: Sheet, outline: _Outline, body: Sequence[Row]) -> None:
        """What would be lost in silence: cells under no heading, and headings or data above the headings."""
        number, headings = outline.header
        for i in outline.down:
            if not self._is_heading(headings[i]) and (is_number(headings[i]) or self._hits([headings[i]])):
                cause = "looks like data; a grid needs a row of labels above its numbers"
                self.faults.add(f"{sheet.place}, row {number}", cause)
        for above, cells in outline.above:
            words = [
                cell for i in _filled(cells) if isinstance(cell := cells[i], str) and not is_number(cell)
            ]
            over = set(outline.across).intersection(_filled(cells))
            if self._hits(words) or len(over) >= max(2, len(outline.across) / 2):
                cause = "is above a grid's row of labels, but looks like data or a second row of them"
                fix = "only one set may run across, so give any other a column; or start this row with #"
                if not str(cells[_filled(cells)[0]]).startswith("#"):
                    self.faults.add(f"{sheet.place}, row {above}", f"{cause}; {fix}")
        settled = {*outline.down, *outline.across, *outline.ignored, outline.fields}
        for number, cells in body:
            for i in set(_filled(cells)) - settled:
                settled.add(i)
                cause = f"{quoted(cells[i])} is under no label; head a column of notes with #"
                self.faults.add(f"{sheet.place}, row {number}, column {column_letters(i)}", cause)

    def _melted(self, sheet: Sheet, outline: _Outline, parameter: Parameter, body: Sequence[Row]) -> Table:
        """With no columns but its field's, if its sets are in doubt."""
        number, labels = outline.header
        groups = [labels_among(_at(cells, i) for _, cells in body) for i in outline.down]
        groups.append(labels_among(labels[i] for i in outline.across))
        words = [*outline.down.values(), outline.across_word]
        try:
            (*down, across), is_unmarked = fit_headings(parameter, groups, words, self.members)
        except CellError as error:
            example = " \\ ".join(key_headings(parameter.over)[-2:])
            fix = f"head the last column of labels with what runs down and across, as in '{example}'"
            self.faults.add(sheet.place, error.args[0] + (f"; {fix}" if error.args[1:] else ""))
            return Table(sheet, 0, {}, {parameter.name: Column(parameter.name, sheet, 0, [])}, is_lost=True)
        rows = [row for row, _ in body for _ in outline.across]
        indices = outline.across * len(body)
        keys = {
            heading: Column(heading, sheet, i, rows, [_at(row, i) for _, row in body for _ in outline.across])
            for heading, i in zip(down, outline.down, strict=True)
        }
        keys[across] = _Gathered(
            across, sheet, 0, [number] * len(rows), [labels[i] for i in indices], indices
        )
        cells = [_at(row, i) for _, row in body for i in outline.across]
        pair = [keys.get(key_headings(parameter.over)[axis]) for axis in pair_axes(parameter) or ()]
        if pair and pair[0] and pair[1]:
            diagonal = zip(cells, pair[0].cells, pair[1].cells, strict=True)
            cells = [None if cell in _DASHES and one == other else cell for cell, one, other in diagonal]
        if self._set_of[across] not in self.members:
            for i in outline.across:
                if is_margin(str(labels[i])):
                    place = f"{sheet.place}, row {number}, column {column_letters(i)}"
                    self.faults.add(place, f"{quoted(labels[i])} looks like a column of totals; delete it")
        values: dict[str, Column] = {
            parameter.name: _Gathered(parameter.name, sheet, 0, rows, cells, indices)
        }
        return Table(sheet, len(rows), keys, values, across=across, is_unmarked=is_unmarked)
