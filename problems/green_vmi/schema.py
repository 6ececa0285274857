"""The fields of a green-vmi instance and plan."""

from collections.abc import Iterator

import numpy as np

from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.schema import Option, Parameter, PlanField, Schema

_BUYER = ("buyer",)


def _rules(instance: Instance) -> Iterator[tuple[str, str]]:
    """The order size divides by the holding cost, and the number of orders by the order cost."""
    data = instance.data
    for cost in ("holding_cost", "order_cost"):
        total = data[f"buyer_{cost}"] + (data[f"vendor_{cost}"] if data.policy == "vmi" else 0)
        for buyer in np.flatnonzero(total == 0)[:1]:
            also = f", or else vendor_{cost} must" if data.policy == "vmi" else ""
            yield f"buyer_{cost}[{buyer}]", f"must be above 0{also}: without it there is no order size"


SCHEMA = Schema(
    name="green-vmi",
    summary="One vendor manages its buyers' stock and chooses how much to sell to each.",
    sets=_BUYER,
    parameters=(
        Parameter("price_intercept", _BUYER, "the price at no sales"),
        Parameter("price_slope", _BUYER, "the fall in price for each unit sold"),
        Parameter("flow_cost", _BUYER, "distribution cost, for each unit squared"),
        Parameter("buyer_holding_cost", _BUYER, "the buyer's cost of holding a unit"),
        Parameter("buyer_order_cost", _BUYER, "the buyer's cost of an order"),
        Parameter(
            "backorder_cost", _BUYER, "the cost of a unit on backorder", above=True, null="no backorders"
        ),
        Parameter("emission_per_truck", _BUYER, "emissions of one truckload to the buyer"),
        Parameter("min_sales", _BUYER, "the least that may be sold", not_above="max_sales"),
        Parameter("max_sales", _BUYER, "the most that may be sold"),
        Parameter("buyer_space", _BUYER, "the buyer's storage space"),
        Parameter("unit_cost", (), "the cost of making a unit"),
        Parameter("flow_factor", (), "the weight of the flow cost", default=0.5),
        Parameter("vendor_holding_cost", (), "the vendor's cost of holding a unit"),
        Parameter("vendor_order_cost", (), "the vendor's cost of an order"),
        Parameter("capacity", (), "the most that the vendor can sell in all"),
        Parameter("truck_capacity", (), "units in a truckload", above=True),
        Parameter("unit_space", (), "the space that a unit takes"),
        Parameter("max_orders", (), "the most orders, over all buyers", null="no limit"),
    ),
    options=(Option("policy", "vmi", "who manages the stock: the vendor, or each buyer", ("vmi", "buyer")),),
    plan=(PlanField("sales", _BUYER, "units sold to each buyer"),),
    rules=_rules,
)
