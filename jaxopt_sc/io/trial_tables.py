"""An experiment's runs as columns by name, and the response surface that fits them."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from ..core.errors import InputError, require_choice, suggest
from ..core.files import FilePath, read_bytes
from ..core.variables import Floats
from ..doe.fitting import DEGREES, Degrees, fit_surface
from ..doe.inputs import is_named, numbers
from ..doe.surface import Surface
from .cells import CellError, Names, Row
from .csv_files import text_sheets
from .numerals import Numeral, read_numeral


class Columns:
    """The header is the first row that names the response. Only the columns that are used must be numbers."""

    def __init__(self, path: FilePath, response: str) -> None:
        sheet, wanted = text_sheets(str(path), {Path(path).name: read_bytes(path)})[0], Names([response])
        rows = list(sheet.rows(wanted))
        top = next((i for i, (_, cells) in enumerate(rows) if any(map(wanted.find, cells))), None)
        if top is None:
            known = [str(cell) for _, cells in rows[:1] for cell in cells if cell]
            raise InputError(f"{path}: has no column {response!r}; {suggest(response, known)}")
        header = [wanted.find(cell) or cell for cell in rows[top][1]]
        self.path, self._delimiter = path, sheet.delimiter
        self._places = {str(name): i for i, name in enumerate(header) if name}
        self.names = list(self._places)
        if len(self._places) < sum(map(bool, header)):
            raise InputError(f"{path}: row {rows[top][0]}: two columns have the same name")
        self._rows: list[Row] = [row for row in rows[top + 1 :] if row[1] != rows[top][1]]
        for number, cells in self._rows:
            if any(cells[len(header) :]):
                raise InputError(f"{path}: row {number}: has more cells than the header")

    def find(self, name: str) -> str:
        """The column's name as the file spells it."""
        found = Names(self._places).find(name)
        if found is None:
            raise InputError(f"{self.path}: has no column {name!r}; {suggest(name, self._places)}")
        return found

    def labels(self, name: str) -> list[str]:
        place, labels = self._places[self.find(name)], []
        for number, cells in self._rows:
            if place >= len(cells) or cells[place] is None:
                raise InputError(f"{self.path}: row {number}, {name}: is empty")
            labels.append(str(cells[place]))
        return labels

    def _numerals(self, name: str) -> list[Numeral]:
        numerals = []
        for (number, _), text in zip(self._rows, self.labels(name), strict=True):
            try:
                numerals.append(read_numeral(text))
            except CellError as error:
                raise InputError(f"{self.path}: row {number}, {name}: {error}") from None
        return numerals

    def numbers(self, names: Sequence[str]) -> dict[str, Floats]:
        """A text such as 1,234 is read by the decimal mark that the other cells prove."""
        columns = {name: self._numerals(name) for name in names}
        marks = {one.mark for column in columns.values() for one in column if one.grouped is None} - {""}
        marks = marks or ({"."} if self._delimiter == "," else set())
        for name, column in columns.items():
            for (number, _), one in zip(self._rows, column, strict=True):
                if one.grouped is not None and len(marks) != 1:
                    raise InputError(
                        f"{self.path}: row {number}, {name}: could be {one.value:g} or {one.grouped:g}; "
                        "write it with one more decimal, or without a separator"
                    )
        return {
            name: numbers(
                f"{self.path}: {name}",
                [one.value if one.grouped is None or one.mark in marks else one.grouped for one in column],
            )
            for name, column in columns.items()
        }


def _from_csv(path: FilePath, response: str, factors: Sequence[str] | None, blocks: str | None) -> Any:
    file = Columns(path, response)
    if factors is None:
        factors = [name for name in file.names if blocks is None or name != file.find(blocks)]
    return file.numbers([*factors, response]) | ({} if blocks is None else {blocks: file.labels(blocks)})


def fit_table(
    table: Any,
    response: str,
    *,
    factors: Sequence[str] | None = None,
    blocks: str | None = None,
    degree: Degrees = DEGREES,
    ranges: Any = None,
    alpha: float = 0.05,
) -> Surface:
    """A response surface fitted to columns by name.

    Args:
        table: a dict of columns, a data frame, or the path of a CSV file.
        response: the column to fit.
        factors: the columns to fit it to; by default all but the response and the blocks.
        blocks: a column of labels. Each block after the first gets a shift of its own.
        degree: as for `fit_surface`.
        ranges: as for `fit_surface`.
        alpha: as for `fit_surface`.

    Returns:
        The `Surface`.

    Examples:
        >>> surface = sc.doe.fit_table({"price": [1, 2, 3, 4, 5], "profit": [5, 8, 9, 8, 5]}, "profit")
        >>> round(surface.natural_coefficients["price^2"], 3)
        -1.0
    """
    source, factors = "table", [factors] if isinstance(factors, str) else factors
    if isinstance(table, str | PathLike):
        source, table = str(table), _from_csv(table, response, factors, blocks)
    if not is_named(table):
        raise InputError("table: expected columns by name: a dict, a data frame or a CSV file's path")
    if factors is None:
        factors = [name for name in table if name not in (response, blocks)]
    for name in (response, *factors, *([] if blocks is None else [blocks])):
        require_choice(f"{source}: column", name, map(str, table))
    x, y = {name: table[name] for name in factors}, table[response]
    labels = None if blocks is None else table[blocks]
    try:
        return fit_surface(
            x, numbers(response, y, 1), degree=degree, ranges=ranges, blocks=labels, alpha=alpha
        )
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
