import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxopt_sc as sc
from jaxopt_sc.algorithms import registry

FIXTURE = Path(__file__).parents[1] / "fixtures" / "optimizer-1.npz"
REALS = {"x": sc.Real(-5, 5, shape=3)}
EVERY_KIND = {
    "rate": sc.Real(1e-6, 1, log=True),
    "mix": sc.Shares((2, 3), total=[1, 10]),
    "units": sc.Integer(0, [9, 2**40]),
    "on": sc.Binary(),
    "mode": sc.Choice(["road", "rail", "sea"], shape=2),
    "order": sc.Permutation(4),
}


@dataclass(frozen=True, kw_only=True)
class TwoDraws(sc.Algorithm):
    """Its two batches do not depend on each other, and differ in size."""

    name = "two-draws"
    default_population = 5
    extra: tuple = (2,)

    def step(self, key, task, state, incumbents):
        members = task.evaluate(key, task.sample(key, self.population))
        others = task.evaluate(key, task.sample(key[::-1], self.extra[0]))
        return self.next_state(task, state, members), task.updated(task.updated(incumbents, members), others)


class Unnamed(sc.DE):
    pass


def cost(plan):
    return sum(float(np.sum((np.ravel(one) - np.arange(one.size)) ** 2)) for one in plan.values())


def listed(plans):
    return [{name: value.tolist() for name, value in plan.items()} for plan in plans]


def run(optimizer, batches, function=cost):
    asked = []
    for _ in range(batches):
        asked.append(optimizer.ask())
        optimizer.tell(map(function, asked[-1]))
    return list(map(listed, asked))


def test_it_is_the_search_that_solve_runs():
    algorithm, optimizer = sc.DE(population=10), sc.Optimizer(REALS, "de", seed=3)
    problem = sc.Problem(REALS, {"cost": sc.minimize(lambda plan: ((plan["x"] - np.arange(3)) ** 2).sum())})
    solved = sc.solve(problem, algorithm, seed=3, generations=20, precision="float64", polish=False)
    assert optimizer.best is None
    run(optimizer, 20)
    assert optimizer.best.history == pytest.approx(solved.history) and optimizer.best.evaluations == 200
    assert optimizer.best.objectives["cost"] == cost(optimizer.best.plan)
    assert not jax.config.jax_enable_x64


def test_a_stuck_search_restarts():
    asked = run(sc.Optimizer(REALS, "de"), 257, lambda plan: max(cost(plan), 0.01))
    before, after = (np.std([plan["x"] for plan in batch], axis=0).max() for batch in asked[-2:])
    assert before < 0.5 < after


def test_plans_of_every_kind_are_valid_and_stay_until_told(tmp_path):
    optimizer = sc.Optimizer(EVERY_KIND)
    plans, problem = optimizer.ask(), sc.Problem(EVERY_KIND, {"cost": sc.minimize(lambda plan: plan["rate"])})
    first = listed(plans)
    for name, value in sc.check(problem, plans[0]).plan.items():
        assert (plans[0][name].dtype, plans[0][name].shape) == (value.dtype, value.shape)
    assert list(plans[0]) == list(EVERY_KIND) and all(sc.check(problem, plan).feasible for plan in plans[:3])
    plans[0]["mix"] += 1
    assert listed(optimizer.ask()) == first
    run(optimizer, 2)
    optimizer.save(tmp_path / "saved")
    loaded = sc.Optimizer.load(tmp_path / "saved")
    assert repr(loaded.variables) == repr(EVERY_KIND) and run(loaded, 2) == run(optimizer, 2)


@pytest.mark.parametrize(
    ("algorithm", "sizes"), [(sc.VDO(moves=3), [8] * 7), (TwoDraws(extra=(3,)), [3] * 4 + [5] * 4)], ids=repr
)
def test_saving_at_every_point_changes_nothing(algorithm, sizes, tmp_path):
    unsaved, path = run(sc.Optimizer(REALS, algorithm, seed=1), len(sizes)), tmp_path / "lab.npz"
    assert sorted(map(len, unsaved)) == sizes
    sc.Optimizer(REALS, algorithm, seed=1).save(path)
    for batch in unsaved:
        optimizer = sc.Optimizer.load(path)
        plans = optimizer.ask()
        assert listed(plans) == batch
        optimizer.save(path)
        optimizer = sc.Optimizer.load(path)
        optimizer.tell([cost(plan) for plan in plans])
        optimizer.save(path)
    assert sc.Optimizer.load(path).best.evaluations == sum(sizes)


def test_another_process_goes_on_alike(tmp_path):
    optimizer = sc.Optimizer(REALS, "de")
    run(optimizer, 3)
    optimizer.save(tmp_path / "lab.npz")
    script = (
        "import sys, jaxopt_sc as sc; print([p['x'].tolist() for p in sc.Optimizer.load(sys.argv[1]).ask()])"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path / "lab.npz"], text=True)
    assert json.loads(printed) == [plan["x"].tolist() for plan in optimizer.ask()]


def test_the_stored_file_of_format_1_goes_on():
    """DE on REALS, told `cost` for five batches and then asked."""
    optimizer = sc.Optimizer.load(FIXTURE)
    before = optimizer.best
    assert before.evaluations == 50 and before.objectives["cost"] == pytest.approx(cost(before.plan))
    with np.load(FIXTURE) as stored:
        assert [plan["x"].tolist() for plan in optimizer.ask()] == stored["asked"].tolist()
    run(optimizer, 25)
    assert optimizer.best.objectives["cost"] < before.objectives["cost"] / 10


def test_failed_runs_rank_last_and_limits_steer(tmp_path):
    optimizer = sc.Optimizer(REALS, "de")
    optimizer.tell([None, np.nan, -np.inf, np.inf, *[None] * (len(optimizer.ask()) - 4)])
    assert not optimizer.best.feasible and np.isnan(optimizer.best.objectives["cost"])
    for _ in range(80):
        plans = optimizer.ask()
        costs = [None if plan["x"][0] < -2 else cost(plan) for plan in plans]
        optimizer.tell(costs, [[plan["x"][2] - 1, -7] for plan in plans])
    best = optimizer.best
    assert best.feasible and best.plan["x"][2] <= 1 and best.objectives["cost"] < 1.05
    best.save(tmp_path / "best.json")
    assert np.array_equal(sc.Result.load(tmp_path / "best.json").history, best.history, equal_nan=True)


def test_a_budget_of_generations_ends_it():
    optimizer = sc.Optimizer(REALS, sc.DE(generations=2))
    run(optimizer, 2)
    assert optimizer.ask() == []
    with pytest.raises(sc.InputError, match="the search has ended"):
        optimizer.tell([])


def test_defaults_suit_a_lab():
    chosen = [sc.Optimizer(v).algorithm.name for v in (REALS, {"tour": sc.Permutation(9)}, EVERY_KIND)]
    assert chosen == ["rsm", "local", "de"]
    for name in ("ga", "de", "pso", "vdo", "cmaes", "local"):
        assert sc.Optimizer(REALS, name).algorithm.population <= 10 < registry.find(name).default_population
    assert sc.Optimizer(REALS, sc.CMAES(sample=11)).algorithm.population == 11
    assert sc.Optimizer(REALS, sc.GA(elite=20)).algorithm.population > 20


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({},), "at least one variable"),
        (({"x": (0, 1)},), "variables"),
        ((REALS, "cmeas"), "did you mean 'cmaes'"),
        ((REALS, "nsga2"), "finds fronts"),
        ((REALS, sc.DE), "an instance"),
        ((EVERY_KIND, "cmaes"), "cannot search 'mode'"),
        ((REALS, "de", -1), "seed"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(sc.InputError, match=message):
        sc.Optimizer(*arguments)


def test_a_refused_tell_changes_nothing():
    optimizer, ones = sc.Optimizer(REALS, "de"), [1.0] * 10
    with pytest.raises(sc.InputError, match=r"call ask\(\) first"):
        optimizer.tell(ones)
    plans = listed(optimizer.ask())
    for arguments, message in [
        ((ones[1:],), "costs: expected 10, .* not 9"),
        ((1.0,), "costs: expected a list"),
        (([*ones[1:], "3,5"],), r"costs\[9\]: must be a number"),
        ((np.ones((10, 2)),), r"costs\[0\]: must be one number"),
        ((ones, [0]), "violations: expected 10"),
    ]:
        with pytest.raises(sc.InputError, match=message):
            optimizer.tell(*arguments)
    assert optimizer.best is None and listed(optimizer.ask()) == plans
    optimizer.tell(np.ma.masked_equal(np.arange(10), 0))
    assert optimizer.best.objectives == {"cost": 1}
    with pytest.raises(sc.InputError, match="tell each batch once"):
        optimizer.tell(ones)


def test_a_subclass_comes_back_as_itself(tmp_path):
    sc.Optimizer(REALS, Unnamed()).save(tmp_path / "lab.npz")
    assert type(sc.Optimizer.load(tmp_path / "lab.npz").algorithm) is Unnamed
    with pytest.raises(sc.InputError, match="extra: only numbers, text and tuples"):
        sc.Optimizer(REALS, TwoDraws(extra=(len,))).save(tmp_path / "lab.npz")


@pytest.mark.parametrize(
    "content",
    [b"day,cost\n1,2\n", FIXTURE.read_bytes()[:-200], FIXTURE.with_name("checkpoint-1.npz").read_bytes()],
    ids=["text", "cut short", "checkpoint"],
)
def test_other_files_are_neither_read_nor_overwritten(content, tmp_path):
    path = tmp_path / "lab.npz"
    path.write_bytes(content)
    with pytest.raises(sc.InputError, match=r"lab\.npz: .*not a saved Optimizer"):
        sc.Optimizer.load(path)
    with pytest.raises(sc.InputError, match="not overwritten"):
        sc.Optimizer(REALS).save(path)
    assert path.read_bytes() == content


@pytest.mark.parametrize(
    ("fields", "arrays", "message"),
    [
        ({"format": 2}, {}, "format: version 2 is newer"),
        ({"seed": "one"}, {}, "seed: must be a whole number"),
        ({"variables": [{"name": "x"}]}, {}, "variables: is not as an optimizer saves it"),
        ({"algorithm": {"name": "mine", "class": None}}, {}, "algorithm: 'mine' is not known here"),
        ({"told": 1}, {}, "told.0.plans: is missing"),
        ({}, {"asked": np.zeros((10, 2))}, "asked: does not fit"),
        ({}, {"run.state.age": np.zeros(1)}, "run.state.age: does not fit"),
    ],
)
def test_a_damaged_field_is_named(fields, arrays, message, tmp_path):
    with np.load(FIXTURE) as stored:
        header = json.dumps(json.loads(str(stored["header"])) | fields)
        np.savez(tmp_path / "lab.npz", **{**stored, "header": header, **arrays})
    with pytest.raises(sc.InputError, match=rf"lab\.npz: {message}"):
        sc.Optimizer.load(tmp_path / "lab.npz")
