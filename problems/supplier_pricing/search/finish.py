"""From the plans that the tables give to plans in single units, at their best prices."""

from collections.abc import Sequence

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.problem import Plan

from .market import Pricing, offers, topped_up, with_best_prices


def finish(data: Data, pricing: Pricing, plans: Sequence[Plan], goal: Goal, deadline: Deadline) -> list[Plan]:
    if data.revenue == "rsm-joint":
        return [{**plan, "order": topped_up(offers(data), plan["order"])} for plan in plans]
    return [with_best_prices(data, topped_up(offers(data), plan["order"]), pricing) for plan in plans]
