"""A trust region: the ellipsoid of a normal distribution, with steps and a shape from a response surface.

A place is a point in the region's own coordinates, in which a typical draw has length sqrt(coordinates).
"""

import math
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from .covariance import Distribution
from .surfaces import Surface

_times = partial(jnp.matmul, precision=lax.Precision.HIGHEST)

_DAMPINGS = np.geomspace(1e-8, 1, 32)
# A step aims this many deviations inside a constraint, since one on its edge would miss half of the time.
_MARGIN = 0.02
_RESHAPING, _MOST_STRETCH = 0.3, 2.0


class Frame(NamedTuple):
    """Turns points [point, coordinate] into places, and back."""

    centre: Array  # [coordinate]
    unit: Array  # [coordinate]: 0 where a gene is fixed
    root: Array

    def places(self, points: Array) -> Array:
        offsets = (points - self.centre[None]) / jnp.where(self.unit > 0, self.unit, jnp.inf)[None]
        if self.root.ndim == 1:
            return offsets / self.root[None]
        return solve_triangular(self.root, offsets.T, lower=True).T

    def points(self, places: Array) -> Array:
        steps = places * self.root[None] if self.root.ndim == 1 else _times(places, self.root.T)
        return self.centre[None] + self.unit[None] * steps


def within(places: Array, radii: float = 1.0) -> Array:
    """Places [place, coordinate] drawn in to this many radii of the region, if they lie beyond."""
    lengths = jnp.linalg.norm(places, axis=1, keepdims=True) / (radii * math.sqrt(places.shape[1]))
    return jnp.where(jnp.isfinite(lengths), places / jnp.maximum(lengths, 1), 0)


def descent_path(cost: Surface, excess: Surface | None) -> Array:
    """Places [32, coordinate] in the region, from Newton's step to one straight downhill (ridge analysis).

    Each is the least of the surface plus a damping, on the allowed side of the excess's tangent plane.
    """
    diagonal = cost.hessian.ndim == 1
    curvatures, axes = (cost.hessian, None) if diagonal else jnp.linalg.eigh(cost.hessian)

    def along_axes(gradient: Array) -> Array:
        return (gradient if axes is None else _times(gradient, axes))[None]

    slope = jnp.maximum(jnp.linalg.norm(cost.gradient) / math.sqrt(len(curvatures)), 1e-12)
    convex = curvatures - jnp.minimum(curvatures.min(), 0)
    damped = convex[None] + slope * jnp.asarray(_DAMPINGS, float)[:, None]
    steps = -along_axes(cost.gradient) / damped
    if excess is not None:
        normal = along_axes(excess.gradient)
        over = excess.constant + _MARGIN * jnp.linalg.norm(normal) + jnp.sum(normal * steps, axis=1)
        multiplier = jnp.maximum(over, 0) / jnp.maximum(jnp.sum(normal**2 / damped, axis=1), 1e-30)
        steps -= multiplier[:, None] * normal / damped
    return within(steps if axes is None else _times(steps, axes.T))


def reshaped(region: Distribution, root: Array, hessian: Array, free: Array) -> Distribution:
    """The region, of the same volume, part of the way to the shape of a surface's contours.

    The Hessian is in the coordinates of `root`. Only the `free` [coordinate] are stretched.
    """
    diagonal, count = hessian.ndim == 1, jnp.maximum(free.sum(), 1).astype(float)
    curvatures, axes = (hessian, None) if diagonal else jnp.linalg.eigh(hessian * jnp.outer(free, free))
    # How much of each axis lies among the free coordinates.
    share = free.astype(float) if axes is None else _times(free.astype(float), axes**2)
    sizes = jnp.abs(curvatures) * share
    logs = jnp.log(jnp.maximum(sizes, 1e-4 * sizes.max() + 1e-30))
    logs = share * jnp.clip(logs - _times(share, logs) / count, -_MOST_STRETCH, _MOST_STRETCH)
    stretch = jnp.exp(-_RESHAPING / 2 * logs)
    if axes is None:
        return region._replace(covariance=region.covariance * stretch**2, root=region.root * stretch)
    turned = _times(axes.T, solve_triangular(root, region.root, lower=True))
    half = _times(_times(root, axes * stretch[None]), turned)
    covariance = _times(half, half.T)
    return region._replace(covariance=covariance, root=jnp.linalg.cholesky(covariance))


def standardised(region: Distribution, low: Array, high: Array) -> Distribution:
    """The region with its sizes moved into `scale`, and no deviation beyond half the box [coordinate].

    Otherwise a gene that does not matter would be stretched until it overflowed.
    """
    if region.root.ndim == 1:
        sizes = region.root
        covariance = root = jnp.ones_like(sizes)
    else:
        sizes = jnp.sqrt(jnp.diagonal(region.covariance))
        covariance, root = region.covariance / jnp.outer(sizes, sizes), region.root / sizes[:, None]
    return region._replace(
        scale=jnp.minimum(region.deviations, (high - low) / 2),
        sigma=jnp.ones_like(region.sigma),
        covariance=covariance,
        root=root,
        path=region.path / sizes,
    )
