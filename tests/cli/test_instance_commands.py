from pathlib import Path

import numpy as np
import openpyxl
import pytest

import jaxopt_sc as sc
from jaxopt_sc.io.loading import find_model, model_names
from tests.io.sheets import contents, write_rows


@pytest.mark.parametrize("model", model_names())
def test_a_template_is_an_instance_that_explains_each_field(run, model):
    assert run(f"new {model} mine.xlsx")[::2] == (0, "")
    schema, instance = find_model(model).schema, sc.load("mine.xlsx").instance
    book = openpyxl.load_workbook("mine.xlsx")
    guide = {row[1]: row[2:4] for row in book.active.values}
    assert all(guide[p.name] == (p.meaning, p.unit or None) for p in schema.parameters)
    assert all(len(labels) > 1 for labels in instance.sets.values())
    assert all(sheet.freeze_panes for sheet in book.worksheets[1:])
    settings = book["settings"]
    lists = {
        settings[str(d.sqref)].offset(0, -1).value: d.formula1
        for d in settings.data_validations.dataValidation
    }
    for option in schema.options:
        assert guide[option.name][0] == option.meaning
        assert option.suggested in (None, instance.options[option.name])
        assert not option.choices or lists[option.name] == f'"{",".join(option.choices)}"'


@pytest.mark.parametrize("model", model_names())
@pytest.mark.parametrize(("size", "flag"), [(1, ""), (7, "--coordinates xy"), (7, "--coordinates latlon")])
def test_a_template_takes_any_sizes_and_coordinates(run, model, size, flag):
    schema = find_model(model).schema
    assert run(f"new {model} mine/ {flag}" + "".join(f" --set {name}={size}" for name in schema.sets))[
        ::2
    ] == (0, "")
    assert run("convert mine a.json")[::2] == (0, "")
    instance = sc.load("a.json").instance
    assert set(instance.shape(*schema.sets)) == {size} and instance.on_globe == ("latlon" in flag)
    assert set(instance.rates) == {p.name for p in schema.parameters if p.ends and flag}


def test_a_template_for_your_own_labels_has_few_rows(run):
    stores, weeks = [f"Store {i:04}" for i in range(40)], [f"Wk {i}" for i in range(8, 16)]
    write_rows(
        Path("sales.csv"), [("Retailer", "period", "sold"), *((s, w, 5) for s in stores for w in weeks)]
    )
    flags = '--set plant=Köln,"Ulm,West" --set dc=5 --set product=4 --sets sales.csv'
    status, shown, errors = run(f"new jit-perishable mine.xlsx {flags}")
    assert (status, errors) == (0, "") and "members of mode are an example's" in shown
    instance = sc.load("mine.xlsx").instance
    assert [instance.sets[name] for name in ("plant", "retailer", "period")] == [
        ("Köln", "Ulm,West"),
        tuple(stores),
        tuple(weeks),
    ]
    assert np.isinf(instance.data.dc_volume).all()
    assert sum(s.max_row for s in openpyxl.load_workbook("mine.xlsx") if s.title != "demand") < 500


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--set buyers=3", "did you mean 'buyer'?"),
        ("--set buyer", "needs a count or labels"),
        ("--set buyer=0", "from 1 to"),
        ("--set buyer=A,A", "is used twice"),
        ("--set buyer=2 --set buyer=3", "is given twice"),
        ("--sets absent.csv", "cannot be read"),
        ("--coordinates gps", "choose from xy, latlon"),
    ],
)
def test_a_template_is_not_written_for_bad_flags(run, flags, message):
    status, _, errors = run(f"new green-vmi mine.xlsx {flags}")
    assert status == 2 and message in errors and not Path("mine.xlsx").exists()


def test_generate_and_convert_through_every_format(run):
    steps = [
        "generate traveling-purchaser --size 3 --seed 4 a.xlsx",
        "convert a.xlsx b.v2/",
        "convert b.v2 c.json",
    ]
    assert [run(step)[::2] for step in steps] == [(0, "")] * 3
    assert contents(sc.load("c.json")) == contents(sc.generate("traveling-purchaser", 3, seed=4))
    for line in ("convert c.json c.json", "convert vmi-3 b.v2", "new green-vmi a.xlsx", "new green-vmi ."):
        status, shown, errors = run(line)
        assert (status, shown) == (2, "") and "not overwritten" in errors


def test_a_folder_of_results_does_not_hide_the_example_of_its_name(run):
    Path("vmi-3").mkdir()
    Path("vmi-3/runs.csv").write_text("seed,best\n")
    assert run("convert vmi-3 a.json")[0] == 0
