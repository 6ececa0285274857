"""The GA and DE with `local_moves`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxopt_sc as sc
from experiments.families import tour
from jaxopt_sc.algorithms.memetic import guide_from
from jaxopt_sc.operators import rng
from jaxopt_sc.operators.genome import Genome, Space
from tests.released.cases import DEPOT


def test_the_guide_holds_what_members_hold():
    space = Space.of({"n": sc.Integer(0, 9, shape=2), "tour": sc.Permutation(5)}, np.float32)
    members = Genome(jnp.array([[2.2, 7.4], [3.9, 6.8]]), (jnp.array([[3, 0, 4, 1, 2]] * 2, np.int32),))
    guide = jax.jit(guide_from)(rng.seed_key(0), space, members)
    assert [set(row) for row in guide.held.values.tolist()] == [{2, 4}, {7}]
    assert [set(row) for row in guide.partners[0].values.tolist()] == [{3, 4}, {4, 2}, {1, 3}, {2, 0}, {0, 1}]


@pytest.mark.parametrize("kind", [sc.GA, pytest.param(sc.DE, marks=pytest.mark.exhaustive)])
def test_every_evaluation_is_counted(kind):
    seen = []

    def cost(plan):
        jax.debug.callback(lambda bits: seen.append(bits), plan["bits"])
        return jnp.sum(plan["bits"])

    def calls(generations):
        seen.clear()
        result = sc.solve(problem, kind(population=4, local_moves=3), generations=generations, polish=False)
        jax.effects_barrier()
        return np.array([len(seen), result.evaluations])

    problem = sc.Problem({"bits": sc.Binary(30)}, {"cost": sc.minimize(cost)})
    # The checks before and after a search also call the function, equally often in both.
    assert (calls(5) - calls(2)).tolist() == [3 * 4 * 4] * 2


@pytest.mark.parametrize("kind", [pytest.param(sc.GA, marks=pytest.mark.exhaustive), sc.DE])
def test_cities_on_a_circle_are_visited_in_turn(kind):
    angles = np.random.default_rng(0).permutation(40) * 2 * np.pi / 40
    cities = np.column_stack([angles, 1000 * np.cos(angles), 1000 * np.sin(angles)])
    result = sc.solve(tour(cities), kind(local_moves=63), generations=80, polish=False)
    assert result.objectives["cost"] == 40 * round(2000 * np.sin(np.pi / 40))
    assert result.settings["population"] == 16


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", [sc.GA, sc.DE])
def test_a_run_over_every_kind_of_gene_resumes(kind, tmp_path):
    options = {"algorithm": kind(local_moves=4), "polish": False}
    whole = sc.solve(DEPOT, generations=20, **options)
    sc.solve(DEPOT, generations=8, checkpoint=tmp_path / "run.npz", **options)
    resumed = sc.solve(DEPOT, generations=12, resume=tmp_path / "run.npz", polish=False)
    assert whole.feasible and resumed.objectives == whole.objectives
