"""The linear program of the flows, solved inside compiled code by Mehrotra's interior-point method.

Each customer divides a share of 1 among the outlets. A customer's row touches only its own variables,
so it is eliminated by hand, and a Newton step needs one small system, with a row for each capacity.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from jaxopt_sc._xla import barrier

_MOST_STEPS = 30
_GAP = 1e-4
"""Relative to the value of serving everyone. Much less is beyond float32."""
_TO_BOUNDARY = 0.97
_FIRST_PRICE = 0.5
_FIRST_MARGIN = 0.15
_BREACH_COST = 100.0


class FlowProgram(NamedTuple):
    """Maximise the value of the shares, with `use @ totals <= room`.

    The totals are each outlet's load, then each measure summed over all the shares.
    One outlet must have no load, so that a customer can go unserved.
    """

    value: Array  # [outlet, customer], of a whole share
    load: Array  # [outlet, customer]
    measures: tuple[Array, ...] | Array  # [outlet, customer] each; stacked, if there may be many
    use: Array  # [row, outlet + measure], scaled so that a full row is about 1
    room: Array  # [row]
    ceiling: Array | None = None  # [outlet, customer], finite and above 0


class _Point(NamedTuple):
    """The variables, or their reduced costs."""

    share: Array  # [outlet, customer]
    slack: Array  # [row + soft row]: what is left of each row, then by how much the soft rows break
    headroom: Any = None  # [outlet, customer], under the ceiling if there is one


def _matmul(left: Array, right: Array) -> Array:
    # Fused into its consumer, a product would lose its fast kernel.
    return barrier(jnp.matmul(left, right, precision=lax.Precision.HIGHEST))


# On a CPU, XLA vectorises products and reductions down the columns, but not reductions along the rows.
def _row_sums(matrix: Array) -> Array:
    return _matmul(matrix, jnp.ones(matrix.shape[1], matrix.dtype))


def _sum(matrix: Array) -> Array:
    return barrier(matrix.sum(0)).sum()


def _gap(primal: _Point, dual: _Point) -> Array:
    products = primal.share * dual.share
    if primal.headroom is not None:
        products += primal.headroom * dual.headroom
    return _sum(products) + (primal.slack * dual.slack).sum()


def _advanced(point: _Point, change: _Point) -> _Point:
    """As far along the change as keeps everything positive."""
    falls = -change.share / point.share
    if point.headroom is not None:
        falls = jnp.maximum(falls, -change.headroom / point.headroom)
    shrinkage = jnp.maximum(barrier(falls.max(0)).max(), (-change.slack / point.slack).max())
    step = _TO_BOUNDARY / jnp.maximum(shrinkage, _TO_BOUNDARY)
    return jax.tree.map(lambda x, d: x + step * d, point, change)


def _flat(measures: Array) -> Array:
    return measures.reshape(len(measures), -1)


def _totals(share: Array, program: FlowProgram) -> Array:
    if isinstance(program.measures, tuple):
        measured = [_sum(measure * share)[None] for measure in program.measures]
    else:
        measured = [_matmul(_flat(program.measures), share.ravel())]
    return jnp.concatenate([_row_sums(program.load * share), *measured])


def _charge(price: Array, program: FlowProgram) -> Array:
    """What each whole share [outlet, customer] pays, at a price for each total."""
    outlets = len(program.load)
    charge = program.load * price[:outlets, None]
    if not isinstance(program.measures, tuple):
        return charge + _matmul(price[outlets:], _flat(program.measures)).reshape(charge.shape)
    for i, measure in enumerate(program.measures):
        charge += measure * price[outlets + i]
    return charge


def _curvature(ease: Array, program: FlowProgram) -> Array:
    """How the totals answer to their prices [total, total], before the customers' rows are eliminated."""
    own = jnp.diag(jnp.pad(_row_sums(ease * program.load**2), (0, len(program.measures))))
    if isinstance(program.measures, tuple):
        for i, measure in enumerate(program.measures, len(program.load)):
            mixed = _totals(ease * measure, program)
            own = own.at[i].set(mixed).at[:, i].set(mixed)
    else:
        eased, first = ease[None] * program.measures, len(program.load)
        among = _matmul(_flat(eased), _flat(program.measures).T)
        mixed = jnp.concatenate([(eased * program.load[None]).sum(2), among], axis=1)
        own = own.at[first:].set(mixed).at[:, first:].set(mixed.T)
    # Elimination cancels most of this in float32; a slightly heavier diagonal keeps the rest positive.
    return own * (1 + 1e-6 * jnp.eye(len(own)))


def _newton_step(primal: _Point, dual: _Point, program: FlowProgram, slacks: Array) -> tuple[_Point, _Point]:
    ease = _Point(primal.share / dual.share, primal.slack / dual.slack)
    if program.ceiling is not None:
        # A share is held between two ends, and its headroom is eliminated by hand as well.
        under, over = ease.share, primal.headroom / dual.headroom
        ease = ease._replace(share=1 / (1 / under + 1 / over))
    customer_ease = ease.share.sum(0)
    if isinstance(program.measures, tuple):
        measured = [(ease.share * measure).sum(0)[None] for measure in program.measures]
    else:
        measured = [(ease.share[None] * program.measures).sum(1)]
    coupling = jnp.concatenate([ease.share * program.load, *measured])  # [total, customer]
    spread = coupling / customer_ease[None]
    system = _curvature(ease.share, program) - jnp.inner(spread, coupling, precision=lax.Precision.HIGHEST)
    system = _matmul(_matmul(program.use, system), program.use.T)
    system = (system + (slacks**2 * ease.slack[None]).sum(1) * jnp.eye(len(system))) * (
        1 + 1e-6 * jnp.eye(len(system))
    )
    factor = lax.linalg.cholesky(system, symmetrize_input=False)
    gap, count = _gap(primal, dual), sum(part.size for part in jax.tree.leaves(primal))

    def towards(_: int, state: tuple[_Point, _Point, _Point]) -> tuple[_Point, _Point, _Point]:
        aim = state[0]
        if program.ceiling is not None:
            rise, fall = aim.share - primal.share, aim.headroom - primal.headroom
            drift = (over * rise - under * fall) / (under + over)
            aim = _Point(primal.share + drift, aim.slack)
        customer_excess = (aim.share.sum(0) - 1) / customer_ease
        used = _totals(aim.share - ease.share * customer_excess[None], program)
        excess = _matmul(program.use, used) + _matmul(slacks, aim.slack) - program.room
        row_change = cho_solve((factor, True), excess)
        price_change = _matmul(row_change, program.use)
        customer_change = customer_excess - _matmul(price_change, spread)
        down = _Point(customer_change[None] + _charge(price_change, program), _matmul(row_change, slacks))
        up = jax.tree.map(lambda a, x, e, d: a - x - e * d, aim, primal._replace(headroom=None), ease, down)
        if program.ceiling is not None:
            # These forms have no difference of large numbers, at either end.
            gain = drift - ease.share * down.share
            low, high = ((rise + fall + side * down.share) / (under + over) for side in (over, -under))
            up, down = _Point(gain, up.slack, -gain), _Point(low, down.slack, high)
        reached = _advanced(primal, up), _advanced(dual, down)
        centre = (_gap(*reached) / gap) ** 3 * gap / count
        return jax.tree.map(lambda u, d, z: (centre - u * d) / z, up, down, dual), *reached

    # The predictor and the corrector are two turns of one loop, which halves the compile time.
    return lax.fori_loop(0, 2, towards, (jax.tree.map(jnp.zeros_like, primal), primal, dual))[1:]


def best_shares(program: FlowProgram, soft_rows: int) -> Array:
    """Nearly optimal shares [outlet, customer]. The last `soft_rows` rows may break, at a high cost."""
    value, rows, customers = program.value, len(program.room), program.value.shape[1]
    value = value / (jnp.maximum(value.max(0).mean(), 1e-3 * jnp.abs(value).max()) + 1e-20)
    slacks = jnp.asarray(np.hstack([np.eye(rows), -np.eye(rows)[:, rows - soft_rows :]]), value.dtype)
    price = np.repeat([_FIRST_PRICE / rows, _BREACH_COST], [rows, soft_rows]) * customers
    row_price = jnp.asarray(price, value.dtype)
    net = value - _charge(_matmul(row_price[:rows], program.use), program)
    dual = _Point(net.max(0)[None] + _FIRST_MARGIN - net, row_price)
    primal = _Point(1 / dual.share / (1 / dual.share).sum(0)[None], 0.5 * row_price[0] / row_price)
    if program.ceiling is not None:
        share = jnp.minimum(primal.share, program.ceiling / 2)
        primal = _Point(share, primal.slack, program.ceiling - share)
        # Both reduced costs rise alike, until the products at the ceiling match the others.
        pressure = 1 / (1 / dual.share).sum(0)[None] / primal.headroom
        dual = _Point(dual.share + pressure, dual.slack, pressure)

    State = tuple[_Point, _Point, Array, Array]

    def step(state: State) -> State:
        primal, dual = _newton_step(state[0], state[1], program, slacks)
        gap = _gap(primal, dual)
        # If the factorisation failed, the gap is NaN: the loop ends on the last sound shares.
        share = jnp.where(jnp.isfinite(gap), primal.share, state[0].share)
        return primal._replace(share=share), dual, gap, state[3] + 1

    def unfinished(state: State) -> Array:
        return (state[2] > _GAP * customers) & (state[3] < _MOST_STEPS)

    first = (primal, dual, jnp.asarray(jnp.inf, value.dtype), jnp.asarray(0))
    return lax.while_loop(unfinished, step, first)[0].share
