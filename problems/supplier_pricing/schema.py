"""The fields of a supplier-pricing instance and plan."""

from collections.abc import Iterator

import numpy as np

from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.schema import NO_LANE, NO_LIMIT, Option, Parameter, PlanField, Schema

from ..tiers import tier_rules
from .model import mean_demand

_PRODUCT = ("product",)
_PAIR = ("product", "supplier")
_TIER = ("product", "supplier", "tier")
_EACH = "money a unit"
_MOST_DEMAND = 1e18


def _rules(instance: Instance) -> Iterator[tuple[str, str]]:
    yield from tier_rules(instance)
    data = instance.data
    elastic, unlimited = data.demand_curve == "elastic", np.isinf(data.max_price)
    never_ends = data.demand_floor and data.demand_curve != "linear"
    needs_limit = "needs a limit, or a higher price would always earn more: "
    with np.errstate(all="ignore"):
        most_demand = mean_demand(data.min_price, data, np)
    rules = (
        ("min_price", elastic & (data.min_price == 0), "must be above 0 where the demand_curve is elastic"),
        (
            "min_price",
            (data.min_price > 0) & ~(most_demand <= _MOST_DEMAND),
            f"is so low that mean demand there is over {_MOST_DEMAND:g}",
        ),
        (
            "max_price",
            unlimited & (data.demand_slope <= elastic),
            needs_limit + f"the demand_slope is {'1 or less, on an elastic curve' if elastic else 0}",
        ),
        (
            "max_price",
            unlimited & never_ends & (data.demand_variance > 0) & (data.demand_slope > elastic),
            needs_limit
            + f"on an {data.demand_curve} curve with demand_floor, some demand is left at any price",
        ),
    )
    for name, broken, cause in rules:
        for product in np.flatnonzero(broken)[:1]:
            yield f"{name}[{product}]", cause


SCHEMA = Schema(
    name="supplier-pricing",
    summary="A retailer buys under quantity discounts and a budget, and prices for uncertain demand.",
    sets=_TIER,
    ordered=("tier",),
    parameters=(
        Parameter(
            "demand_intercept", _PRODUCT, "mean demand at a price of 0; if elastic, at 1", unit="units"
        ),
        Parameter(
            "demand_slope",
            _PRODUCT,
            "the fall in demand for each unit of price: if exponential, a rate; if elastic, the elasticity",
            unit="units for each unit of price, if linear",
        ),
        Parameter("demand_variance", _PRODUCT, "the variance of demand", unit="units squared"),
        Parameter("overstock_cost", _PRODUCT, "the cost of a unit left over", unit=_EACH),
        Parameter("shortage_cost", _PRODUCT, "the cost of a unit of unmet demand", unit=_EACH),
        Parameter(
            "min_order",
            _PRODUCT,
            "the least to buy, from all suppliers",
            default=0,
            not_above="max_order",
            unit="units",
        ),
        Parameter("max_order", _PRODUCT, "the most to buy, from all suppliers", null=NO_LIMIT, unit="units"),
        Parameter("min_price", _PRODUCT, "the lowest selling price", not_above="max_price", unit=_EACH),
        Parameter("max_price", _PRODUCT, "the highest selling price", null=NO_LIMIT, unit=_EACH),
        Parameter(
            "shipping_cost",
            _PAIR,
            "the cost of shipping a unit",
            null=NO_LANE,
            unit=_EACH,
            ends=("supplier", "retailer"),
        ),
        Parameter(
            "supplier_capacity", _PAIR, "the most that the supplier sells", null=NO_LIMIT, unit="units"
        ),
        Parameter(
            "tier_start",
            _TIER,
            "the least order that earns the tier's price",
            null="no such tier",
            unit="units",
        ),
        Parameter("tier_price", _TIER, "the price of a unit in the tier", null="no such tier", unit=_EACH),
        Parameter(
            "budget", (), "the most to spend on purchases, without shipping", null=NO_LIMIT, unit="money"
        ),
    ),
    options=(
        Option(
            "revenue",
            "exact",
            "what the solver sees: the closed form, response surfaces, samples, or neural networks",
            ("exact", "rsm", "rsm-joint", "simulated", "rsm-sequential", "neural"),
        ),
        Option(
            "discount",
            "all-units",
            "which units pay a tier's price: the whole order, or only those beyond the tier's start",
            ("all-units", "incremental"),
            added=True,
        ),
        Option(
            "demand_curve",
            "linear",
            "mean demand at a price p, for intercept a and slope b: a - b*p, a*exp(-b*p) or a*p^(-b)",
            ("linear", "exponential", "elastic"),
            added=True,
        ),
        Option(
            "demand_floor",
            False,
            "whether demand stops at 0; if not, expected sales can be negative",
            suggested=True,
            added=True,
        ),
    ),
    plan=(
        PlanField("order", _PAIR, "units bought", whole=True),
        PlanField("price", _PRODUCT, "the selling price"),
    ),
    rules=_rules,
)
