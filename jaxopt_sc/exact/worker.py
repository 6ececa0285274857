"""The process that runs HiGHS. It never imports JAX, and it exits when its parent does."""

import math
import os
import pickle
import queue
import sys
import threading
import time
import traceback
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

from ..core.errors import SolverError
from .messages import Arrays, Basis, Solution, Status

_STATUS: dict[str, Status] = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kTimeLimit": "stopped",
    "kIterationLimit": "stopped",
    "kSolutionLimit": "stopped",
    "kInterrupt": "stopped",
    "kObjectiveBound": "stopped",
    "kObjectiveTarget": "stopped",
}
_BOUND_REPORT_SECONDS = 0.25


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _load(arrays: Arrays, seconds: float) -> Any:
    highs: Any = highspy.Highs()
    for name, value in {"output_flag": False, "time_limit": seconds, **arrays.options}.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise ValueError(f"it refuses the option {name}={value!r}")
    loaded = highs.passModel(
        len(arrays.cost),
        len(arrays.row_low),
        len(arrays.coefficients),
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        arrays.offset,
        arrays.cost,
        arrays.low,
        arrays.high,
        arrays.row_low,
        arrays.row_high,
        arrays.column_starts.astype(np.int32),
        arrays.row_indices.astype(np.int32),
        arrays.coefficients,
        arrays.whole.astype(np.int32),
    )
    if loaded == highspy.HighsStatus.kError:
        largest = np.abs(arrays.coefficients).max(initial=0)
        raise ValueError(f"it refuses the program, whose largest coefficient is {largest:g}")
    if arrays.start is not None:
        known = np.flatnonzero(~np.isnan(arrays.start)).astype(np.int32)
        highs.setSolution(len(known), known, arrays.start[known])
    if arrays.basis is not None:
        highs.setBasis(_grown_basis(arrays.basis, len(arrays.cost), len(arrays.row_low)))
    return highs


def _grown_basis(basis: Basis, variables: int, rows: int) -> Any:
    """New variables start at their lower bound, and new rows are slack."""
    kinds = [highspy.HighsBasisStatus(code) for code in range(5)]
    grown: Any = highspy.HighsBasis()
    new_variables = [highspy.HighsBasisStatus.kLower] * (variables - len(basis.variables))
    new_rows = [highspy.HighsBasisStatus.kBasic] * (rows - len(basis.rows))
    grown.col_status = [kinds[code] for code in basis.variables.tolist()] + new_variables
    grown.row_status = [kinds[code] for code in basis.rows.tolist()] + new_rows
    grown.valid = True
    return grown


def _report_progress(highs: Any, report: Callable[[Solution], None]) -> None:
    """Sends each incumbent and bound as it comes, since the parent may have to kill this process."""
    last_report = 0.0

    def on_incumbent(event: Any) -> None:
        found = event.data_out
        if np.isfinite(found.mip_solution).all():
            report(Solution("stopped", np.array(found.mip_solution), found.objective_function_value))

    def on_poll(event: Any) -> None:
        nonlocal last_report
        if time.monotonic() - last_report > _BOUND_REPORT_SECONDS:
            last_report = time.monotonic()
            report(Solution("stopped", bound=_finite(event.data_out.mip_dual_bound)))

    highs.cbMipImprovingSolution.subscribe(on_incumbent)
    highs.cbMipInterrupt.subscribe(on_poll)


def _solve(arrays: Arrays, seconds: float, report: Callable[[Solution], None]) -> Solution:
    if len(arrays.cost) == 0:
        if (arrays.row_low > 0).any() or (arrays.row_high < 0).any():
            return Solution("infeasible")
        return Solution("optimal", np.zeros(0), arrays.offset, arrays.offset, np.zeros(len(arrays.row_low)))
    highs = _load(arrays, seconds)
    mixed = bool(arrays.whole.any())
    # HiGHS completes a partial start by a MILP of its own, whose bounds are not the whole program's.
    partial_start = arrays.start is not None and np.isnan(arrays.start[arrays.whole]).any()
    if mixed:
        _report_progress(
            highs, (lambda found: report(found._replace(bound=None))) if partial_start else report
        )
    highs.run()
    name = highs.getModelStatus().name
    if name == "kMemoryLimit":
        raise MemoryError
    status = _STATUS.get(name, "failed")
    if name == "kUnboundedOrInfeasible":
        falls_freely = ((arrays.cost < 0) & np.isinf(arrays.high)) | (
            (arrays.cost > 0) & np.isinf(arrays.low)
        )
        status = "failed" if falls_freely.any() else "infeasible"
    info, point = highs.getInfo(), highs.getSolution()
    found = info.primal_solution_status == 2 and status not in ("infeasible", "unbounded")
    values, objective = (np.array(point.col_value), info.objective_function_value) if found else (None, None)
    if values is not None and not np.isfinite(values).all():
        return Solution("failed")
    if mixed:
        bound = _finite(info.mip_dual_bound) if status in ("optimal", "stopped") else None
        return Solution(status, values, objective, bound)
    final = highs.getBasis()
    codes = (
        np.array([kind.value for kind in kinds], np.int8) for kinds in (final.col_status, final.row_status)
    )
    return Solution(
        status,
        values,
        objective,
        objective if status == "optimal" else None,
        np.array(point.row_dual) if point.dual_valid else None,
        Basis(*codes) if final.valid else None,
    )


def serve() -> None:
    # A binary file object also puts its descriptor in binary mode on Windows.
    replies = os.fdopen(os.dup(1), "wb")
    # HiGHS prints to the C-level stdout even when told not to.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    # On Windows, a thread that waits on stdin stalls every import that looks at stdin.
    requests = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    jobs: queue.SimpleQueue[tuple[Arrays, float]] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(requests))
        except EOFError:
            os._exit(0)
        finally:
            traceback.print_exc()
            os._exit(1)

    def send(message: Solution | SolverError, final: bool = False) -> None:
        replies.write(pickle.dumps((message, final), pickle.HIGHEST_PROTOCOL))
        replies.flush()

    threading.Thread(target=listen, daemon=True).start()
    while True:
        arrays, end = jobs.get()
        try:
            send(_solve(arrays, max(end - time.time(), 1e-3), send), final=True)
        except MemoryError:
            sys.stderr.write("out of memory\n")
            os._exit(1)
        except Exception as error:
            send(SolverError(f"HiGHS failed: {type(error).__name__}: {error}"), final=True)
