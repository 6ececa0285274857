"""A fitted response surface: a pure JAX function, with its diagnostics."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..core.errors import InputError
from ..core.formatting import Numeral
from ..core.model import Table
from ..core.variables import Floats
from . import statistics
from .inputs import is_named
from .polynomials import Term, derivative, monomials, term_name, uncoding
from .regression import Regression

_NEWTON_STEPS = 50
_FLAT = 1e-9


class LackOfFit(NamedTuple):
    f: float
    p: float
    df: int
    pure_df: int


class Point(NamedTuple):
    at: dict[str, float]
    """In natural units."""
    coded: Floats  # [factor]
    value: float
    kind: str
    """"maximum", "minimum" or "saddle"."""


def _figure(value: float) -> Numeral:
    return Numeral("" if math.isnan(value) else f"{value:.7g}")


class Surface:
    """A polynomial in coded units, called in natural ones. With blocks, it predicts for the first."""

    def __init__(self, fit: Regression, response: int, names: Sequence[str], ranges: Floats) -> None:
        self._fit, self._response = fit, response
        self._centre, self._half_range = ranges.mean(axis=1), (ranges[:, 1] - ranges[:, 0]) / 2
        self._weights = fit.weights[fit.term_columns, response]
        self._negligible = statistics.rounding_squares(fit.responses[:, response]) * len(fit.weights)
        self.factors = tuple(names)
        self.ranges = {name: (low, high) for name, (low, high) in zip(names, ranges.tolist(), strict=True)}
        self.degree = max(map(len, fit.terms))
        self.residuals: Floats = fit.residuals[:, response]

    def __repr__(self) -> str:
        return f"Surface(degree {self.degree} in {', '.join(self.factors)}; r_squared={self.r_squared:.4f})"

    def _coded(self, x: Any, xp: Any) -> Any:
        if is_named(x):
            absent = [name for name in self.factors if name not in x]
            if absent:
                raise InputError(f"{absent[0]}: is missing; the surface takes {', '.join(self.factors)}")
            x = xp.stack(xp.broadcast_arrays(*(xp.asarray(x[name], float) for name in self.factors)), axis=-1)
        x = xp.asarray(x, float)
        if len(self.factors) == 1 and x.shape[-1:] != (1,):
            x = x[..., None]
        if x.shape[-1:] != (len(self.factors),):
            raise InputError(f"expected {', '.join(self.factors)} along the last axis, not shape {x.shape}")
        return (x - self._centre.astype(x.dtype)) / self._half_range.astype(x.dtype)

    def __call__(self, x: Any) -> Array:
        """The response [...] at x [..., factor], or at factors by name: a plan, say. In JAX's precision."""
        values = monomials(self._fit.terms, self._coded(x, jnp))
        return jnp.sum(values * self._weights.astype(values.dtype), axis=-1)

    def predict(self, x: Any) -> Floats:
        """The same in NumPy, and always in float64."""
        return monomials(self._fit.terms, self._coded(x, np)) @ self._weights

    def _named(self, terms: Sequence[Term], values: Floats, by_column: Floats) -> dict[str, float]:
        """The terms' values, and after the intercept the blocks' own."""
        named = [(term_name(term, self.factors), value) for term, value in zip(terms, values, strict=True)]
        blocks = [(f"block {block}", by_column[i]) for i, block in enumerate(self._fit.blocks) if i]
        return {name: float(value) for name, value in (named[0], *blocks, *named[1:])}

    @property
    def coefficients(self) -> dict[str, float]:
        """In coded units, by names such as "intercept", "block 2", "x1", "x1^2" and "x1*x2"."""
        return self._named(self._fit.terms, self._weights, self._fit.weights[:, self._response])

    @property
    def standard_errors(self) -> dict[str, float]:
        errors = self.residual_deviation * np.linalg.norm(self._fit.inverse, axis=1)
        return self._named(self._fit.terms, errors[self._fit.term_columns], errors)

    @property
    def natural_coefficients(self) -> dict[str, float]:
        """Of the same polynomial in the factors' own units."""
        terms, matrix = uncoding(self._fit.terms, self._centre, self._half_range)
        return self._named(terms, matrix @ self._weights, self._fit.weights[:, self._response])

    @property
    def aliased(self) -> tuple[str, ...]:
        """The terms left out, because the design cannot tell them from earlier ones."""
        return tuple(term_name(term, self.factors) for term in self._fit.aliased)

    def _explained(self, unexplained: float) -> float:
        responses = self._fit.responses[:, self._response]
        total = float(np.sum((responses - responses.mean()) ** 2))
        return 1 - unexplained / total if total > self._negligible else 1.0

    @property
    def residual_deviation(self) -> float:
        df = self._fit.df_residual
        return math.sqrt(self.residuals @ self.residuals / df) if df else math.nan

    @property
    def r_squared(self) -> float:
        return self._explained(float(self.residuals @ self.residuals))

    @property
    def adjusted_r_squared(self) -> float:
        return self._explained(self.residual_deviation**2 * (len(self.residuals) - 1))

    @property
    def predicted_r_squared(self) -> float:
        """From predicting each run by the others. NaN if some run cannot be done without."""
        slack = 1 - self._fit.leverage
        return (
            self._explained(float(np.sum((self.residuals / slack) ** 2))) if slack.min() > 1e-9 else math.nan
        )

    @property
    def lack_of_fit(self) -> LackOfFit | None:
        """None without replicates, or where the polynomial has a term for every distinct point."""
        squares, pure_df = self._fit.pure_error
        pure, df = float(squares[self._response]), self._fit.df_residual - pure_df
        misfit = float(self.residuals @ self.residuals) - pure
        if not df or not pure_df:
            return None
        return LackOfFit(*statistics.f_test(misfit, df, pure, pure_df, self._negligible), df, pure_df)

    @property
    def normality(self) -> statistics.Test:
        """Of the residuals. NaN for a perfect fit."""
        return statistics.normality(
            self.residuals if self.residuals @ self.residuals > self._negligible else []
        )

    def _derivatives(self, order: int) -> list[tuple[list[Term], Floats]]:
        found = [(self._fit.terms, self._weights)]
        for _ in range(order):
            found = [derivative(*one, factor) for one in found for factor in range(len(self.factors))]
        return found

    def _point(self, coded: Floats, kind: str) -> Point:
        natural = self._centre + self._half_range * coded
        at = dict(zip(self.factors, natural.tolist(), strict=True))
        return Point(at, coded, float(self.predict(natural[None])[0]), kind)

    def stationary_point(self) -> Point | None:
        """Where the slope is 0, in range or not. None for a plane or a ridge.

        Beyond degree 2 there may be several: this is the one that Newton's method finds from the centre.
        """
        slopes, curvatures, coded = self._derivatives(1), self._derivatives(2), np.zeros(len(self.factors))
        flat = max(_FLAT * np.abs(self._weights[1:]).max(initial=0), math.sqrt(self._negligible))
        for _ in range(_NEWTON_STEPS):
            hessian = _values(curvatures, coded).reshape(len(coded), -1)
            bends = np.linalg.eigvalsh(hessian)
            if np.abs(bends).min() <= flat:
                return None
            step = np.linalg.solve(hessian, _values(slopes, coded))
            coded = coded - step
            if np.abs(step).max() <= 1e-10 * max(1, np.abs(coded).max()):
                return self._point(
                    coded, "maximum" if bends[-1] < 0 else "minimum" if bends[0] > 0 else "saddle"
                )
        return None

    def optimum(self, *, maximize: bool = False) -> Point:
        """The best point within the factors' ranges, by descents from the centre and the best runs."""
        from scipy.optimize import minimize

        slopes, runs = self._derivatives(1), np.unique(self._fit.coded.clip(-1, 1), axis=0)
        size, kind = np.abs(self._weights[1:]).max(initial=0), "maximum" if maximize else "minimum"
        if size**2 <= self._negligible:
            return self._point(np.zeros(len(self.factors)), kind)
        scale, varying = (-1 if maximize else 1) / size, np.r_[0, self._weights[1:]]

        def loss(coded: Floats) -> Any:
            return scale * (monomials(self._fit.terms, coded) @ varying)

        starts = [np.zeros(len(self.factors)), *runs[np.argsort(loss(runs))[:32]]]
        options = {"bounds": [(-1, 1)] * len(self.factors), "tol": 1e-12}
        ends = [minimize(loss, x, jac=lambda x: scale * _values(slopes, x), **options).x for x in starts]
        return self._point(min(ends, key=loss), kind)

    def tables(self) -> list[Table]:
        """The coefficients and the diagnostics, as people read them."""
        errors, lack, point = self.standard_errors, self.lack_of_fit, self.stationary_point()
        terms = [(name, _figure(value), _figure(errors[name])) for name, value in self.coefficients.items()]
        checks: list[tuple[str, str]] = [
            ("R-squared", _figure(self.r_squared)),
            ("adjusted R-squared", _figure(self.adjusted_r_squared)),
            ("predicted R-squared", _figure(self.predicted_r_squared)),
            ("residual deviation", _figure(self.residual_deviation)),
            ("normality of residuals, p", _figure(self.normality.p)),
        ]
        if lack is not None:
            checks.append((f"lack of fit, F on {lack.df} and {lack.pure_df}", _figure(lack.f)))
            checks.append(("lack of fit, p", _figure(lack.p)))
        if point is not None:
            checks += [
                (f"stationary point ({point.kind}), {name}", _figure(x)) for name, x in point.at.items()
            ]
        return [
            Table(f"Surface of degree {self.degree}, in coded units", ("term", "estimate", "error"), terms),
            Table("Diagnostics", ("measure", "value"), checks),
        ]


def _values(polynomials: Sequence[tuple[list[Term], Floats]], coded: Floats) -> Floats:
    return np.array([monomials(terms, coded) @ weights for terms, weights in polynomials])
