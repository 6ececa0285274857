"""A plan as tables: each buyer's terms, and the two policies side by side."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.errors import SolverError, TooLargeError
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.model import Table
from jaxopt_sc.core.problem import TOLERANCE, Plan
from jaxopt_sc.core.variables import Floats

from .exact import branch_and_bound
from .model import OBJECTIVES, stocking
from .ranges import Linear
from .schema import SCHEMA
from .separable import figures

# The comparison's work is counted, not timed, so that a busy machine shows the same figures.
_MOST_BUYERS_COMPARED = 500
_MOST_NODES = 60
_MOST_BUYER_NODES = 2500


def terms(plan: Plan, instance: Instance) -> dict[str, Floats]:
    """Each [buyer], under its heading."""
    data, sales = instance.data, np.asarray(plan["sales"], float)
    ordering, roots = stocking(data), np.sqrt(np.maximum(sales, 0))
    size = ordering.order_size * roots
    return {
        "sales": sales,
        "price": data.price_intercept - data.price_slope * sales,
        "order size": size,
        "orders": ordering.orders * roots,
        "peak stock": size * ordering.in_stock,
        "backorder": size * (1 - ordering.in_stock),
    }


def _buyers(plan: Plan, instance: Instance) -> Table:
    columns = terms(plan, instance)
    rows = np.column_stack(list(columns.values())).tolist()
    return Table(
        "Buyers", ("buyer", *columns), [(instance.label("buyer", i), *r) for i, r in enumerate(rows)]
    )


def _at_best(instance: Instance) -> tuple[str | float | None, ...]:
    """Profit, emissions, sales and orders, then a remark."""
    data = instance.data
    nodes, nothing = min(_MOST_NODES, _MOST_BUYER_NODES // len(data.min_sales)), (None,) * 4
    try:
        outcome = branch_and_bound(instance, Goal.single(OBJECTIVES, "profit"), Deadline(), nodes)
    except (SolverError, TooLargeError) as error:
        return *nothing, f"not worked out: {error}"
    if outcome.infeasible or outcome.bound is None:
        return *nothing, "no feasible plan" if outcome.infeasible else "not found"
    sales = outcome.plans[0]["sales"]
    rules = Linear.of(instance.rules, len(sales))
    if (rules.slopes @ sales - rules.limits > TOLERANCE * np.maximum(np.abs(rules.slopes) @ sales, 1)).any():
        return *nothing, "not found"
    profit, emissions = figures(data, sales)
    orders = float(np.sum(stocking(data).orders * np.sqrt(sales)))
    proven = -outcome.bound - profit <= 1e-6 * abs(profit)
    remark = "optimal" if proven else f"not proven best: profit is at most {-outcome.bound:,.8g}"
    return profit, emissions, float(sales.sum()), orders, remark


@lru_cache(maxsize=1)  # the terminal, the workbook and the report all ask
def _policies(instance: Instance) -> Table:
    variants = {policy: replace(instance, options={"policy": policy}) for policy in ("vmi", "buyer")}
    rows = [
        (policy, *_at_best(variant))
        for policy, variant in variants.items()
        if not (SCHEMA.rules and any(SCHEMA.rules(variant)))
    ]
    return Table(
        "Each policy at its best profit", ("policy", "profit", "emissions", "sales", "orders", ""), rows
    )


def tables(plan: Plan, instance: Instance) -> list[Table]:
    # The comparison keeps to what is fixed and to linear rules. It cannot keep to others.
    linear = all(rule.rows is not None for rule in instance.rules)
    compared = linear and instance.size("buyer") <= _MOST_BUYERS_COMPARED
    return [_buyers(plan, instance), *([_policies(instance)] if compared else [])]
