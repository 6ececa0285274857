"""The sheets of an .xls workbook, by xlrd."""

import io
import sys
from typing import Any

from ..core.errors import InputError
from .cells import Cell, Sheet, Unusable, is_notes, trimmed
from .workbook_cells import HAS_A_PASSWORD, Span, Tally, dated, format_shows_year, merged_sheet, put

# An .xlsx with a password is wrapped in the same container.
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")


def _require_no_loop(content: bytes) -> None:
    """xlrd would follow a short stream's chain of sectors round a circle until memory ran out."""
    from xlrd.compdoc import CompDoc

    container = CompDoc(content, logfile=io.StringIO())
    for entry in container.dirlist:
        if entry.name.lower() in ("workbook", "book") and entry.tot_size < container.min_size_std_stream:
            sector, seen = entry.first_SID, set()
            while sector >= 0:
                if sector in seen:
                    raise ValueError("a stream without end")
                seen.add(sector)
                sector = container.SSAT[sector]


def _cell(book: Any, cell: Any) -> Cell:
    import xlrd

    if cell.ctype == xlrd.XL_CELL_TEXT:
        return sys.intern(trimmed(cell.value)) or None
    if cell.ctype == xlrd.XL_CELL_NUMBER:
        return float(cell.value)
    if cell.ctype == xlrd.XL_CELL_DATE:
        code = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
        return dated(cell.value, bool(format_shows_year(code or "")), book.datemode == 1)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return Unusable(f"holds the error {xlrd.error_text_from_code.get(cell.value, '')}".strip())
    return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else None


def _sheet(book: Any, name: str, tally: Tally) -> Sheet:
    stored, rows = book.sheet_by_name(name), dict[int, list[Cell]]()
    # Formatted blanks are not counted, and a sheet of this format has at most 256 columns.
    for i in range(stored.nrows):
        for column, kind in enumerate(stored.row_types(i)):
            if kind and (cell := _cell(book, stored.cell(i, column))) is not None:
                put(rows.setdefault(i + 1, []), column, cell)
        tally.count(i + 1 in rows, len(rows.get(i + 1, ())))
    tally.count(len(stored.merged_cells), 0)
    spans = [Span(left, top + 1, right - 1, bottom) for top, bottom, left, right in stored.merged_cells]
    hidden = {i + 1 for i, row in stored.rowinfo_map.items() if row.hidden}
    book.unload_sheet(name)
    return merged_sheet(name, rows, hidden, spans, tally)


def xls_sheets(source: str, content: bytes) -> list[Sheet]:
    import xlrd

    tally = Tally(source)
    try:
        _require_no_loop(content)
        with xlrd.open_workbook(
            file_contents=content,
            logfile=io.StringIO(),
            formatting_info=True,
            on_demand=True,
            ragged_rows=True,
        ) as book:
            return [_sheet(book, name, tally) for name in book.sheet_names() if not is_notes(name)]
    except InputError:
        raise
    except Exception as error:  # xlrd meets damage with errors of every kind
        is_locked = _ENCRYPTED in content or "encrypted" in str(error)
        cause = HAS_A_PASSWORD if is_locked else f"is damaged, or is not an .xls workbook: {error!r:.100}"
        raise InputError(f"{source}: {cause}") from None
