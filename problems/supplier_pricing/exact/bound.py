"""The bound that goes with a search."""

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.errors import TooLargeError
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Instance

from ..search.purchasing import Products
from .relaxation import relax
from .solve import as_score, true_bound

_MOST_PROOF_SECONDS = 30.0


def bound(instance: Instance, goal: Goal, deadline: Deadline) -> float | None:
    try:
        if instance.data.revenue != "exact":
            # A surrogate's cost is the distance to the true optimum, which the relaxation would overstate.
            return true_bound(instance, goal, deadline.within(_MOST_PROOF_SECONDS))
        return as_score(relax(Products(instance.data), deadline).bound, goal)
    except TooLargeError:
        return None
