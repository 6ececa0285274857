"""Real variables whose genes are not their values: logarithms, and weights that are scaled to a total."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..core.variables import Floats, Real, Shares, Variable


def gene_bounds(variable: Variable) -> tuple[Floats, Floats]:
    if isinstance(variable, Shares):
        return np.zeros(variable.shape), np.ones(variable.shape)
    if isinstance(variable, Real) and variable.log:
        return np.log(variable.low), np.log(variable.high)
    return variable.low, variable.high


def rounded_inwards(low: Floats, high: Floats, dtype: Any) -> tuple[Any, Any]:
    """So that a float32 number within these bounds is within the float64 ones too."""
    near_low, near_high = low.astype(dtype), high.astype(dtype)
    inner_low = np.where(near_low < low, np.nextafter(near_low, dtype(np.inf)), near_low)
    inner_high = np.where(near_high > high, np.nextafter(near_high, dtype(-np.inf)), near_high)
    crossed = inner_low > inner_high
    return np.where(crossed, near_low, inner_low), np.where(crossed, near_low, inner_high)


@jax.custom_jvp
def _snapped(smooth: Array, exact: Array) -> Array:
    """`exact`, with the slope of `smooth`: without a slope the polish could not leave a bound."""
    return exact


_snapped.defjvp(lambda values, slopes: (values[1], slopes[0]))


class Logarithmic(NamedTuple):
    """The bounds of the values, and of their logarithms. Each has the variable's shape."""

    low: Array
    high: Array
    low_gene: Array
    high_gene: Array

    def values(self, genes: Array) -> Array:
        smooth = jnp.exp(genes)
        ends = jnp.where(genes <= self.low_gene, self.low, self.high)
        inside = (genes > self.low_gene) & (genes < self.high_gene)
        return _snapped(smooth, jnp.where(inside, jnp.clip(smooth, self.low, self.high), ends))

    def genes(self, values: Array) -> Array:
        ends = jnp.where(values <= self.low, self.low_gene, self.high_gene)
        return jnp.where((values <= self.low) | (values >= self.high), ends, jnp.log(values))


class Proportional(NamedTuple):
    """Each gene is a weight, and one below 0 counts as 0. Weights that are all 0 count as equal."""

    total: Array  # [..., share]

    def values(self, genes: Array) -> Array:
        return self.total * self.genes(genes)

    def genes(self, values: Array) -> Array:
        weights = _snapped(values, jnp.maximum(values, 0))
        whole = jnp.sum(weights, axis=-1, keepdims=True)
        # A root's slope at a share of 0 is infinite, and must not reach the other genes through their sum.
        whole = jnp.where(weights > 0, whole, jax.lax.stop_gradient(whole))
        parts = jnp.where(whole > 0, weights / jnp.where(whole > 0, whole, 1), 1 / values.shape[-1])
        # XLA may multiply by the reciprocal, and then a lone weight misses 1.
        return _snapped(parts, jnp.where((weights >= whole) & (whole > 0), 1, jnp.minimum(parts, 1)))


Scale = Logarithmic | Proportional


def scale_of(variable: Variable, dtype: Any) -> Scale | None:
    """None where the genes are the values."""
    if isinstance(variable, Shares):
        return Proportional(rounded_inwards(variable.low, variable.high, dtype)[1])
    if not (isinstance(variable, Real) and variable.log):
        return None
    # Compiled code takes a subnormal number for 0.
    held = np.finfo(dtype)
    low, high = (np.clip(end, float(held.tiny), float(held.max)) for end in (variable.low, variable.high))
    return Logarithmic(*rounded_inwards(low, high, dtype), *rounded_inwards(*gene_bounds(variable), dtype))
