"""What follows from the data alone, on the host: the orders that can be placed, and the best prices."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.core.variables import Floats

Counts = NDArray[np.int64]
Noise = Callable[[Floats], tuple[Floats, Floats]]
"""For standardised noise e and z [product, n]: the chance that e < z, and the mean of e * (e < z)."""
Pricing = Callable[[Data, Any], tuple[Floats, Floats]]
"""The best price for each quantity [product, n], and its revenue."""


class Offers(NamedTuple):
    """In whole units. A tier that no order can fall in has `last` below `first`."""

    first: Counts  # [product, supplier, tier]
    last: Counts
    price: Floats
    capacity: Counts  # [product, supplier]
    least: Counts  # [product], in all; never above `most`
    most: Counts


def offers(data: Data) -> Offers:
    offered = np.isfinite(data.tier_start)
    cheapest = data.tier_price.min(axis=2)
    with np.errstate(divide="ignore", invalid="ignore"):
        affordable = np.where(cheapest > 0, (data.budget * (1 + 1e-6) + 1e-6) / cheapest, np.inf)
    # The budget caps an order too, but not below what the product must have.
    useful = np.minimum(data.max_order[:, None], np.maximum(affordable, np.ceil(data.min_order)[:, None]))
    capacity = np.floor(np.minimum(data.supplier_capacity, useful).clip(max=2**40)) * offered.any(axis=2)
    start = np.ceil(data.tier_start)
    later = np.minimum.accumulate(start[..., ::-1], axis=2)[..., ::-1]
    following = np.concatenate([later[..., 1:], np.full_like(start[..., :1], np.inf)], axis=2)
    last = np.minimum(following - 1, capacity[..., None])
    reachable = offered & (start <= last)
    most = np.minimum(np.floor(data.max_order), capacity.sum(axis=1))
    return Offers(
        np.where(reachable, start, 0).astype(np.int64),
        np.where(reachable, last, -1).astype(np.int64),
        np.where(reachable, data.tier_price, 0),
        capacity.astype(np.int64),
        np.minimum(np.ceil(data.min_order), most).astype(np.int64),
        most.astype(np.int64),
    )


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
    low, high, _ = np.broadcast_arrays(data.min_price[:, None], data.max_price[:, None], quantity)
    for _ in range(48):
        middle = (low + high) / 2
        rising = selling(data, quantity, middle, noise)[1] > 0
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    price = np.where(high == data.max_price[:, None], high, low)
    return price, selling(data, quantity, price, noise)[0]


def with_best_prices(data: Data, order: Any, pricing: Pricing = best_prices) -> Plan:
    """The plan that sells an order [product, supplier] at its best prices."""
    order = np.rint(order).astype(np.int64)
    return {"order": order, "price": pricing(data, order.sum(axis=1, keepdims=True))[0][:, 0]}
