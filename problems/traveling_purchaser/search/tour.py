"""One period's trips laid end to end, and the small edits that the search makes to them."""

from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax, tree

from jaxopt_sc._xla import barrier
from jaxopt_sc.core.problem import Plan

from .network import Network

T = TypeVar("T")


class Tour(NamedTuple):
    """Each vehicle has a slot at the depot, followed by its stops in order.

    Unused slots come last; they are at the depot, and their vehicle is the number of vehicles.
    """

    rows: Array  # [3, slot]: place, vehicle and load in one array, so that one kernel moves all three

    @classmethod
    def of(cls, place: Array, vehicle: Array, load: Array) -> "Tour":
        return cls(jnp.stack([place, vehicle, load], axis=-2, dtype=float))

    @property
    def place(self) -> Array:
        return self.rows[..., 0, :].astype(np.int32)

    @property
    def vehicle(self) -> Array:
        return self.rows[..., 1, :].astype(np.int32)

    @property
    def load(self) -> Array:
        return self.rows[..., 2, :]

    @property
    def next_place(self) -> Array:
        """The last slot leads back to the first, which is always at the depot."""
        place = self.place
        return barrier(jnp.where(slots(self) == len(place) - 1, place[0], shifted(place, -1)))

    def with_load(self, load: Array) -> "Tour":
        return Tour(jnp.where(_column(0, 0, 1) > 0, load[None], self.rows))


class Market(NamedTuple):
    """What is on sale in one period."""

    supply: Array  # [supplier]
    good: Array  # [supplier], the share of units that are not defective
    tier_start: Array  # [tier, supplier]
    tier_cost: Array  # [tier, supplier]

    def bill(self, quantity: Array) -> Array:
        """The cost of quantity [..., supplier]."""
        price = jnp.zeros_like(quantity)
        for start, cost in zip(self.tier_start, self.tier_cost, strict=True):
            price = jnp.where(quantity >= jnp.broadcast_to(start, quantity.shape), cost, price)
        return price * quantity


def take(values: Array, *index: Array) -> Array:
    """values[index] for indices known to be in range, without the checks."""
    if len(index) == 2:  # one flat index spares XLA a kernel that pairs them
        return take(values.ravel(), index[0] * values.shape[1] + index[1])
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def total(amount: Array, index: Array, count: int) -> Array:
    """Sums amount [slot] by index [slot] into [count], leaving out the depot or the unused slots."""
    # On the CPU this is several times as fast as a scatter.
    return jnp.dot((jnp.arange(count)[:, None] == index[None]).astype(float), amount, precision="highest")


def spread(values: Array, index: Array) -> Array:
    """values[index], and 0 for the index just past the end."""
    return jnp.where(index < len(values), values.at[index].get(mode="clip", wrap_negative_indices=False), 0)


def least(score: Array) -> Array:
    """The index of the least score [..., n], as far as the leading bits tell.

    The index rides in the float's last bits: a plain minimum is several times as fast as XLA's argmin.
    """
    mask = (1 << (score.shape[-1] - 1).bit_length()) - 1
    bits = lax.bitcast_convert_type(score.astype(np.float32), np.int32)
    ordered = bits ^ ((bits >> 31) & 0x7FFFFFFF)
    index = lax.broadcasted_iota(np.int32, score.shape, score.ndim - 1)
    return jnp.min((ordered & ~mask) | index, axis=-1) & mask


def either(condition: Array, chosen: T, other: T) -> T:
    return tree.map(lambda first, second: jnp.where(condition, first, second), chosen, other)


def stacked(*rows: Array) -> Array:
    """[row, n]. Unlike a kernel with a concatenation in it, this keeps its vector instructions."""
    number = lax.broadcasted_iota(np.int32, (len(rows), len(rows[0])), 0)
    return lax.select_n(number, *(lax.broadcast(row, (len(rows),)) for row in rows))


def shifted(values: Array, by: int, fill: float = 0) -> Array:
    """The values moved along their last axis. Unlike a roll, this fuses into its user."""
    widths = [(0, 0, 0)] * (values.ndim - 1) + [(by, -by, 0)]
    return lax.pad(values, np.array(fill, values.dtype), widths)


def slots(tour: Tour) -> Array:
    return lax.iota(np.int32, tour.rows.shape[-1])


def plan_from(place: Array, vehicle: Array, load: Array, network: Network) -> Plan:
    """The slots [period, slot], in order, are the plan's visits; those at the depot become padding."""
    is_stop = (place < network.depot) & (vehicle < len(network.vehicle_cost))
    goes_on = jnp.pad(is_stop[:, :-1] & (vehicle[:, :-1] == vehicle[:, 1:]), ((0, 0), (1, 0)))
    return {
        "period": jnp.repeat(jnp.arange(len(place)), place.shape[1]),
        "vehicle": jnp.where(is_stop, vehicle, 0).ravel(),
        "supplier": jnp.where(is_stop, place, -1).ravel(),
        "load": jnp.where(is_stop, load, 0).astype(float).ravel(),
        "opens": (is_stop & ~goes_on).astype(int).ravel(),
    }


def market_of(network: Network, period: Array) -> Market:
    fields = network.supply, 1 - network.defect_rate, network.tier_start, network.tier_cost
    return Market(*(take(field, period) for field in fields))


def bought(tour: Tour, network: Network) -> Array:
    """[supplier]"""
    return total(tour.load, tour.place, network.depot)


def carried(tour: Tour, network: Network) -> Array:
    """[vehicle]"""
    return total(tour.load, tour.vehicle, len(network.vehicle_cost))


def has_free_slot(tour: Tour, network: Network) -> Array:
    return tour.vehicle[-1] == len(network.vehicle_cost)


def transport_cost(tour: Tour, network: Network) -> Array:
    sets_out = (tour.place == network.depot) & (tour.next_place != network.depot)
    hire = jnp.where(sets_out, spread(network.vehicle_cost, tour.vehicle), 0)
    return jnp.sum(take(network.travel, tour.place, tour.next_place) + hire)


def skip_saving(tour: Tour, network: Network) -> Array:
    """What leaving out each stop [slot] would save."""
    before, after = shifted(tour.place, 1), tour.next_place
    leg = take(network.travel, tour.place, after)
    alone = (before == network.depot) & (after == network.depot)
    hire = jnp.where(alone, spread(network.vehicle_cost, tour.vehicle), 0)
    return take(network.travel, before, tour.place) + leg - take(network.travel, before, after) + hire


def with_stop(tour: Tour, after: Array, supplier: Array, wanted: Array) -> Tour:
    """The tour with an empty stop following the slot `after`, if that is wanted."""
    slot, moved = slots(tour)[None], shifted(tour.rows, 1)
    stop = moved * _column(0, 1, 0) + supplier * _column(1, 0, 0)
    return Tour(jnp.where((slot <= after) | ~wanted, tour.rows, jnp.where(slot == after + 1, stop, moved)))


def without(tour: Tour, dropped: Array, network: Network) -> Tour:
    """The tour without the stops marked in dropped [slot]."""
    count = len(dropped)
    slot = slots(tour)
    # Counting, where a sort would do, since `one_kernel` cannot hold a sort.
    kept_so_far = barrier(jnp.sum(barrier(~dropped)[:, None] & (slot[:, None] <= slot[None]), 0, np.int32))
    order = barrier(jnp.sum(kept_so_far[:, None] <= slot[None], 0, np.int32))
    padding = _column(network.depot, len(network.vehicle_cost), 0)
    kept = jnp.take(barrier(tour.rows), order, axis=1, mode="clip")
    return Tour(barrier(jnp.where(order[None] < count, kept, padding)))


def _column(place: int, vehicle: int, load: int) -> Array:
    return jnp.array([[place], [vehicle], [load]], float)
