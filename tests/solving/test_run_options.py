"""`start`, `fix`, `evaluations`, `callback` and `samples`."""

import itertools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxopt_sc as sc

NEEDLE = np.linspace(-3, 3, 6)


def haystack(plan):
    """Only a search that starts near the needle finds its bottom."""
    far = jnp.sum((plan["x"] - NEEDLE) ** 2)
    return jnp.where(far < 1, far, 5 + jnp.sum(plan["x"] ** 2) / 1e3)


HAYSTACK = sc.Problem({"x": sc.Real(-20, 20, shape=6)}, {"cost": sc.minimize(haystack)})
TWO_AIMS = sc.Problem(
    {"n": sc.Integer(0, 40, shape=3)},
    {"units": sc.maximize(lambda p: p["n"].sum()), "wear": sc.minimize(lambda p: jnp.sum(p["n"] ** 2))},
)


@pytest.mark.parametrize("algorithm", ["de", "cmaes", "local"])
def test_a_search_improves_on_its_start(algorithm):
    options = {"generations": 60, "polish": False}
    assert sc.solve(HAYSTACK, algorithm, **options).objectives["cost"] >= 5
    starts = [{"x": np.zeros(6)}, {"x": NEEDLE + 0.2}]
    assert sc.solve(HAYSTACK, algorithm, start=starts, **options).objectives["cost"] < 0.2


def test_a_start_is_never_made_worse_in_any_form(tmp_path):
    best = sc.check(HAYSTACK, {"x": NEEDLE})
    best.save(tmp_path / "best.json")
    for start in (best, best.plan, tmp_path / "best.json", [str(tmp_path / "best.json")]):
        assert sc.solve(HAYSTACK, "cmaes", start=start, generations=1, polish=False).objectives["cost"] == 0
    model = sc.load("vmi-3")
    optimum = sc.solve(model, "exact")
    found = sc.solve(model, "de", start=optimum, generations=1, polish=False)
    assert found.objectives["profit"] >= optimum.objectives["profit"]


def test_a_bad_start_is_named():
    with pytest.raises(sc.InputError, match=r"start\[1\]: x: must list 6"):
        sc.solve(HAYSTACK, start=[{"x": NEEDLE}, {"x": [1, 2]}])
    tour = sc.Problem({"order": sc.Permutation(3)}, {"cost": sc.minimize(lambda p: p["order"][0])})
    with pytest.raises(sc.InputError, match="start: order: must hold each of 0 to 2 once"):
        sc.solve(tour, start={"order": [0, 0, 1]})


def every_kind():
    random = np.random.default_rng(0)
    data = {"legs": random.random((5, 5)), "modes": random.random((3, 3))}

    def cost(plan, data):
        legs = data["legs"][plan["order"][:-1], plan["order"][1:]].sum()
        modes = data["modes"][jnp.arange(3), plan["mode"]] @ (1 + plan["open"])
        return legs + modes - plan["open"] @ jnp.array([0.1, 0.9, 0.5]) + (plan["n"].sum() - 7) ** 2

    variables = {
        "order": sc.Permutation(5),
        "mode": sc.Choice(["road", "rail", "sea"], shape=3),
        "open": sc.Binary(3),
        "n": sc.Integer(0, 4, shape=(1, 2)),
    }
    return sc.Problem(variables, {"cost": sc.minimize(cost)}, data=data), cost


def test_fix_equals_brute_force_on_what_is_left():
    problem, cost = every_kind()
    fix = {
        "order": [None, 3, None, None, 0],
        "mode": ["sea", None, 1],
        "open": np.array([1, np.nan, np.nan]),
        "n": [[1, None]],
    }
    left = itertools.product(itertools.permutations([1, 2, 4]), range(3), (0, 1), (0, 1), range(5))
    plans = [
        {"order": [a, 3, b, c, 0], "mode": [2, m, 1], "open": [1, p, q], "n": [[1, n]]}
        for (a, b, c), m, p, q, n in left
    ]
    stacked = {name: np.array([plan[name] for plan in plans]) for name in fix}
    best = plans[int(np.argmin(jax.vmap(cost, (0, None))(stacked, jax.device_put(problem.data))))]
    free = {"order": [0, 1, 2, 3, 4], "mode": [0, 0, 0], "open": [0, 0, 0], "n": [[4, 4]]}
    result = sc.solve(problem, fix=fix, start=free, generations=40)
    assert {name: array.tolist() for name, array in result.plan.items()} == best
    assert result.precision == "float32" and result.objectives == sc.check(problem, result).objectives


def test_fixed_reals_and_shares_stand_exactly(tmp_path):
    def cost(plan):
        return jnp.sum((plan["split"] - 0.1) ** 2) + jnp.sum((plan["x"] - plan["rate"]) ** 2)

    variables = {"split": sc.Shares((2, 3)), "x": sc.Real(0, 1, shape=2), "rate": sc.Real(1e-3, 1, log=True)}
    problem = sc.Problem(variables, {"cost": sc.minimize(cost)})
    fix = {"split": [[0.7, None, None], [1, None, None]], "x": [None, 0.9], "rate": 0.3}
    (tmp_path / "fix.json").write_text(json.dumps(fix))
    result = sc.solve(problem, fix=tmp_path / "fix.json", generations=60)
    plan = result.plan
    assert result.feasible and (plan["rate"], plan["x"][1], plan["split"][0, 0]) == (0.3, 0.9, 0.7)
    np.testing.assert_allclose(
        [*plan["split"].ravel(), plan["x"][0]], [0.7, 0.15, 0.15, 1, 0, 0, 0.3], atol=1e-4
    )
    assert sc.solve(problem, fix=result, generations=1).objectives == result.objectives


def test_what_is_linear_once_fixed_is_proven():
    profit = sc.maximize(lambda plan: plan["price"] @ plan["sold"])
    rules = {"stock": sc.at_most(lambda plan: plan["sold"].sum(), 12)}
    problem = sc.Problem({"price": sc.Real(1, 9, 2), "sold": sc.Integer(0, 8, 2)}, {"profit": profit}, rules)
    result = sc.solve(problem, "exact", fix={"price": [2, 5]})
    assert (result.plan["sold"].tolist(), result.bound) == ([4, 8], 48)


@pytest.mark.parametrize(
    ("fix", "message"),
    [
        ({"oder": 1}, "fix: oder: is not a variable; did you mean 'order'"),
        ({"n": [[9, None]]}, "fix: n: 9 is outside its range, 0 to 4"),
        ({"n": 1.5}, "fix: n: 1.5 is not a whole number"),
        ({"open": [1, None]}, "fix: open: must list 3"),
        ({"order": [1, 1, None, None, None]}, "fix: order: holds an item more than once"),
        ({"mode": "air"}, "fix: mode: 'air' is not an option"),
        (3, "fix: must be a dict"),
    ],
)
def test_a_bad_fix_is_named(fix, message):
    with pytest.raises(sc.InputError, match=message):
        sc.solve(every_kind()[0], fix=fix)


@pytest.mark.parametrize(
    ("algorithm", "budget"), [("auto", 50), ("vdo", 999), ("local", 999), ("auto", 9000)]
)
def test_evaluations_are_never_passed_and_mostly_used(algorithm, budget):
    result = sc.solve(HAYSTACK, algorithm, evaluations=budget)
    assert 0.8 * budget <= result.evaluations <= budget and result.stopped_by == "evaluations"


def test_a_budget_below_one_generation_is_refused():
    with pytest.raises(sc.InputError, match="100 are too few, since one generation of de takes 200"):
        sc.solve(HAYSTACK, sc.DE(population=200), evaluations=100)


def test_a_grid_shares_its_budget_and_keeps_what_is_fixed():
    front = sc.front(TWO_AIMS, "de", points=4, evaluations=3000, fix={"n": [7, None, None]})
    assert len(front) > 2 and 2000 < front[0].evaluations <= 3000
    assert all(point.plan["n"][0] == 7 for point in front)


def test_the_callback_sees_progress_and_can_stop():
    seen = []
    result = sc.solve(
        TWO_AIMS, "de", generations=10**6, callback=lambda now: seen.append(now) or now.generation > 20
    )
    assert (result.stopped_by, result.generations) == ("callback", seen[-1].generation)
    assert [now.evaluations for now in seen] == [128 * now.generation for now in seen]
    assert [now.best for now in seen] == [result.history[now.generation - 1] for now in seen]
    assert 0 < seen[0].seconds < seen[-1].seconds
    front = sc.front(TWO_AIMS, generations=10**6, callback=lambda now: now.best == 120)
    assert front[0].stopped_by == "callback" and front.values[:, 0].max() == 120


def test_a_random_objective_is_reported_on_fresh_samples(tmp_path):
    def profit(plan, data, key):
        demand = 100 + data["spread"] * jax.random.normal(key, (20,))
        return jnp.sum(5 * jnp.minimum(plan["order"], demand) - 2 * plan["order"])

    def expected(order):
        z = (order - 100) / 20
        return np.sum(5 * (order - 20 * (z * stats.norm.cdf(z) + stats.norm.pdf(z))) - 2 * order)

    aims = {"profit": sc.maximize(profit, samples=64)}
    problem = sc.Problem({"order": sc.Real(0, 200, shape=20)}, aims, data={"spread": 20.0})
    result = sc.solve(problem, generations=300)
    true, best = expected(result.plan["order"]), expected(np.full(20, 100 + 20 * stats.norm.ppf(0.6)))
    assert true > 0.99 * best and abs(result.objectives["profit"] - true) < 3 * result.standard_error
    # The spread of min(order, demand) at the optimum is 0.67 of the demand's.
    assert result.standard_error == pytest.approx(5 * 0.67 * 20 * (20 / 64) ** 0.5, rel=0.3)
    assert result.objectives["profit"] != pytest.approx(result.history[-1], rel=1e-4) and not result.notes
    result.save(tmp_path / "result.json")
    checked = sc.check(problem, tmp_path / "result.json")
    assert (checked.objectives, checked.standard_error) == (result.objectives, result.standard_error)
    assert sc.Result.load(tmp_path / "result.json").standard_error == result.standard_error
    with pytest.raises(sc.InputError, match=r"must take \(plan, data, key\)"):
        sc.maximize(lambda plan, data: 0, samples=8)
