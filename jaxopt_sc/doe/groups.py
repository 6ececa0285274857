"""Groups of results, as the statistical tests take them, and what the tests give back."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..core.errors import InputError
from ..core.variables import Floats
from .inputs import is_named, numbers
from .rounding import rounding_of, tied


class Test(NamedTuple):
    statistic: float
    p: float


class Pair(NamedTuple):
    """The first less the second. `p` and the interval allow for every pair being tested."""

    first: str
    second: str
    difference: float
    p: float
    low: float = math.nan
    high: float = math.nan


class Groups(NamedTuple):
    values: dict[str, Floats]
    """By name [run]. A missing run is NaN, and values within rounding of each other are equal."""
    rounding: float

    @property
    def pairable(self) -> bool:
        return len({len(values) for values in self.values.values()}) == 1

    def paired(self) -> dict[str, Floats]:
        if not self.pairable:
            sizes = ", ".join(f"{name} {len(values)}" for name, values in self.values.items())
            raise InputError(f"groups: a paired test needs as many results in each, not {sizes}")
        return self.values


def present(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def read_groups(groups: Any) -> Groups:
    if isinstance(groups, Groups):
        return groups
    if not is_named(groups) and isinstance(groups, Iterable):
        groups = {str(i + 1): values for i, values in enumerate(groups)}
    if not is_named(groups) or len(groups.keys()) < 2:
        raise InputError('groups: expected two or more, as in {"ga": [...], "de": [...]}')
    named = {name: numbers(f"groups[{name!r}]", values, 1, missing=True) for name, values in groups.items()}
    rounding = max(rounding_of(groups[name]) for name in named)
    # A group with no results must not keep the others from being paired.
    runs = max(len(values) if len(present(values)) else 0 for values in named.values())
    each = [values if len(present(values)) else np.full(runs, np.nan) for values in named.values()]
    pooled = np.concatenate(each)
    each = np.split(tied(pooled, rounding * np.abs(pooled)), np.cumsum([len(values) for values in each[:-1]]))
    return Groups(dict(zip(named, each, strict=True)), rounding)
