"""NSGA-III."""

import numpy as np
import pytest
from pymoo.util.ref_dirs import get_reference_directions

import jaxopt_sc as sc
from experiments.many_objectives import dtlz
from jaxopt_sc.operators.niching import reference_directions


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
    assert front.method == "nsga3" and np.linalg.norm(points, axis=1).max() < 1.03
    assert np.linalg.norm(directions[:, None] - points, axis=2).min(axis=1).mean() < 0.03


@pytest.mark.exhaustive
def test_a_saved_nsga2_run_of_many_objectives_goes_on_as_nsga2(tmp_path):
    sc.front(dtlz("dtlz2", 4), "nsga2", generations=2, checkpoint=tmp_path / "run.npz")
    assert sc.front(dtlz("dtlz2", 4), generations=2, resume=tmp_path / "run.npz").method == "nsga2"
