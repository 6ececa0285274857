"""Workbooks that LibreOffice saved as .ods and .xls are read, and refused, as an .xlsx is."""

import re
import shutil
import struct
import subprocess
import sys

import numpy as np
import pytest

import jaxopt_sc as sc
from tests.io.sheets import FIXTURES, contents, parts_of, refusal, write_parts
from tests.io.test_limits import LAUGHS, cheap_refusal, fuzz

CELL = b'<table:table-cell office:value-type="float" office:value="1" %s/>'


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "xls"])
def test_stored_instances_of_format_2_open_whole(suffix, caplog):
    problem = sc.load(FIXTURES / f"instance-2.{suffix}")
    assert contents(problem) == contents(sc.load(FIXTURES / "instance-2.json")) and not caplog.text
    assert problem.instance.sets["supplier"] == ("Köln", "Ulm  West", "007")
    assert (
        problem.data.depot_cost.tolist() == [10, 20, 26] and np.isinf(problem.data.warehouse_capacity).all()
    )
    assert problem.data.travel_cost[:2, :2].tolist() == [[0, np.inf], [7.5, 0]]


@pytest.mark.parametrize("suffix", ["ods", "xls"])
def test_odd_cells_are_faults_in_every_format(suffix):
    expected = [
        "sheet 'product', row 5 (hidden), column C (demand_intercept): holds the error #DIV/0!",
        "row 6, column C (demand_intercept): holds the date or time 2026-03-01",
        "row 5 (hidden), column D (demand_slope): must be a number, not true",
        "sheet 'product_supplier', row 7, column B (supplier): was turned into a date",
        "row 5, column D (supplier_capacity): is merged",
    ]
    if suffix == "ods":
        del expected[2]  # LibreOffice has stored this TRUE as the number 1
    lines = refusal(sc.load, FIXTURES / f"faults/odd_cells.{suffix}").splitlines()
    assert len(lines) == len(expected), lines
    assert [part for part, line in zip(expected, lines, strict=True) if part not in line] == []


def with_row(path, cells, attributes=b""):
    parts = parts_of(FIXTURES / "instance-2.ods")
    before, _, after = parts["content.xml"].rpartition(b"</table:table>")
    sheet = (
        b'</table:table><table:table table:name="more"><table:table-row %s>%s</table:table-row></table:table>'
    )
    write_parts(path, parts | {"content.xml": before + sheet % (attributes, cells) + after})
    return path


@pytest.mark.parametrize(
    ("cells", "attributes", "message"),
    [
        (CELL % b'table:number-columns-repeated="99999999999"', b"", "more cells than the limit"),
        (CELL % b"", b'table:number-rows-repeated="99999999999"', "more rows than the limit"),
        (
            b'<table:table-cell table:number-columns-repeated="9999"/>' + CELL % b"",
            b'table:number-rows-repeated="9999"',
            "more cells",
        ),
        (
            b'<table:table-cell office:value-type="string"><text:s text:c="99999999999"/></table:table-cell>',
            b"",
            "unpacks to more",
        ),
        (CELL % b'table:number-columns-spanned="99999999999"', b"", "more cells than the limit"),
        (CELL % b'table:number-columns-repeated="-1"', b"", "is damaged"),
        (b"<a>" * 129, b"", "nested too deeply"),
    ],
    ids=range(7),
)
def test_an_ods_that_would_swell(cells, attributes, message, tmp_path):
    assert message in cheap_refusal(with_row(tmp_path / "a.ods", cells, attributes))


def test_an_ods_with_entities_a_password_or_a_formula_not_worked_out(tmp_path):
    parts, path = parts_of(FIXTURES / "instance-2.ods"), tmp_path / "a.ods"
    formula = re.sub(
        rb'<table:table-cell[^>]*office:value="1.5".*?</table:table-cell>',
        b'<table:table-cell table:formula="of:=3/2"/>',
        parts["content.xml"],
    )
    for changed, message in (
        ({"content.xml": LAUGHS}, "document type"),
        ({"META-INF/manifest.xml": b"<m><encryption-data/></m>"}, "has a password"),
        ({"content.xml": formula}, "(travel_cost_per_distance): is a formula with no saved result"),
    ):
        write_parts(path, parts | changed)
        assert message in refusal(sc.load, path)


def test_an_xls_with_a_password_or_cut_short(tmp_path):
    content, path = (FIXTURES / "instance-2.xls").read_bytes(), tmp_path / "a.xls"
    path.write_bytes(content[:3000])
    assert "is damaged" in refusal(sc.load, path)
    # The record after the workbook's first becomes FILEPASS, which starts an encrypted stream.
    second = content.index(struct.pack("<HHHH", 0x809, 16, 0x600, 5)) + 20
    path.write_bytes(content[:second] + struct.pack("<H", 0x2F) + content[second + 2 :])
    assert "has a password" in refusal(sc.load, path)


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "xls"])
def test_fuzzed_workbooks_of_format_2_give_only_clean_errors(suffix, tmp_path):
    path = tmp_path / f"a.{suffix}"
    shutil.copyfile(FIXTURES / f"instance-2.{suffix}", path)
    assert fuzz(sc.load, path, 25) > 5


def test_reading_json_loads_no_reader_of_workbooks():
    code = "import sys, jaxopt_sc as sc; sc.load('vmi-3'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "jaxopt_sc.io.loading" in loaded and not {"python_calamine", "xlrd", "openpyxl"} & set(
        loaded.split()
    )
