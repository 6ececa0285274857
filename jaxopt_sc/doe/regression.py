"""Least squares by QR, in JAX and float64."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from .._xla import in_float64, jit
from ..core.variables import Floats
from .polynomials import Term, monomials

# The share of a column that must be new for the design to tell its term from the earlier ones.
_DISTINCT = 1e-10


@jit(effort=1)
def _least_squares(matrix: Array, responses: Array) -> tuple[Array, Array, Array, Array]:
    """Coefficients [column, response], residuals [run, response], leverages [run] and R's inverse."""
    q, r = jnp.linalg.qr(matrix)
    projected = q.T @ responses
    inverse = solve_triangular(r, jnp.eye(len(r), dtype=r.dtype))
    return solve_triangular(r, projected), responses - q @ projected, jnp.sum(q**2, axis=1), inverse


def _estimable(matrix: Floats) -> list[int]:
    """The columns that are no combination of earlier ones. Pivoting would drop low terms for high ones."""
    compact = np.asarray(np.linalg.qr(matrix, mode="r"))
    basis, kept = np.zeros((len(compact), len(compact))), list[int]()
    for i, column in enumerate(compact.T):
        new, known = column, basis[: len(kept)]
        for _ in range(2):  # the second pass removes the rounding error of the first
            new = new - known.T @ (known @ new)
        if len(kept) < len(basis) and np.linalg.norm(new) > _DISTINCT * np.linalg.norm(column):
            basis[len(kept)] = new / np.linalg.norm(new)
            kept.append(i)
    return kept


class Regression:
    """One polynomial, fitted to each of several responses [run, response] on one design [run, factor].

    Its columns are the intercept, a shift for each block after the first, and the other estimable terms.
    """

    def __init__(
        self, coded: Floats, terms: Sequence[Term], blocks: Sequence[Any], responses: Floats
    ) -> None:
        self.coded, self.responses = coded, responses
        self.blocks = list(dict.fromkeys(blocks))
        self._block = np.array([self.blocks.index(block) for block in blocks])
        shifts, values = len(self.blocks) - 1, monomials(terms, coded)
        matrix = np.column_stack([values[:, 0], self._block[:, None] == np.arange(shifts) + 1, values[:, 1:]])
        kept = _estimable(matrix)
        self.terms = [terms[max(i - shifts, 0)] for i in kept if not 1 <= i <= shifts]
        self.aliased = sorted(set(terms) - set(self.terms), key=terms.index)
        self.term_columns = [0, *range(shifts + 1, len(kept))]
        self.df_residual = len(coded) - len(kept)
        # Leading digits that every response shares would cost precision.
        level = responses.mean(axis=0)
        with in_float64():
            fit = jax.device_get(_least_squares(matrix[:, kept], responses - level))
        self.weights, self.residuals, self.leverage, self.inverse = map(np.array, fit)
        self.weights[0] += level

    @cached_property
    def pure_error(self) -> tuple[Floats, int]:
        """The sum of squares [response] among runs at one point in one block, and its degrees of freedom."""
        places = np.column_stack([self.coded.round(12) + 0.0, self._block])
        _, point, repeats = np.unique(places, axis=0, return_inverse=True, return_counts=True)
        means = np.zeros((len(repeats), self.residuals.shape[1]))
        np.add.at(means, point.ravel(), self.residuals / repeats[point.ravel(), None])
        return np.sum((self.residuals - means[point.ravel()]) ** 2, axis=0), len(places) - len(repeats)
