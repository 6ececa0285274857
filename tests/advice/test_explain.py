"""Each worth against solving again, and each repair applied."""

import json
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest

import jaxopt_sc as sc
from jaxopt_sc.advice import worth
from jaxopt_sc.core.model import ModelProblem


def with_cell(problem, field, where, value):
    values = problem.instance.parameters[field].copy()
    values[tuple(where)] = value
    return sc.change(problem, **{field: values})


def optimum(problem, **options):
    result = sc.solve(problem, "exact", **options)
    assert result.feasible and result.gap < 1e-6
    return result.objectives[result.objective]


def test_a_linear_problem_s_worths_are_its_published_shadow_prices(glassworks):
    found = sc.explain(glassworks)
    assert found.result.objectives["profit"] == pytest.approx(36)
    assert [(one.field, one.where, one.method) for one in found.worth] == [
        ("hours", (1,), "re-solve"),
        ("hours", (2,), "re-solve"),
    ]
    assert [one.per_unit for one in found.worth] == pytest.approx([1.5, 1])


@pytest.mark.exhaustive
def test_a_curved_problem_is_solved_again_by_search():
    problem = sc.Problem(
        {"x": sc.Real(0, 100, shape=2)},
        {"worth": sc.maximize(lambda plan: jnp.sqrt(plan["x"] + 1).sum())},
        {"room": sc.at_most(lambda plan: plan["x"].sum(), lambda plan, data: data["room"])},
        {"room": 16.0},
    )
    (found,) = sc.explain(problem).worth
    assert found.method == worth.SEARCHED and found.per_unit == pytest.approx(2 * 9.5**0.5 - 6, rel=1e-3)


@pytest.mark.parametrize(
    "name",
    [
        "towns",
        *(
            pytest.param(name, marks=pytest.mark.exhaustive)
            for name in ("flowers-low", "purchaser-2", "jit-1", "channel-1")
        ),
    ],
)
def test_each_worth_is_that_of_solving_again(name, towns):
    problem = towns if name == "towns" else sc.load(name)
    found, base = sc.explain(problem, time_limit=600), optimum(problem)
    assert not found.notes and (name != "towns" or len(found.worth) >= 3)
    sizes = [abs(one.per_unit) for one in found.worth]
    assert sizes == sorted(sizes, reverse=True)
    for one in (*found.worth[:12], *found.worth[12:][-4:]):
        again = optimum(with_cell(problem, one.field, one.where, one.limit + 1)) - base
        assert one.per_unit == pytest.approx(again, rel=0.05, abs=1e-7 * abs(base)), one


def test_dual_values_stand_where_there_is_no_proof(towns):
    def duals(instance, goal, plan, deadline):
        return {"capacity": np.array(-2.5)}

    def too_large(*_):
        raise sc.core.errors.TooLargeError("too large")

    problem = ModelProblem(replace(towns.model, duals=duals, exact=too_large, auto=None), towns.instance)
    found = sc.explain(problem, {"sales": [2000, 600, 500]}, time_limit=8)
    assert [(one.field, one.per_unit, one.method) for one in found.worth] == [("capacity", 2.5, "dual value")]
    assert "could not be measured in the time given: min_sales" in found.notes[-1]


def test_a_poor_plan_is_not_taken_for_the_optimum(towns):
    found = sc.explain(towns, {"sales": [2000, 500, 500]})
    assert "a better plan than the one given" in found.notes[0]
    assert found.result.objectives["profit"] == pytest.approx(optimum(towns))


def test_what_was_fixed_stays_fixed(towns):
    result = sc.solve(towns, "exact", fix={"sales": {"Rasht": 520}})
    found = sc.explain(towns, result)
    assert found.result.plan["sales"][1] == pytest.approx(520) and not found.notes


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("vmi-3", {"capacity": 1000}),
        *(
            pytest.param(*case, marks=pytest.mark.exhaustive)
            for case in (
                ("flowers-low", {"min_order": 40, "budget": 100}),
                ("purchaser-2", {"vehicle_capacity": 5}),
                ("jit-1", {"demand": lambda demand: 6 * demand}),
                ("jit-1", {"max_dcs": 0}),
            )
        ),
    ],
)
def test_a_repair_applied_is_feasible_and_half_of_it_is_not(name, changes, run, tmp_path):
    sc.save(problem := sc.change(sc.load(name), **changes), tmp_path / "short.json")
    status, out, _ = run("explain short.json --out why")
    repairs = json.loads((tmp_path / "why/explanation.json").read_text())["repair"]
    assert status == 1 and repairs and "The least changes" in out
    assert "What would make a plan possible" in (tmp_path / "why/report.html").read_text()
    whole, half = ({one["field"]: problem.data[one["field"]].copy() for one in repairs} for _ in range(2))
    counts = {one.name for one in problem.model.schema.parameters if one.whole}
    for one in repairs:
        field, where = one["field"], tuple(one["where"])
        assert problem.data[field][where] == one["from"]
        whole[field][where], middle = one["to"], (one["from"] + one["to"]) / 2
        half[field][where] = middle // 1 if field in counts else middle
    assert sc.solve(sc.change(problem, **whole), "exact").feasible
    assert sc.solve(sc.change(problem, **half), "exact").proven_infeasible


def test_your_own_problem_is_repaired_by_its_limits(glassworks):
    problem = sc.constrain(glassworks, orders=sc.at_least(lambda plan: plan["batches"][0], 5))
    found = sc.explain(problem)
    ((field, _, before, after, _),) = found.repair
    # A fifth less of the order is a smaller share than a quarter more hours.
    assert (field, before, after) == ("orders", 5, pytest.approx(4, abs=1e-4))
    assert sc.solve(found.repaired, "exact").feasible


def test_the_command_keeps_an_answer_s_own_files(towns, run, tmp_path):
    sc.save(towns, "towns.json")
    assert run("solve towns.json --algorithm exact --out answer")[0] == 0
    report = (tmp_path / "answer/report.html").read_bytes()
    status, out, _ = run("explain towns.json answer --out answer")
    first = json.loads((tmp_path / "answer/explanation.json").read_text())["worth"][0]
    assert status == 0 and first["place"] in out and {"field", "where", "per_unit"} <= first.keys()
    assert (tmp_path / "answer/report.html").read_bytes() == report
    assert "What the limits are worth" in (tmp_path / "answer/explanation.html").read_text()
    (tmp_path / "answer/explanation.json").write_text('{"mine": 1}')
    status, _, error = run("explain towns.json --out answer")
    assert status == 2 and "explanation.json: is not this command's own" in error
