"""The purchaser's data, and its plan in stored and array form.

Stored, a plan is a list of trips. As arrays it is a list of visits, each array [visit]: `period`,
`vehicle`, `supplier` (-1 pads between trips), `load`, and `opens` (1 at a trip's first stop).
The decisions that can be fixed, compared and read by a rule follow from those.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from jaxopt_sc.core.domains import whole_if_it_is
from jaxopt_sc.core.errors import Faults, suggest
from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.problem import TOLERANCE, Plan
from jaxopt_sc.core.schema import (
    NO_LANE,
    NO_LIMIT,
    Option,
    Parameter,
    PlanField,
    PlanFormat,
    PlanRecords,
    Record,
    Schema,
)
from jaxopt_sc.core.variables import Floats

from ..tiers import tier_rules

_LEAST_VISITS = 1024
BY_CALL = ("period", "vehicle", "supplier")


class Trip(NamedTuple):
    period: int
    vehicle: int
    stops: Sequence[int]
    loads: Sequence[float]


def plan_of(trips: Sequence[Trip]) -> Plan:
    visits = [
        (trip.period, trip.vehicle, supplier, place == 0)
        for trip in trips
        for place, supplier in enumerate(trip.stops)
    ]
    # Round lengths let most plans share one compiled check.
    padding = max(_LEAST_VISITS, 1 << len(visits).bit_length()) - len(visits)
    period, vehicle, supplier, opens = np.array(visits + [(0, 0, -1, 0)] * padding, np.int32).T
    load = np.array([load for trip in trips for load in trip.loads] + [0] * padding, np.float64)
    if np.abs(load).max() < 2**53:
        # In a plan of whole numbers the check allows no unit over a limit, however large that is.
        load = whole_if_it_is(load, TOLERANCE)
    return {"period": period, "vehicle": vehicle, "supplier": supplier, "load": load, "opens": opens}


def trips_of(plan: Plan) -> list[Trip]:
    """The plan's trips, by period and vehicle."""
    period, vehicle, supplier = (np.asarray(plan[name], int) for name in ("period", "vehicle", "supplier"))
    load = np.asarray(plan["load"], np.float64)
    visits = np.flatnonzero(supplier >= 0)
    groups = np.split(visits, np.flatnonzero(np.asarray(plan["opens"])[visits]))
    trips = [
        Trip(int(period[group[0]]), int(vehicle[group[0]]), supplier[group].tolist(), load[group].tolist())
        for group in groups
        if len(group)
    ]
    return sorted(trips, key=lambda trip: (trip.period, trip.vehicle))


def _finite(value: Any) -> bool:
    try:
        return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    except OverflowError:  # an integer beyond any float
        return False


def _listed(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)


def _is_free(load: Any) -> bool:
    return load is None or (isinstance(load, float | np.floating) and math.isnan(load))


def _trip_faults(trip: Any, instance: Instance, fixing: bool) -> Iterator[tuple[str, str]]:
    """(the place within the trip, the cause). In `fixing`, loads may be free and a vehicle may stay in."""
    if not isinstance(trip, Mapping):
        yield "", f"must be an object with {', '.join(Trip._fields)}"
        return
    yield from (
        (f".{name}", f"unknown; {suggest(name, Trip._fields)}") for name in trip.keys() - Trip._fields
    )
    yield from ((f".{name}", "is missing") for name in Trip._fields if name not in trip)
    indices = [(f".{name}", name, trip[name]) for name in ("period", "vehicle") if name in trip]
    lists = {name: trip[name] for name in ("stops", "loads") if name in trip and _listed(trip[name])}
    yield from ((f".{name}", "must be a list") for name in ("stops", "loads") if name in trip.keys() - lists)
    indices += [(f".stops[{i}]", "supplier", stop) for i, stop in enumerate(lists.get("stops", ()))]
    for place, set_name, index in indices:
        last = instance.size(set_name) - 1
        if not (_finite(index) and index == int(index) and 0 <= index <= last):
            yield place, f"must be the index of a {set_name}, a whole number from 0 to {last}, not {index!r}"
    for i, load in enumerate(lists.get("loads", ())):
        if not (_finite(load) or (fixing and _is_free(load))):
            yield f".loads[{i}]", f"must be a finite number, not {load!r}"
    if "stops" in lists and len(lists["stops"]) == 0 and not fixing:
        yield ".stops", "is empty; a trip calls at one supplier at least"
    elif len(lists) == 2 and len(lists["loads"]) != len(lists["stops"]):
        yield ".loads", f"needs a load for each of the {len(lists['stops'])} stops, not {len(lists['loads'])}"


def _sound_trips(
    stored: Mapping[str, Any], instance: Instance, faults: Faults, fixing: bool = False
) -> Iterator[Trip]:
    known = ["trips", *(one.name for one in SCHEMA.decisions if fixing)]
    for name in stored.keys() - {"trips"}:
        faults.add(f"plan.{name}", f"unknown; {suggest(name, known)}")
    if not _listed(stored.get("trips")):
        if "trips" in stored or not fixing:
            faults.add("plan.trips", "must be a list of trips" if "trips" in stored else "is missing")
        return
    for number, trip in enumerate(stored["trips"]):
        if fixing and isinstance(trip, Mapping) and trip.get("loads") is None:
            trip = {**trip, "loads": [None] * len(trip["stops"]) if _listed(trip.get("stops")) else []}
        found = list(_trip_faults(trip, instance, fixing))
        for place, cause in found:
            faults.add(f"plan.trips[{number}]{place}", cause)
        if not found:
            yield Trip(**trip)


def read_plan(stored: Mapping[str, Any], instance: Instance, faults: Faults) -> Plan:
    return plan_of(list(_sound_trips(stored, instance, faults)))


def read_fixed(stored: Mapping[str, Any], instance: Instance, faults: Faults) -> dict[str, Floats]:
    """The listed trips stand, with the loads that are given. Other vehicles and periods are free."""
    number, loaded = np.full((2, *instance.shape(*BY_CALL)), np.nan)
    for trip in _sound_trips(stored, instance, faults, fixing=True):
        at, stops = (int(trip.period), int(trip.vehicle)), [int(stop) for stop in trip.stops]
        place = f"plan.trips ({instance.place(BY_CALL[:2], at)})"
        if not np.isnan(number[at]).all():
            faults.add(place, "is given twice, but a vehicle makes one trip a period")
        if len(set(stops)) < len(stops):
            faults.add(place, "calls at a supplier twice, which no trip may")
        number[at] = loaded[at] = 0
        number[at][stops], loaded[at][stops] = np.arange(len(stops)) + 1, np.array(trip.loads, float)
    return {} if np.isnan(number).all() else {"stop_number": number, "loaded": loaded}


def write_plan(plan: Plan, instance: Instance) -> dict[str, Any]:
    return {
        "trips": [
            trip._asdict() | {"loads": [int(load) if load % 1 == 0 else load for load in trip.loads]}
            for trip in trips_of(plan)
        ]
    }


def _stops_of(stored: Mapping[str, Any]) -> Iterator[Record]:
    made: Counter[tuple[int, int]] = Counter()
    for trip in (Trip(**trip) for trip in stored["trips"]):
        made[trip.period, trip.vehicle] += 1
        shared = {"period": trip.period, "vehicle": trip.vehicle, "trip": made[trip.period, trip.vehicle]}
        for stop, (supplier, load) in enumerate(zip(trip.stops, trip.loads, strict=True), 1):
            yield shared | {"stop": stop, "supplier": supplier, "load": load}


def _trips_from(stops: Sequence[Record]) -> dict[str, Any]:
    trips = []
    for (period, vehicle, _), group in groupby(stops, lambda s: (s["period"], s["vehicle"], s["trip"])):
        suppliers, loads = zip(*((stop["supplier"], stop["load"]) for stop in group), strict=True)
        trips.append({"period": period, "vehicle": vehicle, "stops": suppliers, "loads": loads})
    return {"trips": trips}


_ROUTES = PlanRecords(
    name="routes",
    columns={
        "period": "when the trip is made",
        "vehicle": "the vehicle that makes it",
        "trip": "tells apart the trips of one vehicle in one period",
        "stop": "the order of the trip's stops; 1.5 goes between 1 and 2",
        "supplier": "where it stops",
        "load": "units loaded there",
    },
    key=("period", "vehicle", "trip", "stop"),
    to_records=_stops_of,
    from_records=_trips_from,
    defaults={"trip": 1},
)
_BY_LOT = ("supplier", "period")
_BY_TIER = (*_BY_LOT, "tier")
_CAPACITY: dict[str, Any] = {"null": NO_LIMIT, "unit": "units"}
_LEG: dict[str, Any] = {"null": NO_LANE, "unit": "money"}
_NO_TIER = "no such tier"

SCHEMA = Schema(
    name="traveling-purchaser",
    summary="Send vehicles round suppliers each period, trading discounts against travel and holding cost",
    sets=("supplier", "period", "vehicle", "tier"),
    ordered=("period", "tier"),
    parameters=(
        Parameter("demand", ("period",), "good units used", unit="units"),
        Parameter("holding_cost", ("period",), "cost of a unit of closing stock", unit="money a unit"),
        Parameter("warehouse_capacity", ("period",), "most closing stock", **_CAPACITY),
        Parameter(
            "initial_stock", (), "good units in stock before the first period", default=0.0, unit="units"
        ),
        Parameter("defect_rate", _BY_LOT, "share of units that are defective", high=1.0, unit="share"),
        Parameter("supplier_capacity", _BY_LOT, "most units that all vehicles may load", **_CAPACITY),
        Parameter(
            "tier_start", _BY_TIER, "least units that earn the tier's price", null=_NO_TIER, unit="units"
        ),
        Parameter(
            "tier_price", _BY_TIER, "price of every good unit in the tier", null=_NO_TIER, unit="money a unit"
        ),
        Parameter(
            "vehicle_capacity", ("vehicle",), "most units on a trip, defective ones included", **_CAPACITY
        ),
        Parameter("vehicle_cost", ("vehicle",), "fixed cost of a trip", unit="money a trip"),
        Parameter(
            "depot_cost",
            ("supplier",),
            "cost of driving between depot and supplier, each way",
            ends=("depot", "supplier"),
            **_LEG,
        ),
        Parameter(
            "travel_cost",
            ("supplier", "supplier"),
            "cost of driving from the row to the column",
            ends=("supplier", "supplier"),
            **_LEG,
        ),
    ),
    plan=PlanFormat(read_plan, write_plan, _ROUTES, read_fixed),
    decisions=(
        PlanField("bought", _BY_LOT, "units that all vehicles load", whole=True),
        # The programs count like vehicles together, so they can take no rule on a single one.
        PlanField("loaded", BY_CALL, "units that one vehicle loads", whole=True, linear=False),
        PlanField(
            "stop_number",
            BY_CALL,
            "the call's place in its trip, from 1; 0 for none",
            whole=True,
            linear=False,
        ),
    ),
    options=(
        Option("purchase_weight", 1.0, "weight of purchases in the cost"),
        Option("transport_weight", 1.0, "weight of transport in the cost"),
        Option("holding_weight", 1.0, "weight of holding in the cost"),
    ),
    rules=tier_rules,
)
