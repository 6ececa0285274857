"""Files as people save them give the clean file's instance, or a message that names the cause."""
# ruff: noqa: RUF001

import csv
import random
import re
from datetime import datetime
from decimal import Decimal

import openpyxl
import pytest

import jaxopt_sc as sc
from jaxopt_sc.io.cells import CellError
from jaxopt_sc.io.numerals import read_numeral
from tests.io.sheets import (
    EXAMPLES,
    contents,
    editing,
    labelled,
    parts_of,
    refusal,
    retype,
    rows_of,
    write_parts,
    write_rows,
)

NUMBER = re.compile(r"[0-9]+(\.[0-9]+)?")
PERSIAN = str.maketrans("0123456789.", "۰۱۲۳۴۵۶۷۸۹٫")
ARABIC = str.maketrans("0123456789", "٠١٢٣٤٥٦٧٨٩")


def numbers(spelling):
    """Respells the figures, and leaves the version of the format."""
    return lambda rows: [
        [spelling(cell) if NUMBER.fullmatch(cell) and row[0] != "format" else cell for cell in row]
        for row in rows
    ]


def grouped(text, marks=",."):
    figure = Decimal(text)
    return f"{figure:,.{max(2, -figure.as_tuple().exponent + 1)}f}".translate(str.maketrans(",.", marks))


def shuffled(rows):
    shuffle = random.Random(len(rows))
    order = shuffle.sample(range(len(rows[0])), len(rows[0]))
    return [[row[i] for i in order] for row in [rows[0], *shuffle.sample(rows[1:], len(rows) - 1)]]


def shouted(rows):
    """All but the labels where they are first listed, and the instance's name."""
    lists_members = "position" in rows[0]
    return [[heading.replace("_", " ").title() for heading in rows[0]]] + [
        [c if (lists_members and i == 0) or row[0] == "name" else c.upper() for i, c in enumerate(row)]
        for row in rows[1:]
    ]


EDITS = {
    "any order": shuffled,
    "any case": shouted,
    "stray spaces": lambda rows: [[f" {cell}\u00a0 " for cell in row] for row in rows],
    "empty rows": lambda rows: [line for row in rows for line in ([], row, [""] * len(row))],
    "title and margin": lambda rows: [
        ["Plan, north; south"],
        ["made", "2026"],
        [],
        *(["", *r] for r in rows),
    ],
    "notes": lambda rows: [[*row, "see 3" if i else "# source"] for i, row in enumerate(rows)],
    "persian digits": numbers(lambda text: text.translate(PERSIAN)),
    "percentages": numbers(lambda text: f"{Decimal(text).scaleb(2):f}%" if "." in text else text),
    "thousands": numbers(grouped),
}
DIALECTS = {
    "mark": {"encoding": "utf-8-sig"},
    "unicode text": {"encoding": "utf-16", "delimiter": "\t"},
    "utf-16 with no mark": {"encoding": "utf-16-be"},
    "code page": {"encoding": "cp1252"},
    "old mac": {"lineterminator": "\r", "quoting": csv.QUOTE_ALL},
    "sep line": {"delimiter": "|", "before": "sep=|\r\n"},
    "semicolons": {"delimiter": ";", "edit": numbers(lambda text: text.replace(".", ","))},
    "german thousands": {"delimiter": ";", "edit": numbers(lambda text: grouped(text, ".,") + " €")},
    "french thousands": {"edit": numbers(lambda text: grouped(text, "\u202f,"))},
    "arabic digits": {"edit": numbers(lambda text: text.translate(ARABIC))},
} | {name: {"edit": edit} for name, edit in EDITS.items()}


@pytest.fixture(scope="module", params=EXAMPLES)
def clean(request, tmp_path_factory):
    problem, folder = labelled(request.param), tmp_path_factory.mktemp("clean")
    sc.save(problem, folder)
    return contents(problem), {path.stem: rows_of(path) for path in folder.iterdir() if path.stem != "guide"}


@pytest.mark.parametrize("form", DIALECTS)
def test_saved_forms_of_csv(clean, form, tmp_path):
    dialect = dict(DIALECTS[form])
    edit = dialect.pop("edit", list)
    for name, rows in clean[1].items():
        write_rows(tmp_path / f"{name}.csv", edit(rows), **dialect)
    assert contents(sc.load(tmp_path)) == clean[0]


def test_saved_forms_of_a_workbook(clean, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["workings", 1, "=1/0"])
    for name, rows in reversed(clean[1].items()):
        sheet = book.create_sheet(name.upper())
        for row in EDITS["title and margin"](EDITS["empty rows"](shuffled(shouted(rows)))):
            sheet.append([float(c) if NUMBER.fullmatch(c) and len(c) % 2 else f" {c}" for c in row])
        sheet.merge_cells("A1:F1")
        sheet.row_dimensions[8].hidden = sheet.column_dimensions["C"].hidden = True
        sheet.sheet_state = "hidden"
    book.save(tmp_path / "a.xlsx")
    assert contents(sc.load(tmp_path / "a.xlsx")) == clean[0]


@pytest.mark.parametrize(
    ("text", "value"),
    {
        **{
            "1,234,567": 1234567,
            "1.234.567": 1234567,
            "1'234.5": 1234.5,
            "12,34,567": 1234567,
            "1 234,567": 1234.567,
        },
        **{"0,125": 0.125, "1234,567": 1234.567, ".5": 0.5, "5.": 5, "1,234E+03": 1234, "7.1 %": 0.071},
        **{"۱٬۲۳۴": 1234, "۱٫۲۳۴": 1.234, "٪۵": 0.05, "(2.5)": -2.5, "\u22123": -3, "-$4": -4, "+2": 2},
    }.items(),
)
def test_numbers_with_one_reading(text, value):
    assert read_numeral(text)[::2] == (value, None)


@pytest.mark.parametrize(
    "text", ["1,2,3", "1.2.3", "1 2", "12.05.2026", "1/2", "-", ".", "nan", "1_0", "5k", "²", "1,23.4"]
)
def test_what_is_not_a_number(text):
    with pytest.raises(CellError):
        read_numeral(text)


@pytest.fixture
def folder(tmp_path):
    sc.save(labelled("flowers-low"), tmp_path / "a")
    return tmp_path / "a"


@pytest.fixture
def book(tmp_path):
    sc.save(labelled("flowers-low"), tmp_path / "a.xlsx")
    return tmp_path / "a.xlsx"


def test_a_number_with_two_readings_needs_evidence(folder):
    settings = rows_of(folder / "settings.csv")[:-1]

    def budget(text, *more, delimiter=","):
        write_rows(folder / "settings.csv", [*settings, ["budget", text], *more], delimiter)
        return sc.load(folder).data.budget

    assert (budget("1.234"), budget("8,000")) == (1.234, 8000)
    for text, delimiter in (("1,234", ","), ("1,234", ";"), ("1.234", ";"), ("8.000", ";")):
        assert "column B (budget)" in (message := refusal(budget, text, delimiter=delimiter))
        assert "ambiguous" in message and "decimal_mark" in message
    assert budget("1,234", ["decimal_mark", "point"]) == 1234
    # The other files still have points, and must not follow this one.
    assert budget("1,234", ["decimal_mark", "comma"], delimiter=";") == 1.234
    assert sc.load(folder).data.shipping_cost[0, 0] == 3.924


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("settings", "budget,8000", "budget,8,000", "belongs to no field"),
        ("settings", "budget,8000", "budget,8,500\r\n#", "column C: '500' belongs to no field"),
        ("settings", "budget,8", "budgte,8", "did you mean 'budget'?"),
        ("settings", "budget,8000", "budget,#DIV/0!", "holds the error #DIV/0!"),
        ("settings", "budget,8000", "budget,=1+1", "text of a formula"),
        ("settings", "budget,8000", "budget,1e999", "must be finite"),
        ("settings", "budget,8", "budget,1\r\nBudget,8", "budget is given in row 6 too"),
        ("settings", "budget,8", "max_price,1\r\nbudget,8", "is given in product.csv too"),
        ("settings", "field,", "min_order,5\r\nfield,", "min_order is above the headings"),
        ("settings", "format,1", "format,3", "version 3 is newer"),
        ("settings", "supplier-pricing", "supplier-pricng", "did you mean 'supplier-pricing'?"),
        ("settings", "revenue,exact", "revenue,exatc", "row 5, column B (revenue): unknown value 'exatc'"),
        ("settings", "budget,8", "#budget,8", "settings: budget: is missing"),
        ("product", "min_order", "min_ordre", "row 1, column H: 'min_ordre' is not a known heading"),
        ("product", "min_order", "max_order", "max_order heads column H too"),
        ("product", "min_order", "", "belongs to no field"),
        ("product", "103.2", "01-Mar", "looks like a date"),
        ("product", "103.2,1.172", "$103,€1", "other amounts are in $"),
        ("product", ",0,106", ",,106", "row 2, column H (min_order): is empty"),
        ("product", ",0,106", ",107,106", "row 2, column H (min_order): is 107, above max_order of 106"),
        ("product", "Alpha", "ZED", "row 3: product 'Zed' is given twice, here and in row 2"),
        ("product", "Alpha", "???", "has lost letters"),
        ("product", "Köln,3", "Total,", "a row of totals"),
        ("product", "Zed,1", "Zed,3", "a position of its own"),
        ("product", "product,", "Rose,4,1,1,1,1,1,1,1,1,1\r\nproduct,", "row 1: looks like data"),
        ("product_supplier", "Zed,Zed,", '"Zed,Zed,', "row 2: a quotation mark is not closed"),
        ("product_supplier", "Zed,Alpha", "Zed,Alpah", "row 3, column B (supplier): there is no supplier"),
        ("product_supplier", "Zed,Alpha,5.201,100\r\n", "", "has no row for product 'Zed', supplier 'Alpha'"),
        ("product_supplier", ",supplier,", ",#,", "if they differ by supplier, add that column"),
        ("product_supplier", ",shipping_cost", ",max_price", "belongs in a table whose labels are product;"),
        ("product_supplier_tier", "no such tier,no such tier", ",", "give a number, or 'no such tier'"),
        ("product_supplier_tier", "no such tier,", "none,", "did you mean 'no such tier'?"),
        ("product_supplier_tier", "Zed,Zed,Köln,50,22\r\n", "", "add the row and write 'no such tier'"),
        ("product_supplier_tier", "Köln,50", "Köln,5", "row 4, column D (tier_start): must be above"),
    ],
)
def test_a_fault_in_csv_is_placed_and_explained(folder, file, old, new, message):
    retype(folder / f"{file}.csv", old, new)
    assert message in refusal(sc.load, folder)


def test_a_single_value_stands_for_the_rows_that_a_table_lacks(folder):
    tiers, settings = folder / "product_supplier_tier.csv", folder / "settings.csv"
    write_rows(tiers, [row for row in rows_of(tiers) if "no such tier" not in row])
    write_rows(settings, [*rows_of(settings), ["tier_start", "No such tier"], ["tier_price", "null"]])
    (folder / "tier.csv").unlink()
    assert contents(sc.load(folder)) == contents(labelled("flowers-low"))


def test_the_order_of_periods_is_never_guessed(tmp_path):
    problem = sc.load("purchaser-example")
    sc.save(problem, tmp_path / "a")
    rows = rows_of(tmp_path / "a/period.csv")
    write_rows(tmp_path / "a/period.csv", [rows[0], *([f"{n}.0", *row] for n, *row in rows[:0:-1])])
    assert contents(sc.load(tmp_path / "a")) == contents(problem)

    sc.save(labelled("purchaser-example", ("W51", "W52", "W1", "W2", "W3", "W4", "W5", "W6")), tmp_path / "b")
    assert sc.load(tmp_path / "b").instance.sets["period"][:3] == ("W51", "W52", "W1")
    retype(tmp_path / "b/period.csv", "position", "#")
    assert "the order of each period matters" in refusal(sc.load, tmp_path / "b")


@pytest.mark.parametrize(
    ("words", "page", "told"),
    [
        (("Köln", "São Paulo", "Århus"), "cp1252", False),
        (("تهران", "انبار ب", "Depot"), "cp1256", False),
        (("Москва", "Тверь", "Омск"), "cp1251", True),
        (("Łódź", "Gdańsk", "Toruń"), "cp1250", True),
        (("ب", "ج", "د"), "cp1256", True),
    ],
)
def test_a_code_page_is_judged_by_its_words_or_asked_for(words, page, told, tmp_path, caplog):
    sc.save(labelled("vmi-3", words), tmp_path)
    write_rows(tmp_path / "buyer.csv", rows_of(tmp_path / "buyer.csv"), encoding=page)
    if told:
        assert "code page is in doubt" in refusal(sc.load, tmp_path)
        write_rows(tmp_path / "settings.csv", [*rows_of(tmp_path / "settings.csv"), ["Encoding", page]])
    assert sc.load(tmp_path).instance.sets["buyer"] == words
    assert told or f"read as {page}" in caplog.text


def test_all_of_a_workbooks_faults_come_at_once(book):
    with editing(book) as sheets:
        product, pairs = sheets["product"], sheets["product_supplier"]
        product["C2"], product["C3"], product["C4"] = "=100+3", "#REF!", datetime(2026, 3, 1)
        product["D2"], product["D3"], product["D4"] = -1, True, "1,234"
        product["H1"] = "min_ordre"
        product.row_dimensions[2].hidden = True
        pairs["B2"], pairs["B3"] = "Zedd", datetime(2026, 1, 2)
        pairs.merge_cells("D4:D5")
        sheets["product_supplier_tier"].delete_rows(5)
    expected = [
        "sheet 'product', row 1, column H: 'min_ordre' is not a known heading; did you mean 'min_order'?",
        "row 2 (hidden), column C (demand_intercept): is a formula with no saved result",
        "row 3, column C (demand_intercept): holds the error #REF!",
        "row 4, column C (demand_intercept): holds the date or time 2026-03-01",
        "row 3, column D (demand_slope): must be a number, not true",
        "row 4, column D (demand_slope): '1,234' is ambiguous",
        "row 2, column B (supplier): there is no supplier 'Zedd' in sheet 'supplier'; did you mean 'Zed'?",
        "row 3, column B (supplier): there is no supplier '2026-01-02' in sheet 'supplier'; a spreadsheet",
        "row 5, column D (supplier_capacity): is merged",
        "sheet 'product_supplier_tier': has no row for product 'Zed', supplier 'Alpha', tier 'Zed'",
        "row 2 (hidden), column D (demand_slope): must be at least 0, not -1",
    ]
    lines = refusal(sc.load, book).splitlines()
    assert len(lines) == len(expected) and all(line.startswith(str(book)) for line in lines)
    assert [part for part, line in zip(expected, lines, strict=True) if part not in line] == []


def test_merged_labels_formats_and_saved_formulas_are_read(book):
    with editing(book) as sheets:
        sheets["product_supplier"].merge_cells("A2:A5")
        sheets["product"]["C2"].number_format = '#,##0.00 "days";[Red]\\-0.00\\ [$kr.-406]'
        sheets["product"]["D2"].number_format = "0.0%"
    parts, settings = parts_of(book), "xl/worksheets/sheet1.xml"
    assert b"<v>8000</v>" in parts[settings]
    write_parts(
        book, parts | {settings: parts[settings].replace(b"<v>8000</v>", b"<f>8*1000</f><v>8000</v>")}
    )
    assert contents(sc.load(book)) == contents(labelled("flowers-low"))
    # As libraries write a formula that they cannot work out.
    write_parts(book, parts | {settings: parts[settings].replace(b"<v>8000</v>", b"<f>8*1000</f><v>0</v>")})
    assert "no saved result" in refusal(sc.load, book)


def test_dates_are_labels_only_if_they_were_meant(tmp_path):
    sc.save(sc.load("vmi-3"), book := tmp_path / "a.xlsx")
    with editing(book) as sheets:
        sheets["buyer"]["A2"] = datetime(2026, 1, 1)
        sheets["buyer"]["A2"].number_format = "mmm yyyy"
    assert "row 2, column A (buyer): is a date, unlike the other labels" in refusal(sc.load, book)
    with editing(book) as sheets:
        for row in (3, 4):
            sheets["buyer"].cell(row, 1, datetime(2026, row, 1)).number_format = "mm-dd-yy"
    assert sc.load(book).instance.sets["buyer"] == ("2026-01-01", "2026-03-01", "2026-04-01")
    with editing(book) as sheets:
        sheets["buyer"]["A3"].number_format = "d-mmm"
    assert "row 3, column A (buyer): was turned into a date" in refusal(sc.load, book)
