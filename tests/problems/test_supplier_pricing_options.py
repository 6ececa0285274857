"""`discount`, `demand_curve` and `demand_floor`."""

import itertools
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate

import jaxopt_sc as sc
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.problems.supplier_pricing.search.selling import best_prices
from jaxopt_sc.problems.supplier_pricing.search.simulation import DEMANDS, Sample
from tests.problems.pricing_by_hand import best_revenue, brute_force, mean_demand, purchase, revenue, tiny

pytestmark = pytest.mark.filterwarnings("ignore:Demand can fall below 0")

FAULTS = Path(__file__).parents[1] / "fixtures" / "faults"
CURVES = ("linear", "exponential", "elastic")
DEMANDS_OF = [{"demand_curve": curve, "demand_floor": floor} for curve in CURVES for floor in (False, True)]
COMBINATIONS = [{**one, "discount": kind} for one in DEMANDS_OF for kind in ("all-units", "incremental")]
UNLIMITED = dict.fromkeys(("budget", "max_order", "supplier_capacity", "max_price"))


def named(options):
    return "-".join(map(str, options.values())) if isinstance(options, dict) else None


def slow(*values):
    return [pytest.param(value, marks=pytest.mark.exhaustive) for value in values]


def integrated(data, i, units, price):
    mean, deviation = mean_demand(data, i, price), data.demand_variance[i] ** 0.5

    def season(noise):
        demand = max(mean + deviation * noise, 0 if data.demand_floor else -np.inf)
        sold = min(units, demand)
        earned = (
            price * sold - data.overstock_cost[i] * (units - sold) - data.shortage_cost[i] * (demand - sold)
        )
        return earned * np.exp(-(noise**2) / 2) / np.sqrt(2 * np.pi)

    kinks = np.clip([-mean / deviation, (units - mean) / deviation], -8, 8) if deviation else None
    return integrate.quad(season, -9, 9, points=kinks)[0]


@pytest.mark.parametrize("options", COMBINATIONS, ids=named)
def test_profit_and_the_tables_equal_the_integral_over_demand(options):
    problem = sc.change(tiny(1, **options), demand_variance=[0, 16])
    data = problem.data
    for order, price in (([[3, 0], [6, 4]], [20.0, 44.0]), ([[2, 5], [0, 0]], [110.0, 70.0])):
        plan = {"order": np.array(order), "price": np.array(price)}
        earned = [integrated(data, i, sum(order[i]), price[i]) for i in range(2)]
        assert earned == pytest.approx(
            [revenue(data, i, sum(order[i]), price[i]) for i in range(2)], abs=1e-6
        )
        spend = sum(purchase(data, i, j, order[i][j]) for i in range(2) for j in range(2))
        result = sc.check(problem, plan, bound=False)
        expected = sum(earned) - spend - np.sum(data.shipping_cost * order)
        assert result.objectives["profit"] == pytest.approx(expected, abs=1e-6)
        products, orders = problem.model.tables(plan, problem.instance)
        assert sum(row[1] * row[4] for row in products.rows) == pytest.approx(result.parts["sales"])
        assert sum(row[5] for row in orders.rows) == pytest.approx(spend)


def test_an_incremental_order_pays_the_second_price_only_beyond_its_start():
    problem = sc.change(sc.load("flowers-low"), discount="incremental")
    plan = {"order": [[0, 40, 0, 0], [0] * 4, [0] * 4], "price": [50, 50, 150]}
    assert sc.check(problem, plan).parts["purchases"] == -(30 * 30 + 10 * 21)


@pytest.mark.parametrize("seed", [0, *slow(*range(1, 8))])
@pytest.mark.parametrize("options", COMBINATIONS, ids=named)
def test_exact_equals_brute_force_under_a_valid_bound(options, seed):
    problem = tiny(seed, **options)
    best, result = brute_force(problem), sc.solve(problem, "exact")
    assert result.feasible and [result.objectives["profit"], result.bound] == pytest.approx(
        [best] * 2, abs=1e-4
    )
    assert -problem.model.bound(problem.instance, Goal.weighted([-1]), Deadline()) >= best - 1e-6


def assorted(options, count=40):
    """Products of every kind, with wide ranges of price."""
    random, curve = np.random.default_rng(0), options["demand_curve"]
    slope = random.uniform(
        *{"linear": (0.05, 1), "exponential": (0.02, 0.2), "elastic": (0.8, 4)}[curve], count
    )
    slope[:2] = 1 if curve == "elastic" else slope[:2]
    at_10 = {"linear": 10 * slope + 20, "exponential": 20 * np.exp(10 * slope), "elastic": 20 * 10**slope}
    data = {"demand_intercept": at_10[curve], "demand_slope": slope, "min_price": 2}
    data |= {"demand_variance": random.choice([0, 0.01, 4, 25, 400], count)}
    data |= {
        "overstock_cost": random.choice([0, 3], count),
        "shortage_cost": random.choice([0, 5, 200], count),
    }
    data |= {"max_price": random.choice([30, 100, 400], count), "max_order": 100, "supplier_capacity": 100}
    data |= {"shipping_cost": 0, "tier_start": 0, "tier_price": 4, "budget": 1000}
    sets = {"product": count, "supplier": 1, "tier": 1}
    return sc.build("supplier-pricing", sets=sets, data=data, options=options)


@pytest.mark.parametrize("options", DEMANDS_OF, ids=named)
def test_the_best_price_is_the_highest_of_all_peaks(options):
    data, units, twin_peaks = assorted(options).data, [0, 1, 6, 25, 80], 0
    found = best_prices(data, np.array([units]))[1]
    for i, (place, count) in itertools.product(range(len(found)), enumerate(units)):
        assert found[i, place] == pytest.approx(best_revenue(data, i, count), rel=1e-7, abs=1e-5)
        steps = np.diff(revenue(data, i, count, np.geomspace(2, data.max_price[i], 200)))
        twin_peaks += (np.diff(np.sign(steps[np.abs(steps) > 1e-6])) > 0).any()
    if options["demand_curve"] == "linear":
        assert twin_peaks == 0
    elif options["demand_floor"]:
        assert twin_peaks > 10


@pytest.mark.parametrize("options", DEMANDS_OF[1:], ids=named)
def test_a_sample_is_priced_at_its_own_highest_peak(options):
    data, sample = assorted(options, 8).data, Sample(8)
    price, found = sample.pricing(data, np.array([[12]]))
    for i in range(8):
        prices = np.append(np.geomspace(2, data.max_price[i], 500), price[i])[:, None]
        noise = np.diff(sample._sums[i]) * DEMANDS * data.demand_variance[i] ** 0.5
        demand = np.maximum(mean_demand(data, i, prices) + noise, 0 if data.demand_floor else -np.inf)
        sold = np.minimum(12, demand)
        each = prices * sold - data.overstock_cost[i] * (12 - sold) - data.shortage_cost[i] * (demand - sold)
        assert [each.mean(axis=1).max(), each[-1].mean()] == pytest.approx([found[i, 0]] * 2, abs=1e-6)


@pytest.mark.parametrize("seed", [0, *slow(*range(1, 8))])
@pytest.mark.parametrize("options", [COMBINATIONS[i] for i in (1, 2, 4, 5, 8, 9)], ids=named)
def test_with_no_limits_nothing_of_use_is_ruled_out(options, seed):
    problem = tiny(seed, **options)
    if options["demand_curve"] == "elastic":
        slope = problem.data.demand_slope + 0.6
        problem = sc.change(problem, demand_slope=slope, demand_intercept=6 * 25**slope)
    # Shipping keeps the best orders within those that are tried here.
    problem = sc.change(problem, min_price=0.5, shipping_cost=lambda cost: cost + 5, **UNLIMITED)
    data, units, best = problem.data, np.arange(150), 0
    for i in range(2):
        earned = np.array([best_revenue(data, i, count, high=1e5) for count in range(299)])
        earned[: int(data.min_order[i])] = -np.inf
        first, second = (
            [purchase(data, i, j, x) + x * data.shipping_cost[i, j] for x in units] for j in (0, 1)
        )
        best += (earned[units[:, None] + units] - np.add.outer(first, second)).max()
    result = sc.solve(problem, "exact")
    assert [result.objectives["profit"], result.bound] == pytest.approx([best] * 2, abs=1e-3)


@pytest.mark.exhaustive
@pytest.mark.parametrize("algorithm", ["de", "ga", "vdo"])
@pytest.mark.parametrize("options", COMBINATIONS[1:], ids=named)
def test_searches_reach_brute_force(options, algorithm):
    problem = tiny(3, **options)
    result, best = sc.solve(problem, algorithm, generations=60), brute_force(problem)
    assert result.feasible and result.objectives["profit"] == pytest.approx(best, rel=1e-3)
    assert result.bound >= best - 1e-6


@pytest.mark.parametrize("kind", ["simulated", "rsm", "rsm-sequential", *slow("neural", "rsm-joint")])
@pytest.mark.parametrize(
    "options", [COMBINATIONS[3], COMBINATIONS[10], *slow(*COMBINATIONS[4:10])], ids=named
)
def test_every_surrogate_sees_the_options_and_is_bounded_by_the_true_optimum(options, kind):
    problem = sc.change(tiny(3, **options, revenue=kind), demand_variance=[1, 16])
    result = sc.solve(problem, "de", generations=60) if kind == "rsm-joint" else sc.solve(problem, "exact")
    best, share = (
        brute_force(problem),
        {"simulated": 0.03, "rsm-sequential": 0.005, "neural": 0.05}.get(kind, 0.6),
    )
    assert result.feasible and result.bound == pytest.approx(best, abs=1e-4)
    assert result.surrogate["cost"] <= share * best and abs(result.surrogate["error"]) < 4 * share * best


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"demand_curve": "elastic", "min_price": [35, 0, 100]}, r"min_price\[1\]: must be above 0"),
        ({"demand_curve": "elastic", "min_price": 1e-18}, r"min_price\[0\]: is so low"),
        ({"max_price": None, "demand_slope": [1, 1, 0]}, r"max_price\[2\]: needs a limit.*is 0"),
        ({"max_price": None, "demand_curve": "elastic", "demand_slope": 1}, "needs a limit.*1 or less"),
        ({"max_price": None, "demand_curve": "exponential", "demand_floor": True}, "left at any price"),
    ],
)
def test_data_with_no_best_price_is_refused(changes, message):
    with pytest.raises(sc.InputError, match=message):
        sc.change(sc.load("flowers-low"), **changes)


def test_negative_sales_are_pointed_out_and_the_floor_ends_them():
    problem = sc.load(FAULTS / "pricing_negative_sales.json")
    with pytest.warns(UserWarning, match="demand_floor"):
        result = sc.solve(problem, "exact")
    floored = sc.change(problem, demand_floor=True)
    (note,) = result.notes
    assert f"{sc.check(floored, result).objectives['profit']:,.7g}" in note and "sales are -" in note
    with warnings.catch_warnings(action="error"):
        better = sc.solve(floored, "exact")
        assert not better.notes and not sc.solve(sc.load("flowers-low"), "exact").notes
    sold = [row[4] for row in floored.model.tables(better.plan, floored.instance)[0].rows]
    assert min(sold) >= 0 and better.objectives["profit"] > result.objectives["profit"]
