"""The search, with branch-and-bound before it on small instances and after it on all."""

import math

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.model import Outcome, Search
from jaxopt_sc.exact.goals import on_goal

from ..search.finish import Costed, best_flows, feasible_near, least_violating, rounded_up
from .bound import relaxation
from .program import lane_count
from .solve import MOST_LANES, least_cost

_MOST_QUICK_LANES = 1000
"""Up to this size branch-and-bound often ends before a search has compiled."""
_MOST_BRANCHED_LANES = 15_000
"""Beyond this it hardly leaves the root in a minute, and gets only the time that a stalled search leaves."""
_LEAST_SEARCH_SECONDS = 20.0
"""With less time than this, compiling the search would take too much of it."""


def auto(instance: Instance, goal: Goal, deadline: Deadline, search: Search) -> Outcome:
    return on_goal(_least_cost(instance, deadline, search), goal)


def _least_cost(instance: Instance, deadline: Deadline, search: Search) -> Outcome:
    """The search finds the plan; branch-and-bound proves it, or raises the bound, in the time left."""
    data, lanes = instance.data, lane_count(instance.data)
    hurried = deadline.remaining < _LEAST_SEARCH_SECONDS
    relaxed = relaxation(instance, deadline.share(0.6 if hurried else 0.3))
    if math.isinf(relaxed.bound):
        return Outcome(least_violating(data, deadline), infeasible=True)

    bound, found = relaxed.bound, list[Costed]()
    if lanes <= _MOST_QUICK_LANES:
        first = least_cost(instance, deadline if hurried else deadline.share(0.3), None)
        if first.infeasible or hurried:
            return first
        found += filter(None, (best_flows(data, plan, deadline) for plan in first.plans[:1]))
        bound = max(bound, first.bound or 0.0)
        if found and found[0].cost - bound <= 1e-6 * found[0].cost:
            return first
    elif hurried and relaxed.openings is not None:
        found += feasible_near(data, rounded_up(data, relaxed.openings), deadline)

    plans = [costed.plan for costed in found]
    if not (hurried and found):
        searched = search(deadline.share(0.6) if lanes <= _MOST_BRANCHED_LANES else deadline)
        found += filter(None, (best_flows(data, plan, deadline) for plan in searched[:1]))
        plans += searched[:1]
    if lanes > MOST_LANES or deadline.remaining < 1:
        return Outcome(plans, bound)
    start = min(found, key=lambda costed: costed.cost).plan if found else None
    last = least_cost(instance, deadline, start)
    return Outcome([*plans, *last.plans], max(bound, last.bound or 0.0), last.infeasible)
