"""Nested lists to arrays, with a message for the first thing that is wrong."""

import math
from collections.abc import Mapping, Sequence
from typing import Any
from unicodedata import normalize

import numpy as np

from ..core.errors import suggest
from ..core.variables import Floats

_LONGEST_QUOTE = 40
# Far beyond any real figure, and the product of two still fits in float32.
LARGEST = 1e18


class Misfit(Exception):
    """(where in the field, cause)"""


def quoted(value: Any) -> str:
    text = {True: "true", False: "false"}[value] if isinstance(value, bool) else repr(value)
    return text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "..."


def subscript(index: Sequence[Any]) -> str:
    return "".join(f"[{i}]" for i in index)


def read_number(value: Any, index: tuple[int, ...], nullable: bool) -> float:
    if value is None:
        if nullable:
            return math.inf
        raise Misfit(subscript(index), "must be a number, not null")
    if isinstance(value, bool) or not isinstance(value, int | float):
        hint = "; write it without quotes" if isinstance(value, str) else ""
        shown = "a list" if isinstance(value, list | tuple) else quoted(value)
        raise Misfit(subscript(index), f"must be a number, not {shown}{hint}")
    if nullable and value == math.inf:
        return math.inf
    if not abs(value) <= LARGEST:
        cause = "must be a number, not NaN" if value != value else "must be finite, and at most 1e18 in size"
        raise Misfit(subscript(index), cause)
    return float(value)


def _native(node: Any) -> Any:
    if hasattr(node, "__array__"):
        array = np.asarray(node)
        return (array.astype(int) if array.dtype.kind == "b" else array).tolist()
    return list(node) if isinstance(node, range) else node


def with_indices(raw: Any, options: Sequence[str]) -> Any:
    """Nested lists with each option's name replaced by its index."""
    # An accent may be saved as a character of its own.
    indices = {normalize(form, option): i for form in ("NFD", "NFC") for i, option in enumerate(options)}
    indices |= {option: i for i, option in enumerate(options)}

    def walk(node: Any, index: tuple[int, ...]) -> Any:
        node = _native(node)
        if isinstance(node, list | tuple):
            return [walk(entry, (*index, i)) for i, entry in enumerate(node)]
        if isinstance(node, str) and node not in indices:
            raise Misfit(subscript(index), f"{quoted(node)} is not an option; {suggest(node, options)}")
        return indices[node] if isinstance(node, str) else node

    return walk(raw, ())


def with_gaps(raw: Any) -> Any:
    """Nested lists with None for NaN, and numbers for True and False."""
    node = _native(raw)
    if isinstance(node, list | tuple):
        return [with_gaps(entry) for entry in node]
    return (
        None
        if isinstance(node, float) and math.isnan(node)
        else int(node)
        if isinstance(node, bool)
        else node
    )


def read_array(
    raw: Any,
    shape: tuple[int, ...],
    axes: Sequence[str],
    *,
    nullable: bool = False,
    fills: bool = False,
    words: Mapping[str, float] | None = None,
) -> Floats:
    """`axes` name the dimensions. With `fills`, one number stands for the whole array.

    `words` may stand for numbers, in any letter case.
    """
    if type(raw) is np.ndarray and raw.shape == shape and raw.dtype.kind in "biuf":
        values = raw.astype(np.float64)
        if ((np.abs(values) <= LARGEST) | (nullable & (values == np.inf))).all():
            return values
    cells: list[float] = []

    def number(node: Any, index: tuple[int, ...]) -> float:
        if words and isinstance(node, str) and (word := " ".join(node.lower().split())) in words:
            return words[word]
        return read_number(node, index, nullable)

    def walk(node: Any, index: tuple[int, ...]) -> None:
        node, depth = _native(node), len(index)
        if depth == len(shape):
            cells.append(number(node, index))
        elif not isinstance(node, list | tuple) or len(node) != shape[depth]:
            found = f"{len(node)}" if isinstance(node, list | tuple) else quoted(node)
            raise Misfit(
                subscript(index), f"must list {shape[depth]}, one for each {axes[depth]}, not {found}"
            )
        elif depth + 1 == len(shape) and all(type(x) in (int, float) and abs(x) <= LARGEST for x in node):
            cells.extend(node)
        else:
            for i, entry in enumerate(node):
                walk(entry, (*index, i))

    raw = _native(raw)
    if fills and not isinstance(raw, list | tuple):
        return np.full(shape, number(raw, ()))
    walk(raw, ())
    return np.array(cells, np.float64).reshape(shape)
