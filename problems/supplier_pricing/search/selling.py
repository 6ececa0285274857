"""On the host: what a quantity earns at a price, the prices that are of use, and the best of them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.core.variables import Floats

from ..model import is_concave, mean_demand

Counts = NDArray[np.int64]
Noise = Callable[[Counts, Floats], tuple[Floats, Floats]]
"""For products [row], standardised noise e and z [row, n]: the chance that e < z, and E[e * (e < z)]."""
Pricing = Callable[[Data, Any], tuple[Floats, Floats]]
"""The best price for each quantity [product, n], and its revenue."""

TAIL = 10.0
"""Deviations from its mean beyond which demand never lies, to the precision of a float."""
_FAR_ABOVE = 2.0
"""A limit nearer than this to what is of use stands: a surface is fitted over the range that was stated."""
_NO_DEMAND = 1e-9
_FIELDS = ("demand_intercept", "demand_slope", "demand_variance", "overstock_cost", "shortage_cost")
_GAP = 1e-12
_MOST_SPLITS, _MOST_INTERVALS, _SITES_AT_ONCE = 120, 32, 2**13


def tightened(limit: Floats, useful: Floats) -> Floats:
    return np.where(limit > _FAR_ABOVE * useful, useful, limit)


def _normal(product: Counts, z: Floats) -> tuple[Floats, Floats]:
    return ndtr(z), -np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)


def _last_useful_prices(data: Data) -> Floats:
    """A price [product] past which no quantity earns more; infinity where there is none.

    On a curve, the slope of revenue is at most demand * (1 - elasticity * (covered - g / price)) - shortage.
    Past `early`, either stock covers demand with the `chance` that makes the first term negative, or so much
    demand is unmet that it outweighs a mean demand as low as `level`.
    """
    a, b, g = data.demand_intercept, data.demand_slope, data.shortage_cost
    deviation, elastic = np.sqrt(data.demand_variance), data.demand_curve == "elastic"
    with np.errstate(all="ignore"):
        if data.demand_curve == "linear":
            return np.where(b > 0, (a + TAIL * deviation) / b, np.inf)
        chance = (1 + 1 / b) / 2 if elastic else 0.75
        early = 2 * b * g / (b - 1) if elastic else (1 / b + g) / chance
        z = ndtri(chance)
        unmet = deviation * (np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi) - z * (1 - chance))
        level = np.maximum(unmet / ((b + 1) / 2 if elastic else 1 + b * g), _NO_DEMAND)
        late = (a / level) ** (1 / b) if elastic else np.log(a / level) / b
    ends = (b > elastic) & ((deviation == 0) | (not data.demand_floor))
    return np.where(ends, np.maximum(early, late), np.inf)


def price_range(data: Data) -> tuple[Floats, Floats]:
    """The lowest and highest price [product] that are allowed and of use. A fixed price is both."""
    high = tightened(data.max_price, _last_useful_prices(data).clip(data.min_price))
    fixed = np.clip(data.get("fixed_price", np.nan), data.min_price, data.max_price)
    return np.where(np.isnan(fixed), data.min_price, fixed), np.where(np.isnan(fixed), high, fixed)


def columns(data: Data, product: Any = slice(None)) -> Data:
    """What selling depends on, as columns [row, 1] for each row's product."""
    options = {name: data[name] for name in ("demand_curve", "demand_floor")}
    return Data(**{name: data[name][product, None] for name in _FIELDS}, **options)


class Season(NamedTuple):
    """Expectations at some quantities and prices. All but `revenue` only rise or only fall with the price."""

    price: Floats
    revenue: Floats
    """Net of overstock and shortage."""
    sold: Floats
    short: Floats
    fall: Floats
    """Of mean demand, for each unit of price."""
    covered: Floats
    """The chance that demand is below the quantity."""
    floored: Floats
    """The chance that it is held at 0."""


def selling(data: Data, quantity: Any, price: Floats, noise: Noise = _normal, product: Any = None) -> Season:
    """At quantities and prices [row, n]. The rows are the products, unless `product` [row] is given."""
    product = np.arange(len(data.min_price)) if product is None else product
    own = columns(data, product)
    demand, deviation = mean_demand(price, own, np), np.sqrt(own.demand_variance)

    def below(level: Any) -> tuple[Floats, Floats]:
        chance, mean = noise(product, np.clip((level - demand) / np.maximum(deviation, 1e-100), -40, 40))
        return chance, deviation * mean

    covered, spread = below(quantity)
    floored, lost = below(0) if data.demand_floor else (np.zeros(()), np.zeros(()))
    sold = demand * (covered - floored) + (spread - lost) + quantity * (1 - covered)
    short = (demand - quantity) * (1 - covered) - spread
    revenue = price * sold - own.overstock_cost * (quantity - sold) - own.shortage_cost * short
    fall = own.demand_slope
    if data.demand_curve != "linear":
        fall = fall * demand / (price if data.demand_curve == "elastic" else 1)
    return Season(*np.broadcast_arrays(price, revenue, sold, short, fall, covered, floored))


def _bisected(data: Data, quantity: Any, low: Floats, highest: Floats, noise: Noise) -> Floats:
    """The best price [product, n], where revenue has one peak."""
    own, high = columns(data), highest
    for _ in range(48):
        at = selling(data, quantity, (low + high) / 2, noise)
        worth = at.price + own.overstock_cost
        slope = at.sold - at.fall * (worth * (at.covered - at.floored) - own.shortage_cost * (1 - at.covered))
        # Where the floor has taken all demand, revenue is flat and its slope is only rounding.
        rising = slope > (1e-13 * (quantity + at.fall * worth) if data.demand_floor else 0)
        low, high = np.where(rising, at.price, low), np.where(rising, high, at.price)
    return np.where(high == highest, high, low)


def _ceiling(left: Season, right: Season, overstock: Floats, shortage: Floats) -> Floats:
    """The most that revenue can be between two prices, since each term of its slope is monotone."""
    low, high = left.price + overstock, right.price + overstock
    least_loss = low * np.maximum(left.covered - right.floored, 0) - shortage * (1 - left.covered)
    most_loss = high * (right.covered - left.floored) - shortage * (1 - right.covered)
    up = np.maximum(left.sold - np.minimum(left.fall * least_loss, right.fall * least_loss), 0)
    down = np.maximum(np.maximum(left.fall * most_loss, right.fall * most_loss) - right.sold, 0)
    width, both = right.price - left.price, np.where(up + down > 0, up + down, 1)
    # The steepest lines from the two ends meet here.
    meet = np.clip((right.revenue - left.revenue + down * width) / both, 0, width)
    by_slopes = np.maximum(left.revenue + up * meet, right.revenue + down * (width - meet))
    by_sales = right.revenue + np.maximum(low * left.sold, high * left.sold) - high * right.sold
    return np.minimum(by_slopes, by_sales)


def _thinned(kept: Counts, site: Counts, height: Floats) -> Counts:
    """Intervals multiply only where revenue is flat. Then each site's highest few will do."""
    if not len(kept) or np.bincount(site[kept]).max() <= _MOST_INTERVALS:
        return kept
    kept = kept[np.lexsort((-height[kept], site[kept]))]
    return kept[np.arange(len(kept)) - np.searchsorted(site[kept], site[kept]) < _MOST_INTERVALS]


def _highest_peak(data: Data, noise: Noise, product: Counts, quantity: Floats, ends: Floats) -> Floats:
    """The best price [site] between `ends` [2, site]: intervals are split while they could hold a better."""

    def at(site: Counts, price: Floats) -> Floats:
        return np.stack(selling(data, quantity[site, None], price[:, None], noise, product[site]))[..., 0]

    site = np.arange(len(product))
    left, right = at(site, ends[0]), at(site, ends[1])  # [field of Season, interval]
    price, revenue = np.where(right[1] > left[1], right[:2], left[:2])
    for _ in range(_MOST_SPLITS):
        costs = data.overstock_cost[product[site]], data.shortage_cost[product[site]]
        promise = _ceiling(Season(*left), Season(*right), *costs) - revenue[site]
        is_open = (promise > _GAP * np.abs(revenue[site])) & (right[0] - left[0] > 1e-14 * right[0])
        kept = _thinned(np.flatnonzero(is_open), site, np.maximum(left[1], right[1]))
        if not len(kept):
            break
        site, left, right = site[kept], left[:, kept], right[:, kept]
        wide = (left[0] > 0) & (right[0] > 4 * left[0])
        middle = at(site, np.where(wide, np.sqrt(left[0] * right[0]), (left[0] + right[0]) / 2))
        np.maximum.at(revenue, site, middle[1])
        won = middle[1] == revenue[site]
        price[site[won]] = middle[0, won]
        site, left, right = np.tile(site, 2), np.hstack([left, middle]), np.hstack([middle, right])
    return price


def best_prices(data: Data, quantity: Any, noise: Noise = _normal) -> tuple[Floats, Floats]:
    """The best price for each quantity [product, n], and its revenue.

    Linear demand with a floor is not concave, but under normal noise it still has one peak: sales are
    log-concave in mean demand, and a shortage grows likelier against a surplus as that rises.
    """
    low, high, quantity = np.broadcast_arrays(*(end[:, None] for end in price_range(data)), quantity)
    if is_concave(data) or (data.demand_curve == "linear" and noise is _normal):
        price = _bisected(data, quantity, low, high, noise)
    else:
        product, ends = np.indices(low.shape)[0].ravel(), np.stack([low.ravel(), high.ravel()])
        chunks = (slice(first, first + _SITES_AT_ONCE) for first in range(0, low.size, _SITES_AT_ONCE))
        units = quantity.ravel()
        peaks = [_highest_peak(data, noise, product[some], units[some], ends[:, some]) for some in chunks]
        price = np.concatenate(peaks).reshape(low.shape)
    return price, selling(data, quantity, price, noise).revenue


def with_best_prices(data: Data, order: Any, pricing: Pricing = best_prices) -> Plan:
    """The plan that sells an order [product, supplier] at its best prices."""
    order = np.rint(order).astype(np.int64)
    return {"order": order, "price": pricing(data, order.sum(axis=1, keepdims=True))[0][:, 0]}
