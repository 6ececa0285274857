"""The optimum: a Lagrangian bound, then a MILP over only the choices that could beat the best plan."""

import math

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.errors import TooLargeError
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.model import Outcome
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.exact.program import Program
from jaxopt_sc.exact.scaling import unit_for

from ..search import surrogate
from ..search.market import free_part
from ..search.purchasing import Products, Purchase
from ..search.selling import Pricing, best_prices, with_best_prices
from .relaxation import relax

_GAP = 1e-8


def _solve_core(
    products: Products, totals: np.ndarray, tiers: np.ndarray, deadline: Deadline
) -> tuple[Purchase | None, float]:
    """The best purchase with these totals [product, unit] and tiers [product, supplier, tier]; its bound."""
    data, offer, program = products.data, products.offer, Program()
    owner, units = np.nonzero(totals)
    product, supplier, _ = np.nonzero(tiers)
    first, last, price, base = (terms[tiers] for terms in offer[:4])
    held = products.purchase(np.zeros_like(offer.capacity))
    program.offset, budget = held.loss + products.revenue[:, 0].sum(), max(data.budget - held.spend, 0)
    total = program.variables(units.shape, cost=-products.revenue[totals], high=1, whole=True)
    used = program.variables(price.shape, cost=base, high=1, whole=True)
    amount = program.variables(
        price.shape, cost=price + offer.shipping[product, supplier], high=last, whole=True
    )

    program.add(program.rows(offer.most.shape, low=1, high=1)[owner], total)
    balance = program.rows(offer.most.shape, low=0, high=0)
    program.add(balance[owner], total, -units)
    program.add(balance[product], amount)
    program.add(program.rows(offer.capacity.shape, high=1)[product, supplier], used)
    for rows, end in ((program.rows(price.shape, low=0), first), (program.rows(price.shape, high=0), last)):
        program.add(rows, amount)
        program.add(rows, used, -end)
    if price @ last + base.sum() > budget:
        # HiGHS' tolerance on a row is absolute.
        unit = unit_for(min(price.max(), data.budget))
        spend = program.rows((), high=budget / unit)
        program.add(spend, amount, price / unit)
        program.add(spend, used, base / unit)

    solution = program.solve(deadline, gap=_GAP)
    if solution.status == "infeasible":
        return None, math.inf
    lowest = -math.inf if solution.bound is None else solution.bound
    if solution.values is None:
        return None, lowest
    order = np.zeros_like(offer.capacity)
    np.add.at(order, (product, supplier), np.rint(solution.values[amount]).astype(np.int64))
    return products.purchase(order), lowest


def as_score(loss: float, goal: Goal) -> float:
    return float(-goal.weights[0] * loss + goal.offset)


def true_bound(instance: Instance, goal: Goal, deadline: Deadline) -> float | None:
    outcome = _optimum(instance, goal, deadline, None, best_prices)
    return math.inf if outcome.infeasible else outcome.bound


def solve(instance: Instance, goal: Goal, deadline: Deadline, start: Plan | None) -> Outcome:
    """Under a surrogate: its own best plan, with a bound on true profit, which its own bound is not."""
    if instance.data.revenue == "exact":
        return _optimum(instance, goal, deadline, start, best_prices)
    if instance.data.revenue == "rsm-joint":
        raise TooLargeError(
            "the exact method needs a revenue that is a sum over products, which rsm-joint is not. "
            "Use auto, ga, de or vdo, or the revenue rsm"
        )
    pricing = surrogate.pricing(instance, deadline)
    outcome = _optimum(instance, goal, deadline.share(0.5), start, pricing)
    return outcome if outcome.infeasible else outcome._replace(bound=true_bound(instance, goal, deadline))


def _optimum(
    instance: Instance, goal: Goal, deadline: Deadline, start: Plan | None, pricing: Pricing
) -> Outcome:
    data, products = instance.data, Products(instance.data, pricing=pricing)
    multiplier, relaxed, best = relax(products, deadline)
    if relaxed == math.inf:
        return Outcome([with_best_prices(data, best.order, pricing)], infeasible=True)

    def better(rival: Purchase | None) -> Purchase:
        return rival if rival and products.within_budget(rival) and rival.loss < best.loss else best

    if start is not None:
        order = np.clip(free_part(products.offer, start["order"]), 0, products.offer.capacity).astype(
            np.int64
        )
        totals = order.sum(axis=1)
        if ((totals >= products.offer.least) & (totals <= products.offer.most)).all():
            best = better(products.purchase(order))
    total_costs, tier_costs = products.reduced_costs(multiplier)
    # Profit may be about 0 where the sums of money are not.
    scale = max(abs(relaxed), 1e-3 * best.spend, 1e-6 * (best.loss - relaxed))
    lowest, reach = relaxed, 2e-6 * scale
    while best.loss - lowest > 2 * _GAP * scale and not deadline.passed:
        # A plan that uses anything left out is worse than the bound by more than `reach`.
        reach = min(4 * reach, best.loss - relaxed)
        last_round = reach == best.loss - relaxed
        within = reach + 1e-9 * scale
        found, core_bound = _solve_core(products, total_costs <= within, tier_costs <= within, deadline)
        best, lowest = better(found), max(lowest, min(core_bound, relaxed + reach))
        if last_round:
            break
    return Outcome([with_best_prices(data, best.order, pricing)], as_score(min(lowest, best.loss), goal))
