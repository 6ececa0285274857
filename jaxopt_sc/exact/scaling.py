"""Units in which a program's numbers are ordinary. They are powers of two, so changing to them is exact."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .messages import Arrays, Floats, Solution

# HiGHS' tolerances are about 1e-7, and a float has 16 digits. Numbers in this range are left as they are.
_SMALL, _LARGE = 2.0**-7, 2.0**17
_LARGE_COST = 2.0**24
_LARGEST_COST = 2.0**60
"""From 1e20 on, HiGHS takes a cost to be infinite."""


def _power_of_two(size: ArrayLike) -> Floats:
    return np.asarray(np.ldexp(1.0, np.frexp(size)[1] - 1))


def unit_for(size: ArrayLike) -> Floats:
    """1 for a size that is ordinary or 0; otherwise a unit in which it is about 100."""
    size = np.asarray(size, np.float64)
    ordinary = (size == 0) | ((size >= _SMALL) & (size <= _LARGE))
    return np.where(ordinary, 1.0, _power_of_two(size / 64))


def objective_unit(cost: Floats) -> float:
    """Prohibitive costs, even if most are, must not push the real ones under the tolerance."""
    sizes = np.abs(cost[np.isfinite(cost) & (cost != 0)])
    if not sizes.size:
        return 1.0
    small, middle = np.quantile(sizes, [0.1, 0.5], method="lower")
    if small < _SMALL:
        return min(float(_power_of_two(max(small, middle / _LARGE_COST, sizes.max() / _LARGEST_COST))), 1.0)
    if middle > _LARGE_COST:
        least = sizes[sizes > middle * 2.0**-52].min()
        return max(float(_power_of_two(min(middle / 1024, least / _SMALL))), 1.0)
    return 1.0


def row_units(matrix: sparse.csc_array, unit: Floats) -> Floats:
    """[row], from the coefficients [row, variable] of the variables whose `unit` is above 0."""
    entry_unit = np.repeat(unit, np.diff(matrix.indptr))
    own, largest = np.zeros((2, matrix.shape[0]))
    np.maximum.at(own, matrix.indices, entry_unit)
    np.maximum.at(largest, matrix.indices, np.abs(matrix.data) * entry_unit)
    own[own == 0] = 1
    return np.asarray(own * unit_for(largest / own))


class Units(NamedTuple):
    objective: float
    variable: Floats  # [variable]
    row: Floats  # [row]

    def applied(self, arrays: Arrays) -> Arrays:
        entry = np.repeat(self.variable, np.diff(arrays.column_starts)) / self.row[arrays.row_indices]
        offset = arrays.offset / self.objective
        return arrays._replace(
            cost=arrays.cost * self.variable / self.objective,
            offset=offset,
            low=arrays.low / self.variable,
            high=arrays.high / self.variable,
            row_low=arrays.row_low / self.row,
            row_high=arrays.row_high / self.row,
            coefficients=arrays.coefficients * entry,
            start=None if arrays.start is None else arrays.start / self.variable,
            # Where the offset brings the optimum to about 0, no relative gap is ever met.
            options={"mip_abs_gap": max(1e-6, 1e-8 * abs(offset)), **arrays.options},
        )

    def restored(self, solution: Solution) -> Solution:
        _, values, objective, bound, duals, _ = solution
        return solution._replace(
            values=None if values is None else values * self.variable,
            objective=None if objective is None else objective * self.objective,
            bound=None if bound is None else bound * self.objective,
            duals=None if duals is None else duals * self.objective / self.row,
        )
