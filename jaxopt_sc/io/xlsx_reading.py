"""The sheets of an .xlsx workbook.

No library serves. openpyxl and calamine cannot tell a formula with no saved result from an empty cell, nor
calamine an error value; the streaming readers miss merged cells; and none bounds its memory.
"""

import re
import sys
from datetime import datetime
from functools import cache

from .cells import WIDEST, Cell, Dated, Sheet, Unusable, is_notes, trimmed
from .packages import Attributes, Package
from .workbook_cells import (
    BUILT_IN_DATES,
    NOT_WORKED_OUT,
    Span,
    Tally,
    dated,
    format_shows_year,
    merged_sheet,
    put,
)

_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")
_RANGE = re.compile(r"([A-Z]+)([0-9]+):([A-Z]+)([0-9]+)")
_TRUE = ("1", "true")


@cache
def _column(letters: str) -> int:
    index = sum((ord(letter) - ord("A") + 1) * 26**i for i, letter in enumerate(letters[::-1][:4])) - 1
    if not 0 <= index < WIDEST:
        raise ValueError("a column that no sheet has")
    return index


def _text(raw: str) -> str | None:
    if "_x" in raw:
        raw = _ESCAPE.sub(lambda code: chr(int(code[1], 16)), raw)
    return sys.intern(trimmed(raw)) or None


class _Texts:
    """Joins the runs of a formatted text, without its phonetic guide."""

    def __init__(self) -> None:
        self.shared: list[str | None] = []
        self.joined, self._phonetic = "", False

    def start(self, tag: str, _: Attributes) -> None:
        if tag == "rPh":
            self._phonetic = True

    def end(self, tag: str, text: str) -> None:
        if tag == "t" and not self._phonetic:
            self.joined += text
        elif tag == "rPh":
            self._phonetic = False
        elif tag == "si":
            self.shared.append(_text(self.joined))
            self.joined = ""


def _date_styles(package: Package, part: str) -> dict[str, bool]:
    """The styles that show a number as a date or time, and whether each shows the year."""
    found = package.elements(part, "numFmt", "cellXfs", "xf", "dxfs")
    tags = [tag for tag, _ in found]
    if "cellXfs" not in tags:
        return {}
    first = tags.index("cellXfs")
    kinds = dict(BUILT_IN_DATES)
    for style in (attributes for tag, attributes in found[:first] if tag == "numFmt"):
        kinds.pop(int(style["numFmtId"]), None)
        if (shows_year := format_shows_year(style["formatCode"])) is not None:
            kinds[int(style["numFmtId"])] = shows_year
    formats = (int(style.get("numFmtId", 0)) for tag, style in found[first:] if tag == "xf")
    return {str(style): kinds[number] for style, number in enumerate(formats) if number in kinds}


class _Workbook:
    def __init__(self, package: Package) -> None:
        self.tally = Tally(package.source)
        main = dict(package.links("").values())["officeDocument"]
        links = package.links(main)
        listed = package.elements(main, "sheet", "workbookPr", "calcPr")
        self.sheets = [
            (sheet["name"], links[sheet["id"]][1])
            for tag, sheet in listed
            if tag == "sheet" and links[sheet["id"]][0] == "worksheet" and not is_notes(sheet["name"])
        ]
        parts = dict(links.values())
        package.require_few_cells(
            [part for _, part in self.sheets] + [parts[k] for k in ("sharedStrings", "styles") if k in parts]
        )
        settings = {key: value for tag, found in listed if tag != "sheet" for key, value in found.items()}
        self.from_1904 = settings.get("date1904") in _TRUE
        # Libraries that cannot work formulas out store 0, and ask for a recalculation.
        self.zeros_stand_in = settings.get("fullCalcOnLoad") in _TRUE
        self.stale = settings.get("calcMode") == "manual" and settings.get("calcOnSave", "1") not in _TRUE
        self.dates = _date_styles(package, parts["styles"]) if "styles" in parts else {}
        self.texts = _Texts()
        if "sharedStrings" in parts:
            package.parse(parts["sharedStrings"], self.texts.start, self.texts.end)


class _SheetReader:
    def __init__(self, book: _Workbook) -> None:
        self.book, self.texts = book, book.texts
        self.rows: dict[int, list[Cell]] = {}
        self.hidden: set[int] = set()
        self.spans: list[Span] = []
        self.number, self.column = 0, -1
        self.row: list[Cell] = []
        self.cell: Attributes = {}
        self.saved: str | None = None
        self.formula = False

    def start(self, tag: str, attributes: Attributes) -> None:
        if tag == "c":
            place = attributes.get("r")
            self.column = _column(place.rstrip("0123456789")) if place else self.column + 1
            self.cell, self.saved, self.formula = attributes, None, False
        elif tag == "row":
            self.number, self.column, self.row = int(attributes.get("r", self.number + 1)), -1, []
            if attributes.get("hidden") in _TRUE:
                self.hidden.add(self.number)
        elif tag == "mergeCell":
            self.book.tally.count(1, 0)
            if found := _RANGE.fullmatch(attributes["ref"]):
                self.spans.append(Span(_column(found[1]), int(found[2]), _column(found[3]), int(found[4])))
        elif tag == "rPh":
            self.texts.start(tag, attributes)

    def end(self, tag: str, text: str) -> None:
        if tag == "v":
            self.saved = text
        elif tag == "c":
            if (value := self._value()) is not None:
                put(self.row, self.column, value)
        elif tag == "f":
            self.formula = True
        elif tag == "row":
            if self.row:
                if self.rows.setdefault(self.number, self.row) is not self.row:
                    raise ValueError("a row that is stored twice")
                self.book.tally.count(1, len(self.row))
        else:
            self.texts.end(tag, text)

    def _value(self) -> Cell:
        kind, saved, book = self.cell.get("t", "n"), self.saved, self.book
        if kind == "inlineStr":
            saved, self.texts.joined = self.texts.joined, ""
        if self.formula:
            absent = saved is None or (not saved and kind != "str")
            if absent or book.stale or (saved == "0" and book.zeros_stand_in):
                return NOT_WORKED_OUT
        if not saved:
            return None
        if kind == "n":
            shows_year = book.dates.get(self.cell.get("s", "0"))
            return float(saved) if shows_year is None else dated(float(saved), shows_year, book.from_1904)
        if kind == "s":
            return self.texts.shared[int(saved)]
        if kind == "b":
            return saved in _TRUE
        if kind == "e":
            return Unusable(f"holds the error {saved[:20]}")
        if kind == "d":
            return Dated.of(datetime.fromisoformat(saved)) if "-" in saved else Dated(saved, False)
        return _text(saved)


def xlsx_sheets(package: Package) -> list[Sheet]:
    book, sheets = _Workbook(package), []
    for name, part in book.sheets:
        reader = _SheetReader(book)
        package.parse(part, reader.start, reader.end)
        sheets.append(merged_sheet(name, reader.rows, reader.hidden, reader.spans, book.tally))
    return sheets
