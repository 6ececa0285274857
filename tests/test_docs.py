"""The examples in the README and docs/ run, and their links lead somewhere."""

import re
import shlex
import sys
from pathlib import Path

import pytest
from typer.main import get_command

from jaxopt_sc.cli.main import app, main
from tests import tutorial

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
WITH_COMMANDS = [ROOT / "README.md", ROOT / "docs/command-line.md"]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )


def run_python(page):
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {})


def run_commands(lines, monkeypatch):
    for line in lines:
        monkeypatch.setattr(sys, "argv", shlex.split(line, comments=True))
        with pytest.raises(SystemExit) as leaving:
            main()
        assert leaving.value.code == 0, line


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_python(page)


@pytest.mark.parametrize("page", WITH_COMMANDS, ids=lambda page: page.name)
def test_command_line_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_commands(blocks(page, "sh")[0].splitlines(), monkeypatch)


def test_the_tutorial_prints_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outputs = list(tutorial.follow())
    assert len(outputs) == len(blocks(tutorial.PAGE, "text")) > 0
    for shown, printed in outputs:
        lines = [line.split() for line in printed.splitlines()]
        assert not [line for line in shown.splitlines() if line.split() not in lines], printed


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_and_anchors():
    """As a repository's browser follows them. `make docs` checks those of the site."""
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([^)]+))?\)", prose(page)):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert not broken


def test_every_command_is_in_the_manual():
    listed = prose(ROOT / "docs/command-line.md")
    assert not [name for name in get_command(app).commands if f"| `{name} " not in listed]
