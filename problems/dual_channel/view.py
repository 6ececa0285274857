"""A plan as tables."""

from collections.abc import Iterator

import jax
import numpy as np

from jaxopt_sc.core.instance import Data, Instance
from jaxopt_sc.core.interpreter import Interpreted
from jaxopt_sc.core.model import Table
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.core.schema import NO_LIMIT

from . import model
from .schema import CUSTOMER_LANES, IN_USE, LANES, SITES

Row = tuple[str | int | float | None, ...]


@Interpreted
def _figures(plan: Plan, data: Data) -> Data:
    ages = model.arrival_ages(plan, data)
    return Data(
        shipped={site: model.dispatched(site, plan, data) for site in SITES},
        is_open={site: model.is_open(site, plan) for site in SITES},
        delivered={name: model.delivered(name, plan, data) for name in LANES},
        ages=ages,
        prices={name: model.market(ages[name], data).price for name in CUSTOMER_LANES},
        received=model.received("customer", plan, data),
        served_share=model.served_share(plan, data),
    )


def outcome(plan: Plan, instance: Instance) -> Data:
    with jax.enable_x64(True):
        return _figures(plan, instance.data)


def _sites(figures: Data, instance: Instance) -> Iterator[Row]:
    data = instance.data
    for site, word in SITES.items():
        columns = (figures.shipped[site], data[f"{site}_capacity"], data[f"{site}_fixed_cost"])
        for i in np.flatnonzero(figures.is_open[site]).tolist():
            shipped, capacity, cost = (float(column[i]) for column in columns)
            yield instance.label(site, i), word, shipped, NO_LIMIT if capacity == np.inf else capacity, cost


def _shipments(plan: Plan, figures: Data, instance: Instance) -> Iterator[Row]:
    for name, lane in LANES.items():
        columns = (plan[name], figures.delivered[name], figures.ages[name], figures.prices.get(name))
        for i, j in np.argwhere(np.asarray(plan[name]) > IN_USE).tolist():
            ends = instance.label(lane.origin, i), instance.label(lane.destination, j)
            yield name, *ends, *(None if column is None else float(column[i, j]) for column in columns)


def _customers(figures: Data, instance: Instance) -> Iterator[Row]:
    demand = instance.data.base_demand
    columns = (demand, figures.received, demand - figures.received, figures.served_share)
    for i, row in enumerate(np.stack(columns, axis=1).tolist()):
        yield instance.label("customer", i), *row


def routine(plan: Plan, instance: Instance) -> dict[str, bool]:
    """These say what a plan is, and no planner can ease them."""
    rules = ("dc_single_source", "retailer_single_source", "shelf_life", "online_closed")
    return dict.fromkeys((*rules, *(f"no_lane_{name}" for name in LANES)), True)


def tables(plan: Plan, instance: Instance) -> list[Table]:
    figures = outcome(plan, instance)
    sites = ("site", "kind", "shipped", "capacity", "fixed cost")
    shipments = ("lane", "from", "to", "shipped", "delivered", "age", "price")
    customers = ("customer", "base demand", "delivered", "lost sales", "served share")
    return [
        Table("Open sites", sites, list(_sites(figures, instance))),
        Table("Shipments", shipments, list(_shipments(plan, figures, instance))),
        Table("Customers", customers, list(_customers(figures, instance))),
    ]
