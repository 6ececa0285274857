"""Breaches, shares of limits and money, at the sizes that planners have."""

from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import jaxopt_sc as sc
from jaxopt_sc.core.model import Table
from jaxopt_sc.report import figures, terminal, wording
from jaxopt_sc.report.page import Page, Section
from jaxopt_sc.report.text import cell, formatted, numerals, told_apart
from tests.report.reading import Document, collisions, report_of

FAULTS = Path(__file__).parents[1] / "fixtures/faults"
BLEND = sc.Problem(
    {"x": sc.Real(0, 1000, shape=3)},
    {"cost": sc.minimize(lambda plan: jnp.sum(plan["x"]))},
    {
        "total": sc.equal_to(lambda plan: jnp.sum(plan["x"]), 200),
        "step": sc.at_most(lambda plan: plan["x"][0] - plan["x"][1], 0),
    },
)


def number(text):
    return float(text.replace(",", ""))


def test_an_optimum_rounded_to_cents_is_told_as_rounding(tmp_path, capsys):
    problem = sc.load(FAULTS / "jit.xlsx")
    result = sc.check(problem, FAULTS / "jit_plan_rounded.xlsx")
    rows = wording.broken_table(result).rows
    assert not result.feasible and any("187.72" in row[2] for row in rows)
    for _, _, value, _, limit, off_by, remark in rows:
        assert abs(number(value) - number(limit)) == pytest.approx(number(off_by), rel=0.1)
        assert remark == "rounding"
    terminal.show_result(problem, result)
    for shown in (capsys.readouterr().out, report_of(result, tmp_path).text):
        assert "small enough to be rounding" in shown and all(row[2] in shown for row in rows)


@pytest.mark.parametrize(
    ("x", "slight"),
    [
        ([66.67, 66.67, 66.67], {"total"}),
        ([66.7, 66.7, 66.7], {"total"}),
        ([66.67, 66.66, 66.67], {"step"}),
        ([67.67, 66.67, 65.67], {"total"}),
        ([66.67, 66.67, 66.75], set()),
        ([67, 67, 67], set()),
        ([200 / 3, 200 / 3, 200 / 3 + 0.01], set()),
    ],
)
def test_only_what_the_last_digits_can_cause_is_called_rounding(x, slight):
    result = sc.check(BLEND, {"x": x})
    assert not result.feasible
    assert {row[0] for row in wording.broken_table(result).rows if row[-1] == "rounding"} == slight
    assert ("Every breach" in wording.verdict(result)) == (slight == result.violations.keys())


def test_any_two_numbers_are_told_apart():
    random = np.random.default_rng(0)
    for size, share in 10 ** random.uniform((-12, -12), (18, 0), (500, 2)):
        a, b = float(size), float(size * (1 + share))
        shown = [number(text) for text in told_apart(a, b, (cell(a), cell(b)))]
        assert shown[1] - shown[0] == pytest.approx(b - a, rel=0.11)


def test_a_limit_shows_the_share_that_is_used(tmp_path):
    problem, plan = sc.load("vmi-3"), {"sales": [2000, 700, 500]}
    rows = report_of(sc.check(sc.change(problem, capacity=3200 / 0.892), plan), tmp_path).rows
    assert ["capacity", "", "3,200.00", "at most", "3,587.44", "89.2%", "387.44"] in rows


@pytest.mark.parametrize(
    ("values", "texts"),
    [
        ([7558.784, 21, 0.0031, 1e-9], ["7,558.78", "21.00", "0.0031", "0.00"]),
        ([7.558784, 0.5], ["7.559", "0.500"]),
        ([0.04735, 0.021], ["0.04735", "0.02100"]),
        ([0.5, 0.25, -0.0], ["0.50", "0.25", "0.00"]),
        ([3.2e-5], ["0.000032"]),
        ([7.558784e12, 2.1e7], ["7,558,784,000,000", "21,000,000"]),
        ([np.inf, np.nan, 2e18], ["inf", "nan", "2e+18"]),
    ],
)
def test_a_column_gets_the_decimals_that_it_needs(values, texts):
    assert numerals(values) == texts


def test_a_column_of_residues_is_zero_and_words_for_infinity_go_with_the_numbers():
    table = Table("", ["short", "capacity"], [[1e-11, 120.0], [-3e-12, "no limit"]])
    assert formatted(table).rows == [["0.00", "120.00"], ["0.00", "no limit"]]
    assert "<td>no limit</td>" in Page("", [Section("", [table])]).html()


@pytest.mark.parametrize("rate", [1e-3, 1e9])
def test_money_in_thousands_or_rials_is_readable(rate, tmp_path):
    problem = sc.load("flowers-low")
    money = [name for name in problem.data if name.endswith(("_cost", "_price", "budget"))]
    changes = {name: rate * problem.data[name] for name in money}
    problem = sc.change(problem, demand_slope=problem.data.demand_slope / rate, **changes)
    plan = sc.Result.load(FAULTS.parent / "result-1.json").plan
    result = sc.check(problem, {"order": plan["order"], "price": rate * plan["price"]})
    document = report_of(result, tmp_path)
    assert number(wording.amount(result, result.objectives["profit"])) == pytest.approx(7558.78 * rate, 1e-4)
    # The last two tables are the products and the orders.
    prices = [number(row[1]) for row in document.rows[-np.count_nonzero(plan["order"]) - 4 :][:3]]
    assert prices == pytest.approx(rate * plan["price"], rel=2e-3)
    assert not [text for text in document.drawn if text.endswith(",000M")]
    assert collisions(result.plot()) == collisions(result.plot("parts")) == []


def test_an_axis_counts_in_trillions():
    figure = figures.new_figure()
    figures.bars(figure.subplots(), [0], 0, [1e13])
    assert "10T" in Document(figures.svg(figure)).drawn


@pytest.mark.parametrize(("high", "marks"), [([8, 15], []), ([8, 9000, np.inf], ["to 9,000", "no limit"])])
def test_a_range_is_whole_or_marked(high, marks):
    axes = figures.new_figure().subplots()
    (bars,) = figures.ranges(axes, range(len(high)), 0, high, reach=10)
    ends = [path.vertices[:, 0].max() for path in bars.get_paths()]
    assert max(ends) <= axes.get_xlim()[1] and [text.get_text() for text in axes.texts] == marks
    cut = [row for row, end in enumerate(ends) if end < high[row]]
    assert [row for line in axes.lines for row in line.get_ydata()] == cut
