"""The GA's defaults follow its population."""

import pytest

import jaxopt_sc as sc
from experiments.bench.contenders import CONTENDERS, rosenbrock
from tests import toys

VALLEY = sc.Problem({"x": sc.Real(-5, 5, shape=4)}, {"cost": sc.minimize(lambda plan: rosenbrock(plan["x"]))})


def pressure(problem, algorithm, **options):
    settings = sc.solve(problem, algorithm, generations=1, polish=False, **options).settings
    return settings["tournament_size"], settings["crossover_index"]


def test_a_large_population_does_as_well_as_pymoos_at_equal_evaluations():
    ours, theirs = (CONTENDERS[name].runner(1024, 32)(24, 0) for name in ("our GA", "pymoo GA"))
    assert ours[0] == theirs[0] and ours[1] < theirs[1]


def test_what_was_given_or_saved_wins(tmp_path):
    file = tmp_path / "run.npz"
    assert pressure(VALLEY, sc.GA(population=1024, tournament_size=2)) == (2, 5)
    assert pressure(VALLEY, sc.GA(population=1024, tournament_size=2, crossover_index=2), checkpoint=file)
    assert pressure(VALLEY, sc.GA(population=1024), resume=file) == (2, 2)


@pytest.mark.exhaustive
def test_constraints_models_and_presets_keep_gentle_selection():
    assert pressure(toys.bowl(), sc.GA(population=1024)) == (2, 2)
    assert pressure(sc.load("vmi-3"), sc.GA(population=1024)) == (2, 2)
    assert pressure(VALLEY, sc.GA.preset("jit-perishable", population=1024)) == (2, 2)
