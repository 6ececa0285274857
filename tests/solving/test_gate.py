"""What the gate lets through, shown on a small model whose solver is made to misbehave."""

import math
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest

import jaxopt_sc as sc
from jaxopt_sc.core.errors import ResultWarning
from jaxopt_sc.core.model import Outcome

BEST = 11_107.41


def with_model(**changes):
    problem = sc.load("vmi-3")
    return type(problem)(replace(problem.model, **changes), problem.instance)


def claiming(bound):
    """Its exact method finds the optimum, and claims this bound on the score."""
    exact = sc.load("vmi-3").model.exact
    return with_model(exact=lambda *arguments: Outcome(exact(*arguments).plans, bound))


def dying(*arguments):
    raise sc.SolverError("the worker was killed")


@pytest.mark.parametrize("bound", [-0.999 * BEST, math.inf])
def test_a_bound_that_the_plan_beats_is_not_shown(bound):
    with pytest.warns(ResultWarning, match="bound is left out"):
        result = sc.solve(claiming(bound), "exact")
    assert result.feasible and not result.proven_infeasible
    assert (result.bound, result.gap, result.stopped_by) == (None, None, "stall")


def test_a_bound_that_is_off_by_rounding_proves_the_plan():
    best = sc.solve(sc.load("vmi-3"), "exact").objectives["profit"]
    result = sc.solve(claiming(-best * (1 - 1e-9)), "exact")
    assert (result.bound, result.gap, result.notes) == (best, 0, ())


def test_a_dead_solver_is_an_error_under_exact_and_a_note_otherwise(tmp_path):
    problem = with_model(exact=dying, bound=dying, auto=None)
    with pytest.raises(sc.SolverError, match="the worker was killed"):
        sc.solve(problem, "exact")
    for method in ("auto", "de"):
        with pytest.warns(ResultWarning, match="solver failed.*the worker was killed"):
            result = sc.solve(problem, method, generations=100)
        assert result.bound is None and result.objectives["profit"] == pytest.approx(BEST, abs=0.01)
    result.save(tmp_path / "result.json")
    assert sc.Result.load(tmp_path / "result.json").notes == result.notes


def test_a_models_function_may_read_a_numpy_array():
    aim = np.array([2100.5, 600.25, 700.75])
    objectives = {"profit": sc.maximize(lambda plan, data: -jnp.sum((plan["sales"] - aim) ** 2))}
    encoding = sc.load("vmi-3").model.encode(sc.load("vmi-3").instance, None, None)
    plain = type(encoding)({"sales": sc.Real(500, 3000, shape=3)})
    problem = with_model(objectives=objectives, constraints={}, encode=lambda *_: plain, bound=None)
    np.testing.assert_allclose(sc.solve(problem, "de", generations=200).plan["sales"], aim, rtol=1e-7)
