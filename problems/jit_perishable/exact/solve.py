"""Branch-and-bound, alone or after a search."""

import math

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.errors import TooLargeError
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.model import Outcome, Search
from jaxopt_sc.core.problem import Plan

from ..search.finish import Priced, best_flows, feasible_near, least_violating, rounded_up
from .bound import relaxation
from .program import add_site_counts, build, lane_count

_MOST_LANES = 400_000
_MOST_QUICK_LANES = 1000
"""Up to this size branch-and-bound often ends before a search has compiled."""
_MOST_BRANCHED_LANES = 15_000
"""Beyond this it hardly leaves the root in a minute, and gets only the time that a stalled search leaves."""
_LEAST_SEARCH_SECONDS = 20.0
"""With less time than this, compiling the search would take too much of it."""


def exact(instance: Instance, goal: Goal, deadline: Deadline, start: Plan | None) -> Outcome:
    data = instance.data
    if lane_count(data) > _MOST_LANES:
        raise TooLargeError(
            f"the exact method holds up to {_MOST_LANES:,} flows, and this instance has "
            f"{lane_count(data):,}; use auto or ga"
        )
    relaxed = relaxation(instance, deadline.share(0.5))
    if math.isinf(relaxed.bound):
        return Outcome(least_violating(data, deadline), infeasible=True)
    if relaxed.network is None:
        network = build(data)
        add_site_counts(network, data)
    else:
        network = relaxed.network
    values = None if start is None else network.values(start)
    solution = network.program.solve(deadline.share(0.95), start=values)
    if solution.status == "infeasible":
        return Outcome(least_violating(data, deadline), infeasible=True)
    bound = max(relaxed.bound, -math.inf if solution.bound is None else solution.bound)
    if solution.values is None:
        return Outcome(bound=bound)
    plan = network.plan(solution.values)
    # Within HiGHS' tolerance a trickle can pass a closed site; solving for the flows again removes it.
    cleaned = best_flows(data, plan, deadline)
    return Outcome([cleaned.plan, plan] if cleaned else [plan], bound)


def auto(instance: Instance, goal: Goal, deadline: Deadline, search: Search) -> Outcome:
    """The search finds the plan; branch-and-bound proves it, or raises the bound, in the time left."""
    data, lanes = instance.data, lane_count(instance.data)
    hurried = deadline.remaining < _LEAST_SEARCH_SECONDS
    relaxed = relaxation(instance, deadline.share(0.6 if hurried else 0.3))
    if math.isinf(relaxed.bound):
        return Outcome(least_violating(data, deadline), infeasible=True)

    bound, found = relaxed.bound, list[Priced]()
    if lanes <= _MOST_QUICK_LANES:
        first = exact(instance, goal, deadline if hurried else deadline.share(0.3), None)
        if first.infeasible or hurried:
            return first
        found += filter(None, (best_flows(data, plan, deadline) for plan in first.plans[:1]))
        bound = max(bound, first.bound or 0.0)
        if found and found[0].cost - bound <= 1e-6 * found[0].cost:
            return first
    elif hurried and relaxed.openings is not None:
        found += feasible_near(data, rounded_up(data, relaxed.openings), deadline)

    plans = [priced.plan for priced in found]
    if not (hurried and found):
        searched = search(deadline.share(0.6) if lanes <= _MOST_BRANCHED_LANES else deadline)
        found += filter(None, (best_flows(data, plan, deadline) for plan in searched[:1]))
        plans += searched[:1]
    if lanes > _MOST_LANES or deadline.remaining < 1:
        return Outcome(plans, bound)
    start = min(found, key=lambda priced: priced.cost).plan if found else None
    last = exact(instance, goal, deadline, start)
    return Outcome([*plans, *last.plans], max(bound, last.bound or 0.0), last.infeasible)
