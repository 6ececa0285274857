"""Branch-and-bound on the whole model."""

import math

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.errors import TooLargeError
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.model import Outcome
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.exact.goals import on_goal

from ..search.finish import best_flows, least_violating
from .bound import relaxation
from .cuts import add_site_counts
from .program import build, lane_count

MOST_LANES = 400_000


def exact(instance: Instance, goal: Goal, deadline: Deadline, start: Plan | None) -> Outcome:
    return on_goal(least_cost(instance, deadline, start), goal)


def least_cost(instance: Instance, deadline: Deadline, start: Plan | None) -> Outcome:
    """The outcome's bound is on the cost."""
    data = instance.data
    if lane_count(data) > MOST_LANES:
        raise TooLargeError(
            f"the exact method holds up to {MOST_LANES:,} flows, and this instance has "
            f"{lane_count(data):,}; use auto or ga"
        )
    relaxed = relaxation(instance, deadline.share(0.5))
    if math.isinf(relaxed.bound):
        return Outcome(least_violating(instance, deadline), infeasible=True)
    if relaxed.network is None:
        network = build(instance)
        add_site_counts(network, data)
    else:
        network = relaxed.network
    values = None if start is None else network.values(start)
    solution = network.program.solve(deadline.share(0.95), start=values)
    if solution.status == "infeasible":
        return Outcome(least_violating(instance, deadline), infeasible=True)
    bound = max(relaxed.bound, -math.inf if solution.bound is None else solution.bound)
    if solution.values is None:
        return Outcome(bound=bound)
    plan = network.plan(solution.values)
    # Within HiGHS' tolerance a trickle can pass a closed site; solving for the flows again removes it.
    cleaned = best_flows(instance, plan, deadline)
    return Outcome([cleaned.plan, plan] if cleaned else [plan], bound)
