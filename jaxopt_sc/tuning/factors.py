"""What tuning varies: factors, their levels by default and in the studies, and the designs over them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..algorithms.base import Algorithm, Factors, changed, given_settings, takes_whole_numbers
from ..core.errors import InputError, require_choice
from ..core.variables import Floats
from ..doe import designs
from ..doe.arrays import ARRAYS, Levels, fitting_array

_BUDGET = ("population", "generations")
_FULL = "full-factorial"
_MOST_FULL_RUNS = 243
_SURFACE_DESIGNS = (*designs.COMPOSITES, "box-behnken", "latin-hypercube", _FULL)


@dataclass(frozen=True)
class Factor:
    """One setting, or several that move together. Each level has a value for each."""

    settings: tuple[str, ...]
    levels: tuple[tuple[Any, ...], ...]
    whole: tuple[bool, ...]

    @property
    def name(self) -> str:
        return "/".join(self.settings)

    @property
    def paired(self) -> bool:
        return len(self.settings) > 1

    @property
    def span(self) -> tuple[float, float]:
        """The ends of its axis on a surface. Paired settings share a coded one."""
        return (-1.0, 1.0) if self.paired else (min(self.levels)[0], max(self.levels)[0])

    def at(self, coded: float) -> tuple[Any, ...]:
        """Between its lowest level (-1) and its highest (1). Paired counts keep their product."""
        share, values = (float(coded) + 1) / 2, []
        for low, high, whole in zip(min(self.levels), max(self.levels), self.whole, strict=True):
            by_ratio = self.paired and whole and min(low, high) > 0
            value = low * (high / low) ** share if by_ratio else low + (high - low) * share
            # Rates are rounded to what the range makes meaningful, but never across one of its ends.
            tidy = round(value, 3 - math.floor(math.log10(abs(high - low) or 1)))
            inside = min(max(tidy, min(low, high)), max(low, high)) if 0 <= share <= 1 else tidy
            values.append(round(value) if whole else float(inside))
        return tuple(values)


def settings_at(factors: Sequence[Factor], levels: Iterable[tuple[Any, ...]]) -> dict[str, Any]:
    pairs = (zip(factor.settings, level, strict=True) for factor, level in zip(factors, levels, strict=True))
    return {name: value for pair in pairs for name, value in pair}


def default_factors(algorithm: Algorithm, population: int, generations: int) -> Factors:
    """The population, at equal cost, and the algorithm's levels. What the user gave stays fixed."""
    smallest = max(4, (getattr(algorithm, "elite", None) or 0) + 1)
    first = population // 2 if population // 2 >= smallest else population
    sizes = (first, population, 2 * population) if first < population else (first, 2 * first, 4 * first)
    budgets = [(size, max(1, round(generations * population / size))) for size in sizes]
    factors, given = {_BUDGET: budgets, **algorithm.levels}, given_settings(algorithm)
    free = {
        key: levels for key, levels in factors.items() if (key[0] if key == _BUDGET else key) not in given
    }
    return free or factors


def study_factors(algorithm: Algorithm, study: str) -> tuple[str, Factors]:
    require_choice(f"a study's levels for {algorithm.name}", study, algorithm.study_levels)
    return algorithm.study_levels[study]


def _listed(values: Any) -> list[Any]:
    many = isinstance(values, Iterable) and not isinstance(values, str)
    return [
        value.item() if isinstance(value, np.generic) else value for value in (values if many else [values])
    ]


def _factor(algorithm: Algorithm, key: Any, given: Any) -> Factor:
    settings = tuple(key.split("/")) if isinstance(key, str) else tuple(map(str, _listed(key)))
    place, levels = f"factor {'/'.join(settings)}", []
    for level in map(_listed, _listed(given)):
        if len(level) != len(settings):
            raise InputError(f"{place}: each level needs {len(settings)} value(s), not {level}")
        try:
            checked = changed(type(algorithm)(), dict(zip(settings, level, strict=True)))
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        levels.append(tuple(getattr(checked, name) for name in settings))
    if len(levels) < 2 or len(set(levels)) < len(levels):
        raise InputError(f"{place}: needs two or more levels, all different")
    return Factor(settings, tuple(levels), tuple(takes_whole_numbers(algorithm, name) for name in settings))


def read_factors(algorithm: Algorithm, factors: Factors) -> list[Factor]:
    if not isinstance(factors, Mapping) or not factors:
        raise InputError('factors: expected a study\'s name, or levels such as {"population": [32, 64, 128]}')
    read = [_factor(algorithm, key, levels) for key, levels in factors.items()]
    names = [name for factor in read for name in factor.settings]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"factors: {name} is in more than one")
    return read


def taguchi_design(factors: Sequence[Factor], name: str | None) -> tuple[str, Levels]:
    """By default the smallest array, or every combination where that is smaller or no array fits."""
    sizes = [len(factor.levels) for factor in factors]
    if name is not None:
        require_choice("design", name, (*ARRAYS, _FULL))
    if name != _FULL:
        try:
            chosen, array = fitting_array(sizes, name)
            if name is not None or len(array) <= math.prod(sizes):
                return chosen, array
        except InputError:
            if name is not None or math.prod(sizes) > _MOST_FULL_RUNS:
                raise
    coded = designs.full_factorial(len(sizes), sizes)
    return _FULL, np.rint((coded + 1) / 2 * (np.array(sizes) - 1)).astype(np.int64)


def surface_design(factors: Sequence[Factor], name: str | None, seed: int) -> tuple[str, Floats]:
    """Coded runs [run, factor]. The repeats are their replicates, so one centre run is enough."""
    name, count = name or "face-centred", len(factors)
    require_choice("design", name, _SURFACE_DESIGNS)
    for factor in factors:
        values = [value for level in factor.levels for value in level]
        if any(isinstance(value, bool) or not isinstance(value, Real) for value in values):
            raise InputError(f"factor {factor.name}: a surface needs numbers; tune choices by taguchi")
    if name == "box-behnken":
        return name, designs.box_behnken(count, centre=1)
    if name == "latin-hypercube":
        return name, designs.latin_hypercube(count, (count + 1) * (count + 2), seed=seed)
    if name == _FULL:
        return name, designs.full_factorial(count, 3)
    return name, designs.central_composite(count, name, centre=1)
