"""The Lagrangian relaxation of the budget, the only limit that ties products together."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.errors import TooLargeError
from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.problem import TOLERANCE, Plan

from ..search.market import is_impossible, offers, topped_up
from ..search.purchasing import Products, Purchase
from ..search.selling import with_best_prices


class Relaxation(NamedTuple):
    multiplier: float
    bound: float
    """On the loss."""
    affordable: Purchase


def relax(products: Products, deadline: Deadline) -> Relaxation:
    """The best multiplier on the budget. The bound is infinite if no plan is feasible."""
    lean, budget = products.best(1.0, weight=0.0), float(products.data.budget)
    if is_impossible(products.data, products.offer) or lean.spend - budget > TOLERANCE * max(1, budget):
        return Relaxation(0.0, np.inf, lean)
    rich, budget = products.best(0.0), max(budget, lean.spend)
    if products.within_budget(rich) or rich.spend <= lean.spend:
        return Relaxation(0.0, rich.loss, rich)
    best = Relaxation(0.0, rich.loss, lean)
    while not deadline.passed:
        # The dual is piecewise linear: try where the lines of the two bracketing purchases cross.
        multiplier = max((lean.loss - rich.loss) / (rich.spend - lean.spend), 0.0)
        found = products.best(multiplier)
        value, ceiling = (one.loss + multiplier * (one.spend - budget) for one in (found, lean))
        if value > best.bound:
            best = Relaxation(multiplier, value, lean)
        lean, rich = (found, rich) if found.spend <= budget else (lean, found)
        if ceiling - value <= 1e-10 * max(abs(value), found.spend):
            break
    return best._replace(affordable=lean)


def first_plan(instance: Instance, deadline: Deadline) -> Plan:
    """The relaxation's best affordable purchase; or only the minimum orders and the fixed ones."""
    data = instance.data
    with suppress(TooLargeError):
        if not deadline.passed and (found := relax(Products(data), deadline.share(0.4))).bound < np.inf:
            return with_best_prices(data, found.affordable.order)
    offer = offers(data)
    return with_best_prices(data, topped_up(offer, np.zeros_like(offer.capacity)))
