"""Sequential response surfaces, which follow each product's ridge: its best price for every quantity.

Discounts make far-apart quantities rivals, so one region around one plan would stop at the nearest tier.
Instead a product's quantities are covered by regions. Each has a quadratic for the best price and one for
its revenue, through three knots. New runs test them between the knots, and a region that fails is halved.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxopt_sc.core.variables import Floats

from .selling import Counts
from .staged import Simulate, StagedFit
from .trust_region import climb

_TOLERANCE = 1e-4
"""Of a product's turnover: a smaller error in revenue passes a test."""
_MOST_REGIONS = 256
_FIRST_HALVINGS = 2
"""Done whatever the test says, since a wide region can pass it by chance."""
_SCANNED_PRICES = 17


class Regions(NamedTuple):
    """Sorted by product and quantity. Knots are whole, so those of a narrow region may coincide."""

    product: Counts  # [region]
    knots: Floats  # [region, 3, 3]: the first, middle and last; and the quantity, price and revenue of each
    passed: Any  # [region]


def _quadratic(knots: Floats, quantity: Floats) -> Floats:
    """The price and revenue [..., 2] at a quantity [...], on the parabolas through knots [..., 3, 3]."""
    at, values = knots[..., :1], knots[..., 1:]
    slopes = np.diff(values, axis=-2) / np.maximum(np.diff(at, axis=-2), 1)
    bend = (slopes[..., 1, :] - slopes[..., 0, :]) / np.maximum(at[..., 2, :] - at[..., 0, :], 1)
    past = quantity[..., None, None] - at
    return values[..., 0, :] + past[..., 0, :] * (slopes[..., 0, :] + past[..., 1, :] * bend)


def _tolerance(quantity: Floats, price: Floats, revenue: Floats) -> Floats:
    return _TOLERANCE * np.maximum(np.maximum(quantity, 1) * price, np.abs(revenue))


class Ridges(StagedFit):
    """A stage tests every region that has not passed yet.

    Unless revenue is known to have `one_peak` in the price, each knot is also climbed to from a scan.
    """

    def __init__(self, simulate: Simulate, low: Floats, high: Floats, one_peak: bool = True) -> None:
        super().__init__(simulate, low, high)
        self._one_peak = one_peak
        self._regions = Regions(np.zeros(0, np.int64), np.zeros((0, 3, 3)), np.zeros(0, bool))

    def _knots(
        self, product: Counts, quantity: Floats, start: Floats, radius: Floats
    ) -> tuple[Floats, Floats]:
        """New knots [site, 3], each climbed to from a price [site]; and the revenue [site] at that price."""
        low, high = self.low[product, 1], self.high[product, 1]
        climbed = partial(
            climb,
            lambda site, price: self.run(product[site], quantity[site, None], price),
            limits=(low, high),
            tolerance=lambda site, price, revenue: _tolerance(quantity[site], price, revenue),
        )
        peak = climbed(start, radius)
        top = np.stack(peak[:2])
        if not self._one_peak:
            # Even steps in the logarithm, since the range may be many times the best price.
            first = np.where(low > 0, low, 1e-3 * high)[:, None]
            ratio = (high[:, None] / np.where(first > 0, first, 1)) ** (1 / (_SCANNED_PRICES - 1))
            prices = np.minimum(first * ratio ** np.arange(_SCANNED_PRICES), high[:, None])
            best = prices[np.arange(len(low)), self.run(product, quantity[:, None], prices).argmax(axis=1)]
            rival = climbed(best, best * (1 - 1 / np.maximum(ratio[:, 0], 1)))
            top = np.where(rival.revenue > peak.revenue, np.stack(rival[:2]), top)
        return np.column_stack([quantity, *top]), peak.first_revenue

    def _whole_ranges(self) -> Regions:
        products, middle = np.arange(len(self.low)), (self.low + self.high) / 2
        quantity = np.stack([self.low[:, 0], np.floor(middle[:, 0]), self.high[:, 0]], axis=1)
        product = products.repeat(3)
        knots, _ = self._knots(product, quantity.ravel(), middle[product, 1], (middle - self.low)[product, 1])
        return Regions(products, knots.reshape(-1, 3, 3), np.zeros(len(products), bool))

    def _halved(self, product: Counts, knots: Floats) -> Regions:
        """Each region's two halves, which have passed if it foretold the runs at their middles."""
        halves = np.stack([knots[:, [0, 0, 1]], knots[:, [1, 1, 2]]], axis=1).reshape(-1, 3, 3)
        product, quantity = product.repeat(2), np.floor((halves[:, 0, 0] + halves[:, 2, 0]) / 2)
        new = quantity > halves[:, 0, 0]
        price, revenue = _quadratic(knots.repeat(2, axis=0)[new], quantity[new]).T
        low, high = self.low[product[new], 1], self.high[product[new], 1]
        # The neighbours' runs say where to start, and how far off that may be.
        apart = np.abs(halves[new, 2, 1] - halves[new, 0, 1])
        radius = np.maximum(apart / 16, (high - low) / 4096)
        found, at_start = self._knots(product[new], quantity[new], price.clip(low, high), radius)
        halves[new, 1] = found
        fits = np.ones(len(halves), bool)
        error = np.maximum(np.abs(found[:, 2] - revenue), np.abs(at_start - revenue))
        fits[new] = (error <= _tolerance(*found.T)) & (self.stages > _FIRST_HALVINGS)
        return Regions(product, halves, fits.reshape(-1, 2).all(axis=1).repeat(2))

    def _untested(self) -> Any:
        """Which regions [region] are still to be tested. In one of two units every quantity is a knot."""
        product, knots, passed = self._regions
        return (
            ~passed & (knots[:, 2, 0] - knots[:, 0, 0] > 2) & (np.bincount(product)[product] < _MOST_REGIONS)
        )

    def advance(self) -> bool:
        if self.stages == 0:
            self._regions = self._whole_ranges()
        else:
            old, chosen = self._regions, self._untested()
            halves = self._halved(old.product[chosen], old.knots[chosen])
            both = Regions._make(np.concatenate([a[~chosen], b]) for a, b in zip(old, halves, strict=True))
            order = np.lexsort((both.knots[:, 0, 0], both.product))
            self._regions = Regions._make(part[order] for part in both)
        return not self._untested().any()

    def best_prices(self, quantity: Any) -> tuple[Floats, Floats]:
        product, knots, _ = self._regions
        quantity = np.clip(quantity, self.low[:, :1], self.high[:, :1])
        # Complex numbers order by their real part first, so one search serves every product.
        wanted = np.arange(len(self.low))[:, None] + 1j * quantity
        region = np.searchsorted(product + 1j * knots[:, 0, 0], wanted, side="right") - 1
        fitted = _quadratic(knots[region], quantity)
        return fitted[..., 0].clip(self.low[:, 1:], self.high[:, 1:]), fitted[..., 1]

    def revenue(self, quantity: Floats, price: Floats) -> Floats:
        """Nothing is fitted away from the ridge, so two runs measure how far below it a point lies."""
        products, nearest = np.arange(len(self.low)), np.clip(quantity, self.low[:, :1], self.high[:, :1])
        best_price, fitted = self.best_prices(nearest)
        return (
            fitted + self.simulate(products, quantity, price) - self.simulate(products, nearest, best_price)
        )
