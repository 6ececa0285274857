import errno
import os
from pathlib import Path

import pytest

import jaxopt_sc as sc
from jaxopt_sc.cli import delivery
from jaxopt_sc.report import answers
from jaxopt_sc.report.page import Page
from tests.io.sheets import FIXTURES, editing, refusal
from tests.windows import open_in_excel

FILES = ["plan.xlsx", "report.html", "result.json"]


def held(folder="out"):
    return {path.name: path.read_bytes() for path in sorted(Path(folder).iterdir()) if path.is_file()}


@pytest.fixture
def deliver(run, monkeypatch):
    """Saves a plan of vmi-3. Drawing takes seconds, so the report is a bare page."""
    monkeypatch.setattr(answers, "report_page", lambda answer, _: Page(repr(answer), []))
    problem = sc.load("vmi-3")
    return lambda sales: delivery.deliver(problem, sc.check(problem, {"sales": sales}), Path("out"))


def test_a_plan_is_edited_checked_and_never_overwritten(run, deliver):
    deliver([2000, 600, 500])
    assert list(held()) == FILES and run("check vmi-3 out/plan.xlsx")[0] == 0
    assert "is an input" in run("check vmi-3 out/plan.xlsx --out out")[2]
    assert delivery.prepare(Path("out")) == Path("out")

    with editing("out/plan.xlsx") as book:
        book["sales"]["B3"] = 9000
    before = held()
    status, shown, _ = run("check vmi-3 out/plan.xlsx --out priced")
    assert status == 1 and "buyer 2" in shown and list(held("priced")) == FILES
    expected = sc.check(sc.load("vmi-3"), {"sales": [2000, 9000, 500]})
    assert sc.Result.load("priced/result.json").objectives == expected.objectives
    status, shown, errors = run("solve vmi-3 --out out")
    assert (status, shown) == (2, "") and "has been edited" in errors
    # As if it had been edited while a search ran.
    deliver([2000, 700, 500])
    assert held() == before and list(held("out/new-1")) == FILES


def test_a_point_of_a_fronts_workbook(run, deliver):
    front = sc.Front.load(FIXTURES / "front-1.json")
    delivery.deliver(sc.load(front[0].instance), front, Path("out"))
    assert run(f"check {front[0].instance} out/plan.xlsx --point 2 --out chosen")[0] == 0
    assert sc.Result.load("chosen/result.json").objectives == pytest.approx(front[1].objectives)


@pytest.mark.parametrize(
    ("name", "call", "links"), [("fsync", 3, True), ("replace", 3, True), ("replace", 4, False)]
)
def test_a_failure_midway_leaves_the_earlier_files(deliver, monkeypatch, capfd, name, links, call):
    deliver([2000, 600, 500])
    before, real, calls = held(), getattr(os, name), iter(range(1, 100))
    capfd.readouterr()

    def failing(*arguments):
        if next(calls) == call:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(*arguments)

    def unsupported(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, name, failing)
    if not links:
        monkeypatch.setattr(os, "link", unsupported)
    assert "No space left" in refusal(deliver, [2000, 700, 500])
    assert held() == before and "700" in capfd.readouterr().out


def test_a_faulty_picture_costs_only_the_report(deliver, monkeypatch, capfd):
    deliver([2000, 600, 500])
    monkeypatch.setattr(answers, "report_page", lambda *_: 1 / 0)
    deliver([2000, 700, 500])
    assert (
        list(held()) == ["plan.xlsx", "result.json"] and "report.html is left out" in capfd.readouterr().err
    )


def test_other_peoples_files_are_noticed_before_the_search(tmp_path):
    (tmp_path / "report.html").write_text("<html>last quarter</html>")
    assert "not a report of this program" in refusal(delivery.prepare, tmp_path)
    (tmp_path / "plan.xlsx").mkdir()
    assert "it is a folder" in refusal(delivery.prepare, tmp_path)


@pytest.mark.parametrize("readable", [True, False])
@pytest.mark.parametrize("name", FILES)
def test_a_file_that_is_open_on_simulated_windows_loses_nothing(run, deliver, name, readable):
    deliver([2000, 600, 500])
    before, (first, second) = held(), (name.replace(".", f"-new-{n}.") for n in (1, 2))
    Path("out", first).write_text("mine")
    Path("plan.json").write_text('{"sales": [2000, 700, 500]}')
    with open_in_excel(f"out/{name}", readable=readable):
        status, _, errors = run("check vmi-3 plan.json --out out")
    after = held()
    assert status == 0 and errors.startswith(f"note: {Path('out', name)} is locked") and second in errors
    assert set(after) == {*FILES, first, second} and (after[name], after[first]) == (before[name], b"mine")
    plan, _, result = (Path("out", second if file == name else file) for file in FILES)
    for file in (plan, result):
        assert sc.check(sc.load("vmi-3"), file).plan["sales"].tolist() == [2000, 700, 500]


def test_a_plan_that_could_not_be_read_is_never_replaced(deliver, monkeypatch):
    """It may hold edits, and may be closed just before the answer is written."""
    deliver([2000, 600, 500])
    before = held()
    monkeypatch.setattr(delivery, "_unreadable", lambda folder: [folder / "plan.xlsx"])
    with pytest.warns(UserWarning, match="plan-new-1.xlsx"):
        deliver([2000, 700, 500])
    assert held()["plan.xlsx"] == before["plan.xlsx"]
