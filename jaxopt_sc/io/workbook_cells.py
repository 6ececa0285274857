"""What the readers of .xlsx, .ods and .xls share: limits, dates, merged cells, and what damage raises."""

import re
import zipfile
import zlib
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable, Mapping
from datetime import date
from typing import NamedTuple
from xml.parsers import expat

from .cells import Cell, Dated, Merged, Sheet, Unusable, require_size

NOT_WORKED_OUT = Unusable(
    "is a formula with no saved result; open the workbook in a spreadsheet program, recalculate and save"
)
HAS_A_PASSWORD = "has a password; save it without one"
DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, OSError),
    *(LookupError, ValueError, OverflowError, RuntimeError),
)
BUILT_IN_DATES = dict.fromkeys([*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59)], False)
BUILT_IN_DATES |= dict.fromkeys((14, 15, 17, 22, 27, 28, 29, 30, 31, 36), True)
"""Excel's own formats of dates and times, the East Asian ones included, and whether each shows a year."""


class Span(NamedTuple):
    """Merged cells. Rows count from 1 and columns from 0, and both ends are included."""

    left: int
    top: int
    right: int
    bottom: int


class Tally:
    """Gaps and merged ranges take memory too, though a file spells none of their cells."""

    def __init__(self, source: str) -> None:
        self.source, self.rows, self.cells = source, 0, 0

    def count(self, rows: int, cells: int) -> None:
        self.rows += rows
        self.cells += cells
        require_size(self.source, self.rows, self.cells)


def format_shows_year(code: str) -> bool | None:
    """None for a number format that shows no date or time."""
    # Quoted words, colours and escaped letters are not part of the pattern.
    pattern = re.sub(r'"[^"]*"|\[(?![hms]+\])[^\]]*\]|[\\_*].', "", code[:255].lower())
    return "y" in pattern if re.search("[dmyhs]", pattern.replace("standard", "")) else None


def dated(serial: float, shows_year: bool, from_1904: bool) -> Cell:
    from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

    try:
        moment = from_excel(serial, MAC_EPOCH if from_1904 else WINDOWS_EPOCH)
    except (OverflowError, ValueError):
        return Unusable("is formatted as a date, but is none")
    return Dated.of(moment, shows_year) if isinstance(moment, date) else Dated(str(moment), False)


def put(row: list[Cell], column: int, value: Cell) -> None:
    if column == len(row):
        row.append(value)
    else:
        row.extend([None] * (column + 1 - len(row)))
        row[column] = value


def merged_sheet(
    name: str, rows: Mapping[int, list[Cell]], hidden: Collection[int], spans: Iterable[Span], tally: Tally
) -> Sheet:
    """`rows` are those that are not empty, by number."""
    numbers = sorted(rows)
    for left, top, right, bottom in spans:
        first = rows.get(top, [])
        value = first[left] if left < len(first) else None
        covered = Merged(value.value if isinstance(value, Merged) else value)
        for number in numbers[bisect_left(numbers, top) : bisect_right(numbers, bottom)]:
            row = rows[number]
            tally.count(0, right + 1 - min(left, len(row), right))
            for column in range(left + (number == top), right + 1):
                put(row, column, None if value is None else covered)
    return Sheet(name, f"sheet '{name}'", [(number, rows[number]) for number in numbers], hidden)
