"""A user's own linear problem gets a proof, and nothing else is taken for one."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linprog

import jaxopt_sc as sc
from jaxopt_sc.core.errors import ResultWarning
from jaxopt_sc.core.tracing import nonlinear_places
from jaxopt_sc.exact import workers

WEIGHTS = np.array([1.0, 2.0, 3.0])


def of(function, variable=None):
    variables = {"x": variable or sc.Integer(0, 9, shape=3)}
    return sc.Problem(variables, {"cost": sc.minimize(lambda plan: jnp.sum(function(plan["x"])))})


@pytest.mark.parametrize(
    "function",
    [
        lambda x: 3 - WEIGHTS @ x / 7,
        lambda x: jnp.cumsum(x)[::-1] * jnp.exp(WEIGHTS),
        lambda x: jnp.where(WEIGHTS > 1, x, 2 * x[np.array([2, 0, 0])]),
        lambda x: jnp.zeros(2).at[np.array([0, 1, 0])].add(x).mean() + jnp.roll(jnp.diff(x), 1),
        lambda x: jax.lax.scan(lambda stock, order: (0.9 * stock + order, stock), 0.0, x)[1],
    ],
)
def test_linear_forms_are_seen(function):
    assert nonlinear_places(of(function)) == []


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x * x[0],
        lambda x: 1 / (1 + x),
        lambda x: x // 2,
        lambda x: (x / 2).astype(int),
        lambda x: jnp.asarray(WEIGHTS)[x % 3],
        # These are linear at nearly every plan, so samples would pass them.
        lambda x: jnp.where(x.sum() == 27, 0, x),
        lambda x: jnp.minimum(x, 8.999),
        lambda x: x + 1e-12 * x**2,
        lambda x: jax.lax.scan(lambda held, one: (held * one, held), 1.0, x)[0],
    ],
)
def test_other_forms_are_not(function):
    with pytest.raises(sc.InputError, match=r"no exact method, since .* is not seen to be linear"):
        sc.solve(of(function), "exact")


def knapsack(seed, scale=1):
    random = np.random.default_rng(seed)
    weight = random.integers(scale, 100 * scale, (2, 14))
    profit, room = weight.sum(axis=0) + random.integers(0, 30, 14), weight[:, ::2].sum(axis=1) - 1
    plans = np.array(list(itertools.product((0, 1), repeat=14)))
    problem = sc.Problem(
        {"take": sc.Binary(14)},
        {"profit": sc.maximize(lambda plan: 1000 + profit @ plan["take"])},
        {"room": sc.at_most(lambda plan: weight @ plan["take"], room)},
    )
    return problem, 1000 + (plans @ profit)[(plans @ weight.T <= room).all(axis=1)].max()


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize("seed", range(3))
def test_a_knapsack_is_proven(seed, method):
    problem, best = knapsack(seed)
    result = sc.solve(problem, method)
    assert (result.objectives["profit"], result.stopped_by, result.algorithm) == (best, "bound", method)
    assert result.bound == pytest.approx(best) and result.plan["take"].dtype.kind == "i"


def test_among_huge_numbers_the_search_runs_too_and_the_bound_is_safe():
    problem, best = knapsack(0, scale=10**8)
    result = sc.solve(problem)
    assert result.feasible and result.generations > 0 and result.objectives["profit"] == best < result.bound


def test_a_transport_problem_equals_scipys():
    random = np.random.default_rng(0)
    cost, supply, demand = random.uniform(1, 9, (3, 5)), np.array([40, 50, np.inf]), random.uniform(10, 30, 5)
    rules = {
        "supply": sc.at_most(lambda plan: plan["ship"].sum(axis=1), supply),
        "demand": sc.equal_to(lambda plan: plan["ship"].sum(axis=0), demand),
    }
    problem = sc.Problem(
        {"ship": sc.Real(0, 1e9, (3, 5))}, {"cost": sc.minimize(lambda p: jnp.sum(cost * p["ship"]))}, rules
    )
    theirs = linprog(
        cost.ravel(), np.kron(np.eye(3), np.ones(5))[:2], supply[:2], np.tile(np.eye(5), 3), demand
    )
    result = sc.solve(problem)
    assert result.feasible and result.gap < 1e-9 and result.objectives["cost"] == pytest.approx(theirs.fun)


def test_an_impossible_problem_is_proven_so():
    problem = of(lambda x: x)
    problem.constraints = {"odd": sc.equal_to(lambda plan: 2 * plan["x"].sum(), 7)}
    result = sc.solve(problem, generations=20)
    assert result.proven_infeasible and result.violations == {"odd": 1}


def test_a_dead_solver_leaves_the_search(monkeypatch):
    def dying(*_):
        raise sc.SolverError("it was killed")

    monkeypatch.setattr(workers, "run", dying)
    with pytest.warns(ResultWarning, match="it was killed"):
        result = sc.solve(of(lambda x: -x), generations=30)
    assert result.objectives["cost"] == -27 and result.bound is None
