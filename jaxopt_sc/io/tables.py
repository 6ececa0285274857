"""Finds the table in each sheet by its headings, wherever it starts and however its columns are ordered."""

import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

from ..core.errors import Faults, suggest
from .arrays import quoted
from .cells import HEADER_WITHIN, Cell, CellError, Merged, Names, Row, Sheet, column_letters, wordlike
from .numerals import read_numeral

SETTINGS = "settings"
_GUIDE = ["table", "field", "meaning"]
_NOTES = (
    "note",
    "notes",
    "comment",
    "comments",
    "remarks",
    "description",
    "meaning",
    "allowed",
    "unit",
    "units",
)


@dataclass(eq=False)
class Column:
    name: str
    sheet: Sheet
    index: int
    rows: Sequence[int]
    cells: list[Cell] = field(default_factory=list)

    def row(self, i: int) -> str:
        return f"row {self.rows[i]}" + " (hidden)" * (self.rows[i] in self.sheet.hidden)

    def place(self, i: int) -> str:
        column = f"{column_letters(self.index)} ({self.name})" if self.sheet.in_file else self.name
        return f"{self.sheet.place}, {self.row(i)}, column {column}"


@dataclass(eq=False)
class Table:
    sheet: Sheet
    length: int
    keys: dict[str, Column]
    """The columns of labels, by heading."""
    values: dict[str, Column]
    above: Sequence[Row] = ()
    """The title, and whatever else comes before the headings."""
    across: str = ""
    """If it was a grid, the one of `keys` that ran across its columns."""
    is_unmarked: bool = False
    """It was a grid with one set both ways, and did not say which way is from."""
    is_lost: bool = False
    """Its cells could not be placed, and a fault says why."""


@dataclass(frozen=True)
class Vocabulary:
    keys: Collection[str]
    values: Collection[str]
    sheets: Collection[str] = ()
    """The names of sheets that must hold a table, whatever their headings."""
    common: Collection[str] = ()
    """Those of the keys and values that are everyday words, and so show little by themselves."""


def key_headings(over: Sequence[str]) -> tuple[str, ...]:
    """A heading for each set. One that comes twice gives from_supplier and to_supplier."""
    headings = []
    for i, name in enumerate(over):
        uses, before = over.count(name), over[:i].count(name)
        repeated = f"{('from', 'to')[before]}_{name}" if uses == 2 else f"{name}_{before + 1}"
        headings.append(name if uses == 1 else repeated)
    return tuple(headings)


def table_name(over: Sequence[str]) -> str:
    return "_".join(over)


def set_by_heading(overs: Iterable[Sequence[str]]) -> Mapping[str, str]:
    return {heading: name for over in overs for heading, name in zip(key_headings(over), over, strict=True)}


def is_note_heading(text: str) -> bool:
    return text.startswith("#") or wordlike(text) in _NOTES


def log_notes(notes: Faults) -> None:
    for line in notes.found:
        logging.getLogger("jaxopt_sc").warning("note: %s", line)


def is_number(cell: Cell) -> bool:
    try:
        return isinstance(cell, float) or (isinstance(cell, str) and bool(read_numeral(cell)))
    except CellError:
        return False


def _header_at(top: Sequence[Row], names: Names, common: Collection[str]) -> tuple[int, set[str]]:
    """The row with most known headings, and those."""
    found = [set(filter(None, map(names.find, cells))) for _, cells in top]
    best = max(range(len(top)), key=lambda i: (len(found[i].difference(common)), len(found[i])))
    # A title may be the very word that heads a lone column.
    while len(found[best]) == 1 and found[best + 1 : best + 2] == [found[best]]:
        best += 1
    return best, found[best]


class _Header:
    """What each column of a sheet is for."""

    def __init__(self, sheet: Sheet, header: Row, names: Names, faults: Faults) -> None:
        self.sheet, self.faults, self.width = sheet, faults, len(header[1])
        self.rows: list[int] = []
        self.columns: dict[str, Column] = {}
        self.notes: dict[int, str] = {}
        self.headed: set[int] = set()
        for i, heading in enumerate(header[1]):
            text = str(heading)
            if heading is None or isinstance(heading, Merged) or wordlike(text) == "unnamed:_0":
                continue
            self.headed.add(i)
            name = names.find(heading)
            place = sheet.place + f", row {header[0]}, column {column_letters(i)}" * sheet.in_file
            if name in self.columns:
                faults.add(place, f"{name} heads column {column_letters(self.columns[name].index)} too")
            elif name:
                self.columns[name] = Column(name, sheet, i, self.rows)
            elif is_note_heading(text):
                self.notes[i] = text
            else:
                hint = suggest(text, names.index)
                hint = hint if hint.endswith("?") else f"start it with # for notes, or {hint}"
                faults.add(place, f"{quoted(heading)} is not a known heading; {hint}")
        self._after_fields = {column.index + 1 for column in self.columns.values()}

    def _is_stray(self, cells: list[Cell], i: int) -> bool:
        if i in self.notes:
            # An unquoted 1,234 splits in two, and its second half could pass for a note.
            in_doubt = len(cells) > self.width or not self.notes[i].startswith("#")
            return (
                self.sheet.delimiter == "," and i in self._after_fields and in_doubt and is_number(cells[i])
            )
        # A data frame is saved with its row numbers under no heading.
        return not (i in self.headed or isinstance(cells[i], Merged) or (i == 0 and is_number(cells[i])))

    def fill(self, rows: Iterable[Row]) -> None:
        """Gives each column its cells. Rows that hold only notes are passed over."""
        indices = [column.index for column in self.columns.values()]
        lists = [column.cells for column in self.columns.values()]
        settled = set(indices)
        for number, cells in rows:
            length = len(cells)
            own = [cells[i] if i < length else None for i in indices]
            blanks = own.count(None)
            if blanks == len(own):
                continue
            self.rows.append(number)
            for column, cell in zip(lists, own, strict=True):
                column.append(cell)
            for i in range(length) if length - cells.count(None) > len(own) - blanks else ():
                if i not in settled and cells[i] is not None and self._is_stray(cells, i):
                    settled.add(i)
                    split = ", or if a comma has split a number, put it in quotes" * (
                        self.sheet.delimiter == ","
                    )
                    cause = f"{quoted(cells[i])} belongs to no field; head a column of notes with #{split}"
                    self.faults.add(f"{self.sheet.place}, row {number}, column {column_letters(i)}", cause)


def _cell_under(column: Column, cells: list[Cell]) -> Cell:
    cell = cells[column.index] if column.index < len(cells) else None
    return None if isinstance(cell, Merged) else cell


def refuse_data_above(table: Table, faults: Faults) -> None:
    """Sorting a whole sheet can move its headings down among the data."""
    for number, cells in table.above:
        labels = [_cell_under(column, cells) for column in table.keys.values()]
        figures = sum(is_number(_cell_under(column, cells)) for column in table.values.values())
        is_labelled = bool(labels) and all(cell and not str(cell).endswith(":") for cell in labels)
        if is_labelled and 2 * figures >= max(len(table.values), 1):
            cause = "looks like data, but is above the headings; move it down, or end a caption with a colon"
            faults.add(f"{table.sheet.place}, row {number}", cause)


def _shows_a_table(found: set[str], words: Vocabulary) -> bool:
    telling = found.difference(words.common)
    if len(telling) > 1 and telling.intersection(words.values):
        return True
    return len(found) > 2 and all((telling, found.intersection(words.keys), found.intersection(words.values)))


def is_guide(sheet: Sheet) -> bool:
    """A guide of ours under any name. Its rows name sets and fields, and so would pass for headings."""
    top = islice(sheet.rows(Names(_GUIDE)), HEADER_WITHIN)
    return sheet.in_file and any(cells[:3] == _GUIDE for _, cells in top)


def find_table(sheet: Sheet, words: Vocabulary, faults: Faults, *, required: bool = False) -> Table | None:
    """None for a sheet that is empty, or holds something else, such as the workings behind a formula."""
    names = Names([*words.keys, *words.values])
    rows = sheet.rows(names)
    top = list(islice(rows, HEADER_WITHIN if sheet.in_file else 1))
    if not top:
        return None
    at, found = _header_at(top, names, words.common)
    required = required or not sheet.in_file or Names(words.sheets).find(sheet.name) is not None
    if not (required or _shows_a_table(found, words)):
        return None
    if not found:
        cause = (
            f"no row of headings is among its first {HEADER_WITHIN}" if sheet.in_file else "no known column"
        )
        faults.add(sheet.place, f"{cause}; {suggest(top[0][1][0], names.index)}")
        return None
    header = _Header(sheet, top[at], names, faults)
    header.fill(chain(top[at + 1 :], rows))
    values = {name: column for name, column in header.columns.items() if name in words.values}
    keys = {name: column for name, column in header.columns.items() if name not in values}
    return Table(sheet, len(header.rows), keys, values, top[:at])


def find_tables(sheets: Iterable[Sheet], words: Vocabulary, faults: Faults, advice: str = "") -> list[Table]:
    """`advice` is for a sheet that is passed over."""
    tables, notes = [], Faults(faults.source)
    for sheet in sheets:
        if is_guide(sheet):
            continue
        if table := find_table(sheet, words, faults):
            refuse_data_above(table, faults)
            tables.append(table)
        elif (
            Names(words.sheets).find(sheet.name) is None
            and sheet.in_file
            and next(sheet.rows(Names([])), None)
        ):
            cause = f"has no known headings, so it is not read; {advice}if it is notes, start its name with #"
            notes.add(sheet.place, cause)
    log_notes(notes)
    return tables


def split_settings(sheets: Sequence[Sheet], faults: Faults) -> tuple[Table | None, list[Sheet]]:
    """The table of single values, and the other sheets."""
    named = [sheet for sheet in sheets if wordlike(sheet.name) == SETTINGS]
    words = Vocabulary(["field"], ["value"])
    for sheet in named or sheets:
        table = find_table(sheet, words, faults, required=bool(named))
        if table is not None:
            if not (table.keys and table.values):
                faults.add(sheet.place, "needs the two headings field and value")
                faults.raise_any()
            return table, [other for other in sheets if other is not sheet]
    faults.raise_any()
    return None, list(sheets)


def single_values(settings: Table, known: Iterable[str], faults: Faults) -> Table:
    """The settings turned on their side: one row, with a column for each field."""
    names, fields, values = Names(known), settings.keys["field"], settings.values["value"]
    columns: dict[str, Column] = {}
    for i, (cell, value) in enumerate(zip(fields.cells, values.cells, strict=True)):
        name = names.find(cell)
        if name in columns:
            faults.add(fields.place(i), f"{name} is given in {columns[name].row(0)} too")
        elif name:
            columns[name] = Column(name, settings.sheet, values.index, [values.rows[i]], [value])
        elif cell is None:
            faults.add(fields.place(i), "is empty")
        elif not str(cell).startswith("#"):
            faults.add(fields.place(i), f"{quoted(cell)} is not a known field; {suggest(cell, names.index)}")
    for number, cells in settings.above:
        name = names.find(_cell_under(fields, cells))
        if name and name not in columns and _cell_under(values, cells) is not None:
            faults.add(
                f"{settings.sheet.place}, row {number}", f"{name} is above the headings; move it below them"
            )
    return Table(settings.sheet, 1, {}, columns)
