"""Taguchi's orthogonal arrays, built from finite fields and difference schemes."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError, require_choice, require_count

Levels = NDArray[np.int64]

_TIMES_IN_GF4 = np.array([[0, 0, 0, 0], [0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]])
# Any two columns differ by 0, 1 and 2 equally often.
_DIFFERENCE_SCHEME = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [0, 0, 1, 1, 2, 2],
        [0, 1, 0, 2, 1, 2],
        [0, 2, 2, 1, 1, 0],
        [0, 1, 2, 0, 2, 1],
        [0, 2, 1, 2, 0, 1],
    ]
)


def _linear(levels: int, basic: int) -> Levels:
    """A full factorial in `basic` columns, and each distinct linear combination of them."""
    runs = np.array(list(product(range(levels), repeat=basic)))
    weights = np.array([row[::-1] for row in runs[1:] if row[row > 0][0] == 1])
    if levels == 4:
        return np.bitwise_xor.reduce(_TIMES_IN_GF4[runs[:, None], weights], axis=2)
    return runs @ weights.T % levels


def _plackett_burman() -> Levels:
    squares = np.isin(np.arange(11), np.arange(11) ** 2 % 11).astype(np.int64)
    return np.array([0 * squares, *(np.roll(squares, shift) for shift in range(11))])


def _mixed_18() -> Levels:
    return np.array(
        [
            [i // 3, i % 3, *(row + shift) % 3]
            for i, row in enumerate(_DIFFERENCE_SCHEME)
            for shift in range(3)
        ]
    )


_BUILDERS: dict[str, Callable[[], Levels]] = {
    "L4": partial(_linear, 2, 2),
    "L8": partial(_linear, 2, 3),
    "L9": partial(_linear, 3, 2),
    "L12": _plackett_burman,
    "L16": partial(_linear, 2, 4),
    "L16(4)": partial(_linear, 4, 2),
    "L18": _mixed_18,
    "L25": partial(_linear, 5, 2),
    "L27": partial(_linear, 3, 3),
}
ARRAYS = tuple(_BUILDERS)


@cache
def _array(name: str) -> Levels:
    return _BUILDERS[name]()


def _distinct_runs(array: Levels, columns: Sequence[int]) -> int:
    return len(set(map(tuple, array[:, list(columns)].tolist())))


def _assigned(array: Levels, levels: Sequence[int], balanced: bool) -> Levels | None:
    """A column for each factor, if they fit. Spare levels of a column repeat the factor's first ones."""
    offered, chosen = array.max(axis=0) + 1, dict[int, int]()

    def merit(column: int) -> tuple[int, int, int]:
        # Prefer a column that is no interaction of those taken, so that it is not confounded with one.
        taken = list(chosen.values())
        triples = sum(_distinct_runs(array, [*pair, column]) for pair in combinations(taken, 2))
        return -offered[column], _distinct_runs(array, [*taken, column]), triples

    for factor in sorted(range(len(levels)), key=lambda factor: -levels[factor]):
        fits = offered % levels[factor] == 0 if balanced else offered >= levels[factor]
        free = [column for column in np.flatnonzero(fits).tolist() if column not in chosen.values()]
        if not free:
            return None
        chosen[factor] = max(free, key=merit)
    return array[:, [chosen[factor] for factor in range(len(levels))]] % np.array(levels)


def fitting_array(levels: Sequence[int], name: str | None = None) -> tuple[str, Levels]:
    """The named array, or else the smallest that fits, with a column for each factor."""
    if not isinstance(levels, Sequence | np.ndarray) or not len(levels):
        raise InputError("levels: expected each factor's number of levels, such as [3, 3, 2]")
    for count in levels:
        require_count("levels", count, 2)
    names = (
        ARRAYS if name is None else [one for one in ARRAYS if one.partition("(")[0] == name or one == name]
    )
    for balanced, one in product((True, False), names):
        design = _assigned(_array(one), levels, balanced)
        if design is not None:
            return one, design
    raise InputError(
        f"{'no orthogonal array can' if name is None else f'{name} cannot'} hold factors of "
        f"{', '.join(map(str, levels))} levels. The largest take 15 factors of 2 levels, 13 of 3, or 6 of 5"
    )


def orthogonal_array(name: str | None = None, *, levels: Sequence[int] | None = None) -> Levels:
    """One of Taguchi's arrays, which finds the main effects of many factors in few runs.

    Args:
        name: the array, such as "L9". By default the smallest that is balanced for `levels`. Where none is,
            it is the smallest in which a factor can repeat a level, which keeps the main effects apart too.
        levels: each factor's number of levels. By default the whole array is given.

    Returns:
        The levels [run, factor], counted from 0.

    Examples:
        >>> sc.doe.orthogonal_array("L9").shape
        (9, 4)
        >>> sc.doe.orthogonal_array(levels=[2, 2, 2]).tolist()
        [[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]]
    """
    if name is not None or levels is None:
        require_choice("array", name, ARRAYS)
    return _array(str(name)).copy() if levels is None else fitting_array(levels, name)[1]
