"""Taking units and stops out of one period's trips."""

import jax.numpy as jnp
from jax import Array, lax

from jaxopt_sc._xla import barrier

from .dice import Dice
from .network import Network
from .terms import PeriodTerms
from .tour import Market, Tour, carried, least, skip_saving, slots, spread, stacked, take, without

MOST_CENTRES = 3


def ruin(
    dice: Dice, tour: Tour, centres: Array, unwanted: Array, network: Network, terms: PeriodTerms | None
) -> Tour:
    """Clears the stops round a few centres: a string of each one's trip, or all calls at its supplier.

    Suppliers marked in unwanted [supplier] are the first choice for a centre.
    """
    draw = dice.uniform(6, MOST_CENTRES)
    luck = barrier(dice.many(MOST_CENTRES, len(tour.place)))
    is_stop = tour.place != network.depot
    on_board = carried(tour, network)
    # Trips with room to spare are where the waste is.
    has_room = spread(network.vehicle_capacity - on_board, tour.vehicle) > 0
    rank = luck - (has_room & (draw[0, :, None] < 0.4)) - 2 * spread(unwanted, tour.place)
    first = least(jnp.where(is_stop, rank[0], jnp.inf))
    distance = take(network.shortest, take(tour.place, first), tour.place)
    distance = (distance + 0.1 * distance.max()) * (0.3 + luck)
    elsewhere = is_stop & (tour.vehicle != take(tour.vehicle, first))
    others = least(jnp.where(elsewhere, jnp.where(draw[1, :, None] < 0.6, distance, rank), jnp.inf))
    number = jnp.arange(MOST_CENTRES)
    centre = jnp.where(number == 0, first, others)
    vehicle, active = take(tour.vehicle, centre), (number < centres)[:, None]

    same_trip = tour.vehicle == vehicle[:, None]
    length = jnp.sum(same_trip & is_stop, axis=1) * 1.5 * draw[2] + 1
    offset = slots(tour) - centre[:, None] + jnp.floor(draw[3] * jnp.floor(length))[:, None]
    string = same_trip & (offset >= 0) & (offset < jnp.floor(length)[:, None])
    by_supplier = (draw[4] < jnp.where(number == 0, 0.4, 0.1))[:, None]
    cleared = jnp.where(by_supplier, tour.place == take(tour.place, centre)[:, None], string)
    dropped = jnp.any(cleared & active, axis=0) & is_stop
    # Emptied stops stay on the route, so that loads can shift between the trips that share them.
    emptied = jnp.any(same_trip & active & (draw[5, :, None] < 0.2), axis=0)

    one, other = vehicle[0], dice.index(len(on_board))
    swaps = (dice.uniform() < 0.15) & (centres > 0) & (one < len(on_board))
    if terms is not None:
        swaps &= ~(take(terms.stands, one) | take(terms.stands, other))
    swapped = jnp.where(tour.vehicle == one, other, jnp.where(tour.vehicle == other, one, tour.vehicle))
    driver = jnp.where(swaps, swapped, tour.vehicle)
    emptied |= spread(on_board, tour.vehicle) > spread(network.vehicle_capacity, driver)
    if terms is not None:
        emptied, dropped = (emptied | dropped) & ~terms.holding(tour), dropped & ~terms.standing(tour)
    return without(Tour.of(tour.place, driver, jnp.where(emptied, 0, tour.load)), dropped, network)


def trim(
    dice: Dice,
    tour: Tour,
    quantity: Array,
    surplus: Array,
    harmless: Array,
    holding: Array,
    market: Market,
    network: Network,
    terms: PeriodTerms | None,
) -> Tour:
    """Unloads up to `surplus` good units, dearest first. The last `harmless` go only if that saves money.

    The tour buys quantity [supplier], and `holding` is what a good unit costs to keep.
    """
    supplier = jnp.minimum(tour.place, network.depot - 1)
    # The market as each slot sees it.
    local = Market(*(jnp.take(field, supplier, axis=-1, mode="clip") for field in market))
    good = jnp.maximum(local.good, 1e-9)
    saving = skip_saving(tour, network)
    if terms is not None:
        saving = jnp.where(terms.standing(tour), 0, jnp.maximum(saving, 0))
    noise = 1 + dice.uniform() ** 3 * dice.many(len(supplier))
    State = tuple[Array, Array, Array, Array]

    def unload(state: State) -> State:
        load, quantity, surplus, _ = state
        most = jnp.minimum(load, jnp.floor(surplus / good))
        if terms is not None:
            most = jnp.minimum(most, barrier(terms.unloadable(tour.with_load(load), network)))
        in_tier = quantity - jnp.max(jnp.where(local.tier_start <= quantity[None], local.tier_start, 0), 0)
        amount = stacked(most, jnp.minimum(most, in_tier))
        saved = local.bill(quantity) - local.bill(quantity - amount) + jnp.where(amount == load, saving, 0)
        gain = barrier(jnp.where(amount > 0, (saved / (amount * good) + holding) * noise, -jnp.inf)).ravel()
        best = least(-gain)
        slot = lax.rem(best, jnp.asarray(len(load), best.dtype))
        goes = (take(gain, best) >= 0) | ((surplus > harmless) & (take(gain, best) > -jnp.inf))
        units = barrier(jnp.where(goes, take(amount.ravel(), best), 0))
        surplus -= units * take(good, slot)
        load -= jnp.where(slots(tour) == slot, units, 0)
        quantity -= jnp.where(supplier == take(supplier, slot), units, 0)
        return load, quantity, surplus, goes & (surplus >= good.min())

    start = tour.load, take(quantity, supplier), surplus, surplus >= good.min()
    return tour.with_load(lax.while_loop(lambda state: state[3], unload, start)[0])


def drop_idle_stops(tour: Tour, network: Network, terms: PeriodTerms | None) -> Tour:
    """Leaves out the stops with no load, but for those that shorten a loaded trip."""
    useless = (skip_saving(tour, network) >= 0) | (spread(carried(tour, network), tour.vehicle) == 0)
    if terms is not None:
        useless &= ~terms.standing(tour)
    return without(tour, (tour.place != network.depot) & (tour.load == 0) & useless, network)
