"""A column's cells as numbers. A text with two readings, such as 1,234, is settled by evidence or refused."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from ..core.errors import Faults
from ..core.variables import Floats
from .arrays import Misfit, quoted, read_number
from .cells import Cell, CellError, Dated, Merged, Sheet, Unusable, loose
from .numerals import Numeral, read_numeral
from .tables import Column

_NULL = ("null", "inf", "infinity", "\u221e")
_MARKS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}


class Quantities:
    def __init__(self, columns: Iterable[Column], declared: Column | None, faults: Faults) -> None:
        """`columns` are all those of a file that hold numbers; `declared` is its decimal_mark."""
        self._faults = faults
        self._columns: dict[Sheet, list[Column]] = {}
        self.include(columns)
        self._proven: dict[Sheet, set[str]] = {}
        self._currency = ""
        self._declared = _MARKS.get(loose(str(declared.cells[0]))) if declared else None
        if declared and not self._declared:
            faults.add(declared.place(0), f"must be point or comma, not {quoted(declared.cells[0])}")

    def include(self, columns: Iterable[Column]) -> None:
        for column in columns:
            self._columns.setdefault(column.sheet, []).append(column)

    def _marks(self, sheet: Sheet) -> set[str]:
        """The decimal marks that a sheet's numbers prove."""
        if sheet not in self._proven:
            marks = set()
            for text in {cell for c in self._columns[sheet] for cell in c.cells if isinstance(cell, str)}:
                with suppress(CellError):
                    numeral = read_numeral(text)
                    marks.add(numeral.mark if numeral.grouped is None else "")
            self._proven[sheet] = marks - {""}
        return self._proven[sheet]

    def _decimal_mark(self, numeral: Numeral, sheet: Sheet) -> str | None:
        own = self._marks(sheet)
        if own == {numeral.mark}:
            return numeral.mark
        alike = set().union(*(self._marks(s) for s in self._columns if s.delimiter == sheet.delimiter))
        if sheet.delimiter == "," and numeral.mark == ".":
            # Commas between cells mean a decimal point, unless the numbers say otherwise.
            return self._declared if "," in own or alike == {","} else "."
        if len(own) == 1:
            return next(iter(own))
        # One file of a folder may have been saved elsewhere, so the others make only a round figure
        # such as 8,000 a thousand times larger.
        is_round = numeral.grouped is not None and numeral.grouped % 100 == 0
        if not self._declared and len(alike) == 1 and (numeral.mark in alike or is_round):
            return next(iter(alike))
        return self._declared

    def _from_text(self, text: str, sheet: Sheet) -> float:
        numeral = read_numeral(text)
        self._currency = self._currency or numeral.currency
        if numeral.currency not in ("", self._currency):
            raise CellError(f"is in {numeral.currency}, but other amounts are in {self._currency}")
        if numeral.grouped is None:
            return numeral.value
        mark = self._decimal_mark(numeral, sheet)
        if mark is None:
            raise CellError(
                f"{quoted(text)} is ambiguous: it could be {numeral.value:g} or {numeral.grouped:g}; "
                "add a row to the settings with the field decimal_mark and the value point or comma"
            )
        return numeral.value if mark == numeral.mark else numeral.grouped

    def _number(self, cell: Cell, sheet: Sheet, null: str | None, if_empty: str) -> float:
        if isinstance(cell, str):
            if null and loose(cell) in (*_NULL, loose(null)):
                return math.inf
            try:
                return read_number(self._from_text(cell, sheet), (), nullable=False)
            except CellError as error:
                in_words = null and not any(map(str.isdigit, cell))
                raise CellError(f"{error}; did you mean '{null}'?" if in_words else str(error)) from None
        if cell is None:
            word = f"'{null}'" if sheet.in_file else f"inf for {null}"
            raise CellError("is empty; give a number" + (f", or {word}" if null else if_empty))
        if isinstance(cell, Unusable):
            raise CellError(cell.cause)
        if isinstance(cell, Dated):
            raise CellError(
                f"holds the date or time {cell.text}; format the cell as a number and type it again"
            )
        if isinstance(cell, Merged):
            raise CellError("is merged with another cell, so its own number is in doubt; unmerge them")
        return read_number(cell, (), nullable=null is not None)

    def read(
        self,
        column: Column,
        null: str | None = None,
        *,
        if_empty: str = "",
        only: Sequence[int] | None = None,
        words: Mapping[str, float] | None = None,
    ) -> Floats:
        """Infinity for `null`; NaN for a cell whose fault is reported, or that is not among `only`.

        `words` are further texts that stand for a value.
        """
        values = [math.nan] * len(column.cells)
        failed: dict[int, str] = {}
        for i in range(len(values)) if only is None else only:
            try:
                values[i] = self._number(column.cells[i], column.sheet, null, if_empty)
            except (CellError, Misfit) as error:
                if words and isinstance(cell := column.cells[i], str) and loose(cell) in words:
                    values[i] = words[loose(cell)]
                else:
                    failed[i] = error.args[-1]
        self._faults.add_alike(((column.place(i), cause) for i, cause in failed.items()), len(failed))
        return np.array(values, np.float64)
