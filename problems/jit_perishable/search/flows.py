"""The cheapest flows through given open sites, by a matrix-free primal-dual method.

It is the primal-dual hybrid gradient method with steps that follow the flows: a lane moves in proportion
to what it carries, and a price in inverse proportion to the flow that answers to it. The many idle lanes
then slow nothing down, and large and small orders settle equally fast.
"""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxopt_sc._xla import barrier, one_kernel
from jaxopt_sc.core.encoding import Context
from jaxopt_sc.core.instance import Data

from . import rules
from .rows import Flows, Rows, Sites, Totals, charges, in_use, limits_of, loads, total, totals_of

_ROUND = 14
"""Iterations between two appraisals."""
_MOST_ROUNDS = 80
_FIRST_PACE, _LEAST_PACE, _MOST_PACE = 0.12, 0.002, 0.5
"""The share by which a flow changes in a step, for a gain of one `price_scale` a unit."""
_SEED = 0.03
"""An idle lane moves as if it carried this share of a typical order."""
_DOUBT = 0.25
"""The true cost is taken to lie within this share of the error from the Lagrangian."""
_PRICE_STEPS = Rows._make((0.35, 0.35, 0.15, 0.35, 0.15, 0.35, 0.15, 0.1, 0.1, 0.1, 0.1, 0.1, 0.2))
"""Those of the rows that bind on one lane must add up to about 1 at most, or prices swing."""
_SHUT = 1e20
"""The charge at a closed site, which empties its lanes in one step."""
_FIXED_WEIGHT = 1e-3
"""A fixed flow counts for this share of itself, or its rounding error alone would drive the prices."""
_MOST_LANES_ON_ONE_THREAD = 100_000


class Settled(NamedTuple):
    flows: Flows
    prices: Rows
    cost: Array
    """A cautious estimate of the least cost with these sites."""
    shortage: Array
    """Above 0 if the sites seem unable to carry the demand, or to keep a priced rule."""


class _Iterate(NamedTuple):
    """Shaped for XLA on a CPU, where compile time goes with the number of arrays, and an array that is
    updated in place loses its vector instructions: neither `flows` nor `rows` can be.
    """

    flows: Flows
    earlier: Flows
    rows: Array  # [2, row]: the prices, and the loads less the limits
    charge: Totals
    tolls: rules.Lanes
    """What the user's rules charge; nothing if none is priced."""


class _Round(NamedTuple):
    now: _Iterate
    cost: Array
    error: Array
    rounds: Array
    pace: Array


def unit_costs(arrays: Data) -> Flows:
    return Flows(
        arrays.inbound_cost,
        arrays.outbound_cost,
        arrays.holding_cost,
        arrays.earliness_cost,
        arrays.tardiness_cost,
    )


def _unit_sizes(arrays: Data) -> Rows:
    """How much of each constraint a typical unit takes up."""
    volume, spread, one = arrays.typical_volume, arrays.volume_spread, jnp.ones(())
    time = arrays.typical_time
    return Rows(one, one, time, volume, volume, volume, volume, one, one, spread, spread, one, one)


def _seeds(arrays: Data) -> Flows:
    """What each flow counts as carrying beyond its own amount, to broadcast against it."""
    order, dc_order = _SEED * arrays.order, _SEED * arrays.dc_order[None]
    return Flows(
        dc_order[None, None],
        order[None, None],
        jnp.minimum(4 * dc_order, arrays.dc_room),
        jnp.minimum(4 * order, arrays.stock_room),
        jnp.minimum(4 * order, arrays.backlog_room),
    )


def _weights(flows: Flows, plant: Array, dc: Array, arrays: Data) -> tuple[Flows, rules.Lanes]:
    """How readily each flow answers to the model's prices; and each lane, if it is free, to a rule's."""
    inbound, outbound, *held = map(jnp.add, flows, _seeds(arrays))
    lanes = free = [inbound * (plant[:, None, None] & dc[None, None]), outbound * dc[:, None, None]]
    if arrays.lane_ranges is not None:
        free = [one * (low < high) for one, (low, high) in zip(lanes, arrays.lane_ranges, strict=True)]
        lanes = [one + _FIXED_WEIGHT * low for one, (low, _) in zip(free, arrays.lane_ranges, strict=True)]
    return Flows._make((*lanes, *held)), tuple(free)


def _moved(now: _Iterate, step: Array, arrays: Data) -> Flows:
    """One projected step of the flows against their costs and charges."""
    flows, charge = now.flows, now.charge
    lanes = [
        charge.made[:, :, None] + charge.received[None, None],
        charge.sent[:, :, None] + charge.delivered[None, None],
    ]
    charged = (*(map(jnp.add, lanes, now.tolls) if now.tolls else lanes), *charge[4:])
    inbound, outbound, *held = (
        jnp.maximum(flow - step * (flow + seed) * (cost + extra), 0)
        for flow, seed, cost, extra in zip(flows, _seeds(arrays), unit_costs(arrays), charged, strict=True)
    )
    if arrays.lane_ranges is not None:
        inbound, outbound = (
            jnp.clip(inbound, *arrays.lane_ranges[0]),
            jnp.clip(outbound, *arrays.lane_ranges[1]),
        )
    rooms = (arrays.dc_room, arrays.stock_room, arrays.backlog_room)
    return Flows._make(map(barrier, (inbound, outbound, *map(jnp.minimum, held, rooms))))


class _Steering(NamedTuple):
    """How each packed price [row] moves."""

    size: Array
    step: Array
    lowest: Array
    highest: Array


def _steering(prices: Rows, arrays: Data) -> _Steering:
    kind = np.repeat(np.arange(len(prices)), [0 if row is None else row.size for row in prices])
    return _Steering(
        size=barrier(jnp.stack(jax.tree.leaves(_unit_sizes(arrays)))[kind]),
        step=jnp.asarray(np.array(_PRICE_STEPS)[kind]),
        lowest=jnp.asarray(np.where(kind < 2, -np.inf, 0)),
        highest=barrier(jnp.where(kind == Rows._fields.index("markdown"), arrays.markdown_cost, jnp.inf)),
    )


def _appraised(now: _Iterate, step: Array, steering: _Steering, arrays: Data) -> tuple[Array, Array, Array]:
    """The Lagrangian; then, in money, how far the rows are from holding and the flows from resting.

    The Lagrangian is far nearer to the optimum than the cost of flows that do not quite add up.
    """
    prices, excess = now.rows
    lagrangian = _sum_of(map(jnp.multiply, unit_costs(arrays), now.flows)) + jnp.sum(prices * excess)
    broken = jnp.where(excess > 0, prices < steering.highest, steering.lowest < 0)
    # Room that is left over is amiss only in so far as it still has a price.
    weight = jnp.where(broken, arrays.price_scale / steering.size, prices * (excess < 0))
    unrest = _sum_of(jnp.abs(a - b) for a, b in zip(now.flows, now.earlier, strict=True)) / step
    return lagrangian, jnp.sum(jnp.abs(excess) * weight), unrest


def settle(flows: Flows, prices: Rows, sites: Sites, to_beat: Array, context: Context) -> Settled:
    """Iterates from a warm start until the error is small, or the cost clearly exceeds `to_beat`."""
    data, arrays = context.data, context.tables
    limit = ravel_pytree(limits_of(sites, arrays))[0]
    packed, unpack = ravel_pytree(prices)
    own_steering, ruled = _steering(prices, arrays), prices.rules is not None
    plant, dc = in_use(sites, arrays)
    fixed = jnp.sum(data.plant_fixed_cost * sites.plant_open) + jnp.sum(data.dc_fixed_cost * sites.dc_open)

    def run_round(state: _Round) -> _Round:
        step = state.pace / arrays.price_scale
        seeded, free = _weights(state.now.flows, plant, dc, arrays)
        answering = ravel_pytree(loads(totals_of(seeded), arrays, power=2))[0]
        steering = own_steering
        if ruled:
            movable, size, _ = rules.response(state.now.flows[:2], free, sites, context)
            answering = jnp.concatenate([answering, movable])
            steering = steering._replace(size=jnp.concatenate([steering.size[: limit.size], size]))

        def iterate(number: Array, now: _Iterate) -> _Iterate:
            # The very first pass moves nothing: it only works out the excesses and charges.
            moving = (number > 0) | (state.rounds > 0)
            prices, last = now.rows
            flows = _moved(now, step * moving, arrays)
            excess = barrier(barrier(ravel_pytree(loads(totals_of(flows), arrays))[0]) - limit)
            if ruled:
                beyond, tolls_at = rules.charged(flows[:2], sites, context)
                excess = jnp.concatenate([excess, jnp.where(movable > 0, beyond, 0)])
            # Counting the excess as flow keeps a price from leaping where nothing flows yet.
            flow = answering + steering.size * (jnp.abs(excess) + jnp.abs(last)) + 1e-20
            prices += moving / step * steering.step * (2 * excess - last) / flow
            prices = barrier(jnp.clip(prices, steering.lowest, steering.highest))
            charge = charges(unpack(prices), arrays)
            charge = charge._replace(
                made=jnp.where(plant[:, None], charge.made, _SHUT),
                received=jnp.where(dc, charge.received, _SHUT),
                sent=jnp.where(dc[:, None], charge.sent, _SHUT),
            )
            tolls = tolls_at(prices[limit.size :]) if ruled else ()
            return _Iterate(flows, now.flows, jnp.stack([prices, excess]), charge, tolls)

        now = lax.fori_loop(0, _ROUND, iterate, state.now)
        lagrangian, amiss, unrest = _appraised(now, step, steering, arrays)
        # Rows that stay broken call for faster prices, and restless flows for slower ones. The two swing
        # against each other, so the pace must follow gently or it feeds the swing.
        balance = jnp.clip((unrest + 1e-20) / (1.5 * amiss + 1e-20), 0.2, 5) ** 0.12
        pace = jnp.clip(state.pace * balance, _LEAST_PACE, _MOST_PACE)
        return _Round(now, fixed + lagrangian, amiss + unrest, state.rounds + 1, pace)

    def undecided(state: _Round) -> Array:
        may_win = state.cost - _DOUBT * state.error < to_beat
        return (state.error > arrays.tolerance) & may_win & (state.rounds < _MOST_ROUNDS)

    no_charge = jax.tree.map(jnp.zeros_like, jax.eval_shape(totals_of, flows))
    no_tolls = tuple(map(jnp.zeros_like, flows[:2])) if ruled else ()
    first = _Iterate(flows, flows, jnp.stack([packed, jnp.zeros_like(packed)]), no_charge, no_tolls)
    zero = jnp.zeros_like(fixed)
    rounds = partial(lax.while_loop, undecided, run_round)
    small = flows.inbound.size + flows.outbound.size <= _MOST_LANES_ON_ONE_THREAD
    start = _Round(first, zero, zero + jnp.inf, jnp.array(0), zero + _FIRST_PACE)
    # A kernel cannot hold whatever a user's rule may call.
    last = one_kernel(rounds)(start) if small and not ruled else rounds(start)
    # The cost of flows that would not settle might have gone on rising.
    cost = last.cost + jnp.where(last.rounds < _MOST_ROUNDS, _DOUBT, 2) * last.error
    racing_pace = jnp.where(last.rounds < _MOST_ROUNDS, 5, 15) * _LEAST_PACE
    racing = (last.pace < racing_pace) & (last.error > arrays.tolerance)
    shortage = jnp.where(racing, last.error / (arrays.price_scale * arrays.demand.sum()), 0)
    if ruled:
        free = _weights(last.now.flows, plant, dc, arrays)[1]
        shortage += rules.response(last.now.flows[:2], free, sites, context).unmet
    return Settled(last.now.flows, unpack(last.now.rows[0]), cost, shortage)


def _sum_of(parts: Iterable[Array]) -> Array:
    """The total of arrays [..., cell]."""
    return jnp.stack([total(part, tuple(range(part.ndim - 1))) for part in parts]).sum()
