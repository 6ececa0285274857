"""Reading CSV files as spreadsheets save them, and writing ones in which text stays text."""

import codecs
import csv
import io
import math
import re
import sys
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.files import MOST_FILE_BYTES, FilePath, read_bytes, write_bytes
from .cells import (
    FORMULA_START,
    HEADER_WITHIN,
    WIDEST,
    Cell,
    Names,
    Row,
    Sheet,
    is_notes,
    require_size,
    trimmed,
)
from .code_pages import legacy_encoding, unicode_encoding

SUFFIXES = (".csv", ".tsv", ".txt")
_DELIMITERS = ",;\t|\u061b"
_LONGEST_LINE = 4 * 2**20
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
# A semicolon too, or a spreadsheet that splits on it could find a formula inside a label.
_NEEDS_QUOTES = re.compile('[",;\t\r\n]')
_SETTINGS_FILE = re.compile(r"(.*[-_ .])?settings([-_ .].*)?", re.IGNORECASE)


@dataclass(eq=False, kw_only=True)
class _TextSheet(Sheet):
    source: str
    content: bytes
    encoding: str

    def _lines(self) -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(self.content), self.encoding, newline="")

    def _split(self, delimiter: str, declared: bool) -> Iterator[Row]:
        lines, number = self._lines(), 0
        if declared:
            next(lines)
        # An empty line comes out as an empty row, unless an open quotation has swallowed it.
        reader = csv.reader(chain(lines, [""]), delimiter=delimiter, skipinitialspace=True)
        try:
            for number, texts in enumerate(reader, 1):
                if len(texts) > WIDEST:
                    cause = f"has more cells than the limit of {WIDEST:,} in a row"
                    raise InputError(f"{self.source}: {self.place}, row {number}: {cause}")
                # Labels repeat in every row of a tidy table, so they share their memory.
                cells: list[Cell] = [sys.intern(trimmed(text)) or None for text in texts]
                if any(cells):
                    yield number, cells
        except csv.Error:
            cause = "has a cell that is too long, as when a quotation mark is not closed"
            raise InputError(f"{self.source}: {self.place}, row {number + 1}: {cause}") from None
        if texts:
            raise InputError(f"{self.source}: {self.place}, row {number}: a quotation mark is not closed")

    def _fit(self, delimiter: str, headings: Names) -> tuple[int, ...]:
        """The most headings in a row. With none, as in a grid: the rows that it splits, and those alike."""
        most, widths = 0, Counter[int]()
        with suppress(InputError):
            for _, cells in islice(self._split(delimiter, False), HEADER_WITHIN):
                most = max(most, sum(headings.find(cell) is not None for cell in cells))
                widths[len(cells)] += len(cells) > 1
        return (most,) if most else (0, widths.total(), max(widths.values(), default=0))

    def rows(self, headings: Names) -> Iterator[Row]:
        try:
            declared = _SEP_LINE.fullmatch(self._lines().readline(100))
            if declared and declared[1] in _DELIMITERS + ":":
                self.delimiter = declared[1]
            else:
                top = self._lines().read(2**16)
                used = [one for one in _DELIMITERS if one in top] or [","]
                self.delimiter = max(used, key=lambda one: len(used) > 1 and self._fit(one, headings))
            yield from self._split(self.delimiter, declared is not None)
        except UnicodeError:
            cause = f"is not {self.encoding.removesuffix('-sig')} text throughout; save it as CSV UTF-8"
            raise InputError(f"{self.source}: {self.place}: {cause}") from None


def _table_names(files: Collection[str]) -> dict[str, str]:
    """By file. An export of every sheet adds the same words to each name, as in mine-settings.csv."""
    stems = {file: Path(file).stem for file in files}
    found = [match for stem in stems.values() if (match := _SETTINGS_FILE.fullmatch(stem))]
    before, after = found[0].groups("") if len(found) == 1 else ("", "")
    return {file: stem.removeprefix(before).removesuffix(after) for file, stem in stems.items()}


def text_sheets(source: str, files: Mapping[str, bytes]) -> list[Sheet]:
    """A sheet for each file, by its name. They are split only when their rows are asked for."""
    lines = sum(max(content.count(b"\n"), content.count(b"\r")) for content in files.values())
    cells = lines + sum(max(content.count(one.encode()) for one in _DELIMITERS) for content in files.values())
    require_size(source, lines, cells)
    for name, content in files.items():
        if content.startswith(b"PK\3\4"):
            raise InputError(f"{source}: {name}: is a workbook under another name; save it as CSV")
        for start in range(0, len(content) - _LONGEST_LINE, _LONGEST_LINE):
            if all(content.find(end, start, start + _LONGEST_LINE) < 0 for end in (b"\n", b"\r")):
                raise InputError(f"{source}: {name}: has a line of over {_LONGEST_LINE // 2**20} MB")
    encodings = {name: unicode_encoding(content) for name, content in files.items()}
    legacy = [name for name, encoding in encodings.items() if encoding is None]
    page = legacy_encoding(source, files, legacy) if legacy else ""
    return [
        _TextSheet(table, name, source=source, content=files[name], encoding=encodings[name] or page)
        for name, table in _table_names(files).items()
    ]


def table_files(folder: Path) -> list[Path]:
    """Without those that editors and file managers leave about."""
    try:
        paths = sorted(
            path for path in folder.iterdir() if path.suffix.lower() in SUFFIXES and path.is_file()
        )
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None
    names = _table_names([path.name for path in paths if not path.name.startswith((".", "~", "#"))])
    return [path for path in paths if path.name in names and not is_notes(names[path.name])]


def folder_sheets(folder: Path) -> list[Sheet]:
    paths = table_files(folder)
    if not paths:
        raise InputError(f"{folder}: is a folder with no CSV files")
    if sum(path.stat().st_size for path in paths) > MOST_FILE_BYTES:
        raise InputError(f"{folder}: its files are larger than the limit of {MOST_FILE_BYTES // 2**20} MB")
    return text_sheets(str(folder), {path.name: read_bytes(path) for path in paths})


def _field(value: Any) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, int | float):
        return str(value).lower()
    text = f"'{value}" if FORMULA_START.match(str(value)) else str(value)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def csv_bytes(rows: Iterable[Iterable[Any]]) -> bytes:
    """UTF-8 with the mark that Excel needs. Text that would run as a formula gets an apostrophe."""
    text = "".join(",".join(map(_field, row)) + "\r\n" for row in rows)
    return codecs.BOM_UTF8 + text.encode("utf-8", "backslashreplace")


def write_csv(path: FilePath, rows: Iterable[Iterable[Any]]) -> None:
    write_bytes(path, csv_bytes(rows))
