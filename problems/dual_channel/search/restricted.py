"""The flows of one member under fixed decisions and linear rules, in pure JAX.

What a link to a customer must ship is set aside first, and what it may ship is a ceiling on its share.
The most that a site may take from its source lowers its capacity. All else is a soft row of the program.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag

from jaxopt_sc.core.encoding import Context
from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.rules import rules_excess

from ..restrictions import Decisions, Restrictions
from ..schema import IN_USE, TOKEN
from .flows import LIMIT_MARGIN, Outlets, shipped
from .interior import FlowProgram, best_shares
from .network import plan_of

_MOST_ROWS = 200
"""A Newton step's work grows with their square."""
_ROW_TOLERANCE = 1e-3
"""The flows meet a row only roughly; the finish meets it exactly."""
_ROUNDING = 3e-5
"""Of a demand or a capacity that fixed amounts fill to the brim, in float32."""
_BISECTIONS = 14
_DUST = 1e-3
"""An interior point leaves less than this share on a link that should not be in use."""


class Bounds(NamedTuple):
    least: Any  # [site, outlet, customer]
    most: Decisions
    held: Any  # [member], whether it stays open when idle
    rows: Decisions  # [row, ...], scaled so that a full row is about 1
    low: Any  # [row]
    high: Any  # [row]


class Steering(NamedTuple):
    """A member's own limits, by which it comes to meet rules that are not linear."""

    floor: Array  # [site, outlet, customer], in units
    ceiling: Array  # [site, outlet, customer], in units
    throttle: Array  # [member], a capacity
    cutoff: Array  # [], the least that a link ships, as a share of its customer's largest


class Flows(NamedTuple):
    share: Array  # [outlet, customer]
    violation: Array  # []
    throughput: Array  # [member]


def _program_rows(restrictions: Restrictions) -> Any:
    """The rows that are not met by other means."""
    rows, decision, least, most = restrictions.single
    supply, _, opened = restrictions.layout.places
    is_open = (least <= 1) & (most >= 1)
    met = np.where(decision < supply.size, least <= IN_USE, (decision < opened[0]) | is_open)
    return np.setdiff1d(np.arange(len(restrictions.low)), rows[met])


def _most_rows(restrictions: Restrictions) -> int:
    """Never fewer than the fixed decisions of a feasible plan can need."""
    return max(_MOST_ROWS, len(restrictions.layout.places.supply))


def takes_every_row(restrictions: Restrictions) -> bool:
    return len(_program_rows(restrictions)) <= _most_rows(restrictions)


def bounds_of(restrictions: Restrictions, data: Data) -> Bounds:
    layout, kept = restrictions.layout, _program_rows(restrictions)[: _most_rows(restrictions)]
    matrix, low, high = restrictions.matrix[kept].toarray(), restrictions.low[kept], restrictions.high[kept]
    # A row is measured against its limit, or if that is about 0, against one customer's or site's part in it.
    flows, sites = (part.max(1) for part in np.split(np.abs(matrix), [layout.places.opened[0]], axis=1))
    part = np.where(flows > 0, flows * data.base_demand.mean(), sites)
    limit = np.abs(np.nan_to_num([low, high], posinf=0, neginf=0)).max(0)
    scale = np.where(limit > 0, np.maximum(limit, 0.01 * part), part)
    scale[scale == 0] = 1
    least, most = map(layout.split, restrictions.ranges)
    held, rows = layout.split(restrictions.wanted).opened, layout.split(matrix / scale[:, None])
    return Bounds(least.outlets * (least.outlets > IN_USE), most, held, rows, low / scale, high / scale)


def _passing(source: Array, outlets: Outlets, producers: int) -> Array:
    """[member, outlet]: what a producer ships, or a site takes, for one unit from each outlet."""
    members, site, supply = jnp.arange(producers + len(source))[:, None], outlets.site, outlets.supply
    feeder = source[site][None]
    return (
        (members == supply.producer[site][None]) * supply.producer_use[site][None]
        + (members == producers + site[None])
        + ((members == feeder) & (feeder >= producers)) * supply.source_use[site][None]
    )


def _rows(
    source: Array, outlets: Outlets, passing: Array, context: Context
) -> tuple[Array, Array, Array, Array]:
    """Each row's measure [row, outlet, customer]; its value with nothing shipped; and its two ends."""
    bounds, span, sites = context.tables.bounds, context.tables.span, len(source)
    inbound = (
        bounds.rows.supply[:, jnp.arange(sites), jnp.maximum(source, 0)] * outlets.supply.source_use[None]
    )
    upstream = jnp.matmul(inbound, passing[-sites:], precision=lax.Precision.HIGHEST)
    measures = (bounds.rows.outlets[:, outlets.site, outlets.lane] + upstream[:, :, None]) * outlets.load[
        None
    ]
    idle = (bounds.rows.opened * (passing > 0).any(1)[None]).sum(1)
    if not context.tables.limited.size:
        return measures, idle, bounds.low, bounds.high
    return (
        jnp.concatenate([measures, jnp.stack([outlets.profit, outlets.satisfaction]) / span[:, None, None]]),
        jnp.concatenate([idle, jnp.array([1.0, 0.0]) * outlets.idle_profit / span]),
        jnp.concatenate([bounds.low, context.goal.low / span]),
        jnp.concatenate([bounds.high, context.goal.high / span]),
    )


def _solved(program: FlowProgram, measures: Array, low: Array, high: Array) -> Array:
    """The best shares [outlet, customer], with two soft rows for each measure."""
    if not len(measures):
        return best_shares(program, soft_rows=0)
    # An equation gets a narrow band, since the method needs an interior.
    margin = jnp.minimum(LIMIT_MARGIN, (high - low) / 2 - 2 * LIMIT_MARGIN)
    room = jnp.concatenate([-low - margin, high - margin])
    given, each = jnp.isfinite(room), jnp.eye(len(measures))
    program = program._replace(
        measures=measures,
        use=block_diag(program.use, jnp.concatenate([-each, each]) * given[:, None]),
        room=jnp.concatenate([program.room, jnp.where(given, room, 1)]),
    )
    return best_shares(program, soft_rows=len(room))


def _with_tokens(share: Array, outlets: Outlets, passing: Array, held: Array) -> Array:
    """Members that are held open [member] and idle ship a token to their best customer."""
    load, live = outlets.load, outlets.load > TOKEN
    idle = held & (jnp.where(passing > 0, (load * share).max(1)[None], 0).max(1) < TOKEN)
    carries = jnp.argmax(passing > 0, axis=1)[:, None] == jnp.arange(len(load))[None]
    best = jnp.argmax(jnp.where(live, outlets.profit / jnp.maximum(load, TOKEN), -jnp.inf), axis=1)
    token = (carries & idle[:, None]).any(0)[:, None] & (best[:, None] == jnp.arange(load.shape[1])[None])
    return jnp.where(token & live, jnp.maximum(share, TOKEN / jnp.maximum(load, TOKEN)), share)


def _scaled_back(base: Array, more: Array, source: Array, outlets: Outlets, context: Context) -> Array:
    """As much of `more` [outlet, customer] as meets the other rules; all of it, if less is no help.

    Otherwise the first feasible member would be one that ships nothing, and would take over.
    """
    tables, data = context.tables, context.data

    def halve(_: int, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        low, trial, high = state
        plan = plan_of(source, shipped(base + trial * more, outlets, context), tables.network, data)
        meets = rules_excess(tables.rules, plan, data) <= 0
        low, high = jnp.where(meets, trial, low), jnp.where(meets, high, trial)
        return low, (low + high) / 2, high

    one = jnp.ones((), more.dtype)
    part = lax.fori_loop(0, _BISECTIONS, halve, (0 * one, one, one))[0]
    return more * jnp.where(part > 0, part, 1)


def _beyond(excess: Array, tolerance: float) -> Array:
    return jnp.where(excess > tolerance, excess, 0).sum()


def restricted_flows(
    source: Array, outlets: Outlets, weights: Array, steering: Steering | None, context: Context
) -> Flows:
    """The shares that maximise `weights` [objective] times the objectives, or else break the least."""
    bounds, network, load = context.tables.bounds, context.tables.network, outlets.load
    live, links = load > TOKEN, (outlets.site, outlets.lane)
    passing = _passing(source, outlets, len(context.data.producer_capacity)) * live.any(1)[None]
    least, most = bounds.least[links], bounds.most.outlets[links]
    missed = (bounds.least > 0).sum() - (live & (least > 0)).sum()
    missed += ((context.tables.standing > 0) & ~(passing > 0).any(1)).sum()
    intake = bounds.most.supply[jnp.arange(len(source)), jnp.maximum(source, 0)] / outlets.supply.source_use
    capacity = jnp.concatenate([context.data.producer_capacity, jnp.minimum(network.capacity, intake)])
    if steering is not None:
        most = jnp.clip(steering.ceiling[links], least, most)
        least = jnp.clip(jnp.minimum(steering.floor[links], load), least, most)
        capacity = jnp.minimum(capacity, steering.throttle)
    use = passing / jnp.maximum(capacity, IN_USE)[:, None]

    def totals(share: Array, matrix: Array) -> Array:
        return (matrix * (load * share).sum(1)[None]).sum(1)

    # The program shares out what is left of each customer's demand.
    base, span = (jnp.where(live, units / jnp.maximum(load, TOKEN), 0) for units in (least, most - least))
    left, room = 1 - base.sum(0), 1 - totals(base, use)
    free = jnp.where((span > 1e-7) & (left > 1e-7)[None], left[None], 0)
    ceiling = jnp.where(free > 0, jnp.minimum(span / jnp.maximum(free, 1e-7), 2), 2)
    value = (weights[0] * outlets.profit + weights[1] * outlets.satisfaction) * free
    program = FlowProgram(value, load * free, (), use, jnp.maximum(room, LIMIT_MARGIN), ceiling)
    measures, idle, low, high = _rows(source, outlets, passing, context)
    aside = idle + (measures * base[None]).sum((1, 2))
    more = jnp.minimum(_solved(program, measures * free[None], low - aside, high - aside), ceiling)

    more = more * free / jnp.maximum((more * (free > 0)).sum(0), 1)[None]
    fullness = totals(more, use) / jnp.maximum(room, 1e-12)
    more = more / jnp.where(use > 0, fullness[:, None], 0).max(0, initial=1)[:, None]
    if steering is not None:
        small = base + more < steering.cutoff * (base + more).max(0)[None]
        more = jnp.where(small | (more < _DUST * jnp.minimum(span, free)), 0, more)
        more = _scaled_back(base, more, source, outlets, context)
    share = _with_tokens(base + more, outlets, passing, bounds.held | (steering is not None))
    # The toolkit measures the goal's own limits.
    rules, reached = len(bounds.low), idle + (measures * share[None]).sum((1, 2))
    excess = jnp.maximum(low - reached, reached - high)[:rules]
    violation = missed + _beyond(-jnp.concatenate([left, room]), _ROUNDING) + _beyond(excess, _ROW_TOLERANCE)
    return Flows(share, violation, totals(share, passing))
