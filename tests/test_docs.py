"""The examples in the README and docs/ run, and their links lead somewhere."""

import re
import shlex
import sys
from pathlib import Path

import pytest

from jaxopt_sc.cli.main import main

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


def test_links():
    for page in PAGES:
        for target in re.findall(r"\]\(([\w./-]+\.(?:md|png|ipynb))", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
