"""Sets from columns of labels, and the member that each row of a table is about."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from difflib import get_close_matches
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.errors import MOST_ALIKE, Faults, suggest
from ..core.variables import Floats
from .arrays import quoted
from .cells import Cell, CellError, Dated, Names, label_of, loose
from .instances import MOST_MEMBERS
from .tables import Column, Table

Indices = NDArray[np.intp]

_TOTALS = {"total", "totals", "sum", "grand total", "subtotal", "average", "summe", "gesamt", "جمع", "مجموع"}
# What pandas, Excel and LibreOffice call the margins of a pivot table, and what people add beside one.
_MARGINS = {*_TOTALS, "all", "total result", "avg", "mean", "min", "max"}


def is_margin(label: str) -> bool:
    return label.casefold() in _MARGINS or not _TOTALS.isdisjoint(label.casefold().split())


def labels_in(column: Column) -> list[str | None]:
    """None for a cell that holds no label. `Members.indices` reports those."""
    known: dict[Any, str | None] = {}
    labels = []
    for cell in column.cells:
        # As keys, True and 1.0 are one.
        key = str(cell).upper() if isinstance(cell, bool) else cell
        if key not in known:
            try:
                known[key] = label_of(cell)
            except CellError:
                known[key] = None
        labels.append(known[key])
    return labels


def labels_among(cells: Iterable[Cell]) -> set[str]:
    labels = set()
    # As members of a set, True and 1.0 are one.
    for cell in {str(cell).upper() if cell is True or cell is False else cell for cell in cells}:
        with suppress(CellError):
            labels.add(label_of(cell))
    return labels


class Members:
    def __init__(self, name: str, members: int | tuple[str, ...], origin: str = "") -> None:
        """`origin` says where they are listed."""
        self.name, self.members, self._origin = name, members, origin
        self.size = members if isinstance(members, int) else len(members)
        self._names = Names(() if isinstance(members, int) else members, loose)
        self._told: set[tuple[Faults, str]] = set()
        self.hints: Mapping[str, str] = {}
        """What to say of particular labels that are not members."""

    def label(self, index: int) -> str:
        return f"{self.name} " + (
            str(index + 1) if isinstance(self.members, int) else quoted(self.members[index])
        )

    def _index(self, label: str | None) -> int:
        if label is None:
            return -1
        if isinstance(self.members, int):
            number = loose(label).removeprefix(f"{self.name.casefold()} ")
            is_number = number.isascii() and number.isdigit() and len(number) < 10
            return int(number) - 1 if is_number and 1 <= int(number) <= self.members else -1
        found = self._names.find(label)
        return -1 if found is None else self._names.index[found]

    def count(self, labels: Iterable[str]) -> int:
        """How many of these labels are members."""
        return sum(self._index(label) >= 0 for label in labels)

    def _renamed(self, uses: Counter[str], unknown: Sequence[str]) -> dict[str, str]:
        """What each unknown label may be called now: a member that is listed, but used nowhere."""
        used = {self._index(label): count for label, count in uses.items()}
        if isinstance(self.members, int) or self.size - len(used.keys() - {-1}) != len(unknown):
            return {}
        unused = (label for i, label in enumerate(self.members) if i not in used)
        # A slip of the hand is rarer than the labels around it, or comes once and is nearly one of them.
        least = min((count for i, count in used.items() if i >= 0), default=0)
        some = self.members[:2000]
        return {
            old: new
            for old, new in islice(zip(unknown, unused, strict=True), MOST_ALIKE)
            if 2 * uses[old] > least and not (uses[old] == 1 and get_close_matches(old[:60], some, 1, 0.8))
        }

    def _cause(self, label: str, cell: Any, renamed: Mapping[str, str]) -> str:
        if loose(label) in self.hints:
            hint = self.hints[loose(label)]
        elif is_margin(label):
            hint = "if it holds totals, delete it"
        elif isinstance(self.members, int):
            hint = f"they are numbered from 1 to {self.members}"
        elif isinstance(cell, Dated):
            hint = "a spreadsheet has made a date of it"
        elif label in renamed:
            hint = f"did you mean {quoted(renamed[label])}? If it was renamed, replace it in every table"
        else:
            hint = suggest(label, self.members)
        return f"there is no {self.name} {quoted(label)}{self._origin}; {hint}"

    def refuse_unknown(self, columns: Sequence[Column], faults: Faults) -> None:
        """One fault for each label that is not a member, however many rows and tables have it."""
        unknown = {
            label for column in columns for label in labels_among(column.cells) if self._index(label) < 0
        }
        untold = {label for label in unknown if (faults, label) not in self._told}
        if not untold:
            return
        self._told.update((faults, label) for label in untold)
        labels = [labels_in(column) for column in columns]
        uses = Counter(label for own in labels for label in own if label is not None)
        renamed = self._renamed(uses, [label for label in uses if label in unknown])

        def others(label: str) -> str:
            # A grid's cell serves many rows here.
            cells = {
                column.place(i)
                for column, own in zip(columns, labels, strict=True)
                for i, one in enumerate(own)
                if one == label
            }
            return f" and {len(cells) - 1:,} more" if len(cells) > 1 else ""

        def found() -> Iterator[tuple[str, str]]:
            for column, own in zip(columns, labels, strict=True):
                for i, label in enumerate(own):
                    if label is not None and label in untold:
                        untold.remove(label)
                        yield column.place(i) + others(label), self._cause(label, column.cells[i], renamed)

        faults.add_alike(found(), len(untold))

    def indices(self, column: Column, faults: Faults) -> Indices:
        """The member of each row, or -1 where a fault is reported."""
        labels = labels_in(column)
        known = {label: self._index(label) for label in set(labels)}
        if -1 in known.values():
            self.refuse_unknown([column], faults)
            unread = {column.place(i): column.cells[i] for i, label in enumerate(labels) if label is None}
            faults.add_alike(((place, _why_no_label(cell)) for place, cell in unread.items()), len(unread))
        return np.array([known[label] for label in labels], np.intp)


def _why_no_label(cell: Any) -> str:
    try:
        return label_of(cell)
    except CellError as error:
        return str(error)


def _first_uses(column: Column) -> dict[str, int]:
    """Each label, with its first row. Spellings of one label count once, unless they are in quotes."""
    first: dict[str | None, int] = {}
    for i, label in enumerate(labels_in(column)):
        first.setdefault(label, i)
    seen, distinct = set(), {}
    for label, i in first.items():
        if label is not None and ((key := loose(label)) not in seen or str(column.cells[i]).startswith('"')):
            seen.add(key)
            distinct[label] = i
    return distinct


def _in_position(uses: Mapping[str, int], column: Column, places: Floats, faults: Faults) -> tuple[str, ...]:
    """While the rows are in order a new one needs no position: it is where it was put."""
    places = places[list(uses.values())]
    given = places[~np.isnan(places)]
    if (np.diff(given) >= 0).all():
        return tuple(uses)
    if len(np.unique(given)) < len(places):
        cause = "the rows are not in the order of their positions, so each needs a position of its own"
        faults.add(f"{column.sheet.place}, column {column.name}", cause)
    labels = list(uses)
    return tuple(labels[i] for i in np.argsort(places, kind="stable"))


def _out_of_order(labels: Sequence[str]) -> bool:
    """Whether labels that differ only in their numbers, as weeks and dates do, fail to rise."""
    parts = [re.split("([0-9]{1,18})", loose(label)) for label in labels]
    numbers = [[int(number) for number in part[1::2]] for part in parts]
    return len({tuple(part[::2]) for part in parts}) == 1 and numbers != sorted(numbers)


def listed_members(
    name: str, column: Column, places: Floats | None, ordered: bool, faults: Faults
) -> int | tuple[str, ...]:
    """The set that a column lists: by `places`, else a count if its labels are 1 to n, else by row."""
    if len(column.cells) > MOST_MEMBERS and len(set(column.cells)) > MOST_MEMBERS:
        faults.add(column.sheet.place, f"lists more of {name} than the limit of {MOST_MEMBERS:,}")
        faults.raise_any()
    uses = _first_uses(column)
    dates = [i for i in uses.values() if isinstance(column.cells[i], Dated)]
    if len(dates) < len(uses):
        cause = "is a date, unlike the other labels; if it should be text, format it so and retype it"
        faults.add_alike(((column.place(i), cause) for i in dates), len(dates))
    for label, i in uses.items():
        # A row of totals has no position, or the sum of the others'.
        is_placed = places is not None and places[i] <= len(places)
        if column.sheet.in_file and label.casefold() in _TOTALS and not is_placed:
            faults.add(
                column.place(i),
                f"{quoted(label)} looks like a row of totals; delete it, or give it a position",
            )
    if places is not None:
        return _in_position(uses, column, places, faults)
    keys, counted = [loose(label) for label in uses], [str(i + 1) for i in range(len(uses))]
    # Plain arrays may stand beside a data frame, in the order of its rows.
    if keys == counted or (set(keys) == set(counted) and (ordered or column.sheet.in_file)):
        return len(uses)
    if ordered and _out_of_order(list(uses)):
        fix = f"sort them, or list them in a table with the columns {name} and position"
        faults.add(column.sheet.place, f"the order of each {name} matters, and is in doubt; {fix}")
    return tuple(uses)


class Grid:
    """Which row of a table holds each cell of an array."""

    def __init__(
        self,
        table: Table,
        members: Mapping[str, Members],
        faults: Faults,
        only: Indices | None = None,
        if_repeated: str = "",
    ) -> None:
        """`members` are by heading, in the order of the array's axes. `only` picks the rows that count."""
        self.table, self._members, self._faults = table, members, faults
        shape = tuple(axis.size for axis in members.values())
        flat, sound = np.zeros(table.length, np.intp), np.ones(table.length, bool)
        for heading, axis in members.items():
            indices = axis.indices(table.keys[heading], faults)
            flat, sound = flat * axis.size + indices, sound & (indices >= 0)
        self._unplaced = int((~sound).sum())
        rows = np.flatnonzero(sound) if only is None else only[sound[only]]
        cells, first = np.unique(flat[rows], return_index=True)
        self.rows = np.full(shape, -1, np.intp)
        """-1 where there is none."""
        self.rows.flat[cells] = rows[first]
        repeats = rows[self.rows.flat[flat[rows]] != rows]
        found = ((place, cause + if_repeated) for place, cause in self._repeated(repeats, flat))
        faults.add_alike(found, len(repeats))

    def _named(self, flat: int) -> str:
        index = np.unravel_index(flat, self.rows.shape)
        return ", ".join(axis.label(int(i)) for axis, i in zip(self._members.values(), index, strict=True))

    def _repeated(self, repeats: Indices, flat: Indices) -> Iterator[tuple[str, str]]:
        for i in repeats:
            column = next(iter((self.table.values | self.table.keys).values()))
            first = int(self.rows.flat[flat[i]])
            if self.table.across:
                here, earlier = column.place(i), column.place(first).removeprefix(f"{column.sheet.place}, ")
            else:
                here, earlier = f"{column.sheet.place}, {column.row(i)}", column.row(first)
            yield here, f"{self._named(flat[i]) or 'each value'} is given twice, here and in {earlier}"

    def require_every_row(self, hint: str = "", among: NDArray[np.bool_] | None = None) -> None:
        """`among` marks the cells that need one, if not all do."""
        absent = np.flatnonzero((self.rows < 0) & (True if among is None else among))
        lacks = "has no cell for" if self.table.across else "has no row for"
        # A row whose label is misspelt has been reported, and is not missing too.
        if len(absent) > self._unplaced:
            found = (
                (self.table.sheet.place, f"{lacks} {self._named(int(f)) or 'its values'}{hint}")
                for f in absent
            )
            self._faults.add_alike(found, len(absent))

    def rows_by(self, headings: Sequence[str]) -> Indices:
        return self.rows.transpose([list(self._members).index(heading) for heading in headings])


def spread(values: Floats, rows: Indices, fill: Any) -> Floats:
    """A column's values as an array, with `fill` where `rows` has none."""
    return np.where(rows >= 0, np.append(values, np.nan)[rows], fill)
