"""SciPy in place of a worker that has died, for the linear programs that make a searched plan feasible."""

import threading

import numpy as np
from scipy import sparse

from ..core.deadline import Deadline
from ..core.errors import SolverError
from . import workers
from .messages import Arrays, Solution, Status

_MOST_COEFFICIENTS = 500_000
"""SciPy runs in this process, which must not be the next to run out of memory."""
_STATUS: dict[int, Status] = {0: "optimal", 1: "stopped", 2: "infeasible", 3: "unbounded"}

_last_worker_died = threading.Event()


def _by_highs(arrays: Arrays, deadline: Deadline) -> Solution:
    solution = workers.run(arrays, deadline)
    if solution.status == "failed" and not arrays.options.keys() & {"presolve", "solver"}:
        # Among very large numbers it is presolve that loses the digits.
        return workers.run(arrays._replace(options={**arrays.options, "presolve": "off"}), deadline)
    return solution


def _by_scipy(arrays: Arrays, deadline: Deadline) -> Solution:
    from scipy import optimize  # slow to import, and seldom needed

    if deadline.passed:
        return Solution("stopped")
    shape = len(arrays.row_low), len(arrays.cost)
    matrix = sparse.csc_array((arrays.coefficients, arrays.row_indices, arrays.column_starts), shape)
    found = optimize.milp(
        arrays.cost,
        bounds=optimize.Bounds(arrays.low, arrays.high),
        constraints=optimize.LinearConstraint(matrix, arrays.row_low, arrays.row_high),
        options={"time_limit": deadline.remaining},
    )
    status = _STATUS.get(found.status, "failed")
    if status != "optimal":
        return Solution(status)
    return Solution(status, np.asarray(found.x), found.fun + arrays.offset)


def run(arrays: Arrays, deadline: Deadline, or_scipy: bool) -> Solution:
    """As `workers.run`, for a linear program."""
    or_scipy &= len(arrays.coefficients) <= _MOST_COEFFICIENTS
    # Starting one doomed worker after another would use up the time that was kept for finishing.
    if not (or_scipy and _last_worker_died.is_set()):
        try:
            solution = _by_highs(arrays, deadline)
        except SolverError:
            _last_worker_died.set()
            if not or_scipy:
                raise
        else:
            _last_worker_died.clear()
            return solution
    return _by_scipy(arrays, deadline)
