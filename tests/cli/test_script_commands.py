"""The commands, on a user's own problem."""

import json
import re
from pathlib import Path

import pytest

from tests.scripts import SHOP, best_profit, write_shop

SOLVE = "solve a/shop.py:problem --algorithm de --generations 30"


@pytest.fixture(autouse=True)
def _shop(tmp_path):
    write_shop(tmp_path / "a")


def stored(folder):
    return json.loads(Path(folder, "result.json").read_text())


def test_solve_shows_and_saves_a_plan_that_check_reads(run):
    status, out, _ = run(f"{SOLVE} --out answer")
    assert status == 0 and stored("answer")["objectives"] == {"profit": best_profit()}
    assert out.startswith("shop.py:problem (order 3)")
    assert [int(n) for n in re.findall(r"^\d +(\d) *$", out, re.M)] == stored("answer")["plan"]["order"]
    assert sorted(path.name for path in Path("answer").iterdir()) == ["report.html", "result.json"]
    assert "shop.py:problem" in Path("answer/report.html").read_text("utf-8")
    assert run("check a/shop.py:problem answer/result.json")[0] == 0
    write_shop("a", space=5)
    status, out, _ = run("check a/shop.py:problem answer/result.json")
    assert status == 1 and "INFEASIBLE" in out


@pytest.mark.parametrize("command", ["solve {}", "front {}", "tune {}", "check {} plan.json"])
def test_a_function_that_fails_is_named_with_its_line(run, command):
    Path("a/shop.py").write_text(SHOP.replace('@ plan["order"])', '@ plan["orders"])'))
    Path("plan.json").write_text('{"order": [0, 0, 0]}')
    cause = "a/shop.py: line 10: objective 'profit' cannot be evaluated: KeyError: 'orders'"
    assert run(command.format("a/shop.py:trade_off")) == (2, "", f"error: {cause}\n")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{SOLVE} --checkpoint a/shop.py", "is not a checkpoint, so it is not overwritten"),
        (f"{SOLVE} --out a/shop.py", "cannot be written"),
        (f"{SOLVE} --out a", "result.json: is not a result of this program"),
        ("tune a/shop.py:problem --out a/shop.py", "is the instance"),
        ("convert a/shop.py:problem shop.xlsx", "is your own problem"),
    ],
)
def test_the_users_files_are_left_alone(run, command, message):
    Path("a/result.json").write_text('{"sales": 3}')
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    status, _, error = run(command)
    assert status == 2 and message in error
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before


@pytest.mark.exhaustive
def test_a_front_is_the_true_one_and_its_points_are_checked(run):
    assert run("front a/shop.py:trade_off --generations 40 --out answer")[0] == 0
    points = {(one["objectives"]["units"], one["objectives"]["profit"]) for one in stored("answer")["front"]}
    assert points == {
        (n, best_profit(units=n))
        for n in range(13)
        if not n or best_profit(units=n) > best_profit(units=n - 1)
    }
    assert run("check a/shop.py:trade_off answer/result.json --point 2 --out chosen")[0] == 0
    assert stored("chosen")["plan"] == stored("answer")["front"][1]["plan"]


@pytest.mark.exhaustive
def test_a_resumed_search_is_the_unbroken_one(run):
    short = "solve a/shop.py:problem --algorithm de --generations"
    for ending in ("2 --checkpoint state.npz", "3 --resume state.npz --out resumed", "5 --out whole"):
        assert run(f"{short} {ending}")[0] == 0
    for field in ("plan", "generations", "history"):
        assert stored("resumed")[field] == stored("whole")[field]


@pytest.mark.exhaustive
def test_tuned_settings_are_used_and_no_feasible_plan_is_status_1(run):
    tune = "tune a/shop.py:problem --algorithm de --repeats 2 --generations 5 --out tuned.json"
    status, out, _ = run(tune)
    assert status == 0 and "solve a/shop.py:problem --settings tuned.json" in out
    Path("a/shop.py").write_text(SHOP.replace("/ SPACE, 1)", "/ SPACE, -1)"))
    status, out, _ = run("solve a/shop.py:problem --settings tuned.json --generations 5")
    assert status == 1 and "INFEASIBLE" in out
