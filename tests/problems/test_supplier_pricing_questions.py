"""Missing lanes and limits, fixed decisions, a user's rules, starts and repairs."""

import itertools
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import jaxopt_sc as sc
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.encoding import Context
from jaxopt_sc.core.rules import posed
from tests.problems.pricing_by_hand import best_with_supplier_between, brute_force, purchase, tiny

pytestmark = pytest.mark.filterwarnings("ignore:Demand can fall below 0")

FAULTS = Path(__file__).parents[1] / "fixtures" / "faults"
LIMITS = ("budget", "max_order", "supplier_capacity", "max_price")
FIXES = [
    {"order": [[None, 0], [None, 0]]},
    {"order": [[3, None], [None, None]], "price": [None, 31.7]},
    {"order": [[1, 2], [2, 1]], "price": [22.1, 31.7]},
]


def slow(*values):
    return [pytest.param(value, marks=pytest.mark.exhaustive) for value in values]


def profit(problem, algorithm="exact", **options):
    result = sc.solve(problem, algorithm, **options)
    assert result.feasible, result.violations
    return result.objectives["profit"]


def effort(algorithm):
    return {} if algorithm in ("exact", "auto") else {"generations": 200}


@pytest.mark.parametrize("algorithm", ["exact", "de", *slow("auto", "ga", "vdo")])
def test_no_limit_equals_a_loose_one(algorithm):
    problem = sc.generate("supplier-pricing", "3x4")
    for names in [*([name] for name in LIMITS), LIMITS]:
        none, loose = (sc.change(problem, **dict.fromkeys(names, value)) for value in (None, 1e9))
        assert profit(none, algorithm, **effort(algorithm)) == pytest.approx(profit(loose), rel=1e-6)


def test_a_workbook_that_says_no_limit():
    problem = sc.load(FAULTS / "sp_no_limit.xlsx")
    assert np.isinf(problem.data.budget) and np.isinf(problem.data.max_order).any()
    loose = sc.change(problem, budget=1e6, max_order=lambda most: most.clip(max=600))
    assert profit(problem) == pytest.approx(best_with_supplier_between(loose, 0, 0, np.inf), rel=1e-4)


@pytest.mark.parametrize("algorithm", ["exact", *slow("auto", "de", "ga", "vdo")])
def test_a_missing_lane_is_not_used_and_equals_a_prohibitive_one(algorithm):
    problem = tiny(0)
    used = sc.solve(problem, "exact").plan["order"]
    barred = used == used.max()
    missing, dear = (
        sc.change(problem, shipping_cost=np.where(barred, cost, problem.data.shipping_cost))
        for cost in (np.inf, 1e6)
    )
    found = profit(missing, algorithm, **effort(algorithm))
    assert [found, profit(dear)] == pytest.approx([brute_force(missing)] * 2) and found < profit(problem)


def test_check_names_a_missing_lane_and_a_product_with_none_is_named():
    problem = sc.change(tiny(2), shipping_cost=[[1, None], [None, None]])
    plan = {"order": np.array([[0, 3], [0, 0]]), "price": np.array([25.0, 25])}
    checked = sc.check(problem, plan, bound=False)
    assert ("no_lane", "product 1, supplier 2") in [breach[:2] for breach in checked.breaches]
    assert np.isfinite(checked.objectives["profit"])
    assert problem.model.tables(plan, problem.instance)[1].rows[0][-1] == "no lane"
    result = sc.solve(problem, "exact")
    assert result.proven_infeasible and [one[:2] for one in result.breaches] == [("min_order", "product 2")]


@pytest.mark.parametrize("seed", [0, *slow(*range(1, 8))])
@pytest.mark.parametrize("options", [{}, {"discount": "incremental", "demand_curve": "elastic"}], ids=len)
@pytest.mark.parametrize("fix", FIXES)
def test_exact_with_fixed_decisions_equals_brute_force(fix, options, seed):
    problem = tiny(seed, **options)
    result, best = sc.solve(problem, "exact", fix=fix), brute_force(problem, fix)
    assert result.proven_infeasible == (best == -np.inf)
    if result.feasible:
        assert [result.objectives["profit"], result.bound] == pytest.approx([best] * 2, abs=1e-4)


@pytest.mark.parametrize("algorithm", ["de", *slow("ga", "vdo", "auto")])
@pytest.mark.parametrize("fix", [FIXES[1], *slow(FIXES[0], FIXES[2])])
def test_searches_keep_to_fixed_decisions(fix, algorithm):
    options = {"discount": "incremental", "demand_curve": "exponential", "demand_floor": True}
    problem = sc.change(tiny(0, **options), budget=90)
    result, best = sc.solve(problem, algorithm, fix=fix, **effort(algorithm)), brute_force(problem, fix)
    assert result.feasible and result.objectives["profit"] == pytest.approx(best, rel=1e-3)
    assert best - 1e-6 <= result.bound < profit(problem)


@pytest.mark.parametrize("kind", ["simulated", "rsm", "rsm-sequential"])
def test_surrogates_keep_to_fixed_decisions(kind):
    problem = sc.change(tiny(0, revenue=kind), budget=90)
    result = sc.solve(problem, "exact", fix=FIXES[1])
    assert result.feasible and result.bound == pytest.approx(brute_force(problem, FIXES[1]), abs=1e-4)


IMPOSSIBLE = {
    "supplier_capacity": ({"max_order": 20, "budget": None}, {"order": [[9, None], [None, None]]}),
    "max_order": ({"supplier_capacity": 9, "budget": None}, {"order": [[6, 6], [None, None]]}),
    "min_order": ({"min_order": 2}, {"order": [[0, 1], [None, None]]}),
    "budget": ({"budget": 5}, {"order": [[3, None], [None, None]]}),
    "fixed_price": ({}, {"price": [None, 500]}),
    "no_lane": ({"shipping_cost": [[None, 1], [1, 1]]}, {"order": [[1, None], [None, None]]}),
}


@pytest.mark.parametrize("broken", IMPOSSIBLE)
def test_a_fix_that_cannot_be_met_is_proven_so_and_repaired(broken):
    changes, fix = IMPOSSIBLE[broken]
    problem = sc.change(tiny(0), **changes)
    result = sc.solve(problem, "exact", fix=fix)
    assert result.proven_infeasible and set(result.violations) <= {broken, "max_price"} and result.violations
    instance = posed(problem, {name: np.array(values, float) for name, values in fix.items()}).instance
    repaired = problem.model.repair(instance, Deadline())
    assert (repaired is None) == (broken == "no_lane")
    assert repaired is None or sc.solve(sc.change(problem, **repaired), "exact", fix=fix).feasible


@pytest.mark.parametrize("seed", [0, *slow(*range(1, 10))])
@pytest.mark.parametrize("discount", ["all-units", "incremental"])
def test_a_repair_is_the_least_and_makes_a_plan_possible(discount, seed):
    problem = sc.change(tiny(seed, discount=discount), min_order=[9.2, 8], supplier_capacity=[[4, 3], [2, 6]])
    data, least = problem.data, np.inf
    costs = {index: purchase(data, *index) for index in np.ndindex(2, 2, 11)}
    for amounts in np.ndindex(11, 11, 11, 11):
        spend = sum(costs[k // 2, k % 2, x] for k, x in enumerate(amounts))
        change = max(spend / data.budget - 1, 0)
        change += sum(
            max(x / most - 1, 0) for x, most in zip(amounts, data.supplier_capacity.flat, strict=True)
        )
        for total, low, high in zip(
            (sum(amounts[:2]), sum(amounts[2:])), data.min_order, data.max_order, strict=True
        ):
            change += max(1 - total / low, 0) + max(total / high - 1, 0)
        least = min(least, change)
    repaired = problem.model.repair(problem.instance, Deadline())
    assert sum(np.abs(new / data[name] - 1).sum() for name, new in repaired.items()) == pytest.approx(
        least, abs=1e-4
    )
    assert sc.solve(problem, "exact").proven_infeasible
    assert sc.solve(sc.change(problem, **repaired), "exact").feasible


def test_the_genes_of_a_plan_give_it_back_and_any_plan_has_genes():
    problem = sc.load("pricing-6x4")
    best, encoding = sc.solve(problem, "exact"), problem.model.encode(problem.instance, None, Deadline())
    context = Context(problem.data, encoding.tables, None)
    np.testing.assert_array_equal(
        encoding.decode(encoding.genes_of(best.plan), context)["order"], best.plan["order"]
    )
    for units, end in ((0, "low"), (10**6, "high")):
        genes = encoding.genes_of({"order": np.full((6, 4), units), "price": np.zeros(6)})
        np.testing.assert_array_equal(genes["lots"], getattr(encoding.genes["lots"], end))


def from_supplier(plan):
    return plan["order"][:, 1].sum()


def suppliers_used(plan):
    return jnp.sum(plan["order"].sum(axis=0) > 0)


WITHIN_A_TENTH = sc.at_most(lambda plan: plan["price"].max(), lambda plan: 1.1 * plan["price"].min())
SEARCHES = ["de", "ga", "vdo"]


def test_a_search_obeys_a_rule_that_no_cheapest_split_does():
    for seed, least in ((0, 9), (1, 7), (4, 8)):
        problem = sc.change(tiny(seed), supplier_capacity=7, budget=120)
        best = brute_force(problem, allows=lambda order, least=least: order[:, 1].sum() == least)
        ruled = sc.constrain(problem, contract=sc.equal_to(from_supplier, least))
        assert profit(ruled, "de", generations=60) == pytest.approx(best, rel=1e-3) and best < profit(problem)


@pytest.mark.exhaustive
@pytest.mark.parametrize("algorithm", SEARCHES)
def test_a_limit_on_one_supplier(algorithm):
    problem = sc.generate("supplier-pricing", "6x4", seed=1)
    problem = sc.change(problem, shipping_cost=lambda cost: cost * [1, 0.1, 1, 1])
    ruled = sc.constrain(problem, cap=sc.at_most(from_supplier, 40))
    assert profit(ruled, algorithm) == pytest.approx(best_with_supplier_between(problem, 1, 0, 40), rel=5e-3)


@pytest.mark.exhaustive
@pytest.mark.parametrize("algorithm", SEARCHES)
def test_at_most_two_suppliers(algorithm):
    problem = sc.load("pricing-10x4")
    bans = (
        [[None if j in pair else 0 for j in range(4)]] * 10 for pair in itertools.combinations(range(4), 2)
    )
    best = max(profit(problem, fix={"order": ban}) for ban in bans)
    ruled = sc.constrain(problem, few=sc.at_most(suppliers_used, 2))
    assert profit(ruled, algorithm) == pytest.approx(best, rel=5e-3)


@pytest.mark.exhaustive
@pytest.mark.parametrize("algorithm", SEARCHES)
def test_prices_within_a_tenth_of_each_other(algorithm):
    problem = sc.change(sc.generate("supplier-pricing", "6x4", seed=2), min_price=40, max_price=None)
    best = max(profit(sc.change(problem, min_price=low, max_price=1.1 * low)) for low in range(70, 130, 2))
    found = profit(sc.constrain(problem, alike=WITHIN_A_TENTH), algorithm)
    assert found == pytest.approx(best, rel=5e-3) and found < 0.99 * profit(problem)


@pytest.mark.exhaustive
def test_a_rule_may_ask_for_far_more_than_pays():
    problem = sc.change(tiny(0), **dict.fromkeys(LIMITS))
    best = max(
        profit(problem, fix={"order": [[None, x], [None, 500 - x]]}) for x in (*range(12), *range(489, 501))
    )
    ruled = sc.constrain(problem, contract=sc.at_least(from_supplier, 500))
    assert profit(ruled, "de", generations=300) == pytest.approx(best, rel=5e-3)


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", ["simulated", "rsm-joint"])
def test_rules_hold_under_a_surrogate_and_a_fix(kind):
    problem = sc.constrain(sc.change(tiny(0, revenue=kind), budget=90), alike=WITHIN_A_TENTH)
    result = sc.solve(problem, "de", generations=100, fix={"order": [[3, None], [None, None]]})
    assert result.feasible and result.history[-1] == pytest.approx(result.surrogate["estimate"], rel=2e-3)
