"""Sheets and their cells, whatever file they came from; and labels to and from cells, without loss."""

import json
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime, time
from functools import lru_cache
from typing import Any, NamedTuple

from ..core.errors import TooLargeError

MOST_CELLS = 10_000_000
MOST_ROWS = 2_000_000
HEADER_WITHIN = 50
# What spreadsheets allow.
WIDEST = 16_384
LONGEST_TEXT = 32_767
LONGEST_NAME = 31

_MARKS = "\u200b\u200e\u200f\u061c\ufeff\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"
# Direction marks go; Persian and Arabic digits, and the letters that their keyboards differ on, become one.
_FOLDED = (
    dict.fromkeys(map(ord, _MARKS))
    | {zero + digit: str(digit) for zero in (0x660, 0x6F0) for digit in range(10)}
    | {0xFEE0 + code: chr(code) for code in range(0x21, 0x7F)}  # full-width forms
    | {0x64A: "\u06cc", 0x649: "\u06cc", 0x643: "\u06a9"}
)
_WHOLE = re.compile(r"0*(0|[1-9][0-9]*)(?:[.,]00?)?")
FORMULA_START = re.compile(r"'*\s*[=+\-@]")
ERROR_VALUE = re.compile(r"#(?:[A-Z/0]+[!?]|N/A|NV|#{2,})")
_FRAGILE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffd-\uffff]|_(?=x[0-9A-Fa-f]{4}_)|\?(?=\?)"
)


class CellError(Exception):
    """Why a cell cannot be used."""


@dataclass(frozen=True)
class Unusable:
    """An error value, or a formula with no result."""

    cause: str


@dataclass(frozen=True)
class Dated:
    """A date or time. If it shows no year, a spreadsheet probably made it of something else."""

    text: str
    shows_year: bool = True

    @classmethod
    def of(cls, moment: date, shows_year: bool = True) -> "Dated":
        at_midnight = isinstance(moment, datetime) and moment.time() == time()
        return cls(moment.isoformat()[: 10 if at_midnight else None], shows_year)


@dataclass(frozen=True)
class Merged:
    """A cell that is covered by the one that holds `value`."""

    value: Any


Cell = str | float | bool | Unusable | Dated | Merged | None
Row = tuple[int, list[Cell]]
"""A row's number as its program shows it, and its cells."""


@dataclass(eq=False)
class Sheet:
    name: str
    place: str
    """How a message names it."""
    filled: Sequence[Row] = ()
    """The rows that are not empty. Text is trimmed, and an empty cell is None."""
    hidden: Collection[int] = field(default_factory=frozenset)
    in_file: bool = True
    delimiter: str = ""

    def rows(self, headings: "Names") -> Iterator[Row]:
        """`headings` are those to expect, which show what separates the cells of a text file."""
        return iter(self.filled)


class Share(float):
    """A report shows it as a percentage."""


class Layout(NamedTuple):
    """A sheet to write."""

    name: str
    columns: Mapping[str, str]
    """Each heading, with what it means."""
    rows: Iterable[Sequence[Any]]
    length: int
    names_members: bool = False
    """Its first column is where labels are typed."""
    keys: int = 0
    """How many columns of labels it starts with. They stay in view."""
    lead: Sequence[str] = ()
    """A title, and any lines under it, above the headings."""
    choices: Mapping[int, Sequence[str]] | None = None
    """By row, from 0: what a drop-down offers in its second column."""
    is_report: bool = False
    """It is never read back, so its numbers may be shown rounded."""
    opens: bool = False
    """A workbook opens on it."""


def require_size(source: object, rows: int, cells: int) -> None:
    for count, most, what in ((rows, MOST_ROWS, "rows"), (cells, MOST_CELLS, "cells")):
        if count > most:
            raise TooLargeError(f"{source}: has more {what} than the limit of {most:,}; JSON holds more")


def require_readable(path: object, layouts: Sequence[Layout]) -> None:
    """Nothing is written that could not be read back."""
    cells = sum((layout.length + 1) * len(layout.columns) for layout in layouts)
    require_size(path, sum(layout.length + 1 for layout in layouts), cells)


def column_letters(index: int) -> str:
    return (column_letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def is_notes(name: str) -> bool:
    """Whether a sheet of this name is for people only."""
    return name.lstrip().startswith("#") or wordlike(name) in ("guide", "summary", "notes", "readme")


def trimmed(text: str) -> str:
    return text.strip() if text.isascii() else text.strip().strip(_MARKS).strip()


def folded(text: str) -> str:
    return text if text.isascii() else text.translate(_FOLDED)


def loose(label: str) -> str:
    """What two spellings of one label share: case, spaces and the script of the digits do not count."""
    key = " ".join(folded(unicodedata.normalize("NFC", label)).casefold().split())
    whole = _WHOLE.fullmatch(key)
    return whole[1] if whole else key


@lru_cache(maxsize=4096)
def wordlike(name: str) -> str:
    """The same for the name of a field, in which a space or a hyphen is an underscore."""
    return re.sub(r"[\s_-]+", "_", loose(name))


class Names:
    """Finds a name as it is written, or else the only one that is spelled nearly so."""

    def __init__(self, names: Iterable[str], key: Callable[[str], str] = wordlike) -> None:
        self.index = {name: i for i, name in enumerate(dict.fromkeys(names))}
        self._key = key
        self._near: dict[str, str | None] | None = None

    def find(self, text: Cell) -> str | None:
        if not isinstance(text, str):
            return None
        if text in self.index:
            return text
        if self._near is None:
            self._near = {}
            for name in self.index:
                key = self._key(name)
                self._near[key] = None if key in self._near else name
        return self._near.get(self._key(text))


def label_of(cell: Cell) -> str:
    if isinstance(cell, Merged):
        return label_of(cell.value)
    if isinstance(cell, Unusable):
        raise CellError(cell.cause)
    if cell is None:
        raise CellError("is empty")
    if isinstance(cell, Dated):
        if not cell.shows_year:
            raise CellError("was turned into a date or time; format the cell as text and type it again")
        return cell.text
    if isinstance(cell, bool):
        return str(cell).upper()
    if not isinstance(cell, str):
        return str(cell).removesuffix(".0")
    if cell.startswith("'") and FORMULA_START.match(cell):
        return cell[1:]
    if cell.startswith(('"', '="')):
        with suppress(ValueError):
            return str(json.loads(cell.removeprefix("=")))
    if ERROR_VALUE.fullmatch(cell):
        raise CellError(f"holds the error {cell}")
    if "??" in cell or "\ufffd" in cell:
        raise CellError("has lost letters that its file's encoding lacks; save it again as CSV UTF-8")
    return cell


def spell(label: str, *, exactly: bool = False) -> str:
    """The text that reads back as this label: itself, or else itself in quotes, as JSON writes it."""
    if len(label) > LONGEST_TEXT // 6:  # an escape takes six characters
        raise TooLargeError(
            f"{label[:20]!r}...: a table holds no label over {LONGEST_TEXT // 6:,} characters"
        )
    with suppress(CellError):
        if label and not exactly and not _FRAGILE.search(label) and label_of(trimmed(label)) == label:
            return label
    return _FRAGILE.sub(lambda found: f"\\u{ord(found[0]):04x}", json.dumps(label, ensure_ascii=False))


def spell_members(members: int | Sequence[str]) -> Sequence[int | str]:
    """A set's members as cells. Labels that only their exact spelling tells apart are quoted."""
    if isinstance(members, int):
        return range(1, members + 1)
    keys = [loose(label) for label in members]
    uses = Counter(keys)
    return [spell(label, exactly=uses[key] > 1) for label, key in zip(members, keys, strict=True)]
