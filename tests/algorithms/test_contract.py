"""What every algorithm promises."""

from dataclasses import replace

import chex
import jax
import numpy as np
import pytest

import jaxopt_sc as sc
from jaxopt_sc.core.statement import Statement
from tests import toys

ALGORITHMS = [
    sc.GA(population=48),
    sc.DE(population=48),
    sc.VDO(population=16, moves=4),
    sc.CMAES(population=48),
    sc.PSO(population=48),
    sc.LocalSearch(population=16, moves=8),
    sc.RSM(population=16),
    sc.NSGA2(population=48),
    sc.NSGA3(population=48),
]


@pytest.fixture(params=ALGORITHMS, ids=lambda algorithm: algorithm.name, scope="module")
def algorithm(request):
    return request.param


def best(problem, algorithm, generations=None, **options):
    # Few of NSGA-III's members lie near the flat end of a front, so that end moves slowly.
    generations = generations or (3000 if algorithm.name == "nsga3" else 300)
    if algorithm.finds_fronts:
        return sc.front(problem, algorithm, generations=generations, **options)[0]
    return sc.solve(problem, algorithm, generations=generations, polish=False, **options)


def same(a, b):
    return a.objectives == b.objectives and all(np.array_equal(a.plan[name], b.plan[name]) for name in a.plan)


def test_maximises_on_legal_plans_only_and_never_keeps_nan(algorithm):
    result = best(toys.mixed(), algorithm)
    assert result.feasible and not result.violations
    assert 94.85 < result.objectives["worth"] <= 94.91 + 1e-9
    assert result.plan["n"].tolist() == [-3, 17] and result.plan["bits"].tolist() == [1, 0, 1]
    assert sc.check(toys.mixed(), result).objectives == pytest.approx(result.objectives, rel=1e-14)


def test_keeps_to_a_binding_constraint(algorithm):
    result = best(toys.mixed(limit=2.5), algorithm, None if algorithm.name == "nsga3" else 600)
    assert result.feasible and 94.55 < result.objectives["worth"] <= 94.68 + 1e-5


def test_returns_the_least_violating_plan_when_none_is_feasible(algorithm):
    result = best(toys.mixed(limit=-10.0), algorithm)
    # The sum is least where x[1] is just short of giving NaN.
    assert not result.feasible and result.violations == {"sum": pytest.approx(9.4, abs=0.02)}
    assert result.gap is None and result.breaches[0].limit == -10


def test_an_objective_that_is_always_nan_is_never_called_feasible(algorithm):
    result = best(toys.mixed(nan_below=99.0), algorithm, 5)
    assert not result.feasible and "worth_finite" in result.violations
    assert sorted(result.plan["tour"]) == list(range(6))


def test_one_seed_gives_one_answer(algorithm):
    first, again, other = (best(toys.mixed(), algorithm, 20, seed=seed) for seed in (7, 7, 8))
    assert same(first, again) and not same(first, other)


def test_a_new_seed_rate_budget_limit_or_data_compiles_nothing(algorithm, monkeypatch):
    best(toys.mixed(), algorithm, 3)
    chex.clear_trace_counter()
    # The search, the polish and the check all trace this.
    monkeypatch.setattr(Statement, "values", chex.assert_max_traces(Statement.values, n=0))
    rates = {name: levels[0] for name, levels in algorithm.levels.items()}
    best(toys.mixed(limit=3, aim=(0.2, 0.1, 0.0)), replace(algorithm, penalty=5, **rates), 7, seed=2**40)
    with pytest.raises((AssertionError, sc.InputError), match="traced > 0"):
        best(toys.mixed(), replace(algorithm, population=20), 3)


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_precisions_do_not_clash_with_the_users_own(algorithm, precision):
    if precision == "float32":
        with jax.enable_x64(True):
            result = best(toys.mixed(), algorithm, precision=precision if algorithm.needs_float64 else None)
            assert jax.numpy.zeros(1).dtype == np.float64
    else:
        with jax.numpy_rank_promotion("raise"):
            result = best(toys.mixed(), algorithm, precision=precision)
    assert result.precision == precision and result.objectives["worth"] > 94.85
    assert result.plan["x"].dtype == np.float64 and not jax.config.jax_enable_x64


def test_resuming_equals_an_unbroken_run(algorithm, tmp_path):
    # The unbroken run passes a restart, which must fall in the same generation.
    file = tmp_path / "run.npz"
    best(toys.mixed(), algorithm, 77, seed=3, checkpoint=file)
    resumed = best(toys.mixed(), algorithm, 700, seed=3, resume=file)
    unbroken = best(toys.mixed(), algorithm, 777, seed=3)
    assert same(resumed, unbroken) and resumed.generations == 777
    np.testing.assert_array_equal(resumed.history, unbroken.history)


def test_settings_are_checked(algorithm):
    kind = type(algorithm)
    with pytest.raises(TypeError, match="did you mean 'population'"):
        kind(populaton=10)
    for wrong in ({"population": 1}, {"population": 2.5}, {"penalty": float("nan")}, {"handler": "none"}):
        with pytest.raises(sc.InputError, match=next(iter(wrong))):
            kind(**wrong)
