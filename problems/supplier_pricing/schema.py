"""The fields of a supplier-pricing instance and plan."""

from jaxopt_sc.core.schema import Option, Parameter, PlanField, Schema

from ..tiers import tier_rules

_PRODUCT = ("product",)
_PAIR = ("product", "supplier")
_TIER = ("product", "supplier", "tier")

SCHEMA = Schema(
    name="supplier-pricing",
    summary="A retailer buys under all-units discounts and a budget, and prices for uncertain demand.",
    sets=_TIER,
    ordered=("tier",),
    parameters=(
        Parameter("demand_intercept", _PRODUCT, "mean demand at a price of 0"),
        Parameter("demand_slope", _PRODUCT, "the fall in demand for each unit of price"),
        Parameter("demand_variance", _PRODUCT, "the variance of demand"),
        Parameter("overstock_cost", _PRODUCT, "the cost of a unit left over"),
        Parameter("shortage_cost", _PRODUCT, "the cost of a unit of unmet demand"),
        Parameter(
            "min_order", _PRODUCT, "the least to buy, from all suppliers", default=0, not_above="max_order"
        ),
        Parameter("max_order", _PRODUCT, "the most to buy, from all suppliers"),
        Parameter("min_price", _PRODUCT, "the lowest selling price", not_above="max_price"),
        Parameter("max_price", _PRODUCT, "the highest selling price"),
        Parameter("shipping_cost", _PAIR, "the cost of shipping a unit"),
        Parameter("supplier_capacity", _PAIR, "the most that the supplier sells"),
        Parameter("tier_start", _TIER, "the least order that earns the tier's price", null="no such tier"),
        Parameter("tier_price", _TIER, "the price of every unit of such an order", null="no such tier"),
        Parameter("budget", (), "the most to spend on purchases, without shipping"),
    ),
    options=(
        Option(
            "revenue",
            "exact",
            "what the solver sees: the closed form, response surfaces, samples, or neural networks",
            ("exact", "rsm", "rsm-joint", "simulated", "rsm-sequential", "neural"),
        ),
    ),
    plan=(
        PlanField("order", _PAIR, "units bought", whole=True),
        PlanField("price", _PRODUCT, "the selling price"),
    ),
    rules=tier_rules,
)
