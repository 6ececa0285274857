"""Missing lanes, absent limits, fixed decisions and a user's rules, against a brute force over links."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

import jaxopt_sc as sc
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.rules import posed
from jaxopt_sc.core.schema import NO_LIMIT
from jaxopt_sc.operators import rng
from jaxopt_sc.problems.dual_channel import MODEL
from jaxopt_sc.problems.dual_channel.exact.solve import Solver
from jaxopt_sc.problems.dual_channel.search.network import sources_of
from tests.problems.test_dual_channel import (
    LANES,
    PROFIT,
    SATISFACTION,
    VARIANTS,
    ends,
    idle_profit,
    improved,
    link_terms,
    made,
    networks,
    plans_of,
    random_members,
    values,
)

SLOW = pytest.mark.exhaustive
SITES = ("producer", "dc", "retailer")
LIMITS = (
    *(name for site in SITES for name in (f"{site}_capacity", f"max_{site}s")),
    *("shelf_life", "dc_max_age", "retailer_max_age", "dc_ideal_age"),
)
TIGHT = VARIANTS["tight"]


def cells(problem, chosen):
    """Arrays for `fix`, from {(name, *index): value}."""
    fixable, fixed = MODEL.schema.fixable, {}
    for (name, *index), value in chosen.items():
        fixed.setdefault(name, np.full(problem.instance.shape(*fixable[name].over), np.nan))
        fixed[name][tuple(index)] = value
    return fixed


def ruled(problem, rules):
    """Each rule is (function, low, high)."""
    named = {}
    for i, (function, low, high) in enumerate(rules):
        if low == high:
            named[f"exactly_{i}"] = sc.equal_to(function, low)
            continue
        named |= {f"least_{i}": sc.at_least(function, low)} if low is not None else {}
        named |= {f"most_{i}": sc.at_most(function, high)} if high is not None else {}
    return sc.constrain(problem, **named)


def brute_force(problem, fixed=None, rules=(), goal=PROFIT):
    """The least score over every network whose open sites all ship. Rules are probed link by link."""
    d, best, shape = problem.data, math.inf, problem.instance.shape
    rules = [*rules, *((lambda p, k=k: p[k[0]][k[1:]], v, v) for k, v in (fixed or {}).items())]
    for links, opened in networks(d):
        terms = link_terms(d, links)
        links = [link for link in links if terms[link][2] != 0]
        plan = {lane: np.zeros(shape(*sets)) for lane, sets in LANES.items()}
        plan |= {f"{s}_open": np.array([(s, i) in opened for i in range(*shape(s))], float) for s in SITES}
        idle = [np.ravel(function(plan)).copy() for function, _, _ in rules]
        # The last variable is a stand-in, for a network with no links.
        slopes = [np.zeros((len(one), len(links) + 1)) for one in idle]
        for column, link in enumerate(links):
            plan[link[0]][link[1:]] = 1
            for (function, _, _), slope, base in zip(rules, slopes, idle, strict=True):
                slope[:, column] = np.ravel(function(plan)) - base
            plan[link[0]][link[1:]] = 0
        rows = [
            (row, -np.inf if low is None else low - at, np.inf if high is None else high - at)
            for (_, low, high), slope, base in zip(rules, slopes, idle, strict=True)
            for row, at in zip(slope, base, strict=True)
        ]
        survival = np.array([1 - d[f"{k[0]}_loss"][k[1:]] for k in links] + [0])
        for place in opened | {ends(link)[1] for link in links}:
            out = np.array([ends(k)[0] == place for k in links] + [0], float)
            into = np.array([ends(k)[1] == place for k in links] + [0]) * survival
            if place[0] == "customer":
                rows.append((into / ([terms[link][2] or 1 for link in links] + [1]), 0, 1))
            else:
                rows.append((out, 2e-5, d[f"{place[0]}_capacity"][place[1]]))
            if place[0] in ("dc", "retailer"):
                rows.append((out - into, 0, 0))
        gains = np.array([terms[link][:2] for link in links] + [(0, 0)]).T
        matrix, low, high = map(np.array, zip((0 * survival, 0, 0), *rows, strict=True))
        solved = milp(goal.weights @ gains, constraints=LinearConstraint(matrix, low, high))
        if solved.success:
            best = min(best, solved.fun + goal.score([idle_profit(d, opened), 0]))
    return best


def assert_every_solver_agrees(problem, fixed, rules, objective="profit"):
    goal = PROFIT if objective == "profit" else SATISFACTION
    best, problem = brute_force(problem, fixed, rules, goal), ruled(problem, rules)
    fix = cells(problem, fixed)
    result = sc.solve(problem, "exact", fix=fix or None, objective=objective)
    assert not result.notes
    if best == math.inf:
        assert result.proven_infeasible and not result.feasible
        return best
    assert result.feasible, result.violations
    assert (result.objectives[objective], result.bound) == pytest.approx((-best, -best), rel=1e-6, abs=0.02)
    assert -math.inf < MODEL.bound(posed(problem, fix).instance, goal, Deadline()) <= best + 1e-7 * abs(best)
    return best


def delivered(plan):
    return (plan["store"] + plan["online"]).sum(0) + plan["dc_customer"].sum(0)


CASES = {
    "shut": (TIGHT, {("dc_open", 0): 0, ("producer_open", 1): 0, ("store", 1, 0): 0}, []),
    "held open": (VARIANTS["dear sites"], {("dc_open", 1): 1, ("producer_open", 0): 1}, []),
    "a DC needs a retailer": ({"online": False, "max_retailers": 1}, {("dc_open", 1): 1}, []),
    "amounts": (TIGHT, {("producer_dc", 0, 1): 40, ("online", 1, 2): 25, ("store", 0, 0): 0.001}, []),
    "sums": (
        TIGHT,
        {},
        [(lambda p: p["online"].sum(), None, 20), (lambda p: p["dc_retailer"].sum(), 50, 50)],
    ),
    "each link": ({}, {}, [(lambda p: p["store"], 5, 30), (lambda p: p["producer_dc"], None, 45)]),
    "service": (TIGHT, {}, [(delivered, 60, None), (lambda p: p["dc_customer"].sum(), None, 0)]),
    "counts": (VARIANTS["dear sites"], {}, [(lambda p: p["dc_open"].sum() - p["retailer_open"][0], 2, None)]),
}
IMPOSSIBLE = {
    "capacity": (TIGHT, {("producer_dc", 0, 1): 100}, []),
    "demand": ({"base_demand": [10, 0, 50]}, {("store", 0, 0): 30, ("store", 0, 1): 5}, []),
    "maximum": ({"max_dcs": 1}, {("dc_open", 0): 1, ("dc_open", 1): 1}, []),
    "stale": ({"shelf_life": [0.5, 20, 20]}, {("store", 0, 0): 10}, []),
    "no capacity": ({"dc_capacity": 0}, {("dc_open", 0): 1}, []),
    "service": (TIGHT, {}, [(delivered, 120, None)]),
    "shut but shipping": ({}, {("dc_open", 0): 0, ("dc_customer", 0, 0): 5}, []),
    "two sources": ({}, {("producer_dc", 0, 0): 5, ("producer_dc", 1, 0): 5}, []),
    "closed lane": ({"online": False}, {("online", 0, 0): 5}, []),
}
BEYOND_REPAIR = ("shut but shipping", "two sources", "closed lane")


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=SLOW if case in ("service", "sums") else ()) for case in CASES]
)
def test_exact_equals_brute_force_on_what_is_left(case):
    changes, fixed, rules = CASES[case]
    best = assert_every_solver_agrees(made(**changes), fixed, rules)
    assert -sc.solve(made(**changes), "exact").objectives["profit"] + 1 < best < math.inf


def drawn(seed, size="2x2x2x3"):
    """An instance, and some fixed decisions and rules that may well be impossible."""
    random = np.random.default_rng(seed)
    variant = list(VARIANTS.values())[seed % 5] if size == "2x2x2x3" else {}
    problem = made(size, seed, online=seed % 7 > 0, **variant)
    fixed, rules, fixable = {}, [], MODEL.schema.fixable
    for name in random.choice(list(fixable), random.integers(1, 5)).tolist():
        index = tuple(random.integers(problem.instance.shape(*fixable[name].over)).tolist())
        fixed[name, *index] = random.integers(2) * (1 if name.endswith("open") else random.uniform(1, 50))
    for lane in random.choice(list(LANES), random.integers(3)).tolist():
        weights, limit = random.uniform(-0.3, 1, problem.data[f"{lane}_cost"].shape), random.uniform(5, 60)
        limits = [(limit, None), (None, limit), (limit, limit)][random.integers(3)]
        rules.append((lambda p, lane=lane, weights=weights: (p[lane] * weights).sum(), *limits))
    return problem, fixed, rules


@SLOW
@pytest.mark.parametrize("seed", range(45))
def test_exact_equals_brute_force_under_random_restrictions(seed):
    assert_every_solver_agrees(*drawn(seed), "satisfaction" if seed % 4 == 3 else "profit")


@pytest.mark.parametrize("case", IMPOSSIBLE)
def test_what_cannot_be_met_is_proven_so_and_is_repaired(case):
    changes, fixed, rules = IMPOSSIBLE[case]
    problem = ruled(made(**changes), rules)
    fix = cells(problem, fixed)
    assert sc.solve(problem, "exact", fix=fix or None).proven_infeasible
    repair = MODEL.repair(posed(problem, fix).instance, Deadline())
    if case in BEYOND_REPAIR:
        assert repair is None
        return
    assert sc.solve(sc.change(problem, **repair), "exact", fix=fix or None).feasible
    # None of the changes can be halved.
    for name, new in repair.items():
        half = (new + problem.data[name]) / 2
        less = sc.change(problem, **repair | {name: np.floor(half) if name.startswith("max") else half})
        assert case == "no capacity" or not sc.solve(less, "exact", fix=fix or None).feasible


@pytest.mark.parametrize("scale", [1e-2, 1e6])
def test_a_repair_is_just_enough_in_any_units(scale):
    limits = {f"{site}_capacity": 1000 * scale for site in SITES} | {"dc_capacity": 200 * scale}
    problem = made(base_demand=400 * scale, producer_dc_loss=0.1, **limits)
    repair = MODEL.repair(
        posed(problem, cells(problem, {("producer_dc", 0, 1): 300 * scale})).instance, Deadline()
    )
    assert list(repair) == ["dc_capacity"]
    assert repair["dc_capacity"] / scale == pytest.approx([200, 270], rel=1e-3)


def test_a_site_that_is_held_open_and_of_no_use_ships_a_token():
    problem = made(dc_customer_cost=1000, dc_retailer_cost=1000, max_retailers=2)
    free, held = (sc.solve(problem, "exact", fix=fix) for fix in (None, {"dc_open": [1, None]}))
    assert 1e-6 < np.sum(held.plan["producer_dc"]) < 1e-5
    lost = free.objectives["profit"] - held.objectives["profit"]
    assert lost == pytest.approx(problem.data.dc_fixed_cost[0], abs=0.01)


def test_a_whole_plan_can_be_fixed():
    problem = made("5", 2)
    plan = sc.solve(problem, "exact", objective="satisfaction").plan
    again = sc.solve(problem, "exact", fix=plan)
    assert again.feasible and again.objectives == pytest.approx(sc.check(problem, plan).objectives)


@pytest.mark.parametrize("case", ["shut", "held open", "a DC needs a retailer", "amounts"])
def test_the_first_plan_keeps_to_fixed_decisions(case):
    changes, fixed, _ = CASES[case]
    problem = posed(made(**changes), cells(made(**changes), fixed))
    assert values(problem, MODEL.first_plan(problem.instance, Deadline()))[0] > idle_profit(problem.data, ())


def test_the_first_plan_keeps_to_a_quota_of_sites():
    problem = posed(ruled(made("8"), [(lambda p: p["producer_open"].sum() + p["dc_open"].sum(), None, 2)]))
    assert values(problem, MODEL.first_plan(problem.instance, Deadline()))[0] > idle_profit(problem.data, ())


@pytest.mark.parametrize("case", ["shut", "amounts", "sums", "counts"])
def test_the_bound_is_for_what_is_left(case):
    changes, fixed, rules = CASES[case]
    problem = made(**changes)
    left = posed(ruled(problem, rules), cells(problem, fixed))
    assert (
        MODEL.bound(left.instance, PROFIT, Deadline()) > MODEL.bound(problem.instance, PROFIT, Deadline()) + 1
    )


def test_no_route_is_ruled_out_wrongly_under_restrictions():
    """This size is pruned by the relaxation's duals, which the same program without them is not."""
    problem = made("4x4x5x14", 4, producer_capacity=500)
    rules = [(lambda p: p["online"].sum(), None, 100), (lambda p: p["dc_retailer"].sum(), 300, None)]
    fixed = cells(problem, {("producer_open", 0): 1, ("store", 1, 2): 20})
    instance = posed(ruled(problem, rules), fixed).instance
    whole = Solver(instance, PROFIT)
    whole.prove(Deadline())
    assert whole.paths > 2000 and whole.proven
    assert MODEL.exact(instance, PROFIT, Deadline(), None).bound == pytest.approx(whole.score, rel=1e-6)


def test_compiled_flows_match_the_linear_program_under_restrictions():
    rules = [
        (lambda p: p["online"], None, 25),
        (lambda p: p["producer_retailer"], None, 60),
        (lambda p: p["store"].sum() - p["dc_customer"].sum(), 30, 30),
        (lambda p: p["dc_open"].sum(), 1, None),
    ]
    problem = ruled(made(**TIGHT), rules)
    problem = posed(problem, cells(problem, {("store", 1, 0): 15, ("producer_open", 1): 1}))
    genes, context = random_members(problem, PROFIT, count=24)
    genes = jax.device_get(improved(rng.split(rng.seed_key(0), 24), genes, context))
    finish = MODEL.encode(problem.instance, PROFIT, Deadline()).finish
    assert 6 < (genes["violation"] == 0).sum() < 24
    for i, plan in enumerate(plans_of(genes, context)):
        exact = finish([plan], PROFIT, Deadline())
        assert bool(exact) == (genes["violation"][i] == 0)
        if exact:
            assert plan["store"][1, 0] == pytest.approx(15) and plan["online"].max() < 25.00001
            assert -15 < values(problem, exact[0])[0] - genes["objectives"][i, 0] < 100


@SLOW
@pytest.mark.parametrize("algorithm", ["ga", "de", "vdo", "auto"])
def test_a_search_comes_close_to_exact_on_what_is_left(algorithm):
    problem = ruled(made("5", 3), [(lambda p: p["online"].sum(), None, 80), (delivered, 65, None)])
    fixed = {("dc_open", 2): 1, ("retailer_open", 0): 0, ("producer_dc", 1, 4): 120, ("store", 3, 1): 20}
    fix = cells(problem, fixed)
    best = sc.solve(problem, "exact", fix=fix).objectives["profit"]
    result = sc.solve(problem, algorithm, fix=fix, generations=300, seed=0)
    assert result.feasible and best - 5e-3 * abs(best) <= result.objectives["profit"] <= result.bound + 1e-6


@SLOW
def test_a_front_keeps_to_fixed_decisions():
    problem = made("5", 3)
    fix = cells(problem, {("dc_open", 2): 1, ("producer_dc", 1, 4): 120, ("store", 3, 1): 20})
    front = sc.front(problem, fix=fix, generations=60, seed=0)
    assert len(front) > 5 and all(point.feasible for point in front)
    assert all(point.plan["producer_dc"][1][4] == pytest.approx(120) for point in front)


def largest(plan):
    return jnp.concatenate([plan[lane] for lane in ("dc_customer", "store", "online")]).max()


def each_link(limit):
    return [(lambda p, lane=lane: p[lane], None, limit) for lane in ("dc_customer", "store", "online")]


def test_the_finish_finds_the_best_flows_under_a_convex_rule():
    best = sc.solve(ruled(made(), each_link(30)), "exact")
    problem = posed(sc.constrain(made(), largest=sc.at_most(largest, 30)))
    halved = {lane: np.asarray(units) / 2 for lane, units in best.plan.items()}
    plans = MODEL.encode(problem.instance, PROFIT, Deadline()).finish([halved], PROFIT, Deadline())
    assert values(problem, plans[0])[0] == pytest.approx(best.objectives["profit"], abs=1)


@SLOW
def test_the_search_comes_close_under_a_rule_that_is_not_linear():
    problem = made("5", 3)
    best = sc.solve(ruled(problem, each_link(15)), "exact").objectives["profit"]
    result = sc.solve(sc.constrain(problem, largest=sc.at_most(largest, 15)), "ga", generations=600, seed=0)
    assert result.feasible and result.objectives["profit"] == pytest.approx(best, rel=5e-3)


def without_lanes(problem, seed, share, value=np.inf, measures=("time", "cost", "loss")):
    """The same links go for any value, each by one of the measures."""
    random, changes = np.random.default_rng(seed), {}
    for i, lane in enumerate(LANES):
        name = f"{lane}_{measures[i % len(measures)]}"
        changes[name] = np.where(random.random(problem.data[name].shape) < share, value, problem.data[name])
    return sc.change(problem, **changes)


@pytest.mark.parametrize("seed", range(4))
def test_a_missing_lane_equals_a_prohibitive_one(seed):
    problem = made("3x3x3x4", seed, online=seed > 0)
    missing, dear = without_lanes(problem, seed, 0.5), without_lanes(problem, seed, 0.5, 1e5, ["cost"])
    found, best = sc.solve(missing, "exact"), sc.solve(dear, "exact").objectives["profit"]
    assert found.feasible and found.objectives["profit"] == pytest.approx(best) == found.bound
    assert -MODEL.bound(missing.instance, PROFIT, Deadline()) >= best - 1e-6
    assert values(missing, MODEL.first_plan(missing.instance, Deadline()))[0] <= best + 1e-6


def test_compiled_members_use_no_missing_lane_and_need_no_limits():
    problem = sc.change(without_lanes(made(), 0, 0.3), **dict.fromkeys(LIMITS, np.inf))
    genes, context = random_members(problem, PROFIT)
    genes = improved(rng.split(rng.seed_key(0), 12), genes, context)
    found = np.array([values(problem, plan) for plan in plans_of(genes, context)])
    assert found[:, 0].max() > 0
    np.testing.assert_allclose(found, genes["objectives"], atol=100)


def test_check_names_a_missing_lane_and_still_prices_the_plan():
    problem = made()
    plan = sc.solve(problem, "exact", fix=cells(problem, {("store", 1, 2): 9})).plan
    for measure in ("time", "cost", "loss"):
        gone = np.where(np.arange(6).reshape(2, 3) == 5, np.inf, problem.data[f"store_{measure}"])
        result = sc.check(sc.change(problem, **{f"store_{measure}": gone}), plan)
        assert result.violations["no_lane_store"] == pytest.approx(9)
        assert "retailer 2, customer 3" in [breach.where for breach in result.breaches]
        assert np.isfinite(list(result.objectives.values())).all()


def test_with_no_lanes_at_all_nothing_is_shipped():
    problem = without_lanes(made(), 0, 1)
    assert sc.solve(problem, "exact").objectives["profit"] == pytest.approx(idle_profit(problem.data, ()))
    result = sc.solve(problem, "exact", fix=cells(problem, {("store", 1, 2): 9}))
    assert result.proven_infeasible and result.breaches[0].where == "retailer 2, customer 3"


@pytest.mark.parametrize("objective", ["profit", "satisfaction"])
def test_no_limit_equals_a_loose_one(objective):
    problem = made("3x3x3x4", producer_capacity=100)
    for names in (LIMITS, LIMITS[1:-1]):
        unlimited, loose = (sc.change(problem, **dict.fromkeys(names, far)) for far in (np.inf, 1e12))
        found, best = (sc.solve(one, "exact", objective=objective) for one in (unlimited, loose))
        assert found.feasible and found.objectives[objective] == pytest.approx(best.objectives[objective])
    assert MODEL.tables(found.plan, unlimited.instance)[0].rows[-1][3] == NO_LIMIT
    assert math.isfinite(MODEL.bound(unlimited.instance, PROFIT, Deadline()))


@pytest.mark.parametrize("goal", [PROFIT, SATISFACTION])
def test_duals_are_what_more_capacity_is_worth(goal):
    problem = made(**TIGHT | {"producer_capacity": [100, 170]})

    def solved(problem):
        return MODEL.exact(problem.instance, goal, Deadline(), None)

    first = solved(problem)
    duals = MODEL.duals(problem.instance, goal, first.plans[0], Deadline())
    assert sum((one < 0).sum() for one in duals.values()) >= 2
    for name, worths in duals.items():
        for i, worth in enumerate(worths):
            more = sc.change(problem, **{name: problem.data[name] + 0.5 * (np.arange(2) == i)})
            assert (solved(more).bound - first.bound) / 0.5 == pytest.approx(worth, rel=1e-2, abs=1e-2)


def test_last_weeks_network_is_mended_where_its_lanes_have_gone():
    problem = made()
    plan = {lane: np.asarray(units) for lane, units in sc.solve(problem, "exact").plan.items()}
    supply = ("producer_dc", "producer_retailer", "dc_retailer")
    gone = {f"{lane}_cost": np.where(plan[lane] > 0, np.inf, problem.data[f"{lane}_cost"]) for lane in supply}
    now = sc.change(problem, **gone)
    genes, context = random_members(now, PROFIT)
    genes["source"][:] = MODEL.encode(now.instance, PROFIT, Deadline()).genes_of(plan)["source"]
    for mended in plans_of(improved(rng.split(rng.seed_key(0), 12), genes, context), context):
        assert values(now, mended)[0] > 0
        assert ((sources_of(mended) != sources_of(plan)) | (sources_of(plan) < 0)).all()


def test_every_parameter_has_a_unit():
    assert all(parameter.unit for parameter in MODEL.schema.parameters)
