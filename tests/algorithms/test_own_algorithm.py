"""The algorithm of docs/own-algorithm.md, from outside the package, goes wherever ours do."""

import importlib
import json
import os
import subprocess
import sys
import tomllib
from dataclasses import dataclass

import numpy as np
import pytest

import jaxopt_sc as sc
from tests import toys
from tests.test_docs import ROOT, blocks

PAGE = ROOT / "docs/own-algorithm.md"
SOURCE, USE = blocks(PAGE, "py")
QUICK = {"generations": 100, "polish": False}


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A folder laid out as the installed package is."""
    folder = tmp_path_factory.mktemp("site")
    ((group, points),) = tomllib.loads(blocks(PAGE, "toml")[0])["project"]["entry-points"].items()
    (folder / "cross_entropy.py").write_text(SOURCE)
    details = folder / "cross_entropy-1.0.dist-info"
    details.mkdir()
    (details / "METADATA").write_text("Name: cross-entropy\nVersion: 1.0\n")
    (details / "entry_points.txt").write_text(f"[{group}]\ncross-entropy = {points['cross-entropy']}\n")
    return folder


@pytest.fixture(scope="module")
def module(installed):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(installed)
        yield importlib.import_module("cross_entropy")


def test_it_is_short_and_solves(module):
    assert len(SOURCE.splitlines()) + len(USE.splitlines()) < 60
    found = dict(vars(module))
    exec(USE, found)
    assert (found["result"].algorithm, found["result"].settings["learning_rate"]) == ("cross-entropy", 0.5)
    assert found["result"].objectives["miss"] == pytest.approx(1, abs=0.01)


def test_a_checkpoint_finds_it_by_name(module, tmp_path):
    algorithm, file = module.CrossEntropy(learning_rate=0.5), tmp_path / "run.npz"
    sc.solve(toys.bowl(), algorithm, seed=4, generations=30, polish=False, checkpoint=file)
    resumed = sc.solve(toys.bowl(), resume=file, generations=70, polish=False)
    np.testing.assert_array_equal(resumed.history, sc.solve(toys.bowl(), algorithm, seed=4, **QUICK).history)


def test_it_is_tuned_over_its_own_levels(module):
    tuning = sc.tune(toys.bowl(), "cross-entropy", generations=10, repeats=3)
    assert isinstance(tuning.algorithm, module.CrossEntropy) and tuning.best["learning_rate"] == 0.9


def test_it_runs_in_a_study(module, tmp_path):
    algorithms = [module.CrossEntropy(elite=8)]
    plan = {"instances": ["vmi-3"], "algorithms": algorithms, "seeds": 2, "generations": 100}
    study = sc.run_study(plan, out=tmp_path / "study")
    assert [run["algorithm"] for run in study.runs] == ["cross-entropy"] * 2


def test_the_command_line_finds_its_entry_point(installed, tmp_path):
    command = ["solve", "vmi-3", "--algorithm", "cross-entropy", "--generations", "100", "--out", tmp_path]
    path = os.pathsep.join(filter(None, [str(installed), os.environ.get("PYTHONPATH")]))
    subprocess.run(
        [sys.executable, "-m", "jaxopt_sc", *command], env=os.environ | {"PYTHONPATH": path}, check=True
    )
    result = json.loads((tmp_path / "result.json").read_text())
    assert result["algorithm"] == "cross-entropy"
    assert result["objectives"]["profit"] == pytest.approx(11_107.41, rel=1e-3)


def test_mistakes_are_named(module):
    with pytest.raises(sc.InputError, match="cross-entropy cannot search 'tour', a Permutation"):
        sc.solve(toys.mixed(), "cross-entropy")
    with pytest.raises(sc.InputError, match="CrossEntropy elite"):
        module.CrossEntropy(elite=0.5)

    @dataclass(frozen=True, kw_only=True)
    class Shrinking(sc.Algorithm):
        name = "shrinking"

        def step(self, key, task, state, incumbents):
            members = task.evaluate(key, task.sample(key, self.population // 2))
            return self.next_state(task, state, members), task.updated(incumbents, members)

    with pytest.raises(sc.InputError, match=r"Shrinking.step must return .* shapes.*\(64, 4\)"):
        sc.solve(toys.bowl(), Shrinking())
