"""The kinds of decision variable."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence, Set as AbstractSet
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError, require_count
from .labelled import Labels, axes_of

Shape = int | Sequence[int]
Floats = NDArray[np.float64]

_MOST_OPTIONS = 10**6


def _lengths(kind: str, shape: Shape | None) -> tuple[int, ...]:
    lengths: tuple[Any, ...] = () if shape is None else tuple(np.atleast_1d(shape).tolist())
    for length in lengths:
        require_count(f"{kind} shape", length, 1)
    return lengths


class Variable:
    """An array of decisions, each between `low` and `high` inclusive; both have the variable's shape."""

    low: Floats
    high: Floats
    axes: tuple[Labels, ...]
    """The bounds' labels, if they came from pandas."""

    def __init__(self, low: ArrayLike, high: ArrayLike, shape: Shape | None = None) -> None:
        kind, self.axes = type(self).__name__, axes_of(low, high)
        lengths = _lengths(kind, shape)
        try:
            bounds = np.broadcast_arrays(np.array(low, np.float64), np.array(high, np.float64))
            self.low, self.high = bounds if shape is None else (np.broadcast_to(b, lengths) for b in bounds)
        except (TypeError, ValueError):
            raise InputError(f"{kind}: low and high must be numbers, or arrays that fit the shape") from None
        if self.size == 0:
            raise InputError(f"{kind}: low and high are empty")
        if not (np.isfinite(self.low).all() and np.isfinite(self.high).all()):
            raise InputError(f"{kind}: low and high must be finite, since the search samples between them")
        if (self.low > self.high).any():
            first = np.argmax(self.low > self.high)
            raise InputError(f"{kind}: low {self.low.flat[first]:g} is above high {self.high.flat[first]:g}")

    @property
    def shape(self) -> tuple[int, ...]:
        return self.low.shape

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.low.min():g}, {self.high.max():g}, shape={self.shape})"


class Real(Variable):
    """Decisions that are real numbers between finite bounds.

    Args:
        low: the least value, or an array of them.
        high: the greatest value, or an array of them.
        shape: of the variable; by default that of the bounds.
        log: whether to search evenly in the logarithm, for a value whose order of magnitude is unknown.
            Functions still receive the value itself. `low` must be above 0.

    Examples:
        >>> import jaxopt_sc as sc
        >>> sc.Real(0, [10, 20, 30])
        Real(0, 30, shape=(3,))
        >>> sc.Real(1e-9, 1, log=True)
        Real(1e-09, 1, shape=(), log=True)
    """

    log: bool = False

    def __init__(
        self, low: ArrayLike, high: ArrayLike, shape: Shape | None = None, *, log: bool = False
    ) -> None:
        super().__init__(low, high, shape)
        if not isinstance(log, bool | np.bool_):
            raise InputError(f"Real: log must be True or False, not {log!r}")
        if log and self.low.min() <= 0:
            raise InputError(f"Real: with log=True, low must be above 0, not {self.low.min():g}")
        self.log = bool(log)

    def __repr__(self) -> str:
        return super().__repr__()[:-1] + ", log=True" * self.log + ")"


class Shares(Real):
    """The parts of a total: real numbers from 0 up that add up to it in every plan, with no constraint.

    Args:
        shape: how many shares there are. With several axes, each row along the last adds up to its total.
        total: a number above 0, or an array with one for each row.

    Examples:
        >>> import jaxopt_sc as sc
        >>> sc.Shares(5)
        Shares(5, total=1)
        >>> sc.Shares((2, 3), total=[40, 60]).total
        array([40., 60.])
    """

    total: Floats
    """For each row."""

    def __init__(self, shape: Shape, total: ArrayLike = 1) -> None:
        lengths = _lengths("Shares", shape)
        if not lengths:
            raise InputError("Shares: the shape must say how many shares there are")
        try:
            self.total = np.broadcast_to(np.array(total, np.float64), lengths[:-1])
        except (TypeError, ValueError):
            rows = f", or an array that fits the rows {lengths[:-1]}" * (len(lengths) > 1)
            raise InputError(f"Shares: total must be a number{rows}") from None
        if (wrong := self.total[~(np.isfinite(self.total) & (self.total > 0))]).size:
            raise InputError(f"Shares: total must be finite and above 0, not {wrong[0]:g}")
        super().__init__(0, self.total[..., None], lengths)
        self.axes = axes_of(total)

    def __repr__(self) -> str:
        least, most = self.total.min(), self.total.max()
        total = f"{least:g}" if least == most else f"{least:g} to {most:g}"
        return f"Shares({self.shape if self.total.ndim else self.size}, total={total})"


class Integer(Variable):
    """Decisions that are whole numbers, both bounds included. Functions receive an integer array.

    Args:
        low: the least value, or an array of them.
        high: the greatest value, or an array of them.
        shape: of the variable; by default that of the bounds.

    Examples:
        >>> import jaxopt_sc as sc
        >>> sc.Integer(0, 100, shape=(2, 3))
        Integer(0, 100, shape=(2, 3))
    """

    def __init__(self, low: ArrayLike, high: ArrayLike, shape: Shape | None = None) -> None:
        super().__init__(low, high, shape)
        self.low, self.high = np.ceil(self.low), np.floor(self.high)
        if (self.low > self.high).any():
            raise InputError("Integer: there is no whole number between low and high")
        if max(-self.low.min(), self.high.max()) > 2**50:
            raise InputError("Integer: bounds beyond 2**50 cannot be searched exactly")


class Binary(Variable):
    """Yes-or-no decisions. Functions receive an integer array of 0 and 1.

    Args:
        shape: of the variable; by default a single decision.

    Examples:
        >>> import jaxopt_sc as sc
        >>> sc.Binary(4).shape
        (4,)
    """

    def __init__(self, shape: Shape = ()) -> None:
        super().__init__(0, 1, shape)


class Choice(Variable):
    """Decisions among options that have no order. Functions receive an integer array of indices, from 0.

    A result's plan holds indices too. Reports show the names, and `check` takes either.

    Args:
        options: their names, or how many there are.
        shape: of the variable; by default a single decision.

    Examples:
        >>> import jaxopt_sc as sc
        >>> mode = sc.Choice(["road", "rail", "sea"], shape=40)
        >>> mode.options[2]
        'sea'
        >>> sc.Choice(5, shape=(2, 3))
        Choice(5, shape=(2, 3))
    """

    options: Sequence[Any]
    """What each index stands for. Of a count, that is the index itself."""

    def __init__(self, options: int | Iterable[Any], shape: Shape = ()) -> None:
        if isinstance(options, str | bytes | AbstractSet):
            kind = type(options).__name__
            raise InputError(f"Choice: options must be a list of names or a count, not a {kind}")
        given: Any = options.tolist() if isinstance(options, np.ndarray) else options
        if isinstance(given, Iterable):
            self.options = tuple(given)
            require_count("Choice: the number of options", len(self.options), 1, _MOST_OPTIONS)
            name, times = Counter(map(str, self.options)).most_common(1)[0]
            if times > 1:
                raise InputError(f"Choice: the option {name!r} is listed more than once")
        else:
            require_count("Choice options", given, 1, _MOST_OPTIONS)
            self.options = range(given)
        super().__init__(0, len(self.options) - 1, shape)

    def __repr__(self) -> str:
        options = len(self.options) if isinstance(self.options, range) else list(self.options)
        return f"Choice({options}, shape={self.shape})"


class Permutation(Variable):
    """An ordering, such as a tour. Functions receive an integer array that holds each of 0 .. size - 1.

    Args:
        size: how many items there are.

    Examples:
        >>> import jaxopt_sc as sc
        >>> sc.Permutation(5).shape
        (5,)
    """

    def __init__(self, size: int) -> None:
        require_count("Permutation size", size, 1)
        super().__init__(0, size - 1, size)
