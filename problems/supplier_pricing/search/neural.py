"""A small neural network for each product's revenue, trained by Optax's Adam on simulated runs."""

from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxopt_sc._jit import jit
from jaxopt_sc._xla import in_float64
from jaxopt_sc.core.variables import Floats

from .simulation import SEED
from .staged import Simulate, StagedFit

_WIDTHS = (2, 16, 16, 1)
_RUNS = 512
"""For each product, as many as in the study's design."""
_STAGES, _STEPS, _BATCH = 40, 100, 64
_LEARNING_RATE = 0.03
_KNOTS, _PRICES, _ZOOMS = 65, 9, 5

Layers = list[tuple[Any, Any]]
"""Weights [product, inputs, outputs] and biases [product, 1, outputs]."""


class Training(NamedTuple):
    layers: Layers
    moments: Any  # Adam's


def _network(layers: Layers, coded: Any) -> Any:
    """Standardised revenue [product, n] at points [product, n, 2], in NumPy or in JAX."""
    for weights, biases in layers[:-1]:
        coded = coded @ weights + biases
        # A rounded ramp: revenue is two smooth sheets that meet in a rounded edge.
        coded = (coded + (coded * coded + 0.25) ** 0.5) / 2
    return (coded @ layers[-1][0] + layers[-1][1])[..., 0]


def _adam() -> Any:
    import optax  # here, since it is slow to import

    return optax.scale_by_adam(b2=0.99)


@jit(threads=False)
def _trained(training: Training, points: Array, targets: Array, batches: Array, rates: Array) -> Training:
    """After a step at each rate [step], on the runs `batches` [step, n] of points [product, run, 2]."""

    def loss(layers: Layers, batch: Array) -> Array:
        # A sum over products, so that each network learns as it would alone.
        return jnp.mean((_network(layers, points[:, batch]) - targets[:, batch]) ** 2, axis=1).sum()

    def step(training: Training, given: tuple[Array, Array]) -> tuple[Training, None]:
        steps, moments = _adam().update(jax.grad(loss)(training.layers, given[0]), training.moments)
        return Training(
            jax.tree.map(lambda old, by: old - given[1] * by, training.layers, steps), moments
        ), None

    return lax.scan(step, training, (batches, rates))[0]


def _first_layers(products: int, random: np.random.Generator) -> Layers:
    return [
        (
            random.normal(0, (2 / inputs) ** 0.5, (products, inputs, outputs)).astype(np.float32),
            random.normal(0, 1 / inputs, (products, 1, outputs)).astype(np.float32),
        )
        for inputs, outputs in pairwise(_WIDTHS)
    ]


class Networks(StagedFit):
    """Half the runs fill the whole range. The others lie near the best prices after the first stages."""

    def __init__(self, simulate: Simulate, low: Floats, high: Floats) -> None:
        super().__init__(simulate, low, high)
        random, count = np.random.default_rng(SEED), _RUNS // 2
        levels = np.linspace(-1, 1, count)
        latin_hypercube = np.stack([levels, random.permutation(levels)], axis=1)
        self._points = np.tile(latin_hypercube, (len(low), 2, 1))  # [product, run, 2]
        revenue = self._run_at(self._points[:, :count])
        self._mean, self._deviation = revenue.mean(axis=1, keepdims=True), revenue.std(axis=1, keepdims=True)
        self._revenue = np.tile(revenue, 2)  # [product, run]
        layers = _first_layers(len(low), random)
        shapes = jax.eval_shape(_adam().init, layers)
        self._training = Training(layers, jax.tree.map(lambda one: np.zeros(one.shape, one.dtype), shapes))

    def _values(self, coded: Floats, factor: int) -> Floats:
        low, high = self.low[:, factor, None], self.high[:, factor, None]
        return np.clip(low + (high - low) * (coded + 1) / 2, low, high)

    def _coded(self, values: Any, factor: int) -> Floats:
        low, high = self.low[:, factor, None], self.high[:, factor, None]
        return (2 * values - low - high) / np.where(high > low, high - low, np.inf)

    def _run_at(self, points: Floats) -> Floats:
        quantity, price = self._values(points[..., 0], 0), self._values(points[..., 1], 1)
        return self.run(np.arange(len(points)), quantity, price)

    def _ridge(self, quantity: Floats) -> Floats:
        """The best coded price [product, n] for coded quantities [product, n], by ever finer grids."""
        best, reach = np.zeros_like(quantity), 1.0
        for _ in range(_ZOOMS):
            prices = np.clip(best[..., None] + reach * np.linspace(-1, 1, _PRICES), -1, 1)
            points = np.stack(np.broadcast_arrays(quantity[..., None], prices), axis=-1)
            heights = _network(self._training.layers, points.reshape(len(points), -1, 2)).reshape(
                prices.shape
            )
            best = np.take_along_axis(prices, heights.argmax(axis=2)[..., None], 2)[..., 0]
            reach *= 2 / (_PRICES - 1)
        return best

    def _best_coded_prices(self, quantity: Floats) -> Floats:
        """For coded quantities [product, n]. They are found at knots, and are straight between them."""
        knots = self._ridge(np.tile(np.linspace(-1, 1, _KNOTS), (len(quantity), 1)))
        place = (quantity.clip(-1, 1) + 1) / 2 * (_KNOTS - 1)
        before = np.minimum(place.astype(np.int64), _KNOTS - 2)
        left, right = (np.take_along_axis(knots, index, 1) for index in (before, before + 1))
        return left + (place - before) * (right - left)

    def advance(self) -> bool:
        random = np.random.default_rng([SEED, self.stages])
        if self.stages == _STAGES // 4:
            later = self._points[:, _RUNS // 2 :]
            near = self._best_coded_prices(later[..., 0]) + random.normal(0, 0.1, _RUNS // 2)
            later[..., 1] = near.clip(-1, 1)
            self._revenue[:, _RUNS // 2 :] = self._run_at(later)
        targets = (self._revenue - self._mean) / np.where(self._deviation > 0, self._deviation, 1)
        done = (self.stages + np.arange(_STEPS) / _STEPS) / _STAGES
        rates = _LEARNING_RATE * (1 + np.cos(np.pi * done)) / 2
        batches = random.integers(_RUNS, size=(_STEPS, _BATCH), dtype=np.int32)
        points, heights, paces = (one.astype(np.float32) for one in (self._points, targets, rates))
        # On the CPU and in one setting, so that the fit does not depend on the search's device or precision.
        with in_float64():
            self._training = jax.device_get(_trained(self._training, points, heights, batches, paces))
        return self.stages + 1 == _STAGES

    def best_prices(self, quantity: Any) -> tuple[Floats, Floats]:
        price = self._values(self._best_coded_prices(self._coded(quantity, 0)), 1)
        return price, self.revenue(quantity, price)

    def revenue(self, quantity: Floats, price: Floats) -> Floats:
        points = np.stack([self._coded(quantity, 0), self._coded(price, 1)], axis=-1)
        return self._mean + self._deviation * _network(self._training.layers, points)
