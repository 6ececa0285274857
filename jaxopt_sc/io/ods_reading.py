"""The sheets of an .ods workbook.

calamine reads the values. It takes an error for an empty cell, drops merges, and makes room for whatever
a file's counts of repeats ask, so a survey of the XML comes first.
"""

import io
import re
import sys
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from ..core.errors import InputError
from .cells import Cell, Dated, Sheet, Unusable, is_notes, trimmed
from .packages import MOST_UNPACKED_BYTES, Attributes, Package
from .workbook_cells import HAS_A_PASSWORD, NOT_WORKED_OUT, Span, Tally, merged_sheet, put

CONTENT = "content.xml"
_CELLS = ("table-cell", "covered-table-cell")


@dataclass
class _Marks:
    """What calamine does not tell of one sheet."""

    cells: dict[tuple[int, int], Cell] = field(default_factory=dict)
    spans: list[Span] = field(default_factory=list)
    hidden: set[int] = field(default_factory=set)
    height: int = 0
    width: int = 0


def _count(attributes: Attributes, name: str) -> int:
    count = int(attributes.get(name, 1))
    if count < 1:
        raise ValueError("a count below 1")
    return count


def _lacks_year(stored: str, shown: str) -> bool:
    year, month, day = (int(part) for part in stored[:10].split("-")[-3:])
    numbers = [int(digits) for digits in re.findall(r"\d{1,8}", shown)]
    short = year % 100
    return str(year) not in shown and numbers.count(short) <= (day == short) + (month == short)


class _Survey:
    def __init__(self, tally: Tally) -> None:
        self.tally, self.sheets, self.marks = tally, dict[str, _Marks](), _Marks()
        self.number, self.rows, self.column, self.is_hidden = 1, 1, 0, False
        self.cell: Attributes = {}
        self.shown: str | None = None
        self.letters = self.all_letters = 0

    def start(self, tag: str, attributes: Attributes) -> None:
        if tag in _CELLS:
            self.cell, self.shown, self.letters = attributes, None, sum(map(len, attributes.values()))
        elif tag == "table-row":
            self.rows, self.column = _count(attributes, "table:number-rows-repeated"), 0
            self.is_hidden = attributes.get("table:visibility", "visible") != "visible"
        elif tag == "s":
            self.letters += _count(attributes, "text:c")
        elif tag == "table" and "table:name" in attributes:
            self.marks, self.number = _Marks(), 1
            if self.sheets.setdefault(attributes["table:name"], self.marks) is not self.marks:
                raise ValueError("a sheet that is stored twice")

    def hear(self, text: str) -> None:
        self.letters += len(text)

    def end(self, tag: str, text: str) -> None:
        if tag == "p":
            self.shown = text
        elif tag == "table-row":
            self.number += self.rows
        elif tag in _CELLS:
            columns = _count(self.cell, "table:number-columns-repeated")
            if any(name.startswith(("office:", "table:formula")) for name in self.cell):
                self._filled(range(self.number, self.number + self.rows), columns)
            self.column += columns

    def _mark(self) -> Cell:
        cell, shown = self.cell, self.shown
        if cell.get("calcext:value-type", cell.get("office:value-type")) == "error":
            return Unusable(f"holds the error {(shown or '')[:20]}".strip())
        if "table:formula" in cell and "office:value-type" not in cell and shown is None:
            return NOT_WORKED_OUT
        if "office:date-value" in cell and shown and _lacks_year(cell["office:date-value"], shown):
            return Dated(cell["office:date-value"][:10], False)
        return None

    def _filled(self, numbers: range, columns: int) -> None:
        marks, left = self.marks, self.column
        # calamine holds the whole rectangle.
        height, width = max(marks.height, numbers[-1]), max(marks.width, left + columns)
        self.tally.count(height - marks.height, height * width - marks.height * marks.width)
        marks.height, marks.width = height, width
        self.all_letters += self.letters * self.rows * columns
        if self.all_letters > MOST_UNPACKED_BYTES:
            most = MOST_UNPACKED_BYTES // 2**20
            raise InputError(f"{self.tally.source}: unpacks to more than the limit of {most} MB")
        if self.is_hidden and numbers[0] not in marks.hidden:
            marks.hidden.update(numbers)
        if mark := self._mark():
            marks.cells |= {(number, left + i): mark for number in numbers for i in range(columns)}
        across, down = (_count(self.cell, f"table:number-{way}-spanned") for way in ("columns", "rows"))
        if across * down > 1:
            self.tally.count(self.rows, 0)
            marks.spans += [Span(left, top, left + across - 1, top + down - 1) for top in numbers]


def _cell(value: Any) -> Cell:
    if isinstance(value, str):
        return sys.intern(trimmed(value)) or None
    if isinstance(value, int | float):
        return value if isinstance(value, bool) else float(value)
    return Dated.of(value) if isinstance(value, date) else Dated(str(value), False)


def _values(content: bytes, names: list[str]) -> list[list[list[Any]]]:
    from python_calamine import CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        return [book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names]
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        raise ValueError(str(error)) from None


def ods_sheets(package: Package, content: bytes) -> list[Sheet]:
    if package.elements("meta-inf/manifest.xml", "encryption-data"):
        raise InputError(f"{package.source}: {HAS_A_PASSWORD}")
    survey, sheets = _Survey(Tally(package.source)), []
    package.require_few_cells([CONTENT], row=b"-row>", cell=b"-cell>")
    package.parse(CONTENT, survey.start, survey.end, survey.hear)
    names = [name for name in survey.sheets if not is_notes(name)]
    for name, values in zip(names, _values(content, names), strict=True):
        marks, rows = survey.sheets[name], dict[int, list[Cell]]()
        for number, row in enumerate(values, 1):
            for column, value in enumerate(row):
                if (cell := _cell(value)) is not None:
                    put(rows.setdefault(number, []), column, cell)
        for (number, column), mark in marks.cells.items():
            put(rows.setdefault(number, []), column, mark)
        sheets.append(merged_sheet(name, rows, marks.hidden, marks.spans, survey.tally))
    return sheets
