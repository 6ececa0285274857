"""The kinds of decision variable."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError, require_count
from .labelled import Labels, axes_of

Shape = int | Sequence[int]
Floats = NDArray[np.float64]


class Variable:
    """An array of decisions, each between `low` and `high` inclusive; both have the variable's shape."""

    low: Floats
    high: Floats
    axes: tuple[Labels, ...]
    """The bounds' labels, if they came from pandas."""

    def __init__(self, low: ArrayLike, high: ArrayLike, shape: Shape | None = None) -> None:
        kind, self.axes = type(self).__name__, axes_of(low, high)
        lengths: tuple[Any, ...] = () if shape is None else tuple(np.atleast_1d(shape).tolist())
        for length in lengths:
            require_count(f"{kind} shape", length, 1)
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

    Examples:
        >>> import jaxopt_sc as sc
        >>> sc.Real(0, [10, 20, 30])
        Real(0, 30, shape=(3,))
    """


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
