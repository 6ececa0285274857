"""What the moves must keep to beyond the capacities: missing lanes, fixed decisions and linear rules.

An instance with none of these has no Terms, and its search compiles none of this.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .dice import Dice
from .network import Network
from .tour import Market, Tour, bought, spread, take, total, without

# With this many at least, most rules share a compiled program with one another, and with having none.
_LEAST_ROWS = 2


class PeriodTerms(NamedTuple):
    """For one period, while the others stay as they are."""

    missing: Array  # [place, place]
    stands: Array  # [vehicle + 1]
    held: Array  # [vehicle + 1, place]
    least: Array  # [supplier]
    coefficients: Array  # [row, supplier]
    limit: Array  # [row]

    def standing(self, tour: Tour) -> Array:
        """[slot]: whether its trip's stops may not change."""
        return take(self.stands, tour.vehicle)

    def holding(self, tour: Tour) -> Array:
        """[slot]: whether its load may not change."""
        return take(self.held, tour.vehicle, tour.place)

    def owed(self, quantity: Array) -> Array:
        """[supplier]"""
        return jnp.maximum(self.least - quantity, 0)

    def _slack(self, quantity: Array) -> Array:
        """[row, 1]"""
        return (self.limit - jnp.sum(self.coefficients * quantity[None], axis=1))[:, None]

    def _relief(self, quantity: Array, market: Market) -> Array:
        """[row, 1]: the most slack that one more good unit can bring."""
        on_sale = (quantity < market.supply) & (market.good > 0)
        gain = jnp.where(on_sale[None], -self.coefficients / market.good[None], 0)
        return jnp.maximum(gain.max(1, keepdims=True), 0)

    def lacking(self, quantity: Array, market: Market) -> Array:
        """The good units [] that it takes to put right the rules that ask for more."""
        relief = self._relief(quantity, market)
        return jnp.max(jnp.where(relief > 0, -self._slack(quantity) / relief, 0))

    def loadable(self, most: Array, quantity: Array, need: Array, market: Market) -> Array:
        """most [supplier], cut to what the rules allow; or, while any is, just what is owed.

        A lot may pass a limit by as much as the rest of the `need` can make up for, bought elsewhere.
        """
        slope, slack, relief = self.coefficients, self._slack(quantity), self._relief(quantity, market)
        at_once = jnp.where(slope > 0, slack / slope, jnp.where((slack >= 0) | (slope < 0), jnp.inf, 0))
        rate = slope + relief * market.good[None]
        in_the_end = jnp.where(rate > 0, (slack + relief * jnp.maximum(need, 0)) / rate, jnp.inf)
        allowed, owed = jnp.floor(jnp.maximum(at_once, in_the_end).min(0)), self.owed(quantity)
        return jnp.where(owed.max() > 0, owed, jnp.minimum(most, allowed))

    def unloadable(self, tour: Tour, network: Network) -> Array:
        """The most units [slot] that may go."""
        quantity, slope = bought(tour, network), self.coefficients
        allowed = jnp.floor(jnp.where(slope < 0, self._slack(quantity) / -slope, jnp.inf).min(0))
        spare = jnp.maximum(jnp.minimum(allowed, quantity - self.least), 0)
        return jnp.where(self.holding(tour), 0, spread(spare, tour.place))

    def without_offending_loads(self, tour: Tour, quantity: Array) -> Tour:
        """Empty at the suppliers that count against a broken rule, to be filled again within it."""
        offends = jnp.any((self.coefficients > 0) & (self._slack(quantity) < 0), axis=0)
        return tour.with_load(
            jnp.where((spread(offends, tour.place) > 0) & ~self.holding(tour), 0, tour.load)
        )

    def without_blocked_trips(self, tour: Tour, network: Network) -> Tour:
        """Without those that still have a leg with no lane."""
        gaps = take(self.missing, tour.place, tour.next_place).astype(float)
        blocked = spread(total(gaps, tour.vehicle, len(network.vehicle_cost)), tour.vehicle) > 0
        return without(tour, blocked & (tour.place != network.depot) & ~self.standing(tour), network)


class Terms(NamedTuple):
    missing: Any  # [place, place], legs with no lane
    stands: Any  # [period, vehicle + 1]; the last is for unused slots
    held: Any  # [period, vehicle + 1, place]
    least: Any  # [period, supplier]
    coefficients: Any  # [period, row, supplier]
    limit: Any  # [row]

    @classmethod
    def of(cls, network: Network) -> "Terms":
        given = network.restrictions
        stands = np.pad(~given.free, ((0, 0), (0, 1)))
        held = np.zeros((*stands.shape, len(network.travel)), bool)
        for period, vehicle, stops, loads in given.standing:
            held[period, vehicle, stops] = ~np.isnan(loads)
        padding = 0, max(_LEAST_ROWS - len(given.limit), 0)
        coefficients = np.pad(given.coefficients.transpose(1, 0, 2), ((0, 0), padding, (0, 0)))
        limit = np.where((given.coefficients % 1 == 0).all((1, 2)), np.floor(given.limit), given.limit)
        return cls(np.isinf(network.travel), stands, held, given.least, coefficients, np.pad(limit, padding))

    def _used(self, quantity: Array) -> Array:
        """[period, row], of quantity [period, supplier]."""
        return jnp.sum(self.coefficients * quantity[:, None], axis=2)

    def breach(self, quantity: Array) -> Array:
        """In units. One that is owed counts for more than it could overfill all the warehouses by."""
        owed = jnp.maximum(self.least - quantity, 0).sum()
        return 2 * len(quantity) * owed + jnp.maximum(self._used(quantity).sum(0) - self.limit, 0).sum()

    def in_period(self, period: Array, quantity: Array, partner: Array, defers: Array) -> PeriodTerms:
        """If it `defers`, the rules that the partner period can put right are left to that."""
        others = jnp.where((jnp.arange(len(quantity)) == period)[:, None], 0, self._used(quantity)).sum(0)
        deferred = defers & (partner != period) & jnp.any(take(self.coefficients, partner) != 0, axis=1)
        return PeriodTerms(
            self.missing,
            take(self.stands, period),
            take(self.held, period),
            take(self.least, period),
            jnp.where(deferred[:, None], 0, take(self.coefficients, period)),
            jnp.where(deferred, 0, self.limit - others),
        )


def rationed(dice: Dice, market: Market, quantity: Array, chance: float, network: Network) -> Market:
    """By this chance, with some suppliers' supply cut to near the quantity [supplier] that is bought now.

    Lots are otherwise chosen by estimates that know little of the terms, and end only at a capacity
    or a price break, whereas a rule that is not linear has an edge of its own.
    """
    luck, reach = dice.many(2, len(quantity)), 2 * network.vehicle_capacity.max()
    ration = jnp.round(quantity + reach * (2 * luck[0] - 1) ** 3)
    draw = dice.uniform(2) / chance
    supply = jnp.where(luck[1] < 1 - draw[0], jnp.minimum(ration, market.supply), market.supply)
    # Now and then the period keeps to the suppliers that it has.
    return market._replace(supply=jnp.where((quantity == 0) & (draw[1] < 0.2), 0, supply))


def shunning(dice: Dice, tours: Tour, terms: Terms, network: Network) -> tuple[Tour, Network]:
    """Tours [period, 3, slot] and a network in which, for one run, some suppliers may be closed throughout.

    Often those are the unused ones, or all but one of them; now and then, a few that are in use. Under a
    rule such as "at most three suppliers", no change to a few periods drops or exchanges a supplier.
    """
    draw, suppliers = dice.uniform(3), jnp.arange(network.depot)
    used = jnp.any((tours.place[..., None] == suppliers[None, None]) & (tours.load[..., None] > 0), (0, 1))
    luck = dice.many(network.depot)
    leaves = (luck >= jnp.max(luck * used) * jnp.minimum(1.5 * draw[2], 1)) & (draw[1] < 0.3)
    enters = (luck == jnp.max(luck * ~used)) & (draw[0] > 0.3)
    shunned = jnp.where(used, leaves, ~enters & (draw[0] < 0.7) & used.any())
    periods = jnp.arange(len(network.demand))[:, None]
    emptied = (spread(shunned, tours.place) > 0) & ~terms.held[periods, tours.vehicle, tours.place]
    supply = jnp.where(shunned[None], terms.least, network.supply)
    return Tour.of(tours.place, tours.vehicle, jnp.where(emptied, 0, tours.load)), network._replace(
        supply=supply
    )
