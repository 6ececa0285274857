"""What the tests of tables share. Files are edited with csv and openpyxl, not with our own code."""

import csv
import io
import zipfile
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path

import openpyxl
import pytest

import jaxopt_sc as sc
from jaxopt_sc.core.model import ModelProblem

FIXTURES = Path(__file__).parents[1] / "fixtures"
EXAMPLES = ["vmi-3-no-backorders", "flowers-low", "purchaser-2", "jit-1", "channel-1"]


def contents(problem):
    """Equal only if every bit is."""
    instance = problem.instance
    arrays = {name: (array.shape, array.tobytes()) for name, array in instance.parameters.items()}
    for name, array in (*instance.coordinates.items(), *instance.rates.items()):
        arrays[name, instance.on_globe] = array.shape, array.tobytes()
    return instance.model, instance.name, dict(instance.sets), repr(instance.options), arrays


@cache
def labelled(example, words=("Zed", "Alpha", "Köln", "Mid", "Beta")):
    problem = sc.load(example)
    sets = {
        name: tuple(words[i % len(words)] + " x" * (i // len(words)) for i in range(count))
        for name, count in problem.instance.sets.items()
    }
    return ModelProblem(problem.model, replace(problem.instance, sets=sets))


def refusal(action, *arguments, **options):
    with pytest.raises(sc.InputError) as caught:
        action(*arguments, **options)
    return str(caught.value)


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def write_rows(path, rows, delimiter=",", encoding="utf-8", before="", **dialect):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, **dialect).writerows(rows)
    path.write_bytes((before + text.getvalue()).encode(encoding))


def retype(path, old, new):
    content = path.read_bytes()
    assert old.encode() in content
    path.write_bytes(content.replace(old.encode(), new.encode(), 1))


@contextmanager
def editing(path):
    book = openpyxl.load_workbook(path)
    yield book
    book.save(path)


def parts_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def write_parts(path, parts):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
