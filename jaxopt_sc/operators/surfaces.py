"""Quadratic response surfaces, fitted by weighted ridge regression near the centre of a region.

The fit is solved in its dual form, with one equation for each run. So it costs the same for any number
of terms, works with fewer runs than terms, and gives each run's leave-one-out prediction for nothing.
A Hessian is a matrix [coordinate, coordinate], or only its diagonal [coordinate], as the region's root is.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from .selection import Standing

_times = partial(jnp.matmul, precision=lax.Precision.HIGHEST)

FIRST_VARIANCES = np.array([1, 1, 1, 1e-2, 1e-5])
"""Of the linear terms, a round bowl, the squares, the products and the noise. Their ratios are the ridge."""
_LEAST_VARIANCES, _MOST_NOISE = np.array([1e-2, 1e-2, 1e-4, 1e-5, 1e-10]), 10.0
_CONSTANT_VARIANCE = 10.0
# Beyond these, in squared radii and in typical values, a run says nothing and might overflow.
_FARTHEST, _LARGEST = 1e6, 1e8


class Surface(NamedTuple):
    """A quadratic in the region's own coordinates, where the region is a ball around 0."""

    constant: Array
    gradient: Array  # [coordinate]
    hessian: Array

    def at(self, places: Array) -> Array:
        """The heights [place] at places [place, coordinate]."""
        bent = places * self.hessian[None] if self.hessian.ndim == 1 else _times(places, self.hessian)
        heights = self.constant + jnp.sum(places * (self.gradient[None] + bent / 2), axis=1)
        return jnp.where(jnp.isnan(heights), 0, heights)


class Fit(NamedTuple):
    surface: Surface
    unseen: Array  # [run]: what the surface would predict without that run
    variances: Array  # [5]: for the next fit


def agreement(predicted: Standing, true: Standing, counted: Array) -> Array:
    """Kendall's tau [] over the counted [run]: 1 for the true order, 0 for chance. True ties are left out."""

    def pairs(standing: Standing) -> Array:
        tier, cost = ((part[:, None] > part[None]).astype(float) for part in standing)
        return jnp.sign(2 * (tier - tier.T) + cost - cost.T)

    truth = jnp.where(counted[:, None] & counted[None], pairs(true), 0)
    return jnp.sum(pairs(predicted) * truth) / jnp.maximum(jnp.sum(jnp.abs(truth)), 1)


def _typical(values: Array, used: Array) -> Array:
    """The median [] of the used values [run] that are above 0; or 1."""
    used &= values > 0
    middle = jnp.sort(jnp.where(used, values, jnp.inf))[jnp.sum(used, dtype=np.int32) // 2]
    return jnp.where(used.any(), middle, 1)


def _responses(values: Array, used: Array, recent: int, transformed: bool) -> Array:
    """The values [run] at a size near 1, in each form that is tried [run, form]."""
    if transformed:
        values -= jnp.min(jnp.where(used, values, jnp.inf))
    plain = jnp.where(used, jnp.minimum(values / _typical(values[:recent], used[:recent]), _LARGEST), 0)
    if not transformed:
        return plain[:, None]
    # A power keeps the order, and may turn a cone, a funnel or a steep wall into a bowl (Box and Cox).
    ratio = 1 + plain / 0.3
    return jnp.stack([plain, jnp.sqrt(ratio) - 1, ratio**2 - 1, jnp.log(ratio)], axis=1)


def fitted(
    places: Array, root: Array, values: Array, used: Array, variances: Array, recent: int, transformed: bool
) -> Fit:
    """The surface through some runs. It is 0 everywhere if none is used.

    Args:
        places: [run, coordinate] in the region's coordinates, the newest first.
        root: what turns a place into an offset along the genes, which is where the squares lie.
        values: [run]. The surface is in units of a typical one.
        used: which runs [run] count.
        variances: [5], `FIRST_VARIANCES` or those of the last fit.
        recent: how many of the first runs set the unit and choose the form.
        transformed: whether only the order of the values matters, so that a power may be fitted instead.
    """
    (runs, n), diagonal = places.shape, root.ndim == 1
    near = jnp.mean(places**2, axis=1) < _FARTHEST
    places, used = jnp.where(near[:, None], places, 0), used & near
    distance = jnp.mean(places**2, axis=1)
    squares = (places * root[None] if diagonal else _times(places, root.T)) ** 2
    linear = _times(places, places.T) / n
    # For each kind of term, the products of every two runs' terms: [kind, run, run].
    kernels = jnp.stack(
        [linear, jnp.outer(distance, distance), _times(squares, squares.T) / n, linear**2 * (not diagonal)]
    )
    kernel = _CONSTANT_VARIANCE + jnp.sum(variances[:4, None, None] * kernels, axis=0)
    # A quadratic's error grows with the distance, so far runs weigh less. Rounding is noise too.
    noise = variances[4] * (1 + distance) ** 4 + 4 * runs * np.finfo(places.dtype).eps * jnp.diagonal(kernel)
    weights = jnp.where(used, lax.rsqrt(jnp.diagonal(kernel) + noise), 0)
    unit = jnp.eye(runs, dtype=places.dtype)
    factor = jnp.linalg.cholesky(jnp.where(unit == 1, 1, kernel * jnp.outer(weights, weights)))
    half = solve_triangular(factor, unit * weights[None], lower=True)
    inverse = _times(half.T, half)

    responses = _responses(values, used, recent, transformed)
    duals = _times(inverse, responses)
    unseen = jnp.where(used[:, None], responses - duals / jnp.diagonal(inverse)[:, None], 0)
    form = _best_form(unseen[:recent], values[:recent], used[:recent])
    dual = duals[:, form]

    bowl, each = variances[1] * _times(dual, distance) / n, variances[2] * _times(dual, squares) / n
    if diagonal:
        hessian = bowl + each * root**2
    else:
        hessian = bowl * jnp.eye(n, dtype=places.dtype) + _times(root.T * each[None], root)
        hessian += variances[3] / n**2 * _times(places.T * dual[None], places)
    surface = Surface(_CONSTANT_VARIANCE * dual.sum(), variances[0] * _times(dual, places) / n, 2 * hessian)
    sound = jnp.isfinite(surface.hessian).all() & jnp.isfinite(surface.gradient).all()
    surface = Surface._make(jnp.where(sound, part, 0) for part in surface)

    # A kind of term that explains more than its variance led one to expect gets a larger one (MacKay).
    explained = jnp.append(_times(_times(kernels, dual), dual), _times(noise, dual**2))
    expected = jnp.append(jnp.sum(kernels * inverse[None], axis=(1, 2)), _times(noise, jnp.diagonal(inverse)))
    ratios = explained / expected * used.sum().astype(float) / _times(dual, responses[:, form])
    variances *= jnp.sqrt(jnp.clip(jnp.where(jnp.isnan(ratios), 1, ratios), 0.1, 10))
    variances = jnp.clip(variances / variances[:4].max(), jnp.asarray(_LEAST_VARIANCES, float), _MOST_NOISE)
    return Fit(surface, jnp.where(used & sound, unseen[:, form], surface.at(places)), variances)


def _best_form(unseen: Array, values: Array, used: Array) -> Array:
    """Which form [] of predictions [run, form] orders the values [run] best. The first wins a near tie."""
    level = jnp.zeros_like(values)
    scores = jax.vmap(lambda one: agreement(Standing(level, one), Standing(level, values), used), 1)(unseen)
    return jnp.argmax(scores.at[0].add(0.02))
