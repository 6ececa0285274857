"""The model as sums over buyers of a*y + b*y**2 + c*sqrt(y), within ranges that hold some best plan."""

import math
from dataclasses import dataclass

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.errors import TooLargeError
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Data, Instance
from jaxopt_sc.core.problem import TOLERANCE
from jaxopt_sc.core.variables import Floats
from jaxopt_sc.exact.program import Program

from .model import margin_terms, stocking, vendor_stocking_cost
from .ranges import EMISSIONS, Linear, least_sales, most_sales, possible_sales

_SLACK = 1e-9


def powers_of(roots: Floats) -> Floats:
    """(y, y**2, sqrt(y)) [term, ...] from square roots of sales."""
    return np.stack([roots**2, roots**4, roots])


@dataclass(frozen=True)
class Separable:
    """Minimise the sum of `score` over blocks, with each row's sum at most its limit."""

    score: Floats  # [term, block]
    offset: float
    rows: Floats  # [row, term, block], scaled so that limits are at most 1 in size
    limits: Floats  # [row]
    low: Floats  # [block], square roots
    high: Floats
    most: Floats  # [buyer], in sales
    has_rules: bool

    def value(self, roots: Floats) -> float:
        """The score of the buyers' square roots [buyer], or infinity if they break a row."""
        powers = powers_of(np.append(roots, np.linalg.norm(roots)))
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
    powers = powers_of(np.sqrt(np.append(sales, sales.sum())))
    return [float(np.sum(objective * powers)) for objective in _objectives(data)]


def _scoring_within(data: Data, weights: Floats, score: float) -> Floats:
    """The most [buyer] that a plan can sell and have at most this score, even if stock cost nothing."""
    margin, curve = margin_terms(data)
    a, b = (
        -weights[0] * curve,
        -weights[0] * margin - weights[1] * data.emission_per_truck / data.truck_capacity,
    )
    with np.errstate(all="ignore"):
        best = np.clip(np.where(b > 0, b / (2 * a), 0), least_sales(data), most_sales(data))
        least = a * best**2 - b * best
        room = score - least.sum() + least
        root = np.sqrt(np.maximum(b**2 + 4 * a * room, 0))
        most = np.where(b < 0, 2 * room / (root - b), (b + root) / (2 * a))
    return np.where(np.isnan(most), np.inf, 1.001 * most)


def _most_under(rules: Linear, data: Data, goal: Goal, deadline: Deadline) -> Floats | None:
    """Sales [buyer] that some best plan does not exceed. None if the rules leave no plan.

    A rule can push a buyer past the peak of its margin, but not so far that the plan is worse than one
    that is known to be feasible.
    """
    most, possible = most_sales(data, goal), possible_sales(data, goal)
    pushed = (rules.slopes < 0).any(axis=0) & (possible > most)
    if not pushed.any():
        return most
    slopes = np.vstack([rules.slopes, np.ones_like(most), data.emission_per_truck / data.truck_capacity])
    program, limits = Program(), np.r_[rules.limits, data.capacity, goal.high[EMISSIONS]]
    sales = program.variables(most.shape, cost=1, low=least_sales(data), high=possible)
    program.add(program.rows(limits.shape, high=limits)[:, None], sales, slopes)
    lean = program.solve(deadline)
    if lean.status == "infeasible":
        return None
    if np.isfinite(goal.low[0]):
        possible = np.minimum(possible, _scoring_within(data, np.array([-1.0, 0]), -goal.low[0]))
    if lean.status == "optimal" and lean.values is not None:
        known = np.maximum(lean.values, 0)
        values = figures(data, known)
        if stocking(data).orders @ np.sqrt(known) <= data.max_orders and values[0] >= goal.low[0]:
            possible = np.minimum(possible, _scoring_within(data, goal.weights, goal.weights @ values))
    most = np.where(pushed, np.maximum(possible, most), most)
    if np.isinf(most).any():
        raise TooLargeError(
            "the exact method found no end to the sales that these rules may ask for. "
            "Give max_sales a limit, or use auto, ga, de or vdo"
        )
    return most


def separate(instance: Instance, goal: Goal, deadline: Deadline) -> Separable | None:
    """None if it is plain that no plan is feasible."""
    data, rules = instance.data, Linear.of(instance.rules, instance.size("buyer"))
    if _impossible(data) or (most := _most_under(rules, data, goal, deadline)) is None:
        return None
    zero, ordering = np.zeros_like(most), stocking(data)
    low, high = (np.sqrt(np.append(sales, sales.sum())) for sales in (least_sales(data), most))
    profit, emissions = _objectives(data)
    # With each limit, the least size that an excess is measured against.
    rows = [
        (_figure([zero + 1, zero, zero]), data.capacity, 1),
        (_figure([zero, zero, ordering.orders]), data.max_orders, 1),
        *zip((profit, emissions), goal.high, (0, 0), strict=True),
        *zip((-profit, -emissions), -goal.low, (0, 0), strict=True),
    ]
    own = len(rows)
    rows += [(_figure([slopes, zero, zero]), limit, 1) for slopes, limit in zip(*rules, strict=True)]
    scaled = [(_figure([zero + 1, zero, zero], (-1, 0, 0)) / (most.sum() or 1), 0.0)]
    for place, (row, limit, least_size) in enumerate(rows):
        # A limit that no plan can reach is left out.
        if math.isfinite(limit) and limit < -lowest_points(-row, low, high)[1].sum():
            at_least_sales = np.sum(row * powers_of(low))
            # A limit that the minimum misses only within the check's tolerance is met there.
            if 0 < at_least_sales - limit <= TOLERANCE * max(least_size, abs(limit)):
                limit = at_least_sales
            # A rule may set large terms against each other, under a limit of 0.
            share = 1e-6 if place < own else 1e-2
            scale = max(abs(limit), share * np.abs(row * powers_of(high)).sum()) or 1
            scaled.append((row / scale, limit / scale))
    return Separable(
        goal.weights[0] * profit + goal.weights[1] * emissions,
        float(goal.offset),
        np.stack([row for row, _ in scaled]),
        np.array([limit for _, limit in scaled]),
        low,
        high,
        most,
        has_rules=len(rules.limits) > 0,
    )


def lowest_points(terms: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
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
    values = np.sum(terms[:, None] * powers_of(candidates), axis=0)
    return np.take_along_axis(candidates, values.argmin(0)[None], 0)[0], values.min(0)


def _impossible(data: Data) -> bool:
    """Selling the least uses least of every limit of the model, so if that fails, everything does."""
    least = least_sales(data)
    pairs = [
        (least.sum(), data.capacity),
        (data.unit_space * least, data.buyer_space),
        (np.sum(stocking(data).orders * np.sqrt(least)), data.max_orders),
        (least, data.max_sales),
        (-data.get("fixed_sales", least), -data.min_sales),
    ]
    return any(np.any(used - limit > TOLERANCE * np.maximum(1, np.abs(limit))) for used, limit in pairs)
