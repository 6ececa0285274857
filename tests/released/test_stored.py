"""Files that the first release wrote open whole, and its checkpoints and studies go on."""

import json
import shutil

import numpy as np
import pytest

import jaxopt_sc as sc
from tests.released.cases import CASES, FURTHER, RELEASE, SAVED, SEED, run

FIXTURES = RELEASE.parent
CONTINUED = json.loads((RELEASE / "checkpoints/continued.json").read_text())
SLOW = ("de-float64", "flowers-low", "purchaser-2", "jit-1", "channel-1")


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.exhaustive] * (case in SLOW)) for case in CASES]
)
def test_a_checkpoint_goes_on_as_it_did_in_that_release(case):
    options = {"generations": FURTHER, "resume": RELEASE / f"checkpoints/{case}.npz"}
    algorithm = CASES[case][1]
    # That release took the saved seed and settings for `solve`, and needed them again for `front`.
    answer = run(case, algorithm, seed=SEED, **options) if case == "nsga2" else run(case, None, **options)
    result, figures = (answer[0], answer.values.ravel()) if case == "nsga2" else (answer, answer.history)
    assert (result.algorithm, result.seed, result.generations) == (algorithm.name, SEED, SAVED + FURTHER)
    assert result.feasible and result.settings["population"] == algorithm.population
    np.testing.assert_allclose(figures, CONTINUED[case], rtol=1e-4)


@pytest.mark.parametrize("case", ["ga", "vmi-3"])
def test_a_checkpoint_fits_the_call_that_wrote_it(case):
    resume = RELEASE / f"checkpoints/{case}.npz"
    result = run(case, CASES[case][1], seed=SEED, generations=FURTHER, resume=resume)
    np.testing.assert_allclose(result.history, CONTINUED[case], rtol=1e-4)


def test_no_run_of_a_stored_study_is_made_again(tmp_path):
    store = shutil.copy(RELEASE / "study.sqlite", tmp_path)
    stored = sc.Study.load(store).runs
    study = sc.run_study(RELEASE / "study.toml", out=tmp_path)
    assert study.executed == 0 and len(stored) == 14
    for column in ("algorithm", "seed", "value", "seconds"):
        assert [row[column] for row in study.runs] == [row[column] for row in stored]
    for row in study.runs:
        answer = study.result(row)
        result = answer[0] if isinstance(answer, sc.Front) else answer
        assert sc.check(study.problem(row), result).objectives == pytest.approx(result.objectives)


@pytest.mark.parametrize(("kind", "file"), [("Result", "result-1.json"), ("Front", "front-1.json")])
def test_an_answer_loses_nothing_by_being_opened_and_saved(kind, file, tmp_path):
    getattr(sc, kind).load(FIXTURES / file).save(tmp_path / file)
    assert holds(*(json.loads((folder / file).read_text()) for folder in (tmp_path, FIXTURES)))


def holds(new, old):
    """Whether it has all that the old document has. It may have more fields."""
    if isinstance(old, dict):
        return all(name in new and holds(new[name], value) for name, value in old.items())
    return len(new) == len(old) and all(map(holds, new, old)) if isinstance(old, list) else new == old


@pytest.mark.parametrize("file", ["result-1.json", "plan-1.xlsx"])
def test_a_stored_plan_is_worth_what_it_was(file):
    stored = json.loads((FIXTURES / "result-1.json").read_text())
    checked = sc.check(sc.load("flowers-low"), FIXTURES / file)
    assert checked.feasible and checked.objectives == pytest.approx(stored["objectives"], rel=1e-12)


@pytest.mark.parametrize("file", ["instance-1.json", "instance-1.xlsx", "instance-1-csv"])
def test_a_stored_instance_keeps_its_figures(file, tmp_path):
    sc.save(sc.load(FIXTURES / file), tmp_path / "again.json")
    stored, again = (
        json.loads(path.read_text("utf-8"))
        for path in (FIXTURES / "instance-1.json", tmp_path / "again.json")
    )
    for name, value in stored["data"].items():
        assert np.all(np.array(again["data"][name], object) == np.array(value, object)), name
    assert holds(again["sets"], stored["sets"]) and holds(again["options"], stored["options"])
