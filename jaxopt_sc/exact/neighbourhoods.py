"""Improves a plan of a mixed-integer program by solving small parts of it to the end.

On a hard program branch-and-bound spends its time on the bound. Most whole variables of a good plan agree
with the relaxation, though, so the rest can be searched alone (after Danna, Rothberg and Le Pape's RINS).
"""

import threading

import numpy as np

from ..core.deadline import Deadline
from .exchanges import exchanged
from .messages import Solution
from .program import Program

_FIRST_SIZE, _LEAST_SIZE = 30.0, 8.0
_PART_SHARE, _MOST_NODES, _MOST_IDLE_PARTS = 1 / 12, 2000, 15
# A part is small and starts from a good plan, so HiGHS' own searches of parts only cost time.
PART_OPTIONS = {
    "mip_max_nodes": _MOST_NODES,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")},
}


def _improved(program: Program, best: Solution, relaxed: Solution, deadline: Deadline) -> Solution:
    """`best`, or a better plan in its place. `relaxed` is the relaxation's, with its duals."""
    assert relaxed.values is not None and relaxed.duals is not None
    if best.values is None or best.objective is None:
        return best
    whole, values, objective = np.flatnonzero(program.whole), best.values, best.objective
    regret = np.abs(program.cost - program.matrix().T @ relaxed.duals)[whole]
    regret += np.quantile(regret, 0.2) + 1e-12
    random, size, idle = np.random.default_rng(0), _FIRST_SIZE, 0
    seconds = _PART_SHARE * deadline.remaining
    while idle < _MOST_IDLE_PARTS and size < len(whole) and not deadline.passed:
        agrees = np.abs(values - relaxed.values)[whole] < 1e-6
        rank = regret * random.lognormal(0, 0.7, len(whole)) * np.where(agrees, 1, 0.3)
        held = np.zeros_like(program.whole)
        held[whole[np.argsort(rank)[int(size) :]]] = True
        origin = np.where(held, values.round(), 0)
        found = program.measured_from(origin, held).solve(
            deadline.within(seconds), start=np.where(held, 0, values), gap=1e-9, options=PART_OPTIONS
        )
        idle += 1
        if found.values is not None and (found.objective or 0) < objective - 1e-9 * abs(objective):
            values, objective, idle = origin + found.values, found.objective or 0.0, 0
        size = max(size * (1.2 if found.status == "optimal" else 0.9), _LEAST_SIZE)
    return best._replace(values=values, objective=objective)


def solved_for_a_plan(
    program: Program, deadline: Deadline, gap: float, has_plan: threading.Event
) -> Solution:
    """As `program.solve`. If no proof comes soon, most of the time goes to a better plan.

    `has_plan` is set once there is one.
    """
    best = program.solve(deadline.share(0.2) if program.whole.any() else deadline, gap=gap)
    if best.status != "stopped" or deadline.passed:
        return best
    if best.values is not None:
        has_plan.set()
    relaxed = program.solve(deadline.share(0.3), relax=True)
    if relaxed.status == "optimal" and relaxed.duals is not None:
        best = exchanged(program, best, relaxed, deadline.share(0.4))
        best = _improved(program, best, relaxed, deadline.share(0.5))
    last = program.solve(deadline, start=best.values, gap=gap)
    if best.objective is not None and (last.objective is None or last.objective > best.objective):
        last = last._replace(status="stopped", values=best.values, objective=best.objective)
    bounds = [one.bound for one in (best, relaxed, last) if one.bound is not None]
    return last._replace(bound=max(bounds, default=None))
