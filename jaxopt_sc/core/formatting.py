"""Numbers as people read them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

_LARGEST_IN_FULL = 1e15
_MOST_LISTED = 40


class Numeral(str):
    """A number that is formatted already. Tables align it with the other numbers."""


def rounded(number: float) -> str:
    """To two decimals, or to two digits where that says more."""
    if abs(number) >= _LARGEST_IN_FULL:
        return f"{number:.6g}"
    return f"{number:.2g}" if 1e-4 <= abs(number) < 0.05 else f"{round(number, 2) + 0.0:,.2f}"


def precise(number: float) -> Numeral:
    """For a figure of unknown scale: six significant digits at least."""
    return Numeral(f"{number + 0.0:.6g}" if abs(number) < 1000 else rounded(float(number)))


def plan_text(plan: Mapping[str, Any]) -> str:
    """On one line, with every digit, so that a small plan can be pasted into Python."""

    def listed(array: Any) -> str:
        if np.size(array) <= _MOST_LISTED:
            return repr(np.asarray(array).tolist())
        return repr(np.ravel(array)[:_MOST_LISTED].tolist())[:-1] + ", ...]"

    return "{" + ", ".join(f"{name!r}: {listed(array)}" for name, array in plan.items()) + "}"
