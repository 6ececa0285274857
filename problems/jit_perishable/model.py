"""The cost and the constraints of one plan."""

from collections import OrderedDict

import jax.numpy as jnp
from jax import Array

from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.problem import Plan, at_least, at_most, equal_to, minimize

from .schema import AT_DC, AT_RETAILER, INBOUND, OUTBOUND


def _cum(values: Array) -> Array:
    return jnp.cumsum(values, axis=-1)


def _balance(gained: Array, lost: Array) -> Array:
    """The running total of the difference. Among billions of units, rounding alone would be a breach."""
    balance = _cum(gained - lost)
    return jnp.where(jnp.abs(balance) <= 1e-12 * _cum(lost), 0, balance)


def _ahead(cumulative: Array, periods: Array) -> Array:
    """Totals [..., product, period] as they stand `periods` [product] later, or at the last period."""
    last = cumulative.shape[-1] - 1
    later = jnp.minimum(jnp.arange(last + 1.0)[None] + periods[:, None], last).astype(int)
    return jnp.take_along_axis(cumulative, jnp.broadcast_to(later, cumulative.shape), axis=-1)


def _after_opening(stock: Array, arrivals: Array) -> Array:
    """Opening stock [site, product] counts as arriving [site, product, period] in the first period."""
    return arrivals + stock[..., None] * (jnp.arange(arrivals.shape[-1]) == 0)[None, None]


def made(plan: Plan) -> Array:
    """[plant, product, period]"""
    return jnp.sum(plan["inbound"], axis=(1, 3))


def received(plan: Plan, data: Data) -> Array:
    """Usable inflow [dc, product, period], with the opening stock."""
    inflow = jnp.sum(plan["inbound"], axis=(0, 3))
    usable = inflow * (1 - data.late_share[None, :, None]) if data.variant == "spoilage" else inflow
    return _after_opening(data.initial_dc_stock, usable)


def shipped(plan: Plan) -> Array:
    """[dc, product, period]"""
    return jnp.sum(plan["outbound"], axis=(1, 3))


def delivered(plan: Plan, data: Data) -> Array:
    """[retailer, product, period], with the opening stock."""
    return _after_opening(data.initial_retailer_stock, jnp.sum(plan["outbound"], axis=(0, 3)))


def dc_stock(plan: Plan, data: Data) -> Array:
    """[dc, product, period]"""
    return _balance(received(plan, data), shipped(plan))


def position(plan: Plan, data: Data) -> Array:
    """[retailer, product, period]: stock when positive, backlog when negative."""
    return _balance(delivered(plan, data), data.demand)


def _chain_inflow(plan: Plan, data: Data) -> Array:
    """Cumulative [product, period]."""
    return _cum(received(plan, data).sum(0)) + data.initial_retailer_stock.sum(0)[:, None]


def _transport(cost: Array, flow: Array) -> Array:
    """A missing lane has no price: using it breaks a constraint."""
    return jnp.sum(jnp.where(jnp.isfinite(cost), cost, 0) * flow)


def parts(plan: Plan, data: Data) -> OrderedDict[str, Array]:
    ahead = position(plan, data)
    costs = OrderedDict(
        production=jnp.sum(data.production_cost * made(plan)),
        inbound_transport=_transport(data.inbound_cost, plan["inbound"]),
        outbound_transport=_transport(data.outbound_cost, plan["outbound"]),
        plant_fixed=jnp.sum(data.plant_fixed_cost * plan["plant_open"]),
        dc_fixed=jnp.sum(data.dc_fixed_cost * plan["dc_open"]),
        holding=jnp.sum(data.holding_cost * jnp.maximum(dc_stock(plan, data), 0)),
        earliness=jnp.sum(data.earliness_cost * jnp.maximum(ahead, 0)),
        tardiness=jnp.sum(data.tardiness_cost * jnp.maximum(-ahead, 0)),
    )
    late = jnp.sum(data.late_share * made(plan).sum((0, 2)))
    if data.variant == "spoilage":
        costs["spoilage"] = data.spoilage_cost * late
    if data.variant == "markdown":
        sold_fresh = _ahead(_cum(data.demand.sum(0)), data.shelf_life - data.markdown_periods)
        old = jnp.maximum(_chain_inflow(plan, data) - sold_fresh, 0)
        costs["markdown"] = data.markdown_cost * (late + jnp.sum(old))
    return costs


def cost(plan: Plan, data: Data) -> Array:
    return jnp.sum(jnp.stack(list(parts(plan, data).values())))


def _volume(flow: Array, data: Data, summed: tuple[int, ...]) -> Array:
    """The volume of flows [from, to, product, mode, period], summed over some axes."""
    return jnp.sum(flow * data.unit_volume[None, None, :, None, :], axis=summed)


def _if_open(limit: Array, is_open: Array) -> Array:
    """A closed site has none, even of a capacity with no limit."""
    return jnp.where(is_open == 0, 0, limit) * is_open


def _nothing(plan: Plan) -> float:
    """As a function, since a constant limit is part of the fingerprint that older checkpoints hold."""
    return 0.0


OBJECTIVES = {"cost": minimize(cost)}

CONSTRAINTS = {
    "plant_time": at_most(
        lambda plan, data: jnp.sum(data.production_time * made(plan), axis=1),
        lambda plan, data: _if_open(data.plant_time, plan["plant_open"]),
        over=("plant", "period"),
    ),
    "inbound_volume": at_most(
        lambda plan, data: _volume(plan["inbound"], data, (1, 2)),
        lambda plan, data: _if_open(data.inbound_volume, plan["plant_open"][:, None]),
        over=("plant", "mode", "period"),
    ),
    "dc_volume": at_most(
        lambda plan, data: _volume(plan["inbound"], data, (0, 2, 3)),
        lambda plan, data: _if_open(data.dc_volume, plan["dc_open"]),
        over=("dc", "period"),
    ),
    "outbound_volume": at_most(
        lambda plan, data: _volume(plan["outbound"], data, (1, 2)),
        lambda plan, data: _if_open(data.outbound_volume, plan["dc_open"][:, None]),
        over=("dc", "mode", "period"),
    ),
    "retailer_volume": at_most(
        lambda plan, data: _volume(plan["outbound"], data, (0, 2, 3)),
        lambda plan, data: data.retailer_volume,
        over=("retailer", "period"),
    ),
    "dc_stock_not_negative": at_least(dc_stock, 0, over=AT_DC),
    "dc_stock_limit": at_most(dc_stock, lambda plan, data: data.dc_stock_limit, over=AT_DC),
    "retailer_stock_limit": at_most(position, lambda plan, data: data.retailer_stock_limit, over=AT_RETAILER),
    "backlog_limit": at_most(
        lambda plan, data: -position(plan, data), lambda plan, data: data.backlog_limit, over=AT_RETAILER
    ),
    "dc_ends_empty": equal_to(lambda plan, data: dc_stock(plan, data)[..., -1], 0, over=("dc", "product")),
    "demand_met": equal_to(lambda plan, data: position(plan, data)[..., -1], 0, over=("retailer", "product")),
    "max_plants": at_most(
        lambda plan, data: jnp.sum(plan["plant_open"], axis=0),
        lambda plan, data: data.max_plants,
        over=("period",),
    ),
    "max_dcs": at_most(
        lambda plan, data: jnp.sum(plan["dc_open"], axis=0), lambda plan, data: data.max_dcs, over=("period",)
    ),
    "dc_shelf_life": at_most(
        lambda plan, data: _cum(received(plan, data)),
        lambda plan, data: _ahead(_cum(shipped(plan)), data.shelf_life),
        over=AT_DC,
    ),
    "retailer_shelf_life": at_most(
        lambda plan, data: _cum(delivered(plan, data)),
        lambda plan, data: _ahead(_cum(data.demand), data.shelf_life),
        over=AT_RETAILER,
    ),
    "chain_shelf_life": at_most(
        _chain_inflow,
        lambda plan, data: _ahead(_cum(data.demand.sum(0)), data.shelf_life),
        over=("product", "period"),
    ),
    "no_lane_inbound": equal_to(
        lambda plan, data: jnp.where(jnp.isfinite(data.inbound_cost), 0, plan["inbound"]),
        _nothing,
        over=INBOUND,
    ),
    "no_lane_outbound": equal_to(
        lambda plan, data: jnp.where(jnp.isfinite(data.outbound_cost), 0, plan["outbound"]),
        _nothing,
        over=OUTBOUND,
    ),
}
