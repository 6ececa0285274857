"""What each limit is worth at a plan, and the least changes to them that make a plan possible."""

from collections.abc import Mapping

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Data, Instance
from jaxopt_sc.core.problem import TOLERANCE, Plan
from jaxopt_sc.core.variables import Floats
from jaxopt_sc.exact.program import Program

from .model import margin_terms, stocking, vendor_stocking_cost
from .ranges import Linear, fixed_sales, own_limits
from .separable import figures

_MOST_ROUNDS = 6


def _root_slope(units: Floats) -> Floats:
    """At 0, where the slope of a square root is infinite, that of the first whole unit."""
    return np.where(units > 0, 0.5 / np.sqrt(np.where(units > 0, units, 1)), 1)


def duals(instance: Instance, goal: Goal, plan: Plan, deadline: Deadline) -> Mapping[str, Floats]:
    """From the LP of small changes to the plan. At the optimum these are the Lagrange multipliers."""
    data, sales = instance.data, np.asarray(plan["sales"], float).clip(0)
    (margin, curve), ordering, rules = (
        margin_terms(data),
        stocking(data),
        Linear.of(instance.rules, len(sales)),
    )
    profit = margin - 2 * curve * sales - ordering.cost * _root_slope(sales)
    profit -= vendor_stocking_cost(data) * _root_slope(sales.sum())
    objectives = np.stack([profit, data.emission_per_truck / data.truck_capacity])
    values = np.array(figures(data, sales))
    slopes = np.vstack(
        [np.ones_like(sales), ordering.orders * _root_slope(sales), objectives, -objectives, rules.slopes]
    )
    room = np.r_[
        data.capacity - sales.sum(),
        data.max_orders - ordering.orders @ np.sqrt(sales),
        goal.high - values,
        values - goal.low,
        rules.limits - rules.slopes @ sales,
    ]
    step, size = 1e-3 * (sales.mean() or 1), np.abs(slopes).max(axis=1).clip(1e-300)
    free, most = np.isnan(fixed_sales(data)), own_limits(data)
    down, up = (np.clip(gap / step, 0, 1) * free for gap in (sales - data.min_sales, most - sales))
    program = Program()
    change = program.variables(sales.shape, cost=goal.weights @ objectives, low=-down, high=up)
    # With a little more of every limit, two that bind at once are not both given the credit.
    with np.errstate(over="ignore"):
        rows = program.rows(room.shape, high=room.clip(0) / size / step + 1e-4)
    program.add(rows[:, None], change, slopes / size[:, None])
    found = program.solve(deadline).duals
    if found is None:
        return {}
    shared = found / size
    reduced = (goal.weights @ objectives - shared @ slopes) * free
    at_most = np.minimum(reduced, 0) * (up < 1)
    by_space = data.buyer_space / data.unit_space if data.unit_space > 0 else np.inf
    return {
        "capacity": np.asarray(shared[0]),
        "max_orders": np.asarray(shared[1]),
        "min_sales": np.maximum(reduced, 0) * (down < 1),
        "max_sales": at_most * (data.max_sales < by_space),
        "buyer_space": at_most * (by_space < data.max_sales) / (data.unit_space or 1),
    }


def _changes_for(data: Data, sales: Floats) -> dict[str, Floats]:
    """The limits that these sales break, each moved just past them."""
    used = {
        "capacity": sales.sum(),
        "max_orders": stocking(data).orders @ np.sqrt(sales),
        "buyer_space": data.unit_space * sales,
        "max_sales": sales,
        "min_sales": sales,
    }
    changes = {}
    for name, value in used.items():
        sign = -1 if name == "min_sales" else 1
        if (broken := sign * (value - data[name]) > 1e-9 * value).any():
            changes[name] = np.where(broken, value * (1 + sign * TOLERANCE), data[name])
    return changes


def _size_of(changes: Mapping[str, Floats], data: Data) -> float:
    moved = ((new[new != data[name]], data[name][new != data[name]]) for name, new in changes.items())
    return sum(float(np.sum(np.abs(new - old) / np.maximum(1, old))) for new, old in moved)


def _nearest_sales(instance: Instance, orders: Floats, placed: float, deadline: Deadline) -> Floats | None:
    """The sales [buyer] that break the limits least, if they take `placed + orders @ sales` orders."""
    data, program, fixed = instance.data, Program(), fixed_sales(instance.data)
    unit, free = max(float(np.fmax(data.min_sales, fixed).mean()), 1), np.isnan(fixed)
    sales = program.variables(
        fixed.shape, low=np.nan_to_num(fixed) / unit, high=np.where(free, np.inf, fixed / unit)
    )
    for slopes, limit, taken, sign in (
        (1.0, data.capacity, 0.0, 1),
        (orders, data.max_orders, placed, 1),
        (data.unit_space, data.buyer_space, 0.0, 1),
        (1.0, data.max_sales, 0.0, 1),
        (1.0, data.min_sales, 0.0, -1),
    ):
        size = np.where(np.isfinite(limit), np.maximum(1, limit), 1)
        rows = program.rows(limit.shape, high=sign * (limit - taken) / size)
        program.add(rows, sales, sign * slopes * unit / size)
        program.add(rows, program.variables(limit.shape, cost=1), -1)
    rules = Linear.of(instance.rules, len(fixed))
    program.add(program.rows(rules.limits.shape, high=rules.limits / unit)[:, None], sales, rules.slopes)
    values = program.solve(deadline).values
    return None if values is None else np.where(free, values[sales].clip(0) * unit, fixed)


def repair(instance: Instance, deadline: Deadline) -> Mapping[str, Floats] | None:
    """Orders are concave in sales, so LPs on their tangents descend to a local least.

    One descent starts at the minimum sales, and one from the chord down to 0, which may drop a buyer whole.
    """
    data, found = instance.data, []
    if (fixed_sales(data) < 0).any():
        return None
    least, rate = (
        np.where(np.isnan(fixed_sales(data)), data.min_sales, fixed_sales(data)),
        stocking(data).orders,
    )
    tiny = 1e-9 * max(least.max(), 1)
    for sales in (least, _nearest_sales(instance, rate / np.sqrt(least.clip(tiny)), 0.0, deadline)):
        for _ in range(_MOST_ROUNDS):
            if sales is None:
                break
            before, roots = sales, np.sqrt(sales.clip(tiny))
            sales = _nearest_sales(instance, rate / (2 * roots), float(rate @ roots) / 2, deadline)
            found += [] if sales is None else [_changes_for(data, sales)]
            if sales is not None and np.allclose(sales, before, rtol=1e-9):
                break
    return min(found, key=lambda changes: _size_of(changes, data), default=None)
