"""Sequential response surfaces in one factor: many trust regions at once, each climbing to its best price."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxopt_sc.core.variables import Floats

from .selling import Counts

_MOST_ROUNDS = 40
_GOOD_FIT = 0.1
"""A quadratic passes if it misses no run by more than this share of how much the runs differ."""


class Peak(NamedTuple):
    price: Floats  # [site]
    revenue: Floats
    first_revenue: Floats
    """At the price that the climb began from."""


def _design(centre: Floats, left: Floats, right: Floats) -> Floats:
    """Two prices [site, 2] that make three levels with the centre, even where that is at a limit."""
    middle, near = (left + right) / 2, (right - left) / 8
    return np.stack(
        [np.where(centre - left < near, middle, left), np.where(right - centre < near, middle, right)], axis=1
    )


def _powers(coded: Floats) -> Floats:
    return np.stack([np.ones_like(coded), coded, coded**2], axis=-1)


def _least_squares(terms: Floats, response: Floats) -> Floats:
    """Coefficients [site, term] from terms [site, run, term]. A run whose terms are all 0 is left out."""
    # The ridge keeps a region with no width, as of a fixed price, from being singular.
    normal = terms.mT @ terms + 1e-12 * np.eye(terms.shape[2])
    return np.linalg.solve(normal, terms.mT @ response[..., None])[..., 0].astype(np.float64)


def _highest(coefficients: Floats) -> Floats:
    """Where [site] each quadratic is highest, from -1 to 1."""
    _, linear, square = coefficients.T
    inside = np.abs(linear) < -2 * square
    return np.where(inside, linear / np.where(inside, -2 * square, 1), np.where(linear > 0, 1, -1))


def climb(
    run: Callable[[Counts, Floats], Floats],
    start: Floats,
    radius: Floats,
    limits: tuple[Floats, Floats],
    tolerance: Callable[[Counts, Floats, Floats], Floats],
) -> Peak:
    """Fits a quadratic in each site's region, steps to its top, tests it there, and moves or shrinks.

    Args:
        run: the revenue [row, n] of some sites [row], at prices [row, n].
        start: the first centre [site].
        radius: the first half width [site].
        limits: the lowest and the highest price [site].
        tolerance: the revenue [row] that is too little to matter, for sites at a price and a revenue [row].
    """
    site, prices = np.arange(len(start)), start[:, None]
    revenues = run(site, prices)
    peak = Peak(start.copy(), revenues[:, 0].copy(), revenues[:, 0])
    for _ in range(_MOST_ROUNDS):
        centre, held, low, high = peak.price[site], peak.revenue[site], limits[0][site], limits[1][site]
        left, right = np.maximum(centre - radius, low), np.minimum(centre + radius, high)
        design = _design(centre, left, right)
        prices, revenues = np.hstack([prices, design]), np.hstack([revenues, run(site, design)])

        # Every earlier run that lies in the region counts in the fit.
        inside = (prices >= left[:, None]) & (prices <= right[:, None])
        middle, half = (left + right) / 2, (right - left) / 2
        coded = np.where(inside, prices - middle[:, None], 0) / np.where(half > 0, half, 1)[:, None]
        terms, gains = _powers(coded) * inside[..., None], np.where(inside, revenues - held[:, None], 0)
        coefficients = _least_squares(terms, gains)

        top = _highest(coefficients)
        step = np.clip(middle + half * top, left, right)
        tested = run(site, step[:, None])[:, 0]
        surprise = np.abs(tested - held - np.sum(_powers(top) * coefficients, axis=1))
        misfit = np.maximum(surprise, np.abs(gains - (terms @ coefficients[..., None])[..., 0]).max(axis=1))
        prices, revenues = np.column_stack([prices, step]), np.column_stack([revenues, tested])
        best = np.arange(len(site)), revenues.argmax(axis=1)
        peak.price[site], peak.revenue[site] = prices[best], revenues[best]

        # A best run at the region's edge says that the top lies further on.
        onward = (
            (np.abs(prices[best] - centre) > 0.99 * radius) & (prices[best] > low) & (prices[best] < high)
        )
        spread = np.ptp(gains, axis=1)
        # A fit that passed has found the top closely. One that failed has only bracketed it.
        radius = radius * np.where(onward, 2, np.where(misfit <= _GOOD_FIT * spread, 0.15, 0.5))
        going = onward | (spread > tolerance(site, prices[best], revenues[best]))
        site, radius, prices, revenues = site[going], radius[going], prices[going], revenues[going]
        if not len(site):
            break
    return peak
