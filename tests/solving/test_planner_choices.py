"""Starts for other members, fixed decisions in each form, and a user's rules on a model."""

import itertools
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxopt_sc as sc
from jaxopt_sc.core.encoding import Encoding
from jaxopt_sc.core.model import Model, ModelProblem
from jaxopt_sc.core.schema import Parameter, PlanField, Schema
from jaxopt_sc.io.fixing import read_fixed
from jaxopt_sc.io.instances import read_instance
from jaxopt_sc.io.starts import read_start
from jaxopt_sc.solving.posing import restricted

NAN = np.nan


def relabelled(name, **sets):
    problem = sc.load(name)
    sets = {**problem.instance.sets, **{key: tuple(labels) for key, labels in sets.items()}}
    return ModelProblem(problem.model, replace(problem.instance, sets=sets))


@pytest.fixture(scope="module")
def chain():
    return relabelled("jit-1", dc=["Qom", "Rasht", "Yazd"])


def written(folder, **tables):
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text)
    return folder


@pytest.mark.parametrize(
    "given",
    [
        [None, [0, 0, 0, 0], [None, 1, NAN, None]],
        [None, 0, [None, True, None, None]],
        {"rasht": 0, ("Yazd", 2): 1},
        {"Rasht": [0, 0, 0, 0], "Yazd": {"period 2": 1, 3: None}},
        pd.DataFrame([[0, 0, 0, 0], [None, 1, None, None]], ["Rasht", "Yazd"], [1, 2, 3, 4]),
    ],
)
def test_each_form_fixes_the_same_cells(chain, given):
    expected = [[NAN] * 4, [0] * 4, [NAN, 1, NAN, NAN]]
    np.testing.assert_array_equal(read_fixed(chain, {"dc_open": given})[1]["dc_open"], expected)


def test_in_tables_a_gap_is_free_and_a_set_left_out_is_all_of_it(chain, tmp_path):
    written(tmp_path, shut="dc,dc_open\nRasht,0\nQom,\n", open="dc,period,dc_open\nYazd,2,1\nYazd,3,null\n")
    fixed = read_fixed(chain, tmp_path)[1]
    assert list(fixed) == ["dc_open"]
    np.testing.assert_array_equal(fixed["dc_open"], [[NAN] * 4, [0] * 4, [NAN, 1, NAN, NAN]])
    written(tmp_path, open="dc,period,dc_open\nRasht,2,1\n")
    with pytest.raises(sc.InputError, match="disagrees with another table"):
        read_fixed(chain, tmp_path)


def test_a_label_finds_its_own_set(chain):
    inbound = read_fixed(chain, {"inbound": {"Yazd": 0}})[1]["inbound"]
    assert (inbound[:, 2] == 0).all() and np.isnan(inbound[:, :2]).all()


@pytest.mark.parametrize(
    ("fix", "message"),
    [
        ({"dc_opn": 0}, "dc_opn: is not a decision that can be fixed; did you mean 'dc_open'"),
        ({"dc_open": {"Qoom": 0}}, "there is no dc or period 'Qoom' in the instance; did you mean 'Qom'"),
        ({"dc_open": {"Qom": 2}}, r"dc_open \(Qom, period 1\): 2 is outside its range, 0 to 1"),
        ({"plant_open": {2: 0}}, "2 could be a label of plant or period"),
        ({"dc_open": 0.5}, "0.5 is not a whole number"),
        ({"dc_open": [0, 0]}, "must list 3, one for each dc, not 2"),
        ({"inbound": np.inf}, "must be finite"),
    ],
)
def test_a_bad_fix_is_named(chain, fix, message):
    with pytest.raises(sc.InputError, match=message):
        read_fixed(chain, fix)


def test_infinity_is_not_taken_for_free():
    problem = sc.Problem({"x": sc.Real(0, 1, shape=2)}, {"cost": sc.minimize(lambda plan: plan["x"].sum())})
    with pytest.raises(sc.InputError, match="x: cannot be fixed at infinity"):
        sc.solve(problem, fix={"x": [np.inf, None]})


@pytest.mark.parametrize("form", ["result", "plan.json", "plan.xlsx"])
def test_a_start_carries_over_to_other_members(form, tmp_path):
    before, now = (relabelled("vmi-3", buyer=names) for names in ("ABC", "DBA"))
    start = result = sc.check(before, {"sales": [2000, 600, 500]}, bound=False)
    if form != "result":
        start = tmp_path / form
        result.save(start) if form == "plan.json" else sc.save(before, start, plan=result)
    plan, (note,), _ = read_start(now, start, "start")
    assert plan["sales"].tolist() == [0, 600, 2000] and "buyer 'C' left out" in note
    with pytest.warns(UserWarning, match="made for other members"):
        assert sc.solve(now, "exact", start=start).feasible
    with pytest.raises(sc.InputError, match="'C'"):
        sc.solve(now, fix=start)


@pytest.mark.parametrize("form", ["result", "plan.xlsx"])
def test_trips_lose_the_stops_that_have_gone(form, tmp_path):
    count = sc.load("purchaser-2").instance.size("supplier")
    names = [f"S{i}" for i in range(count)]
    before, now = (relabelled("purchaser-2", supplier=one) for one in (names, ["S1", "new", *names[2:]]))
    start = sc.check(before, {"trips": [{"period": 1, "vehicle": 0, "stops": [0, 1], "loads": [5, 7]}]})
    if form != "result":
        sc.save(before, tmp_path / form, plan=start)
    plan = read_start(now, start if form == "result" else tmp_path / form, "start").plan
    trips = now.model.schema.plan.write(plan, now.instance)["trips"]
    assert trips == [{"period": 1, "vehicle": 0, "stops": [0], "loads": [7]}]


def test_a_bare_plan_of_another_size_is_still_a_fault():
    with pytest.raises(sc.InputError, match="must list 3"):
        sc.solve(sc.load("vmi-3"), start={"sales": [1, 2]})


def takings(plan, data):
    return jnp.sum(data.appeal * jnp.sqrt(plan["units"]))


def doubled(genes, context):
    return {"units": 2 * genes["pairs"]}


def shelf(encoding):
    """A plug-in that knows nothing of fixed decisions or rules."""
    fields = (Parameter("appeal", ("product",), ""), Parameter("length", (), ""))
    schema = Schema("shelf", "", ("product",), fields, (PlanField("units", ("product",), "", whole=True),))
    model = Model(
        schema=schema,
        objectives={"takings": sc.maximize(takings)},
        constraints={"length": sc.at_most(lambda plan: plan["units"].sum(), lambda _, data: data.length)},
        parts=lambda plan, data: {},
        encode=lambda *_: encoding,
        first_plan=lambda *_: {"units": np.zeros(3, int)},
        tables=lambda *_: [],
        generate=None,
        sizes="",
        examples=None,
    )
    document = {"sets": {"product": 3}, "data": {"appeal": [10, 20, 30], "length": 20}}
    return ModelProblem(model, read_instance(schema, document, sc.core.errors.Faults("shelf"), "shelf"))


@pytest.mark.parametrize(
    ("encoding", "step"),
    [
        (Encoding({"units": sc.Integer(0, 20, shape=3)}), 1),
        (Encoding({"pairs": sc.Integer(0, 10, shape=3)}, doubled), 2),
    ],
)
def test_a_plug_in_obeys_without_knowing_of_it(encoding, step):
    problem = sc.constrain(shelf(encoding), even=sc.at_most(lambda p: p["units"][2] - p["units"][1], 2))
    result = sc.solve(problem, generations=30, fix={"units": [5, None, None]})
    plans = [
        (5, a, b) for a, b in itertools.product(range(0, 16, step), repeat=2) if a + b <= 15 and b - a <= 2
    ]
    assert result.feasible and tuple(result.plan["units"]) == max(plans, key=lambda u: np.sqrt(u) @ [1, 2, 3])


def test_a_linear_rule_is_read_as_rows_and_another_is_not():
    problem = sc.constrain(
        sc.load("vmi-3"),
        share=sc.at_least(lambda plan: plan["sales"][1:] + 5, lambda plan: 0.25 * plan["sales"][0]),
        most=sc.at_most(lambda plan: plan["sales"].max(), 2100),
    )
    share, most = restricted(problem).instance.rules
    assert share.rows.coefficients["sales"].tolist() == [[-0.25, 1, 0], [-0.25, 0, 1]]
    assert (share.rows.low.tolist(), share.rows.high.tolist(), most.rows) == ([-5, -5], [np.inf] * 2, None)


def test_a_rule_is_read_afresh_in_each_call_and_survives_a_change():
    weights = np.array([1.0, 1.0, 0.0])
    problem = sc.constrain(sc.load("vmi-3"), rule=sc.at_most(lambda plan: plan["sales"] @ weights, 2400))
    plan = {"sales": [2000, 500, 500]}
    assert sc.check(problem, plan).violations == {"rule": 100}
    weights[2] = 1
    assert sc.check(sc.change(problem, unit_cost=6), plan).violations == {"rule": 600}


def test_exact_obeys_a_rule_or_refuses_and_auto_obeys_it():
    problem = sc.load("vmi-3")
    free = sc.solve(problem, "exact")
    loose, tight = (
        sc.constrain(
            problem, spread=sc.at_most(lambda plan: jnp.abs(plan["sales"][1] - plan["sales"][2]), most)
        )
        for most in (1000, 50)
    )
    assert sc.solve(loose, "exact").objectives == pytest.approx(free.objectives)
    with pytest.raises(sc.InputError, match="cannot keep to spread; use auto"):
        sc.solve(tight, "exact")
    result, grid = sc.solve(tight), np.arange(500, 700)
    plans = ({"sales": [2000, third + 50, third]} for third in grid[::4])
    best = max(sc.check(tight, plan, bound=False).objectives["profit"] for plan in plans)
    assert result.feasible and best * (1 - 1e-5) <= result.objectives["profit"] < result.bound
    assert result.bound == pytest.approx(free.bound, rel=1e-4)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"capacity": sc.at_most(abs, 1)}, "capacity: that name is taken"),
        ({"rule": 5}, "rule: must be made by at_most"),
        (
            {"rule": sc.at_most(lambda plan: plan["sale"], 1)},
            "constraint 'rule' cannot be evaluated: KeyError",
        ),
        ({"rule": sc.at_most(lambda plan: plan["sales"], [1, 2])}, "constraint 'rule' cannot be evaluated"),
        ({"rule": sc.at_most(lambda p: p["sales"] * np.random.rand(3), 1)}, "not the same from one call"),
    ],
)
def test_a_bad_rule_is_named(rules, message):
    with pytest.raises(sc.InputError, match=message):
        sc.solve(sc.constrain(sc.load("vmi-3"), **rules))


def test_a_stored_result_is_reported_under_a_rule_on_derived_decisions(tmp_path):
    problem = sc.constrain(sc.load("channel-1"), few=sc.at_most(lambda plan: plan["dc_open"].sum(), 1))
    sc.solve(problem, "exact").save(tmp_path / "result.json")
    sc.Result.load(tmp_path / "result.json").report(tmp_path / "report.html", problem=problem)
    assert "Your rules" in (tmp_path / "report.html").read_text()


def test_check_gives_the_distance_from_the_bound():
    problem, plan = sc.load("vmi-3"), {"sales": [2000, 500, 500]}
    checked = sc.check(problem, plan)
    assert checked.bound == pytest.approx(11107.41, abs=0.5)
    assert checked.gap == pytest.approx(11107.41 / 10708.25 - 1, abs=1e-4)
    assert sc.check(problem, plan, bound=False).gap is None


def test_the_report_has_a_section_for_each_choice(tmp_path):
    problem = sc.constrain(sc.load("vmi-3"), roomy=sc.at_most(lambda plan: plan["sales"].sum(), 9000))
    result = sc.solve(problem, "exact", fix={"sales": {3: 520}}, start={"sales": [2000, 500, 500]})
    result.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert all(text in page for text in ("Changes from the starting plan", "Fixed decisions", "Your rules"))
