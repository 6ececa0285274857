"""A fitted response surface: a pure JAX function, with its diagnostics."""

import logging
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
from . import extrema, statistics
from .groups import Test
from .inputs import is_named
from .polynomials import Term, monomials, term_name, uncoding
from .regression import Regression
from .rounding import rounding_squares

_MOST_NAMED = 6
_log = logging.getLogger("jaxopt_sc")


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
    """"maximum", "minimum" or "saddle"; or "best tested", where aliasing hides the optimum."""


def _figure(value: float) -> Numeral:
    return Numeral("" if math.isnan(value) else f"{value:.7g}")


class Surface:
    """What the `fit_` functions give: a polynomial in coded units, which is called in natural ones.

    It is a pure JAX function, and so may be a problem's objective. With blocks, it predicts for the first.

    Attributes:
        factors: their names, in order.
        ranges: by name, the (low, high) that is coded as -1 and 1.
        degree: the highest among its terms.
        residuals: the response less the fit [run].

    Examples:
        >>> surface = sc.doe.fit_surface({"price": [1, 2, 3, 4, 5]}, [5, 8, 9, 8, 5])
        >>> round(float(surface.predict({"price": 2.5})), 3), round(surface.r_squared, 3)
        (8.75, 1.0)
    """

    def __init__(self, fit: Regression, response: int, names: Sequence[str], ranges: Floats) -> None:
        self._fit, self._response = fit, response
        self._centre, self._half_range = ranges.mean(axis=1), (ranges[:, 1] - ranges[:, 0]) / 2
        self._weights = fit.weights[fit.term_columns, response]
        self._negligible = rounding_squares(fit.responses[:, response]) * len(fit.weights)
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

    @property
    def notes(self) -> tuple[str, ...]:
        """What to bear in mind before trusting the surface."""
        if not self.aliased:
            return ()
        terms = ", ".join(self.aliased[:_MOST_NAMED]) + ", ..." * (len(self.aliased) > _MOST_NAMED)
        factors = ", ".join(self.factors[i] for i in self._fit.aliased_factors)
        return (
            f"The design cannot tell {terms} from other terms (aliasing), so the surface is sure only at the "
            f"tested settings of {factors}. Add runs at other settings.",
        )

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
    def normality(self) -> Test:
        """Of the residuals. NaN for a perfect fit."""
        return statistics.normality(
            self.residuals if self.residuals @ self.residuals > self._negligible else []
        )

    def _point(self, coded: Floats, kind: str) -> Point:
        natural = self._centre + self._half_range * coded
        at = dict(zip(self.factors, natural.tolist(), strict=True))
        return Point(at, coded, float(self.predict(natural[None])[0]), kind)

    def _warn(self) -> None:
        for note in self.notes:
            _log.warning(note)

    def stationary_point(self) -> Point | None:
        """Where the slope is 0, in range or not. None for a plane or a ridge.

        Beyond degree 2 there may be several: this is the one that Newton's method finds from the centre.
        Aliasing is logged as a warning, and gives None if it is of a linear or quadratic term.
        """
        self._warn()
        if self._fit.hides_optimum:
            return None
        found = extrema.stationary(self._fit, self._weights, math.sqrt(self._negligible))
        return None if found is None else self._point(*found)

    def optimum(self, *, maximize: bool = False) -> Point:
        """The best point within the factors' ranges: the lowest, or with `maximize` the highest.

        Aliasing is logged as a warning. If it is of a linear or quadratic term, the runs do not show where
        the optimum is: that term's factors keep to tested settings, and the point's kind is "best tested".
        """
        self._warn()
        weights, kind = (-self._weights, "maximum") if maximize else (self._weights, "minimum")
        coded = extrema.lowest(self._fit, weights, math.sqrt(self._negligible))
        return self._point(coded, "best tested" if self._fit.hides_optimum else kind)

    def _labels(self) -> dict[str, str]:
        """What each coefficient estimates: its term and those aliased with it, as in "a^2 + b^2"."""
        labels = {name: name for name in self.coefficients}
        for name, shares in zip(labels, self._fit.aliases, strict=True):
            for other, share in zip(self.aliased, shares, strict=True):
                if share:
                    size = f"{abs(share):.4g}"
                    labels[name] += f" {'+' if share > 0 else '-'} {'' if size == '1' else size + ' '}{other}"
        return labels

    def tables(self) -> list[Table]:
        """The coefficients, the diagnostics and any aliasing, as people read them."""
        errors, lack = self.standard_errors, self.lack_of_fit
        point = None if self.aliased else self.stationary_point()
        terms = [
            (label, _figure(value), _figure(errors[name]))
            for (name, value), label in zip(self.coefficients.items(), self._labels().values(), strict=True)
        ]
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
            *([self._aliasing()] if self.aliased else []),
        ]

    def _aliasing(self) -> Table:
        names = np.array(list(self.coefficients))
        rows = [
            (term, ", ".join(names[shares != 0]) or "nothing: it is 0 in every run")
            for term, shares in zip(self.aliased, self._fit.aliases.T, strict=True)
        ]
        return Table("Aliasing: terms that the design cannot tell apart", ("left out", "aliased with"), rows)
