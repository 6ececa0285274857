"""Profit, satisfaction and the constraints of one plan: the units shipped on each lane [from, to]."""

from collections import OrderedDict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.problem import Constraint, Plan, at_most, equal_to, maximize

from .schema import CUSTOMER_LANES, IN_USE, LANES, SITES, SUPPLY_LANES, is_missing


class Market(NamedTuple):
    """What customers make of the product at some age; each is [..., customer]."""

    fresh: Array
    price: Array
    demand: Array


def market(age: Array, data: Data) -> Market:
    # Powers are written with exp and log, which XLA vectorises.
    freshness = 1 - jnp.exp(data.age_exponent * jnp.log(age / data.shelf_life))
    fresh = freshness > 0
    decay = jnp.log(jnp.where(fresh, freshness, 1))
    price = data.base_price * jnp.exp(data.markdown_exponent * decay)
    demand = data.base_demand * jnp.exp((1 - data.price_elasticity * data.markdown_exponent) * decay)
    return Market(fresh, jnp.where(fresh, price, 0), jnp.where(fresh, demand, 0))


def contentment(age: Array, ideal_age: Array, max_age: Array) -> Array:
    """A site's satisfaction with one unit: 1 up to the ideal age, falling to 0 at the maximum."""
    falling = (max_age - age) / jnp.where(max_age > ideal_age, max_age - ideal_age, 1)
    return jnp.where((age <= ideal_age) | (max_age == jnp.inf), 1, jnp.clip(falling, 0, 1))


def _of_lane(name: str, measure: str, data: Data) -> Array:
    """A lane's time, cost or loss [from, to]. `no lane` counts as 0, so that any plan can be priced."""
    values = data[f"{name}_{measure}"]
    return jnp.where(values == jnp.inf, 0, values)


def arrival_ages(plan: Plan, data: Data) -> dict[str, Array]:
    """By lane, the age on arrival [from, to]. A site that has several sources follows the largest."""
    leaving = {"producer": data.producer_dwell}
    ages = {}
    for site in ("dc", "retailer", "customer"):
        inbound = [name for name, lane in LANES.items() if lane.destination == site]
        for name in inbound:
            ages[name] = leaving[LANES[name].origin][:, None] + _of_lane(name, "time", data)
        if site != "customer":
            source = jnp.argmax(jnp.concatenate([plan[name] for name in inbound]), axis=0)
            age = jnp.take_along_axis(jnp.concatenate([ages[name] for name in inbound]), source[None], 0)
            leaving[site] = age[0] + data[f"{site}_dwell"]
    return ages


def delivered(name: str, plan: Plan, data: Data) -> Array:
    """The units [from, to] that survive a lane."""
    return plan[name] * (1 - _of_lane(name, "loss", data))


def received(kind: str, plan: Plan, data: Data) -> Array:
    """The units delivered to each DC, retailer or customer."""
    inbound = [delivered(name, plan, data) for name, lane in LANES.items() if lane.destination == kind]
    return jnp.concatenate(inbound).sum(0)


def dispatched(site: str, plan: Plan, data: Data) -> Array:
    """The units shipped by each producer, DC or retailer."""
    return jnp.stack([plan[name].sum(1) for name, lane in LANES.items() if lane.origin == site]).sum(0)


def sources(site: str, plan: Plan, data: Data) -> Array:
    """The number of links in use into each DC or retailer."""
    inbound = [plan[name] for name, lane in LANES.items() if lane.destination == site]
    return (jnp.concatenate(inbound) > IN_USE).sum(0)


def is_open(site: str, plan: Plan) -> Array:
    """Whether a link in use touches each producer, DC or retailer."""
    largest = [plan[name].max(1) for name, lane in LANES.items() if lane.origin == site]
    largest += [plan[name].max(0) for name, lane in LANES.items() if lane.destination == site]
    return jnp.stack(largest).max(0) > IN_USE


def decisions(plan: Plan, data: Data) -> dict[str, Array]:
    return {f"{site}_open": is_open(site, plan).astype(int) for site in SITES}


def _total(terms: Iterator[Array]) -> Array:
    return jnp.stack([term.sum() for term in terms]).sum()


def parts(plan: Plan, data: Data) -> OrderedDict[str, Array]:
    """Revenue and, as negative amounts, the costs. They add up to the profit."""
    ages = arrival_ages(plan, data)
    unserved = jnp.maximum(data.base_demand - received("customer", plan, data), 0)
    return OrderedDict(
        revenue=_total(market(ages[n], data).price * delivered(n, plan, data) for n in CUSTOMER_LANES),
        transport=-_total(plan[name] * _of_lane(name, "cost", data) for name in LANES),
        fixed=-_total(is_open(site, plan) * data[f"{site}_fixed_cost"] for site in SITES),
        waste=-data.waste_cost * _total(plan[name] * _of_lane(name, "loss", data) for name in LANES),
        handling=-data.handling_cost * _total(delivered(name, plan, data) for name in SUPPLY_LANES),
        lost_sales=-data.lost_sale_cost * unserved.sum(),
    )


def profit(plan: Plan, data: Data) -> Array:
    return _total(iter(parts(plan, data).values()))


def satisfaction(plan: Plan, data: Data) -> Array:
    ages = arrival_ages(plan, data)
    sites = {name: LANES[name].destination for name in SUPPLY_LANES}
    return _total(
        plan[name] * contentment(ages[name], data[f"{site}_ideal_age"], data[f"{site}_max_age"])
        for name, site in sites.items()
    )


def served_share(plan: Plan, data: Data) -> Array:
    """[customer]. Expired links are left to `expired`; a delivery where nothing is wanted counts hugely."""
    ages = arrival_ages(plan, data)
    shares = []
    for name in CUSTOMER_LANES:
        fresh, _, demand = market(ages[name], data)
        share = delivered(name, plan, data) / jnp.where(demand > 0, demand, 1e-9)
        shares.append(jnp.where(fresh & (plan[name] > IN_USE), share, 0))
    return jnp.concatenate(shares).sum(0)


def expired(plan: Plan, data: Data) -> Array:
    """[customer], the largest shipment that arrives with no freshness left."""
    ages = arrival_ages(plan, data)
    stale = [jnp.where(market(ages[name], data).fresh, 0, plan[name]) for name in CUSTOMER_LANES]
    return jnp.concatenate(stale).max(0)


def closed_lanes(plan: Plan, data: Data) -> Array:
    """The largest shipment on an online lane, when those are closed."""
    largest = jnp.stack([plan[name].max() for name, lane in LANES.items() if lane.online]).max()
    return jnp.where(data.online, 0, largest)


def _on_missing_links(name: str, plan: Plan, data: Data) -> Array:
    """The units [from, to] shipped where there is no lane."""
    return jnp.where(is_missing(name, data), plan[name], 0)


def _nothing(plan: Plan, data: Data) -> Array:
    """A limit of 0. Given as a number, it would change the fingerprint that stored checkpoints have."""
    return jnp.zeros(())


def _open_count(site: str, plan: Plan, data: Data) -> Array:
    return is_open(site, plan).sum()


def _parameter(name: str, plan: Plan, data: Data) -> Array:
    return data[name]


def _constraints() -> Iterator[tuple[str, Constraint]]:
    for site in SITES:
        taken, sent = partial(received, site), partial(dispatched, site)
        capacity = partial(_parameter, f"{site}_capacity")
        yield f"{site}_capacity", at_most(sent if site == "producer" else taken, capacity, over=(site,))
        if site != "producer":
            yield f"{site}_balance", equal_to(sent, taken, over=(site,))
            yield f"{site}_single_source", at_most(partial(sources, site), 1, over=(site,))
        yield f"max_{site}s", at_most(partial(_open_count, site), partial(_parameter, f"max_{site}s"))
    yield "served_share", at_most(served_share, 1, over=("customer",))
    yield "shelf_life", at_most(expired, 0, over=("customer",))
    yield "online_closed", at_most(closed_lanes, 0)
    for name, lane in LANES.items():
        ends = (lane.origin, lane.destination)
        yield f"no_lane_{name}", at_most(partial(_on_missing_links, name), _nothing, over=ends)


OBJECTIVES = {"profit": maximize(profit), "satisfaction": maximize(satisfaction)}
CONSTRAINTS = dict(_constraints())
