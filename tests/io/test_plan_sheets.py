"""Plans as workbooks. Reading one needs no compilation; tests/cli prices an edited one."""

from dataclasses import replace

import numpy as np
import openpyxl
import pytest

import jaxopt_sc as sc
from jaxopt_sc.core.domains import domains, shown_plan
from jaxopt_sc.core.model import ModelProblem
from jaxopt_sc.io import plan_writing
from jaxopt_sc.io.plans import read_plan
from tests.io.sheets import EXAMPLES, FIXTURES, editing, labelled, refusal, write_rows

TRIPS = [
    {"period": 0, "vehicle": 1, "stops": [3, 0, 2], "loads": [40, 0, 12.5]},
    {"period": 0, "vehicle": 1, "stops": [1], "loads": [7]},
    {"period": 2, "vehicle": 0, "stops": [4, 4], "loads": [1, 2]},
]


def result(plan):
    return sc.Result(feasible=False, objectives={"cost": np.nan}, plan=plan)


def random_plan(problem, seed):
    random = np.random.default_rng(seed)
    arrays = {name: random.normal(size=domain.shape) for name, domain in domains(problem).items()}
    return {name: array * (array**2 > 2) for name, array in arrays.items()} or {"trips": TRIPS[seed:]}


@pytest.mark.parametrize("example", [*EXAMPLES[:2], "purchaser-example", "jit-2", "channel-1"])
def test_plans_and_each_point_of_a_front_come_back(example, tmp_path):
    problem = labelled(example)
    plans = [random_plan(problem, seed) for seed in (0, 2, 3)]
    sc.save(problem, tmp_path / "one.xlsx", plan=result(plans[0]))
    sc.save(problem, tmp_path / "front", plan=[result(plan) for plan in plans])
    np.testing.assert_equal(read_plan(problem, tmp_path / "one.xlsx"), read_plan(problem, plans[0]))
    for point, plan in enumerate(plans, 1):
        np.testing.assert_array_equal(
            *(
                np.concatenate([a.ravel() for a in read_plan(problem, *source).values()])
                for source in ((tmp_path / "front", point), (plan,))
            )
        )
    assert "--point" in refusal(read_plan, problem, tmp_path / "front")
    assert "from 1 to 3" in refusal(read_plan, problem, tmp_path / "front", 4)
    assert "not a front" in refusal(read_plan, problem, tmp_path / "one.xlsx", 1)
    assert "holds a plan" in refusal(sc.load, tmp_path / "one.xlsx")


def test_a_point_that_a_large_front_leaves_out_is_not_read_as_zeros(tmp_path, monkeypatch):
    monkeypatch.setattr(plan_writing, "MOST_FRONT_CELLS", 10)
    problem = sc.load("channel-1")
    sc.save(problem, tmp_path / "a", plan=[result(random_plan(problem, seed)) for seed in range(3)])
    assert read_plan(problem, tmp_path / "a", 3) and "no rows for point 2" in refusal(
        read_plan, problem, tmp_path / "a", 2
    )


def test_stored_plans_of_format_1_open_whole():
    problem = sc.load("purchaser-example")
    assert shown_plan(problem, read_plan(problem, FIXTURES / "plan-routes-1.xlsx")) == {"trips": TRIPS}
    stored = sc.Result.load(FIXTURES / "result-1.json").plan
    np.testing.assert_equal(read_plan(sc.load("flowers-low"), FIXTURES / "plan-1.xlsx"), stored)
    front = sc.Front.load(FIXTURES / "front-1.json")
    np.testing.assert_equal(
        read_plan(sc.load(front[0].instance), FIXTURES / "plan-front-1.xlsx", 2), front[1].plan
    )


def test_routes_can_be_edited(tmp_path):
    problem, file = labelled("purchaser-example"), tmp_path / "plan.xlsx"
    sc.save(problem, file, plan=result({"trips": TRIPS[:1]}))
    assert list(openpyxl.load_workbook(file).worksheets[0].values)[:2] == [
        ("period", "vehicle", "stop", "supplier", "load"),
        ("Zed", "Alpha", 1, "Mid", 40),
    ]
    with editing(file) as book:
        book["routes"].delete_rows(3)
        book["routes"].append(["köln", "Zed", 1, "Beta", 5])
        book["routes"].append(["Zed", "Alpha", 1.5, "Alpha", 9])
    assert shown_plan(problem, read_plan(problem, file))["trips"] == [
        {"period": 0, "vehicle": 1, "stops": [3, 1, 2], "loads": [40, 9, 12.5]},
        {"period": 2, "vehicle": 0, "stops": [4], "loads": [5]},
    ]
    with editing(file) as book:
        book["routes"].append(["Zed", "Alpha", 3, "Betta", None])
    message = refusal(read_plan, problem, file)
    assert all(part in message for part in ("did you mean 'Beta'", "(load): is empty", "here and in row 3"))

    write_rows(
        tmp_path / "a.csv",
        [["Load", "Supplier", "Stop", "Vehicle", "Period"], ["2,5", "Mid", 1, "Zed", "Zed"]],
        ";",
    )
    assert shown_plan(problem, read_plan(problem, tmp_path / "a.csv"))["trips"][0]["loads"] == [2.5]


def test_an_absent_order_is_zero_but_an_absent_price_or_sheet_is_a_fault(tmp_path):
    problem, file = sc.load("flowers-low"), tmp_path / "plan.xlsx"
    sc.save(problem, file, plan=result({"order": np.ones((3, 4)), "price": np.ones(3)}))
    with editing(file) as book:
        book["order"].delete_rows(3)
    assert read_plan(problem, file)["order"][0].tolist() == [1, 0, 1, 1]
    with editing(file) as book:
        book["price"].delete_rows(3)
        del book["order"]
    assert (
        "has no row for product 2" in (message := refusal(read_plan, problem, file))
        and "order: is missing" in message
    )
    assert "the plan is for 'supplier-pricing'" in refusal(read_plan, sc.load("vmi-3"), file)
    assert "holds an instance" in refusal(read_plan, sc.load("vmi-3"), FIXTURES / "instance-1.xlsx")


@pytest.mark.parametrize("file", ["plan.xlsx", "plan"])
def test_a_plan_holds_its_report_on_sheets_that_are_not_read(file, tmp_path, caplog):
    problem = labelled("purchaser-example")
    checked = sc.check(problem, {"trips": TRIPS[1:2]})
    sc.save(problem, tmp_path / file, plan=checked)
    assert sc.check(problem, tmp_path / file).objectives == checked.objectives and not caplog.text
    if file == "plan":
        assert (tmp_path / "plan/#Purchases.csv").exists()
        return
    book, price = openpyxl.load_workbook(tmp_path / file), problem.data.tier_price[1, 0, 0]
    summary, (_, _, headings, row) = dict(book.active.values), book["#Purchases"].values
    assert book.active.title == "summary" and {"#Trips", "#Stock"} < set(book.sheetnames)
    assert all(summary[f"part: {name}"] == value for name, value in checked.parts.items())
    assert row[headings.index("cost")] == pytest.approx(7 * (1 - problem.data.defect_rate[1, 0]) * price)


def test_a_faulty_report_does_not_cost_the_plan(tmp_path, caplog):
    problem = sc.load("vmi-3")
    problem = ModelProblem(replace(problem.model, tables=lambda *_: 1 / 0), problem.instance)
    sc.save(problem, tmp_path / "a.xlsx", plan=result({"sales": [1, 2, 3]}))
    assert read_plan(problem, tmp_path / "a.xlsx")["sales"].tolist() == [1, 2, 3]
    assert "ZeroDivisionError" in caplog.text


def as_shown(cell):
    """As Excel shows it, and so saves it in CSV. Its general format has room for eleven characters."""
    value, code = cell.value, cell.number_format
    if code == "General":
        return next(text for digits in range(11, 0, -1) if len(text := f"{value:.{digits}G}") <= 11)
    decimals = code.partition(".")[2].partition("E")[0]
    if "E" in code:
        return f"{value:.{len(decimals)}E}"
    least = len(decimals.rstrip("#"))
    whole, _, fraction = f"{value:.{len(decimals)}f}".partition(".")
    return f"{whole}.{fraction.rstrip('0').ljust(least, '0')}"


def test_a_plan_saved_as_it_is_shown_loses_no_precision(tmp_path):
    sales = [1 / 3, 187.72 + 1e-9, 2e-7 / 3, 123456789012.5, 1e13 + 1, 1.234, 725.65, 2000, 0, 1e17 / 3]
    problem = sc.generate("green-vmi", len(sales))
    sc.save(problem, tmp_path / "a.xlsx", plan=sc.Result(feasible=True, objectives={}, plan={"sales": sales}))
    cells = openpyxl.load_workbook(tmp_path / "a.xlsx")["sales"]["B"][1:]
    shown = [as_shown(cell).replace(".", ",") for cell in cells]
    write_rows(tmp_path / "a.csv", [("buyer", "sales"), *enumerate(shown, 1)], ";")
    np.testing.assert_allclose(read_plan(problem, tmp_path / "a.csv")["sales"], sales, rtol=1e-14)
    assert shown[5:9] == ["1,2340", "725,65", "2000", "0"]
