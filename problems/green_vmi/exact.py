"""The global optimum, by relaxing the shared limits and branching where that leaves a gap.

Every figure of the model is a sum over buyers of a*y + b*y**2 + c*sqrt(y). Under multipliers on the shared
limits each buyer is a one-dimensional problem, which gives a Lagrangian bound; a small LP over the
points found so far sets the multipliers. The square roots are not convex, so the LP may mix two distant
points of one buyer: then its range is split. The vendor's own stock cost, which depends on all sales,
is one more "buyer" that must take at least their total. A user's linear rules are more shared limits.
"""

import heapq
import itertools
import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.errors import SolverError, TooLargeError
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.model import Outcome
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.core.variables import Floats
from jaxopt_sc.exact.program import Program

from .model import OBJECTIVES
from .ranges import least_sales
from .separable import Separable, lowest_points, powers_of, separate

_GAP = 1e-9
_MOST_ROUNDS = 60


class _Node(NamedTuple):
    bound: float
    roots: Floats | None = None  # [block]: the mean of the points that the LP mixes
    nonconvexity: Floats | None = None  # [block]: what each block gains by mixing


def _relax(problem: Separable, low: Floats, high: Floats, cutoff: float, deadline: Deadline) -> _Node:
    blocks, score = np.arange(len(low)), problem.score
    worst = problem.offset - lowest_points(-score, low, high)[1].sum()
    minimisers, least = lowest_points(score, low, high)
    base, bound = least, float(least.sum() + problem.offset)
    span = max(worst - bound, 1e-7 * (np.abs(least).sum() + abs(problem.offset))) or 1
    # HiGHS' tolerances are absolute, so scores and rows are stated in millionths of their size.
    unit, row_unit = 1e-6 * span, 1e-4
    program = Program()
    mixes = program.rows(blocks.shape, low=1, high=1)
    shared = program.rows(problem.limits.shape, high=problem.limits / row_unit)
    program.add(shared, program.variables(shared.shape, cost=1e5 * span / unit * row_unit), -1)
    points, columns, basis, node = [], [], None, _Node(bound)
    fresh = [low, high, minimisers]
    for _ in range(_MOST_ROUNDS):
        for roots in fresh:
            powers = powers_of(roots)
            columns.append(program.variables(blocks.shape, cost=(np.sum(score * powers, 0) - base) / unit))
            program.add(mixes, columns[-1])
            program.add(shared[:, None], columns[-1][None], np.sum(problem.rows * powers, axis=1) / row_unit)
            points.append(roots)
        solution = program.solve(deadline, basis=basis)
        if solution.status != "optimal" or solution.values is None or solution.duals is None:
            break
        multipliers, basis = np.maximum(-solution.duals[shared], 0) * unit / row_unit, solution.basis
        terms = score + np.einsum("r,rtb->tb", multipliers, problem.rows)
        minimisers, least = lowest_points(terms, low, high)
        bound = max(bound, float(least.sum() + problem.offset - multipliers @ problem.limits))
        weights, known = np.maximum(solution.values[np.array(columns)], 0), np.array(points)
        weights /= weights.sum(0)
        mean = np.clip(np.sum(weights * known, axis=0), low, high)
        spread = powers_of(mean) - np.sum(weights * powers_of(known), axis=1)
        nonconvexity = np.abs(np.sum(score * spread, 0)) + multipliers @ np.abs(
            np.sum(problem.rows * spread, axis=1)
        )
        if problem.has_rules:
            # The mean of the sales keeps to a linear rule exactly, where that of their roots may fall short.
            by_sales = np.clip(np.sqrt(np.sum(weights * known**2, axis=0)), low, high)
            mean = by_sales if math.isfinite(problem.value(by_sales[:-1])) else mean
        node, fresh = _Node(bound, mean, nonconvexity), [minimisers]
        if bound > worst + 1e-6 * span:
            return _Node(math.inf)
        mixed = (solution.objective or 0.0) * unit + base.sum() + problem.offset
        if bound >= cutoff or mixed - bound <= 0.01 * _GAP * max(span, abs(bound)):
            break
    return node


def _refined(problem: Separable, roots: Floats, low: Floats, high: Floats, deadline: Deadline) -> Floats:
    """Profit is flat at its peak, so branching on the total leaves the sales a few digits short.

    Charging the total its marginal cost, in the winning range, supplies them.
    """
    for _ in range(3 if problem.score[2, -1] and roots.any() else 0):
        score = problem.score.copy()
        score[:, -1] = (score[2, -1] / (2 * np.linalg.norm(roots)), 0, 0)
        ends = np.append(low[:-1], problem.low[-1]), np.append(high[:-1], problem.high[-1])
        closer = _relax(replace(problem, score=score), *ends, math.inf, deadline).roots
        if closer is None or not problem.value(closer[:-1]) < problem.value(roots) or not closer[:-1].any():
            break
        roots = closer[:-1]
    return roots


def bound(instance: Instance, goal: Goal, deadline: Deadline) -> float | None:
    """The Lagrangian bound, with no branching."""
    # Under a rule that is not linear, this is the bound for the problem without it.
    try:
        problem = separate(instance, goal, deadline)
    except TooLargeError:
        return None
    return (
        math.inf if problem is None else _relax(problem, problem.low, problem.high, math.inf, deadline).bound
    )


def first_plan(instance: Instance, deadline: Deadline) -> Plan:
    """The relaxation's plan for profit, with no branching; or else the least sales."""
    with suppress(SolverError, TooLargeError):
        if not deadline.passed:
            profit = Goal.single(OBJECTIVES, "profit")
            return branch_and_bound(instance, profit, deadline, most_nodes=1).plans[0]
    return {"sales": least_sales(instance.data)}


def solve(instance: Instance, goal: Goal, deadline: Deadline, start: Plan | None) -> Outcome:
    return branch_and_bound(instance, goal, deadline)


def branch_and_bound(
    instance: Instance, goal: Goal, deadline: Deadline, most_nodes: float = math.inf
) -> Outcome:
    problem, least = separate(instance, goal, deadline), least_sales(instance.data)
    if problem is None:
        return Outcome([{"sales": least}], infeasible=True)
    best_roots, best_range = problem.low[:-1], (problem.low, problem.high)
    best, closed, order = problem.value(best_roots), math.inf, itertools.count()
    # The best score may be about 0 where its terms are not.
    size = max(abs(problem.offset), 1e-6 * np.abs(problem.score * powers_of(problem.high)).sum())
    queue = [(-math.inf, next(order), problem.low, problem.high)]

    def cutoff() -> float:
        return best - _GAP * max(size, abs(best)) if math.isfinite(best) else best

    while queue and queue[0][0] < cutoff() and (queue[0][0] == -math.inf or not deadline.passed):
        if (most_nodes := most_nodes - 1) < 0:
            break
        inherited, _, low, high = heapq.heappop(queue)
        node = _relax(problem, low, high, cutoff(), deadline)
        lower = max(node.bound, inherited)
        if node.roots is not None and (value := problem.value(node.roots[:-1])) < best:
            best, best_roots, best_range = value, node.roots[:-1], (low, high)
        if (
            node.roots is None
            or node.nonconvexity is None
            or lower >= cutoff()
            or node.nonconvexity.max() <= 0
        ):
            closed = min(closed, lower)
            continue
        block = np.arange(len(low)) == node.nonconvexity.argmax()
        # A cut at the very end of a range would hardly narrow it.
        cut = np.clip(node.roots, 0.9 * low + 0.1 * high, 0.1 * low + 0.9 * high)
        heapq.heappush(queue, (lower, next(order), low, np.where(block, cut, high)))
        heapq.heappush(queue, (lower, next(order), np.where(block, cut, low), high))
    lowest = min(best, closed, *(entry[0] for entry in queue[:1]))
    best_roots = _refined(problem, best_roots, *best_range, deadline)
    sales = np.clip(best_roots**2, least, problem.most)
    sales = np.where(best_roots == problem.low[:-1], least, sales)
    return Outcome(
        [{"sales": sales}], lowest if math.isfinite(lowest) else None, infeasible=lowest == math.inf
    )
