"""Neither a limit far above what could be used nor the choice of units changes an answer."""

import itertools
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import jaxopt_sc as sc
from jaxopt_sc.exact.program import Program

FAULTS = Path(__file__).parents[1] / "fixtures" / "faults"
LIMITS = {
    "green-vmi": ("max_sales", "buyer_space", "capacity", "max_orders"),
    "supplier-pricing": ("max_order", "supplier_capacity", "budget", "max_price"),
}
# The power of the factor that each field is multiplied by, when the unit of money or of goods changes.
MONEY = {
    "green-vmi": dict.fromkeys(
        "price_intercept price_slope flow_cost unit_cost backorder_cost buyer_holding_cost "  # noqa: SIM905
        "buyer_order_cost vendor_holding_cost vendor_order_cost".split(),
        1,
    ),
    "supplier-pricing": dict.fromkeys(
        (
            "overstock_cost",
            "shortage_cost",
            "min_price",
            "max_price",
            "shipping_cost",
            "tier_price",
            "budget",
        ),
        1,
    )
    | {"demand_slope": -1},
}
GOODS = {
    "green-vmi": dict.fromkeys(
        ("min_sales", "max_sales", "buyer_space", "capacity", "buyer_order_cost", "vendor_order_cost"), 1
    )
    | {"price_slope": -1, "flow_cost": -1},
    "supplier-pricing": dict.fromkeys(
        ("demand_intercept", "demand_slope", "max_order", "supplier_capacity", "tier_start", "budget"), 1
    )
    | {"demand_variance": 2},
}


def slow(*values):
    return [pytest.param(value, marks=pytest.mark.exhaustive) for value in values]


def drawn(model, seed):
    """Of one size, so that all share a compiled search."""
    if model == "supplier-pricing":
        return sc.generate(model, "3x4", seed=seed)
    problem = sc.generate(model, 3, seed=seed)
    return sc.change(problem, min_sales=lambda least: least / 2, policy=("vmi", "buyer")[seed % 2])


def solved(problem, algorithm, **options):
    effort = {} if algorithm == "exact" else {"generations": 200, "polish": False}
    result = sc.solve(problem, algorithm, **effort, **options)
    assert result.feasible
    return result


def loosened(problem, names, value=None):
    return sc.change(problem, **{name: value or problem.data[name] * 1e6 for name in names})


def scaled(problem, powers, factor):
    fields = powers[problem.instance.model]
    return sc.change(problem, **{name: problem.data[name] * factor**power for name, power in fields.items()})


@pytest.mark.parametrize("algorithm", ["exact", "de", *slow("auto", "ga", "vdo")])
@pytest.mark.parametrize("seed", [0, *slow(1, 2, 3)])
@pytest.mark.parametrize("model", LIMITS)
def test_a_limit_times_a_million_makes_the_answer_no_worse(model, seed, algorithm):
    problem = drawn(model, seed)
    before = solved(problem, algorithm).objectives["profit"]
    for names in [*([name] for name in LIMITS[model]), LIMITS[model]]:
        result = solved(loosened(problem, names), algorithm)
        assert before * (1 - 1e-5) <= result.objectives["profit"] <= result.bound * (1 + 1e-6), names
    for value in (999_999, 1e12, 1e15):
        again = solved(loosened(problem, LIMITS[model], value), algorithm)
        assert again.objectives == pytest.approx(result.objectives, rel=1e-9)
        assert again.bound == pytest.approx(result.bound, rel=1e-9)


@pytest.mark.parametrize("algorithm", ["exact", "auto", "de", *slow("ga", "vdo")])
@pytest.mark.parametrize(("file", "profit"), [("pricing", 7_559.73), ("vmi", 11_107.41)])
def test_workbooks_with_nines_for_no_limit(file, profit, algorithm):
    result = solved(sc.load(FAULTS / f"{file}_no_limits.xlsx"), algorithm)
    assert [result.objectives["profit"], result.bound] == pytest.approx([profit] * 2, abs=0.005)


@pytest.mark.parametrize("method", ["epsilon", "weighted"])
def test_loose_limits_leave_a_front_as_it_is(method):
    problem = sc.load("vmi-3")
    loose = loosened(problem, LIMITS["green-vmi"], 1e15)
    fronts = [sc.front(one, "exact", method=method, points=4).values for one in (problem, loose)]
    np.testing.assert_allclose(*fronts, rtol=1e-7)


def test_a_buyer_whose_margin_never_falls_is_held_by_the_one_limit_that_binds():
    problem = sc.change(sc.load("vmi-3"), price_slope=0, flow_cost=0, max_orders=60)
    near, far = (solved(loosened(problem, LIMITS["green-vmi"][:3], value), "exact") for value in (1e5, 1e15))
    assert far.objectives == pytest.approx(near.objectives, rel=1e-7) and far.gap < 1e-7


@pytest.mark.parametrize("algorithm", ["exact", "de"])
@pytest.mark.parametrize("model", LIMITS)
def test_answers_scale_with_the_unit_of_money(model, algorithm):
    problem = drawn(model, 2)
    best = solved(problem, "exact").objectives["profit"]
    for factor in (1e-8, 1e8):
        result = solved(scaled(problem, MONEY, factor), algorithm)
        assert result.objectives["profit"] / factor == pytest.approx(best, rel=1e-5)
        assert (
            best * (1 - 1e-9) <= result.bound / factor <= best * (1 + 1e-6 if algorithm == "exact" else 1.2)
        )


@pytest.mark.parametrize("model", ["green-vmi", *slow("supplier-pricing")])
def test_answers_scale_with_the_unit_of_goods(model):
    problem = drawn(model, 0)
    best = solved(problem, "exact").objectives["profit"]
    for factor in (1e6, 5e7):
        result = solved(scaled(problem, GOODS, factor), "de")
        # Finer units allow a little more.
        assert result.objectives["profit"] / factor == pytest.approx(best * 1.004, rel=0.005)
        assert result.bound is None or result.bound >= result.objectives["profit"] * (1 - 1e-6)


@pytest.mark.exhaustive
def test_a_tier_that_starts_at_the_capacity_is_not_lost_between_lots():
    problem = sc.change(drawn("supplier-pricing", 0), budget=1e6)
    problem = sc.change(problem, supplier_capacity=problem.data.tier_start[..., 2])
    best = solved(problem, "exact").objectives["profit"]
    assert solved(scaled(problem, GOODS, 1e6), "de").objectives["profit"] / 1e6 >= best * 0.999


@pytest.mark.parametrize("seed", [*range(8), *slow(*range(8, 60))])
def test_no_useful_order_or_price_is_ruled_out(seed):
    """One product with no limits, whose tiers may start far above demand, against every pair of orders."""
    random = np.random.default_rng(seed)
    starts = np.sort(random.choice(np.arange(1, 70), (2, 2), replace=False))
    starts = np.column_stack([[0, 0], starts])
    prices = np.sort(random.uniform(0.3, 3, (2, 3)) ** 3)[:, ::-1]
    a, b, deviation, s, g = random.uniform([8, 0.1, 0.1, 0, 0], [30, 0.6, 4, 2, 40])
    least, shipping = random.choice([0, 0, 25]), random.uniform(0, 1, 2)
    data = {"demand_intercept": a, "demand_slope": b, "demand_variance": deviation**2, "overstock_cost": s}
    data |= {"shortage_cost": g, "min_order": least, "min_price": 1, "shipping_cost": [shipping]}
    data |= {"tier_start": [starts], "tier_price": [prices]} | dict.fromkeys(LIMITS["supplier-pricing"], 1e15)
    problem = sc.build("supplier-pricing", sets={"product": 1, "supplier": 2, "tier": 3}, data=data)

    units, price = np.arange(100), np.linspace(1, 2 * (a + 10 * deviation) / b, 6000)
    surplus = np.arange(200)[:, None] - (a - b * price)
    short = deviation * stats.norm.pdf(surplus / deviation) - surplus * stats.norm.sf(surplus / deviation)
    revenue = (price * (a - b * price - short) - s * (surplus + short) - g * short).max(axis=1)
    cost = [units * (prices[j, np.searchsorted(starts[j], units, "right") - 1] + shipping[j]) for j in (0, 1)]
    best = max(
        revenue[i + j] - cost[0][i] - cost[1][j] for i, j in itertools.product(units, units) if i + j >= least
    )
    result = solved(problem, "exact")
    assert best - 1e-6 <= result.objectives["profit"] <= best + 0.1 and result.gap < 1e-6


def test_a_prohibitive_shipping_cost_is_as_good_as_no_supplier():
    problem, barred = drawn("supplier-pricing", 0), np.eye(3, 4, dtype=bool)
    without = sc.change(problem, supplier_capacity=lambda most: most * ~barred)
    dear = sc.change(problem, shipping_cost=lambda cost: cost + 1e15 * barred)
    assert solved(dear, "exact").bound == pytest.approx(solved(without, "exact").bound, rel=1e-7)


def policies(problem):
    plan = sc.check(problem, FAULTS / "vmi_plan_edited.xlsx").plan
    return problem.model.tables(plan, problem.instance)[1].rows


def test_the_policies_are_compared_alike_on_a_busy_machine(monkeypatch):
    quiet, clock, hours = policies(sc.load(FAULTS / "vmi.xlsx")), time.monotonic, itertools.count()
    monkeypatch.setattr(time, "monotonic", lambda: clock() + 3600 * next(hours))
    assert policies(sc.load(FAULTS / "vmi.xlsx")) == quiet
    assert quiet[0][1] == pytest.approx(14_096.57, abs=0.005) and quiet[0][-1] == quiet[1][-1] == "optimal"


def test_a_dead_solver_is_an_error_but_costs_a_check_only_its_comparison(monkeypatch):
    def die(*_, **__):
        raise sc.SolverError("it was killed")

    monkeypatch.setattr(Program, "solve", die)
    assert policies(sc.load(FAULTS / "vmi.xlsx"))[0] == ("vmi", *[None] * 4, "not worked out: it was killed")
    for model in LIMITS:
        with pytest.raises(sc.SolverError, match="killed"):
            sc.solve(drawn(model, 0), "exact")


@pytest.mark.parametrize(("limit", "off"), [("supplier_capacity", 1), ("max_order", 1), ("min_order", -1)])
def test_one_unit_beyond_a_large_limit_on_orders_is_a_breach(limit, off):
    units, problem = 10**9, loosened(drawn("supplier-pricing", 0), LIMITS["supplier-pricing"], 1e15)
    problem = sc.change(problem, **{limit: units})
    for amount, violations in ((units, {}), (units + off, {limit: 1})):
        plan = {"order": amount * np.eye(3, 4, dtype=int), "price": problem.data.min_price}
        assert sc.check(problem, plan).violations == violations
