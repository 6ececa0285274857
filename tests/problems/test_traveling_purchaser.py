import itertools
import json
import math
import re
from importlib import import_module

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxopt_sc as sc
from jaxopt_sc._jit import jit
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.encoding import Context
from jaxopt_sc.core.errors import TooLargeError
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.problems.traveling_purchaser import MODEL
from jaxopt_sc.problems.traveling_purchaser.exact.leg_program import solve_legs
from jaxopt_sc.problems.traveling_purchaser.exact.purchases import cost_of, hauled, keeps_stock
from jaxopt_sc.problems.traveling_purchaser.exact.route_program import solve_routes
from jaxopt_sc.problems.traveling_purchaser.exact.routes import every_route
from jaxopt_sc.problems.traveling_purchaser.generate import SIZES
from jaxopt_sc.problems.traveling_purchaser.schema import Trip, plan_of, read_plan, write_plan
from jaxopt_sc.problems.traveling_purchaser.search.encoding import decode as decode_genes
from jaxopt_sc.problems.traveling_purchaser.search.loading import quantities
from jaxopt_sc.problems.traveling_purchaser.search.network import network_of
from tests.shared import shared_file

SEEDS = range(8)
GOAL = Goal.weighted([1.0])


def document(sets, data, **options):
    data = {name: np.asarray(values).tolist() for name, values in data.items()}
    return {"format": 1, "model": "traveling-purchaser", "sets": sets, "options": options, "data": data}


def tiny(seed):
    """Unlike vehicles, one-way costs with shortcuts, missing tiers, and prices that may rise."""
    random = np.random.default_rng(seed)
    missing = (random.random((3, 2, 3)) < 0.3) & (np.arange(3) == 2)
    travel = random.integers(1, 40, (3, 3))
    travel[0, 1] = 1
    return document(
        {"supplier": 3, "period": 2, "vehicle": 2, "tier": 3},
        {
            "demand": random.integers(2, 6, 2),
            "holding_cost": random.integers(0, 5, 2),
            "warehouse_capacity": random.integers(1, 4, 2),
            "initial_stock": 0.5 * (seed % 2),
            "defect_rate": random.random((3, 2)) / 4 if seed % 3 else random.choice([0, 0.25], (3, 2)),
            "supplier_capacity": random.integers(2, 7, (3, 2)),
            "tier_start": np.where(missing, None, [0, 2, 4.5]),
            "tier_price": np.where(missing, None, random.integers(5, 40, (3, 2, 3))),
            "vehicle_capacity": [4, 4] if seed % 4 == 0 else [3.5, 5],
            "vehicle_cost": [5, 5] if seed % 4 == 0 else random.integers(0, 20, 2),
            "depot_cost": [random.integers(1, 10), *random.integers(15, 60, 2)],
            "travel_cost": travel,
        },
        purchase_weight=1 + seed % 2,
        transport_weight=0.5,
        holding_weight=seed % 3,
    )


def drive(data, vehicle, stops):
    between = sum(data["travel_cost"][here][there] for here, there in itertools.pairwise(stops))
    return (
        data["vehicle_cost"][vehicle] + data["depot_cost"][stops[0]] + between + data["depot_cost"][stops[-1]]
    )


def weighted_cost(given, bought, transport):
    """The cost of buying bought[period][supplier], and whether stock stays within its limits."""
    data, weight = given["data"], given["options"]
    stock, purchases, holding, within = data["initial_stock"], 0, 0, True
    for period, amounts in enumerate(bought):
        for supplier, amount in enumerate(amounts):
            tiers = zip(
                data["tier_start"][supplier][period], data["tier_price"][supplier][period], strict=True
            )
            price = [price for start, price in tiers if start is not None and amount >= start][-1]
            good = amount * (1 - data["defect_rate"][supplier][period])
            purchases, stock = purchases + price * good, stock + good
        stock -= data["demand"][period]
        holding += data["holding_cost"][period] * max(stock, 0)
        within &= -1e-9 <= stock <= data["warehouse_capacity"][period] + 1e-9
    parts = {"purchase": purchases, "transport": transport, "holding": holding}
    return sum(weight[f"{name}_weight"] * part for name, part in parts.items()), within


def plain_cost(given, trips):
    bought = [[0] * given["sets"]["supplier"] for _ in given["data"]["demand"]]
    for trip in trips:
        for stop, load in zip(trip["stops"], trip["loads"], strict=True):
            bought[trip["period"]][stop] += load
    transport = sum(drive(given["data"], trip["vehicle"], trip["stops"]) for trip in trips)
    return weighted_cost(given, bought, transport)[0]


def brute_force(given):
    data, suppliers = given["data"], range(given["sets"]["supplier"])
    routes = [route for size in suppliers for route in itertools.permutations(suppliers, size + 1)]
    transport = {(0,) * len(suppliers): 0}
    for vehicle, capacity in enumerate(data["vehicle_capacity"]):
        earlier = dict(transport)
        for loads in itertools.product(range(int(capacity) + 1), repeat=len(suppliers)):
            if sum(loads) <= capacity:
                calling = [route for route in routes if all(s in route for s in suppliers if loads[s])]
                cheapest = min(drive(data, vehicle, route) for route in calling)
                for before, cost in earlier.items():
                    after = tuple(a + b for a, b in zip(before, loads, strict=True))
                    transport[after] = min(transport.get(after, math.inf), cost + cheapest)
    choices = [
        [amounts for amounts in transport if all(np.less_equal(amounts, limits))]
        for limits in np.transpose(data["supplier_capacity"])
    ]
    priced = (
        weighted_cost(given, bought, sum(transport[amounts] for amounts in bought))
        for bought in itertools.product(*choices)
    )
    return min((cost for cost, within in priced if within), default=math.inf)


@pytest.fixture(scope="module")
def optima():
    return [brute_force(tiny(seed)) for seed in SEEDS]


def trip(period=0, vehicle=0, stops=(0,), loads=(1,)):
    return {"period": period, "vehicle": vehicle, "stops": list(stops), "loads": list(loads)}


def test_random_genes_cost_what_plain_python_says():
    random = np.random.default_rng(0)
    decode, cost = (jit(effort=0)(function) for function in (decode_genes, MODEL.objectives["cost"].function))
    for seed in SEEDS:
        given = tiny(seed)
        problem = sc.load(given)
        encoding = MODEL.encode(problem.instance, None, Deadline())
        genes = {name: random.integers(gene.low, gene.high + 1) for name, gene in encoding.genes.items()}
        plan = decode(genes, Context(None, encoding.tables._replace(shortcuts=None), None))
        stored = write_plan(plan, problem.instance)
        expected = plain_cost(given, stored["trips"])
        assert stored["trips"]
        assert cost(plan, problem.data) == pytest.approx(expected, 1e-5)
        assert sc.check(problem, stored).objectives["cost"] == pytest.approx(expected, 1e-12)


@pytest.mark.parametrize("seed", SEEDS)
def test_both_programs_equal_brute_force(seed, optima):
    problem = sc.load(tiny(seed))
    result = sc.solve(problem, "exact")
    assert result.feasible
    assert (result.objectives["cost"], result.bound) == pytest.approx((optima[seed],) * 2)
    on_legs = solve_legs(network_of(problem.instance), Deadline(), None)
    checked = sc.check(problem, write_plan(plan_of(on_legs.trips), problem.instance))
    assert checked.feasible
    assert (checked.objectives["cost"], on_legs.solution.bound) == pytest.approx((optima[seed],) * 2)
    assert 0.4 * optima[seed] < MODEL.bound(problem.instance, GOAL, Deadline()) <= optima[seed] + 1e-6


@pytest.mark.parametrize("seed", SEEDS)
def test_the_search_equals_brute_force(seed, optima):
    given = tiny(seed)
    result = sc.solve(sc.load(given), "de", generations=5)
    assert result.feasible
    assert plain_cost(given, result.plan["trips"]) == pytest.approx(optima[seed])


@pytest.mark.parametrize("algorithm", ["de", "exact"])
def test_trips_call_at_a_supplier_just_to_save_driving(algorithm):
    given = tiny(0)
    given["data"] |= {
        "demand": [8, 8],
        "defect_rate": 0,
        "supplier_capacity": [[0, 0], [0, 0], [8, 8]],
        "depot_cost": [1, 1, 500],
        "travel_cost": [[0, 900, 1], [900, 0, 900], [900, 1, 0]],
    }
    result = sc.solve(sc.load(given), algorithm, **({"generations": 3} if algorithm == "de" else {}))
    assert [(one["stops"], one["loads"]) for one in result.plan["trips"]] == [([0, 2, 1], [0, 4, 0])] * 4


def test_auto_turns_a_poor_plan_into_the_optimum(optima, monkeypatch):
    module = import_module("jaxopt_sc.problems.traveling_purchaser.exact.auto")
    monkeypatch.setattr(module, "routes_can_be_listed", lambda network: False)
    monkeypatch.setattr(module, "clustered", lambda *_: None)
    problem = sc.load(tiny(1))
    outcome = MODEL.auto(problem.instance, GOAL, Deadline(), lambda deadline: [])
    results = [sc.check(problem, write_plan(plan, problem.instance)) for plan in outcome.plans]
    assert all(result.feasible for result in results)
    assert (results[0].objectives["cost"], outcome.bound) == pytest.approx((optima[1],) * 2)
    assert results[-1].objectives["cost"] > 1.01 * optima[1]


def test_a_start_on_routes_is_kept_where_fixed_and_bettered_elsewhere():
    network = network_of(sc.load("purchaser-2").instance)
    quantity = np.zeros((3, 6))
    quantity[[0, 1, 2], [1, 1, 2]] = 258, 236, 232
    poor = hauled(quantity, network)
    better = solve_routes(
        network, [[], every_route(network), []], Deadline(), poor, fixed_periods=[0, 2]
    ).trips
    assert keeps_stock(better, network)
    assert cost_of(better, network) < 0.99 * cost_of(poor, network)
    assert np.array_equal(quantities(better, network)[[0, 2]], quantities(poor, network)[[0, 2]])


def test_the_search_traces_in_float64():
    problem = sc.load(tiny(1))
    encoding = MODEL.encode(problem.instance, None, Deadline())
    with jax.enable_x64():
        context = jax.tree.map(jnp.asarray, Context(problem.data, encoding.tables, None))
        genes = {name: jnp.zeros(gene.shape, int) for name, gene in encoding.genes.items()}
        genes["purchase"] = genes["purchase"].astype(float)
        improved = jax.eval_shape(encoding.improve, jnp.zeros(2, np.uint32), genes, context)
    assert {name: gene.dtype for name, gene in improved.items()} == {n: g.dtype for n, g in genes.items()}


def test_exact_meets_the_reference():
    reference = json.loads(shared_file("instances/reference.json").read_text())["purchaser-2"]
    result = sc.solve(sc.load("purchaser-2"), "exact")
    assert (result.objectives["cost"], result.bound) == pytest.approx((reference["best_known"],) * 2)


@pytest.mark.parametrize(
    ("change", "broken"),
    [
        ({"demand": [50, 1]}, {"demand"}),
        ({"initial_stock": 30}, {"warehouse_capacity"}),
        ({"vehicle_capacity": 0.5}, {"demand"}),
        # Only whole units make this one infeasible.
        ({"demand": 2.5, "defect_rate": 0, "warehouse_capacity": 0.25}, {"demand", "warehouse_capacity"}),
    ],
)
@pytest.mark.parametrize("algorithm", ["exact", "auto"])
def test_infeasibility_is_proven_and_named(algorithm, change, broken):
    given = tiny(0)
    given["data"] |= change
    result = sc.solve(sc.load(given), algorithm)
    assert result.proven_infeasible
    assert result.violations
    assert set(result.violations) <= broken


@pytest.mark.parametrize(
    ("change", "cost"),
    [
        ({}, 5 * 3 + 7 + 2 * 2),
        ({"supplier_capacity": 1e12, "vehicle_capacity": 1e12, "warehouse_capacity": 1e12}, 26),
        ({"tier_price": 0, "vehicle_cost": 0, "depot_cost": 0}, 0),
        ({"demand": 0, "vehicle_capacity": 0}, 0),
        ({"initial_stock": 6, "defect_rate": 1}, 1),
        ({"initial_stock": 5, "tier_start": [[[None]]], "tier_price": [[[None]]]}, 0),
    ],
)
def test_sets_of_one_and_degenerate_data(change, cost):
    data = {
        "demand": 5,
        "holding_cost": 1,
        "warehouse_capacity": 1,
        "defect_rate": 0,
        "supplier_capacity": 9,
        "tier_start": 0,
        "tier_price": 3,
        "vehicle_capacity": 9,
        "vehicle_cost": 7,
        "depot_cost": 2,
        "travel_cost": 0,
    }
    problem = sc.load(document(dict.fromkeys(MODEL.schema.sets, 1), data | change))
    for result in sc.solve(problem, "auto"), sc.solve(problem, "de", generations=2):
        assert result.feasible
        assert result.objectives["cost"] == pytest.approx(cost)


def test_exact_refuses_the_largest_size():
    with pytest.raises(TooLargeError, match="too large for the exact method"):
        sc.solve(sc.generate("traveling-purchaser", 30), "exact")


@pytest.mark.parametrize(
    ("trips", "broken"),
    [
        ([trip(loads=[4]), trip(vehicle=1, stops=[1, 0], loads=[0, 2])], set()),
        ([], {"demand"}),
        ([trip(loads=[3]), trip(loads=[3])], {"one_trip"}),
        ([trip(stops=[0, 1, 0], loads=[1, 1, 1])], {"repeated_stop"}),
        ([trip(stops=[0, 1], loads=[3, 2])], {"vehicle_capacity"}),
        ([trip(loads=[4]), trip(vehicle=1, loads=[3])], {"supplier_capacity"}),
        ([trip(loads=[4]), trip(vehicle=1, stops=[1], loads=[4])], {"warehouse_capacity"}),
        ([trip(stops=[0, 1], loads=[4, -1])], {"negative_load"}),
        ([trip(stops=[0, 1], loads=[1.5, 1.5])], {"whole_loads"}),
    ],
)
def test_check_names_just_what_is_broken(trips, broken):
    given = tiny(0)
    given["data"] |= {"demand": [2, 0], "defect_rate": 0, "supplier_capacity": 6, "warehouse_capacity": 5}
    assert set(sc.check(sc.load(given), {"trips": trips}).violations) == broken


@pytest.mark.parametrize(
    ("trips", "place"),
    [
        (3, "plan.trips"),
        ([[0, 0]], "trips[0]"),
        ([trip(), trip(stops=[], loads=[])], "trips[1].stops"),
        ([trip(loads=[1, 2])], "trips[0].loads"),
        ([trip(stops=[3])], "stops[0]"),
        ([trip(stops=[-1])], "stops[0]"),
        ([trip(stops=[True])], "stops[0]"),
        ([trip(period=0.5)], "trips[0].period"),
        ([trip(vehicle="0")], "trips[0].vehicle"),
        ([trip(loads=[math.nan])], "loads[0]"),
        ([trip(loads=[10**400])], "loads[0]"),
        ([trip() | {"loads": 1}], "trips[0].loads"),
        ([{"period": 0, "stops": [0], "loads": [1]}], "trips[0].vehicle"),
    ],
)
def test_a_malformed_plan_is_bad_input(trips, place):
    with pytest.raises(sc.InputError, match=re.escape(place)):
        sc.check(sc.load(tiny(0)), {"trips": trips})


def test_a_plan_survives_reading_and_writing():
    instance = sc.load(tiny(0)).instance
    stored = {"trips": [trip(stops=[2, 0], loads=[0, 3]), trip(loads=[1.5]), trip(period=1, vehicle=1)]}
    assert write_plan(read_plan(stored, instance, None), instance) == stored


@pytest.mark.parametrize(
    ("start", "price", "cause"),
    [
        ([1, 2, 3], [3, 2, 1], "start at 0"),
        ([0, 3, 3], [3, 2, 1], "above"),
        ([0, 2, None], [3, 2, 1], "null"),
    ],
)
def test_faulty_tiers_are_bad_input(start, price, cause):
    given = tiny(0)
    given["data"]["tier_start"][1][0], given["data"]["tier_price"][1][0] = start, price
    with pytest.raises(sc.InputError, match=rf"tier_.*\[1\]\[0\].*{cause}"):
        sc.load(given)


@pytest.mark.parametrize("size", [1, 10, 30])
def test_generated_instances_are_sized_seeded_and_feasible(size):
    first, again, other = (sc.generate("traveling-purchaser", size, seed=seed) for seed in (0, 0, 1))
    assert first.instance.shape("supplier", "vehicle", "tier", "period") == SIZES[size - 1]
    assert np.array_equal(first.data.tier_price, again.data.tier_price)
    assert not np.array_equal(first.data.tier_price, other.data.tier_price)
    assert 0 < MODEL.bound(first.instance, GOAL, Deadline()) < math.inf


def test_tables_add_up_to_the_parts():
    problem = sc.load(tiny(2))
    plan = plan_of([Trip(1, 0, [2], [3]), Trip(0, 1, [1, 0], [2, 3]), Trip(0, 0, [0], [1])])
    parts = sc.check(problem, write_plan(plan, problem.instance)).parts
    totals = [sum(row[-1] for row in table.rows) for table in MODEL.tables(plan, problem.instance)]
    assert totals == pytest.approx([parts["transport"], parts["purchases"], parts["holding"]])
    assert MODEL.tables(plan_of([]), problem.instance)[0].rows == []
