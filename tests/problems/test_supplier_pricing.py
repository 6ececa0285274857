import itertools

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jaxopt_sc as sc
from jaxopt_sc.io.instances import instance_document
from tests.shared import reference, shared_file

OPTIMA = {
    "flowers-low": 7558.78,
    "flowers-medium": 6965.00,
    "flowers-high": 6411.49,
    "pricing-10x4": 35541.395,
}


def variant(name, **data):
    document = instance_document(sc.load(name).instance)
    return sc.load(document | {"data": document["data"] | data})


def revenue(data, i, units, price):
    """By integrating over demand."""

    def season(noise):
        demand = (
            data.demand_intercept[i] - data.demand_slope[i] * price + noise * data.demand_variance[i] ** 0.5
        )
        left = units - demand
        return (
            price * min(units, demand)
            - data.overstock_cost[i] * max(left, 0)
            + data.shortage_cost[i] * min(left, 0)
        )

    if data.demand_variance[i] == 0:
        return season(0)
    return integrate.quad(lambda noise: season(noise) * stats.norm.pdf(noise), -9, 9, limit=200)[0]


def purchase(data, i, amounts):
    prices = [
        [
            price
            for start, price in zip(data.tier_start[i, j], data.tier_price[i, j], strict=True)
            if units >= start
        ][-1]
        for j, units in enumerate(amounts)
    ]
    return np.dot(prices, amounts)


def tiny(seed):
    random = np.random.default_rng(seed)
    data = {
        "demand_intercept": random.uniform(8, 14, 2),
        "demand_slope": 0.2,
        "demand_variance": 0,
        "overstock_cost": 1,
        "shortage_cost": random.uniform(0, 9, 2),
        "min_order": [0, seed % 3],
        "max_order": [7.5, 8],
        "min_price": 10,
        "max_price": 45,
        "shipping_cost": random.uniform(0, 8, (2, 2)),
        "supplier_capacity": random.integers(2, 7, (2, 2)),
        "tier_start": [[[0, 2.5, 5], [0, 3, None]]] * 2,
        # Not always a discount: a later tier may cost more.
        "tier_price": [[[*random.uniform(5, 15, 3)], [*random.uniform(5, 15, 2), None]] for _ in range(2)],
        "budget": random.uniform(35, 110),
    }
    return sc.load(
        {"model": "supplier-pricing", "sets": {"product": 2, "supplier": 2, "tier": 3}, "data": data}
    )


@pytest.mark.parametrize("name", OPTIMA)
def test_known_optima(name):
    result = sc.solve(sc.load(name), "exact")
    assert result.objectives["profit"] == pytest.approx(OPTIMA[name], abs=0.01) and result.gap < 1e-7


def test_profit_equals_the_integral_over_demand():
    problem, random = variant("flowers-high", demand_variance=[0, 30, 90]), np.random.default_rng(0)
    data = problem.data
    for _ in range(2):
        order, price = (
            random.choice([0, 30, 49, 50, 80], (3, 4), p=[0.6] + [0.1] * 4),
            random.uniform(35, 60, 3),
        )
        expected = sum(
            revenue(data, i, order[i].sum(), price[i]) - purchase(data, i, order[i]) for i in range(3)
        )
        profit = sc.check(problem, {"order": order, "price": price}).objectives["profit"]
        assert profit == pytest.approx(expected - np.sum(order * data.shipping_cost), rel=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_exact_equals_brute_force(seed):
    problem = tiny(seed)
    data, choices = problem.data, [[], []]
    for i in range(2):
        for amounts in itertools.product(*(range(int(most) + 1) for most in data.supplier_capacity[i])):
            if data.min_order[i] <= sum(amounts) <= data.max_order[i]:
                loss = lambda price, i=i, units=sum(amounts): -revenue(data, i, units, price)  # noqa: E731, B008
                best = optimize.minimize_scalar(loss, bounds=(10, 45), options={"xatol": 1e-9}).fun
                spend = purchase(data, i, amounts)
                choices[i].append((-best - spend - data.shipping_cost[i] @ amounts, spend))
    best = max(a[0] + b[0] for a, b in itertools.product(*choices) if a[1] + b[1] <= data.budget)
    result = sc.solve(problem, "exact")
    assert result.feasible and [result.objectives["profit"], result.bound] == pytest.approx(
        [best] * 2, abs=1e-3
    )


@pytest.mark.parametrize("algorithm", ["ga", "de", "vdo"])
def test_searches_come_within_a_thousandth_under_a_valid_bound(algorithm):
    result = sc.solve(sc.load("pricing-10x4"), algorithm, generations=600)
    assert result.feasible and 0.999 * 35541.395 < result.objectives["profit"] < 35541.396 < result.bound


def test_quantities_too_large_to_count_are_searched_in_lots():
    data, scale = sc.load("flowers-low").data, 100_001
    scaled = ("demand_intercept", "demand_slope", "max_order", "supplier_capacity", "tier_start", "budget")
    changes = {name: data[name] * scale for name in scaled}
    problem = variant(
        "flowers-low", **changes, demand_variance=float(scale) ** 2, min_order=[0, 0, 100 * scale]
    )
    with pytest.raises(sc.InputError, match="too large for the exact method"):
        sc.solve(problem, "exact")
    result = sc.solve(problem, generations=100)
    assert result.feasible and result.objectives["profit"] / scale == pytest.approx(7558.78, rel=2e-3)


def test_an_unaffordable_minimum_is_proven_infeasible():
    result = sc.solve(variant("flowers-low", min_order=100, budget=5000), "exact")
    assert result.proven_infeasible and result.violations == {"budget": 100 * (20 + 20 + 44) - 5000}


def test_tiers_must_rise_from_zero():
    starts = sc.load("flowers-low").data.tier_start.copy()
    starts[1, 1] = [0, 80, 45]
    with pytest.raises(sc.InputError, match=r"tier_start\[1\]\[1\]\[2\]: must be above"):
        variant("flowers-low", tier_start=starts)


def test_fifty_products_stay_between_the_reference_value_and_bound():
    result, known = (
        sc.solve(sc.load(shared_file("instances/pricing-50x8.json")), "exact"),
        reference("pricing-50x8"),
    )
    assert known["best_known"] <= result.objectives["profit"] <= known["bound"] and result.gap < 1e-5
