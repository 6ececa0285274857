"""Builds a sparse linear or mixed-integer program from whole arrays of variables and rows."""

import copy
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ..core.deadline import Deadline
from . import fallback
from .messages import Arrays, Basis, Solution
from .prohibitive import branch_and_bound
from .scaling import Units, objective_unit, row_units

Indices = NDArray[np.int64]
Floats = NDArray[np.float64]


def _flat(values: ArrayLike, shape: tuple[int, ...], dtype: Any = np.float64) -> NDArray[Any]:
    return np.broadcast_to(np.asarray(values, dtype), shape).ravel()


class Program:
    """Minimise `cost @ x + offset`. Variables and rows are arrays of indices, joined by broadcasting.

    `cost`, `low`, `high`, `whole`, `unit` [variable] and `row_low`, `row_high` [row] may be edited between
    solves. HiGHS' tolerances are absolute, so it is given the objective in a unit that makes the costs
    ordinary numbers. Solutions come back in the caller's units.

    Args:
        scale_rows: whether each row is given such a unit too.

    Examples:
        >>> program = Program()
        >>> ship = program.variables((2, 3), cost=[[1, 2, 3], [3, 2, 1]])
        >>> demand = program.rows((3,), low=[5, 5, 5], name="demand")
        >>> program.add(demand[None, :], ship)
        >>> program.solve(Deadline()).objective
        20.0
    """

    def __init__(self, *, scale_rows: bool = False) -> None:
        self.scale_rows = scale_rows
        self.offset = 0.0
        self.cost: Floats = np.zeros(0)
        self.low: Floats = np.zeros(0)
        self.high: Floats = np.zeros(0)
        self.whole: NDArray[np.bool_] = np.zeros(0, bool)
        self.unit: Floats = np.zeros(0)
        self.row_low: Floats = np.zeros(0)
        self.row_high: Floats = np.zeros(0)
        self._named_rows: list[tuple[str, Indices]] = []
        self._entries: list[tuple[Indices, Indices, Floats]] = []

    def variables(
        self,
        shape: tuple[int, ...],
        *,
        cost: ArrayLike = 0.0,
        low: ArrayLike = 0.0,
        high: ArrayLike = np.inf,
        whole: ArrayLike = False,
        unit: ArrayLike = 1.0,
    ) -> Indices:
        """Adds an array of variables. The other arguments broadcast to its shape.

        Args:
            shape: of the array.
            cost: each variable's coefficient in the objective.
            low: the least value.
            high: the largest value.
            whole: which must be whole numbers.
            unit: what HiGHS counts the others in, where their values are far from 1.

        Returns:
            Their indices [*shape].
        """
        first = len(self.cost)
        self.cost = np.concatenate([self.cost, _flat(cost, shape)])
        self.low = np.concatenate([self.low, _flat(low, shape)])
        self.high = np.concatenate([self.high, _flat(high, shape)])
        self.whole = np.concatenate([self.whole, _flat(whole, shape, bool)])
        self.unit = np.concatenate([self.unit, _flat(unit, shape)])
        return np.arange(first, len(self.cost)).reshape(shape)

    def rows(
        self, shape: tuple[int, ...], *, low: ArrayLike = -np.inf, high: ArrayLike = np.inf, name: str = ""
    ) -> Indices:
        """Adds an array of empty rows, for `add` to fill.

        Args:
            shape: of the array.
            low: the least that each row may add up to.
            high: the most.
            name: lets `softened` find these rows.

        Returns:
            Their indices [*shape].
        """
        first = len(self.row_low)
        self.row_low = np.concatenate([self.row_low, _flat(low, shape)])
        self.row_high = np.concatenate([self.row_high, _flat(high, shape)])
        indices = np.arange(first, len(self.row_low))
        self._named_rows.append((name, indices))
        return indices.reshape(shape)

    def add(self, rows: ArrayLike, variables: ArrayLike, coefficients: ArrayLike = 1.0) -> None:
        """Adds coefficient * variable to each row. The three broadcast together, and repeats add up."""
        row, column, value = np.broadcast_arrays(rows, variables, np.asarray(coefficients, np.float64))
        kept = value != 0
        self._entries.append((row[kept], column[kept], value[kept]))

    def copy(self) -> "Program":
        twin = Program()
        twin.__dict__ = {name: copy.copy(value) for name, value in self.__dict__.items()}
        return twin

    def measured_from(self, origin: Floats, held: NDArray[np.bool_]) -> "Program":
        """The program in the variables' changes from `origin` [variable]. Those `held` do not change."""
        moved, activity = self.copy(), self.matrix() @ origin
        moved.offset += float(self.cost @ origin)
        moved.low, moved.high = (np.where(held, 0.0, ends - origin) for ends in (self.low, self.high))
        moved.row_low, moved.row_high = self.row_low - activity, self.row_high - activity
        moved.cost[held] = 0
        moved._entries = [
            (row[~held[column]], column[~held[column]], value[~held[column]])
            for row, column, value in self._entries
        ]
        return moved

    def softened(self, names: Collection[str]) -> "Program":
        """A program that lets the named rows break, and minimises by how much, relative to their limits."""
        soft, row_unit = self.copy(), self._units(self.matrix()).row
        soft.cost[:], soft.offset = 0.0, 0.0
        for name, rows in self._named_rows:
            if name in names:
                for limits, direction in ((self.row_low[rows], 1.0), (self.row_high[rows], -1.0)):
                    limited = np.isfinite(limits)
                    cost = 1 / np.maximum(1, np.abs(limits[limited]))
                    excess = soft.variables(cost.shape, cost=cost, unit=row_unit[rows[limited]])
                    soft.add(rows[limited], excess, direction)
        return soft

    def matrix(self) -> sparse.csc_array:
        """The coefficients [row, variable]."""
        empty = (np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
        row, column, value = (np.concatenate(part) for part in zip(empty, *self._entries, strict=True))
        return sparse.csc_array((value, (row, column)), shape=(len(self.row_low), len(self.cost)))

    def _units(self, matrix: sparse.csc_array) -> Units:
        variable = np.where(self.whole, 1.0, self.unit)
        row = row_units(matrix, variable * ~self.whole) if self.scale_rows else np.ones(len(self.row_low))
        return Units(objective_unit(self.cost * variable), variable, row)

    def solve(
        self,
        deadline: Deadline,
        *,
        relax: bool = False,
        start: Floats | None = None,
        basis: Basis | None = None,
        gap: float = 1e-7,
        options: dict[str, Any] | None = None,
        or_scipy: bool = False,
    ) -> Solution:
        """Solves in a worker process, silently. Calls from several threads run side by side.

        Args:
            deadline: when to return, with the best so far.
            relax: whether to drop integrality.
            start: values [variable] that warm-start a MILP; HiGHS fills in NaNs.
            basis: from an earlier solution, to warm-start an LP, which may have grown since.
            gap: the relative gap at which a MILP counts as solved.
            options: HiGHS' own options.
            or_scipy: for an LP that a search cannot do without: if the worker fails, SciPy gives the
                values and the objective.

        Returns:
            The status, with the values, objective, bound and duals as far as they are known.

        Raises:
            SolverError: with the cause, if the worker cannot start or dies.
        """
        matrix = self.matrix()
        arrays = Arrays(
            cost=self.cost,
            offset=float(self.offset),
            low=self.low,
            high=self.high,
            whole=self.whole & (not relax),
            row_low=self.row_low,
            row_high=self.row_high,
            column_starts=matrix.indptr,
            row_indices=matrix.indices,
            coefficients=matrix.data,
            start=start,
            basis=basis,
            options={"mip_rel_gap": gap, **(options or {})},
        )
        units = self._units(matrix)
        if arrays.whole.any():
            return units.restored(branch_and_bound(units.applied(arrays), deadline))
        return units.restored(fallback.run(units.applied(arrays), deadline, or_scipy))
