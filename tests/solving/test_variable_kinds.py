"""Choices, shares and logarithmic reals, against brute force and closed forms."""

import itertools
from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linprog

import jaxopt_sc as sc
from jaxopt_sc.algorithms.task import Task
from jaxopt_sc.core.domains import least_plan
from jaxopt_sc.core.encoding import Encoding
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.io.plans import read_plan
from jaxopt_sc.operators import crossover, local_moves, mutation, rng
from jaxopt_sc.operators.genome import Genome, Space
from jaxopt_sc.operators.selection import Standing
from jaxopt_sc.report.arrays import array_tables
from jaxopt_sc.search.neighbours import neighbours
from jaxopt_sc.solving.request import algorithm_for
from tests.plug_ins import shelf_model

exhaustive = pytest.mark.exhaustive
KEY = rng.seed_key(3)
MODES = ["road", "rail", "sea", "air"]
FARES = np.random.default_rng(0).uniform(1, 2, (6, 4))
HOURS = np.random.default_rng(1).integers(1, 9, (6, 4))
ROUTINGS = np.array(list(itertools.product(range(4), repeat=6)))
# The nearest shares of 10 are each 1 less than these, or 0.
WISHES, NEAREST = np.array([7.0, 4, 2, 0.5, -3]), [6, 3, 1, 0, 0]
RATES = np.array([3e-8, 1e-12, 5.0])


def picked(table, mode):
    return jnp.asarray(table)[jnp.arange(6), mode].sum()


def cost(plan):
    misses = jnp.sum((plan["mix"] - WISHES) ** 2) + jnp.sum(jnp.log10(plan["rate"] / RATES) ** 2)
    return picked(FARES, plan["mode"]) + misses / 10


def mixed(**variables):
    return sc.Problem(
        {"mode": sc.Choice(MODES, 6), "mix": sc.Shares(5, 10), "rate": sc.Real(1e-9, 0.1, 3, log=True)}
        | variables,
        {"cost": sc.minimize(cost)},
        {"hours": sc.at_most(lambda plan: picked(HOURS, plan["mode"]), 20)},
    )


def assert_optimal(result):
    fares, hours = (table[np.arange(6), ROUTINGS].sum(axis=1) for table in (FARES, HOURS))
    plan = result.plan
    assert result.feasible and hours[fares.argmin()] > 20
    assert plan["mode"].tolist() == ROUTINGS[np.where(hours <= 20, fares, np.inf).argmin()].tolist()
    assert plan["mix"] == pytest.approx(NEAREST, abs=1e-5) and not plan["mix"][3:].any()
    assert plan["mix"].sum() == pytest.approx(10, rel=1e-14)
    assert plan["rate"] == pytest.approx([3e-8, 1e-9, 0.1], rel=1e-5, abs=0)


def test_a_problem_of_all_three_is_solved_and_resumed(tmp_path):
    path = tmp_path / "run.npz"
    whole = sc.solve(mixed(), "de", generations=150)
    assert_optimal(whole)
    sc.solve(mixed(), "de", generations=40, checkpoint=path)
    assert sc.solve(mixed(), "de", generations=150, resume=path).objectives == whole.objectives
    for other in (
        {"mode": sc.Integer(0, 3, 6)},
        {"mode": sc.Choice(MODES[::-1], 6)},
        {"mix": sc.Real(0, 10, 5)},
        {"rate": sc.Real(1e-9, 0.1, 3)},
    ):
        with pytest.raises(sc.InputError, match="another problem"):
            sc.solve(mixed(**other), "de", generations=150, resume=path)


@exhaustive
@pytest.mark.parametrize("precision", ["float32", "float64"])
@pytest.mark.parametrize(
    "algorithm", ["auto", "ga", "vdo", "local", sc.DE(strategy="rand"), sc.DE(strategy="best")]
)
def test_each_search_solves_it(algorithm, precision):
    for result in sc.solve_many(mixed(), algorithm, seeds=range(2), generations=400, precision=precision):
        assert_optimal(result)


@exhaustive
def test_the_search_goes_on_in_float64_where_rounding_hides_the_gains():
    problem = mixed()
    drowned = sc.Problem(
        problem.variables, {"cost": sc.minimize(lambda plan: cost(plan) + 1e6)}, problem.constraints
    )
    result = sc.solve(drowned, "de", generations=600, polish=False)
    assert result.precision == "float64"
    assert result.plan["mix"] == pytest.approx(NEAREST, abs=1e-2)
    assert result.plan["rate"] == pytest.approx([3e-8, 1e-9, 0.1], rel=1e-2, abs=0)


@exhaustive
@pytest.mark.parametrize("generations", [1, 300])
def test_the_polish_reaches_corners_and_limits_in_each_row(generations):
    worth = np.array([[1.0, 3, 2], [5, 4, 1]])
    problem = sc.Problem(
        {"split": sc.Shares((2, 3), total=[0.3, 7e4])},
        {"worth": sc.maximize(lambda plan: jnp.sum(worth * plan["split"] / np.array([[0.3], [7e4]])))},
        {"room": sc.at_most(lambda plan: plan["split"][1, 0], 2e4)},
    )
    split = sc.solve(problem, "de", generations=generations).plan["split"]
    assert split[0].tolist() == [0, 0.3, 0] and split[1] == pytest.approx([2e4, 5e4, 0], rel=1e-6)


@exhaustive
def test_the_polish_passes_an_infinite_slope_at_a_share_of_0():
    utility = sc.maximize(lambda plan: jnp.array([1, 2, 3, -1]) @ jnp.sqrt(plan["x"]))
    result = sc.solve(sc.Problem({"x": sc.Shares(4, 14)}, {"utility": utility}), "de", generations=10)
    assert result.plan["x"] == pytest.approx([1, 4, 9, 0], rel=1e-6)


@exhaustive
def test_a_logarithmic_range_beyond_float32():
    wanted = np.array([1e-55, 3.0, 1e45])
    miss = sc.minimize(lambda plan: jnp.sum(jnp.log(plan["x"] / wanted) ** 2))
    result = sc.solve(sc.Problem({"x": sc.Real(1e-60, 1e60, 3, log=True)}, {"miss": miss}), generations=100)
    assert result.plan["x"] == pytest.approx(wanted, rel=1e-6, abs=0)


@exhaustive
def test_a_front_of_choices_is_the_true_one():
    objectives = {
        "fare": sc.minimize(lambda plan: picked(FARES, plan["mode"])),
        "hours": sc.minimize(lambda plan: picked(HOURS, plan["mode"])),
    }
    front = sc.front(sc.Problem({"mode": sc.Choice(MODES, 6)}, objectives), generations=200)
    fares, hours = (table[np.arange(6), ROUTINGS].sum(axis=1) for table in (FARES, HOURS))
    least = {limit: fares[hours <= limit].min() for limit in np.unique(hours)}
    true = {limit: fare for limit, fare in least.items() if fare < least.get(limit - 1, np.inf)}
    assert {point.objectives["hours"]: point.objectives["fare"] for point in front} == pytest.approx(true)


@exhaustive
def test_a_front_of_shares_and_logarithms_is_moved_onto_an_equation():
    problem = sc.Problem(
        {"mix": sc.Shares(3), "rate": sc.Real(1e-6, 1, log=True)},
        {
            "one": sc.minimize(lambda plan: plan["mix"][0] ** 2),
            "two": sc.minimize(lambda plan: plan["mix"][1] ** 2 + (jnp.log10(plan["rate"]) + 4) ** 2),
        },
        {"held": sc.equal_to(lambda plan: plan["mix"][2], 0.2)},
    )
    front = sc.front(problem, generations=200)
    roots = np.sqrt([list(point.objectives.values()) for point in front])
    assert front.feasible and np.ptp(roots[:, 0]) > 0.79 and np.median(roots.sum(axis=1)) < 0.801


@exhaustive
def test_a_model_s_hooks_see_and_give_values(tmp_path):
    def decode(genes, context):
        return {"units": jnp.floor(genes["split"] * genes["used"]) * (genes["open"] == 1)}

    def improve(key, genes, context):
        return {**genes, "used": jnp.maximum(genes["used"], 1e-3)}

    genes = {"split": sc.Shares(3, 58), "used": sc.Real(1e-6, 1, log=True), "open": sc.Choice(3)}
    with shelf_model(Path(__file__).parents[2] / "docs/plugins.md", tmp_path):
        problem = sc.load("corner-shop")
        problem.model = replace(problem.model, encode=lambda *_: Encoding(genes, decode, improve=improve))
        assert sc.solve(problem, "de", generations=100).plan["units"].tolist() == [4, 16, 36]


@pytest.mark.parametrize("dtype", [np.float32, pytest.param(np.float64, marks=exhaustive)])
def test_any_genes_give_a_legal_plan(dtype):
    totals, low, high = np.array([0.1, 7e5]), np.array([1e-9, 0.7, 1e-42, 3]), np.array([0.1, 0.9, 1e30, 3])
    space = Space.of({"mix": sc.Shares((2, 3), totals), "x": sc.Real(low, high, log=True)}, dtype)

    @jax.jit
    def plans(space):
        lone = jnp.where(np.isin(np.arange(10), (1, 3)), rng.uniform(KEY, (50, 10)), space.low[None])
        edges = [lone, *space.box(), *(jnp.nextafter(*ends) for ends in itertools.permutations(space.box()))]
        numbers = jnp.concatenate([*edges, space.sample(KEY, 4000).numbers])
        first = jax.vmap(space.unpack)(Genome(numbers, ()))
        packed = jax.vmap(space.pack)(first)
        return first, *(jax.vmap(space.unpack)(g) for g in (packed, Genome(space.normalised(numbers), ())))

    with jax.enable_x64(dtype == np.float64):
        first, *again = jax.device_get(plans(space))
    mix, x = first["mix"].astype(float), first["x"].astype(float)
    np.testing.assert_allclose(mix.sum(axis=2) / totals, 1, rtol=4 * np.finfo(dtype).eps)
    assert (mix >= 0).all() and (mix <= totals[:, None]).all() and 0.05 < np.mean(mix[54:] == 0) < 0.1
    assert (mix[:50, 0] == [0, space.scales["mix"].total[0, 0], 0]).all() and (
        mix[:50, 1] == [7e5, 0, 0]
    ).all()
    assert (low <= x).all() and (x <= high).all()
    decades = np.histogram(np.log10(x[54:, 0]), np.arange(-9, 0))[0]
    assert np.abs(decades - 500).max() < 80
    for plan, name in itertools.product(again, first):
        np.testing.assert_allclose(plan[name], first[name], rtol=2e-5)


VARIED = {"x": sc.Real(0, 1), "n": sc.Integer(0, 90), "few": sc.Choice(2), "many": sc.Choice(7, 2)}


def parents(*options):
    """Members that have each of these options in turn, in both genes of `many`."""
    numbers = np.array([[0.1, 80, 1, option, option] for option in options], np.float32)
    return Genome(np.tile(numbers, (6000 // len(options), 1)), ())


def assert_even(numbers, held):
    """The options that no parent held are all taken equally often."""
    numbers = np.asarray(numbers)
    assert np.isin(numbers[:, 2], (0, 1)).all() and np.isin(numbers[:, 3:], range(7)).all()
    counts = np.delete(np.bincount(numbers[:, 3:].astype(int).ravel(), minlength=7), held)
    assert counts.min() > 50 and np.abs(counts - counts.mean()).max() < 4 * np.sqrt(counts.mean())


@pytest.mark.parametrize(
    "kind",
    [k if k in ("multiscale", "reorder") else pytest.param(k, marks=exhaustive) for k in mutation.MUTATIONS],
)
def test_a_mutation_prefers_no_option(kind):
    mutate, space = jax.jit(mutation.mutate, static_argnums=(4, 5)), Space.of(VARIED, np.float32)
    assert_even(mutate(KEY, space, parents(1), np.ones(6000, bool), kind, "both", 0.1, 20.0).numbers, [1])


@pytest.mark.parametrize("strategy", ["adaptive", pytest.param("rand", marks=exhaustive)])
def test_differences_prefer_no_option(strategy):
    problem = sc.Problem(VARIED, {"x": sc.minimize(lambda plan: plan["x"])})
    task = Task.of(problem, Encoding(VARIED), Goal.single(problem.objectives, "x"), np.float32, False)
    halves, trials = np.full(6000, 0.5, np.float32), sc.DE(population=6000, strategy=strategy)._trials
    assert_even(
        jax.jit(trials)(KEY, task, parents(1, 3), Standing(halves, halves), halves, halves).numbers, [1, 3]
    )


@exhaustive
@pytest.mark.parametrize("kind", crossover.CROSSOVERS)
def test_a_crossover_makes_no_option_between_two(kind):
    child = crossover.cross(KEY, Space.of(VARIED, np.float32), parents(1), parents(5), kind, "uniform", 2.0)
    assert np.unique(child.numbers[:, 3:]).tolist() == [1, 5]


def test_a_local_move_prefers_no_option():
    space, genome = Space.of(VARIED, np.float32), parents(1)
    plan, guide = Genome(genome.numbers[0], ()), local_moves.Guide.of(jax.tree.map(jnp.asarray, genome))
    moves = np.arange(6000, dtype=np.int32) % local_moves.move_count(space)
    assert_even(jax.jit(local_moves.neighbours_of)(KEY, space, plan, guide, moves).numbers, [1])


def test_methods_that_need_an_order_refuse_a_choice():
    for algorithm in ("cmaes", "pso"):
        with pytest.raises(sc.InputError, match=f"{algorithm} cannot search 'mode', a Choice"):
            sc.solve(mixed(), algorithm)
    with pytest.raises(sc.InputError, match="the choice 'x' is not seen to be linear"):
        sc.solve(sc.Problem({"x": sc.Choice(3)}, {"x": sc.minimize(lambda plan: plan["x"])}), "exact")
    depots = sc.Problem({"depot": sc.Choice(500, shape=40)}, {"cost": sc.minimize(sum)})
    assert algorithm_for(depots, "auto").name == "local"


@exhaustive
@pytest.mark.parametrize("algorithm", ["cmaes", "pso"])
def test_points_in_a_box_find_shares_and_logarithms(algorithm):
    variables = {name: one for name, one in mixed().variables.items() if name != "mode"}
    objective = sc.minimize(lambda plan: cost({**plan, "mode": 0}))
    plan = sc.solve(sc.Problem(variables, {"cost": objective}), algorithm, generations=300, polish=False).plan
    assert plan["mix"] == pytest.approx(NEAREST, abs=1e-2)
    assert plan["rate"] == pytest.approx([3e-8, 1e-9, 0.1], rel=1e-2, abs=0)


@pytest.mark.parametrize("size", [1, *(pytest.param(size, marks=exhaustive) for size in (1e-9, 1e12))])
@pytest.mark.parametrize("algorithm", ["exact", pytest.param("auto", marks=exhaustive)])
def test_a_linear_problem_of_shares_is_proven(algorithm, size):
    demand = np.arange(1.0, 7)
    problem = sc.Problem(
        {"flow": sc.Shares((6, 4), size * demand), "fee": sc.Real(size / 100, size, log=True)},
        {"cost": sc.minimize(lambda plan: jnp.sum(FARES * plan["flow"]) + plan["fee"])},
        {"room": sc.at_most(lambda plan: plan["flow"].sum(axis=0), 6 * size)},
    )
    true = linprog(FARES.ravel(), np.tile(np.eye(4), 6), [6] * 4, np.repeat(np.eye(6), 4, axis=1), demand).fun
    result = sc.solve(problem, algorithm)
    assert result.feasible and result.gap < 1e-6
    assert result.objectives["cost"] / size == pytest.approx(true + 0.01)
    np.testing.assert_allclose(result.plan["flow"].sum(axis=1), size * demand, rtol=1e-12)
    np.testing.assert_allclose(least_plan(problem)["flow"].sum(axis=1), size * demand)


def test_the_neighbours_of_choices_are_every_change_and_swap():
    space = Space.of({"a": sc.Choice(5, 2), "b": sc.Choice(3), "fixed": sc.Choice(1)}, np.float64)
    found = {
        tuple(row) for row in neighbours(space, Genome(np.array([0.0, 3, 1, 0]), ()), 500).numbers.tolist()
    }
    changes = [[(i, 3, 1, 0), (0, i, 1, 0), (0, 3, i % 3, 0)] for i in range(5)]
    assert found == {(3, 0, 1, 0), *itertools.chain(*changes)}


PLAN = {"mode": ["sea", "road", 3, "rail", "sea", "sea"], "mix": NEAREST, "rate": [1e-9, 1e-3, 0.1]}


@pytest.mark.parametrize(
    ("change", "broken"),
    [
        ({}, {}),
        ({"mix": [6, 3, 0.5, 0, 0]}, {"mix_total": 0.5}),
        ({"mix": [6, 3, 2, -1, 0]}, {"mix_range": 1}),
        ({"rate": [5e-10, 1e-3, 0.1]}, {"rate_range": 5e-10}),
        ({"mode": [2, 0, 4, 1, 2, 2]}, {"mode_range": 1}),
    ],
)
def test_check_names_what_is_broken(change, broken):
    problem = mixed()
    result = sc.check(sc.Problem(problem.variables, problem.objectives), PLAN | change)
    assert result.violations == pytest.approx(broken, abs=0)


def test_names_are_read_and_shown():
    result = sc.check(mixed(), PLAN)
    assert result.plan["mode"].tolist() == [2, 0, 3, 1, 2, 2]
    with pytest.raises(sc.InputError, match=r"mode\[1\]: 'raod' is not an option; did you mean 'road'"):
        sc.check(mixed(), PLAN | {"mode": ["sea", "raod", 0, 0, 0, 0]})
    assert read_plan(mixed(to=sc.Choice(["Bonn", "K\u00f6ln"])), PLAN | {"to": "Ko\u0308ln"})["to"] == 1
    problem = mixed(one=sc.Choice(MODES), cube=sc.Choice(["off", "on"], (1, 1, 2)))
    plan = {"mode": [2, 0, 3, 1, 9, 2], "one": 1, "cube": [[[0, 1]]]}
    shown = [[row[-1] for row in table.rows] for table in array_tables(plan, problem)]
    assert shown == [["rail"], ["sea", "road", "air", "rail", 9, "sea"], ["off", "on"]]


@exhaustive
def test_a_report_draws_the_names(tmp_path):
    result = sc.check(mixed(depot=sc.Choice(["Oslo", "Bergen"])), PLAN | {"depot": "Bergen"})
    assert MODES in [[label.get_text() for label in axes.get_yticklabels()] for axes in result.plot().axes]
    result.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Bergen" in page and "mode, lower end" not in page


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: sc.Choice([]), "number of options"),
        (lambda: sc.Choice(0), "whole number from 1"),
        (lambda: sc.Choice(2.5), "whole number from 1"),
        (lambda: sc.Choice("road"), "not a str"),
        (lambda: sc.Choice({"road", "rail"}), "not a set"),
        (lambda: sc.Choice(["sea", "air", "sea"]), "'sea' is listed more than once"),
        (lambda: sc.Shares(0), "Shares shape"),
        (lambda: sc.Shares(()), "how many shares"),
        (lambda: sc.Shares(3, total=0), "above 0, not 0"),
        (lambda: sc.Shares(3, total=np.nan), "above 0, not nan"),
        (lambda: sc.Shares(3, total=[1, 2, 3]), "total must be a number"),
        (lambda: sc.Shares((2, 3), total=[1, 2, 3]), r"fits the rows \(2,\)"),
        (lambda: sc.Real([1, 0], 2, log=True), "low must be above 0, not 0"),
        (lambda: sc.Real(1, 2, log=10), "True or False"),
    ],
)
def test_bad_variables_are_refused(make, cause):
    with pytest.raises(sc.InputError, match=cause):
        make()
