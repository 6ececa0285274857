"""Labels and numbers as people read them. A label is the user's, and is never more than text."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from rich.cells import cell_len

from ..core.formatting import Numeral as Numeral, precise as precise
from ..core.model import Table
from ..core.schema import NO_LANE, NO_LIMIT

# Control codes, line breaks, direction overrides and what XML forbids. The joiners that Persian needs stay.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


_SMALLEST_IN_FULL, _LARGEST_IN_FULL = 1e-7, 1e15
_UNITS = ((1e12, "T"), (1e9, "B"), (1e6, "M"))
# What solvers leave of a zero: below this, and below this share of the largest number near it.
_RESIDUE, _RESIDUE_SHARE = 1e-4, 1e-8


def printable(text: str) -> str:
    return _UNPRINTABLE.sub(" ", text)


def shortened(text: str, most: int = 28) -> str:
    """At most so many letters wide. It is cut in the middle, since long labels often differ at the end."""
    text = printable(text)
    if cell_len(text) <= most:
        return text
    cuts = (f"{text[: kept - kept // 3]}…{text[len(text) - kept // 3 :]}" for kept in range(most - 1, -1, -1))
    return next(cut for cut in cuts if cell_len(cut) <= most)


def _largest(values: Iterable[float]) -> float:
    return max((abs(value) for value in values if math.isfinite(value)), default=0.0)


def _decimals(size: float, digits: int) -> int:
    """How many show so many significant digits of a number of this size."""
    return digits - 1 - math.floor(math.log10(size))


def numerals(values: Iterable[float], digits: int = 4, beside: float = 0.0) -> list[Numeral]:
    """Numbers of one kind, to the same decimals: two, or more if the largest needs them for its `digits`.

    Billions get none. `beside` is the largest number of another kind, which tells a residue from a figure.
    """
    numbers = [float(value) for value in values]
    residue = min(_RESIDUE, _RESIDUE_SHARE * max(beside, _largest(numbers)))
    numbers = [0.0 if abs(number) <= residue else number for number in numbers]
    sizes = [abs(number) for number in numbers if _SMALLEST_IN_FULL <= abs(number) < _LARGEST_IN_FULL]
    decimals = max(2, _decimals(max(sizes, default=1), digits))
    while decimals > 2 and all(round(size, decimals) == round(size, decimals - 1) for size in sizes):
        decimals -= 1
    if sizes and min(sizes) >= 1e6 and max(sizes) >= 1e9:
        decimals = 0

    def text(number: float) -> str:
        size = abs(number)
        if size and not _SMALLEST_IN_FULL <= size < _LARGEST_IN_FULL:
            return f"{number:.{6 if size > 1 else digits}g}"
        # One that is far smaller than the rest keeps two digits of its own.
        if _RESIDUE * min(1, max(sizes, default=0)) <= size < 5 * 10.0**-decimals and size:
            return f"{number:.{_decimals(size, 2)}f}".rstrip("0")
        return f"{round(number, decimals) + 0.0:,.{decimals}f}"

    return [Numeral(text(number)) for number in numbers]


def abbreviated(number: float) -> str:
    """In millions, billions or trillions, where that loses no digit."""
    if abs(number) >= _LARGEST_IN_FULL:
        return f"{number:.6g}"
    unit, letter = next((one for one in _UNITS if abs(number) >= one[0] and number % 1000 == 0), (1, ""))
    return f"{number / unit + 0.0:,.12g}{letter}"


def brief(number: float) -> str:
    """For a picture: whole units, or three digits of a small number."""
    return f"{number + 0.0:,.0f}" if 10 <= abs(number) < _LARGEST_IN_FULL else f"{number + 0.0:.3g}"


def told_apart(a: float, b: float, usual: Sequence[str]) -> list[Numeral]:
    """Two numbers in their `usual` forms; or with more digits, if those misstate their difference."""
    gap, shown = abs(a - b), [float(text.replace(",", "")) for text in usual]
    if not 0 < gap < math.inf or abs(abs(shown[0] - shown[1]) - gap) <= gap / 10:
        return [Numeral(text) for text in usual]
    decimals = max(0, _decimals(gap, 2))
    in_full = _SMALLEST_IN_FULL <= max(abs(a), abs(b)) < _LARGEST_IN_FULL
    return [Numeral(f"{x + 0.0:,.{decimals}f}" if in_full else repr(x)) for x in (a, b)]


def _is_real(value: object) -> bool:
    return isinstance(value, float | np.floating)


def formatted(table: Table, most_rows: int | None = None) -> Table:
    """Its first rows, with each column's real numbers as `numerals`."""
    rows: list[list[Any]] = [list(row) for row in table.rows[:most_rows]]
    largest = _largest(value for row in rows for value in row if _is_real(value))
    for column in range(len(table.columns)):
        real = [row for row in rows if _is_real(row[column])]
        for row, text in zip(real, numerals((row[column] for row in real), beside=largest), strict=True):
            row[column] = text
    return table._replace(rows=rows)


def cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if isinstance(value, float | np.floating):
        return numerals([float(value)], beside=_RESIDUE)[0]
    return printable(str(value))


def is_wordy(value: object) -> bool:
    return isinstance(value, str) and not isinstance(value, Numeral) and value not in (NO_LIMIT, NO_LANE)


def counted(count: int, noun: str) -> str:
    plural = re.sub(r"(?<=[^aeiou])y$", "ie", noun) + ("es" if noun.endswith(("s", "x", "ch", "sh")) else "s")
    return f"{count:,} {noun if count == 1 else plural}"


def in_words(name: str) -> str:
    """A field's name, to start a heading."""
    return (name[:1].upper() + name[1:]).replace("_", " ") if name.isidentifier() else name
