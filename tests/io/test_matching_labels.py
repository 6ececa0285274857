"""A stored plan means the same whatever the order of the instance's rows."""

import json
from dataclasses import replace

import numpy as np
import pytest

import jaxopt_sc as sc
from jaxopt_sc.core.domains import domains
from jaxopt_sc.core.model import ModelProblem
from jaxopt_sc.io.plans import read_plan
from tests.io.sheets import FIXTURES, labelled, refusal

FAULTS = FIXTURES / "faults"
TRIPS = [
    {"period": 0, "vehicle": 1, "stops": [3, 0, 2], "loads": [40, 5, 12.5]},
    {"period": 0, "vehicle": 1, "stops": [1], "loads": [7]},
    {"period": 2, "vehicle": 0, "stops": [4, 1], "loads": [1, 2]},
]


def with_sets(problem, **sets):
    return ModelProblem(problem.model, replace(problem.instance, sets={**problem.instance.sets, **sets}))


def shuffled(problem, names=None):
    """The same instance with its rows in another order. Periods and tiers keep theirs."""
    schema, instance, random = problem.model.schema, problem.instance, np.random.default_rng(1)
    orders = {}
    for name in names or [name for name in instance.sets if name not in schema.ordered]:
        size = instance.size(name)
        orders[name] = random.permutation(size) if size > 5 else np.roll(np.arange(size), 1)
    arrays = dict(instance.parameters)
    for field in schema.parameters:
        for axis, name in enumerate(field.over):
            if name in orders:
                arrays[field.name] = np.take(arrays[field.name], orders[name], axis)
    sets = {name: tuple(instance.sets[name][i] for i in order) for name, order in orders.items()}
    return with_sets(ModelProblem(problem.model, replace(instance, parameters=arrays)), **sets)


def any_result(problem):
    random = np.random.default_rng(0)
    plan = {name: random.integers(0, 40, domain.shape) for name, domain in domains(problem).items()}
    return sc.check(problem, plan or {"trips": TRIPS})


def assert_same_figures(checked, result):
    assert checked.objectives == pytest.approx(result.objectives, rel=1e-12)
    assert checked.parts == pytest.approx(result.parts, rel=1e-12)
    assert checked.violations == pytest.approx(result.violations)


@pytest.mark.parametrize("example", ["vmi-3", "flowers-low", "purchaser-example", "jit-2", "channel-1"])
def test_every_models_result_is_matched_by_label(example, tmp_path):
    problem = labelled(example)
    result, other = any_result(problem), shuffled(problem)
    assert sc.check(other, result.plan).objectives != pytest.approx(result.objectives)
    result.save(tmp_path / "result.json")
    sc.save(other, tmp_path / "plan", plan=result)
    for source in (result, tmp_path / "result.json", sc.Result.load(tmp_path / "result.json")):
        checked = sc.check(other, source)
        assert_same_figures(checked, result)
        assert "matched by label" in checked.notes[0]
        np.testing.assert_equal(read_plan(other, source), read_plan(other, checked.plan))
    assert_same_figures(sc.check(problem, tmp_path / "plan"), result)
    assert not sc.check(problem, result).notes


@pytest.mark.parametrize("stored_labels", [True, False])
def test_each_point_of_a_front_is_matched(stored_labels, tmp_path):
    problem = labelled("vmi-3")
    points = [sc.check(problem, {"sales": [2000, sales, 510]}) for sales in (700, 600)]
    points = tuple(point if stored_labels else replace(point, labels={}) for point in points)
    front, other = sc.Front(points, {"profit": "max", "emissions": "min"}, "epsilon"), shuffled(problem)
    front.save(tmp_path / "front.json")
    sc.save(other, tmp_path / "front.xlsx", plan=front)
    for source in (front, tmp_path / "front.json", tmp_path / "front.xlsx"):
        assert sc.check(other, source, point=2).plan["sales"].tolist() == [510, 2000, 600]
    assert "choose one of its points" in refusal(sc.check, other, front)
    assert "from 1 to 2" in refusal(sc.check, other, front, point=3)


def test_labels_that_differ_are_named():
    problem = labelled("vmi-3")
    result = any_result(problem)
    message = refusal(sc.check, with_sets(problem, buyer=("Zed", "Alpha", "Koeln")), result)
    assert "'Köln' is in the plan, but not in the instance; did you mean 'Koeln'?" in message
    assert "'Koeln' is in the instance, but not in the plan" in message and "by position" in message
    assert "'Mid' is in the instance, but not in the plan" in refusal(sc.check, labelled("vmi-5"), result)
    assert "'Zed' is in the plan" in refusal(sc.check, sc.load("vmi-3"), result)
    assert "the plan is for 'green-vmi'" in refusal(sc.check, labelled("flowers-low"), result)
    assert_same_figures(sc.check(with_sets(problem, buyer=("ZED", "alpha", "Köln")), result), result)
    numbered = replace(result, labels={"buyer": ["buyer 3", "1", "Buyer 2"]})
    assert sc.check(sc.load("vmi-3"), numbered).plan["sales"][2] == result.plan["sales"][0]


@pytest.mark.parametrize(
    ("labels", "cause"),
    [(None, "list of texts"), ({"buyer": [1, 2, 3]}, "list of texts"), ({"buyer": ["Zed"] * 3}, "twice")],
)
def test_damaged_labels_are_bad_input(labels, cause, tmp_path):
    (tmp_path / "a.json").write_text(json.dumps({"plan": {"sales": [1, 2, 3]}, "labels": labels}))
    assert cause in refusal(sc.check, labelled("vmi-3"), tmp_path / "a.json")


def test_a_result_with_no_labels_is_put_in_the_order_that_gives_its_figures():
    checked = sc.check(sc.load(FAULTS / "vmi_reordered.xlsx"), FAULTS / "vmi_result.json")
    assert checked.objectives["profit"] == pytest.approx(14_096.57, abs=0.005)
    assert "buyer: Müller & Söhne GmbH, Carrefour Île-de-France, Zürich Süd" in checked.notes[0]
    in_order = sc.check(sc.load(FAULTS / "vmi.xlsx"), FAULTS / "vmi_result.json")
    assert_same_figures(in_order, checked)
    assert "It gives the figures stored" in in_order.notes[0]


@pytest.mark.parametrize(
    ("example", "sets"), [("flowers-low", ["product", "supplier"]), ("purchaser-example", ["supplier"])]
)
def test_an_order_is_recovered_where_a_plan_has_several_sets(example, sets):
    problem = labelled(example)
    result = any_result(problem)
    assert_same_figures(sc.check(shuffled(problem, sets), replace(result, labels={})), result)


def test_the_order_of_too_many_members_to_enumerate_is_recovered_from_a_good_plan():
    problem = labelled("vmi-20")
    result = sc.solve(problem, "exact")
    assert_same_figures(sc.check(shuffled(problem), replace(result, labels={})), result)


def test_a_result_with_no_labels_that_fits_in_no_order_says_so():
    dearer = sc.change(sc.load(FAULTS / "vmi_reordered.xlsx"), unit_cost=8)
    checked = sc.check(dearer, FAULTS / "vmi_result.json")
    assert checked.objectives["profit"] == pytest.approx(14_057.04 - 3500, abs=0.005)
    assert "by position, and profit was stored as 14,096.57" in checked.notes[0]


def test_counted_members_are_never_reordered():
    problem = labelled("vmi-3")
    result = replace(any_result(problem), labels={})
    checked = sc.check(with_sets(shuffled(problem), buyer=3), result)
    assert checked.plan["sales"].tolist() == result.plan["sales"].tolist()
    assert "profit was stored as" in checked.notes[0]
