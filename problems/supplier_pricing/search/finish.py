"""From the plans that the tables give to plans in single units, at their best prices."""

from collections.abc import Sequence

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.problem import Plan

from .market import free_part, offers, topped_up
from .selling import Counts, Pricing, with_best_prices


def repriced(
    data: Data, pricing: Pricing, plans: Sequence[Plan], goal: Goal, deadline: Deadline
) -> list[Plan]:
    """The joint surface gives no quantity a best price of its own."""
    joint = data.revenue == "rsm-joint"
    return [plan if joint else with_best_prices(data, plan["order"], pricing) for plan in plans]


def finish(
    data: Data, pricing: Pricing, lot: Counts, plans: Sequence[Plan], goal: Goal, deadline: Deadline
) -> list[Plan]:
    offer, whole = offers(data), []
    for plan in plans:
        lots = np.rint(free_part(offer, plan["order"]) / lot[:, None]).astype(np.int64)
        whole.append({**plan, "order": topped_up(offer, lots * lot[:, None])})
    return repriced(data, pricing, whole, goal, deadline)
