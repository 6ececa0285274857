"""The least changes to the limits that make a plan possible, by a MILP over the orders."""

from collections.abc import Mapping

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.problem import TOLERANCE
from jaxopt_sc.core.variables import Floats
from jaxopt_sc.exact.program import Indices, Program
from jaxopt_sc.exact.scaling import unit_for

from ...reach import reach
from ..model import purchase_costs
from ..search.market import fixed_orders, is_sold, tiers_up_to


def _soft_rows(program: Program, limit: Floats, sign: int, unit: Floats | float = 1.0) -> Indices:
    """Rows, in `unit`, that may pass a limit at the cost of the change. A `sign` of 1 is for a maximum."""
    low, high = (-np.inf, limit / unit) if sign > 0 else (limit / unit, np.inf)
    rows = program.rows(limit.shape, low=low, high=high)
    program.add(rows, program.variables(limit.shape, cost=unit / np.maximum(1, limit)), -sign)
    return rows


def _nearest_orders(instance: Instance, deadline: Deadline) -> Floats | None:
    """The orders [product, supplier] that break the limits least, within what is fixed and linear rules."""
    data, program = instance.data, Program()
    fixed, needed = fixed_orders(data), np.ceil(data.min_order)[:, None]
    rules = [rule for rule in instance.rules if rule.rows and set(rule.rows.coefficients) == {"order"}]
    # Buying more than is needed helps only where that reaches a tier in which the whole order costs less.
    needed = np.ceil(np.maximum(needed, reach(rules, "order", needed + np.zeros_like(fixed))))
    starts = np.where(np.isfinite(data.tier_start), np.ceil(data.tier_start), 0)
    top = np.where(np.isnan(fixed), np.where(needed > 0, np.maximum(needed, starts.max(axis=2)), 0), fixed)
    first, last, price, base = tiers_up_to(data, np.where(is_sold(data), top, 0))
    last = np.minimum(last, np.maximum(first, np.where(np.isnan(fixed), needed, fixed)[..., None]))
    tiers = last > 0
    product, supplier, _ = np.nonzero(tiers)

    order = program.variables(fixed.shape, low=np.nan_to_num(fixed), high=top)
    used = program.variables(product.shape, high=1, whole=True)
    amount = program.variables(product.shape, high=last[tiers], whole=True)
    balance = program.rows(fixed.shape, low=0, high=0)
    program.add(balance, order, -1)
    program.add(balance[product, supplier], amount)
    program.add(program.rows(fixed.shape, high=1)[product, supplier], used)
    for rows, end in ((program.rows(used.shape, low=0), first), (program.rows(used.shape, high=0), last)):
        program.add(rows, amount)
        program.add(rows, used, -end[tiers])
    program.add(_soft_rows(program, data.supplier_capacity, 1), order)
    program.add(_soft_rows(program, data.max_order, 1)[:, None], order)
    program.add(_soft_rows(program, data.min_order, -1)[:, None], order)
    unit = unit_for(price.max())
    spend = _soft_rows(program, data.budget, 1, unit)
    program.add(spend, amount, price[tiers] / unit)
    program.add(spend, used, base[tiers] / unit)
    for own in (rule.rows for rule in rules if rule.rows):
        rows = program.rows(own.low.shape, low=own.low, high=own.high)
        program.add(rows[:, None, None], order, own.coefficients["order"])
    values = program.solve(deadline, gap=1e-6).values
    return None if values is None else np.rint(values[order])


def repair(instance: Instance, deadline: Deadline) -> Mapping[str, Floats] | None:
    """No change of a limit allows a fixed order that has no lane or price, or is not a whole number."""
    data, order = instance.data, _nearest_orders(instance, deadline)
    price = data.get("fixed_price", np.nan)
    if (
        order is None
        or (order < 0).any()
        or np.any(price <= 0 if data.demand_curve == "elastic" else price < 0)
    ):
        return None
    spend, total = np.sum(purchase_costs(order, data, np)), order.sum(axis=1)
    needed = {
        "budget": data.budget if spend <= data.budget else np.asarray(spend * (1 + TOLERANCE)),
        "supplier_capacity": np.maximum(data.supplier_capacity, order),
        "min_order": np.minimum(data.min_order, total),
        "max_order": np.maximum(data.max_order, total),
        "min_price": np.fmin(data.min_price, price),
        "max_price": np.fmax(data.max_price, price),
    }
    return {name: values for name, values in needed.items() if (values != data[name]).any()}
