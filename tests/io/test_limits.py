"""Past a limit, and for any damage, a reader gives an input error and nothing else."""

import json
import random
import re
import tracemalloc

import pytest

import jaxopt_sc as sc
from jaxopt_sc.core import files
from jaxopt_sc.io import cells, packages
from jaxopt_sc.io.plans import read_plan
from tests.io.sheets import FIXTURES, labelled, parts_of, refusal, write_parts, write_rows

SHEET = "xl/worksheets/sheet2.xml"
LAUGHS = b'<!DOCTYPE a [<!ENTITY a "aaaaaaaaaa"><!ENTITY b "&a;&a;&a;&a;&a;">]><a>&b;</a>'


def cheap_refusal(path):
    tracemalloc.start()
    try:
        message = refusal(sc.load, path)
        # Reading reserves room for the largest file, though it touches none of it.
        assert tracemalloc.get_traced_memory()[1] < files.MOST_FILE_BYTES + 100e6
    finally:
        tracemalloc.stop()
    return message


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        (LAUGHS, "document type"),
        (b"<a>" * 129, "nested too deeply"),
        (b"<row></row>" * 1_000_001, "more rows than the limit"),
        (b"<a>" + b'<row><c r="XFD1"><v>1</v></c></row>' * 620, "more cells than the limit"),
        (b"<a>" + b"x" * 300_000, "longer than a cell"),
        (b'<a b="' + b"x" * 6_000_000, "a tag without end"),
    ],
    ids=range(6),
)
def test_workbooks_that_would_swell(sheet, message, tmp_path):
    write_parts(tmp_path / "a.xlsx", parts_of(FIXTURES / "instance-1.xlsx") | {SHEET: sheet})
    assert message in cheap_refusal(tmp_path / "a.xlsx")


def test_sizes_are_refused_before_they_are_read(tmp_path, monkeypatch):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(files.MOST_FILE_BYTES + 1)
    assert "limit of 256 MB" in cheap_refusal(tmp_path) and "256 MB" in cheap_refusal(tmp_path / "a.csv")
    (tmp_path / "a.csv").write_bytes(b"," * (cells.MOST_CELLS + 1))
    assert "more cells than the limit" in cheap_refusal(tmp_path)
    monkeypatch.setattr(packages, "MOST_UNPACKED_BYTES", 1000)
    assert "unpacks to more" in refusal(sc.load, FIXTURES / "instance-1.xlsx")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"0," * files.MOST_NUMBERS + b"0,0", "more values than the limit"),
        (b"[]," * 7_000_000, "more lists and labels"),
        (b"[" * 127 + b"]" * 127, "limit is 128 levels"),
        (b"[" * 126 + b'"[[\\"[["' + b"]" * 126, "format: is missing"),
    ],
    ids=range(4),
)
def test_json_is_bounded_before_it_is_parsed(data, message, tmp_path):
    (tmp_path / "a.json").write_bytes(b'{"data": [' + data + b"]}")
    assert message in cheap_refusal(tmp_path / "a.json")


def test_small_tables_cannot_ask_for_huge_arrays(tmp_path):
    sc.save(sc.load("flowers-low"), tmp_path)
    for name in ("supplier", "tier"):
        write_rows(tmp_path / f"{name}.csv", [[name], *([i + 1] for i in range(3000))])
    assert "over the limit of 20,000,000" in refusal(sc.load, tmp_path)


def test_what_could_not_be_read_back_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setattr(cells, "MOST_CELLS", 100)
    for file in ("a.xlsx", "a"):
        assert "JSON holds more" in refusal(sc.save, sc.load("jit-1"), tmp_path / file)
    assert not list(tmp_path.iterdir())


JUNK = [
    *(
        b"",
        b",",
        b";",
        b'"',
        b"\n",
        b"\r",
        b"\0",
        b"\xff",
        b"\xfe\xff",
        b"-1",
        b"1e999",
        b"nan",
        b"9" * 400,
        b"1,5",
    ),
    *(
        b"<",
        b"&",
        b"'",
        b"=",
        b"\x1b[2J",
        b"#N/A",
        b"null",
        b"position",
        b"point",
        b"field",
        b"value",
        b"tier",
    ),
    *(b"supplier", b"encoding,utf-16\n", b"encoding,latin\n", b"decimal_mark,", b"sep=", "\u00b2".encode()),
    *(b' t="b"', b' t="d"', b' t="s"', b' t="e"', b' s="1"', b"<f/>", b'<mergeCell ref="A1:C9"/>', b"XFE1"),
]


def damaged(content, dice):
    tokens = re.split(rb'([,\n<>"])', content)
    for _ in range(dice.randint(1, 3)):
        at, junk = dice.randrange(len(tokens)), dice.choice(JUNK)
        tokens[at : at + dice.choice((0, 1, 1, 1, 1, 9))] = [dice.choice((junk, junk, dice.choice(tokens)))]
        tokens = tokens or [b""]
    return b"".join(tokens)


def fuzz(read, path, rounds, seed=0):
    """How many damaged copies are refused. Any other error fails the test."""
    dice, refused = random.Random(seed), 0
    paths = [file for file in sorted(path.iterdir()) if file.stem != "guide"] if path.is_dir() else [path]
    for _ in range(rounds):
        file = dice.choice(paths)
        content = file.read_bytes()
        if file.suffix in (".xlsx", ".ods") and dice.random() < 0.8:
            parts = parts_of(file)
            part = dice.choice(
                [
                    name
                    for name in parts
                    if re.search(r"sheet\d.xml$|workbook|xl/styles|Strings|content", name)
                ]
            )
            write_parts(file, parts | {part: damaged(parts[part], dice)})
        else:
            file.write_bytes(damaged(content, dice))
        try:
            read(path)
        except sc.InputError as error:
            assert str(error).startswith((str(path), "--point")) and "\x1b" not in str(error)
            refused += 1
        file.write_bytes(content)
    return refused


@pytest.mark.parametrize("file", ["a.xlsx", "a", "a.json"])
def test_fuzzed_instances_give_only_clean_errors(file, tmp_path):
    sc.save(labelled("purchaser-2"), tmp_path / file)
    assert fuzz(sc.load, tmp_path / file, 40) > 15


@pytest.mark.parametrize("file", ["a.xlsx", "a"])
def test_fuzzed_plans_give_only_clean_errors(file, tmp_path):
    stored = json.loads((FIXTURES / "result-1.json").read_text())["plan"]
    routes = {"trips": [{"period": 1, "vehicle": 2, "stops": [3, 0], "loads": [40, 50]}]}
    for example, plan, point in (("flowers-low", stored, 2), ("purchaser-example", routes, None)):
        problem, result = sc.load(example), sc.Result(feasible=True, objectives={}, plan=plan)
        sc.save(problem, tmp_path / example / file, plan=[result] * point if point else result)
        assert fuzz(lambda path: read_plan(problem, path, point), tmp_path / example / file, 30) > 5  # noqa: B023
