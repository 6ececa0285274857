"""What each site could earn at a plan's prices. This guides the moves, and warm-starts a site that opens."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxopt_sc._xla import barrier
from jaxopt_sc.core.encoding import Context
from jaxopt_sc.core.instance import Data

from .rows import Rows, Sites, Totals, before, by_product, charges, in_use, per_cell, times, total

_HALVINGS = 6


class Prospects(NamedTuple):
    worth: Array  # [site, period], plants then DCs: earnings less the fixed cost
    at_dc: Array  # [dc, cell], and the next two: the prices that a site would start from
    inbound_volume: Array  # [plant, mode, period]
    outbound_volume: Array  # [dc, mode, period]


def _best_loads(margin: Array, wanted: Array, capacity: Array, arrays: Data) -> tuple[Array, Array]:
    """Fills each mode with its best orders: a continuous knapsack, by bisection on the price of volume.

    From `margin` [site, mode, to, cell] and `wanted` [to, cell], the earnings [site, period] and the price
    [site, mode, period].
    """

    margin = barrier(margin)

    def gain(price: Array) -> Array:
        return margin - barrier(times(arrays.unit_volume, per_cell(price, arrays)))[:, :, None]

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = (low + high) / 2
        units = total(jnp.where(gain(middle) > 0, wanted[None, None], 0), 2)
        over = by_product(times(arrays.unit_volume, units), arrays).sum(2) > capacity
        return jnp.where(over, middle, low), jnp.where(over, high, middle)

    top = jnp.maximum(by_product(margin.max(2), arrays).max(2), 0) / arrays.typical_volume
    price, _ = lax.fori_loop(0, _HALVINGS, halve, (jnp.zeros_like(top), top))
    surplus = by_product(total(times(wanted, jnp.maximum(gain(price), 0)), 2), arrays).sum(2)
    return (surplus + price * capacity).sum(1), price


def _lane_costs(arrays: Data) -> tuple[Array, ...]:
    """Inbound and outbound; infinite for a lane that may carry nothing, and so earns nothing."""
    costs = (arrays.inbound_cost, arrays.outbound_cost)
    if arrays.lane_ranges is None:
        return costs
    return tuple(
        jnp.where(own.high > 0, cost, jnp.inf) for cost, own in zip(costs, arrays.lane_ranges, strict=True)
    )


def prospects(prices: Rows, sites: Sites, context: Context) -> Prospects:
    data, arrays = context.data, context.tables
    inbound_cost, outbound_cost = _lane_costs(arrays)
    plant, dc = in_use(sites, arrays)
    # The charges before any for room on a mode, which is what is to be worked out.
    charge = charges(
        prices._replace(
            inbound_volume=jnp.zeros_like(prices.inbound_volume),
            outbound_volume=jnp.zeros_like(prices.outbound_volume),
        ),
        arrays,
    )

    charge = Totals._make(map(barrier, charge))

    # A closed DC would buy from the cheapest open plant, or keep what it had the period before.
    room = times(arrays.unit_volume, per_cell(prices.inbound_volume, arrays))
    made = jnp.where(plant[:, None], charge.made + room, jnp.inf)
    bought = times(1 / arrays.usable, barrier(inbound_cost + barrier(made)[:, :, None]).min((0, 1)))
    kept = jnp.where(before(dc & (arrays.dc_room > 0)), before(prices.at_dc + arrays.holding_cost), jnp.inf)
    supplied = jnp.minimum(bought, kept)
    at_dc = jnp.where(dc | jnp.isinf(supplied), prices.at_dc, supplied)

    charge = charge._replace(sent=barrier(charge.sent + (at_dc - prices.at_dc)[:, None]))
    # Plants share each period's demand evenly among the open DCs.
    wanted = dc * (arrays.demand.sum(0) / jnp.maximum(dc.sum(0), 1))[None]
    margin = -(inbound_cost + charge.made[:, :, None] + charge.received[None, None])
    plant_earns, inbound_volume = _best_loads(
        jnp.where(dc[None, None], margin, 0), wanted, arrays.inbound_volume, arrays
    )
    margin = -(outbound_cost + charge.sent[:, :, None] + charge.delivered[None, None])
    dc_earns, outbound_volume = _best_loads(margin, arrays.demand, arrays.outbound_volume, arrays)
    worth = jnp.concatenate([plant_earns - data.plant_fixed_cost, dc_earns - data.dc_fixed_cost])
    return Prospects(worth, at_dc, inbound_volume, outbound_volume)


def opening_prices(prices: Rows, outlook: Prospects, was: Sites, now: Sites, arrays: Data) -> Rows:
    """The prices, with those of sites that have just opened set to their prospects."""
    plant, dc = now.plant_open > was.plant_open, now.dc_open > was.dc_open
    return prices._replace(
        at_dc=jnp.where(per_cell(dc, arrays), outlook.at_dc, prices.at_dc),
        inbound_volume=jnp.where(plant[:, None], outlook.inbound_volume, prices.inbound_volume),
        outbound_volume=jnp.where(dc[:, None], outlook.outbound_volume, prices.outbound_volume),
    )
