"""The data and the plan of the dual-channel network."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.schema import Option, Parameter, PlanField, Schema


class Lane(NamedTuple):
    origin: str
    destination: str
    online: bool
    words: str


LANES = {
    "producer_dc": Lane("producer", "dc", False, "from a producer to a DC"),
    "producer_retailer": Lane("producer", "retailer", True, "from a producer straight to a retailer"),
    "dc_retailer": Lane("dc", "retailer", False, "from a DC to a retailer"),
    "dc_customer": Lane("dc", "customer", True, "from a DC straight to a customer"),
    "store": Lane("retailer", "customer", False, "from a retailer's store to a customer"),
    "online": Lane("retailer", "customer", True, "from a retailer's web shop to a customer"),
}
CUSTOMER_LANES = ("dc_customer", "store", "online")
SUPPLY_LANES = ("producer_dc", "producer_retailer", "dc_retailer")
SITES = {"producer": "producer", "dc": "DC", "retailer": "retailer"}
"""The kinds of site, and the word for each."""
IN_USE = 1e-6
"""A link is in use when it ships more than this."""


def _parameters() -> Iterator[Parameter]:
    yield Parameter("base_demand", ("customer",), "units wanted of a perfectly fresh product")
    yield Parameter("shelf_life", ("customer",), "age at which the customer stops buying", above=True)
    yield Parameter("base_price", (), "price of a perfectly fresh unit")
    yield Parameter("price_elasticity", (), "how demand answers to price", low=1, above=True, default=1.5)
    yield Parameter("age_exponent", (), "how late in its life the product fades", above=True, default=2.0)
    yield Parameter("markdown_exponent", (), "how fast the price follows freshness down", default=0.4)
    yield Parameter("waste_cost", (), "cost of a unit spoiled on the way")
    yield Parameter("handling_cost", (), "cost of a unit delivered to a DC or a retailer")
    yield Parameter("lost_sale_cost", (), "cost of a unit of base demand that is not delivered")
    for site, word in SITES.items():
        verb = "ship" if site == "producer" else "take delivery of"
        yield Parameter(f"{site}_dwell", (site,), f"time that the product spends at the {word}")
        yield Parameter(f"{site}_capacity", (site,), f"most units that the {word} can {verb}")
        yield Parameter(f"{site}_fixed_cost", (site,), f"cost of opening the {word}")
        if site != "producer":
            ideal = f"age on arrival up to which the {word} is fully satisfied"
            yield Parameter(f"{site}_ideal_age", (site,), ideal, not_above=f"{site}_max_age")
            yield Parameter(f"{site}_max_age", (site,), f"age on arrival that gives the {word} nothing")
        yield Parameter(f"max_{site}s", (), f"most {word}s that may open", whole=True)
    for name, lane in LANES.items():
        over = (lane.origin, lane.destination)
        yield Parameter(f"{name}_time", over, f"travel time {lane.words}")
        yield Parameter(f"{name}_cost", over, f"cost of shipping a unit {lane.words}")
        yield Parameter(f"{name}_loss", over, f"share spoiled {lane.words}", high=1, below=True)


def _rules(instance: Instance) -> Iterator[tuple[str, str]]:
    most = 1 / float(instance.data.price_elasticity)
    if instance.data.markdown_exponent > most * (1 + 1e-12):
        yield (
            "markdown_exponent",
            f"must be at most 1 / price_elasticity = {most:g}, or demand would rise with age",
        )
    wanted = instance.data.base_demand[instance.data.base_demand > 0]
    if wanted.size and np.median(wanted) <= 10 * IN_USE:
        yield (
            "base_demand",
            f"is too small: a shipment of up to {IN_USE:g} counts as none. State quantities in smaller units",
        )


SCHEMA = Schema(
    name="dual-channel",
    summary="A network for a perishable product sold in stores and online; price and demand fall with age",
    sets=("producer", "dc", "retailer", "customer"),
    parameters=tuple(_parameters()),
    plan=tuple(
        PlanField(name, (lane.origin, lane.destination), f"units shipped {lane.words}")
        for name, lane in LANES.items()
    ),
    options=(Option("online", True, "whether the three online lanes may be used"),),
    rules=_rules,
)
