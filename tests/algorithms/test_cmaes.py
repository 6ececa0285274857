"""CMA-ES, held to what the method is known to do."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxopt_sc as sc
from jaxopt_sc.operators.covariance import weights_and_rates
from jaxopt_sc.operators.random_keys import folded

GENES = 10
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(GENES, GENES)))[0]


def _cost(plan, data):
    z = data["turn"] @ (plan["x"] - data["aim"])
    return jnp.sum(data["weights"] * z**2 + data["ripple"] * (1 - jnp.cos(2 * jnp.pi * z)))


def solved(
    algorithm="cmaes", turn=TURN, condition=1e6, ripple=0.0, aim=1.0, end=5, generations=100, **options
):
    data = {
        "turn": turn,
        "aim": np.full(GENES, aim),
        "weights": np.geomspace(1, condition, GENES),
        "ripple": ripple,
    }
    problem = sc.Problem({"x": sc.Real(-end, end, shape=GENES)}, {"cost": sc.minimize(_cost)}, data=data)
    return sc.solve(problem, algorithm, generations=generations, polish=False, **options)


def test_it_learns_a_rotated_ellipsoid_in_the_usual_evaluations():
    """pycma takes about 4,300."""
    result = solved(target=1e-8)
    assert result.stopped_by == "target" and result.evaluations < 5_500 and result.precision == "float64"


def test_growing_restarts_solve_a_rotated_rastrigin():
    assert solved(condition=1, ripple=10.0, generations=4000, target=1e-8).stopped_by == "target"


def test_an_optimum_beyond_the_bounds_is_met_on_them():
    np.testing.assert_allclose(solved(turn=np.eye(GENES), aim=7.0).plan["x"], 5, atol=1e-6)


def test_without_restarts_it_ends_when_it_has_converged():
    result = solved(sc.CMAES(restart=False), generations=1000)
    assert result.stopped_by == "damped" and result.objectives["cost"] < 1e-12


@pytest.mark.exhaustive
def test_the_diagonal_form_learns_only_along_the_axes():
    diagonal = sc.CMAES(covariance="diagonal")
    assert solved(diagonal, np.eye(GENES), generations=30).objectives["cost"] < 1e-8
    assert solved(diagonal).objectives["cost"] > 1


@pytest.mark.parametrize("sample", [4, 10, 640])
@pytest.mark.parametrize("coordinates", [1, 10, 1000])
@pytest.mark.parametrize("diagonal", [False, True])
def test_no_sample_can_make_the_covariance_indefinite(coordinates, sample, diagonal):
    weights, rates = weights_and_rates(coordinates, sample, diagonal)
    kept = 1 - rates.rank_one - rates.rank_mu * weights.sum()
    assert weights[weights > 0].sum() == pytest.approx(1) and (np.diff(weights) <= 0).all()
    assert kept + rates.rank_mu * coordinates * weights[weights < 0].sum() >= -1e-12


def test_folding_is_continuous_and_leaves_the_middle_alone():
    low, high = np.float32([-2, 0, 3]), np.float32([6, 1e30, 3])
    points = np.linspace(-40, 40, 8001, dtype=np.float32)[:, None].repeat(3, axis=1)
    inside = np.asarray(folded(points, low, high))
    assert ((inside >= low) & (inside <= high)).all() and np.abs(np.diff(inside, axis=0)).max() < 0.0101
    middle = (points[:, 0] > 0.1) & (points[:, 0] < 5)
    np.testing.assert_array_equal(inside[middle, :2], points[middle, :2])
