"""Studies of a user's own problem."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

import jaxopt_sc as sc
from jaxopt_sc.study import cluster, scripts
from jaxopt_sc.study.grid import packed
from jaxopt_sc.study.reading import read_grid
from tests.scripts import SHOP, best_profit, write_shop

FIXTURES = Path(__file__).parents[1] / "fixtures"
GRID = {
    "instances": ["a/shop.py:problem"],
    "algorithms": ["de"],
    "seeds": 2,
    "generations": 30,
    "polish": False,
}
TRAP = "open('ran', 'w').close()"


@pytest.fixture(autouse=True)
def _shop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_shop("a")


def values(study):
    return [row["error"] or row["value"] for row in study.runs]


def key(instance="a/shop.py:problem"):
    return read_grid(GRID | {"instances": [instance]}).cells[0].key


def executed(store, statement, *arguments):
    with closing(sqlite3.connect(store)) as sql, sql:
        return sql.execute(statement, arguments).fetchall()


def test_a_study_resumes_and_an_edit_runs_it_again():
    file = shutil.copy(FIXTURES / "study-2.toml", "a")
    study = sc.run_study(file)
    assert values(study) == [best_profit()] * 2 and executed(study.path, "PRAGMA user_version") == [(2,)]
    assert sc.run_study(file).executed == 0
    executed(study.path, "DELETE FROM runs")
    assert values(sc.run_study(file)) == [best_profit()] * 2
    write_shop("a", margin=(3, 8, 9))
    assert values(sc.run_study(file)) == [best_profit(margin=(3, 8, 9))] * 2


def test_the_key_follows_code_neighbours_and_data_but_not_the_place():
    keys = [key(), key("a/shop.py:trade_off")]
    assert key(f"{write_shop('b')}:problem") == key(sc.load("a/shop.py:problem")) == keys[0]
    for name, text in (
        ("space.txt", "8"),
        ("prices.py", "MARGIN = [3, 5, 9]  # new"),
        ("shop.py", f"{SHOP}#"),
    ):
        Path("a", name).write_text(text)
        keys.append(key())
    assert len(set(keys)) == 5


def test_a_store_runs_no_code():
    store = shutil.copy(FIXTURES / "study-2.sqlite", "study.sqlite")
    Path("shop.py").write_text(TRAP)
    study = sc.run_study(store)
    assert values(study) == [best_profit()] * 2 and study.result(study.runs[0]).plan["order"].shape == (3,)
    with pytest.raises(sc.InputError, match="a store never runs"):
        study.problem(study.runs[0])
    executed(store, "DELETE FROM runs")
    with pytest.raises(sc.InputError, match="run the study's own file"):
        sc.run_study(store)
    sc.Study.load(store).save()
    assert not Path("ran").exists()


def test_nor_does_one_with_a_file_name_in_place_of_an_instance():
    store = shutil.copy(FIXTURES / "study-1.sqlite", "study.sqlite")
    Path("trap.py").write_text(TRAP)
    executed(store, "UPDATE instances SET document = ?", packed("trap.py:problem"))
    executed(store, "DELETE FROM runs")
    assert {row["status"] for row in sc.run_study(store).runs} == {"failed"} and not Path("ran").exists()
    assert executed(store, "PRAGMA user_version") == [(1,)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"sweep": {"scale": {"space": [1, 2]}}},
            r"scale\.space: only a model's fields can be set or scaled",
        ),
        ({"instances": [{"source": "a/shop.py:problem", "set": {"space": 1}}]}, "only a model's fields"),
        ({"instances": ["a/*"]}, r"is Python, which is run only where it is named as file\.py:name"),
        ({"instances": ["a/shop.py:other"]}, "entry 1: .*has no 'other'; choose from problem, trade_off"),
    ],
)
def test_refusals(change, message):
    Path("a/first.py").write_text(TRAP)
    with pytest.raises(sc.InputError, match=message):
        sc.run_study(GRID | change, out="out")
    assert not Path("out").exists() and not Path("ran").exists()


def test_a_worker_refuses_a_problem_that_has_changed_since_the_start():
    instance = scripts.instance_of(sc.load("a/shop.py:problem"))
    write_shop("a", space=8)
    with pytest.raises(sc.InputError, match="not the problem that it was when the study started"):
        scripts.problem_of(instance)


def test_a_node_without_the_files_runs_a_copy():
    Path("a/shop.py").write_text(SHOP.replace('Path(__file__).with_name("space.txt").read_text()', "9"))
    instance = scripts.instance_of(sc.load("a/shop.py:problem"))
    shutil.rmtree("a")
    problem = scripts.problem_of(replace(instance, path="absent/shop.py"))
    assert sc.check(problem, {"order": [1, 1, 1]}).objectives == {"profit": 17}


@pytest.mark.exhaustive
def test_own_problems_stand_beside_models_under_a_clock_and_for_fronts():
    write_shop("b", margin=(3, 8, 9))
    grid = {"instances": ["*/shop.py:trade_off", "vmi-3"], "algorithms": ["auto", "nsga2"], "generations": 30}
    study = sc.run_study(grid, out="out")
    study.save()
    assert all(row["feasible"] for row in study.runs)
    profits = {row["instance"]: row["value"] for row in study.runs if row["algorithm"] == "auto"}
    assert profits["a/shop.py:trade_off"] == best_profit()
    assert profits["b/shop.py:trade_off"] == best_profit(margin=(3, 8, 9))


@pytest.mark.exhaustive
@pytest.mark.skipif(cluster.find_spec("ray") is None, reason="Ray is not installed")
def test_ray_workers_get_each_problem(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    write_shop("b", margin=(3, 8, 9))
    Path("b/shop.py").write_text(SHOP.replace('Path(__file__).with_name("space.txt")', 'Path("b/space.txt")'))
    grid = GRID | {"instances": ["a/shop.py:problem", "b/shop.py:problem"]}
    study = sc.run_study(grid, out="out", ray=True, workers=1)
    assert values(study) == [best_profit()] * 2 + [best_profit(margin=(3, 8, 9))] * 2
    assert sc.run_study(grid, out="out").executed == 0
