"""Writing workbooks in which text stays text and every float keeps its last digit."""

import hashlib
import io
import math
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any

from ..core.errors import TooLargeError
from ..core.files import FilePath, writing
from .cells import FORMULA_START, LONGEST_NAME, Layout, Share, column_letters, require_readable

_MOST_SHEET_ROWS = 2**20 - 1
_WIDEST_COLUMN = 54
_LONGEST_LIST = 255
_ILLEGAL = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


def _seal(archive: zipfile.ZipFile) -> bytes:
    parts = [(part.filename, part.CRC, part.file_size) for part in archive.infolist()]
    return b"jaxopt-sc " + hashlib.sha256(ascii(parts).encode()).hexdigest().encode()


def is_untouched(path: Path) -> bool:
    """Whether this is a workbook of ours that no other program has saved since."""
    with suppress(OSError, ValueError, RuntimeError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return archive.comment == _seal(archive)
    return False


def distinct_names(layouts: Sequence[Layout]) -> Iterator[str]:
    """Names that suit both a sheet and a file. Readers go by headings, so a name may be cut."""
    taken = set()
    for number, layout in enumerate(layouts):
        name = re.sub(r"[^\w #-]", "_", layout.name)[:LONGEST_NAME]
        name = f"{name[: LONGEST_NAME - 4]}_{number}" if name.lower() in taken else name
        taken.add(name.lower())
        yield name


def _is_figure(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _in_full(value: float) -> str | None:
    """A format that shows all of a number, where the general one would not. CSV is saved as it is shown."""
    size = abs(value)
    if type(size) is int and size < 1e10:
        return None
    if not size or (1e-4 <= size < 1e10 and len(repr(size)) <= 10):
        # Saved with a decimal comma, 1,234 could be a thousand times as much.
        return "0.0000###########" if round(size, 2) != size == round(size, 3) and 1 < size < 1000 else None
    if not 1e-5 <= size < 1e15:
        return "0.00000000000000E+00"
    return "0.0" + "#" * max(0, 14 - math.floor(math.log10(size)))


def _rounded(values: Sequence[Any]) -> str:
    """One format for a report's column: whole, or to two decimals, or to three digits of its largest."""
    sizes = [abs(value) for value in values if _is_figure(value) and not isinstance(value, Share)]
    if all(size % 1 == 0 for size in sizes):
        return "#,##0"
    return "#,##0." + "0" * min(max(2, 2 - math.floor(math.log10(max(sizes)))), 15)


class _SheetWriter:
    def __init__(self, sheet: Any, layout: Layout) -> None:
        self.sheet, self.layout = sheet, layout
        rows = iter(layout.rows)
        top = list(islice(rows, None if layout.is_report else 200))
        self.rows = chain(top, rows)
        self.columns = [[row[i] for row in top] for i in range(len(layout.columns))]
        self.has_figures = [any(map(_is_figure, column)) for column in self.columns]
        self.formats = [_rounded(column) for column in self.columns] if layout.is_report else []
        # An indent keeps a text clear of the figures before it.
        self.sides = [
            "right" if own else "indented" if before else "left"
            for before, own in pairwise([False, *self.has_figures])
        ]
        self._styled: dict[tuple[int, str, str, bool], Any] = {}

    def _new(self, text: str, side: str = "left", is_wrapped: bool = False) -> Any:
        from openpyxl.cell import WriteOnlyCell
        from openpyxl.styles import Alignment

        cell = WriteOnlyCell(self.sheet, _ILLEGAL.sub(" ", text))
        cell.data_type = "s"
        horizontal = "right" if side == "right" and not is_wrapped else "left"
        cell.alignment = Alignment(horizontal, indent=int(side == "indented"), wrap_text=is_wrapped)
        return cell

    def _in_style(self, text: str, kind: str, column: int, shown: str) -> Any:
        """Styling a cell is slow. Each row is written at once, so the next can use its cells again."""
        key = column, kind, shown, len(text) > _WIDEST_COLUMN
        if key not in self._styled:
            self._styled[key] = self._new("", self.sides[column], key[-1])
            self._styled[key].number_format = shown
        cell = self._styled[key]
        cell.value, cell.data_type = text, kind
        return cell

    def _cell(self, value: Any, column: int) -> Any:
        if isinstance(value, str):
            text = _ILLEGAL.sub(" ", value)
            if (self.layout.names_members and not column) or text[:1] == "#" or FORMULA_START.match(text):
                # The format keeps it text when someone edits it, too.
                return self._in_style(text, "s", column, "@")
            is_plain = not text or (self.sides[column] == "left" and len(text) <= _WIDEST_COLUMN)
            return (text or None) if is_plain else self._in_style(text, "s", column, "General")
        if not _is_figure(value):
            return value
        shown = "0.00%" if type(value) is Share else self.formats[column] if self.formats else _in_full(value)
        # As text, since openpyxl would keep 16 digits, and some floats need 17.
        return self._in_style(repr(float(value)).removesuffix(".0"), "n", column, shown) if shown else value

    def _headings(self) -> Iterator[Any]:
        from openpyxl.comments import Comment
        from openpyxl.styles import Font, PatternFill

        for i, (name, meaning) in enumerate(self.layout.columns.items()):
            heading = self._new(name, self.sides[i])
            heading.number_format = "@"
            heading.font = Font(name="Calibri", size=11, bold=True)
            heading.fill = PatternFill("solid", fgColor="DDE6F0")
            heading.comment = Comment(meaning, "jaxopt-sc", height=90, width=280) if meaning else None
            yield heading

    def _width(self, column: int, heading: str) -> int:
        def length(value: Any) -> int:
            if _is_figure(value) and self.formats:
                return len(f"{value:,.0f}") + len(self.formats[column]) - len("#,##0")
            return 21 if _is_figure(value) and "E" in (_in_full(value) or "") else len(str(value))

        widest = max(map(length, self.columns[column]), default=0)
        # A number that is too long for its column shows as ###, and a later row may have one.
        if self.layout.length > len(self.columns[column]) and float in map(type, self.columns[column]):
            widest = max(widest, 18)
        return min(max(widest + 2, len(heading) + 3, 10), _WIDEST_COLUMN)

    def _lay_out(self) -> None:
        from openpyxl.worksheet.datavalidation import DataValidation

        sheet, layout = self.sheet, self.layout
        for i, heading in enumerate(layout.columns):
            sheet.column_dimensions[column_letters(i)].width = self._width(i, heading)
        if layout.names_members:
            sheet.column_dimensions["A"].number_format = "@"
        first = len(layout.lead) + 2
        if len(layout.lead) < 3:
            sheet.freeze_panes = f"{column_letters(layout.keys)}{first}"
        sheet.sheet_view.tabSelected = layout.opens
        sheet.oddFooter.left.text = "&A"  # in print, the sheet's name
        sheet.sheet_properties.pageSetUpPr.fitToPage = True
        sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
        for row, choices in (layout.choices or {}).items():
            listed = ",".join(choices)
            if len(listed) <= _LONGEST_LIST and listed.count(",") < len(choices) and '"' not in listed:
                drop_down = DataValidation("list", formula1=f'"{listed}"', sqref=f"B{first + row}")
                sheet.data_validations.append(drop_down)

    def write(self) -> None:
        from openpyxl.styles import Font

        self._lay_out()
        for i, line in enumerate(self.layout.lead):
            cell = self._new(line)
            cell.font = Font(name="Calibri", size=11 if i else 13, bold=not i)
            self.sheet.append([cell])
        self.sheet.append(list(self._headings()))
        for number, row in enumerate(self.rows, len(self.layout.lead) + 2):
            longest = max([len(value) for value in row if isinstance(value, str)], default=0)
            if longest > _WIDEST_COLUMN:
                # LibreOffice does not fit a row to its wrapped text.
                self.sheet.row_dimensions[number].height = min(15 * math.ceil(longest / _WIDEST_COLUMN), 400)
            self.sheet.append([self._cell(value, i) for i, value in enumerate(row)])


def workbook_bytes(path: FilePath, layouts: Sequence[Layout]) -> bytes:
    """`path` is for messages."""
    from openpyxl import Workbook

    require_readable(path, layouts)
    for layout in layouts:
        if layout.length > _MOST_SHEET_ROWS:
            raise TooLargeError(
                f"{path}: {layout.name}: needs {layout.length:,} rows, more than a sheet holds"
            )
    book, content = Workbook(write_only=True), io.BytesIO()
    book.properties.creator = "jaxopt-sc"
    # openpyxl gathers each sheet in a temporary file, for which there may be no room.
    with writing(path):
        for name, layout in zip(distinct_names(layouts), layouts, strict=True):
            sheet = book.create_sheet(name)
            try:
                _SheetWriter(sheet, layout).write()
            finally:
                sheet.close()
        book.active = next((i for i, layout in enumerate(layouts) if layout.opens), 0)
        book.save(content)
    with zipfile.ZipFile(content, "a") as archive:
        archive.comment = _seal(archive)
    return content.getvalue()
