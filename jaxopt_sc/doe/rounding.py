"""Which differences are no more than rounding error."""

from typing import Any

import numpy as np

from ..core.variables import Floats

_EPSILON = float(np.finfo(np.float64).eps)
# Enough for a sum of a thousand terms, and far below the 13th digit, in which NIST's hardest ANOVAs differ.
ROUNDING = 128 * _EPSILON
"""Values that differ by no more than this share of their size are ties."""


def rounding_of(values: Any) -> float:
    """That share for these numbers: in 32 bits or fewer, their last digit or two."""
    kind = np.asarray(values).dtype
    return 2 * float(np.finfo(kind).eps) if kind.kind == "f" and kind.itemsize < 8 else ROUNDING


def tied(values: Floats, slack: Floats | None = None) -> Floats:
    """The values, with those that are within each other's slack made equal. NaN stays.

    A chain of near values that is wider than its slack is a spread of its own, and is left as it is.
    """
    slack = ROUNDING * np.abs(values) if slack is None else slack
    flat = values.flatten()
    order = np.argsort(flat)[: np.count_nonzero(~np.isnan(flat))]
    if not len(order):
        return values
    rising, room = flat[order], slack.ravel()[order]
    with np.errstate(over="ignore"):
        begins = np.r_[True, np.diff(rising) > np.maximum(room[:-1], room[1:])]
        starts, chain = np.flatnonzero(begins), np.cumsum(begins) - 1
        narrow = np.maximum.reduceat(rising, starts) - rising[starts] <= 2 * np.maximum.reduceat(room, starts)
    flat[order] = np.where(narrow[chain], rising[starts][chain], rising)
    return flat.reshape(values.shape)


def unit_of(values: Floats) -> float:
    """A power of two near the largest. Dividing by it is exact, and keeps squares within range."""
    return float(np.ldexp(1.0, np.frexp(np.abs(values).max(initial=0))[1] - 1))


def rounding_squares(values: Floats) -> float:
    """A sum of squared residuals, of a fit to these values, that is too small to tell from 0."""
    return float(values.size * (16 * _EPSILON * np.abs(values).max(initial=0)) ** 2)
