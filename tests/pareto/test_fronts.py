import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from pymoo.indicators.hv import HV
from pymoo.indicators.igd_plus import IGDPlus

import jaxopt_sc as sc
from experiments.fronts import benchmark

FIXTURES = Path(__file__).parents[1] / "fixtures"
# Output x costs x**2 + 1, and at most 3 can be made.
PARABOLA = sc.Problem(
    {"x": sc.Real(0, 5), "waste": sc.Integer(0, 3)},
    {"output": sc.maximize(lambda p: p["x"]), "cost": sc.minimize(lambda p: p["x"] ** 2 + 1 + p["waste"])},
    {"plant": sc.at_most(lambda p: p["x"], 3)},
)
SEARCH = sc.DE(population=24)


def on_the_parabola(front):
    output, cost = front.values.T
    assert front.feasible and all(sc.check(PARABOLA, point).feasible for point in front)
    np.testing.assert_allclose(cost, output**2 + 1, atol=1e-9)
    assert (np.diff(output) < 0).all()
    return output, cost


def test_nsga2_batches_of_seeds_cover_the_front():
    fronts = sc.front_many(PARABOLA, sc.NSGA2(population=40), seeds=[1, 2], generations=100)
    for front in fronts:
        output, _ = on_the_parabola(front)
        assert len(front) == 40 and output[0] > 2.99 and output[-1] < 0.01
        assert front.knee().objectives["output"] == pytest.approx(1.5, abs=0.15)
    assert [front[0].seed for front in fronts] == [1, 2] and fronts[0].values.tolist() != fronts[
        1
    ].values.tolist()


def test_epsilon_grid_is_even_and_its_ends_are_lexicographic():
    front = sc.front(PARABOLA, SEARCH, points=6, generations=150)
    np.testing.assert_allclose(on_the_parabola(front)[1], np.linspace(10, 1, 6), atol=1e-3)
    np.testing.assert_allclose(front.payoff, [[3, 10], [0, 1]], atol=2e-3)


def test_weighted_sweep_finds_each_tangent():
    front = sc.front(PARABOLA, SEARCH, method="weighted", scaling="range", points=6, generations=150)
    # w * (3 - x) / 3 + (1 - w) * x**2 / 9 is least at x = 1.5 w / (1 - w).
    np.testing.assert_allclose(on_the_parabola(front)[0], [3, 2.25, 1, 0.375, 0], atol=5e-3)
    assert front[1].compromise["weights"]["output"] == pytest.approx(0.6)


def test_solve_takes_weights():
    result = sc.solve(sc.load("vmi-3"), "exact", weights={"profit": 3, "emissions": 1})
    profit, emissions = result.objectives.values()
    assert result.compromise["value"] == pytest.approx(
        0.75 * (1 - profit / 11107.41) + 0.25 * (emissions / 300 - 1), abs=1e-6
    )
    grid = sc.front(sc.load("vmi-3"), "exact", points=30).values
    assert (
        result.compromise["value"]
        <= (0.75 * (1 - grid[:, 0] / 11107.41) + 0.25 * (grid[:, 1] / 300 - 1)).min() + 1e-6
    )
    assert result.bound is None and result.compromise["bound"] == pytest.approx(
        result.compromise["value"], abs=1e-7
    )
    with pytest.raises(sc.InputError, match="did you mean 'profit'"):
        sc.solve(sc.load("vmi-3"), weights={"proft": 1})


def test_an_optimum_of_zero_cannot_scale():
    document = json.loads((Path(__file__).parents[2] / "problems/green_vmi/examples/vmi-3.json").read_text())
    document["data"]["min_sales"] = 0
    weights = {"profit": 1, "emissions": 1}
    with pytest.raises(sc.InputError, match="'range'"):
        sc.solve(sc.load(document), "exact", weights=weights)
    assert sc.solve(sc.load(document), "exact", weights=weights, scaling="range").feasible


@pytest.mark.parametrize("algorithm", [sc.NSGA2(population=60), SEARCH], ids=["nsga2", "epsilon"])
def test_three_objectives(algorithm):
    objectives = {f"f{i}": sc.minimize(lambda plan, i=i: plan["x"][i]) for i in range(3)}
    problem = sc.Problem(
        {"x": sc.Real(0, 1, shape=3)}, objectives, {"all": sc.at_least(lambda p: jnp.sum(p["x"]), 1)}
    )
    front = sc.front(problem, algorithm, points=16, generations=200)
    assert len(front) >= 10 and (front.values.min(axis=0) < 0.01).all()
    assert front.values.sum(axis=1).min() > 1 - 1e-6 and np.median(front.values.sum(axis=1)) < 1.05


def test_indicators_agree_with_pymoo_and_with_arithmetic():
    random = np.random.default_rng(0)
    points, reference = random.random((30, 3)), random.random((20, 3))
    assert sc.indicators.hypervolume(points, [1, 1, 1]) == pytest.approx(HV(ref_point=np.ones(3))(points))
    assert sc.indicators.igd_plus(points, reference) == pytest.approx(IGDPlus(reference)(points))
    corner = [[0, 40], [1, 10], [4, 0]]
    assert sc.indicators.hypervolume(corner) == pytest.approx(0.21 + 0.75**2)
    assert sc.indicators.mid(corner) == pytest.approx((2 + 0.25 * 2**0.5) / 3)
    assert sc.indicators.spacing(corner) == pytest.approx(np.std([31, 13, 13], ddof=1))
    assert sc.indicators.qm([corner, [[2, 20], [3, 1]]]) == [0.75, 0.25] and sc.indicators.knee(corner) == 1
    with pytest.raises(sc.InputError, match="finite"):
        sc.indicators.mid([[1, np.nan]])


def test_stored_front_of_format_1_opens_whole(tmp_path):
    front = sc.Front.load(FIXTURES / "front-1.json")
    np.testing.assert_allclose(front.values[[0, -1]], [[11107.41, 322.56], [10708.25, 300]], atol=0.01)
    assert sc.check(sc.load("vmi-3"), front[1]).objectives == pytest.approx(front[1].objectives)
    # A reference point is in the front's own signs.
    assert sc.indicators.hypervolume(front, [10708.25, 322.56]) == pytest.approx(
        (front.values[1, 0] - 10708.25) * 11.28, rel=1e-3
    )
    front.save(tmp_path / "again.json")
    stored, again = (
        json.loads(path.read_text()) for path in (FIXTURES / "front-1.json", tmp_path / "again.json")
    )
    assert stored.items() <= again.items()


def test_a_float32_cosine_at_the_bound_does_not_breed_outliers():
    # In float32 cos(pi / 2) is below 0, so a member on the bound would gain by moving away from the front.
    front = sc.front(benchmark("dtlz2", np.zeros(10), 1), generations=250)
    assert len(front) == 100 and np.linalg.norm(front.values, axis=1).max() < 1.15
