"""From the plans that the tables give to plans in single units, at their best prices."""

from collections.abc import Sequence

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.problem import Plan

from .market import Counts, Pricing, offers, topped_up, with_best_prices


def finish(
    data: Data, pricing: Pricing, lot: Counts, plans: Sequence[Plan], goal: Goal, deadline: Deadline
) -> list[Plan]:
    offer, finished = offers(data), []
    for plan in plans:
        lots = np.rint(np.asarray(plan["order"]) / lot[:, None]).astype(np.int64)
        order = topped_up(offer, lots * lot[:, None])
        joint = data.revenue == "rsm-joint"
        finished.append({**plan, "order": order} if joint else with_best_prices(data, order, pricing))
    return finished
