"""Revenue as a mean over simulated demands, and the quantities and prices at which it is worth simulating."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.variables import Floats

from .market import offers
from .selling import Counts, best_prices, price_range, selling

DEMANDS = 500
"""Simulated for each product: at each run of a design, or once for all plans."""
SEED = 2020

_APART = 100.0  # more than standardised noise spans


def ranges(data: Data) -> tuple[Floats, Floats]:
    """The least and the greatest [product, 2] of the quantities and prices that are allowed and of use."""
    offer = offers(data)
    quantities = offer.held.sum(axis=1) + np.stack([offer.least, offer.most])
    low, high = np.stack([quantities, np.stack(price_range(data))], axis=2)
    return low, high


class Sample:
    """The same draws for every plan, so that comparing two plans adds no noise.

    A `stratified` sample has one draw from each of as many equally likely slices of the distribution.
    """

    def __init__(self, products: int, stratified: bool = False) -> None:
        random, shape = np.random.default_rng(SEED), (products, DEMANDS)
        if stratified:
            draws = ndtri((np.arange(DEMANDS) + random.random(shape)) / DEMANDS)
        else:
            draws = np.sort(random.standard_normal(shape), axis=1)
        self._mean, self._products = draws.mean(axis=1, keepdims=True), np.arange(products)
        # Sorted draws and their running sums give a mean over all of them by one look-up.
        self._sums = np.pad(draws.cumsum(axis=1), ((0, 0), (1, 0))) / DEMANDS
        # Rows are set apart on one line, so that one search serves them all.
        self._line = (draws + _APART * self._products[:, None]).ravel()

    def _noise(self, product: Counts, z: Floats) -> tuple[Floats, Floats]:
        rows = product[:, None]
        below = np.searchsorted(self._line, z + _APART * rows) - DEMANDS * rows
        return below / DEMANDS, self._sums[rows, below]

    def _unmet(self, data: Data, product: Counts) -> Floats:
        """`selling` takes the noise to average 0. This is the cost [row, 1] of the draws' own mean."""
        return (data.shortage_cost * np.sqrt(data.demand_variance))[product, None] * self._mean[product]

    def revenue(self, data: Data, product: Counts, quantity: Any, price: Floats) -> Floats:
        """Mean revenue [row, n] of each row's `product` [row], at quantities and prices [row, n]."""
        return selling(data, quantity, price, self._noise, product).revenue - self._unmet(data, product)

    def pricing(self, data: Data, quantity: Any) -> tuple[Floats, Floats]:
        price, revenue = best_prices(data, quantity, self._noise)
        return price, revenue - self._unmet(data, self._products)
