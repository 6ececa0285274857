"""The purchaser's cost and constraints, as functions of one plan (see schema.py for its arrays)."""

from collections import OrderedDict
from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array

from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.problem import Plan, at_least, at_most, minimize

from .schema import BY_CALL

ROUNDING = 2.0**-51
"""Stock within this share of the demand so far is 0, as far as float64 can tell."""


def _index(plan: Plan, name: str) -> Array:
    return jnp.asarray(plan[name]).astype(int)


def _total(plan: Plan, data: Data, amount: Array, *over: str) -> Array:
    """Sums amount [visit] into an array indexed by two named sets."""
    sizes = {"period": len(data.demand), "vehicle": len(data.vehicle_cost), "supplier": len(data.depot_cost)}
    rows, columns = (jnp.arange(sizes[name])[:, None] == _index(plan, name)[None] for name in over)
    counted = jnp.where(plan["supplier"] >= 0, amount, 0).astype(float)
    # On a CPU a scatter would be a loop over the visits.
    return jnp.inner(jnp.where(rows, counted[None], 0), columns.astype(float), precision="highest")


def _by_call(plan: Plan, data: Data, amount: Array) -> Array:
    """Sums amount [visit] into [period, vehicle, supplier]."""
    cells = _index(plan, "period"), _index(plan, "vehicle"), jnp.maximum(_index(plan, "supplier"), 0)
    empty = jnp.zeros((len(data.demand), len(data.vehicle_cost), len(data.depot_cost)))
    return empty.at[cells].add(jnp.where(plan["supplier"] >= 0, amount, 0).astype(float))


def bought(plan: Plan, data: Data) -> Array:
    """Units loaded by all vehicles [supplier, period]."""
    return _total(plan, data, plan["load"], "supplier", "period")


def decisions(plan: Plan, data: Data) -> Mapping[str, Array]:
    visit, trip = jnp.arange(len(plan["opens"])), jnp.cumsum(_index(plan, "opens"))
    first = jnp.zeros(len(trip) + 1, int).at[trip].add(jnp.where(plan["opens"] > 0, visit, 0))[trip]
    return OrderedDict(
        bought=bought(plan, data),
        loaded=_by_call(plan, data, plan["load"]),
        stop_number=_by_call(plan, data, visit - first + 1),
    )


def unit_price(quantity: Array, data: Data) -> Array:
    """The price [supplier, period] of the last tier that the quantity reaches; 0 if there are no tiers."""
    price = jnp.zeros_like(quantity)
    for tier in range(data.tier_start.shape[2]):
        reached = jnp.maximum(quantity, 0) >= data.tier_start[..., tier]
        price = jnp.where(reached, data.tier_price[..., tier], price)
    return price


def closing_stock(plan: Plan, data: Data) -> Array:
    """[period]. The large whole terms cancel first, which keeps float32 accurate."""
    quantity = bought(plan, data)
    change = (quantity.sum(0) - data.demand) - (data.defect_rate * quantity).sum(0)
    stock = data.initial_stock + jnp.cumsum(change)
    return jnp.where(jnp.abs(stock) <= ROUNDING * jnp.cumsum(data.demand), 0, stock)


def _legs(plan: Plan, data: Data) -> tuple[Array, Array]:
    """The cost [visit] of the drive to each stop, and home from a trip's last. Infinite for no lane."""
    supplier, opens = _index(plan, "supplier"), plan["opens"] > 0
    closes = jnp.roll(opens | (supplier < 0), -1)
    to_depot = jnp.asarray(data.depot_cost)[supplier]
    arrive = jnp.where(opens, to_depot, jnp.asarray(data.travel_cost)[jnp.roll(supplier, 1), supplier])
    return jnp.where(supplier >= 0, arrive, 0), jnp.where(closes & (supplier >= 0), to_depot, 0)


def transport_cost(plan: Plan, data: Data) -> Array:
    """[visit]: the drive to the stop, with the vehicle at a trip's start and the drive home at its end.

    A leg with no lane costs nothing here, and breaks a constraint.
    """
    arrive, home = (jnp.where(jnp.isfinite(leg), leg, 0) for leg in _legs(plan, data))
    hire = jnp.where(plan["opens"] > 0, jnp.asarray(data.vehicle_cost)[_index(plan, "vehicle")], 0)
    return hire + arrive + home


def legs_with_no_lane(plan: Plan, data: Data) -> Array:
    """How many lead to or from each call [period, vehicle, supplier], so that both ends are named."""
    arrive, home = (~jnp.isfinite(leg) for leg in _legs(plan, data))
    leave = home | jnp.roll(arrive & (plan["opens"] == 0), -1)
    return _by_call(plan, data, arrive.astype(float) + leave.astype(float))


def parts(plan: Plan, data: Data) -> Mapping[str, Array]:
    """The three costs, without their weights."""
    quantity = bought(plan, data)
    return OrderedDict(
        purchases=jnp.sum(unit_price(quantity, data) * (1 - data.defect_rate) * quantity),
        transport=transport_cost(plan, data).sum(),
        holding=jnp.sum(data.holding_cost * jnp.maximum(closing_stock(plan, data), 0)),
    )


def cost(plan: Plan, data: Data) -> Array:
    part = parts(plan, data)
    return (
        data.purchase_weight * part["purchases"]
        + data.transport_weight * part["transport"]
        + data.holding_weight * part["holding"]
    )


def supply(plan: Plan, data: Data) -> Array:
    """[supplier, period]. A supplier with no tier at all has nothing for sale."""
    return jnp.where(jnp.isfinite(data.tier_start).any(2), data.supplier_capacity, 0)


def trip_count(plan: Plan, data: Data) -> Array:
    return _total(plan, data, plan["opens"], "period", "vehicle")


def heaviest_trip(plan: Plan, data: Data) -> Array:
    """The load [period, vehicle]; the larger one, should the vehicle go out twice."""
    trip = jnp.cumsum(_index(plan, "opens"))
    load = jnp.where(plan["supplier"] >= 0, plan["load"], 0).astype(float)
    carried = jnp.where(plan["opens"] > 0, jnp.zeros(len(trip) + 1).at[trip].add(load)[trip], 0)
    cells = _index(plan, "period"), _index(plan, "vehicle")
    return jnp.zeros((len(data.demand), len(data.vehicle_cost))).at[cells].max(carried)


def repeated_stops(plan: Plan, data: Data) -> Array:
    """How many calls [period, vehicle] are at a supplier that the same trip has called at already."""
    call = jnp.cumsum(_index(plan, "opens")) * (len(data.depot_cost) + 1) + _index(plan, "supplier")
    order = jnp.argsort(call)
    repeats = jnp.diff(call[order], prepend=-2) == 0
    return _total(plan, data, jnp.zeros_like(repeats).at[order].set(repeats), "period", "vehicle")


def negative_loads(plan: Plan, data: Data) -> Array:
    return _total(plan, data, jnp.minimum(plan["load"], 0), "period", "vehicle")


def fractions(plan: Plan, data: Data) -> Array:
    """How far the loads [period, vehicle] are from whole numbers."""
    return _total(plan, data, jnp.abs(plan["load"] - jnp.round(plan["load"])), "period", "vehicle")


_BY_TRIP = ("period", "vehicle")

OBJECTIVES = {"cost": minimize(cost)}
CONSTRAINTS = {
    "demand": at_least(closing_stock, 0, over=("period",)),
    "warehouse_capacity": at_most(closing_stock, lambda _, data: data.warehouse_capacity, over=("period",)),
    "supplier_capacity": at_most(bought, supply, over=("supplier", "period")),
    "vehicle_capacity": at_most(heaviest_trip, lambda _, data: data.vehicle_capacity[None], over=_BY_TRIP),
    "one_trip": at_most(trip_count, 1, over=_BY_TRIP),
    "repeated_stop": at_most(repeated_stops, 0, over=_BY_TRIP),
    "negative_load": at_least(negative_loads, 0, over=_BY_TRIP),
    "whole_loads": at_most(fractions, 0, over=_BY_TRIP),
    # A number as the limit would enter the digest by which older checkpoints know their instance.
    "no_lane": at_most(legs_with_no_lane, lambda _: 0.0, over=BY_CALL),
}
