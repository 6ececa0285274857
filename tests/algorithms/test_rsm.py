"""Response surfaces, against NumPy's least squares and optima that are known in closed form."""

import itertools
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import kendalltau

import jaxopt_sc as sc
from jaxopt_sc.algorithms.task import Incumbents, Task
from jaxopt_sc.core.encoding import Encoding
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.operators import rng
from jaxopt_sc.operators.random_keys import folded, unfolded
from jaxopt_sc.operators.selection import Standing
from jaxopt_sc.operators.surfaces import FIRST_VARIANCES, Surface, agreement, fitted
from jaxopt_sc.operators.trust_region import descent_path
from tests import toys
from tests.search import test_accelerators

exhaustive = pytest.mark.exhaustive
GENES = 5
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(GENES, GENES)))[0]
PLACES = np.random.default_rng(1).normal(size=(60, 3))
GRADIENT, HESSIAN = np.array([1.0, -2, 0.5]), np.array([[4.0, 1, 0], [1, 3, -1], [0, -1, 2]])
HEIGHTS = 9 + PLACES @ GRADIENT + np.sum(PLACES @ HESSIAN * PLACES, axis=1) / 2
_fitted = jax.jit(fitted, static_argnums=(5, 6))


def fit(values, used=None, variances=FIRST_VARIANCES):
    used = np.ones(len(values), bool) if used is None else used
    with jax.enable_x64(True):
        return jax.device_get(_fitted(PLACES, np.eye(3), values, used, variances, 20, False))


def unit_of(values):
    return np.sort(values[:20])[10]


def test_a_fit_is_the_weighted_ridge_regression_on_its_terms():
    values, variances = HEIGHTS + np.cos(3 * PLACES[:, 0]), np.array([1, 0.5, 0.2, 0.1, 0.01])
    distance, products = np.mean(PLACES**2, axis=1), (PLACES[:, :, None] * PLACES[:, None]).reshape(-1, 9)
    terms = np.column_stack([np.ones(60), PLACES, distance, PLACES**2, products])
    priors = np.repeat([10, *(variances[:4] / [3, 1, 3, 9])], [1, 3, 1, 3, 9])

    def ridge(rows):
        weighted = terms[rows].T / (variances[4] * (1 + distance[rows]) ** 4)
        return terms @ np.linalg.solve(weighted @ terms[rows] + np.diag(1 / priors), weighted @ values[rows])

    found = fit(values, variances=variances)
    np.testing.assert_allclose(found.surface.at(PLACES) * unit_of(values), ridge(np.arange(60)), rtol=1e-5)
    unseen = [ridge(np.arange(60) != run)[run] for run in range(60)]
    np.testing.assert_allclose(found.unseen * unit_of(values), unseen, rtol=1e-6)


def test_runs_that_are_not_used_change_nothing():
    used = np.arange(60) < 40
    surface = fit(np.where(used, HEIGHTS, np.inf), used).surface
    np.testing.assert_allclose(surface.hessian * unit_of(HEIGHTS), HESSIAN, atol=0.05)
    assert not fit(HEIGHTS, np.zeros(60, bool)).surface.gradient.any()


def test_the_ridge_grows_with_the_noise_and_averages_it():
    def errors(values):
        variances = FIRST_VARIANCES
        for _ in range(20):
            surface, _, variances = fit(values, variances=variances)
        return variances[4], np.median(np.abs(surface.at(PLACES) * unit_of(values) - HEIGHTS))

    noise = np.random.default_rng(2).normal(size=60)
    (quiet, _), (loud, error) = errors(HEIGHTS), errors(HEIGHTS + noise)
    assert loud > 1e4 * quiet and error < 0.7 * np.median(np.abs(noise))


def test_agreement_is_kendall_s_tau():
    level, guess = np.zeros(60), HEIGHTS + 5 * PLACES[:, 1]
    found = jax.jit(agreement)(Standing(level, guess), Standing(level, HEIGHTS), np.arange(60) < 25)
    assert found == pytest.approx(kendalltau(guess[:25], HEIGHTS[:25]).statistic)


def test_the_path_starts_at_newton_s_step_and_stays_in_the_region():
    path = jax.jit(descent_path)
    newton = path(Surface(0.0, GRADIENT, HESSIAN), None)[0]
    np.testing.assert_allclose(newton, -np.linalg.solve(HESSIAN, GRADIENT), atol=1e-5)
    lengths = np.linalg.norm(path(Surface(0.0, GRADIENT, -HESSIAN), None), axis=1)
    assert lengths.max() == pytest.approx(np.sqrt(3))


def test_unfolding_undoes_folding():
    low, high, points = np.full(201, -2.0), np.full(201, 6.0), np.linspace(-2, 6, 201)
    again = jax.jit(lambda: folded(unfolded(points, low, high)[None], low, high))()
    np.testing.assert_allclose(again[0], points, atol=1e-5)


def _cost(plan, data):
    z = data["turn"] @ (plan["x"] / data["size"] - data["aim"])
    cost = jnp.sum(data["weights"] * z**2) ** data["power"]
    cost = jnp.where(data["stairs"] > 0, jnp.floor(cost), cost)
    # The digits far behind the point serve as noise.
    cost += data["noise"] * jnp.sin(1e9 * jnp.sum(z))
    return jnp.where(z[0] > data["cliff"], jnp.nan, data["height"] * cost)


def problem_of(low=-5.0, high=5.0, condition=1.0, **changes):
    data = {
        "turn": TURN,
        "aim": 1.0,
        "weights": np.geomspace(1, condition, GENES),
        "size": 1.0,
        "height": 1.0,
    }
    data |= {"power": 1.0, "stairs": 0.0, "noise": 0.0, "cliff": 1e9} | changes
    return sc.Problem({"x": sc.Real(low, high, shape=GENES)}, {"cost": sc.minimize(_cost)}, data=data)


def solved(problem, evaluations, algorithm="rsm", **options):
    return sc.solve(problem, algorithm, generations=evaluations // 4, polish=False, **options)


@pytest.mark.parametrize(("condition", "power"), [(1e6, 1.0), (1e2, 0.5), (1e2, 2.0)])
def test_it_finds_the_bottom_of_a_rotated_bowl_or_cone_in_few_evaluations(condition, power):
    result = solved(problem_of(condition=condition, power=power), 300)
    assert result.evaluations == 300 and result.precision == "float64"
    np.testing.assert_allclose(result.plan["x"], 1, atol=1e-4)


@pytest.mark.parametrize(("size", "height"), [(1e-12, 1e200), (1e3, 1e-200)])
def test_units_do_not_matter(size, height):
    result = solved(problem_of(-5 * size, 5 * size, size=size, height=height), 120)
    np.testing.assert_allclose(result.plan["x"] / size, 1, atol=1e-4)


def test_bounds_that_bind_or_fix_a_gene_are_met():
    low, high = np.array([-5.0, -5, 2, 3, -5]), np.array([5.0, 0, 5, 3, 5])
    result = solved(problem_of(low, high, 100.0, turn=np.eye(GENES)), 240)
    np.testing.assert_allclose(result.plan["x"], np.clip(1, low, high), atol=1e-4)


def test_it_copes_with_nan_beside_the_optimum_and_with_plateaus():
    assert solved(problem_of(cliff=0.0), 300).objectives["cost"] < 1e-4
    assert solved(problem_of(stairs=1.0), 200).objectives["cost"] == 0


def test_noise_does_not_collapse_the_region():
    for seed in range(3):
        result = solved(problem_of(noise=1.0), 240, sc.RSM(restart=False), seed=seed)
        assert result.evaluations == 240 and np.sum((result.plan["x"] - 1) ** 2) < 0.5


def test_it_ends_or_restarts_when_it_has_converged():
    assert solved(problem_of(), 1200, sc.RSM(restart=False)).stopped_by == "damped"
    assert solved(problem_of(), 1200).evaluations == 1200


def test_it_slides_along_a_constraint():
    result = solved(toys.bowl(), 200)
    assert result.feasible and result.objectives["distance"] == pytest.approx(1, abs=1e-3)


@exhaustive
def test_it_runs_the_first_members_and_centres_on_the_best():
    problem, key = toys.bowl(limit=100.0), rng.seed_key(0)
    goal = Goal.single(problem.objectives, "distance")
    task, rsm = Task.of(problem, Encoding(problem.variables), goal, np.float32, False), sc.RSM(population=4)
    state = rsm.init(key, task)
    anyone = jax.tree.map(lambda leaf: leaf[0], state.members)
    later, _ = jax.jit(rsm.step)(key, task, state, Incumbents(anyone, anyone))
    first = np.asarray(task.sample(key, 4).numbers)
    np.testing.assert_array_equal(later.members.genome.numbers, first)
    best = first[np.sum((first - 1) ** 2, axis=1).argmin()]
    np.testing.assert_allclose(
        folded(later.memory.region.mean[None], *np.float32([[-5] * 4, [5] * 4]))[0], best
    )


@exhaustive
@pytest.mark.parametrize(("genes", "end", "evaluations"), [(1, 5, 60), (5, 1e12, 400), (200, 5, 1600)])
def test_any_number_of_genes_and_wide_bounds(genes, end, evaluations):
    aim = np.linspace(-3, 3, genes)
    miss = sc.minimize(lambda plan: jnp.sum(np.geomspace(1, 100, genes) * (plan["x"] - aim) ** 2))
    result = solved(sc.Problem({"x": sc.Real(-end, end, shape=genes)}, {"miss": miss}), evaluations)
    np.testing.assert_allclose(result.plan["x"], aim, atol=1e-2)


@exhaustive
def test_whole_genes_against_brute_force():
    def cost(n):
        return ((n - np.array([3.4, -7.6, 0.5])) @ HESSIAN * (n - np.array([3.4, -7.6, 0.5]))).sum(axis=-1)

    problem = sc.Problem({"n": sc.Integer(-20, 20, 3)}, {"cost": sc.minimize(lambda plan: cost(plan["n"]))})
    least = cost(np.array(list(itertools.product(range(-20, 21), repeat=3)))).min()
    assert solved(problem, 100).objectives["cost"] == pytest.approx(least)


@exhaustive
def test_shares_and_logarithms():
    wishes, rates = np.array([7.0, 4, 2, 0.5, -3]), np.array([3e-8, 1e-3])

    def miss(plan):
        return jnp.sum((plan["mix"] - wishes) ** 2) + jnp.sum(jnp.log10(plan["rate"] / rates) ** 2)

    variables = {"mix": sc.Shares(5, 10), "rate": sc.Real(1e-9, 0.1, 2, log=True)}
    plan = solved(sc.Problem(variables, {"miss": sc.minimize(miss)}), 1000).plan
    assert plan["mix"] == pytest.approx([6, 3, 1, 0, 0], abs=1e-2)
    assert plan["rate"] == pytest.approx(rates, rel=1e-2, abs=0)


@exhaustive
@pytest.mark.parametrize(
    "change", [{"population": 256}, {"terms": "diagonal"}, {"archive": 4}, {"handler": "fixed-penalty"}]
)
def test_other_settings_in_a_batch_of_seeds(change):
    rsm = replace(sc.RSM(), **change)
    for result in sc.solve_many(toys.bowl(), rsm, seeds=range(2), generations=300, polish=False):
        assert result.feasible and result.objectives["distance"] < 1.02


@exhaustive
def test_it_can_be_tuned():
    tuning = sc.tune(problem_of(), sc.RSM(), generations=15, replications=2)
    assert isinstance(tuning.best, sc.RSM) and tuning.best.spread in sc.RSM.levels["spread"]


@exhaustive
def test_it_lowers_for_accelerators():
    test_accelerators.test_lowers_for_cuda_and_tpu_with_no_host_call_or_float64("own", "RSM")
