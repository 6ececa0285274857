"""Routes and paths, the coefficients of the programs, on the host.

A route is one way to supply a site from a producer, so it fixes the age there. A path is a route
carried on through one outlet to one customer.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from jaxopt_sc.core.instance import Data

from ..search.network import CLOSED, Links, Network

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

_MOST_ROUTES = 10_000_000


class Routes(NamedTuple):
    """Each is [route]; amounts are for one unit delivered to the site."""

    site: Indices
    source: Indices
    producer: Indices
    via: Indices
    """The DC that a retailer's route passes, or -1."""
    age: Floats
    cost: Floats
    satisfaction: Floats
    source_use: Floats
    producer_use: Floats

    def only(self, kept: NDArray[Any]) -> "Routes":
        return Routes._make(np.asarray(field)[kept] for field in self)

    def taken_by(self, source: Indices) -> NDArray[np.bool_]:
        """Which routes a network uses, given its sources [site]."""
        return (source[self.site] == self.source) & ((self.via < 0) | (source[self.via] == self.producer))

    def members(self, producers: int) -> Indices:
        """[route, 3]: the producer, the site and the DC passed, or -1, among the producers and sites."""
        via = np.where(self.via < 0, -1, producers + self.via)
        return np.stack([self.producer, producers + self.site, via], axis=1)


class Paths(NamedTuple):
    """Each is [route, outlet, customer], for serving the customer's whole demand; 0 if it cannot be."""

    load: Floats
    """Units that leave the site."""
    profit: Floats
    """With the lost sales that it avoids, and without fixed costs."""


def _contentment(age: Floats, site: Indices, network: Network) -> Floats:
    ideal, most = network.ideal_age[site], network.max_age[site]
    return np.where(age <= ideal, 1, np.clip((most - age) / np.where(most > ideal, most - ideal, 1), 0, 1))


def _routes(site: Indices, source: Indices, producer: Indices, network: Network, data: Data) -> Routes:
    via = np.maximum(source - len(data.producer_capacity), -1)
    last = Links(*(field[site, source] for field in network.supply))
    none = Links(True, 0, 0, 1)
    first = Links(
        *(np.where(via < 0, n, f[via, producer]) for n, f in zip(none, network.supply, strict=True))
    )
    age = first.time + last.time
    earlier = (via >= 0) * _contentment(first.time, via, network) / first.survival
    return Routes(
        site,
        source,
        producer,
        via,
        age,
        cost=(first.cost / first.survival + last.cost) / last.survival,
        satisfaction=(earlier + _contentment(age, site, network)) / last.survival,
        source_use=1 / last.survival,
        producer_use=1 / (first.survival * last.survival),
    )


def can_list_routes(network: Network, data: Data) -> bool:
    return bool(network.supply.usable.size * len(data.producer_capacity) <= _MOST_ROUTES)


def all_routes(network: Network, data: Data) -> Routes:
    """Every usable route, in order of site."""
    producers, dcs = data.producer_dc_cost.shape
    usable = network.supply.usable
    starts = np.concatenate([np.eye(producers, dtype=bool), usable[:dcs, :producers]])  # [source, producer]
    site, source, producer = np.nonzero(usable[:, :, None] & starts[None])
    return _routes(site, source, producer, network, data)


def chosen_routes(source: Indices, network: Network, data: Data) -> Routes:
    """The route of each open site, given the sources [site]."""
    producers = len(data.producer_capacity)
    site = np.flatnonzero(source != CLOSED)
    feeder = source[site]
    producer = np.where(feeder < producers, feeder, source[np.maximum(feeder - producers, 0)])
    routes, usable = _routes(site, feeder, producer, network, data), network.supply.usable
    return routes.only(usable[site, feeder] & ((routes.via < 0) | usable[routes.via, producer]))


def most_paths(network: Network, data: Data) -> int:
    """The number of paths, counted without listing them."""
    producers, dcs = data.producer_dc_cost.shape
    usable = network.supply.usable
    direct = usable[:, :producers].sum(1)
    routes = direct + usable[:, producers:] @ direct[:dcs]
    return int(routes @ network.outlets.usable.sum((1, 2)))


def paths_from(site: Indices, age: Floats, cost: Floats, network: Network, data: Data) -> Paths:
    """The paths onward from sites [route] that the product reaches at an age and a cost."""
    links = Links(*(field[site] for field in network.outlets))
    with np.errstate(over="ignore"):
        freshness = 1 - ((age[:, None, None] + links.time) / data.shelf_life) ** data.age_exponent
    fresh = links.usable & (freshness > 0)
    decay = np.log(np.where(fresh, freshness, 1))
    price = data.base_price * np.exp(data.markdown_exponent * decay)
    demand = fresh * data.base_demand * np.exp((1 - data.price_elasticity * data.markdown_exponent) * decay)
    load = demand / links.survival
    return Paths(load, demand * (price + data.lost_sale_cost) - load * (links.cost + cost[:, None, None]))


def shipments(
    routes: Routes, outlet: Indices, customer: Indices, load: Floats, network: Network
) -> sparse.csc_array:
    """The units [decision, path] on each link of some paths. Each argument has an entry for each path."""
    layout = network.restrictions.layout
    supply, outlets, _ = layout.places
    links = (
        outlets[routes.site, outlet, customer],
        supply[routes.site, routes.source],
        supply[routes.via, routes.producer],
    )
    units = np.concatenate([load, load * routes.source_use, load * routes.producer_use * (routes.via >= 0)])
    path = np.tile(np.arange(len(load)), 3)
    return sparse.csc_array((units, (np.concatenate(links), path)), (layout.size, len(load)))


def idle_objectives(data: Data) -> Floats:
    """Profit and satisfaction when nothing is shipped."""
    return np.array([-data.lost_sale_cost * data.base_demand.sum(), 0.0])
