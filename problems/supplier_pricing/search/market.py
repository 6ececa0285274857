"""What follows from the data alone, on the host: the orders that can be placed, and what they cost."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.problem import TOLERANCE
from jaxopt_sc.core.variables import Floats

from ..model import mean_demand, purchase_costs, shipping_rates
from .selling import TAIL, Counts, price_range, tightened

MOST_UNITS = 2.0**53
_MOST_COARSENING = 16


class Offers(NamedTuple):
    """What is left to order, in whole units. A tier that no order can fall in has `last` below `first`."""

    first: Counts  # [product, supplier, tier]
    last: Counts
    price: Floats
    base: Floats
    """An order in the tier costs this, and `price` for each unit. It is 0 under all-units discounts."""
    shipping: Floats  # [product, supplier]
    capacity: Counts
    least: Counts  # [product], in all; never above `most`
    most: Counts
    held: Counts  # [product, supplier]
    """The orders that are fixed, which come on top of all these."""


def fixed_orders(data: Data) -> Floats:
    """[product, supplier], NaN where an order is free."""
    return data.get("fixed_order", np.full(data.shipping_cost.shape, np.nan))


def is_sold(data: Data) -> Any:
    """Whether [product, supplier] there is a price and a lane."""
    return np.isfinite(data.tier_start).any(axis=2) & np.isfinite(data.shipping_cost)


def _useful_quantities(data: Data, held: Floats) -> Floats:
    """A quantity [product], beyond what is `held`, that some best plan does not exceed, whatever the limits.

    Past the newsvendor's quantity for free goods, a unit adds no revenue at any price. So a plan that buys
    more has every order at the start of a tier, and needs each of them to reach that quantity.
    """
    (low, high), deviation = price_range(data), np.sqrt(data.demand_variance)
    worth = high + data.overstock_cost + data.shortage_cost
    safety = np.clip(-ndtri(data.overstock_cost / np.where(worth > 0, worth, 1)), 0, TAIL)

    def enough_for(demand: Floats) -> Floats:
        return np.maximum(np.ceil(np.maximum(demand + safety * deviation, data.min_order)) - held, 0)

    enough = enough_for(mean_demand(low, data, np))
    start, ample = np.ceil(data.tier_start), enough[:, None, None]
    below = np.where(start <= ample, start, -1)
    last_below = below.shape[2] - 1 - below[..., ::-1].argmax(axis=2, keepdims=True)
    # A tier that starts higher is of use only if more units there cost less than enough of them do.
    with np.errstate(invalid="ignore"):
        cheaper = start * data.tier_price < ample * np.take_along_axis(data.tier_price, last_below, 2)
    several = enough + below.max(axis=(1, 2)).clip(0)
    useful = np.maximum(several, np.where(cheaper, start, 0).max(axis=(1, 2)))
    if data.demand_curve == "linear":
        return useful
    # On a curve, demand at a low price can be vast. But below cost it pays to buy a unit less and raise the
    # price to match, so long as expected sales are positive, as they are from 0.4 deviations up.
    cost = (data.tier_price.min(axis=2) + data.shipping_cost).min(axis=1)
    paying = np.maximum(mean_demand(np.clip(cost, low, high), data, np), 0.4 * deviation) + 2
    return np.minimum(useful, enough_for(paying) + np.where(np.isfinite(start), start, 0).max(axis=(1, 2)))


def allowed_orders(data: Data) -> Floats:
    """The largest order [product, supplier] that the limits allow; 0 where the order is fixed."""
    cheapest, needed = data.tier_price.min(axis=2), np.ceil(data.min_order)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        affordable = np.where(cheapest > 0, data.budget * (1 + TOLERANCE) / cheapest, np.inf)
    # The budget caps an order too, but not below what the product must have.
    most = np.minimum(data.max_order[:, None], np.maximum(affordable, needed))
    most = np.floor(np.minimum(data.supplier_capacity, most).clip(max=MOST_UNITS))
    return np.where(is_sold(data) & np.isnan(fixed_orders(data)), most, 0)


def tiers_up_to(data: Data, capacity: Floats) -> tuple[Counts, Counts, Floats, Floats]:
    """The first four fields of `Offers`, for orders of at most `capacity` [product, supplier]."""
    start = np.ceil(data.tier_start)
    later = np.minimum.accumulate(start[..., ::-1], axis=2)[..., ::-1]
    following = np.concatenate([later[..., 1:], np.full_like(start[..., :1], np.inf)], axis=2)
    last = np.minimum(following - 1, capacity[..., None])
    reachable = start <= last
    first, price = np.where(reachable, start, 0), np.where(reachable, data.tier_price, 0)
    at_first = np.moveaxis(purchase_costs(np.moveaxis(first, 2, 0), data, np), 0, 2)
    return (
        first.astype(np.int64),
        np.where(reachable, last, -1).astype(np.int64),
        price,
        at_first - first * price,
    )


def offers(data: Data) -> Offers:
    held = np.rint(np.nan_to_num(fixed_orders(data))).clip(0, MOST_UNITS)
    in_hand = held.sum(axis=1)
    needed = np.maximum(np.ceil(data.min_order) - in_hand, 0)
    # A cost that stands for "never" would swamp the others' digits in the dynamic program.
    earning = (price_range(data)[1] + data.shortage_cost)[:, None]
    ruinous = (data.tier_price.min(axis=2) + data.shipping_cost > 1000 * earning) & (needed[:, None] == 0)
    capacity = np.where(ruinous, 0, allowed_orders(data))
    most = np.minimum(np.maximum(np.floor(data.max_order) - in_hand, 0), capacity.sum(axis=1))
    most = tightened(most, _useful_quantities(data, in_hand))
    capacity = np.minimum(capacity, most[:, None])
    return Offers(
        *tiers_up_to(data, capacity),
        shipping_rates(data, np),
        capacity.astype(np.int64),
        np.minimum(needed, most).astype(np.int64),
        most.astype(np.int64),
        held.astype(np.int64),
    )


def is_impossible(data: Data, offer: Offers) -> bool:
    """Whether, at any budget, a minimum order is out of reach or something fixed breaks a limit."""

    def exceeds(value: Any, limit: Any, most: float = 0.5) -> bool:
        return bool(np.any(value - limit > np.clip(TOLERANCE * np.abs(limit), TOLERANCE, most)))

    in_hand, price = offer.held.sum(axis=1), data.get("fixed_price", np.nan)
    return (
        exceeds(-(in_hand + offer.most), -data.min_order)
        or exceeds(np.abs(fixed_orders(data) - offer.held), 0)
        or exceeds(offer.held, np.where(is_sold(data), data.supplier_capacity, 0))
        or exceeds(in_hand, data.max_order)
        or exceeds(price, data.max_price, np.inf)
        or exceeds(-price, -data.min_price, np.inf)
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
    """Counted in lots of `lot` [product] units. Costs are divided by that, so prices stay a unit's."""
    capacity, size = offer.capacity // lot[:, None], lot[:, None, None]
    most = np.minimum(offer.most // lot, capacity.sum(axis=1))
    return offer._replace(
        first=-(-offer.first // size),
        last=offer.last // size,
        base=offer.base / size,
        capacity=capacity,
        least=np.minimum(-(-offer.least // lot), most),
        most=most,
    )


def free_part(offer: Offers, order: Any) -> Floats:
    """Orders [product, supplier] without those that are fixed, or barred."""
    return np.where(offer.capacity > 0, order, 0)


def topped_up(offer: Offers, free: Counts) -> Counts:
    """All the orders, the fixed ones too. The largest make up what whole lots lack of a product's minimum."""
    largest_first = np.argsort(-free, axis=1)
    room = np.take_along_axis(offer.capacity - free, largest_first, 1)
    lack = (offer.least - free.sum(axis=1))[:, None] - (room.cumsum(axis=1) - room)
    added = np.take_along_axis(np.clip(lack, 0, room), np.argsort(largest_first, axis=1), 1)
    return offer.held + free + added


def spent(offer: Offers, amounts: Any, supplier: int) -> Floats:
    """The cost of amounts [product, n] from one supplier, without shipping."""
    first, last, price, base = (terms[:, supplier, None] for terms in offer[:4])
    within = (amounts[..., None] >= first) & (amounts[..., None] <= last)
    cost = amounts * np.sum(within * price, axis=-1)
    return cost + np.sum(within * base, axis=-1) if base.any() else cost
