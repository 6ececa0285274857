import itertools
import json
import math
from functools import cache

import jax
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

import jaxopt_sc as sc
from jaxopt_sc._jit import jit
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.encoding import Context
from jaxopt_sc.core.errors import TooLargeError
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.operators import rng
from jaxopt_sc.problems.dual_channel import MODEL
from jaxopt_sc.problems.dual_channel.exact.bound import relaxed
from jaxopt_sc.problems.dual_channel.search import encoding, moves
from jaxopt_sc.problems.dual_channel.search.network import build_network, sources_of
from tests.shared import shared_file

TINY = "2x2x2x3"
UNOPTIMISED = {"xla_backend_optimization_level": 0}
LANES = {
    "producer_dc": ("producer", "dc"),
    "producer_retailer": ("producer", "retailer"),
    "dc_retailer": ("dc", "retailer"),
    "dc_customer": ("dc", "customer"),
    "store": ("retailer", "customer"),
    "online": ("retailer", "customer"),
}
ONLINE = ("producer_retailer", "dc_customer", "online")
PROFIT, SATISFACTION = Goal.weighted([-1, 0]), Goal.weighted([0, -1])
VARIANTS = {
    "plain": {},
    "tight": {"producer_capacity": [90, 200], "dc_capacity": [120, 60], "retailer_capacity": [70, 110]},
    "one of each": {"max_producers": 1, "max_dcs": 1, "max_retailers": 1, "retailer_capacity": 150},
    "stale": {"shelf_life": [3, 6, 9], "age_exponent": 0.7, "markdown_exponent": 1 / 1.5},
    "dear sites": {"dc_fixed_cost": 4000, "producer_fixed_cost": [9000, 100], "lost_sale_cost": 20},
    "zeros": {
        "base_demand": [0, 100, 50],
        "producer_capacity": [0, 300],
        "retailer_capacity": [200, 0],
        "markdown_exponent": 0,
        "dc_ideal_age": 6,
        "dc_max_age": 6,
    },
    "nothing opens": {"max_producers": 0},
}


def made(size=TINY, seed=1, online=True, **changes):
    content = MODEL.generate(size, seed)
    content |= {"options": {"online": online}, "data": content["data"] | changes}
    return sc.load({"format": 1, "model": "dual-channel", "name": "test", **content})


def at_least(goal, objective, value):
    return goal._replace(low=np.where(np.arange(2) == objective, value, -np.inf))


def links_of(d):
    return [(lane, i, j) for lane in LANES for i, j in np.ndindex(d[f"{lane}_time"].shape)]


def link_terms(d, links):
    """By link, in plain Python: profit and satisfaction of a unit shipped, and the demand at its end."""
    leaving = {("producer", i): dwell for i, dwell in enumerate(d.producer_dwell)}
    terms = {}
    for lane, i, j in links:
        origin, end = LANES[lane]
        age = leaving.get((origin, i), 0) + d[f"{lane}_time"][i][j]
        loss = d[f"{lane}_loss"][i][j]
        money = -d[f"{lane}_cost"][i][j] - d.waste_cost * loss
        if end == "customer":
            fresh = max(0, 1 - (age / d.shelf_life[j]) ** d.age_exponent)
            demand = fresh and d.base_demand[j] * fresh ** (1 - d.price_elasticity * d.markdown_exponent)
            money += (d.base_price * fresh**d.markdown_exponent + d.lost_sale_cost) * (1 - loss)
            terms[lane, i, j] = money, 0, demand
        else:
            leaving[end, j] = age + d[f"{end}_dwell"][j]
            ideal, most = d[f"{end}_ideal_age"][j], d[f"{end}_max_age"][j]
            content = 1 if age <= ideal else 0 if age >= most else (most - age) / (most - ideal)
            terms[lane, i, j] = money - d.handling_cost * (1 - loss), content, None
    return terms


@cache
def ends(link):
    return tuple(zip(LANES[link[0]], link[1:], strict=True))


def idle_profit(d, sites):
    fixed = sum(d[f"{kind}_fixed_cost"][i] for kind, i in sites if kind != "customer")
    return -fixed - d.lost_sale_cost * sum(d.base_demand)


def priced(d, plan):
    used = {link: float(plan[link[0]][link[1:]]) for link in links_of(d) if plan[link[0]][link[1:]] > 1e-6}
    terms = link_terms(d, used)
    profit, satisfaction = (sum(terms[link][k] * units for link, units in used.items()) for k in (0, 1))
    return profit + idle_profit(d, {end for link in used for end in ends(link)}), satisfaction


def networks(d):
    """Every choice of at most one inbound link for each site, within the maxima."""
    links = [link for link in links_of(d) if d.online or link[0] not in ONLINE]
    sites = sorted({ends(link)[1] for link in links if ends(link)[1][0] != "customer"})
    for choice in itertools.product(*([None, *(k for k in links if ends(k)[1] == s)] for s in sites)):
        supply = sorted(filter(None, choice), key=links.index)
        opened = {end for link in supply for end in ends(link)}
        stocked = {ends(link)[1] for link in supply}
        kinds = [kind for kind, _ in opened]
        if all(kind == "producer" for kind, _ in opened - stocked) and all(
            kinds.count(kind) <= d[f"max_{kind}s"] for kind in kinds
        ):
            yield supply + [k for k in links if ends(k)[0] in stocked and ends(k)[1][0] == "customer"], opened


def brute_force(d, goal):
    """The least score, from a linear program on the links of every network."""
    scores = [goal.score([idle_profit(d, ()), 0]) if not goal.limited else math.inf]
    for links, opened in networks(d):
        terms = link_terms(d, links)
        links = [link for link in links if terms[link][2] != 0]
        if not links:
            continue
        gains = np.array([terms[link][:2] for link in links]).T
        idle = np.array([idle_profit(d, opened), 0])
        rows = [(-gains[k], idle[k] - goal.low[k]) for k in (0, 1) if np.isfinite(goal.low[k])]
        survival = np.array([1 - d[f"{k[0]}_loss"][k[1:]] for k in links])
        for place in {end for link in links for end in ends(link)}:
            out = np.array([ends(k)[0] == place for k in links], float)
            into = np.array([ends(k)[1] == place for k in links]) * survival
            if place[0] == "customer":
                rows.append((into / [terms[link][2] or 1 for link in links], 1))
            else:
                rows.append((out, d[f"{place[0]}_capacity"][place[1]]))
            if place[0] in ("dc", "retailer"):
                rows += [(out - into, 0), (into - out, 0)]
        matrix, limits = map(np.array, zip(*rows, strict=True))
        solved = milp(goal.weights @ gains, constraints=LinearConstraint(matrix, ub=limits))
        if solved.success:
            scores.append(solved.fun + goal.score(idle))
    return min(scores)


def checked(problem, plan):
    return sc.check(problem, {lane: np.asarray(units, float) for lane, units in plan.items()})


def values(problem, plan):
    result = checked(problem, plan)
    assert result.feasible, result.violations
    return np.array(list(result.objectives.values()))


def assert_exact_is_brute_force(problem, goal):
    best = brute_force(problem.data, goal)
    outcome = MODEL.exact(problem.instance, goal, Deadline(), None)
    found = values(problem, outcome.plans[0])
    assert goal.score(found) == pytest.approx(best, rel=1e-6, abs=1e-6)
    assert (found >= goal.low - 1e-5).all()
    assert outcome.bound == pytest.approx(best, rel=1e-6, abs=1e-6)
    assert -math.inf < MODEL.bound(problem.instance, goal, Deadline()) <= best + 1e-7 * abs(best) + 1e-9
    return best


@pytest.mark.parametrize("online", [True, False])
@pytest.mark.parametrize("variant", VARIANTS)
def test_exact_equals_brute_force(variant, online):
    assert_exact_is_brute_force(made(online=online, **VARIANTS[variant]), PROFIT)


def test_exact_honours_every_kind_of_goal():
    problem = made(**VARIANTS["tight"])
    most = -assert_exact_is_brute_force(problem, SATISFACTION)
    assert_exact_is_brute_force(problem, at_least(Goal.weighted([-1e-3, -2e-4], 7), 1, 0.95 * most))
    best = sc.solve(problem, "exact").objectives["profit"]
    assert_exact_is_brute_force(problem, at_least(SATISFACTION, 0, best - 300))


def test_a_limit_out_of_reach_is_proven_infeasible():
    instance, goal = made().instance, at_least(PROFIT, 1, 1e5)
    assert MODEL.exact(instance, goal, Deadline(), None).infeasible
    assert MODEL.bound(instance, goal, Deadline()) == math.inf


def test_sets_of_one():
    assert_exact_is_brute_force(made("1x1x1x1"), PROFIT)


@pytest.mark.parametrize("seconds", [None, 0])
def test_no_route_is_ruled_out_wrongly(seconds):
    problem = made("3x3x3x6", producer_capacity=250)
    relaxation = relaxed(build_network(problem.data), problem.data, PROFIT)
    regret, _ = relaxation.solve(Deadline(), rounds=50, gap=1e-4).regrets(Deadline.after(seconds))
    outcome = MODEL.exact(problem.instance, PROFIT, Deadline(), None)
    taken = relaxation.routes.taken_by(sources_of(outcome.plans[0]))
    assert regret[taken].max() <= outcome.bound - relaxation.bound + 1e-6 < regret.max()


@jit(effort=0)
def decoded(genes, context):
    return jax.vmap(encoding.decode, (0, None))(genes, context)


@jit(effort=0)
def improved(keys, genes, context):
    return jax.vmap(encoding.improve, (0, 0, None))(keys, genes, context)


def random_members(problem, goal, count=12):
    """Genes and context for one encoding that serves every goal."""
    encoded, random = MODEL.encode(problem.instance, None, Deadline()), np.random.default_rng(0)
    genes = {name: random.uniform(g.low, g.high, (count, *g.shape)) for name, g in encoded.genes.items()}
    genes["source"] = genes["source"].round().astype(np.int32)
    return genes, Context(problem.data, encoded.tables, goal)


def plans_of(genes, context):
    plans = jax.device_get(decoded(genes, context))
    return [{lane: units[i] for lane, units in plans.items()} for i in range(len(genes["source"]))]


@pytest.mark.parametrize("online", [True, False])
@pytest.mark.parametrize("variant", ["plain", "tight", "stale", "zeros"])
def test_random_genes_are_feasible_and_priced_as_in_plain_python(variant, online):
    problem = made(online=online, **VARIANTS[variant])
    plans = plans_of(*random_members(problem, PROFIT))
    assert any(plan["store"].any() for plan in plans)
    for plan in plans:
        assert values(problem, plan) == pytest.approx(priced(problem.data, plan), rel=1e-7)


@pytest.mark.parametrize("variant", ["plain", "tight", "stale", "zeros"])
def test_compiled_flows_match_the_linear_program(variant):
    problem = made(**VARIANTS[variant])
    genes, context = random_members(problem, PROFIT)
    genes = improved(rng.split(rng.seed_key(0), 12), genes, context)
    finish = MODEL.encode(problem.instance, PROFIT, Deadline()).finish
    for plan, estimate in zip(plans_of(genes, context), np.asarray(genes["objectives"]), strict=True):
        # The estimate pays the fixed costs of sites that turn out idle; the plan does not.
        saved, satisfaction_error = values(problem, plan) - estimate
        assert -0.1 < saved < 100 and abs(satisfaction_error) < 0.01
        gain = values(problem, finish([plan], PROFIT, Deadline())[0])[0] - estimate[0]
        assert -0.1 < gain < 100


def test_compiled_flows_keep_a_limit_and_follow_the_balance_gene():
    problem, keys = made(), rng.split(rng.seed_key(0), 12)
    genes, context = random_members(problem, Goal.weighted([0, 0]))
    genes["source"][:] = [0, 1, 2, 3]
    genes["balance"] = np.linspace(0, 1, 12)
    front = np.asarray(improved(keys, genes, context)["objectives"])
    assert front[-1, 0] > front[0, 0] + 100 and front[0, 1] > front[-1, 1] + 10
    for objective, goal in enumerate((SATISFACTION, PROFIT)):
        limit = front[[0, -1], objective].mean()
        found = improved(keys, genes, context._replace(goal=at_least(goal, objective, limit)))["objectives"]
        assert limit <= found[0, objective] <= limit + 0.1 * np.ptp(front[:, objective])


def test_sites_that_choose_together_get_the_sources_that_they_would_in_turn():
    def settled(keys, source, context):
        return jax.vmap(moves.settle, (0, 0, None, None))(keys, source, np.float32([1, 0]), context)

    genes, context = random_members(made("9", producer_capacity=400, max_producers=3), PROFIT, count=60)
    undecided = np.random.default_rng(0).random(genes["source"].shape) < np.linspace(0, 1, 60)[:, None]
    given = rng.split(rng.seed_key(0), 60), np.where(undecided, moves.UNDECIDED, genes["source"]), context
    in_turn = np.asarray(jit(effort=0)(settled)(*given))
    assert in_turn.min() == -1 and len(np.unique(in_turn)) > 10
    np.testing.assert_array_equal(jax.jit(settled, compiler_options=UNOPTIMISED)(*given), in_turn)


@cache
def optimum(size, seed):
    return sc.solve(made(size, seed), "exact").objectives["profit"]


@pytest.mark.parametrize("algorithm", ["ga", pytest.param("vdo", marks=pytest.mark.exhaustive)])
def test_the_search_finds_the_optimum(algorithm):
    result = sc.solve(made("5", 3), algorithm, generations=120, seed=0)
    assert result.feasible
    assert result.history[0] < result.history[-1]
    assert result.objectives["profit"] == pytest.approx(optimum("5", 3), rel=2e-3)
    assert result.bound >= optimum("5", 3) - 1e-6


@pytest.mark.parametrize(("name", "algorithm"), [("channel-1", "exact"), ("channel-5", "auto")])
def test_the_reference_optimum_is_reached(name, algorithm):
    reference = json.loads(shared_file("instances/reference.json").read_text())[name]
    result = sc.solve(sc.load(name), algorithm)
    assert result.objectives["profit"] == pytest.approx(reference["best_known"], abs=2e-3)
    assert result.gap < 1e-6
    assert sum(result.parts.values()) == pytest.approx(result.objectives["profit"])
    sites, shipments, customers = MODEL.tables(result.plan, sc.load(name).instance)
    sold = sum(row[4] for row in shipments.rows if row[-1] is not None)
    assert sites.rows and sold == pytest.approx(sum(row[2] for row in customers.rows))


@pytest.mark.parametrize(
    ("broken", "changes", "shipments"),
    [
        ("producer_capacity", {"producer_capacity": 9}, {}),
        ("dc_capacity", {"dc_capacity": 9}, {}),
        ("retailer_capacity", {"retailer_capacity": 9}, {}),
        ("dc_balance", {}, {("producer_dc", 0, 0): 11}),
        ("retailer_balance", {}, {("store", 0, 0): 9}),
        ("dc_single_source", {}, {("producer_dc", 0, 0): 5, ("producer_dc", 1, 0): 5}),
        ("retailer_single_source", {}, {("producer_retailer", 0, 0): 1, ("store", 0, 0): 11}),
        ("served_share", {"base_demand": 9}, {}),
        ("served_share", {"base_demand": 0}, {}),
        ("shelf_life", {"shelf_life": 0.1}, {}),
        ("max_producers", {"max_producers": 0}, {}),
        ("max_dcs", {"max_dcs": 0}, {}),
        ("max_retailers", {"max_retailers": 0}, {}),
        ("online_closed", {"online": False}, {("store", 0, 0): 0, ("online", 0, 0): 10}),
    ],
)
def test_check_names_the_broken_constraint(broken, changes, shipments):
    problem = made(**{f"{lane}_loss": 0 for lane in LANES}, **{"shelf_life": 50, **changes})
    plan = {lane: np.zeros(problem.instance.shape(*sets)) for lane, sets in LANES.items()}
    chain = {(lane, 0, 0): 10 for lane in ("producer_dc", "dc_retailer", "store")}
    for (lane, i, j), units in (chain | shipments).items():
        plan[lane][i, j] = units
    assert list(checked(problem, plan).violations) == [broken]


@pytest.mark.parametrize(
    "changes", [{"markdown_exponent": 0.7}, {"price_elasticity": 1}, {"store_loss": 1}, {"dc_ideal_age": 99}]
)
def test_bad_data_is_refused(changes):
    with pytest.raises(sc.InputError, match=next(iter(changes))):
        made(**changes)


def test_every_size_is_generated_and_the_largest_is_too_large_for_exact():
    problems = [sc.generate("dual-channel", str(size)) for size in range(1, 16)]
    assert problems[-1].instance.shape("producer", "dc", "retailer", "customer") == (15, 20, 20, 150)
    assert (problems[-1].data.max_producers, problems[-1].data.max_dcs) == (15, 14)
    assert MODEL.generate("3", 1) == MODEL.generate("3", 1) != MODEL.generate("3", 2)
    with pytest.raises(TooLargeError, match="auto"):
        MODEL.exact(problems[-1].instance, PROFIT, Deadline(), None)
    with pytest.raises(sc.InputError, match="1 to 15"):
        MODEL.generate("16", 0)
