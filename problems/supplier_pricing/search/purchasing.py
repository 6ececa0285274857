"""Under a multiplier on the budget, each product is a dynamic program over its suppliers and units bought."""

from typing import Any, NamedTuple

import numpy as np

from jaxopt_sc.core.errors import TooLargeError
from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.problem import TOLERANCE
from jaxopt_sc.core.variables import Floats

from ..model import purchase_costs
from .market import in_lots, offers, spent
from .selling import Counts, Pricing, best_prices

_MOST_STATES = 30_000_000


class Purchase(NamedTuple):
    order: Counts  # [product, supplier]
    loss: float
    """Profit with its sign turned."""
    spend: float


def _window_minima(values: Floats, first: Counts, last: Counts) -> Floats:
    """The least of values[..., q + first : q + last + 1] for every q, by doubling the window."""
    size, length = values.shape[-1], (last - first + 1)[..., None]
    table = np.concatenate([values, np.full_like(values[..., :1], np.inf)], axis=-1)
    width, chosen, widths = 1, table.copy(), np.ones_like(length)
    while 2 * width <= length.max():
        table[..., :-width] = np.minimum(table[..., :-width], table[..., width:])
        width *= 2
        np.copyto(chosen, table, where=length >= width)
        widths = np.where(length >= width, width, widths)
    starts = np.arange(size) + first[..., None]
    halves = (
        np.take_along_axis(chosen, np.clip(at, 0, size), -1) for at in (starts, starts + length - widths)
    )
    return np.where(length > 0, np.minimum(*halves), np.inf)


class Products:
    """Counts single units. For a search it can count `steps` lots, of `lot` [product] units each.

    What is counted comes on top of the fixed orders.
    """

    def __init__(
        self, data: Data, lot: Counts | None = None, steps: int | None = None, pricing: Pricing = best_prices
    ) -> None:
        self.data, self.offer = data, offers(data) if lot is None else in_lots(offers(data), lot)
        products, suppliers, tiers = self.offer.price.shape
        if steps is None:
            steps = int(self.offer.most.max()) + 1
            if products * (suppliers + 4 * tiers) * steps > _MOST_STATES:
                raise TooLargeError(
                    f"this instance is too large for the exact method, which counts {steps - 1:,} units "
                    f"of each of {products:,} products one by one. Use auto, ga, de or vdo, or larger units"
                )
        self.units = np.arange(steps)
        quantity = self.units[None] * (1 if lot is None else lot[:, None])
        # [product, unit]
        self.price, self.revenue = pricing(data, self.offer.held.sum(axis=1, keepdims=True) + quantity)
        self.allowed = (self.units >= self.offer.least[:, None]) & (self.units <= self.offer.most[:, None])

    def purchase(self, free: Counts) -> Purchase:
        """Of these orders [product, supplier] and the fixed ones."""
        order = self.offer.held + free
        spend = float(np.sum(purchase_costs(order, self.data, np)))
        revenue = np.take_along_axis(self.revenue, free.sum(axis=1, keepdims=True), 1).sum()
        return Purchase(order, spend + float(np.sum(order * self.offer.shipping) - revenue), spend)

    def _rates(self, on_purchases: float, on_shipping: float) -> Floats:
        """An order's cost and each unit's [2, product, supplier, tier], under these weights."""
        offer = self.offer
        each = on_purchases * offer.price + on_shipping * offer.shipping[..., None]
        return np.stack([on_purchases * offer.base, each])

    def _by_tier(self, later: Floats, supplier: int, rates: Floats) -> Floats:
        """The least cost from each count [product, tier, unit], buying in that tier and then `later`."""
        base, each = rates[:, :, supplier, :, None]
        paid = each * self.units
        first, last = self.offer.first[:, supplier], self.offer.last[:, supplier]
        return _window_minima(later[:, None] + paid, first, last) - (paid - base)

    def _costs_to_go(self, rates: Floats, weight: float = 1.0) -> list[Floats]:
        """Before each supplier and after the last: the least further cost [product, unit]."""
        to_go = [np.where(self.allowed, -weight * self.revenue, np.inf)]
        for supplier in reversed(range(rates.shape[2])):
            to_go.append(np.minimum(to_go[-1], self._by_tier(to_go[-1], supplier, rates).min(axis=1)))
        return to_go[::-1]

    def best(self, multiplier: float, weight: float = 1.0) -> Purchase:
        """The orders that minimise weight * loss + multiplier * spend."""
        to_go = self._costs_to_go(self._rates(weight + multiplier, weight), weight)
        order, amounts = np.zeros_like(self.offer.capacity), np.broadcast_to(self.units, self.revenue.shape)
        for supplier, later in enumerate(to_go[1:]):
            reached = order.sum(axis=1, keepdims=True) + self.units
            cost = (weight + multiplier) * spent(self.offer, amounts, supplier)
            cost += amounts * (weight * self.offer.shipping[:, [supplier]])
            cost += np.take_along_axis(later, np.minimum(reached, self.units[-1]), 1)
            possible = (reached <= self.units[-1]) & (amounts <= self.offer.capacity[:, [supplier]])
            order[:, supplier] = np.where(possible, cost, np.inf).argmin(axis=1)
        return self.purchase(order)

    def splits(self, shipping_weight: float) -> Counts:
        """For every total, the cheapest orders [product, unit, supplier]."""
        rates = self._rates(1.0, shipping_weight)
        to_go = np.where(self.units == self.units[-1], 0.0, np.inf) + np.zeros_like(self.revenue)
        onward = []
        for supplier in reversed(range(rates.shape[2])):
            # Complex numbers order by their real part, so the imaginary part carries where each minimum lies.
            later: Any = to_go + 1j * self.units
            best = np.minimum(later, self._by_tier(later, supplier, rates).min(axis=1))
            to_go = best.real
            onward.append(np.where(np.isfinite(to_go), best.imag, self.units).astype(np.int64))
        counts = [np.broadcast_to(self.units[::-1], to_go.shape)]
        for reached in reversed(onward):
            counts.append(np.take_along_axis(reached, counts[-1], 1))
        return np.diff(np.stack(counts, axis=2), axis=2).astype(np.int64)

    def reduced_costs(self, multiplier: float) -> tuple[Floats, Floats]:
        """What using a total [product, unit] or a tier [product, supplier, tier] adds to the bound."""
        rates = self._rates(1 + multiplier, 1.0)
        to_go = self._costs_to_go(rates)
        so_far = np.where(self.units == 0, 0.0, np.inf) + np.zeros_like(self.revenue)
        tiers = np.empty_like(self.offer.price)
        for supplier, later in enumerate(to_go[1:]):
            tiers[:, supplier] = (so_far[:, None] + self._by_tier(later, supplier, rates)).min(axis=2)
            # Going forwards is going backwards with the counts reversed.
            so_far = np.minimum(so_far, self._by_tier(so_far[:, ::-1], supplier, rates).min(axis=1)[:, ::-1])
        least = to_go[0][:, :1]
        return so_far + to_go[-1] - least, tiers - least[..., None]

    def within_budget(self, purchase: Purchase) -> bool:
        return bool(purchase.spend <= self.data.budget * (1 + TOLERANCE / 2))
