"""Putting units and stops into one period's trips, greedily and with noise."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxopt_sc._xla import barrier
from jaxopt_sc.operators import rng

from .dice import Dice
from .network import Network
from .terms import PeriodTerms
from .tour import (
    Market,
    Tour,
    bought,
    carried,
    has_free_slot,
    least,
    shifted,
    slots,
    spread,
    stacked,
    take,
    total,
    with_stop,
)

# How often each size of lot is tried: the free room, up to a price break, whole vehicles, all that is wanted.
_LOT_CHANCES = (0.9, 0.7, 0.7, 1.0)


class _Filling(NamedTuple):
    tour: Tour
    quantity: Array  # [supplier]
    room: Array  # [slot], on the slot's vehicle
    need: Array
    step: Array
    going: Array


def fill(
    dice: Dice,
    tour: Tour,
    need: Array,
    extra: Array,
    bias: Array,
    market: Market,
    network: Network,
    terms: PeriodTerms | None,
) -> tuple[Tour, Array]:
    """Loads `need` more good units if they fit, and up to `extra` beyond that where it lowers the unit cost.

    Each step picks the lot with the lowest estimated cost a good unit, plus bias [supplier], and then
    the best slot for as much of it as one vehicle takes. Judging whole lots lets a discount that takes
    several trips to reach count from the first. What is then bought [supplier] comes back too.
    """
    depot = network.depot
    draw, key = dice.uniform(4), dice.key()
    good = jnp.maximum(market.good, 1e-9)
    # New trips are estimated with one vehicle, drawn at random from a mixed fleet.
    sample = dice.index(len(network.vehicle_cost))
    truck = jnp.maximum(take(network.vehicle_capacity, sample), 1)
    direct = network.round_trip + take(network.vehicle_cost, sample)
    wobble = 1 + 2 * draw[0] ** 4 * (dice.many(depot) - 0.5)
    unshared = jnp.minimum(1.5 * draw[1], 1)
    rebate = jnp.where(draw[2] < 0.2, draw[3], 0)
    travel = network.shortest  # `add_shortcuts` makes good the difference
    allowed = dice.uniform(4, 1) < jnp.array(_LOT_CHANCES)[:, None]

    # Where the price rises, the quantity worth stopping at is the last one before the tier.
    price_break = market.tier_start - (market.tier_cost > shifted(market.tier_cost.T, 1).T)

    def trips(units: Array) -> Array:
        """How many trips the units are charged for: a part load may yet find others to share with."""
        loads = jnp.maximum(units, 0) / truck
        return loads + unshared * (jnp.ceil(loads) - loads)

    def is_short(need: Array, quantity: Array) -> Array:
        return need > 0 if terms is None else (need > 0) | (terms.owed(quantity).max() > 0)

    def choose_lot(state: _Filling, luck: Array) -> tuple[Array, Array]:
        tour, quantity, room = state.tour, state.quantity, state.room
        units = jnp.maximum(jnp.ceil(state.need / good), jnp.floor((state.need + extra) / good))
        most = jnp.minimum(market.supply - quantity, units)
        free = total(room if terms is None else jnp.where(terms.holding(tour), 0, room), tour.place, depot)
        if terms is not None:
            room = jnp.where(terms.standing(tour), 0, room)
            most = barrier(terms.loadable(most, quantity, state.need, market))
            most = jnp.where(room.max() > 0, most, jnp.minimum(most, free))
        to_tier = jnp.min(jnp.where(price_break > quantity[None], price_break, jnp.inf), 0) - quantity
        whole_trucks = free + jnp.floor((most - free) / truck) * truck
        lot = barrier(jnp.minimum(stacked(free, to_tier, whole_trucks, most), most[None]))

        # One leg of a trip that has room stands for the chance of sharing a vehicle.
        under_way = (tour.place != depot) | (tour.next_place != depot)
        leg = least(-room * under_way * luck)
        here, there = take(tour.place, leg), take(tour.next_place, leg)
        detour = (take(travel, here) + take(travel.T, there))[:-1] - take(travel, here, there)
        shared = detour + direct * trips(lot - free - take(room * under_way, leg))
        transport = jnp.minimum(direct * trips(lot - free), jnp.maximum(shared, 0))
        cost = market.bill(quantity + lot) - market.bill(quantity) + transport * wobble
        score = jnp.where(allowed & (lot > 0), cost / (lot * good) + bias, jnp.inf)
        best = least(barrier(score).ravel())
        return barrier(lax.rem(best, np.int32(depot))), barrier(jnp.maximum(take(lot.ravel(), best), 0))

    def load_lot(state: _Filling) -> _Filling:
        tour, room = state.tour, state.room
        luck = barrier(rng.uniform(key + state.step, room.shape))
        supplier, lot = choose_lot(state, luck)
        fits = jnp.minimum(lot, room)
        detour = barrier(
            take(travel, tour.place, supplier)
            + take(travel, supplier, tour.next_place)
            - take(travel, tour.place, tour.next_place)
        )
        unused = (tour.place == depot) & (tour.next_place == depot)
        hire = barrier(spread(network.vehicle_cost, tour.vehicle))
        opening = (detour + hire) * (1 - rebate * (1 - fits / jnp.maximum(room, 1)))
        own_trip = take(direct, supplier)
        score = jnp.where(unused, opening, detour) + own_trip * (trips(lot - fits) + (luck < 0.02))
        # Calls already made are topped up first. So a trip never gets a second call at one supplier.
        calls = tour.place == supplier
        usable = (room > 0) & (calls | has_free_slot(tour, network))
        if terms is not None:
            usable &= jnp.where(calls, ~terms.holding(tour), ~terms.standing(tour))
        slot = least(jnp.where(usable, jnp.where(calls, -1e30 * (1 + luck), score), jnp.inf))
        units = barrier(take(jnp.where(usable, fits, 0), slot))
        is_new = barrier(~take(calls, slot) & (units > 0))

        room -= jnp.where(tour.vehicle == take(tour.vehicle, slot), units, 0)
        room = jnp.where(is_new & (slots(tour) > slot), shifted(room, 1), room)
        tour = with_stop(tour, slot, supplier, is_new)
        tour = tour.with_load(tour.load + jnp.where(slots(tour) == slot + is_new, units, 0))
        quantity = state.quantity + jnp.where(jnp.arange(depot) == supplier, units, 0)
        need = state.need - units * take(good, supplier)
        going = (units > 0) & is_short(need, quantity) & (state.step < 4 * len(room))
        return _Filling(tour, quantity, room, need, state.step + 1, going)

    room = spread(network.vehicle_capacity - carried(tour, network), tour.vehicle)
    quantity = bought(tour, network)
    start = _Filling(tour, quantity, room, need, jnp.zeros((), np.uint32), is_short(need, quantity))
    filled = lax.while_loop(lambda state: state.going, load_lot, start)
    return filled.tour, filled.quantity


def add_shortcuts(
    dice: Dice, tour: Tour, first_slot: Array, worthwhile: Array, network: Network, terms: PeriodTerms | None
) -> Tour:
    """From `first_slot` on, calls without loading at suppliers that make a leg cheaper.

    Only the legs marked in worthwhile [place, place] are tried; and, in any slot, those with no lane.
    """
    count, noise = len(tour.place), None
    if terms is not None:
        # The nearest way there may be the only way back.
        noise = barrier(2 * network.round_trip * dice.uniform() ** 4 * dice.many(network.depot))

    def next_leg(tour: Tour, first: Array) -> Array:
        found = take(worthwhile, tour.place, tour.next_place) & (slots(tour) >= first_slot)
        if terms is not None:
            found = (found | take(terms.missing, tour.place, tour.next_place)) & ~terms.standing(tour)
        found &= (slots(tour) >= first) & has_free_slot(tour, network)
        return jnp.min(jnp.where(found, slots(tour), count))

    def shorten(state: tuple[Tour, Array]) -> tuple[Tour, Array]:
        # Under vmap this also runs for members that have finished.
        tour, slot = state[0], jnp.minimum(state[1], count - 1)
        here, there = take(tour.place, slot), take(tour.next_place, slot)
        on_trip = (tour.vehicle == take(tour.vehicle, slot)).astype(float)
        way = (take(network.travel, here) + take(network.shortest.T, there))[:-1]
        way = jnp.where(total(on_trip, tour.place, network.depot) > 0, jnp.inf, way)
        direct = take(network.travel, here, there)
        supplier = least(way if noise is None else jnp.where(way < direct, way + noise, jnp.inf))
        tour = with_stop(tour, slot, supplier, take(way, supplier) < direct)
        return tour, next_leg(tour, slot + 1)

    start = tour, next_leg(tour, jnp.zeros_like(first_slot))
    return lax.while_loop(lambda state: state[1] < count, shorten, start)[0]
