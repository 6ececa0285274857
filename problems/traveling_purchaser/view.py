"""A purchaser's plan as tables."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jaxopt_sc.core.instance import Data, Instance
from jaxopt_sc.core.interpreter import Interpreted
from jaxopt_sc.core.model import Table
from jaxopt_sc.core.problem import TOLERANCE, Plan
from jaxopt_sc.core.schema import NO_LIMIT

from .model import bought, closing_stock, transport_cost, unit_price
from .schema import plan_of, trips_of
from .search.lanes import legs, within_reach

_MOST_NAMED = 8


def _units(value: float) -> int | float | str:
    return NO_LIMIT if value == np.inf else int(value) if value % 1 == 0 else float(value)


@Interpreted
def _figures(plan: Plan, data: Data) -> tuple[Any, ...]:
    quantity = bought(plan, data)
    return quantity, unit_price(quantity, data), closing_stock(plan, data), transport_cost(plan, data)


def outcome(plan: Plan, instance: Instance) -> tuple[Any, ...]:
    """Units and price [supplier, period], closing stock [period], and each visit's cost, trip by trip."""
    with jax.enable_x64():
        return _figures(plan_of(trips_of(plan)), instance.data)


def routine(plan: Plan, instance: Instance) -> dict[str, bool]:
    """These say what a plan is, and no planner can ease them."""
    names = "demand", "one_trip", "repeated_stop", "negative_load", "whole_loads", "no_lane"
    return dict.fromkeys(names, True)


def _out_of_reach(instance: Instance) -> list[str]:
    return [
        instance.label("supplier", i) for i in np.flatnonzero(~within_reach(legs(instance.data))).tolist()
    ]


def notes(plan: Plan, instance: Instance) -> Iterator[str]:
    """A shortage is reported by its period, which does not show that lanes may be the cause."""
    if (cut_off := _out_of_reach(instance)) and outcome(plan, instance)[2].min() < -TOLERANCE:
        named = ", ".join(cut_off[:_MOST_NAMED] + ["..."] * (len(cut_off) > _MOST_NAMED))
        yield f"Stock runs short. No trip can reach {named} and return without passing a supplier twice."


def tables(plan: Plan, instance: Instance) -> Sequence[Table]:
    data, label, trips = instance.data, instance.label, trips_of(plan)
    loaded, price, stock, visit_cost = outcome(plan, instance)
    trip_cost = np.bincount(np.cumsum(plan_of(trips)["opens"]), visit_cost)[1:]
    good = loaded * (1 - data.defect_rate)
    trip_rows = [
        (
            label("period", trip.period),
            label("vehicle", trip.vehicle),
            " > ".join(
                f"{label('supplier', stop)} ({_units(load)})"
                for stop, load in zip(trip.stops, trip.loads, strict=True)
            ),
            _units(sum(trip.loads)),
            _units(data.vehicle_capacity[trip.vehicle]),
            float(cost),
        )
        for trip, cost in zip(trips, trip_cost, strict=True)
    ]
    purchase_rows = [
        (
            label("period", period),
            label("supplier", supplier),
            _units(loaded[supplier, period]),
            *(float(figure[supplier, period]) for figure in (good, price, good * price)),
        )
        for period, supplier in np.argwhere(loaded.T).tolist()
    ]
    holding = data.holding_cost * np.maximum(stock, 0)
    by_period = np.stack([good.sum(0), data.demand, stock.round(9) + 0.0, holding], axis=1)
    stock_rows = [(label("period", period), *row) for period, row in enumerate(by_period.tolist())]
    cut_off = [(name,) for name in _out_of_reach(instance)]
    return [
        Table("Trips", ("period", "vehicle", "stops (load)", "load", "capacity", "cost"), trip_rows),
        Table("Purchases", ("period", "supplier", "units", "good units", "price", "cost"), purchase_rows),
        Table("Stock", ("period", "good units in", "demand", "closing stock", "holding cost"), stock_rows),
        *[Table("Suppliers out of reach", ("supplier",), cut_off)] * bool(cut_off),
    ]
