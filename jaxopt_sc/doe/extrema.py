"""Stationary and lowest points of a fitted polynomial, in coded units."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.variables import Floats
from .polynomials import Term, derivative, monomials
from .regression import Regression

_NEWTON_STEPS = 50
_FLAT = 1e-9
_MOST_STARTS = 32

Polynomials = Sequence[tuple[list[Term], Floats]]


def _derivatives(polynomials: Polynomials, factors: int) -> Polynomials:
    return [derivative(*one, factor) for one in polynomials for factor in range(factors)]


def _values(polynomials: Polynomials, coded: Floats) -> Floats:
    return np.array([monomials(terms, coded) @ weights for terms, weights in polynomials])


def stationary(fit: Regression, weights: Floats, noise: float) -> tuple[Floats, str] | None:
    """The point [factor] that Newton's method finds from the centre, and its kind."""
    coded = np.zeros(fit.coded.shape[1])
    slopes = _derivatives([(fit.terms, weights)], len(coded))
    curvatures = _derivatives(slopes, len(coded))
    flat = max(_FLAT * np.abs(weights[1:]).max(initial=0), noise)
    for _ in range(_NEWTON_STEPS):
        hessian = _values(curvatures, coded).reshape(len(coded), -1)
        bends = np.linalg.eigvalsh(hessian)
        if np.abs(bends).min() <= flat:
            return None
        step = np.linalg.solve(hessian, _values(slopes, coded))
        coded = coded - step
        if np.abs(step).max() <= 1e-10 * max(1, np.abs(coded).max()):
            return coded, "maximum" if bends[-1] < 0 else "minimum" if bends[0] > 0 else "saddle"
    return None


def lowest(fit: Regression, weights: Floats, noise: float) -> Floats:
    """The lowest point [factor] in [-1, 1], by descents from the centre and the best runs.

    Where aliasing hides it, the factors of the aliased terms stay as they are in a run.
    """
    from scipy.optimize import minimize

    runs = np.unique(fit.coded.clip(-1, 1), axis=0)
    starts = np.concatenate([np.zeros_like(runs[:1]), runs])
    if fit.hides_optimum and (sure := fit.determines(starts)).any():
        starts = starts[sure]
    size = np.abs(weights[1:]).max(initial=0)
    if size <= noise:
        return starts[0]
    varying = np.r_[0, weights[1:]] / size
    slopes = _derivatives([(fit.terms, varying)], runs.shape[1])
    held = fit.aliased_factors if fit.hides_optimum else []

    def loss(coded: Floats) -> Any:
        return monomials(fit.terms, coded) @ varying

    def descent(start: Floats) -> Floats:
        if len(held) == len(start):
            return start
        bounds = [(x, x) if factor in held else (-1, 1) for factor, x in enumerate(start)]
        return minimize(loss, start, jac=lambda x: _values(slopes, x), bounds=bounds, tol=1e-12).x

    others = starts[1:][np.argsort(loss(starts[1:]))[:_MOST_STARTS]]
    return min(map(descent, [starts[0], *others]), key=loss)
