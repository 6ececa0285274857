"""Missing limits, fixed sales, a user's rules, what limits are worth, and repairs."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxopt_sc as sc
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.encoding import Context
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.rules import posed
from tests.problems.test_green_vmi import awkward, plain

LIMITS = ("max_sales", "buyer_space", "capacity", "max_orders")
PROFIT = Goal.weighted([-1, 0])
UNLIMITED = sc.change(sc.load("vmi-3"), **dict.fromkeys(LIMITS))


def slow(*values):
    return [pytest.param(value, marks=pytest.mark.exhaustive) for value in values]


def solved(problem, algorithm="exact", **options):
    effort = {} if algorithm in ("exact", "auto") else {"generations": 300, "polish": False}
    result = sc.solve(problem, algorithm, **effort, **options)
    assert result.feasible, result.violations
    return result


def profit(problem, algorithm="exact", **options):
    return solved(problem, algorithm, **options).objectives["profit"]


def by_slsqp(problem, room):
    """The best profit where `room(sales)` is not negative, with no limit on orders."""
    data = problem.data
    found = optimize.minimize(
        lambda y: -plain(data, 1000 * y)[0] / 1000,
        data.min_sales / 1000 + 0.1,
        method="SLSQP",
        bounds=optimize.Bounds(data.min_sales / 1000, data.max_sales / 1000),
        constraints=[
            {
                "type": "ineq",
                "fun": lambda y: np.append(room(1000 * y), min(data.capacity, 1e6) - 1000 * y.sum()) / 1000,
            }
        ],
        tol=1e-11,
    )
    return -1000 * found.fun


@pytest.mark.parametrize("algorithm", ["exact", "de", *slow("auto", "ga", "vdo")])
def test_no_limit_equals_a_loose_one(algorithm):
    for names in [*([name] for name in LIMITS), LIMITS]:
        none, loose = (sc.change(sc.load("vmi-3"), **dict.fromkeys(names, value)) for value in (None, 1e9))
        result = solved(none, algorithm)
        assert [result.objectives["profit"], result.bound] == pytest.approx([profit(loose)] * 2, rel=1e-5)


def test_a_front_with_no_limits():
    fronts = [sc.front(one, "exact", method="epsilon", points=3) for one in (UNLIMITED, sc.load("vmi-3"))]
    np.testing.assert_allclose(fronts[0].values, fronts[1].values, rtol=1e-7)


def test_sales_that_nothing_holds_are_refused_and_any_one_limit_will_do():
    flat = {"price_slope": [0.003, 0, 0.008], "flow_cost": [0.004, 0, 0.008]}
    with pytest.raises(sc.InputError, match=r"max_sales\[1\]: needs a limit"):
        sc.change(UNLIMITED, **flat)
    for name, value in (("max_sales", 5000), ("buyer_space", 1000), ("capacity", 7500)):
        assert solved(sc.change(UNLIMITED, **flat, **{name: value})).plan["sales"][1] == pytest.approx(5000)


@pytest.mark.parametrize("algorithm", ["exact", *slow("auto", "de", "ga", "vdo")])
def test_fixed_sales_stand_and_the_rest_are_best(algorithm):
    problem = sc.change(sc.load("vmi-3"), capacity=3600)
    result = solved(problem, algorithm, fix={"sales": [None, None, 987.6]})
    best = by_slsqp(problem, lambda y: [y[2] - 987.6, 987.6 - y[2]])
    assert [result.objectives["profit"], result.bound] == pytest.approx([best] * 2, rel=1e-5)
    assert result.plan["sales"][2] == pytest.approx(987.6, rel=1e-7)


@pytest.mark.parametrize("sales", [100, 1600, 1400])
def test_a_fix_that_cannot_be_met_is_proven_so_and_repaired(sales):
    problem, fix = sc.change(sc.load("vmi-3"), capacity=3600), {"sales": np.array([np.nan, np.nan, sales])}
    result = sc.solve(problem, "exact", fix=fix)
    assert result.proven_infeasible and not result.feasible
    solved(sc.change(problem, **problem.model.repair(posed(problem, fix).instance, Deadline())), fix=fix)


RULES = {
    "two together": (sc.at_most(lambda plan: plan["sales"][:2].sum(), 2600), lambda y: 2600 - y[0] - y[1]),
    "far past the peak": (sc.at_least(lambda plan: plan["sales"].sum(), 60_000), lambda y: y.sum() - 60_000),
    "equal": (
        sc.equal_to(lambda plan: plan["sales"][0] - plan["sales"][2], 0),
        lambda y: [y[0] - y[2], y[2] - y[0]],
    ),
    "alike": (
        sc.at_most(lambda plan: plan["sales"].max(), lambda plan: 1.5 * plan["sales"].min()),
        lambda y: np.subtract.outer(1.5 * y, y),
    ),
}


@pytest.mark.parametrize("policy", ["vmi", "buyer"])
@pytest.mark.parametrize("name", list(RULES)[:3])
def test_exact_obeys_a_linear_rule(name, policy):
    (rule, room), problem = RULES[name], sc.change(UNLIMITED, policy=policy)
    result = solved(sc.constrain(problem, rule=rule))
    assert [result.objectives["profit"], result.bound] == pytest.approx(
        [by_slsqp(problem, room)] * 2, rel=1e-6
    )


@pytest.mark.parametrize("seed", [0, *slow(*range(1, 8))])
def test_exact_under_a_rule_against_a_grid(seed):
    problem, axis = awkward(seed), np.linspace(0, 1200, 1201)
    sales = np.meshgrid(axis, axis, sparse=True)
    profits, _, feasible = plain(problem.data, sales)
    best = profits[feasible & (sales[1] >= 0.5 * sales[0] + 20)].max(initial=-np.inf)
    rule = sc.at_least(lambda plan: plan["sales"][1], lambda plan: 0.5 * plan["sales"][0] + 20)
    result = sc.solve(sc.constrain(problem, rule=rule), "exact")
    assert result.feasible == (best > -np.inf) != result.proven_infeasible
    assert not result.feasible or (
        best - 1e-5 <= result.objectives["profit"] <= best + 15 and result.gap < 1e-6
    )


@pytest.mark.parametrize(
    "rule", [sc.at_most(lambda p: p["sales"].sum(), 2900), RULES["far past the peak"][0]]
)
def test_a_linear_rule_that_leaves_no_plan_is_proven_to(rule):
    assert sc.solve(sc.constrain(sc.load("vmi-3"), rule=rule), "exact").proven_infeasible


@pytest.mark.parametrize("algorithm", ["de", *slow("ga", "vdo")])
@pytest.mark.parametrize("name", ["alike", *slow("two together", "far past the peak")])
def test_searches_reach_the_best_under_a_rule(name, algorithm):
    rule, room = RULES[name]
    result, best = solved(sc.constrain(UNLIMITED, rule=rule), algorithm), by_slsqp(UNLIMITED, room)
    assert result.objectives["profit"] == pytest.approx(best, rel=5e-3) and result.bound >= best - 0.01


@pytest.mark.exhaustive
@pytest.mark.parametrize("algorithm", ["de", "ga", "vdo"])
def test_a_search_can_drop_buyers_for_a_rule_that_counts_them(algorithm):
    problem = sc.change(sc.generate("green-vmi", 6), min_sales=0)
    dropped = ([None if i in kept else 0 for i in range(6)] for kept in itertools.combinations(range(6), 2))
    best = max(profit(problem, fix={"sales": sales}) for sales in dropped)
    ruled = sc.constrain(problem, few=sc.at_most(lambda plan: jnp.sum(plan["sales"] > 0), 2))
    assert profit(ruled, algorithm) == pytest.approx(best, rel=5e-3)


@pytest.mark.parametrize("policy", ["vmi", *slow("buyer")])
@pytest.mark.parametrize("name", ["capacity", "max_orders"])
def test_duals_equal_solving_again(name, policy):
    problem = sc.change(sc.generate("green-vmi", 6, seed=1), policy=policy, capacity=None, max_orders=None)
    problem = sc.change(problem, min_sales=[1500, *[100] * 5], max_sales=[2000, 150, *[2000] * 4])
    problem = sc.change(problem, buyer_space=[900, 900, 25, 900, 900, 900])
    sales = solved(problem).plan["sales"]
    orders = sum(row[4] for row in problem.model.tables({"sales": sales}, problem.instance)[0].rows)
    problem = sc.change(problem, **{name: 0.95 * (sales.sum() if name == "capacity" else orders)})
    result = solved(problem)
    duals = problem.model.duals(problem.instance, PROFIT, result.plan, Deadline())
    for field, at in ((name, ()), ("min_sales", 0), ("max_sales", 1), ("buyer_space", 2)):
        eased = np.array(problem.data[field])
        eased[at] += 0.01
        again = profit(sc.change(problem, **{field: eased})) - result.objectives["profit"]
        assert -duals[field][at] == pytest.approx(again / 0.01, rel=0.01) and abs(again) > 1e-4
    assert sum(np.sum(np.abs(worth) > 1e-3) for worth in duals.values()) == 4


@pytest.mark.parametrize(
    "changes",
    [{"capacity": 2900}, {"capacity": 500}, {"max_orders": 10}, {"buyer_space": 90, "max_orders": 35}],
)
def test_a_repair_is_the_least_and_makes_a_plan_possible(changes):
    problem = sc.change(sc.load("vmi-3"), **changes)
    data, repaired = problem.data, problem.model.repair(problem.instance, Deadline())
    assert sc.solve(problem, "exact").proven_infeasible and solved(sc.change(problem, **repaired))
    rates = [row[4] for row in problem.model.tables({"sales": np.ones(3)}, problem.instance)[0].rows]
    sales = np.meshgrid(*(np.linspace(0, least, 101) for least in data.min_sales), sparse=True)
    used = {
        "capacity": sum(sales),
        "max_orders": sum(rate * y**0.5 for rate, y in zip(rates, sales, strict=True)),
    }
    sizes = sum(np.maximum(value / data[name] - 1, 0) for name, value in used.items())
    for y, least, space in zip(sales, data.min_sales, data.buyer_space, strict=True):
        sizes = sizes + 1 - y / least + np.maximum(data.unit_space * y / space - 1, 0)
    size = sum(np.abs(new / data[name] - 1).sum() for name, new in repaired.items())
    assert sizes.min() - 0.03 <= size <= sizes.min() + 1e-4


@pytest.mark.parametrize("goal", [PROFIT, None])
def test_the_genes_of_a_plan_give_it_back(goal):
    problem, plan = sc.load("vmi-3"), {"sales": np.array([2100.0, 700, 520])}
    encoding = problem.model.encode(problem.instance, goal, Deadline())
    genes = encoding.genes_of(plan)
    assert genes.keys() == encoding.genes.keys()
    decoded = encoding.decode(genes, Context(problem.data, encoding.tables, PROFIT))
    np.testing.assert_allclose(decoded["sales"], plan["sales"], rtol=1e-6)


def test_the_first_plan_is_near_the_best_and_keeps_to_what_is_fixed():
    problem = posed(sc.load("vmi-20"), {"sales": np.array([700, *[np.nan] * 19])})
    hasty, plan = (
        problem.model.first_plan(problem.instance, Deadline.after(seconds)) for seconds in (0, None)
    )
    first = sc.check(problem, plan, bound=False)
    assert hasty["sales"][0] == plan["sales"][0] == 700 and first.feasible
    assert first.objectives["profit"] == pytest.approx(profit(problem), rel=5e-3)
