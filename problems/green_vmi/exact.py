"""The global optimum, by relaxing the shared limits and branching where that leaves a gap.

Every figure of the model is a sum over buyers of a*y + b*y**2 + c*sqrt(y). Under multipliers on the shared
limits each buyer is a one-dimensional problem, which gives a Lagrangian bound; a small LP over the
points found so far sets the multipliers. The square roots are not convex, so the LP may mix two distant
points of one buyer: then its range is split. The vendor's own stock cost, which depends on all sales,
is one more "buyer" that must take at least their total.
"""

import heapq
import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Data, Instance
from jaxopt_sc.core.model import Outcome
from jaxopt_sc.core.problem import TOLERANCE, Plan
from jaxopt_sc.core.variables import Floats
from jaxopt_sc.exact.program import Program

from .model import margin_terms, stocking, vendor_stocking_cost
from .search import most_sales

_GAP = 1e-9
_SLACK = 1e-9
_MOST_ROUNDS = 60


def _powers(roots: Floats) -> Floats:
    """(y, y**2, sqrt(y)) [term, ...] from square roots of sales."""
    return np.stack([roots**2, roots**4, roots])


@dataclass(frozen=True)
class _Separable:
    """Minimise the sum of `score` over blocks, with each row's sum at most its limit."""

    score: Floats  # [term, block]
    offset: float
    rows: Floats  # [row, term, block], scaled so that limits are at most 1 in size
    limits: Floats  # [row]
    low: Floats  # [block], square roots
    high: Floats

    def value(self, roots: Floats) -> float:
        """The score of the buyers' square roots [buyer], or infinity if they break a row."""
        powers = _powers(np.append(roots, np.linalg.norm(roots)))
        holds = (np.einsum("rtb,tb->r", self.rows, powers) <= self.limits + _SLACK).all()
        return float(np.sum(self.score * powers)) + self.offset if holds else math.inf


def _figure(buyers: list[Floats], total: tuple[float, float, float] = (0, 0, 0)) -> Floats:
    """Coefficients [term, block]: the buyers', then those of their total."""
    return np.column_stack([np.stack(buyers), total])


def _objectives(data: Data) -> tuple[Floats, Floats]:
    margin, curve = margin_terms(data)
    profit = _figure([margin, -curve, -stocking(data).cost], (0, 0, -vendor_stocking_cost(data)))
    return profit, _figure([data.emission_per_truck / data.truck_capacity, 0 * margin, 0 * margin])


def figures(data: Data, sales: Floats) -> list[float]:
    """Profit and emissions of sales [buyer], without compiling anything."""
    powers = _powers(np.sqrt(np.append(sales, sales.sum())))
    return [float(np.sum(objective * powers)) for objective in _objectives(data)]


def _separate(data: Data, goal: Goal) -> _Separable:
    zero, ordering, most = np.zeros_like(data.min_sales), stocking(data), most_sales(data, goal)
    low, high = (np.sqrt(np.append(sales, sales.sum())) for sales in (data.min_sales, most))
    profit, emissions = _objectives(data)
    # With each limit, the least size that an excess is measured against.
    rows = [
        (_figure([zero + 1, zero, zero]), data.capacity, 1),
        (_figure([zero, zero, ordering.orders]), data.max_orders, 1),
        *zip((profit, emissions), goal.high, (0, 0), strict=True),
        *zip((-profit, -emissions), -goal.low, (0, 0), strict=True),
    ]
    scaled = [(_figure([zero + 1, zero, zero], (-1, 0, 0)) / (most.sum() or 1), 0.0)]
    for row, limit, least_size in rows:
        # A limit that no plan can reach is left out.
        if math.isfinite(limit) and limit < -_lowest(-row, low, high)[1].sum():
            at_least_sales = np.sum(row * _powers(low))
            # A limit that the minimum misses only within the check's tolerance is met there.
            if 0 < at_least_sales - limit <= TOLERANCE * max(least_size, abs(limit)):
                limit = at_least_sales
            scale = max(abs(limit), 1e-6 * np.abs(row * _powers(high)).sum()) or 1
            scaled.append((row / scale, limit / scale))
    return _Separable(
        goal.weights[0] * profit + goal.weights[1] * emissions,
        float(goal.offset),
        np.stack([row for row, _ in scaled]),
        np.array([limit for _, limit in scaled]),
        low,
        high,
    )


def _lowest(terms: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Where in [low, high] each block's a*s**2 + b*s**4 + c*s is least, and its value there."""
    a, b, c = terms
    # The slope is monotone on each side of its turning point, so each side holds at most one minimum.
    turn = np.clip(np.sqrt(np.maximum(-a / np.where(b == 0, np.inf, 6 * b), 0)), low, high)
    left, right = np.stack([low, turn]), np.stack([turn, high])
    for _ in range(55):
        middle = (left + right) / 2
        falling = 2 * a * middle + 4 * b * middle**3 + c < 0
        left, right = np.where(falling, middle, left), np.where(falling, right, middle)
    candidates = np.vstack([low, high, left])
    values = np.sum(terms[:, None] * _powers(candidates), axis=0)
    return np.take_along_axis(candidates, values.argmin(0)[None], 0)[0], values.min(0)


class _Node(NamedTuple):
    bound: float
    roots: Floats | None = None  # [block]: the mean of the points that the LP mixes
    nonconvexity: Floats | None = None  # [block]: what each block gains by mixing


def _relax(problem: _Separable, low: Floats, high: Floats, cutoff: float, deadline: Deadline) -> _Node:
    blocks, score = np.arange(len(low)), problem.score
    worst = problem.offset - _lowest(-score, low, high)[1].sum()
    minimisers, least = _lowest(score, low, high)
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
            powers = _powers(roots)
            columns.append(program.variables(blocks.shape, cost=(np.sum(score * powers, 0) - base) / unit))
            program.add(mixes, columns[-1])
            program.add(shared[:, None], columns[-1][None], np.sum(problem.rows * powers, axis=1) / row_unit)
            points.append(roots)
        solution = program.solve(deadline, basis=basis)
        if solution.status != "optimal" or solution.values is None or solution.duals is None:
            break
        multipliers, basis = np.maximum(-solution.duals[shared], 0) * unit / row_unit, solution.basis
        terms = score + np.einsum("r,rtb->tb", multipliers, problem.rows)
        minimisers, least = _lowest(terms, low, high)
        bound = max(bound, float(least.sum() + problem.offset - multipliers @ problem.limits))
        weights, known = np.maximum(solution.values[np.array(columns)], 0), np.array(points)
        weights /= weights.sum(0)
        mean = np.clip(np.sum(weights * known, axis=0), low, high)
        spread = _powers(mean) - np.sum(weights * _powers(known), axis=1)
        nonconvexity = np.abs(np.sum(score * spread, 0)) + multipliers @ np.abs(
            np.sum(problem.rows * spread, axis=1)
        )
        node, fresh = _Node(bound, mean, nonconvexity), [minimisers]
        if bound > worst + 1e-6 * span:
            return _Node(math.inf)
        mixed = (solution.objective or 0.0) * unit + base.sum() + problem.offset
        if bound >= cutoff or mixed - bound <= 0.01 * _GAP * max(span, abs(bound)):
            break
    return node


def _refined(problem: _Separable, roots: Floats, low: Floats, high: Floats, deadline: Deadline) -> Floats:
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


def _impossible(data: Data) -> bool:
    """Selling the minimum uses least of every limit of the model, so if that fails, everything does."""
    least = data.min_sales
    used = [least.sum(), data.unit_space * least, np.sum(stocking(data).orders * np.sqrt(least))]
    limits = [data.capacity, data.buyer_space, data.max_orders]
    return any(
        np.any(u - limit > TOLERANCE * np.maximum(1, limit)) for u, limit in zip(used, limits, strict=True)
    )


def bound(instance: Instance, goal: Goal, deadline: Deadline) -> float:
    """The Lagrangian bound, with no branching."""
    if _impossible(instance.data):
        return math.inf
    problem = _separate(instance.data, goal)
    return _relax(problem, problem.low, problem.high, math.inf, deadline).bound


def solve(instance: Instance, goal: Goal, deadline: Deadline, start: Plan | None) -> Outcome:
    return branch_and_bound(instance.data, goal, deadline)


def branch_and_bound(data: Data, goal: Goal, deadline: Deadline, most_nodes: float = math.inf) -> Outcome:
    if _impossible(data):
        return Outcome([{"sales": data.min_sales}], infeasible=True)
    problem = _separate(data, goal)
    best_roots, best_range = problem.low[:-1], (problem.low, problem.high)
    best, closed, order = problem.value(best_roots), math.inf, itertools.count()
    # The best score may be about 0 where its terms are not.
    size = max(abs(problem.offset), 1e-6 * np.abs(problem.score * _powers(problem.high)).sum())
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
    sales = np.clip(best_roots**2, data.min_sales, most_sales(data, goal))
    sales = np.where(best_roots == problem.low[:-1], data.min_sales, sales)
    return Outcome(
        [{"sales": sales}], lowest if math.isfinite(lowest) else None, infeasible=lowest == math.inf
    )
