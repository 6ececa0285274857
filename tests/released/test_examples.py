"""The examples of the first release's manual still run. Its code blocks are kept in fixtures/release-1/docs.

Those that tests/test_docs.py runs word for word are left to `-m exhaustive`, as are the slow ones.
"""

import json
from pathlib import Path

import pytest

import jaxopt_sc as sc
from tests.plug_ins import shelf_model
from tests.released.cases import RELEASE
from tests.test_docs import PAGES, WITH_COMMANDS, blocks, run_commands, run_python

DOCS = RELEASE / "docs"
RUN_TODAY = [blocks(page, "python") for page in PAGES] + [blocks(page, "sh")[:1] for page in WITH_COMMANDS]


def case(page, examples, slow=False):
    repeated = any(today[: len(examples)] == examples for today in RUN_TODAY)
    return pytest.param(page, id=page.name, marks=[pytest.mark.exhaustive] * (slow or repeated))


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page", [case(page, found) for page in sorted(DOCS.rglob("*.md")) if (found := blocks(page, "python"))]
)
def test_python_examples(page):
    run_python(page)


@pytest.mark.parametrize(
    "page",
    [
        case(DOCS / name, blocks(DOCS / name, "sh")[:1], slow)
        for name, slow in {
            "README.md": False,
            "command-line.md": False,
            "files.md": True,
            "tuning.md": True,
            "models/traveling-purchaser.md": True,
        }.items()
    ],
)
def test_command_line_examples(page, monkeypatch):
    run_commands(blocks(page, "sh")[0].splitlines(), monkeypatch)


def test_the_files_that_the_manual_shows():
    Path("settings.json").write_text(blocks(DOCS / "tuning.md", "json")[0])
    assert sc.doe.read_settings("settings.json") == sc.GA(population=40, generations=60, mutation_rate=0.15)
    Path("result.json").write_text(blocks(DOCS / "files.md", "json")[1])
    checked = sc.check(sc.load("vmi-3"), "result.json")
    assert checked.objectives["profit"] == pytest.approx(11107.41, abs=0.02)


@pytest.mark.exhaustive
def test_the_study_that_the_manual_shows():
    Path("vmi.toml").write_text(blocks(DOCS / "studies.md", "toml")[0])
    runs = sc.run_study("vmi.toml").runs
    assert len(runs) == 3 * 3 * 31 and all(run["feasible"] for run in runs)


def test_the_plug_in(tmp_path, monkeypatch):
    page = DOCS / "plugins.md"
    with shelf_model(page, tmp_path / "site"):
        run_commands(blocks(page, "sh")[0].splitlines()[1:], monkeypatch)
        assert json.loads(Path("plan/result.json").read_text())["plan"] == {"units": [4, 16, 36]}
        problem = sc.load("corner-shop")
        names = {"MODEL": problem.model}
        exec(blocks(page, "py")[1], names)
        problem.model = names["MODEL"]
        result = sc.check(problem, "plan/plan.xlsx")
        assert result.objectives["profit"] == pytest.approx(252)
        assert result.plot().axes[0].get_title("left") == "Room on the shelf"
        assert sc.generate("shelf", 7).instance.size("product") == 7
