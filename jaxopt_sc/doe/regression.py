"""Least squares by QR, in JAX and float64."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from .._jit import jit
from .._xla import in_float64
from ..core.variables import Floats
from .polynomials import Term, monomials

# The share of a column's reach that must be new for the design to tell its term from the earlier ones.
_DISTINCT = 1e-10


@jit(effort=1)
def _least_squares(matrix: Array, responses: Array) -> tuple[Array, Array, Array, Array]:
    """Coefficients [column, response], residuals [run, response], leverages [run] and R's inverse."""
    q, r = jnp.linalg.qr(matrix)
    projected = q.T @ responses
    inverse = solve_triangular(r, jnp.eye(len(r), dtype=r.dtype))
    return solve_triangular(r, projected), responses - q @ projected, jnp.sum(q**2, axis=1), inverse


def _estimable(matrix: Floats, noise: Floats) -> list[int]:
    """The columns that differ by more than their noise [column] from any combination of earlier ones.

    Pivoting would drop low terms for high ones.
    """
    compact = np.asarray(np.linalg.qr(matrix, mode="r"))
    basis, kept = np.zeros((len(compact), len(compact))), list[int]()
    for i, column in enumerate(compact.T):
        new, known = column, basis[: len(kept)]
        for _ in range(2):  # the second pass removes the rounding error of the first
            new = new - known.T @ (known @ new)
        if len(kept) < len(basis) and np.linalg.norm(new) > noise[i]:
            basis[len(kept)] = new / np.linalg.norm(new)
            kept.append(i)
    return kept


class Regression:
    """One polynomial, fitted to each of several responses [run, response] on one design [run, factor].

    Its columns are the intercept, a shift for each block after the first, and the other estimable terms.
    `rounding` is the error in the coded values, as a share of their size.
    """

    def __init__(
        self, coded: Floats, terms: Sequence[Term], blocks: Sequence[Any], responses: Floats, rounding: float
    ) -> None:
        self.coded, self.responses = coded, responses
        self.blocks = list(dict.fromkeys(blocks))
        self._block = np.array([self.blocks.index(block) for block in blocks])
        shifts, values = len(self.blocks) - 1, monomials(terms, coded)
        matrix = np.column_stack([values[:, 0], self._block[:, None] == np.arange(shifts) + 1, values[:, 1:]])
        # Not the column's own size: a product that is 0 in every run may be all rounding error.
        reach = np.insert(monomials(terms, np.abs(coded).max(axis=0)), 1, np.ones(shifts))
        self._noise = max(_DISTINCT, rounding) * np.sqrt(len(coded)) * reach
        kept = _estimable(matrix, self._noise)
        self._matrix, self._kept = matrix, kept
        self.terms = [terms[max(i - shifts, 0)] for i in kept if not 1 <= i <= shifts]
        self.aliased = sorted(set(terms) - set(self.terms), key=terms.index)
        # Slopes and curvatures place the optimum; higher terms only refine it.
        self.hides_optimum = any(len(term) <= 2 for term in self.aliased)
        self.term_columns = [0, *range(shifts + 1, len(kept))]
        self.df_residual = len(coded) - len(kept)
        # Leading digits that every response shares would cost precision.
        level = responses.mean(axis=0)
        with in_float64():
            fit = jax.device_get(_least_squares(matrix[:, kept], responses - level))
        self.weights, self.residuals, self.leverage, self.inverse = map(np.array, fit)
        self.weights[0] += level

    @cached_property
    def aliases(self) -> Floats:
        """[column, aliased term]: how much of each term that is left out a column's estimate takes in."""
        kept, left_out = self._matrix[:, self._kept], np.delete(self._matrix, self._kept, axis=1)
        shares = self.inverse @ ((kept @ self.inverse).T @ left_out)
        felt = np.abs(shares) * np.linalg.norm(kept, axis=0)[:, None] > 1e3 * np.delete(
            self._noise, self._kept
        )
        return np.where(felt, shares, 0)

    @cached_property
    def aliased_factors(self) -> list[int]:
        """Those in a term that is left out, or in one that stands for it."""
        standing = [
            term for term, row in zip(self.terms, self.aliases[self.term_columns], strict=True) if row.any()
        ]
        return sorted({factor for term in (*self.aliased, *standing) for factor in term})

    def determines(self, coded: Floats) -> Any:
        """Whether the response at points [point, factor] is the same, whichever aliased term is real."""
        implied = monomials(self.terms, coded) @ self.aliases[self.term_columns]
        return np.isclose(monomials(self.aliased, coded), implied, atol=1e-5).all(axis=-1)

    @cached_property
    def pure_error(self) -> tuple[Floats, int]:
        """The sum of squares [response] among runs at one point in one block, and its degrees of freedom."""
        places = np.column_stack([self.coded.round(12) + 0.0, self._block])
        _, point, repeats = np.unique(places, axis=0, return_inverse=True, return_counts=True)
        means = np.zeros((len(repeats), self.residuals.shape[1]))
        np.add.at(means, point.ravel(), self.residuals / repeats[point.ravel(), None])
        return np.sum((self.residuals - means[point.ravel()]) ** 2, axis=0), len(places) - len(repeats)
