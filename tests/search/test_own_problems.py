import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxopt_sc as sc
from tests import toys
from tests.shared import shared_file


def test_polish_reaches_what_slsqp_does_and_never_worsens():
    rough = sc.solve(toys.mixed(limit=2.5), generations=150, polish=False)
    polished = sc.solve(toys.mixed(limit=2.5), generations=150)
    limit = {"type": "ineq", "fun": lambda x: 2.5 - x.sum()}
    bounds = list(zip(toys.LOW, toys.HIGH, strict=True))
    peer = optimize.minimize(
        lambda x: np.sum((x - [1, 2, 0.3]) ** 2), toys.LOW, bounds=bounds, constraints=limit
    )
    np.testing.assert_allclose(polished.plan["x"], peer.x, atol=1e-5)
    assert (polished.plan["x"] >= toys.LOW).all() and (polished.plan["x"] <= toys.HIGH).all()
    assert polished.feasible and polished.objectives["worth"] >= rough.objectives["worth"]
    for seed in range(5):
        pair = [sc.solve(toys.mixed(), generations=2, seed=seed, polish=polish) for polish in (False, True)]
        assert pair[1].objectives["worth"] >= pair[0].objectives["worth"]


def test_an_equality_holds_in_float64():
    from experiments import cec2006
    from experiments.common import shared_json

    shared_file("outside/cec2006.json")
    suite = shared_json("outside/cec2006.json")["problems"]
    with jax.enable_x64(True):
        for name, facts in suite.items():
            assert cec2006.FUNCTIONS[name](np.array(facts["x_best"], float))[0] == pytest.approx(
                facts["f_best"], rel=1e-7
            )
    result = sc.solve(cec2006.problem("g05", suite["g05"], tolerance=0))
    assert result.feasible and result.objectives["f"] == pytest.approx(suite["g05"]["f_best"], rel=1e-5)


def test_a_tour_matches_brute_force():
    distance = np.random.default_rng(0).uniform(1, 9, (8, 8))
    objective = sc.minimize(lambda plan, data: data[plan["tour"], jnp.roll(plan["tour"], -1)].sum())
    result = sc.solve(
        sc.Problem({"tour": sc.Permutation(8)}, {"length": objective}, data=distance), generations=300
    )
    tours = np.array([(0, *rest) for rest in itertools.permutations(range(1, 8))])
    assert result.objectives["length"] == pytest.approx(distance[tours, np.roll(tours, -1, 1)].sum(1).min())


def test_large_integers_and_functions_without_a_gradient():
    def miss(plan):
        halved = jax.lax.while_loop(lambda x: x > 1, lambda x: x / 2, plan["x"])
        return jnp.abs(plan["n"] - 123_456_789_012) + halved

    problem = sc.Problem({"n": sc.Integer(0, 10**12), "x": sc.Real(0, 9)}, {"miss": sc.minimize(miss)})
    result = sc.solve(problem, generations=400)
    assert result.precision == "float64" and result.plan["n"] == 123_456_789_012


def test_check_names_what_a_plan_breaks():
    plan = {"x": [0.8, 5, 0.3], "n": [1.5, 2], "bits": [0, 1, 1], "tour": [0, 1, 2, 3, 5, 4]}
    problem = toys.mixed(limit=6)
    assert sc.check(problem, plan | {"n": [1, 2]}).violations == pytest.approx({"sum": 0.1, "x_range": 0.1})
    assert "tour_each_once" in sc.check(problem, plan | {"n": [1, 2], "tour": [0, 0, 2, 3, 4, 5]}).violations
    assert sc.check(toys.bowl(limit=1000), {"x": [1, 1, 1, 1]}).objectives == {"distance": 0}
    for excess, feasible in ((1.9e-6, True), (2.1e-6, False)):
        assert sc.check(toys.bowl(), {"x": [2 + excess, 0, 0, 0]}).feasible == feasible
    with pytest.raises(sc.InputError, match="x: must list 4"):
        sc.check(toys.bowl(), {"x": [1, 2]})


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda plan: plan["x"], "objective 'f' must give one number"),
        (lambda plan: plan["y"], "objective 'f' cannot be evaluated: KeyError"),
        (lambda plan: 1.0 if plan["x"][0] > 0 else 2.0, "jnp.where"),
        (lambda plan: np.asarray(plan["x"]).sum(), "jax.numpy"),
    ],
)
def test_a_faulty_function_is_named(function, message):
    with pytest.raises(sc.InputError, match=message):
        sc.solve(sc.Problem({"x": sc.Real(0, 1, shape=2)}, {"f": sc.minimize(function)}))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: sc.Real(2, 1), "low 2 is above high 1"),
        (lambda: sc.Real(0, np.inf), "finite"),
        (lambda: sc.Real([0, 1], 2, shape=3), "fit the shape"),
        (lambda: sc.Integer(0.2, 0.8), "no whole number"),
        (lambda: sc.Permutation(0), "size"),
        (lambda: sc.at_most(sum, np.nan), "limit"),
        (lambda: sc.Problem({"x": (0, 1)}, {}), r"variables\['x'\]"),
        (lambda: sc.Problem({"x": sc.Binary()}, {"f": sum}), "minimize or maximize"),
        (lambda: sc.solve(toys.bowl(), objective="distanse"), "did you mean 'distance'"),
        (lambda: sc.solve(toys.bowl(), "exact"), "no exact method"),
        (lambda: sc.solve(toys.bowl(), sc.NSGA2()), "sc.front"),
        (lambda: sc.solve(toys.bowl(), generations=0), "generations"),
        (lambda: sc.solve(toys.bowl(), time_limit=-1), "time_limit"),
        (lambda: sc.solve(toys.bowl(), seed=-1), "seed"),
        (lambda: sc.solve("flowers-low"), "sc.load"),
        (lambda: sc.solve_many(toys.bowl(), seeds=[]), "seeds"),
        (lambda: sc.front(toys.bowl()), "two or more objectives"),
    ],
)
def test_a_faulty_argument_is_named(attempt, message):
    with pytest.raises(sc.InputError, match=message):
        attempt()
