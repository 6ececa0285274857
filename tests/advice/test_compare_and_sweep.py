import csv
import json

import numpy as np
import pytest

import jaxopt_sc as sc


def with_buyers(problem, names, rows):
    data = {name: v[rows] if v.ndim else v for name, v in problem.instance.parameters.items()}
    return sc.build("green-vmi", sets={"buyer": names}, data=data)


def test_members_are_matched_by_label(towns):
    a = sc.check(towns, {"sales": [2000, 600, 500]})
    b = sc.check(with_buyers(towns, ["Kish", "rasht", "Qom"], [2, 1, 0]), {"sales": [550, 500, 2000]})
    found = sc.compare(a, b)
    assert [tuple(one) for one in found.decisions] == [
        ("sales", "Kish", (0, 550)),
        ("sales", "Yazd", (500, 0)),
        ("sales", "Rasht", (600, 500)),
    ]
    assert found.notes == ("Only the first has buyer 'Yazd'.", "Only the second has buyer 'Kish'.")
    assert sum(y - x for x, y in found.parts.values()) == pytest.approx(
        np.diff(found.objectives["profit"])[0]
    )
    assert not sc.compare(a, a).decisions


def test_trips_are_compared_by_their_loads():
    problem = sc.load("purchaser-2")
    trips = [{"period": 0, "vehicle": 0, "stops": [0, 1], "loads": loads} for loads in ([5, 7], [5, 9])]
    found = sc.compare(*(sc.check(problem, {"trips": [trip]}) for trip in trips))
    assert [tuple(one) for one in found.decisions] == [("load", "supplier 2, period 1, vehicle 1", (7, 9))]
    assert found.notes[0].startswith("The first plan is not feasible")


def test_answers_of_different_problems_are_refused(towns, glassworks):
    with pytest.raises(sc.InputError, match="different problems: green-vmi, and a problem with profit"):
        sc.compare(sc.check(towns, {"sales": [2000, 600, 500]}), sc.check(glassworks, {"batches": [2, 6]}))


def test_each_point_is_the_optimum_and_starts_from_the_last(towns):
    values = [3050, 1000, 3150, None]
    points = sc.sweep(towns, capacity=values)
    alone = [sc.solve(sc.change(towns, capacity=value), "exact") for value in values]
    assert [one.feasible for one in points] == [True, False, True, True]
    assert points[2]._origin.start.plan["sales"].tolist() == points[0].plan["sales"].tolist()
    for row, expected in zip(points.table(), alone, strict=True):
        assert row["profit"] == (pytest.approx(expected.objectives["profit"]) if expected.feasible else None)
    assert points.table()[0]["sales (Rasht)"] == pytest.approx(550, abs=0.01)
    assert len(points.plot().axes) == 2


def test_your_own_limits_and_data_can_be_swept(glassworks):
    doubled = sc.sweep(glassworks, hours=[1, 2], scale=True, algorithm="exact")
    dearer = sc.sweep(glassworks, margin=[[3.0, 5.0], [9.0, 1.0]], algorithm="exact")
    assert [one.objectives["profit"] for one in (*doubled, *dearer)] == pytest.approx([36, 72, 36, 39])
    assert "margin" in dearer._repr_html_()


@pytest.mark.parametrize(
    ("field", "message"),
    [
        ({}, "takes one field"),
        ({"capacity": 5}, "capacity: must be a list"),
        ({"capasity": [5]}, "did you mean 'capacity'"),
        ({"capacity": [5, -1]}, "capacity at -1: .*must be at least 0"),
        ({"policy": [2], "scale": True}, "policy at 2: .*cannot be scaled"),
    ],
)
def test_a_bad_sweep_is_named(towns, field, message):
    with pytest.raises(sc.InputError, match=message):
        sc.sweep(towns, **field)


def test_the_commands(towns, run, tmp_path):
    sc.save(towns, "towns.json")
    sc.save(sc.change(towns, capacity=3050), "less.json")
    assert run("solve towns.json --algorithm exact --out a")[0] == 0
    (tmp_path / "stands.csv").write_text("buyer,sales\nYazd,500\n")
    assert run("solve less.json --algorithm exact --start a --fix stands.csv --out b")[0] == 0
    page = (tmp_path / "b/report.html").read_text()
    assert "Changes from the starting plan" in page and "Fixed decisions" in page
    status, out, _ = run("compare a b --out both")
    (decision,) = json.loads((tmp_path / "both/comparison.json").read_text())["decisions"]
    assert status == 0 and "profit falls by" in out
    assert (decision["place"], decision["change"]) == ("Rasht", pytest.approx(-50, abs=0.01))

    status, out, _ = run("sweep towns.json capacity 0.5 1 1.02 --scale --out swept")
    rows = list(csv.DictReader((tmp_path / "swept/sweep.csv").read_text("utf-8-sig").splitlines()))
    assert (
        status == 0 and "infeasible" in out and [row["feasible"] for row in rows] == ["false", "true", "true"]
    )
    assert float(rows[1]["profit"]) == pytest.approx(sc.Result.load("a/result.json").objectives["profit"])
    assert {path.name for path in (tmp_path / "swept").iterdir()} == {
        *("sweep.json", "sweep.csv", "sweep.png", "report.html")
    }
    assert run("sweep towns.json policy vmi buyer")[0] == 0
