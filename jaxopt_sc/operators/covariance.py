"""The normal distribution that CMA-ES learns, after Hansen's tutorial, with its negative weights.

A Cholesky factor stands in for the symmetric root (Krause, Arbones and Igel), since it is far cheaper.
A covariance is a matrix [coordinate, coordinate], or only its diagonal [coordinate].
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_EXACTLY = lax.Precision.HIGHEST


class Rates(NamedTuple):
    """What follows from the number of coordinates and the size of a sample."""

    mass: Any  # the effective number of parents
    path: Any
    step_path: Any
    damping: Any
    rank_one: Any
    rank_mu: Any
    weight: Any  # the sum of all the weights


class Distribution(NamedTuple):
    mean: Array  # [coordinate]
    scale: Array  # [coordinate]: each one's own unit
    sigma: Array
    covariance: Array
    root: Array
    path: Array  # [coordinate]
    step_path: Array  # [coordinate]
    updates: Array

    @classmethod
    def around(cls, mean: Array, scale: Array, diagonal: bool) -> "Distribution":
        unit = jnp.ones_like(mean) if diagonal else jnp.eye(len(mean), dtype=mean.dtype)
        zeros = jnp.zeros_like(mean)
        return cls(mean, scale, jnp.ones((), mean.dtype), unit, unit, zeros, zeros, jnp.zeros((), np.int32))

    @property
    def deviations(self) -> Array:
        """The standard deviation [coordinate] of a sample."""
        variances = self.covariance if self.covariance.ndim == 1 else jnp.diagonal(self.covariance)
        return self.sigma * self.scale * jnp.sqrt(variances)

    def steps(self, normals: Array) -> Array:
        """Standard normal draws [member, coordinate] given the covariance."""
        if self.root.ndim == 1:
            return normals * self.root[None]
        return jnp.matmul(normals, self.root.T, precision=_EXACTLY)


class Selection(NamedTuple):
    """What a ranked sample says, in standard normal draws."""

    mean: Array  # [coordinate]: of the better half
    spread: Array  # the weighted second moment of the steps
    rates: Rates


def weights_and_rates(coordinates: int, sample: int, diagonal: bool) -> tuple[Any, Rates]:
    """The weights [sample] go from the best to the worst. Host only."""
    n, raw = coordinates, math.log((sample + 1) / 2) - np.log(np.arange(sample) + 1)
    good, bad = np.maximum(raw, 0), np.maximum(-raw, 0)
    mass, bad_mass = (one.sum() ** 2 / (one**2).sum() for one in (good, bad))
    # With only a diagonal to learn, it can be learnt faster (Ros and Hansen).
    haste = max((n + 2) / 3, 1) if diagonal else 1
    rank_one = min(haste * 2 / ((n + 1.3) ** 2 + mass), 0.5)
    rank_mu = min(1 - rank_one, haste * 2 * (mass - 1.75 + 1 / mass) / ((n + 2) ** 2 + mass))
    # The last of these keeps the covariance positive definite.
    against = min(
        1 + rank_one / rank_mu, 1 + 2 * bad_mass / (mass + 2), (1 - rank_one - rank_mu) / (n * rank_mu)
    )
    weights = good / good.sum() - against * bad / bad.sum()
    step_path = (mass + 2) / (n + mass + 3)
    damping = 1 + step_path + 2 * max(0, math.sqrt((mass - 1) / (n + 1)) - 1)
    path = (4 + mass / n) / (n + 4 + 2 * mass / n)
    return weights, Rates(mass, path, step_path, damping, rank_one, rank_mu, weights.sum())


def selected(normals: Array, steps: Array, diagonal: bool) -> Selection:
    """From draws and their steps [sample, coordinate], best first."""
    sample, coordinates = normals.shape
    weights, rates = weights_and_rates(coordinates, sample, diagonal)
    weights = jnp.asarray(weights, normals.dtype)
    mean = jnp.matmul(jnp.maximum(weights, 0), normals, precision=_EXACTLY)
    weights *= jnp.where(weights < 0, coordinates / jnp.maximum(jnp.sum(normals**2, axis=1), 1e-12), 1)
    if diagonal:
        spread = jnp.matmul(weights, steps**2, precision=_EXACTLY)
    else:
        spread = jnp.matmul((weights[:, None] * steps).T, steps, precision=_EXACTLY)
    return Selection(mean, spread, Rates._make(jnp.asarray(float(one), normals.dtype) for one in rates))


def adapted(old: Distribution, selection: Selection) -> Distribution:
    """The distribution after one sample. Its root is NaN once rounding has ruined the covariance."""
    rates, n, updates = selection.rates, len(old.mean), old.updates + 1
    step = old.steps(selection.mean[None])[0]

    def smoothed(path: Array, rate: Array, newest: Array) -> Array:
        return (1 - rate) * path + jnp.sqrt(rate * (2 - rate) * rates.mass) * newest

    step_path = smoothed(old.step_path, rates.step_path, selection.mean)
    length = jnp.linalg.norm(step_path) / (math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2)))
    # While the step size is far too small, the path would stretch the covariance in its place.
    settled = length < (1.4 + 2 / (n + 1)) * jnp.sqrt(1 - (1 - rates.step_path) ** (2 * updates))
    path = smoothed(old.path, rates.path, jnp.where(settled, step, 0))
    rank_one = rates.rank_one * jnp.where(settled, 1, 1 - rates.path * (2 - rates.path))
    diagonal = old.covariance.ndim == 1
    covariance = (
        1 - rank_one - rates.rank_mu * rates.weight
    ) * old.covariance + rates.rank_mu * selection.spread
    covariance += rates.rank_one * (path**2 if diagonal else jnp.outer(path, path))
    return Distribution(
        old.mean + old.sigma * old.scale * step,
        old.scale,
        old.sigma * jnp.exp(jnp.minimum(rates.step_path / rates.damping * (length - 1), 1)),
        covariance,
        jnp.sqrt(covariance) if diagonal else jnp.linalg.cholesky(covariance),
        path,
        step_path,
        updates,
    )
