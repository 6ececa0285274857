"""Rank tests, for groups that are paired entry by entry."""

import math
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ..core.variables import Floats
from .groups import Pair, present, read_groups
from .inputs import numbers
from .rounding import tied


class Friedman(NamedTuple):
    statistic: float
    p: float
    mean_ranks: dict[str, float]
    """The smallest value has rank 1."""


def _blocks(table: Floats) -> Floats:
    """The rows [block, group] to rank: the complete ones, unless they are the fewer."""
    counts = np.sum(~np.isnan(table), axis=1)
    usable = counts > 1
    complete = usable & (counts == np.sum(~np.isnan(table[usable]).all(axis=0)))
    return table[complete if 2 * complete.sum() >= usable.sum() else usable]


def friedman(groups: Any) -> Friedman:
    """Friedman's rank test, corrected for ties: does some group tend to rank above another?

    A group with no results is left out, and so is a block that lacks a result. If that would lose most of
    the blocks, they are all used, by Skillings and Mack's form of the test.

    Args:
        groups: each algorithm's results by name, or a list of them. Entry i of every group is of the same
            block: one instance and seed. NaN or None marks a missing run.

    Returns:
        The `statistic`, its `p`, and the `mean_ranks` by name, in which the smallest value has rank 1.

    Examples:
        >>> test = sc.doe.friedman({"ga": [1, 2, 3, 4], "de": [2, 3, 4, 5], "vdo": [3, 4, 5, 6]})
        >>> round(test.p, 3), test.mean_ranks
        (0.018, {'ga': 1.0, 'de': 2.0, 'vdo': 3.0})
    """
    from scipy import stats

    named = read_groups(groups).paired()
    table = _blocks(np.column_stack(list(named.values())))  # [block, group]
    if not len(table):
        return Friedman(math.nan, math.nan, dict.fromkeys(named, math.nan))
    there = ~np.isnan(table)
    sizes = there.sum(axis=1, keepdims=True)
    ranks = there * stats.rankdata(np.where(there, table, np.inf), axis=1)
    scores = there * (ranks - (sizes + 1) / 2) / np.sqrt(sizes + 1)
    # The covariance of the groups' totals, if each block's scores were dealt out at random.
    spread = there * np.sum(scores**2, axis=1, keepdims=True) / (sizes - 1)
    variances, axes = np.linalg.eigh(np.diag(spread.sum(axis=0)) - (spread / sizes).T @ there)
    free = variances > 1e-10 * variances.max()
    statistic = float(np.sum((scores.sum(axis=0) @ axes)[free] ** 2 / variances[free]))
    mean_ranks = ranks.sum(axis=0) / np.where(there.any(axis=0), there.sum(axis=0), np.nan)
    p = float(stats.chi2.sf(statistic, max(free.sum(), 1)))
    return Friedman(statistic, p, dict(zip(named, mean_ranks.tolist(), strict=True)))


def holm(p_values: Any) -> Floats:
    """Holm's correction of p-values, for making all their tests at once.

    Args:
        p_values: one for each test [test]. A NaN stays, and does not count as a test.

    Returns:
        The corrected p-values [test], in the same order.

    Examples:
        >>> sc.doe.holm([0.01, 0.04, 0.03]).tolist()
        [0.03, 0.06, 0.06]
    """
    values = numbers("p_values", p_values, 1, missing=True)
    order = np.argsort(values)[: len(present(values))]
    values[order] = np.minimum(np.maximum.accumulate(values[order] * np.arange(len(order), 0, -1)), 1)
    return values


def wilcoxon(groups: Any) -> list[Pair]:
    """Wilcoxon's signed-rank test of each pair of groups, with Holm's correction.

    Args:
        groups: each algorithm's results by name, or a list of them, paired entry by entry.
            NaN or None marks a missing run.

    Returns:
        For each pair, the names `first` and `second`, the median `difference` of the first less the second,
        and `p`.

    Examples:
        >>> (pair,) = sc.doe.wilcoxon({"ga": [1, 2, 3, 4, 5, 6], "de": [2, 4, 6, 8, 10, 12]})
        >>> pair.difference, pair.p
        (-3.5, 0.03125)
    """
    from scipy import stats

    groups, pairs = read_groups(groups), []
    for (first, one), (second, other) in combinations(groups.paired().items(), 2):
        differences = one - other
        if not len(present(differences)):
            pairs.append(Pair(first, second, math.nan, math.nan))
            continue
        # A difference carries the rounding of the values that it is between.
        apart, slack = np.abs(differences) > 0, groups.rounding * np.maximum(np.abs(one), np.abs(other))
        signed = np.sign(differences[apart]) * tied(np.abs(differences[apart]), slack[apart])
        p = stats.wilcoxon(signed).pvalue if len(signed) > 1 else 1.0
        pairs.append(Pair(first, second, float(np.median(present(differences))), p))
    corrected = holm([pair.p for pair in pairs]).tolist()
    return [pair._replace(p=p) for pair, p in zip(pairs, corrected, strict=True)]
