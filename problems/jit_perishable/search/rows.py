"""The constraints on the flows through given sites, as a linear map that is never stored as a matrix.

`arrays` is what `search_arrays` makes; a cell is a product in a period.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxopt_sc._xla import barrier
from jaxopt_sc.core.instance import Data


class Sites(NamedTuple):
    plant_open: Array  # [plant, period]
    dc_open: Array  # [dc, period]


class Flows(NamedTuple):
    inbound: Array  # [plant, mode, dc, cell]
    outbound: Array  # [dc, mode, retailer, cell]
    stock: Array  # [dc, cell]
    early: Array  # [retailer, cell]
    late: Array  # [retailer, cell]


class Totals(NamedTuple):
    """All that the constraints see of the flows."""

    made: Array  # [plant, mode, cell]
    received: Array  # [dc, cell]
    sent: Array  # [dc, mode, cell]
    delivered: Array  # [retailer, cell]
    stock: Array  # [dc, cell]
    early: Array  # [retailer, cell]
    late: Array  # [retailer, cell]


class Rows(NamedTuple):
    """A number for each constraint: its load, its limit or its price. The first two are equations."""

    at_dc: Array  # [dc, cell], what goes out less what comes in
    at_retailer: Array  # [retailer, cell], likewise
    plant_time: Array  # [plant, period]
    inbound_volume: Array  # [plant, mode, period]
    dc_volume: Array  # [dc, period]
    outbound_volume: Array  # [dc, mode, period]
    retailer_volume: Array  # [retailer, period]
    dc_age: Array  # [dc, cell]
    chain_age: Array  # [cell]
    # All volume limits of a stage added up, less the demand at each product's mean volume. They follow
    # from the others, but their prices answer at once to a shortage that is spread thinly over the chain.
    all_inbound: Array  # []
    all_outbound: Array  # []
    markdown: Array  # [cell], may be exceeded at the markdown cost
    rules: Array | None = None  # [element] of the user's rules on flows, which `rules.py` works out


def by_product(values: Array, arrays: Data) -> Array:
    """[..., cell] to [..., product, period]."""
    return values.reshape(*values.shape[:-1], -1, arrays.plant_time.shape[-1])


def per_cell(values: Array, arrays: Data) -> Array:
    """[..., period] to [..., cell]."""
    return jnp.tile(values, len(arrays.usable) // values.shape[-1])


def times(factor: Array, values: Array) -> Array:
    """The product, with the factor repeated along the leading axes."""
    return lax.broadcast_to_rank(factor, values.ndim) * values


def total(values: Array, axis: int | tuple[int, ...]) -> Array:
    """A sum. Left to fuse with its neighbours, it would lose its vector instructions on a CPU."""
    return barrier(barrier(values).sum(axis))


def before(values: Array, periods: int = 1) -> Array:
    """An earlier cell's values [site, cell]. Nothing is held at the end, so products do not mix."""
    return jnp.pad(values[:, :-periods], ((0, 0), (periods, 0)))


def _after(values: Array, periods: int = 1) -> Array:
    return jnp.pad(values[:, periods:], ((0, 0), (0, periods)))


def totals_of(flows: Flows) -> Totals:
    inbound, outbound = flows[:2]
    return Totals(
        total(inbound, 2), total(inbound, (0, 1)), total(outbound, 2), total(outbound, (0, 1)), *flows[2:]
    )


def loads(totals: Totals, arrays: Data, power: int = 1) -> Rows:
    """The constraint matrix, with its entries raised to `power`, times the flows."""

    def used(use: Array, units: Array) -> Array:
        return total(by_product(times(use**power, units), arrays), -2)

    minus = (-1) ** power
    made, sent = total(totals.made, 1), total(totals.sent, 1)
    inflow = before(totals.stock) + times(arrays.usable**power, totals.received)
    position = totals.early + minus * totals.late
    held = total(jnp.concatenate([totals.stock, position]), 0)
    leaving = sum(times(within, _after(sent, wait)) for wait, within in enumerate(arrays.life, 1))
    return Rows(
        at_dc=sent + totals.stock + minus * inflow,
        at_retailer=position + minus * (before(position) + totals.delivered),
        plant_time=used(arrays.production_time, made),
        inbound_volume=used(arrays.unit_volume, totals.made),
        dc_volume=used(arrays.unit_volume, totals.received),
        outbound_volume=used(arrays.unit_volume, totals.sent),
        retailer_volume=used(arrays.unit_volume, totals.delivered),
        dc_age=barrier(times(arrays.expires, totals.stock) + minus * leaving),
        chain_age=held,
        all_inbound=jnp.sum(arrays.unusual_volume**power * total(made, 0)),
        all_outbound=jnp.sum(arrays.unusual_volume**power * total(sent, 0)),
        markdown=held,
    )


def charges(prices: Rows, arrays: Data) -> Totals:
    """What the prices charge for a unit of each total: the transpose of `loads`."""

    def for_volume(price: Array) -> Array:
        return times(arrays.unit_volume, per_cell(price, arrays))

    holding = (prices.chain_age + prices.markdown)[None]
    dc_age = times(arrays.expires, prices.dc_age)
    relief = sum(before(times(within, prices.dc_age), wait) for wait, within in enumerate(arrays.life, 1))
    unusual = arrays.unusual_volume[None]
    making = arrays.production_time * per_cell(prices.plant_time, arrays) + unusual * prices.all_inbound
    sending = barrier(prices.at_dc + unusual * prices.all_outbound - relief)
    early = prices.at_retailer - _after(prices.at_retailer) + holding
    return Totals(
        made=making[:, None] + for_volume(prices.inbound_volume),
        received=for_volume(prices.dc_volume) - times(arrays.usable, prices.at_dc),
        sent=sending[:, None] + for_volume(prices.outbound_volume),
        delivered=for_volume(prices.retailer_volume) - prices.at_retailer,
        stock=prices.at_dc - _after(prices.at_dc) + holding + dc_age,
        early=early,
        late=-early,
    )


def limits_of(sites: Sites, arrays: Data) -> Rows:
    inbound_volume = arrays.inbound_volume * sites.plant_open[:, None]
    outbound_volume = arrays.outbound_volume * sites.dc_open[:, None]
    return Rows(
        at_dc=arrays.opening_stock,
        at_retailer=-arrays.net_demand,
        plant_time=arrays.plant_time * sites.plant_open,
        inbound_volume=inbound_volume,
        dc_volume=arrays.dc_volume * sites.dc_open,
        outbound_volume=outbound_volume,
        retailer_volume=arrays.retailer_volume,
        dc_age=jnp.zeros_like(arrays.dc_room),
        chain_age=arrays.sold_in_life,
        all_inbound=inbound_volume.sum() - arrays.usual_inbound,
        all_outbound=outbound_volume.sum() - arrays.usual_outbound,
        markdown=arrays.sold_fresh,
    )


def in_use(sites: Sites, arrays: Data) -> tuple[Array, Array]:
    """Whether each plant and DC [site, cell] can handle goods. What takes no room needs no open site."""
    weightless = (arrays.unit_volume == 0)[None]
    plant, dc = (per_cell(is_open, arrays) > 0 for is_open in sites)
    return plant | (weightless & (arrays.production_time == 0)), dc | weightless
