"""The data and the plan of the dual-channel network."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxopt_sc.core.instance import Data, Instance
from jaxopt_sc.core.schema import NO_LANE, NO_LIMIT, Option, Parameter, PlanField, Schema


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
TOKEN = 3 * IN_USE
"""What a site ships if it must be open and is of no use."""


def is_missing(lane: str, data: Data) -> Any:
    """[from, to], in NumPy or JAX: whether a link's time, cost or loss is `no lane`."""
    return data[f"{lane}_time"] + data[f"{lane}_cost"] + data[f"{lane}_loss"] == np.inf


def _site_parameters(site: str, word: str) -> Iterator[Parameter]:
    limit = partial(Parameter, null=NO_LIMIT)
    verb = "ship" if site == "producer" else "take delivery of"
    yield Parameter(f"{site}_dwell", (site,), f"time that the product spends at the {word}", unit="time")
    yield limit(f"{site}_capacity", (site,), f"most units that the {word} can {verb}", unit="units")
    yield Parameter(f"{site}_fixed_cost", (site,), f"cost of opening the {word}", unit="money")
    if site != "producer":
        ideal = f"age on arrival up to which the {word} is fully satisfied"
        yield limit(f"{site}_ideal_age", (site,), ideal, not_above=f"{site}_max_age", unit="time")
        yield limit(f"{site}_max_age", (site,), f"age on arrival that gives the {word} nothing", unit="time")
    yield limit(f"max_{site}s", (), f"most {word}s that may open", whole=True, unit=f"{word}s")


def _lane_parameters(name: str, lane: Lane) -> Iterator[Parameter]:
    ends = (lane.origin, lane.destination)
    field = partial(Parameter, null=NO_LANE)
    yield field(f"{name}_time", ends, f"travel time {lane.words}", unit="time", ends=ends)
    yield field(f"{name}_cost", ends, f"cost of shipping a unit {lane.words}", unit="money a unit", ends=ends)
    yield field(f"{name}_loss", ends, f"share spoiled {lane.words}", high=1, below=True, unit="share")


def _parameters() -> Iterator[Parameter]:
    money, exponent = (partial(Parameter, unit=unit) for unit in ("money a unit", "exponent"))
    yield Parameter("base_demand", ("customer",), "units wanted of a perfectly fresh product", unit="units")
    life = "age at which the customer stops buying"
    yield Parameter("shelf_life", ("customer",), life, above=True, null=NO_LIMIT, unit="time")
    yield money("base_price", (), "price of a perfectly fresh unit")
    yield exponent("price_elasticity", (), "how demand answers to price", low=1, above=True, default=1.5)
    yield exponent("age_exponent", (), "how late in its life the product fades", above=True, default=2.0)
    yield exponent("markdown_exponent", (), "how fast the price follows freshness down", default=0.4)
    yield money("waste_cost", (), "cost of a unit spoiled on the way")
    yield money("handling_cost", (), "cost of a unit delivered to a DC or a retailer")
    yield money("lost_sale_cost", (), "cost of a unit of base demand that is not delivered")
    for site, word in SITES.items():
        yield from _site_parameters(site, word)
    for name, lane in LANES.items():
        yield from _lane_parameters(name, lane)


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
    decisions=tuple(
        PlanField(f"{site}_open", (site,), f"1 if the {word} is open, 0 if it is shut", whole=True, high=1)
        for site, word in SITES.items()
    ),
)
