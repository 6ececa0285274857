import csv
import json
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import jaxopt_sc as sc
from jaxopt_sc import doe
from jaxopt_sc.algorithms import registry
from jaxopt_sc.cli.main import main
from jaxopt_sc.tuning import factors, trials
from tests import toys

START = sc.DE(population=16, strategy="rand", handler="feasible-first", scale=1.9, crossover_rate=0.05)
# Each design here has nine trials of one seed, so all of them and their confirmations share one program.
QUICK = {"repeats": 1, "confirmations": 9, "generations": 40}


def test_taguchi_improves_bad_settings_and_saves_them(tmp_path):
    levels = {"scale": [0.5, 1.2, 1.9], "crossover_rate": [0.05, 0.5, 0.9]}
    tuning = sc.tune(toys.bowl(), START, factors=levels, **QUICK)
    assert tuning.design == "L9" and tuning.best["scale"] == 0.5 and tuning.confirmation.verdict == "better"
    assert (tuning.algorithm.population, tuning.algorithm.generations) == (16, None)
    check = tuning.confirmation
    again = sc.solve_many(toys.bowl(), tuning.algorithm, seeds=check.seeds, generations=40, polish=False)
    assert [one.objectives["distance"] for one in again] == check.tuned["objective"].tolist()
    assert not set(check.seeds) & set(tuning.seeds)
    low_scale = tuning.responses["objective"][[trial["scale"] == 0.5 for trial in tuning.trials]]
    assert tuning.effects.signal_to_noise["scale"][0] == pytest.approx(np.mean(-20 * np.log10(low_scale)))

    tuning.save(tmp_path)
    assert doe.read_settings(tmp_path / "settings.json") == tuning.algorithm
    runs = list(csv.DictReader((tmp_path / "runs.csv").read_text("utf-8-sig").splitlines()))
    assert [float(run["objective"]) for run in runs] == tuning.responses["objective"].ravel().tolist()
    assert (tmp_path / "effects.png").read_bytes().startswith(b"\x89PNG")
    (tmp_path / "mine.json").write_text('{"format": 1, "data": {}}')
    with pytest.raises(sc.InputError, match="not overwritten"):
        tuning.save(tmp_path / "mine.json")


def test_a_surface_improves_bad_settings():
    ranges = {"scale": (0.4, 1.9), "crossover_rate": (0.05, 0.9)}
    tuning = sc.tune(toys.bowl(), START, method="rsm", factors=ranges, **QUICK)
    assert len(tuning.trials) == 9 and 0.4 <= tuning.algorithm.scale < 1.2
    assert tuning.confirmation.verdict == "better" and len(tuning.plot().axes) == 2 and tuning.tables()


def test_costs_weigh_against_quality():
    lengths, weights = {"generations": [2, 60]}, {"distance": 1, "evaluations": 4, "time": 1}
    tuning = sc.tune(toys.bowl(), START, factors=lengths, responses=weights, repeats=9)
    assert tuning.best == {"generations": 2} and (tuning.responses["time"] > 0).all()


def test_with_no_feasible_plan_it_says_so():
    tuning = sc.tune(toys.bowl(limit=-100.0), START, factors={"scale": np.linspace(0.2, 1.8, 9)}, **QUICK)
    assert not tuning.confirmation.feasible and "No confirmation run" in tuning.summary()
    assert np.isfinite(tuning.scores).all() and tuning.tables()


def test_infeasible_runs_score_last_and_negative_objectives_keep_their_order():
    profit, violation = np.array([[-5, -1, np.nan, np.nan, 0]]), np.array([[0, 0, 9, 2, 0]])
    scores, goal, _ = trials.Measured({"p": profit}, violation).scored({"p": "larger"}, {"p": 1})
    assert goal == "larger" and np.argsort(scores[0]).tolist() == [2, 3, 0, 1, 4] and scores.min() > 0


def _left(plan):
    return jnp.sum(plan["x"] ** 2)


def _right(plan):
    return -jnp.sum((plan["x"] - 1) ** 2)


def test_nsga2_is_tuned_on_its_fronts():
    problem = sc.Problem({"x": sc.Real(-5, 5, 4)}, {"left": sc.minimize(_left), "right": sc.maximize(_right)})
    for responses in (None, {"qm": 2, "mid": 1}):
        start = sc.NSGA2(population=16, generations=2)
        tuning = sc.tune(problem, start, factors={"generations": [2, 60]}, responses=responses, repeats=4)
        assert tuning.best == {"generations": 60} and tuning.confirmation.verdict == "better"
    assert tuning.responses["qm"].sum(axis=0) == pytest.approx(1)


@pytest.mark.parametrize("name", ["ga", "de", "vdo", "nsga2"])
def test_default_levels_cost_the_same_and_the_studies_levels_fit_their_arrays(name):
    algorithm = registry.find(name)()
    sizes, *rates = factors.read_factors(algorithm, factors.default_factors(algorithm, 64, 100))
    assert {size * length for size, length in sizes.levels} == {6400} and len(rates) == 2
    assert sizes.at(0) == (64, 100) and sizes.at(0.5) == (91, 71)
    assert len(factors.default_factors(registry.find(name)(population=20), 20, 100)) == 2
    for array, levels in algorithm.study_levels.values():
        assert factors.taguchi_design(factors.read_factors(algorithm, levels), array)[0] == array


def test_a_shapes_batches_have_one_width():
    settings = [(8, 5, 0.1), (8, 5, 0.2), (8, 5, 0.2), (16, 5, 0.1), (16, 9, 0.1), (16, 9, 0.2)]
    algorithms = [sc.DE(population=size, generations=length, scale=scale) for size, length, scale in settings]
    assert [len(batch) for batch in trials.batches(algorithms)] == [2, 1, 1, 1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"factors": {"scal": [0.1, 0.2]}}, "did you mean 'scale'"),
        ({"factors": {"scale": [0.5]}}, "two or more levels"),
        ({"factors": {"scale": [0.5, 7]}}, "at most 2"),
        ({"factors": {("population", "generations"): [8, 16]}}, "needs 2 value"),
        ({"factors": {"generations": [5, 9]}, "generations": 5}, "cannot be fixed"),
        ({"factors": {"strategy": ["rand", "best"]}, "method": "rsm"}, "needs numbers"),
        ({"factors": "green-vmi"}, "levels for de"),
        ({"responses": "qm"}, "responses: unknown"),
        ({"algorithm": "exact"}, "exact has no settings"),
        ({"algorithm": "nsga2"}, "two or more objectives"),
        ({"design": "L4"}, "L4 cannot hold"),
        ({"repeats": 0}, "repeats"),
    ],
)
def test_bad_tunings(arguments, message):
    with pytest.raises(sc.InputError, match=message):
        sc.tune(toys.bowl(), **arguments)


def test_stored_settings_of_format_1_open():
    algorithm = doe.read_settings(Path(__file__).parents[1] / "fixtures/settings-1.json")
    expected = sc.GA(population=40, generations=60, crossover_rate=0.8, mutation_rate=0.15, selection="rank")
    assert algorithm == expected


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "newer"),
        ({"algorithm": "exact"}, "algorithm: unknown"),
        ({"settings": {"populaton": 9}}, "did you mean 'population'"),
        ({"settings": {"population": 2.5}}, "whole number"),
        ({"settings": {"mutation_rate": None}}, "needs a value"),
        ({"settings": [1]}, "no settings file"),
        ({"setting": {}}, "not a field"),
    ],
)
def test_bad_settings_files(tmp_path, change, message):
    (tmp_path / "s.json").write_text(json.dumps({"format": 1, "algorithm": "ga", "settings": {}} | change))
    with pytest.raises(sc.InputError, match=rf"s\.json: .*{message}"):
        doe.read_settings(tmp_path / "s.json")


def test_the_command_writes_settings_that_solve_takes(tmp_path, monkeypatch, capsys):
    def run(line):
        monkeypatch.setattr(sys, "argv", ["jaxopt-sc", *line.split()])
        with pytest.raises(SystemExit) as leaving:
            main()
        return leaving.value.code

    monkeypatch.chdir(tmp_path)
    sc.save(sc.change(sc.load("flowers-high"), revenue="rsm"), "i.json")
    assert run("tune i.json --factor generations/scale=1/0.4,9/0.5,30/0.6 --repeats 1 --out s.json") == 0
    assert "Main effects" in capsys.readouterr().out
    assert run("solve i.json --settings s.json") == 0
    tuned = doe.read_settings("s.json")
    assert f"seed 0, {tuned.generations} generation" in capsys.readouterr().out
    assert (tuned.generations, tuned.scale) in {(1, 0.4), (9, 0.5), (30, 0.6)}
    assert run("tune i.json --factor scale") == 2 and run("tune i.json --out i.json") == 2
