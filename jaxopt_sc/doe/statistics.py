"""Comparing algorithms by their means, and choosing between that and their ranks.

Results that are equal to within rounding give p = 1, and a test with too few results gives NaN.
"""

import math
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ..core.errors import InputError, require_number
from ..core.variables import Floats
from .groups import Groups, Pair, Test, present, read_groups
from .inputs import numbers
from .ranks import Friedman, friedman, wilcoxon
from .rounding import rounding_of, tied, unit_of

_MOST_FOR_SHAPIRO = 5000


class Anova(NamedTuple):
    f: float
    p: float
    df_between: int
    df_within: int
    ss_between: float
    ss_within: float
    r_squared: float
    residual_deviation: float


class Comparison(NamedTuple):
    normality: Test
    """Of the residuals from the groups' means."""
    anova: Anova
    tukey: list[Pair]
    friedman: Friedman | None
    wilcoxon: list[Pair] | None
    method: str
    """The test that applies, "anova" or "friedman"; `p` and `pairs` are its own."""
    p: float
    pairs: list[Pair]


def rpd(values: Any, best: Any = None, *, maximize: bool = False) -> Floats:
    """The relative percentage deviation: how far each run falls short of the best, in percent of it.

    Args:
        values: the runs' results, in any shape. NaN or None marks a missing run.
        best: what to measure from, such as an exact optimum; by default the best of the values.
        maximize: whether more is better.

    Returns:
        An array of the values' shape. Where the best is 0, a run that misses it gives NaN.

    Examples:
        >>> sc.doe.rpd([200, 210, 250]).tolist()
        [0.0, 5.0, 25.0]
    """
    given, values = values, numbers("values", values, missing=True)
    extreme = np.fmax if maximize else np.fmin
    aim = extreme.reduce(values, axis=None, initial=np.nan) if best is None else best
    aim, rounding = numbers("best", aim, missing=True), max(rounding_of(given), rounding_of(best))
    values = tied(values, rounding * np.abs(values))
    try:
        shortfall = aim - values if maximize else values - aim
    except ValueError:
        raise InputError(f"best: has shape {aim.shape}, but the values have {values.shape}") from None
    percent = 100 * shortfall / np.where(aim == 0, np.nan, np.abs(aim))
    return np.where(np.abs(shortfall) <= rounding * np.abs(aim), 0.0, percent)


def f_test(effect: float, df_effect: int, error: float, df_error: int, negligible: float = 0.0) -> Test:
    """From two sums of squares."""
    from scipy.special import fdtrc

    if df_effect < 1 or df_error < 1:
        return Test(math.nan, math.nan)
    if effect <= negligible:
        return Test(0.0, 1.0)
    if error <= negligible:
        return Test(math.inf, 0.0)
    ratio = (effect / df_effect) / (error / df_error)
    return Test(ratio, float(fdtrc(df_effect, df_error, ratio)))


def normality(values: Any) -> Test:
    """Shapiro and Wilk's test of normality; beyond its 5,000 values, D'Agostino and Pearson's.

    Args:
        values: the sample, in any shape. NaN and None are left out.

    Returns:
        The `statistic` and `p`. A small p means that the sample is not normal. Both are NaN for fewer than
        three values, or for values that are all equal.

    Examples:
        >>> sc.doe.normality([1, 1, 2, 1, 2, 1, 1, 50]).p < 0.01
        True
    """
    from scipy import stats

    sample = present(numbers("values", values, missing=True).ravel())
    sample = tied(sample, rounding_of(values) * np.abs(sample)) / unit_of(sample)
    if len(sample) < 3 or not np.ptp(sample):
        return Test(math.nan, math.nan)
    test = stats.shapiro if len(sample) <= _MOST_FOR_SHAPIRO else stats.normaltest
    return Test(*map(float, test((sample - sample.mean()) / sample.std())))


def _difference(one: Floats, other: Floats) -> float:
    """Of the means. Each is taken about a value of its own, so shared leading digits cost no precision."""
    return float((one[0] - other[0]) + (np.mean(one - one[0]) - np.mean(other - other[0])))


def _filled(groups: Groups) -> tuple[list[Floats], float]:
    """The results of the groups that have any, and the unit that they are in."""
    filled = [present(values) for values in groups.values.values() if len(present(values))]
    unit = unit_of(np.concatenate([[], *filled]))
    return [values / unit for values in filled], unit


def _residuals(filled: list[Floats]) -> Floats:
    """Exactly 0 in a group of equal results."""
    return np.concatenate([[], *((values - values[0]) - np.mean(values - values[0]) for values in filled)])


def anova(groups: Any) -> Anova:
    """One-way analysis of variance: do the groups' means differ?

    Args:
        groups: each algorithm's results by name, or a list of them. They may differ in length.
            NaN or None marks a missing run.

    Returns:
        `f` and `p`; the degrees of freedom and sums of squares, `df_between`, `df_within`, `ss_between` and
        `ss_within`; `r_squared`; and the `residual_deviation`.

    Examples:
        >>> table = sc.doe.anova({"ga": [1, 2, 3], "de": [4, 5, 6]})
        >>> table.f, round(table.p, 3)
        (13.5, 0.021)
    """
    filled, unit = _filled(read_groups(groups))
    sizes = np.array([len(values) for values in filled], int)
    means = np.array([_difference(values, filled[0]) for values in filled])
    between = float(sizes @ (means - sizes @ means / max(sizes.sum(), 1)) ** 2)
    within = float(np.sum(_residuals(filled) ** 2))
    df_between, df_within = max(len(filled) - 1, 0), int(sizes.sum()) - len(filled)
    return Anova(
        *f_test(between, df_between, within, df_within),
        df_between,
        df_within,
        between * unit * unit,
        within * unit * unit,
        between / (between + within) if between else 0.0,
        unit * math.sqrt(within / df_within) if df_within else math.nan,
    )


def tukey(groups: Any, alpha: float = 0.05) -> list[Pair]:
    """Tukey's test of each pair of means, with Kramer's allowance for unequal sizes.

    Args:
        groups: as for `anova`.
        alpha: the chance that any of the intervals misses its true difference.

    Returns:
        For each pair, the names `first` and `second`, the `difference` of the first less the second, `p`,
        and the interval from `low` to `high`.

    Examples:
        >>> (pair,) = sc.doe.tukey({"ga": [1, 2, 3], "de": [4, 5, 6]})
        >>> pair.difference, round(pair.low, 2), round(pair.high, 2)
        (-3.0, -5.27, -0.73)
    """
    from scipy.stats import studentized_range

    require_number("alpha", alpha, 0, 0.5, above=True)
    groups = read_groups(groups)
    table, results = anova(groups), {name: present(values) for name, values in groups.values.items()}
    shape = (table.df_between + 1, table.df_within)
    noisy = not math.isnan(table.p) and table.residual_deviation > 0
    reach = float(studentized_range.ppf(1 - alpha, *shape)) if noisy else 0.0
    pairs = []
    for (first, one), (second, other) in combinations(results.items(), 2):
        difference = _difference(one, other) if len(one) and len(other) else math.nan
        if math.isnan(difference + table.p):
            pairs.append(Pair(first, second, difference, math.nan))
            continue
        error = table.residual_deviation * math.sqrt((1 / len(one) + 1 / len(other)) / 2)
        p = studentized_range.sf(abs(difference) / error, *shape) if noisy else difference == 0
        margin = reach * error
        pairs.append(Pair(first, second, difference, float(p), difference - margin, difference + margin))
    return pairs


def compare_overall(groups: Any, alpha: float) -> Comparison:
    """`compare` without the tests of pairs, each of which costs a numerical integral."""
    groups = read_groups(groups)
    table, normal = anova(groups), normality(_residuals(_filled(groups)[0]))
    ranks = friedman(groups) if groups.pairable else None
    if ranks is None or math.isnan(ranks.p) or normal.p >= alpha:
        return Comparison(normal, table, [], ranks, None, "anova", table.p, [])
    return Comparison(normal, table, [], ranks, None, "friedman", ranks.p, [])


def compare(groups: Any, alpha: float = 0.05) -> Comparison:
    """Whether algorithms differ, by the test that suits their results.

    ANOVA and Tukey's test apply where the residuals pass as normal, or the groups cannot be paired entry by
    entry. Otherwise Friedman's and Wilcoxon's do. Values within rounding of each other are ties, and a group
    with no results is left out.

    Args:
        groups: each algorithm's results by name, or a list of them. NaN or None marks a missing run.
        alpha: the level of the test of normality, and of Tukey's intervals.

    Returns:
        The `method` that applies, "anova" or "friedman", with its `p` and `pairs`; and every test's own
        result, as `normality`, `anova`, `tukey`, `friedman` and `wilcoxon`.

    Examples:
        >>> found = sc.doe.compare({"ga": [104, 101, 103, 106, 102], "vdo": [109, 111, 108, 113, 110]})
        >>> found.method, found.p < 0.01
        ('anova', True)
        >>> sc.doe.compare({"ga": [0.1 + 0.2] * 10, "vdo": [0.3] * 10}).p
        1.0
    """
    groups = read_groups(groups)
    means, medians = tukey(groups, alpha), wilcoxon(groups) if groups.pairable else None
    found = compare_overall(groups, alpha)
    pairs = medians if medians and found.method == "friedman" else means
    return found._replace(tukey=means, wilcoxon=medians, pairs=pairs)
