"""A plan as tables."""

from collections.abc import Iterator

import jax
import numpy as np

from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.model import Table
from jaxopt_sc.core.problem import Plan

from . import model
from .schema import CUSTOMER_LANES, IN_USE, LANES, SITES

Row = tuple[str | int | float | None, ...]


def _sites(plan: Plan, instance: Instance) -> Iterator[Row]:
    data = instance.data
    for site, word in SITES.items():
        shipped = np.asarray(model.dispatched(site, plan, data))
        for i in np.flatnonzero(model.is_open(site, plan)).tolist():
            capacity, fixed_cost = data[f"{site}_capacity"][i], data[f"{site}_fixed_cost"][i]
            yield instance.label(site, i), word, float(shipped[i]), float(capacity), float(fixed_cost)


def _shipments(plan: Plan, instance: Instance) -> Iterator[Row]:
    data = instance.data
    ages = model.arrival_ages(plan, data)
    for name, lane in LANES.items():
        price = model.market(ages[name], data).price if name in CUSTOMER_LANES else None
        columns = (plan[name], model.delivered(name, plan, data), ages[name], price)
        arrays = [None if column is None else np.asarray(column) for column in columns]
        for i, j in np.argwhere(np.asarray(plan[name]) > IN_USE).tolist():
            ends = instance.label(lane.origin, i), instance.label(lane.destination, j)
            yield name, *ends, *(None if array is None else float(array[i, j]) for array in arrays)


def _customers(plan: Plan, instance: Instance) -> Iterator[Row]:
    data = instance.data
    delivered = model.received("customer", plan, data)
    columns = (data.base_demand, delivered, data.base_demand - delivered, model.served_share(plan, data))
    for i, figures in enumerate(np.stack(columns, axis=1).tolist()):
        yield instance.label("customer", i), *figures


def tables(plan: Plan, instance: Instance) -> list[Table]:
    with jax.enable_x64(True):
        return [
            Table(
                "Open sites",
                ("site", "kind", "shipped", "capacity", "fixed cost"),
                list(_sites(plan, instance)),
            ),
            Table(
                "Shipments",
                ("lane", "from", "to", "shipped", "delivered", "age", "price"),
                list(_shipments(plan, instance)),
            ),
            Table(
                "Customers",
                ("customer", "base demand", "delivered", "lost sales", "served share"),
                list(_customers(plan, instance)),
            ),
        ]
