"""Tabu search on the whole variables that the relaxation is least sure of.

Dense rows, such as a knapsack's, make branch-and-bound slow at every node. Here a step prices all single
changes and all exchanges of one unit at once, by their change to the rows.
"""

import numpy as np

from ..core.deadline import Deadline
from .messages import Floats, Solution
from .program import Program

_LEAST_CORE, _MOST_CORE, _MOST_ROWS = 40, 90, 120
_STEPS_A_CORE, _MOST_IDLE_CORES = 1500, 30
_PENALTY_STEP, _TENURE = 1.03, 5


def _walk(
    cost: Floats,
    rows: Floats,
    excess: Floats,
    room: Floats,
    beat: float,
    random: np.random.Generator,
    deadline: Deadline,
) -> Floats | None:
    """The best change [variable] that keeps every row and costs less than `beat`, if one is met.

    Rows [row, variable] hold while their `excess` [row] is at most 0, and are in units of cost. Each variable
    can rise and fall by its `room` [2, variable].
    """
    # A last variable that does nothing turns an exchange into a single change.
    cost, rows, count = np.append(cost, 0), np.pad(rows, ((0, 0), (0, 1))), len(cost)
    room = np.pad(room, ((0, 0), (0, 1)), constant_values=np.inf)
    change, banned_until, best, penalty = np.zeros(count + 1), np.zeros(count + 1), None, 2.0
    coarse = rows.astype(np.float32)
    for step in range(_STEPS_A_CORE):
        up, down = np.flatnonzero(change < room[0]), np.flatnonzero(-change < room[1])
        now = excess + rows @ change
        after = (now.astype(np.float32)[:, None] + coarse[:, up])[:, :, None] - coarse[:, None, down]
        broken = np.maximum(after, 0, out=after).sum(axis=0)
        total = cost @ change + cost[up, None] - cost[down]
        fitting = np.where(broken == 0, total, np.inf)
        if fitting.min() < beat:
            i, j = np.unravel_index(fitting.argmin(), fitting.shape)
            found = change + (np.arange(count + 1) == up[i]) - (np.arange(count + 1) == down[j])
            if (excess + rows @ found <= 0).all():
                best, beat = found[:-1], fitting.min()
        banned = (banned_until[up, None] > step) | (banned_until[down] > step) | (up[:, None] == down)
        score = np.where(banned, np.inf, total + penalty * broken)
        i, j = np.unravel_index(score.argmin(), score.shape)
        change[up[i]] += 1
        change[down[j]] -= 1
        banned_until[[up[i], down[j]]] = step + 2 + random.integers(_TENURE, size=2)
        banned_until[-1] = 0
        penalty = np.clip(penalty * (_PENALTY_STEP if broken[i, j] > 0 else 1 / _PENALTY_STEP), 0.1, 100)
        if deadline.passed:
            break
    return best


def exchanged(program: Program, best: Solution, relaxed: Solution, deadline: Deadline) -> Solution:
    """`best`, or a better plan in its place. `relaxed` is the relaxation's, with its duals."""
    assert relaxed.values is not None and relaxed.duals is not None
    matrix, whole = program.matrix(), np.flatnonzero(program.whole)
    regret = np.abs(program.cost - matrix.T @ relaxed.duals)[whole]
    regret += np.quantile(regret, 0.05) + 1e-12
    # A row's dual is what breaking it gains. Those that do not bind in the relaxation get a typical price.
    size = np.maximum(abs(matrix).sum(axis=1), 1e-300)
    worth = np.abs(relaxed.duals) * size
    price = (worth + (worth.mean() or np.abs(program.cost).sum() or 1)) / size
    random, idle = np.random.default_rng(0), 0
    while idle < _MOST_IDLE_CORES and not deadline.passed:
        rank = regret * random.lognormal(0, 0.5, len(whole))
        core = whole[np.argsort(rank)[: random.integers(_LEAST_CORE, _MOST_CORE)]]
        start = np.where(program.whole, relaxed.values.round(), relaxed.values)
        start = start.clip(program.low, program.high)
        activity, part = matrix @ start, matrix[:, core].tocsr()
        excess = np.concatenate([activity - program.row_high, program.row_low - activity]) - 1e-9
        touched = np.tile(np.diff(part.indptr) > 0, 2)
        kept = np.flatnonzero(touched & np.isfinite(excess))
        idle += 1
        if len(kept) > _MOST_ROWS or (excess[~touched] > 0).any():
            continue
        row = kept % len(activity)
        rows = part[row].toarray() * (np.where(kept < len(activity), 1, -1) * price[row])[:, None]
        room = np.stack([program.high - start, start - program.low])[:, core].round()
        first = float(program.cost @ start + program.offset)
        beat = np.inf if best.objective is None else best.objective - 1e-9 * abs(best.objective) - first
        change = _walk(program.cost[core], rows, excess[kept] * price[row], room, beat, random, deadline)
        if change is not None:
            start[core] += change
            best, idle = best._replace(values=start, objective=float(first + program.cost[core] @ change)), 0
    return best
