"""Follows docs/tutorial.md as a reader would: runs its commands, and types its tables into the files."""

import csv
import io
import re
import shlex
import sys
from contextlib import redirect_stdout, suppress
from pathlib import Path
from unittest.mock import patch

import openpyxl

from jaxopt_sc.cli.main import main

PAGE = Path(__file__).parents[1] / "docs/tutorial.md"
STEP = (
    r"^```sh\n(?P<commands>.*?)^```|^```text\n(?P<shown>.*?)^```"
    r"|(?P<table>(?:^\|[^\n]*\n)+)|`(?P<file>\w+\.(?:xlsx|csv))`|sheet `(?P<sheet>\w+)`"
)


def run(line):
    with patch.object(sys, "argv", shlex.split(line, comments=True)), redirect_stdout(io.StringIO()) as out:
        try:
            main()
        except SystemExit as leaving:
            assert leaving.code == 0, line
    return out.getvalue()


def typed(text):
    with suppress(ValueError):
        return float(text)
    return text


def type_in(path, name, headings, rows):
    """Each row goes over the one that has its labels."""
    book = openpyxl.load_workbook(path)
    sheet = book[name]
    columns = [[cell.value for cell in sheet[1]].index(heading) for heading in headings]
    keys = sum(heading.split()[0] in ("product", "supplier", "field") for heading in headings)
    lines = {tuple(line[i].value for i in columns[:keys]): line for line in sheet.iter_rows(min_row=2)}
    for row in rows:
        for column, text in zip(columns[keys:], row[keys:], strict=True):
            lines[tuple(row[:keys])][column].value = typed(text)
    book.save(path)


def follow():
    """In the working folder. Gives each output that the page shows, with what was really printed."""
    file = sheet = printed = ""
    for step in re.finditer(STEP, PAGE.read_text("utf-8"), re.MULTILINE | re.DOTALL):
        if step["file"] or step["sheet"]:
            file, sheet = step["file"] or file, step["sheet"] or sheet
        elif step["commands"]:
            printed = "".join(map(run, step["commands"].splitlines()))
        elif step["shown"]:
            yield step["shown"], printed
        else:
            headings, _, *rows = ([c.strip() for c in r.split("|")[1:-1]] for r in step["table"].splitlines())
            if file.endswith(".xlsx"):
                type_in(file, sheet, headings, rows)
            else:
                with Path(file).open("w", newline="") as out:
                    csv.writer(out).writerows([headings, *rows])
