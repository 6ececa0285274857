"""Files that planners made for the shipped models, and a case of a real firm's size."""

import json
import shutil

import numpy as np
import openpyxl
import pytest

import jaxopt_sc as sc
from tests.io.sheets import FIXTURES, contents, labelled, refusal, rows_of, write_rows

FAULTS = FIXTURES / "faults"


def test_a_lanes_cost_by_its_two_ends_alone(caplog):
    cost = sc.load(FAULTS / "lane_cost_two_keys.xlsx").data.outbound_cost
    assert cost.size == 384 and not caplog.text
    assert (np.add.outer(range(1, 5), range(1, 5)) == cost.T).all()


def test_a_matrix_and_a_triangle(caplog):
    rows = list(openpyxl.load_workbook(FAULTS / "matrix.xlsx")["travel_cost"].values)
    matrix = np.array([row[1:] for row in rows[1:]])
    assert (sc.load(FAULTS / "matrix.xlsx").data.travel_cost == matrix).all() and not caplog.text
    assert (sc.load(FAULTS / "triangle.xlsx").data.travel_cost == matrix).all()
    assert "15 pairs, so it is read as symmetric" in caplog.text
    filled = sc.load(FAULTS / "triangle_fill.xlsx").data.travel_cost
    assert (filled == np.where(np.triu(matrix), matrix, 999999)).all()
    assert "the way back is the settings' 999999" in caplog.text


def test_999999_for_a_lane_is_noted_and_no_lane_is_read(tmp_path, caplog):
    typed = sc.load(FAULTS / "jit_no_lane.xlsx").data.outbound_cost
    assert "outbound_cost: 999999 seems to stand for a missing lane" in caplog.text
    book = openpyxl.load_workbook(FAULTS / "jit_no_lane.xlsx")
    for cell in book["dc_retailer_product_mode_period"]["F"]:
        cell.value = "No lane" if cell.value == 999999 else cell.value
    book.save(tmp_path / "a.xlsx")
    caplog.clear()
    assert (sc.load(tmp_path / "a.xlsx").data.outbound_cost == np.where(typed == 999999, np.inf, typed)).all()
    assert not caplog.text


def test_no_limit_for_a_budget_and_an_order():
    data = sc.load(FAULTS / "sp_no_limit.xlsx").data
    assert data.budget == np.inf and data.max_order.tolist() == [np.inf, 170, 100]


def test_libreoffices_export_of_every_sheet():
    problem = sc.load(FAULTS / "libreoffice_all_sheets_csv")
    assert problem.instance.sets["buyer"] == ("Müller & Söhne GmbH", "Carrefour Île-de-France", "Zürich Süd")
    assert problem.data.price_intercept.tolist() == [20.35, 19, 19] and problem.data.unit_space == 0.2


@pytest.mark.parametrize("pattern", ["my plan - {}.csv", "{}-Table 1.csv"])
def test_other_exports_of_every_sheet_and_a_renamed_guide(pattern, tmp_path, caplog):
    problem = labelled("purchaser-2")
    sc.save(problem, tmp_path)
    shutil.copy(tmp_path / "guide.csv", tmp_path / "Anleitung.csv")
    (tmp_path / "#draft.csv").write_text("period,demand\nZed,1\n")
    for path in list(tmp_path.iterdir()):
        path.rename(tmp_path / pattern.format(path.stem))
    assert contents(sc.load(tmp_path)) == contents(problem) and not caplog.text


def test_a_member_renamed_in_one_place_is_one_fault(tmp_path):
    (line,) = refusal(sc.load, FAULTS / "rename_once.xlsx").splitlines()
    assert "there is no dc 'dc 1' in sheet 'dc'; did you mean 'DC North'?" in line
    sc.save(labelled("flowers-low"), tmp_path)
    rows = rows_of(tmp_path / "supplier.csv")
    write_rows(tmp_path / "supplier.csv", [rows[0], *([f"Firm {n}", n] for _, n in rows[1:])])
    lines = refusal(sc.load, tmp_path).splitlines()
    assert len(lines) == 4 and all(f"'Firm {n}'?" in line for n, line in enumerate(lines, 1))


@pytest.mark.parametrize("spelling", ["VMI", " vmi ", "Vmi\u00a0"])
def test_words_in_json_may_be_in_any_case(spelling, tmp_path):
    document = json.loads((FIXTURES / "instance-1.json").read_text("utf-8"))
    document |= {"model": " Green-VMI", "options": {"policy": spelling}}
    document["data"]["max_orders"] = " No limit"
    (tmp_path / "a.json").write_text(json.dumps(document))
    problem = sc.load(tmp_path / "a.json")
    assert problem.data.policy == sc.change(problem, policy=spelling).data.policy == "vmi"
    assert problem.data.max_orders == np.inf
    assert sc.change(sc.load("channel-1"), online=" FALSE").data.online is False


def test_forty_stores_of_three_lanes_take_under_500_rows_apart_from_demand(tmp_path, caplog):
    sizes = {"plant": 2, "dc": 5, "retailer": 40, "product": 4, "mode": 2, "period": 8}
    sets = {name: [f"{name[0].upper()}{name[1]}{i + 1}" for i in range(size)] for name, size in sizes.items()}
    random, schema = np.random.default_rng(0), sc.load("jit-1").model.schema
    settings = {"model": "jit-perishable", "lanes": "listed", "max_plants": "no limit", "max_dcs": 4}
    settings |= {"markdown_periods": 1, "spoilage_cost": 2, "markdown_cost": 1}
    tables, expected = {(name,): {} for name in sets}, {}
    for p in (p for p in schema.parameters if p.over and p.default is None):
        over = p.over[:2] if p.ends else tuple(name for name in p.over if name != "period")
        expected[p.name] = random.integers(2, 90, [sizes[name] for name in over]).astype(float)
        tables.setdefault(over, {})[p.name] = expected[p.name]
    demand = tables["retailer", "product"].pop("demand")[:, :, None] + random.integers(9, size=(40, 4, 8))
    expected["outbound_cost"][np.subtract.outer(range(5), range(40)) % 5 > 2] = np.inf

    files = {"settings": [("field", "value"), *settings.items()]}
    for over, fields in tables.items():
        rows = [
            [*(sets[name][i] for name, i in zip(over, at, strict=True)), *(v[at] for v in fields.values())]
            for at in np.ndindex(*(sizes[name] for name in over))
        ]
        files["_".join(over)] = [[*over, *fields], *(row for row in rows if row[-1] != np.inf)]
    assert len(files["dc_retailer"]) == 121 and sum(map(len, files.values())) == 414
    files["demand"] = [["retailer", "product", *sets["period"]]]
    files["demand"] += [
        [sets["retailer"][i], sets["product"][j], *demand[i, j]] for i, j in np.ndindex(40, 4)
    ]
    (tmp_path / "typed").mkdir()
    for name, rows in files.items():
        write_rows(tmp_path / f"typed/{name}.csv", rows)

    problem = sc.load(tmp_path / "typed")
    assert (problem.data.demand == demand).all() and not caplog.text
    for name in expected.keys() - {"demand"}:
        assert (problem.data[name].T == expected[name].T).all(), name
    sc.save(problem, tmp_path / "saved.xlsx")
    assert contents(sc.load(tmp_path / "saved.xlsx")) == contents(problem) and not caplog.text
    book = openpyxl.load_workbook(tmp_path / "saved.xlsx")
    assert sum(sheet.max_row for sheet in book if sheet.title != "demand") < 500
    assert book["demand"].max_row == 161 and book["settings"]["B2"].value == 2
