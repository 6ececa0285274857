"""The network with DCs and retailers as one list of sites, which both the search and the programs use.

Sites are the DCs, then the retailers. Sources are the producers, then the DCs. A site has two
outlets to each customer: a retailer's store and web shop, or a DC's direct lane and a closed one.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxopt_sc.core.instance import Data, Instance, Rule
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.core.variables import Floats

from ..restrictions import Restrictions, restrictions_of
from ..schema import CUSTOMER_LANES, IN_USE, LANES, SITES, is_missing

CLOSED = -1
"""The source of a site that is not open."""
_AMPLE = 10
"""A capacity of this many times all that could be shipped is as good as any larger one."""
_FOREVER = 1e30


class Links(NamedTuple):
    usable: Any
    time: Any
    """With the dwell at the link's origin."""
    cost: Any
    """Of a unit shipped, with waste and handling."""
    survival: Any


class Network(NamedTuple):
    """NumPy arrays on the host, JAX arrays in compiled code."""

    supply: Links  # [site, source]
    outlets: Links  # [site, outlet, customer]
    capacity: Any  # [site]
    fixed_cost: Any
    ideal_age: Any
    max_age: Any
    restrictions: Restrictions
    """Only on the host."""


def tightened(data: Data) -> Data:
    """The data with limits far above any use cut down, since capacities also set the solvers' scales."""
    survival = {lane: 1 - data[f"{lane}_loss"][~is_missing(lane, data)].max(initial=0) for lane in LANES}
    to_sites = min(survival["producer_dc"] * survival["dc_retailer"], survival["producer_retailer"])
    most = data.base_demand.sum() / (to_sites * min(survival[lane] for lane in CUSTOMER_LANES))
    limits = {}
    for site in SITES:
        capacity = data[f"{site}_capacity"]
        limits[f"{site}_capacity"] = np.minimum(capacity, _AMPLE * most or 1.0)
        limits[f"max_{site}s"] = np.minimum(data[f"max_{site}s"], len(capacity))
    return Data(**{**data, **limits})


def _links(data: Data, lane: str, origin: str, usable: bool, handling_cost: Any = 0.0) -> Links:
    exists = ~is_missing(lane, data)
    time, cost, loss = (np.where(exists, data[f"{lane}_{name}"], 0) for name in ("time", "cost", "loss"))
    return Links(
        usable=exists & usable & (data[f"{origin}_capacity"] > 0)[:, None],
        time=data[f"{origin}_dwell"][:, None] + time,
        cost=cost + data.waste_cost * loss + handling_cost * (1 - loss),
        survival=1 - loss,
    )


def build_network(
    data: Data, fixed: Mapping[str, Floats] | None = None, rules: Sequence[Rule] = ()
) -> Network:
    dcs = len(data.dc_capacity)
    inbound = zip(
        _links(data, "producer_dc", "producer", True, data.handling_cost),
        _links(data, "producer_retailer", "producer", data.online, data.handling_cost),
        Links(*(np.full((dcs, dcs), fill) for fill in (False, 0.0, 0.0, 1.0))),
        _links(data, "dc_retailer", "dc", True, data.handling_cost),
        strict=True,
    )
    supply = Links(*(np.block([[a, b], [c, d]]).T for a, b, c, d in inbound))
    outbound = zip(
        _links(data, "dc_customer", "dc", data.online),
        _links(data, "dc_customer", "dc", False),
        _links(data, "store", "retailer", True),
        _links(data, "online", "retailer", data.online),
        strict=True,
    )
    outlets = Links(*(np.concatenate([np.stack([a, b], 1), np.stack([c, d], 1)]) for a, b, c, d in outbound))
    capacity, fixed_cost, ideal_age, max_age = (
        np.concatenate([data[f"dc_{name}"], data[f"retailer_{name}"]])
        for name in ("capacity", "fixed_cost", "ideal_age", "max_age")
    )
    ideal_age, max_age = (np.where(np.isinf(max_age), _FOREVER, age) for age in (ideal_age, max_age))
    restrictions = restrictions_of(data, fixed or {}, rules)
    barred = restrictions.layout.split(restrictions.barred)
    supply = supply._replace(usable=supply.usable & (capacity > 0)[:, None] & ~barred.supply)
    outlets = outlets._replace(usable=outlets.usable & ~barred.outlets)
    return Network(supply, outlets, capacity, fixed_cost, ideal_age, max_age, restrictions)


def prepared(instance: Instance) -> tuple[Network, Data]:
    """What every method works on."""
    data = tightened(instance.data)
    return build_network(data, instance.fixed, instance.rules), data


def plan_of(source: Any, sales: Any, network: Network, data: Data) -> Plan:
    """The plan that ships `sales` [site, outlet, customer], with each site supplied by `source` [site]."""
    xp = sales.__array_namespace__()
    producers, dcs = data.producer_dc_cost.shape
    per_unit = (source[:, None] == xp.arange(producers + dcs)[None]) / network.supply.survival
    sold = sales.sum((1, 2))
    to_retailers = per_unit[dcs:] * sold[dcs:, None]
    to_dcs = per_unit[:dcs, :producers] * (sold[:dcs] + to_retailers[:, producers:].sum(0))[:, None]
    return {
        "producer_dc": to_dcs.T,
        "producer_retailer": to_retailers[:, :producers].T,
        "dc_retailer": to_retailers[:, producers:].T,
        "dc_customer": sales[:dcs, 0],
        "store": sales[dcs:, 0],
        "online": sales[dcs:, 1],
    }


def idle_plan(network: Network, data: Data) -> Plan:
    nothing = np.zeros(network.outlets.cost.shape)
    return plan_of(np.full(len(nothing), CLOSED), nothing, network, data)


def sources_of(plan: Plan) -> Any:
    """Each site's source [site] in a plan, on the host."""
    producers, dcs = plan["producer_dc"].shape
    inbound = np.block(
        [[plan["producer_dc"], plan["producer_retailer"]], [np.zeros((dcs, dcs)), plan["dc_retailer"]]]
    )
    source = np.where(inbound.max(0) > IN_USE, inbound.argmax(0), CLOSED)
    orphaned = (source >= producers) & (source[np.maximum(source - producers, 0)] == CLOSED)
    return np.where(orphaned, CLOSED, source)


def sales_of(plan: Plan) -> Any:
    """The units shipped to customers [site, outlet, customer] in a plan, on the host."""
    direct = np.stack([plan["dc_customer"], np.zeros_like(plan["dc_customer"])], 1)
    return np.concatenate([direct, np.stack([plan["store"], plan["online"]], 1)]).astype(np.float64)
