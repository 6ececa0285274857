"""The linear program of the flows, solved inside compiled code by Mehrotra's interior-point method.

Each customer divides a share of 1 among the outlets. A customer's row touches only its own variables,
so it is eliminated by hand, and a Newton step needs one small system, with a row for each capacity.
"""

from typing import NamedTuple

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
    measures: tuple[Array, ...]  # [outlet, customer] each
    use: Array  # [row, outlet + measure], scaled so that a full row is about 1
    room: Array  # [row]


class _Point(NamedTuple):
    """The variables, or their reduced costs."""

    share: Array  # [outlet, customer]
    slack: Array  # [row + soft row]: what is left of each row, then by how much the soft rows break


def _matmul(left: Array, right: Array) -> Array:
    # Fused into its consumer, a product would lose its fast kernel.
    return barrier(jnp.matmul(left, right, precision=lax.Precision.HIGHEST))


# On a CPU, XLA vectorises products and reductions down the columns, but not reductions along the rows.
def _row_sums(matrix: Array) -> Array:
    return _matmul(matrix, jnp.ones(matrix.shape[1], matrix.dtype))


def _sum(matrix: Array) -> Array:
    return barrier(matrix.sum(0)).sum()


def _gap(primal: _Point, dual: _Point) -> Array:
    return _sum(primal.share * dual.share) + (primal.slack * dual.slack).sum()


def _advanced(point: _Point, change: _Point) -> _Point:
    """As far along the change as keeps everything positive."""
    shrinkage = jnp.maximum(
        barrier((-change.share / point.share).max(0)).max(), (-change.slack / point.slack).max()
    )
    step = _TO_BOUNDARY / jnp.maximum(shrinkage, _TO_BOUNDARY)
    return _Point(point.share + step * change.share, point.slack + step * change.slack)


def _totals(share: Array, program: FlowProgram) -> Array:
    measured = [_sum(measure * share)[None] for measure in program.measures]
    return jnp.concatenate([_row_sums(program.load * share), *measured])


def _charge(price: Array, program: FlowProgram) -> Array:
    """What each whole share [outlet, customer] pays, at a price for each total."""
    outlets = len(program.load)
    charge = program.load * price[:outlets, None]
    for i, measure in enumerate(program.measures):
        charge += measure * price[outlets + i]
    return charge


def _curvature(ease: Array, program: FlowProgram) -> Array:
    """How the totals answer to their prices [total, total], before the customers' rows are eliminated."""
    own = jnp.diag(jnp.pad(_row_sums(ease * program.load**2), (0, len(program.measures))))
    for i, measure in enumerate(program.measures, len(program.load)):
        mixed = _totals(ease * measure, program)
        own = own.at[i].set(mixed).at[:, i].set(mixed)
    # Elimination cancels most of this in float32; a slightly heavier diagonal keeps the rest positive.
    return own * (1 + 1e-6 * jnp.eye(len(own)))


def _newton_step(primal: _Point, dual: _Point, program: FlowProgram, slacks: Array) -> tuple[_Point, _Point]:
    ease = _Point(primal.share / dual.share, primal.slack / dual.slack)
    customer_ease = ease.share.sum(0)
    measured = [(ease.share * measure).sum(0)[None] for measure in program.measures]
    coupling = jnp.concatenate([ease.share * program.load, *measured])  # [total, customer]
    spread = coupling / customer_ease[None]
    system = _curvature(ease.share, program) - jnp.inner(spread, coupling, precision=lax.Precision.HIGHEST)
    system = _matmul(_matmul(program.use, system), program.use.T)
    system = (system + (slacks**2 * ease.slack[None]).sum(1) * jnp.eye(len(system))) * (
        1 + 1e-6 * jnp.eye(len(system))
    )
    factor = lax.linalg.cholesky(system, symmetrize_input=False)
    gap, count = _gap(primal, dual), primal.share.size + primal.slack.size

    def towards(_: int, state: tuple[_Point, _Point, _Point]) -> tuple[_Point, _Point, _Point]:
        aim = state[0]
        customer_excess = (aim.share.sum(0) - 1) / customer_ease
        used = _totals(aim.share - ease.share * customer_excess[None], program)
        excess = _matmul(program.use, used) + _matmul(slacks, aim.slack) - program.room
        row_change = cho_solve((factor, True), excess)
        price_change = _matmul(row_change, program.use)
        customer_change = customer_excess - _matmul(price_change, spread)
        down = _Point(customer_change[None] + _charge(price_change, program), _matmul(row_change, slacks))
        up = jax.tree.map(lambda a, x, e, d: a - x - e * d, aim, primal, ease, down)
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
