"""The fields of a green-vmi instance and plan."""

from collections.abc import Iterator

import numpy as np

from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.schema import NO_LIMIT, Option, Parameter, PlanField, Schema

from .model import margin_terms

_BUYER = ("buyer",)
_ROUTE = ("vendor", "buyer")
_EACH, _HELD, _AN_ORDER = "money a unit", "money a unit a period", "money an order"
_FLOW = "units a period"


def _rules(instance: Instance) -> Iterator[tuple[str, str]]:
    data = instance.data
    # The order size divides by the holding cost, and the number of orders by the order cost.
    for cost in ("holding_cost", "order_cost"):
        total = data[f"buyer_{cost}"] + (data[f"vendor_{cost}"] if data.policy == "vmi" else 0)
        for buyer in np.flatnonzero(total == 0)[:1]:
            also = f", or else vendor_{cost} must" if data.policy == "vmi" else ""
            yield f"buyer_{cost}[{buyer}]", f"must be above 0{also}: without it there is no order size"
    margin, curve = margin_terms(data)
    unlimited = np.isinf(data.max_sales) & np.isinf(data.capacity) & np.isinf(data.max_orders)
    unlimited &= np.isinf(data.buyer_space) | (data.unit_space == 0)
    for buyer in np.flatnonzero(unlimited & (margin > 0) & (curve == 0))[:1]:
        yield (
            f"max_sales[{buyer}]",
            "needs a limit, or more sales would always earn more: "
            "the buyer's margin never falls, and no other limit holds it",
        )


SCHEMA = Schema(
    name="green-vmi",
    summary="One vendor manages its buyers' stock and chooses how much to sell to each.",
    sets=_BUYER,
    parameters=(
        Parameter("price_intercept", _BUYER, "the price at no sales", unit=_EACH),
        Parameter("price_slope", _BUYER, "the fall in price for each unit sold", unit="money a unit squared"),
        Parameter(
            "flow_cost",
            _BUYER,
            "distribution cost, for each unit squared",
            unit="money a unit squared",
            ends=_ROUTE,
        ),
        Parameter("buyer_holding_cost", _BUYER, "the buyer's cost of holding a unit", unit=_HELD),
        Parameter("buyer_order_cost", _BUYER, "the buyer's cost of an order", unit=_AN_ORDER),
        Parameter(
            "backorder_cost",
            _BUYER,
            "the cost of a unit on backorder",
            above=True,
            null="no backorders",
            unit=_HELD,
        ),
        Parameter(
            "emission_per_truck",
            _BUYER,
            "emissions of one truckload to the buyer",
            unit="emissions a truckload",
            ends=_ROUTE,
        ),
        Parameter("min_sales", _BUYER, "the least that may be sold", not_above="max_sales", unit=_FLOW),
        Parameter("max_sales", _BUYER, "the most that may be sold", null=NO_LIMIT, unit=_FLOW),
        Parameter("buyer_space", _BUYER, "the buyer's storage space", null=NO_LIMIT, unit="space"),
        Parameter("unit_cost", (), "the cost of making a unit", unit=_EACH),
        Parameter("flow_factor", (), "the weight of the flow cost", default=0.5, unit="a factor"),
        Parameter("vendor_holding_cost", (), "the vendor's cost of holding a unit", unit=_HELD),
        Parameter("vendor_order_cost", (), "the vendor's cost of an order", unit=_AN_ORDER),
        Parameter("capacity", (), "the most that the vendor can sell in all", null=NO_LIMIT, unit=_FLOW),
        Parameter("truck_capacity", (), "units in a truckload", above=True, unit="units"),
        Parameter("unit_space", (), "the space that a unit takes", unit="space a unit"),
        Parameter(
            "max_orders", (), "the most orders, over all buyers", null=NO_LIMIT, unit="orders a period"
        ),
    ),
    options=(Option("policy", "vmi", "who manages the stock: the vendor, or each buyer", ("vmi", "buyer")),),
    plan=(PlanField("sales", _BUYER, "units sold to each buyer"),),
    rules=_rules,
)
