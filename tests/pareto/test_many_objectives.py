"""NSGA-III."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pymoo.util.ref_dirs import get_reference_directions

import jaxopt_sc as sc
from experiments.many_objectives import distance_from_front, dtlz
from jaxopt_sc.operators import rng
from jaxopt_sc.operators.niching import Frame, fitted_curvature, reference_directions, survival_by_niche


@pytest.mark.parametrize(("objectives", "parts"), [(2, 9), (3, 12), (5, 6)])
def test_a_full_lattice_is_pymoos(objectives, parts):
    theirs = get_reference_directions("das-dennis", objectives, n_partitions=parts)
    ours = reference_directions(objectives, len(theirs))
    ours /= ours.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(*(np.unique(one.round(9), axis=0) for one in (ours, theirs)))


@pytest.mark.parametrize(
    ("objectives", "most", "count"), [(8, 156, 156), (10, 275, 275), (15, 4, 15), (4, 210, 199)]
)
def test_an_inner_lattice_uses_the_room_that_is_left(objectives, most, count):
    assert len(reference_directions(objectives, most)) == count


def test_front_picks_it_for_five_objectives_of_any_scale(tmp_path):
    plain, scales = dtlz("dtlz2"), 100.0 ** np.arange(5)
    aims = {
        name: sc.minimize(lambda plan, aim=aim, scale=scale: scale * aim.function(plan))
        for (name, aim), scale in zip(plain.objectives.items(), scales.tolist(), strict=True)
    }
    front = sc.front(sc.Problem(plain.variables, aims), generations=300)
    points, directions = front.values / scales, reference_directions(5, 210)
    # The best member on each of the five objectives is kept, however far out it lies.
    assert front.method == "nsga3" and np.sort(np.linalg.norm(points, axis=1))[:-5].max() < 1.03
    # The plain directions lie on this front, and are the best that the published method can reach.
    assert distance_from_front("dtlz2", points) < 0.97 * distance_from_front("dtlz2", directions)


@pytest.mark.parametrize("power", [0.5, 1.0, 2.0])
def test_the_curvature_is_found_despite_stragglers(power):
    points = np.random.default_rng(0).dirichlet(np.ones(4), 60) ** (1 / power)
    points[:5] *= 50
    assert fitted_curvature(jnp.asarray(points), jnp.ones(60, bool)) == np.log2(power)


def test_members_far_out_on_the_axes_do_not_move_the_extremes():
    corners = np.eye(3) + 1e-6 * (1 - np.eye(3))
    cost = jnp.asarray(np.concatenate([corners, [[0.96, 0.28, 1e-6], [0, 500, 0]]]), float)
    frame = Frame(jnp.zeros(3), cost[:3], jnp.zeros(()))
    _, frame = jax.jit(survival_by_niche, static_argnums=3)(rng.seed_key(0), cost, jnp.zeros(5), 3, frame)
    np.testing.assert_allclose(frame.extremes, corners)


@pytest.mark.exhaustive
def test_a_saved_nsga2_run_of_many_objectives_goes_on_as_nsga2(tmp_path):
    sc.front(dtlz("dtlz2", 4), "nsga2", generations=2, checkpoint=tmp_path / "run.npz")
    assert sc.front(dtlz("dtlz2", 4), generations=2, resume=tmp_path / "run.npz").method == "nsga2"
