"""Whether the algorithms differ: within each case, and over all the cases."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..doe import statistics
from .grid import Row
from .measures import Case, Series, aligned, by_algorithm, families

ALPHA = 0.05
ALL_CASES = "(all)"
MOST_PAIRED = 20
"""Each pair costs a numerical integral, and hundreds of pairs tell nobody anything."""


def _numbers(**figures: float | None) -> Row:
    return {
        name: None if value is None or math.isnan(value) else float(value) for name, value in figures.items()
    }


def _compared(
    place: Row, given: Mapping[str, Sequence[float | None]], sign: int
) -> tuple[list[Row], list[Row]]:
    """The row of the tests, and those of the pairs. `sign` is 1 where less is better."""
    groups = {name: np.array(values, np.float64) for name, values in given.items()}
    groups = {name: values for name, values in groups.items() if np.isfinite(values).sum() > 1}
    if len(groups) < 2:
        return [], []
    found = (statistics.compare if len(groups) <= MOST_PAIRED else statistics.compare_overall)(groups, ALPHA)
    test = place | {"algorithms": len(groups)}
    test |= _numbers(normality_p=found.normality.p, anova_f=found.anova.f, anova_p=found.anova.p)
    test |= _numbers(friedman_statistic=None, friedman_p=None)
    if found.friedman is not None:
        test |= _numbers(friedman_statistic=found.friedman.statistic, friedman_p=found.friedman.p)
    test |= {"test": found.method} | _numbers(p=found.p)
    pairs = []
    for number, (means, decisive) in enumerate(zip(found.tukey, found.pairs, strict=True)):
        ranked = found.wilcoxon[number].p if found.wilcoxon else None
        pair = place | {"first": means.first, "second": means.second}
        pair |= _numbers(
            difference=means.difference, low=means.low, high=means.high, tukey_p=means.p, wilcoxon_p=ranked
        )
        # With many ties the median difference is 0, and then the mean gives the side.
        ahead = means.first if sign * (decisive.difference or means.difference) < 0 else means.second
        pairs.append(pair | {"better": ahead if found.p < ALPHA and decisive.p < ALPHA else None})
    return [test], pairs


def _percent(series: Series | None) -> float | None:
    mean = series.mean("rpd") if series else None
    return None if mean is None else 100 * mean


def comparisons(cases: Sequence[Case]) -> tuple[list[Row], list[Row]]:
    """Within a case the data are the runs' values; over all of them, each case's mean RPD."""
    found = []
    for case in cases:
        values = {series.cell.algorithm: [row["value"] for row in series.rows] for series in case.series}
        found.append(_compared(case.place, values, -1 if case.direction == "max" else 1))
    for family in families(cases):
        deviations = {
            name: [_percent(own.get(place)) for place in range(len(family))]
            for name, own in by_algorithm(family).items()
        }
        measure = "RPD % of fronts" if family[0].aim == "front" else "RPD %"
        place = dict.fromkeys(family[0].place) | {"instance": ALL_CASES, "objective": measure}
        found.append(_compared(place, deviations, 1))
    return aligned(row for tests, _ in found for row in tests), aligned(
        r for _, pairs in found for r in pairs
    )
