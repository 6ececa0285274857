"""The purchaser among millions of units and more, where one unit still decides a price or a vehicle."""

import itertools
import math

import numpy as np
import pytest
from scipy.sparse.csgraph import floyd_warshall

import jaxopt_sc as sc
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.problems.traveling_purchaser.exact.leg_program import solve_legs
from jaxopt_sc.problems.traveling_purchaser.schema import plan_of, write_plan
from jaxopt_sc.problems.traveling_purchaser.search.network import network_of
from tests.problems.test_traveling_purchaser import document, drive, trip

SETS = {"supplier": 3, "period": 1, "vehicle": 2, "tier": 2}
SUPPLIERS = range(3)
GROUPS = [group for size in range(4) for group in itertools.combinations(SUPPLIERS, size)]


def drawn(seed, lot):
    """Every amount is a few lots, give or take one unit."""
    random = np.random.default_rng(seed)

    def amounts(least, most, *shape):
        return random.integers(least, most + 1, shape) * lot + random.integers(-1, 2, shape)

    price = random.integers(10, 15, (3, 1))
    data = {
        "demand": amounts(2, 3, 1),
        "holding_cost": [1],
        "warehouse_capacity": random.choice([0, 1, lot], 1),
        "defect_rate": 0,
        "supplier_capacity": amounts(1, 3, 3, 1),
        "tier_start": np.stack([np.zeros((3, 1), int), amounts(1, 3, 3, 1)], -1),
        "tier_price": np.stack([price, price - random.integers(1, 6, (3, 1))], -1),
        "vehicle_capacity": amounts(2, 3, 2),
        "vehicle_cost": random.integers(1, 4, 2) * lot,
        "depot_cost": random.integers(1, 4, 3) * lot,
        "travel_cost": floyd_warshall(random.integers(1, 4, (3, 3))).astype(int) * lot,
    }
    return document(SETS, data)


def least_cost(given):
    """In Python's integers. For given trips and tiers the quantities form a polymatroid, so greed is best."""
    data, best = given["data"], math.inf
    (demand,), (room,) = data["demand"], data["warehouse_capacity"]
    for calls, tiers in itertools.product(
        itertools.product(GROUPS, repeat=2), itertools.product(range(2), repeat=3)
    ):
        vehicles = list(zip(data["vehicle_capacity"], calls, strict=True))
        fleet = {group: sum(size for size, stops in vehicles if {*stops} & {*group}) for group in GROUPS}
        units, price = (
            [data[name][s][0][tiers[s]] for s in SUPPLIERS] for name in ("tier_start", "tier_price")
        )
        spare = [0] * 3
        for s in sorted(SUPPLIERS, key=price.__getitem__):
            hauled = min(fleet[group] - sum(units[i] for i in group) for group in GROUPS if s in group)
            spare[s] = min(hauled, data["supplier_capacity"][s][0] - units[s])
            units[s] += max(min(spare[s], demand - sum(units)), 0)
        if min(spare) >= 0 and 0 <= sum(units) - demand <= room:
            transport = sum(
                min(drive(data, vehicle, route) for route in itertools.permutations(stops))
                for vehicle, stops in enumerate(calls)
                if stops
            )
            bill = sum(amount * each for amount, each in zip(units, price, strict=True))
            best = min(best, bill + transport + sum(units) - demand)
    return best


def within_limits(given, plan):
    """To the unit, whatever the check's tolerance."""
    data, bought = given["data"], [0] * 3
    for one in plan["trips"]:
        for stop, load in zip(one["stops"], one["loads"], strict=True):
            bought[stop] += load
    return (
        all(sum(one["loads"]) <= data["vehicle_capacity"][one["vehicle"]] for one in plan["trips"])
        and all(bought[s] <= data["supplier_capacity"][s][0] for s in SUPPLIERS)
        and 0 <= sum(bought) - data["demand"][0] <= data["warehouse_capacity"][0]
    )


def cases(quick, lots, seeds):
    return [
        pytest.param(seed, lot, marks=() if (seed, lot) in quick else pytest.mark.exhaustive)
        for lot in lots
        for seed in range(seeds)
    ]


LOTS = (10**5, 10**6, 10**9, 10**12)


@pytest.mark.parametrize(("seed", "lot"), cases({(18, 10**9), (18, 10**12)}, LOTS, 20))
def test_both_programs_equal_brute_force(seed, lot):
    given = drawn(seed, lot)
    problem, best = sc.load(given), least_cost(given)
    result = sc.solve(problem, "exact")
    assert result.feasible and within_limits(given, result.plan)
    assert (result.objectives["cost"], result.bound) == pytest.approx((best, best))
    on_legs = solve_legs(network_of(problem.instance), Deadline(), None)
    plan = write_plan(plan_of(on_legs.trips), problem.instance)
    assert within_limits(given, plan)
    assert (sc.check(problem, plan).objectives["cost"], on_legs.solution.bound) == pytest.approx((best, best))


@pytest.mark.parametrize(("seed", "lot"), cases((), LOTS, 20))
def test_the_search_equals_brute_force(seed, lot):
    given = drawn(seed, lot)
    result, best = sc.solve(sc.load(given), "de", generations=10), least_cost(given)
    assert result.feasible and within_limits(given, result.plan)
    assert result.objectives["cost"] == pytest.approx(best)
    assert result.bound <= best * (1 + 1e-9)


def one_short_of_a_discount(units):
    data = {
        "demand": units,
        "holding_cost": 0,
        "warehouse_capacity": 10,
        "defect_rate": 0,
        "supplier_capacity": units,
        "tier_start": [[[0, units + 1]]],
        "tier_price": [[[10, 8]]],
        "vehicle_capacity": 2 * units,
        "vehicle_cost": 0,
        "depot_cost": 0,
        "travel_cost": 0,
    }
    return sc.load(document({"supplier": 1, "period": 1, "vehicle": 1, "tier": 2}, data))


@pytest.mark.parametrize("units", [10**6, 10**12])
def test_one_unit_over_a_capacity_is_a_breach(units):
    problem = one_short_of_a_discount(units)
    result = sc.solve(problem, "exact")
    assert result.feasible and result.objectives["cost"] == 10 * units
    assert result.bound == pytest.approx(10 * units)
    assert sc.check(problem, {"trips": [trip(loads=[units + 1])]}).violations == {"supplier_capacity": 1}


@pytest.mark.parametrize("algorithm", ["exact", "auto", "de"])
def test_more_units_than_can_be_counted_are_refused(algorithm):
    with pytest.raises(sc.InputError, match=r"demand.*larger units"):
        sc.solve(one_short_of_a_discount(10**16), algorithm)


@pytest.mark.parametrize("units", [10**6, 10**12])
@pytest.mark.parametrize("limit", ["vehicle_capacity", "warehouse_capacity"])
def test_one_unit_over_any_other_limit_is_a_breach(limit, units):
    ample = dict.fromkeys(("supplier_capacity", "vehicle_capacity", "warehouse_capacity"), 2 * units)
    problem = sc.change(one_short_of_a_discount(units), demand=0, **ample | {limit: units})
    assert sc.check(problem, {"trips": [trip(loads=[units])]}).feasible
    assert sc.check(problem, {"trips": [trip(loads=[units + 1])]}).violations == {limit: 1}
