"""What passes between a program and the worker process that solves it."""

from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Status = Literal["optimal", "stopped", "infeasible", "unbounded", "failed"]
"""`failed` is numerical trouble, after which another method may do better. A death is a SolverError."""


class Basis(NamedTuple):
    variables: NDArray[np.int8]
    rows: NDArray[np.int8]


class Arrays(NamedTuple):
    """A program as HiGHS takes it."""

    cost: Floats  # [variable]
    offset: float
    low: Floats
    high: Floats
    whole: NDArray[np.bool_]
    row_low: Floats  # [row]
    row_high: Floats
    column_starts: NDArray[Any]  # the matrix, compressed by column
    row_indices: NDArray[Any]
    coefficients: Floats
    start: Floats | None
    basis: Basis | None
    options: dict[str, Any]


class Solution(NamedTuple):
    status: Status
    values: Floats | None = None
    """[variable], or None if no feasible point was found."""
    objective: float | None = None
    bound: float | None = None
    """A proven lower bound on the objective, if there is one."""
    duals: Floats | None = None
    """[row], for an LP: reduced costs are `cost - matrix.T @ duals`."""
    basis: Basis | None = None
