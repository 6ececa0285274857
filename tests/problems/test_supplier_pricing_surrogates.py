import jax
import numpy as np
import pytest

import jaxopt_sc as sc
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.encoding import Context
from jaxopt_sc.problems.supplier_pricing.search import surrogate
from jaxopt_sc.search.checkpoint import fingerprint

pytestmark = pytest.mark.filterwarnings("ignore:Demand can fall below 0")

OPTIMUM = 6411.4917


def flowers(revenue, **data):
    return sc.change(sc.load("flowers-high"), revenue=revenue, **data)


def estimate(problem, plan):
    return surrogate.describe(plan, problem.instance)["estimate"]


@pytest.mark.parametrize(("revenue", "share"), [("simulated", 0.99), ("rsm", 0.8)])
def test_a_surrogates_best_plan_is_reported_at_its_true_profit(revenue, share):
    problem, true = flowers(revenue), sc.load("flowers-high")
    result = sc.solve(problem, "exact")
    profit, seen = result.objectives["profit"], result.surrogate
    assert result.feasible and profit == sc.check(true, result).objectives["profit"]
    assert result.bound == pytest.approx(OPTIMUM, abs=1e-3) and share * OPTIMUM < profit < OPTIMUM
    assert seen["cost"] == pytest.approx(OPTIMUM - profit, abs=1e-3)
    assert seen["estimate"] == pytest.approx(profit + seen["error"]) and abs(seen["error"]) > 1
    assert seen["estimate"] > estimate(problem, sc.solve(true, "exact").plan)
    random, data = np.random.default_rng(0), problem.data
    for step in np.geomspace(0.01, 100, 40):
        price = np.clip(result.plan["price"] + step * random.normal(size=3), data.min_price, data.max_price)
        assert estimate(problem, {**result.plan, "price": price}) <= seen["estimate"] + 1e-9


@pytest.mark.parametrize("revenue", ["simulated", "rsm-joint"])
def test_members_are_priced_on_the_surrogate(revenue):
    problem, random = flowers(revenue), np.random.default_rng(0)
    encoding = problem.model.encode(problem.instance, None, Deadline())
    context = Context(problem.data, encoding.tables, None)
    priced = jax.jit(
        lambda genes, context: (encoding.decode(genes, context), *encoding.estimate(genes, context))
    )
    for _ in range(20):
        drawn = {name: random.uniform(gene.low, gene.high) for name, gene in encoding.genes.items()}
        genes = drawn | {name: drawn[name].astype(int) for name in ("lots", "thrift")}
        plan, profit, violation = jax.device_get(priced(genes, context))
        assert profit[0] == pytest.approx(estimate(problem, plan), abs=0.1)
        assert (violation > 0) == ("budget" in sc.check(problem, plan).violations)


def test_a_search_sees_only_the_surrogate():
    result = sc.solve(flowers("rsm"), "de", generations=150)
    assert result.feasible and result.bound == pytest.approx(OPTIMUM, abs=1e-3)
    assert result.history[-1] == pytest.approx(result.surrogate["estimate"], rel=1e-5)
    assert abs(result.surrogate["error"]) > 100 and result.surrogate["cost"] > 100


@pytest.mark.parametrize("revenue", ["rsm", "rsm-joint", "simulated"])
def test_with_no_noise_and_no_shortage_revenue_is_a_quadratic_that_all_recover(revenue):
    limits = {"min_order": [70, 110, 120], "max_order": [106, 170, 120], "max_price": [60, 60, 160]}
    problem = flowers(revenue, demand_variance=0, budget=1e5, **limits)
    plan = {"order": np.diag([80, 110, 120, 0])[:3], "price": [41.0, 55.5, 130.0]}
    seen = sc.check(problem, plan).surrogate
    assert abs(seen["error"]) < 1e-6 and set(seen.get("degree", [2])) == {2}


def test_the_joint_surface_has_its_limits():
    with pytest.raises(sc.InputError, match="sum over products"):
        sc.solve(flowers("rsm-joint"), "exact")
    with pytest.raises(sc.InputError, match="up to 16 products"):
        sc.solve(sc.change(sc.generate("supplier-pricing", "17"), revenue="rsm-joint"), "de")


def test_the_closed_form_has_no_surrogate_and_its_checkpoints_still_match():
    problem = sc.load("flowers-high")
    assert sc.solve(problem, "exact").surrogate is None
    assert fingerprint(problem).startswith("d91559c32b359997")
