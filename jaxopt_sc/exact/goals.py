"""For a model whose one objective is a cost: what its least cost says about any goal.

The cheapest plan is the best under any positive weight and any upper limit, so only bounds need restating.
"""

import math

from ..core.goal import Goal
from ..core.model import Outcome
from ..core.problem import TOLERANCE


def score_bound(least_cost: float | None, goal: Goal) -> float | None:
    """A bound on the goal's score, from one on the cost. Infinite if no plan is within the goal's limits."""
    if least_cost is None:
        return None
    weight, low, high = (float(field[0]) for field in (goal.weights, goal.low, goal.high))
    if least_cost == math.inf or least_cost > high + 2 * TOLERANCE * max(1, abs(high)):
        return math.inf
    best = max(least_cost, low) if weight > 0 else high if weight < 0 else 0.0
    return weight * best + float(goal.offset) if math.isfinite(best) else None


def on_goal(outcome: Outcome, goal: Goal) -> Outcome:
    """An outcome whose bound is on the cost, with that bound on the goal's score."""
    bound = score_bound(outcome.bound, goal)
    return Outcome(outcome.plans, infeasible=True) if bound == math.inf else outcome._replace(bound=bound)
