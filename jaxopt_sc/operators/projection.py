"""Moving genes onto equations and into thin regions, which random variation would almost never meet."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from . import rng

_STEPS = 8
_DAMPING = 1e-10
_ARRIVED = 1e-3


def projected(residuals: Callable[[Array], Array], genes: Array, low: Array, high: Array) -> Array:
    """The nearest genes [gene] within the bounds whose residuals [equation] are 0, by Gauss-Newton steps.

    A gene that reaches a bound stays there, so that the others make up the rest. Genes that do not
    arrive are left as they were, or the whole population would gather at one dead end.
    """

    def step(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        genes, reach = carry
        slopes = jnp.nan_to_num(jax.jacrev(residuals)(genes), posinf=0, neginf=0) * reach[None]
        lengths = jnp.linalg.norm(slopes, axis=1)
        lengths = jnp.where(lengths > 0, lengths, 1)
        slopes /= lengths[:, None]
        gram = slopes @ slopes.T + _DAMPING * jnp.eye(len(lengths))
        moved = genes - reach * (slopes.T @ jnp.linalg.solve(gram, residuals(genes) / lengths))
        moved = jnp.where(jnp.isfinite(moved).all(), moved, genes)
        return jnp.clip(moved, low, high), jnp.where((moved < low) | (moved > high), 0, reach)

    # Distance is measured in ranges, or in a gene's own size where its range is far larger.
    reach = jnp.minimum(high - low, 100 * jnp.maximum(jnp.abs(genes), 1))
    moved = lax.fori_loop(0, _STEPS, step, (genes, reach))[0]
    before, after = (jnp.linalg.norm(residuals(one)) for one in (genes, moved))
    return jnp.where(after <= _ARRIVED * before, moved, genes)


def projected_whole(
    key: Array, residuals: Callable[[Array], Array], genes: Array, low: Array, high: Array
) -> Array:
    """The same for whole genes. Each step moves the one gene that mends most, or any of those that tie."""
    genes = jnp.clip(jnp.round(genes), low, high)
    units = jnp.where(genes < high, 1.0, -1.0)
    slopes = (jax.vmap(residuals)(genes[None] + jnp.diag(units)) - residuals(genes)[None]) * units[:, None]
    lengths = jnp.linalg.norm(slopes, axis=0)
    lengths = jnp.where(lengths > 0, lengths, 1)
    slopes /= lengths[None]  # [gene, equation]
    steepness, luck = jnp.sum(slopes**2, axis=1), 1 + 1e-6 * rng.uniform(key, genes.shape)

    def step(_: Array, genes: Array) -> Array:
        pull = -slopes @ (residuals(genes) / lengths)
        moves = jnp.clip(jnp.round(pull / jnp.maximum(steepness, 1e-30)), low - genes, high - genes)
        gains = jnp.nan_to_num(moves * (2 * pull - moves * steepness)) * luck
        best = jnp.argmax(gains)
        return genes.at[best].add(jnp.where(gains[best] > 0, moves[best], 0))

    return lax.fori_loop(0, _STEPS, step, genes)
