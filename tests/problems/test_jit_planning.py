"""Missing lanes, no limits, opening stock, fixes, rules, duals and repairs, against a plain MILP in SciPy."""

import math
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import jaxopt_sc as sc
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.rules import posed
from jaxopt_sc.problems.jit_perishable import MODEL
from jaxopt_sc.problems.jit_perishable.exact import bound
from jaxopt_sc.problems.jit_perishable.exact.program import lanes_between
from jaxopt_sc.problems.jit_perishable.schema import FLOWS, SCHEMA, SITES
from tests.problems.test_jit_perishable import GOAL, VARIANTS, drawn, spelled_out

SLOW = pytest.mark.exhaustive
SIZES = (2, 3, 3, 2, 1, 4)
LIMITS = [one.name for one in SCHEMA.parameters if one.null == "no limit"]
SEARCHES = ["ga", pytest.param("de", marks=SLOW), pytest.param("vdo", marks=SLOW)]


def seeds(quick, all_told):
    return [*range(quick), *(pytest.param(seed, marks=SLOW) for seed in range(quick, all_told))]


def real(seed, **changes):
    """With opening stock and missing lanes. Each store lacks one DC, and some other lanes are closed."""
    problem, random = drawn(seed, VARIANTS[seed % 3], SIZES), np.random.default_rng(seed)
    data = problem.data
    missing = np.eye(3, dtype=bool)[:, :, None, None, None] | (random.random(data.outbound_cost.shape) < 0.05)
    own = {
        "inbound_cost": np.where(random.random(data.inbound_cost.shape) < 0.15, np.inf, data.inbound_cost),
        "outbound_cost": np.where(missing, np.inf, data.outbound_cost),
        "initial_dc_stock": random.uniform(-8, 12, (3, 2)).clip(0),
        "initial_retailer_stock": random.uniform(-8, 12, (3, 2)).clip(0),
    }
    return sc.change(problem, **own | changes)


def optimum(problem, fixed=None, rule=None):
    """`rule` gives amounts that must not be positive, from the plan and from 1 as vectors of coefficients."""
    given = problem.data
    loose = {name: np.minimum(given[name], 1e4) for name in LIMITS}
    costs = {f"{name}_cost": np.nan_to_num(given[f"{name}_cost"], posinf=0) for name in FLOWS}
    data = sc.change(problem, **loose, **costs).data
    shapes = {one.name: problem.instance.shape(*one.over) for one in SCHEMA.plan}
    sizes = [math.prod(shape) for shape in shapes.values()]
    unit = np.eye(sum(sizes) + 1)
    plan = {
        name: part.reshape(*shapes[name], -1)
        for name, part in zip(shapes, np.split(unit[:-1], np.cumsum(sizes)[:-1]), strict=True)
    }
    cost, hinges, limits = spelled_out(data, *plan.values())
    for name in FLOWS:
        limits += list(plan[name][np.isinf(given[f"{name}_cost"])])
    for name, values in (fixed or {}).items():
        off = plan[name][~np.isnan(values)] - np.outer(values[~np.isnan(values)], unit[-1])
        limits += [*off, *-off]
    limits += list(np.reshape(rule(plan, unit[-1]), (-1, len(unit)))) if rule else []
    amounts = np.array([amount for _, amount in hinges] + limits)
    is_site = np.repeat([0, 0, 1, 1, 0], [*sizes, len(hinges)])
    solution = milp(
        [*cost[:-1], *(rate for rate, _ in hinges)],
        constraints=LinearConstraint(
            np.hstack([amounts[:, :-1], -np.eye(len(amounts), len(hinges))]), ub=-amounts[:, -1]
        ),
        integrality=is_site,
        bounds=Bounds(0, np.where(is_site, 1, np.inf)),
        options={"mip_rel_gap": 1e-8},
    )
    return solution.fun + cost[-1] if solution.status == 0 else math.inf


def free(problem, name):
    return np.full(problem.instance.shape(*SCHEMA.fixable[name].over), np.nan)


def some_fixed(problem, seed):
    """Of each kind, at random: a site shut for a period and one open, two flows of 0 and one of 4."""
    random, fixed = np.random.default_rng(seed), {name: free(problem, name) for name in (*FLOWS, *SITES)}
    for name in SITES:
        fixed[name].flat[random.choice(fixed[name].size, 2, replace=False)] = [0, 1]
    for name, running in zip(FLOWS, lanes_between(*(fixed[name] != 0 for name in SITES)), strict=True):
        lanes = np.flatnonzero(np.isfinite(problem.data[f"{name}_cost"]) & running)
        fixed[name].flat[random.choice(lanes, 3, replace=False)] = [0, 0, 4]
    return fixed


def assert_exact(problem, best, fixed=None):
    result = sc.solve(problem, "exact", fix=fixed)
    assert result.proven_infeasible == math.isinf(best) and not result.notes
    instance = posed(problem, fixed).instance
    assert max(bound.simple_bound(instance.data), bound.bound(instance, GOAL, Deadline())) <= best * (
        1 + 1e-8
    )
    if math.isfinite(best):
        assert result.feasible
        assert (result.objectives["cost"], result.bound) == pytest.approx((best, best), rel=1e-6)
    return result


def assert_searched(problem, algorithm, best, fixed=None, tries=1):
    runs = [sc.solve(problem, algorithm, fix=fixed, generations=150, seed=seed) for seed in range(tries)]
    result = min(runs, key=lambda run: run.objectives["cost"])
    assert all(run.feasible and not run.notes for run in runs)
    assert result.bound - 1e-6 <= best <= result.objectives["cost"] + 1e-4 <= best * 1.005
    # The search itself saw what the plan costs, and did not leave it all to the last linear program.
    assert result.history[-1] == pytest.approx(result.objectives["cost"], rel=0.01)


@pytest.mark.parametrize("seed", seeds(2, 20))
def test_missing_lanes_and_opening_stock_are_solved_exactly(seed):
    problem = real(seed)
    assert_exact(problem, optimum(problem))


@pytest.mark.parametrize("seed", seeds(2, 20))
def test_fixed_sites_and_flows_are_solved_exactly(seed):
    problem = real(seed)
    fixed = some_fixed(problem, seed)
    assert_exact(problem, optimum(problem, fixed), fixed)


@pytest.mark.parametrize("algorithm", [*SEARCHES, pytest.param("auto", marks=SLOW)])
def test_a_search_keeps_to_lanes_stock_and_fixes(algorithm):
    problem = real(0, retailer_volume=np.inf, plant_time=np.inf, max_plants=np.inf)
    fixed = some_fixed(problem, 0)
    best = optimum(problem, fixed)
    assert best > 1.01 * optimum(problem)
    if algorithm == "auto":
        assert sc.solve(problem, fix=fixed).objectives["cost"] == pytest.approx(best)
    else:
        assert_searched(problem, algorithm, best, fixed)
    assert sc.check(
        problem, MODEL.first_plan(posed(problem, fixed).instance, Deadline()), bound=False
    ).feasible


def test_a_missing_lane_equals_a_prohibitive_one():
    problem = real(0)
    dear = {f"{name}_cost": np.minimum(problem.data[f"{name}_cost"], 1e6) for name in FLOWS}
    costs = [sc.solve(one, "exact").objectives["cost"] for one in (problem, sc.change(problem, **dear))]
    assert costs[0] == pytest.approx(costs[1])


@pytest.mark.parametrize("names", [LIMITS, *(pytest.param([name], marks=SLOW) for name in LIMITS)])
def test_no_limit_equals_a_loose_one(names):
    problem = real(2, **dict.fromkeys(names, np.inf))
    assert_exact(problem, optimum(problem))


@SLOW
@pytest.mark.parametrize("algorithm", SEARCHES)
def test_a_search_needs_no_limit_at_all(algorithm):
    problem = real(0, **dict.fromkeys(LIMITS, np.inf))
    assert_searched(problem, algorithm, optimum(problem))


def test_check_names_a_missing_lane_and_a_closed_site_without_limits():
    problem = real(0, dc_volume=np.inf, outbound_volume=np.inf)
    plan = {name: np.array(values) for name, values in sc.solve(problem, "exact").plan.items()}
    plan["outbound"][1, 1, 0, 0, 2] = 3
    checked = sc.check(problem, plan | {"dc_open": 0 * plan["dc_open"]})
    assert math.isfinite(checked.objectives["cost"]) and checked.violations["no_lane_outbound"] == 3
    assert math.isfinite(checked.violations["dc_volume"] + checked.violations["outbound_volume"])
    (breach,) = [one for one in checked.breaches if one.constraint == "no_lane_outbound"]
    assert breach.where == "dc 2, retailer 2, product 1, mode 1, period 3"


@pytest.mark.parametrize("algorithm", ["exact", "auto", pytest.param("ga", marks=SLOW)])
def test_a_store_with_no_lane_is_named_and_its_demand_is_the_repair(algorithm):
    problem = sc.load(Path(__file__).parents[1] / "fixtures" / "faults" / "jit_no_lane.xlsx")
    cost = problem.data.outbound_cost
    problem = sc.change(problem, outbound_cost=np.where(cost == 999999, np.inf, cost))
    result = sc.solve(problem, algorithm, **{"generations": 3} if algorithm == "ga" else {})
    assert result.proven_infeasible and set(result.violations) == {"demand_met", "backlog_limit"}
    assert all(breach.where.startswith("Store 0012, Cream") for breach in result.breaches)
    wanted = problem.data.demand.copy()
    wanted[0, 2] = 0
    repair = MODEL.repair(problem.instance, Deadline())
    assert list(repair) == ["demand"] and np.array_equal(repair["demand"], wanted)


def alone(**changes):
    """One of everything but periods, with a demand of 5 in each of three, a life of 1, and no other limit."""
    changes = {**dict.fromkeys(LIMITS, np.inf), "shelf_life": 1, "demand": 5, "markdown_cost": 1} | changes
    return sc.change(drawn(0, sizes=(1, 1, 1, 1, 1, 3)), **changes)


@pytest.mark.parametrize("name", ["initial_dc_stock", "initial_retailer_stock"])
def test_opening_stock_ages_from_the_first_period(name):
    spoiling = sc.solve(alone(variant="spoilage", late_share=0.5, **{name: 10}), "exact")
    assert spoiling.feasible and spoiling.plan["inbound"].sum() == pytest.approx(10)
    marked = sc.solve(alone(variant="markdown", late_share=0, **{name: 10}), "exact")
    assert marked.parts["markdown"] >= 5 - 1e-6
    surplus = alone(**{name: 12})
    result = sc.solve(surplus, "exact")
    assert result.proven_infeasible and "chain_shelf_life" in result.violations
    assert MODEL.repair(surplus.instance, Deadline()) == {name: pytest.approx(10, rel=1e-5)}


def test_the_tables_count_opening_stock():
    problem = alone(initial_dc_stock=2, initial_retailer_stock=7)
    flows = {
        "inbound": np.reshape([0, 1, 5], (1, 1, 1, 1, 3)),
        "outbound": np.reshape([0, 3, 5], (1, 1, 1, 1, 3)),
    }
    plan = flows | dict.fromkeys(SITES, np.ones((1, 3)))
    assert sc.check(problem, plan, bound=False).feasible
    assert [row[-3:] for row in MODEL.tables(plan, problem.instance)[0].rows] == [[2, 2, 0], [0] * 3, [0] * 3]


def test_a_site_that_is_fixed_open_stays_open_though_idle():
    problem = real(0, demand=0, initial_dc_stock=0, initial_retailer_stock=0)
    result = sc.solve(problem, fix={"dc_open": np.ones((3, 4))})
    assert result.feasible and result.objectives["cost"] == pytest.approx(problem.data.dc_fixed_cost.sum())


@pytest.mark.parametrize(
    ("cells", "broken"),
    [
        ({"outbound": ((0, 0, 0, 0, 0), 2)}, "fixed_outbound"),
        ({"outbound": ((0, 1, 0, 0, 1), 2), "dc_open": ((0, 1), 0)}, "fixed_outbound"),
        ({"outbound": ((0, 1, 0, 0, 1), 500)}, "demand_met"),
        ({"dc_open": (slice(1, 3), 0)}, "demand_met"),
    ],
)
def test_a_fix_that_cannot_be_met_is_proven_so(cells, broken):
    problem, fixed = real(0), {}
    for name, (cell, value) in cells.items():
        fixed[name] = free(problem, name)
        fixed[name][cell] = value
    assert broken in assert_exact(problem, optimum(problem, fixed), fixed).violations


def by_dc(plan):
    return plan["outbound"].sum((1, 2, 3, 4))


# Each rule, and the same as amounts for `optimum`.
RULES = {
    "share": (
        sc.at_most(by_dc, lambda plan: 0.35 * plan["outbound"].sum()),
        lambda plan, one: by_dc(plan) - 0.35 * by_dc(plan).sum(0),
    ),
    "contract": (
        sc.equal_to(lambda plan: plan["inbound"][1].sum(), 100),
        lambda plan, one: np.outer([1, -1], plan["inbound"][1].sum((0, 1, 2, 3)) - 100 * one),
    ),
    "steady": (
        sc.equal_to(lambda plan: jnp.diff(plan["dc_open"]), 0),
        lambda plan, one: np.multiply.outer([1, -1], np.diff(plan["dc_open"], axis=1)),
    ),
    "minimum": (
        sc.at_least(lambda plan: plan["outbound"].sum((1, 2, 3)), lambda plan: 30 * plan["dc_open"]),
        lambda plan, one: 30 * plan["dc_open"] - plan["outbound"].sum((1, 2, 3)),
    ),
}
NOT_LINEAR = {
    "ratio": (sc.at_most(lambda plan: by_dc(plan) / plan["outbound"].sum(), 0.35), RULES["share"][1]),
    "squares": (
        sc.at_most(lambda plan: plan["outbound"] ** 2, 100),
        lambda plan, one: plan["outbound"] - 10 * one,
    ),
    "rivals": (
        sc.at_most(lambda plan: (plan["dc_open"][0] * plan["dc_open"][1]).sum(), 0),
        lambda plan, one: plan["dc_open"][:2].sum(0) - one,
    ),
}


@pytest.mark.parametrize("seed", seeds(1, 4))
@pytest.mark.parametrize("name", RULES)
def test_linear_rules_are_solved_exactly(name, seed):
    problem, (rule, amounts) = real(seed), RULES[name]
    assert_exact(sc.constrain(problem, mine=rule), optimum(problem, rule=amounts))


@pytest.mark.parametrize("name", [pytest.param(name, marks=SLOW) for name in RULES | NOT_LINEAR])
def test_a_search_reaches_the_optimum_under_a_rule(name):
    # An instance on which the rule binds.
    problem, (rule, amounts) = real(0 if name in ("contract", "rivals") else 9), (RULES | NOT_LINEAR)[name]
    best = optimum(problem, rule=amounts)
    assert best > 1.001 * optimum(problem)
    # Under a rule on the flows, one short run may stay a few percent off.
    assert_searched(sc.constrain(problem, mine=rule), "ga", best, tries=6)


def test_a_first_plan_follows_tangents_to_a_curved_rule():
    problem = sc.constrain(real(0), mine=NOT_LINEAR["squares"][0])
    plan = MODEL.first_plan(posed(problem).instance, Deadline())
    assert sc.check(real(0), plan).feasible and 9.99 < plan["outbound"].max() <= 10 + 1e-5


@pytest.mark.parametrize("algorithm", ["first plan", pytest.param("ga", marks=SLOW)])
def test_lanes_are_closed_until_each_store_has_one_dc(algorithm):
    plain = sc.change(drawn(0, sizes=SIZES), outbound_volume=90, dc_volume=90, dc_fixed_cost=1)
    rule = sc.at_most(lambda plan: (plan["outbound"].sum((2, 3, 4)) > 0).sum(0), 1)
    problem = sc.constrain(plain, one_dc=rule)
    assert not sc.check(problem, sc.solve(plain, "exact").plan, bound=False).feasible
    if algorithm == "ga":
        assert sc.solve(problem, "ga", generations=30, seed=0).feasible
    else:
        assert sc.check(problem, MODEL.first_plan(posed(problem).instance, Deadline()), bound=False).feasible


def test_a_rule_that_cannot_be_met_is_the_one_that_is_named():
    problem = sc.constrain(real(0), mine=sc.at_most(lambda plan: plan["inbound"].sum(), 1))
    assert set(assert_exact(problem, math.inf).violations) == {"mine"}


@pytest.mark.parametrize("seed", seeds(1, 6))
def test_each_dual_is_what_a_little_more_saves_with_the_sites_held(seed):
    problem = real(seed, backlog_limit=0)
    result = sc.solve(problem, "exact")
    sites = {name: 1.0 * result.plan[name] for name in SITES}
    duals = MODEL.duals(problem.instance, GOAL, result.plan, Deadline())
    assert sum(values.min() < -0.01 for values in duals.values()) >= 2
    for name, values in duals.items():
        cell, more = np.unravel_index(values.argmin(), values.shape), problem.data[name].copy()
        more[cell] += 0.01
        saved = optimum(sc.change(problem, **{name: more}), sites) - result.objectives["cost"]
        assert values[cell] == pytest.approx(saved / 0.01, rel=0.05, abs=1e-3), name


@pytest.mark.parametrize("seed", seeds(1, 6))
@pytest.mark.parametrize(
    "changes",
    [
        {"outbound_volume": 8},
        {"max_dcs": 0, "max_plants": 0},
        {"initial_dc_stock": 70, "retailer_volume": 9},
        {"plant_time": 0, "inbound_volume": np.inf},
    ],
)
def test_a_repair_is_enough_and_has_nothing_to_spare(changes, seed):
    problem = real(seed, **changes)
    fixed = some_fixed(problem, seed) if seed % 2 else {}
    instance = posed(problem, fixed).instance
    repair = MODEL.repair(instance, Deadline())
    if repair is None:
        assert math.isinf(optimum(real(seed, **dict.fromkeys(LIMITS, np.inf)), fixed))
        return
    assert sc.solve(sc.change(problem, **repair), "exact", fix=fixed or None).feasible
    for name, values in repair.items():
        given = problem.data[name]
        less = (
            values - 1
            if name.startswith("max_")
            else np.where(values == given, given, 0.98 * values + 0.02 * given)
        )
        assert math.isinf(optimum(sc.change(problem, **repair | {name: less}), fixed)), name


@SLOW
@pytest.mark.parametrize("factor", [1e-2, 1e7])
def test_answers_duals_and_repairs_scale_with_the_goods(factor):
    def scaled(problem):
        goods = [name for name in LIMITS if name != "shelf_life" and not name.startswith("max_")]
        goods += ["demand", "initial_dc_stock", "initial_retailer_stock", "plant_fixed_cost", "dc_fixed_cost"]
        return sc.change(problem, **{name: problem.data[name] * factor for name in goods})

    problem = real(1)
    plan = assert_exact(scaled(problem), optimum(problem) * factor).plan
    duals = [MODEL.duals(one.instance, GOAL, plan, Deadline()) for one in (problem, scaled(problem))]
    assert all(np.allclose(duals[0][name], duals[1][name], atol=1e-5) for name in duals[0])
    short = scaled(real(1, outbound_volume=8, initial_dc_stock=70, max_dcs=1))
    assert sc.solve(short, "exact").proven_infeasible
    assert sc.solve(sc.change(short, **MODEL.repair(short.instance, Deadline())), "exact").feasible


def test_a_feasible_instance_needs_no_repair():
    assert MODEL.repair(real(0).instance, Deadline()) == {}


def test_a_repair_takes_the_smaller_relative_change():
    def repair(unit_volume):
        """Room for 0.4 of the 20 units. A change of a value under 1 counts in full."""
        room = [[0.4 * unit_volume, 0, 0]]
        problem = alone(demand=[[[20, 0, 0]]], unit_volume=unit_volume, retailer_volume=room, backlog_limit=0)
        return {name: values.flat[0] for name, values in MODEL.repair(problem.instance, Deadline()).items()}

    assert repair(1) == {"demand": pytest.approx(0.4, abs=1e-3)}
    assert repair(0.01) == {"retailer_volume": pytest.approx(0.2, rel=1e-4)}


def forty_stores(seed):
    """2 plants, 5 DCs, 40 stores with lanes from the three nearest, 4 products and 8 weeks."""
    random = np.random.default_rng(seed)
    plant, dc, store = (random.uniform(0, 100, (count, 2)) for count in (2, 5, 40))
    inbound, outbound = (np.linalg.norm(a[:, None] - b, axis=-1) for a, b in ((plant, dc), (dc, store)))
    outbound = np.where(outbound.argsort(0).argsort(0) < 3, outbound, np.inf)
    sizes = (2, 5, 40, 4, 1, 8)
    problem = drawn(seed, sizes=sizes)
    return sc.change(
        problem,
        inbound_cost=0.02 * inbound[..., None, None, None] * np.ones(sizes[3:]),
        outbound_cost=0.05 * outbound[..., None, None, None] * np.ones(sizes[3:]),
        plant_fixed_cost=1500,
        dc_fixed_cost=500,
        dc_stock_limit=600,
        initial_dc_stock=100,
        initial_retailer_stock=4,
        unit_volume=1,
        **dict.fromkeys(("plant_time", "retailer_volume", "dc_volume", "max_plants", "max_dcs"), np.inf),
    )


@SLOW
def test_forty_stores_of_three_lanes_each_are_searched_well():
    problem = forty_stores(0)
    found = sc.solve(problem, "ga", generations=150, seed=0)
    assert found.feasible and found.gap < 0.035
