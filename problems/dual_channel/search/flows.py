"""From each site's source to the best flows, in pure JAX."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag

from jaxopt_sc.core.encoding import Context
from jaxopt_sc.core.problem import Constraint

from ..model import contentment, market
from .interior import FlowProgram, best_shares
from .network import CLOSED, Links, Network

LIMIT_MARGIN = 1e-4
"""Limits on the objectives are aimed at from this far inside, since the flows are not exact."""


class Tables(NamedTuple):
    network: Network
    dc_slots: Any  # [as many as may open]; only open sites enter the flow program
    retailer_slots: Any
    span: Any  # [objective], how much each can vary, roughly
    limited: Any  # [objective], or [0] where no goal has limits
    oldest: Any  # [], the greatest age on arrival at a site that can matter
    margin: Any  # [site, power], what a unit earns at the site's best customers: a quadratic in age / oldest
    appetite: Any  # [site, power], likewise the share of their base demand that is left
    usual_load: Any  # [site]
    nearest: Any  # [site], a producer
    standing: Any  # [producer + site]: 1 if it must open, -1 if it cannot, and otherwise 0
    needs_client: Any  # [source], whether it must open and cannot without supplying a site
    bounds: Any
    """What `restricted.py` needs, or None if the restrictions only take links away."""
    rules: tuple[Constraint, ...]
    """Those of the user's that the flow program does not hold."""


class Supply(NamedTuple):
    """One unit delivered to a site. Each is [site, source], or [site] once the sources are chosen."""

    usable: Array
    producer: Array
    age: Array
    cost: Array
    satisfaction: Array
    source_use: Array
    producer_use: Array


class Outlets(NamedTuple):
    """The open sites' lanes to the customers. The first outlet ships nothing: it stands for "unserved"."""

    site: Array  # [outlet]
    lane: Any  # [outlet], 0 or 1
    load: Array  # [outlet, customer], for serving the whole demand; so are the next two
    profit: Array
    satisfaction: Array
    use: Array  # [capacity, outlet], the share of it that one unit takes
    idle_profit: Array  # [], with these sites open and nothing shipped
    supply: Supply  # [site]


def offers(source: Array, context: Context) -> Supply:
    """What each source could deliver to each site, given the DCs' own sources."""
    network, (producers, dcs) = context.tables.network, context.data.producer_dc_cost.shape
    links = network.supply
    dc_producer = jnp.maximum(source[:dcs], 0)
    feed = Links(*(field[jnp.arange(dcs), dc_producer] for field in links))

    def at_source(at_producer: Any, at_dc: Array) -> Array:
        return jnp.concatenate([jnp.full(producers, at_producer, at_dc.dtype), at_dc])[None]

    age = at_source(0, feed.time) + links.time
    earlier = contentment(feed.time, network.ideal_age[:dcs], network.max_age[:dcs]) / feed.survival
    here = contentment(age, network.ideal_age[:, None], network.max_age[:, None])
    return Supply(
        usable=links.usable & at_source(True, feed.usable & (source[:dcs] >= 0)),
        producer=jnp.broadcast_to(at_source(jnp.arange(producers), dc_producer), age.shape),
        age=age,
        cost=(at_source(0, feed.cost / feed.survival) + links.cost) / links.survival,
        satisfaction=(at_source(0, earlier) + here) / links.survival,
        source_use=1 / links.survival,
        producer_use=at_source(1, 1 / feed.survival) / links.survival,
    )


def _slotted(is_open: Array, slots: Array) -> tuple[Array, Array]:
    """The open site in each slot, and whether there is one."""
    before = (jnp.cumsum(is_open)[None] <= slots[:, None]).sum(1)
    return jnp.minimum(before, len(is_open) - 1), before < len(is_open)


def outlets_of(source: Array, context: Context) -> Outlets:
    """For sources [site] that are usable and within the maxima."""
    data, tables = context.data, context.tables
    network, (producers, dcs) = tables.network, data.producer_dc_cost.shape
    chosen = (jnp.arange(len(source)), jnp.maximum(source, 0))
    supply = Supply(*(field[chosen] for field in offers(source, context)))
    is_open = source != CLOSED
    dc, dc_filled = _slotted(is_open[:dcs], tables.dc_slots)
    retailer, retailer_filled = _slotted(is_open[dcs:], tables.retailer_slots)
    retailer = retailer + dcs

    groups = [(dc[:1], jnp.zeros(1, bool), 0), (retailer, retailer_filled, 0)]
    if data.online:
        groups += [(retailer, retailer_filled, 1), (dc, dc_filled, 0)]
    site, filled = (jnp.concatenate([group[part] for group in groups]) for part in (0, 1))
    lane = np.concatenate([np.full(len(sites), lane, np.int32) for sites, _, lane in groups])
    links = Links(*(field[site, lane] for field in network.outlets))
    _, price, demand = market(supply.age[site, None] + links.time, data)
    load = jnp.where(filled[:, None] & links.usable, demand / links.survival, 0)
    margin = (price + data.lost_sale_cost) * links.survival - links.cost - supply.cost[site, None]

    made_by = (supply.producer[site][None] == jnp.arange(producers)[:, None]) & filled[None]
    held = jnp.concatenate([dc, retailer])[:, None]
    passing = (site[None] == held) + (source[site][None] == producers + held) * supply.source_use[site][None]
    capacity = jnp.concatenate([data.producer_capacity, network.capacity[held[:, 0]]])
    use = jnp.concatenate([made_by * supply.producer_use[site][None], passing * filled[None]])
    fixed = (made_by.any(1) * data.producer_fixed_cost).sum() + (is_open * network.fixed_cost).sum()
    return Outlets(
        site,
        lane,
        load,
        profit=load * margin,
        satisfaction=load * supply.satisfaction[site, None],
        use=use / jnp.where(capacity > 0, capacity, 1)[:, None],
        idle_profit=-fixed - data.lost_sale_cost * data.base_demand.sum(),
        supply=supply,
    )


def shipped(share: Array, outlets: Outlets, context: Context) -> Array:
    """The units [site, outlet, customer] of some shares [outlet, customer]."""
    nothing = jnp.zeros_like(context.tables.network.outlets.cost)
    return nothing.at[outlets.site, outlets.lane].add(outlets.load * share)


def _with_limits(program: FlowProgram, outlets: Outlets, context: Context) -> FlowProgram:
    """Adds four soft rows, for each objective's lower and upper limit."""
    goal, span = context.goal, context.tables.span
    idle = jnp.array([1.0, 0.0]) * outlets.idle_profit
    room = jnp.concatenate([(idle - goal.low) / span, (goal.high - idle) / span]) - LIMIT_MARGIN
    given = jnp.isfinite(room)
    signs = jnp.concatenate([-jnp.eye(2), jnp.eye(2)]) * given[:, None]
    return program._replace(
        measures=(outlets.profit / span[0], outlets.satisfaction / span[1]),
        use=block_diag(program.use, signs),
        room=jnp.concatenate([program.room, jnp.where(given, room, 1)]),
    )


def optimal_shares(outlets: Outlets, weights: Array, context: Context) -> Array:
    """The shares [outlet, customer] that maximise `weights` [objective] times the objectives."""
    value = weights[0] * outlets.profit + weights[1] * outlets.satisfaction
    program = FlowProgram(value, outlets.load, (), outlets.use, jnp.ones(len(outlets.use)))
    if context.tables.limited.size:
        return best_shares(_with_limits(program, outlets, context), soft_rows=4)
    return best_shares(program, soft_rows=0)


def within_capacity(share: Array, outlets: Outlets) -> Array:
    """Any shares [outlet, customer] from 0 to 1, with what overflows scaled back."""
    share = share / jnp.maximum(share[1:].sum(0), 1)[None]
    fullness = (outlets.use * (outlets.load * share).sum(1)[None]).sum(1)
    return share / jnp.where(outlets.use > 0, fullness[:, None], 0).max(0, initial=1)[:, None]
