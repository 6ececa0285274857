"""`rsm-sequential` and `neural`."""

import numpy as np
import pytest

import jaxopt_sc as sc
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.problems.supplier_pricing.search import selling, surrogate
from jaxopt_sc.problems.supplier_pricing.search.sequential import Ridges
from jaxopt_sc.problems.supplier_pricing.search.simulation import DEMANDS, Sample
from jaxopt_sc.problems.supplier_pricing.search.trust_region import climb

pytestmark = pytest.mark.filterwarnings("ignore:Demand can fall below 0")

MONEY = ("overstock_cost", "shortage_cost", "min_price", "max_price", "shipping_cost", "tier_price", "budget")


def flowers(revenue="rsm-sequential", level="high", **data):
    return sc.change(sc.load(f"flowers-{level}"), revenue=revenue, **data)


def in_other_money(rate):
    data = flowers().instance.parameters
    return flowers(demand_slope=data["demand_slope"] / rate, **{name: data[name] * rate for name in MONEY})


CASES = {
    "low": lambda: flowers(level="low"),
    "medium": lambda: flowers(level="medium"),
    "high": flowers,
    "certain demand": lambda: flowers(demand_variance=0),
    "no limits": lambda: flowers(min_price=0, max_price=1e12, max_order=1e12, budget=1e15),
    "fixed prices and quantities": lambda: flowers(min_price=50, max_price=50, min_order=40, max_order=40),
    "small money": lambda: in_other_money(1e-4),
    "large money": lambda: in_other_money(1e7),
    "generated": lambda: sc.change(sc.generate("supplier-pricing", "12x3", seed=5), revenue="rsm-sequential"),
}


@pytest.mark.parametrize("case", CASES)
def test_sequential_surfaces_lose_next_to_nothing(case):
    result = sc.solve(CASES[case](), "exact")
    seen, size = result.surrogate, abs(result.bound)
    assert result.feasible and seen["finished"] and seen["runs"] > 0
    assert seen["cost"] < 1e-3 * size and abs(seen["error"]) < 2e-3 * size


def test_a_search_on_them_resumes_and_is_stored(tmp_path):
    sc.save(flowers(), tmp_path / "flowers.xlsx")
    problem, saved = sc.load(tmp_path / "flowers.xlsx"), tmp_path / "run.npz"
    sc.solve(flowers(), "de", generations=40, checkpoint=saved)
    result = sc.solve(problem, "de", generations=40, resume=saved)
    assert result.generations == 80 and result.surrogate["cost"] < 0.01 * result.bound
    assert result.history[-1] == pytest.approx(result.surrogate["estimate"], rel=1e-5)
    result.save(tmp_path / "result.json")
    assert sc.Result.load(tmp_path / "result.json").surrogate == result.surrogate


def test_networks_lose_less_than_one_cubic():
    neural, cubic = (sc.solve(flowers(revenue), "exact") for revenue in ("neural", "rsm"))
    assert neural.feasible and neural.surrogate["cost"] < 0.1 * cubic.surrogate["cost"]
    assert 0 < abs(neural.surrogate["error"]) < 0.05 * neural.bound and neural.surrogate["runs"] == 3 * 512
    with pytest.raises(sc.InputError, match="neural takes up to 200 products"):
        sc.solve(sc.change(sc.generate("supplier-pricing", "201x1"), revenue="neural"), "exact")


@pytest.mark.parametrize("revenue", ["rsm-sequential", "neural"])
def test_a_fit_needs_no_closed_form_and_goes_on_where_time_stopped_it(revenue, monkeypatch):
    monkeypatch.setattr(selling, "ndtr", None)
    stopped, whole, quantity = flowers(revenue), flowers(revenue), np.arange(90)[None]
    plan = {"order": np.diag([40, 60, 80, 0])[:3], "price": np.array([55.0, 55, 130])}
    with pytest.raises(TypeError):
        selling.best_prices(whole.data, quantity)
    rough = surrogate.pricing(stopped.instance, Deadline.after(0))(stopped.data, quantity)
    assert np.isfinite(rough).all() and not surrogate.describe(plan, stopped.instance)["finished"]
    first, second = (
        surrogate.pricing(one.instance, Deadline())(one.data, quantity) for one in (stopped, whole)
    )
    assert np.array_equal(first, second) and not np.array_equal(first, rough)


def test_a_plan_away_from_the_best_prices_has_a_true_estimate():
    plan = {"order": np.diag([10, 400, 80, 0])[:3], "price": [36.0, 59, 240]}
    result = sc.check(flowers(), plan)
    assert abs(result.surrogate["error"]) < 1e-3 * abs(result.objectives["profit"])


def test_a_run_is_the_mean_over_the_simulated_demands():
    data, sample = flowers().data, Sample(3, stratified=True)
    noise = np.diff(sample._sums[2]) * DEMANDS * np.sqrt(data.demand_variance[2])
    demand = data.demand_intercept[2] - data.demand_slope[2] * 120 + noise
    sold = np.minimum(80, demand)
    each = 120 * sold - data.overstock_cost[2] * (80 - sold) - data.shortage_cost[2] * (demand - sold)
    assert sample.revenue(data, np.array([2]), 80, np.array([[120.0]])) == pytest.approx(each.mean())


def test_a_trust_region_travels_to_a_far_top_a_kink_and_a_limit():
    tops, powers = np.array([[900.0], [3.3], [2000]]), np.array([[2], [1], [2]])
    peak = climb(
        lambda site, price: -(np.abs(price - tops[site]) ** powers[site]),
        np.full(3, 10.0),
        np.ones(3),
        (np.zeros(3), np.full(3, 1000.0)),
        lambda site, price, revenue: np.full(len(site), 1e-4),
    )
    assert peak.price == pytest.approx([900, 3.3, 1000], abs=1e-3)


def test_regions_shrink_only_where_their_test_fails():
    def fitted(height):
        ridges = Ridges(
            lambda _, quantity, price: height(quantity) - (price - 5 - quantity / 1000) ** 2,
            np.array([[0.0, 1]]),
            np.array([[4000.0, 10]]),
        )
        ridges.fit(Deadline())
        quantity = np.arange(4001.0)[None]
        assert np.abs(ridges.best_prices(quantity)[1] - height(quantity)).max() < 2
        return ridges.runs

    smooth = fitted(lambda quantity: quantity * (9 - quantity / 1000))
    assert smooth < fitted(lambda quantity: 9 * np.minimum(quantity, 1234)) < 4 * smooth
