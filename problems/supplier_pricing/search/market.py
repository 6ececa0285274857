"""What follows from the data alone, on the host: the orders that can be placed, and the best prices."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.problem import TOLERANCE, Plan
from jaxopt_sc.core.variables import Floats

Counts = NDArray[np.int64]
Noise = Callable[[Floats], tuple[Floats, Floats]]
"""For standardised noise e and z [product, n]: the chance that e < z, and the mean of e * (e < z)."""
Pricing = Callable[[Data, Any], tuple[Floats, Floats]]
"""The best price for each quantity [product, n], and its revenue."""

_TAIL = 10.0
"""Deviations from its mean beyond which demand never lies, to the precision of a float."""
_FAR_ABOVE = 2.0
"""A limit nearer than this to what is of use stands: a surface is fitted over the range that was stated."""
_MOST_UNITS = 2.0**53
_MOST_COARSENING = 16


class Offers(NamedTuple):
    """In whole units. A tier that no order can fall in has `last` below `first`."""

    first: Counts  # [product, supplier, tier]
    last: Counts
    price: Floats
    capacity: Counts  # [product, supplier]
    least: Counts  # [product], in all; never above `most`
    most: Counts


def _tightened(limit: Floats, useful: Floats) -> Floats:
    return np.where(limit > _FAR_ABOVE * useful, useful, limit)


def highest_prices(data: Data) -> Floats:
    """`max_price` [product], unless it is far above the price at which all demand has gone."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        choking = (data.demand_intercept + _TAIL * np.sqrt(data.demand_variance)) / data.demand_slope
    return _tightened(data.max_price, np.where(data.demand_slope > 0, choking.clip(data.min_price), np.inf))


def _useful_quantities(data: Data) -> Floats:
    """A quantity [product] that some best plan does not exceed, whatever the limits.

    Past the newsvendor's quantity for free goods, a unit adds no revenue at any price. So a plan that buys
    more has every order at the start of a tier, and needs each of them to reach that quantity.
    """
    worth = highest_prices(data) + data.overstock_cost + data.shortage_cost
    safety = np.clip(-ndtri(data.overstock_cost / np.where(worth > 0, worth, 1)), 0, _TAIL)
    demand = data.demand_intercept - data.demand_slope * data.min_price
    enough = np.ceil(np.maximum(demand + safety * np.sqrt(data.demand_variance), data.min_order))
    start, ample = np.ceil(data.tier_start), enough[:, None, None]
    below = np.where(start <= ample, start, -1)
    last_below = below.shape[2] - 1 - below[..., ::-1].argmax(axis=2, keepdims=True)
    # A tier that starts higher is of use only if more units there cost less than enough of them do.
    with np.errstate(invalid="ignore"):
        cheaper = start * data.tier_price < ample * np.take_along_axis(data.tier_price, last_below, 2)
    several = enough + below.max(axis=(1, 2)).clip(0)
    return np.maximum(several, np.where(cheaper, start, 0).max(axis=(1, 2)))


def _capacities(data: Data) -> Floats:
    """The largest order [product, supplier] that is allowed and could pay."""
    cheapest, needed = data.tier_price.min(axis=2), np.ceil(data.min_order)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        affordable = np.where(cheapest > 0, data.budget * (1 + TOLERANCE) / cheapest, np.inf)
    # The budget caps an order too, but not below what the product must have.
    most = np.minimum(data.max_order[:, None], np.maximum(affordable, needed))
    # A cost that stands for "never" would swamp the others' digits in the dynamic program.
    earning = (highest_prices(data) + data.shortage_cost)[:, None]
    ruinous = (cheapest + data.shipping_cost > 1000 * earning) & (needed == 0)
    sold = np.isfinite(cheapest) & ~ruinous
    return np.floor(np.minimum(data.supplier_capacity, most).clip(max=_MOST_UNITS)) * sold


def offers(data: Data) -> Offers:
    offered, capacity = np.isfinite(data.tier_start), _capacities(data)
    most = np.minimum(np.floor(data.max_order), capacity.sum(axis=1))
    most = _tightened(most, _useful_quantities(data))
    capacity = np.minimum(capacity, most[:, None])
    start = np.ceil(data.tier_start)
    later = np.minimum.accumulate(start[..., ::-1], axis=2)[..., ::-1]
    following = np.concatenate([later[..., 1:], np.full_like(start[..., :1], np.inf)], axis=2)
    last = np.minimum(following - 1, capacity[..., None])
    reachable = offered & (start <= last)
    return Offers(
        np.where(reachable, start, 0).astype(np.int64),
        np.where(reachable, last, -1).astype(np.int64),
        np.where(reachable, data.tier_price, 0),
        capacity.astype(np.int64),
        np.minimum(np.ceil(data.min_order), most).astype(np.int64),
        most.astype(np.int64),
    )


def lot_sizes(offer: Offers, steps: int) -> Counts:
    """The units in a lot [product], so that any quantity is fewer than `steps` lots.

    A narrow tier, such as one that starts at the supplier's capacity, can fall between two counts of lots.
    Then a somewhat larger lot that divides its start is better.
    """
    lot = np.maximum(np.ceil(offer.most / (steps - 1)), 1).astype(np.int64)

    def missed(product: int, size: int) -> Counts:
        first, last = offer.first[product], offer.last[product]
        return first[(first <= last) & (first > last // size * size)]

    for product in np.flatnonzero(lot > 1).tolist():
        sizes = [lot[product]]
        for start in np.unique(missed(product, lot[product])):
            counts = np.arange(max(1, start // (_MOST_COARSENING * lot[product])), start // lot[product] + 1)
            sizes += (start // counts[start % counts == 0]).tolist()
        lot[product] = min((len(missed(product, size)), size) for size in sizes)[1]
    return lot


def in_lots(offer: Offers, lot: Counts) -> Offers:
    """Counted in lots of `lot` [product] units. Prices stay those of a unit."""
    capacity = offer.capacity // lot[:, None]
    most = np.minimum(offer.most // lot, capacity.sum(axis=1))
    first, last = -(-offer.first // lot[:, None, None]), offer.last // lot[:, None, None]
    return Offers(first, last, offer.price, capacity, np.minimum(-(-offer.least // lot), most), most)


def topped_up(offer: Offers, order: Counts) -> Counts:
    """Whole lots can fall a few units short of a product's minimum; the largest orders make that up."""
    largest_first = np.argsort(-order, axis=1)
    room = np.take_along_axis(offer.capacity - order, largest_first, 1)
    lack = (offer.least - order.sum(axis=1))[:, None] - (room.cumsum(axis=1) - room)
    return order + np.take_along_axis(np.clip(lack, 0, room), np.argsort(largest_first, axis=1), 1)


def unit_prices(offer: Offers, order: Any, supplier: Any = slice(None)) -> Floats:
    """For orders [product, supplier], or for amounts [product, n] from `supplier=[one]`."""
    within = (order[..., None] >= offer.first[:, supplier]) & (order[..., None] <= offer.last[:, supplier])
    return np.sum(within * offer.price[:, supplier], axis=-1)


def _normal(z: Floats) -> tuple[Floats, Floats]:
    return ndtr(z), -np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)


def selling(
    data: Data, quantity: Any, price: Floats, noise: Noise = _normal
) -> tuple[Floats, Floats, Floats]:
    """Revenue net of overstock and shortage, its slope in the price, and units sold: [product, n]."""
    names = ("demand_intercept", "demand_slope", "overstock_cost", "shortage_cost")
    intercept, slope, overstock, shortage = (data[name][:, None] for name in names)
    demand, deviation = intercept - slope * price, np.sqrt(data.demand_variance)[:, None]
    z = np.clip((quantity - demand) / np.maximum(deviation, 1e-100), -40, 40)
    covered, partial_mean = noise(z)
    sold = demand + deviation * partial_mean + (quantity - demand) * (1 - covered)
    worth = price + overstock + shortage
    return (
        worth * sold - overstock * quantity - shortage * demand,
        sold - slope * (worth * covered - shortage),
        sold,
    )


def best_prices(data: Data, quantity: Any, noise: Noise = _normal) -> tuple[Floats, Floats]:
    """The best price for each quantity [product, n], and its revenue. Revenue is concave in the price."""
    highest = highest_prices(data)[:, None]
    low, high, _ = np.broadcast_arrays(data.min_price[:, None], highest, quantity)
    for _ in range(48):
        middle = (low + high) / 2
        rising = selling(data, quantity, middle, noise)[1] > 0
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    price = np.where(high == highest, high, low)
    return price, selling(data, quantity, price, noise)[0]


def with_best_prices(data: Data, order: Any, pricing: Pricing = best_prices) -> Plan:
    """The plan that sells an order [product, supplier] at its best prices."""
    order = np.rint(order).astype(np.int64)
    return {"order": order, "price": pricing(data, order.sum(axis=1, keepdims=True))[0][:, 0]}
