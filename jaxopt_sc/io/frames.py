"""Data frames, series and dicts of labels as sheets. pandas is never imported, so it stays optional."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from itertools import product
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.schema import Parameter
from .cells import Cell, Dated, Names, Row, Sheet, spell, trimmed
from .tables import is_note_heading, key_headings

Entry = tuple[tuple[Any, ...], Any]


@dataclass(eq=False, kw_only=True)
class Labelled(Sheet):
    """One field's values, with a column for each label that they have."""

    parameter: Parameter
    is_headed: bool
    """If not, the labels must show which set each column is of."""
    is_grid: bool
    """The last labels ran across a frame, and NaN is an empty cell."""


def _cell(value: Any) -> Cell:
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]")
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(value, date):
        return Dated.of(value)
    if isinstance(value, float | Decimal):
        return None if math.isnan(value) else float(value)
    return value if isinstance(value, int) else trimmed(str(value)) or None


def label_text(label: Any) -> Any:
    """A label that was given from Python, such as a date, as the text that a table would give for it."""
    if isinstance(label, str):
        return str(label)
    cell = _cell(label)
    return cell.text if isinstance(cell, Dated) else cell


def _sheet(place: str, header: Iterable[Any], rows: Iterable[Iterable[Any]]) -> Sheet:
    filled: list[Row] = [(i, [_cell(value) for value in row]) for i, row in enumerate([header, *rows], -1)]
    return Sheet(place, place, filled, in_file=False)


def _is_frame(value: Any) -> bool:
    return hasattr(value, "columns") and hasattr(value, "index")


def frame_sheet(place: str, frame: Any) -> Sheet:
    """A tidy table: a data frame, whose named index counts as columns, or a dict of columns."""
    if not (_is_frame(frame) or isinstance(frame, Mapping)):
        raise InputError(f"{place}: must be a data frame or a dict of columns, not {type(frame).__name__}")
    columns = list(frame.items())
    if _is_frame(frame):
        named = [name for name in frame.index.names if name is not None and name not in frame.columns]
        columns += [(name, frame.index.get_level_values(name)) for name in named]
    try:
        rows = list(zip(*(values for _, values in columns), strict=True))
    except (TypeError, ValueError):
        raise InputError(f"{place}: its columns must be lists of one length") from None
    return _sheet(place, (name for name, _ in columns), rows)


def _as_tuple(key: Any) -> tuple[Any, ...]:
    return key if isinstance(key, tuple) else (key,)


def _flattened(values: Mapping[Any, Any]) -> Iterator[Entry]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from (((*_as_tuple(key), *rest), inner) for rest, inner in _flattened(value))
        else:
            yield _as_tuple(key), "null" if value is None else value


def _is_unlabelled(axis: Any) -> bool:
    return (
        axis.names == [None] and type(axis).__name__ == "RangeIndex" and list(axis) == list(range(len(axis)))
    )


def _headings(place: str, parameter: Parameter, given: Sequence[Any]) -> list[str]:
    """Axes that bear a set's name are that set; the others are the remaining ones, in order."""
    expected = key_headings(parameter.over)
    if len(given) != len(expected):
        wanted = f"a label for each of {', '.join(expected)}" if expected else "one number"
        raise InputError(f"{place}: takes {wanted}, not {len(given)} label{'s' * (len(given) != 1)} a value")
    named = [Names(expected).find(name) for name in given]
    others = (heading for heading in expected if heading not in named)
    return [name or next(others) for name in named]


def _has_labels(value: Any) -> bool:
    return hasattr(value, "axes") and hasattr(value, "to_numpy") and not all(map(_is_unlabelled, value.axes))


def _axis_names(value: Any) -> list[Any]:
    return [name for axis in value.axes for name in axis.names]


def _entries(value: Any) -> Iterator[Entry]:
    keys = (sum(map(_as_tuple, key), ()) for key in product(*value.axes))
    return zip(keys, value.to_numpy().ravel(), strict=True)


def _entry_sheet(
    place: str, parameter: Parameter, headings: Sequence[Any], entries: Iterable[Entry]
) -> Sheet:
    # These labels are exact, unlike what is typed into a cell.
    rows = ([*(spell(k) if isinstance(k, str) else k for k in key), number] for key, number in entries)
    return _sheet(place, [*headings, parameter.name], rows)


def labelled_sheet(place: str, parameter: Parameter, value: Any) -> Sheet | None:
    """A parameter's value as a table, if it is given by label for each of its sets. None if by position."""
    if isinstance(value, Mapping):
        entries = list(_flattened(value))
        for depth in {len(key) for key, _ in entries}:
            _headings(place, parameter, [None] * depth)
        return _entry_sheet(place, parameter, key_headings(parameter.over), entries)
    if _is_frame(value) and parameter.name in value.columns:
        wanted = Names([*key_headings(parameter.over), parameter.name])
        return frame_sheet(place, value[[name for name in value.columns if wanted.find(name)]])
    if _has_labels(value):
        return _entry_sheet(
            place, parameter, _headings(place, parameter, _axis_names(value)), _entries(value)
        )
    return None


def _indexed(frame: Any, parameter: Parameter, fields: Collection[str]) -> Any:
    """A frame whose labels are all in its axes; or a tidy one that has a column for every set, as it is."""
    names, others = Names(key_headings(parameter.over)), Names(fields)
    keys = [name for name in frame.columns if names.find(name)]
    if parameter.name in frame.columns:
        if {names.find(name) for name in (*keys, *frame.index.names)} >= set(names.index):
            return frame
        # Any other column may hold the labels of a set, and without it one member's values would serve all.
        keys = [name for name in frame.columns if not (others.find(name) or is_note_heading(str(name)))]
    if keys:
        is_numbered = frame.index.names == [None] and frame.index.dtype.kind in "iu"
        frame = frame.set_index(keys, append=not (is_numbered or set(frame.index.names) <= set(keys)))
    return frame[parameter.name] if parameter.name in frame.columns else frame


def labelled_sheets(
    place: str, parameter: Parameter, given: Any, fields: Collection[str], has_gaps: bool
) -> list[Sheet]:
    """`labelled_sheet`, for a value that may leave out sets.

    `fields` may stand beside it in a tidy frame. With `has_gaps`, any other frame is read as a grid is.
    """
    value = _indexed(given, parameter, fields) if _is_frame(given) else given
    parts: list[tuple[list[Any], Iterable[Entry]]] = []
    if isinstance(value, Mapping):
        entries = list(_flattened(value))
        depths = sorted({len(key) for key, _ in entries})
        parts = [([None] * depth, [one for one in entries if len(one[0]) == depth]) for depth in depths]
    elif _has_labels(value) and not (_is_frame(value) and parameter.name in value.columns):
        parts = [(_axis_names(value), _entries(value))]
    if not parts:
        return [sheet] if (sheet := labelled_sheet(place, parameter, value)) else []
    sheets: list[Sheet] = []
    for names, own in parts:
        # Levels of an index come in the order of the sets, but a frame's columns need not.
        is_headed = len(names) >= len(parameter.over) + (value is not given)
        headings = _headings(place, parameter, names) if is_headed else names
        rows, is_grid = _entry_sheet(place, parameter, headings, own).filled, has_gaps and _is_frame(value)
        sheets.append(
            Labelled(
                place, place, rows, in_file=False, parameter=parameter, is_headed=is_headed, is_grid=is_grid
            )
        )
    return sheets
