"""Small problems of a user's own that once went wrong with no warning. Settings are the defaults."""

import dataclasses
import pickle
import random
import sys

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxopt_sc as sc
from jaxopt_sc.core.errors import ResultWarning
from jaxopt_sc.core.tracing import TracedProblem
from tests import toys

pytestmark = pytest.mark.filterwarnings("error::jaxopt_sc.core.errors.ResultWarning")
AIM = np.array([0.1, 2.0, -3.3])
WHOLE_AIM = np.array([3, 97, 41, 0, 100, 58, 12, 77, 64, 25])


def minimised(variables, function, constraints=None, data=None):
    return sc.Problem(variables, {"cost": sc.minimize(function)}, constraints, data)


def test_a_numpy_array_in_scope():
    def cost(plan):
        return jnp.sum((plan["x"] - AIM) ** 2)

    result = sc.solve(minimised({"x": sc.Real(-5, 5, shape=3)}, cost))
    np.testing.assert_allclose(result.plan["x"], AIM, atol=1e-7)
    assert result.precision == "float32"
    assert jax.jit(cost)({"x": jnp.zeros(3)}) == pytest.approx(np.sum(AIM**2))


@pytest.mark.exhaustive  # it empties JAX's caches, which the other tests share
def test_an_array_that_the_users_own_traces_hold():
    aim = AIM.copy()
    jitted = jax.jit(lambda plan: jnp.sum((plan["x"] - aim) ** 2))

    def found(cost):
        problem = minimised({"x": sc.Real(-5, 5, shape=3)}, cost)
        return sc.solve(problem, generations=200, polish=False).plan["x"]

    for _ in range(2):
        assert jitted({"x": jnp.zeros(3)}) == pytest.approx(np.sum(AIM**2))
        np.testing.assert_allclose(found(jitted), AIM, atol=1e-5)
    # JAX never frees what a broken trace holds.
    with pytest.raises(KeyError):
        jax.jit(lambda x: (x - aim)[{}["a slip"]])(jnp.zeros(3))
    np.testing.assert_allclose(found(lambda plan: jnp.sum((plan["x"] - aim) ** 2)), AIM, atol=1e-5)
    with pytest.raises(sc.InputError, match="put that array in `data`"):
        found(jitted)


@pytest.mark.parametrize(("high", "aim"), [(100_000, 30_000), (10**12, 123_456_789_012)])
def test_a_square_does_not_wrap(high, aim):
    result = sc.solve(minimised({"n": sc.Integer(0, high)}, lambda plan: (plan["n"] - aim) ** 2))
    assert result.plan["n"] == aim and result.objectives["cost"] == 0
    assert sc.check(result._origin.assessor.problem, {"n": 0}).objectives["cost"] == pytest.approx(aim**2)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: jax.nn.softplus(x - AIM),
        lambda x: jnp.interp(x, np.sort(AIM), AIM),
        lambda x: jnp.linalg.solve(np.eye(3), x),
        lambda x, scalar=AIM[1, ...]: jax.lax.scan(lambda c, a: (c + a * AIM * scalar, c), x, x)[0],
    ],
)
def test_ordinary_functions_keep_their_programs_and_float32(function, monkeypatch):
    monkeypatch.setattr(jax, "clear_caches", lambda: pytest.fail("JAX's caches were emptied"))
    first, again = (
        TracedProblem(minimised({"x": sc.Real(0, 1, shape=3)}, lambda plan: jnp.sum(function(plan["x"]))))
        for _ in range(2)
    )
    assert first.statement(np.float32).objectives == again.statement(np.float32).objectives
    assert not first.needs_64_bits


def test_float32_on_request_does_not_wrap_either():
    problem = minimised({"n": sc.Integer(0, 100_000)}, lambda plan: (plan["n"] - 30_000) ** 2)
    with pytest.warns(ResultWarning, match="ran in float64"):
        assert sc.solve(problem, precision="float32").plan["n"] == 30_000


def test_a_wrap_that_cannot_be_prevented_is_said():
    sizes = np.array([1, 2, 4]) * 10**12
    problem = minimised({"order": sc.Permutation(3)}, lambda plan: jnp.asarray(sizes)[plan["order"][0]] ** 2)
    with pytest.warns(ResultWarning, match="objective 'cost' may grow past"):
        assert sc.check(problem, {"order": [0, 1, 2]}).notes


def test_whole_prices_under_a_large_budget():
    problem = sc.Problem(
        {"order": sc.Integer(0, 100_000, shape=3)},
        {"units": sc.maximize(lambda plan: jnp.sum(plan["order"]))},
        {"budget": sc.at_most(lambda plan, data: jnp.sum(data * plan["order"]), 1e9)},
        data=[25_000, 40_000, 60_000],
    )
    result = sc.solve(problem)
    assert result.feasible and result.plan["order"].tolist() == [40_000, 0, 0]


STEP = minimised({"x": sc.Real(0, 1)}, lambda plan: -plan["x"] + jnp.where(plan["x"] > 0.15, 10, 0))


@pytest.mark.parametrize("options", [{}, {"precision": "float32"}, {"generations": 60, "polish": False}])
def test_the_edge_of_a_step(options):
    result = sc.solve(STEP, **options)
    assert 0.15 - 1e-6 < result.plan["x"] <= 0.15
    assert result.history[-1] == pytest.approx(result.objectives["cost"], abs=1e-6)


OFFSET = minimised({"n": sc.Integer(0, 100, 10)}, lambda plan: 1e9 + jnp.sum((plan["n"] - WHOLE_AIM) ** 2))


def test_a_large_offset_hides_nothing(tmp_path):
    result = sc.solve(OFFSET, generations=400)
    assert result.plan["n"].tolist() == WHOLE_AIM.tolist()
    assert (result.precision, result.generations, len(result.history)) == ("float64", 400, 400)
    for cut in (5, 8, 100):
        with pytest.warns(ResultWarning) if cut < 100 else np.errstate():
            sc.solve(OFFSET, generations=cut, checkpoint=tmp_path / "run.npz")
        resumed = sc.solve(OFFSET, generations=400 - cut, resume=tmp_path / "run.npz")
        np.testing.assert_array_equal(resumed.history, result.history)


def test_the_change_of_precision_keeps_to_the_bounds():
    def cost(plan):
        return 1e9 + plan["x"][0] - plan["x"][1] + jnp.abs(plan["x"][2])

    result = sc.solve(minimised({"x": sc.Real([0.3, 0.3, -1], [0.3, 0.3, 1])}, cost), polish=False)
    assert result.precision == "float64" and result.plan["x"][:2].tolist() == [0.3, 0.3]


def test_float32_on_request_says_that_it_is_too_coarse():
    with pytest.warns(ResultWarning, match="could not tell the best plans apart"):
        result = sc.solve(OFFSET, precision="float32")
    assert result.precision == "float32" and result.plan["n"].tolist() == WHOLE_AIM.tolist()


def test_whole_totals_are_exact():
    problem = minimised(
        {"order": sc.Integer(0, 3_000_000, shape=3)},
        lambda plan: jnp.sum(jnp.array([1.0, 2.0, 3.0]) * plan["order"]),
        {"total": sc.equal_to(lambda plan: jnp.sum(plan["order"]), 5_000_000)},
    )
    result = sc.solve(problem)
    assert result.feasible and result.plan["order"].tolist() == [3_000_000, 2_000_000, 0]
    assert sc.check(problem, {"order": [3_000_000, 1_999_999, 0]}).violations == {"total": 1}
    assert sc.check(problem, {"order": [3_000_001, 1_999_999, 0]}).violations == {"order_range": 1}


def test_one_unit_over_a_fractional_limit_is_a_breach():
    good = {"stock": sc.at_most(lambda plan: 0.97 * plan["n"], 9_700_000.25)}
    problem = minimised({"n": sc.Integer(0, 10**8)}, lambda plan: -plan["n"], good)
    assert [sc.check(problem, {"n": n}).feasible for n in (10**7, 10**7 + 1)] == [True, False]


def test_decimal_weights_may_fill_a_limit_exactly():
    problem = sc.Problem(
        {"n": sc.Integer(0, 9, shape=2)},
        {"units": sc.maximize(lambda plan: jnp.sum(plan["n"]))},
        {"weight": sc.at_most(lambda plan: plan["n"] * np.array([0.1, 1.1]), [0.3, 3.3])},
    )
    for precision in (None, "float64"):
        assert sc.solve(problem, generations=20, precision=precision).plan["n"].tolist() == [3, 3]


def test_a_tiny_limit_is_a_limit():
    problem = minimised(
        {"x": sc.Real(0, 10)},
        lambda plan: -plan["x"],
        {"dose": sc.at_most(lambda plan: 1e-7 * plan["x"], 3e-7)},
    )
    assert not sc.check(problem, {"x": 4}).feasible


def test_bounds_at_the_largest_float_are_refused():
    problem = minimised({"x": sc.Real(-sys.float_info.max, sys.float_info.max)}, lambda p: abs(p["x"] - 3))
    with pytest.raises(sc.InputError, match=r"variables\['x'\]: bounds beyond 1e\+100"):
        sc.solve(problem)


def _miss(plan):
    return jnp.sum(jnp.abs(plan["x"] - AIM)) + jnp.abs(plan["n"] - 7)


@pytest.mark.parametrize("algorithm", ["de", "ga", "vdo"])
def test_loose_bounds_change_nothing(algorithm):
    for end in (1e15, 1e100):
        problem = minimised({"x": sc.Real(-end, end, shape=3), "n": sc.Integer(0, 10**12)}, _miss)
        assert sc.solve(problem, algorithm, polish=False).objectives["cost"] < 1e-3


def test_a_variable_that_has_changed_is_read_again():
    class Market:
        aim, floor, weights = 3, 0, np.array([1.0, 0.0])

    def cost(plan):
        return jnp.sum(Market.weights * (plan["n"] - Market.aim) ** 2 + 1e-3 * plan["n"])

    def solved():
        floor = {"floor": sc.at_least(lambda plan: plan["n"], lambda plan: Market.floor)}
        return sc.solve(minimised({"n": sc.Integer(0, 9, shape=2)}, cost, floor), generations=30)

    assert solved().plan["n"].tolist() == [3, 0]
    Market.aim, Market.floor, Market.weights[:] = 7, 2, [0, 1]
    result = solved()
    assert result.plan["n"].tolist() == [2, 7] and result.objectives["cost"] == pytest.approx(9e-3)


def test_a_checkpoint_of_another_function_is_refused(tmp_path):
    def solved(aim, **options):
        problem = minimised({"x": sc.Real(-5, 5, shape=3)}, lambda plan: jnp.sum((plan["x"] - aim) ** 2))
        return sc.solve(problem, generations=2, polish=False, **options)

    solved(AIM, checkpoint=tmp_path / "run.npz")
    assert solved(AIM.copy(), resume=tmp_path / "run.npz").generations == 4
    with pytest.raises(sc.InputError, match="functions have changed"):
        solved(AIM + 1, resume=tmp_path / "run.npz")


def test_an_unchanged_function_is_not_compiled_again():
    chex.clear_trace_counter()

    class Counted(sc.DE):
        @chex.assert_max_traces(n=1)
        def step(self, *arguments):
            return super().step(*arguments)

    def solved(aim, shift=0):
        problem = minimised({"x": sc.Real(0, 9, 2)}, lambda p: jnp.sum(jax.nn.softplus(p["x"] - aim) + shift))
        return sc.solve(problem, Counted(), generations=3, polish=False)

    assert solved(np.array([1.0, 2.0])).objectives != solved(np.array([3.0, 4.0])).objectives
    with pytest.raises(AssertionError, match="traced > 1"):
        solved(np.array([1.0, 2.0]), shift=1)


@pytest.mark.parametrize(
    "draw",
    [
        np.random.normal,
        random.random,
        lambda generator=np.random.default_rng(0): generator.normal(size=5).mean(),  # noqa: B008
        lambda: np.random.default_rng().normal(size=1),
        lambda: float(np.random.rand() < 1e-9),
    ],
)
def test_random_draws_are_refused(draw):
    with pytest.raises(sc.InputError, match=r"objective 'cost'.*random.*put them in `data`"):
        sc.solve(minimised({"x": sc.Real(0, 1)}, lambda plan: plan["x"] + draw()))


def test_a_host_callback_gets_64_bits_in_any_thread():
    def host(x, n):
        return np.sum((np.asarray(x) - 0.1) ** 2, axis=-1) + np.asarray(n) % 7

    def cost(plan):
        shape = jax.ShapeDtypeStruct((), plan["x"].dtype)
        return jax.pure_callback(host, shape, plan["x"], plan["n"], vmap_method="expand_dims")

    # So large a program leaves the calling thread.
    problem = minimised({"x": sc.Real(-2, 2, shape=3000), "n": sc.Integer(2**40, 2**41)}, cost)
    result = sc.solve(problem, generations=30)
    assert result.objectives["cost"] == host(result.plan["x"], result.plan["n"]) <= result.history[-1]


def test_fixed_draws_are_not():
    def cost(plan):
        return plan["x"] + np.random.default_rng(1).normal() + 0 * jax.random.normal(jax.random.key(0))

    value = sc.check(minimised({"x": sc.Real(0, 1)}, cost), {"x": 0}).objectives["cost"]
    assert value == np.random.default_rng(1).normal()


PRICE = pd.Series({"tea": 1.0, "rice": 2.0, "dates": 3.0})


@pytest.mark.parametrize(
    ("other", "place"),
    [
        ({"data": {"price": PRICE, "stock": PRICE[::-1]}}, r"data\['stock'\]"),
        ({"data": {"price": PRICE, "stock": PRICE[::-1].to_frame()}}, r"data\['stock'\]"),
        ({"data": {"price": PRICE, "stock": PRICE.rename({"tea": "rice", "rice": "figs"})}}, "stock"),
        ({"variables": {"x": sc.Real(0, PRICE[::-1])}}, r"bounds of variables\['x'\]"),
        (
            {"constraints": {"most": sc.at_most(lambda plan: plan["x"], PRICE[::-1])}},
            r"constraints\['most'\]",
        ),
    ],
)
def test_labels_in_different_orders_are_refused(other, place):
    arguments = {"variables": {"x": sc.Real(0, 1, shape=3)}, "data": {"price": PRICE}} | other
    problem = minimised(function=lambda p, data: sum(jnp.sum(p["x"] * a) for a in data.values()), **arguments)
    with pytest.raises(sc.InputError, match=f"{place}.*another order.*reindex"):
        sc.solve(problem)


def test_a_frame_is_read_by_column_or_as_a_matrix():
    frame = pd.DataFrame({"name": ["tea", "rice"], "aim": [3, 5], "weight": [1.0, 2.0]})
    variables = {"n": sc.Integer(0, 9, shape=2)}
    problem = minimised(
        variables, lambda p, data: jnp.sum(data.weight * (p["n"] - data["aim"]) ** 2), data=frame
    )
    assert sc.solve(problem, generations=20).plan["n"].tolist() == [3, 5]

    def both(plan, data):
        return jnp.sum(data["matrix"] @ plan["n"] * data["items"]["weight"]) + data["price"]["rice"]

    data = {"items": frame, "matrix": pd.DataFrame([[1, 2], [3, 4]]), "price": PRICE}
    assert sc.check(minimised(variables, both, data=data), {"n": [1, 1]}).objectives == {"cost": 19}
    with pytest.raises(sc.InputError, match="KeyError: 'cost'"):
        sc.solve(minimised(variables, lambda plan, data: data["cost"][0], data=frame))


def _two_distances(constraint):
    aims = {"a": np.array([1.0, 0, 0]), "b": np.array([0, 1.0, 0])}
    objectives = {k: sc.minimize(lambda p, aim=aim: jnp.sum((p["x"] - aim) ** 2)) for k, aim in aims.items()}
    return sc.Problem({"x": sc.Real(-2, 2, shape=3)}, objectives, {"equation": constraint})


@pytest.mark.parametrize(
    ("constraint", "ends"),
    [
        (sc.equal_to(lambda plan: plan["x"][0] - plan["x"][2], 0), [0.5, 0]),
        pytest.param(sc.equal_to(lambda p: jnp.sum(p["x"] ** 2), 4), [1, 1], marks=pytest.mark.exhaustive),
        (sc.at_most(lambda plan: jnp.abs(plan["x"][0] - plan["x"][2]), 1e-5), [0.5, 0]),
    ],
)
def test_a_front_under_an_equation(constraint, ends):
    front = sc.front(_two_distances(constraint))
    assert front.feasible and len(front) > 90
    np.testing.assert_allclose(front.values.min(axis=0), ends, atol=2e-3)


def test_a_front_under_a_whole_total():
    aims = {name: sc.maximize(lambda plan, i=i: plan["n"][i]) for i, name in enumerate("ab")}
    total = {"total": sc.equal_to(lambda plan: jnp.sum(plan["n"]), 100_000)}
    front = sc.front(sc.Problem({"n": sc.Integer(0, 100_000, shape=5)}, aims, total))
    assert len(front) == 100 and front.values.max(axis=0).tolist() == [100_000, 100_000]
    assert front.values.sum(axis=1).min() > 99_000


def test_an_equation_that_a_front_cannot_follow_is_said():
    def doubled(plan):
        return jax.lax.while_loop(lambda x: x < 3, lambda x: 2 * x, plan["x"][0] + 2.5) - plan["x"][2]

    with pytest.warns(ResultWarning, match="could not be moved onto the equation 'equation'"):
        sc.front(_two_distances(sc.equal_to(doubled, 4)), generations=2)


def test_a_resumed_front_takes_the_saved_seed_and_settings(tmp_path):
    algorithm, file = sc.NSGA2(population=48), tmp_path / "run.npz"
    sc.front(toys.mixed(), algorithm, seed=3, generations=10, checkpoint=file)
    resumed = sc.front(toys.mixed(), resume=file, generations=10)
    assert resumed[0].seed == 3
    assert (
        resumed.values.tolist() == sc.front(toys.mixed(), algorithm, seed=3, generations=20).values.tolist()
    )


def test_equal_settings_run_alike():
    problem = sc.load("vmi-3")
    model = problem.model

    def encode(*arguments):
        return dataclasses.replace(model.encode(*arguments), settings={"ga": {"mutation_rate": 0.95}})

    problem = type(problem)(dataclasses.replace(model, encode=encode, bound=None), problem.instance)

    def rate(algorithm):
        return sc.solve(problem, algorithm, generations=1, polish=False).settings["mutation_rate"]

    for copy in (dataclasses.replace(sc.GA()), pickle.loads(pickle.dumps(sc.GA())), sc.GA(population=None)):
        assert copy == sc.GA() and hash(copy) == hash(sc.GA()) and rate(copy) == 0.95
    chosen = sc.GA(mutation_rate=0.6)
    assert sc.GA().mutation_rate == 0.6 and chosen != sc.GA() and rate(chosen) == 0.6
    assert dataclasses.replace(sc.GA(), mutation_rate=0.6) == chosen
