import pickle
from dataclasses import replace
from pathlib import Path

import jax.numpy as jnp
import matplotlib
import numpy as np
import pytest

import jaxopt_sc as sc
from jaxopt_sc.core.model import Table
from jaxopt_sc.report import figures, terminal, wording
from jaxopt_sc.report.page import Page, Section
from jaxopt_sc.report.text import printable, shortened
from tests.report.reading import ODD_LABELS, Document, collisions, report_of

FIXTURES = Path(__file__).parents[1] / "fixtures"
OWN = sc.Problem(
    {"x": sc.Real(0, 4, shape=3), "$n_1$": sc.Integer(0, 9)},
    {"<b>cost": sc.minimize(lambda plan: 1e-6 * jnp.sum(plan["x"]))},
    {
        "total": sc.at_most(lambda plan: jnp.sum(plan["x"]), 8),
        "each": sc.at_least(lambda plan: plan["x"], 1),
        "fixed": sc.equal_to(lambda plan: plan["$n_1$"], 5),
    },
)


def test_limits_that_bind_have_room_or_are_broken(tmp_path):
    rows = report_of(sc.check(OWN, {"x": [1, 4, 1], "$n_1$": 5}), tmp_path).rows
    assert [row for row in rows if {"at most", "at least"} & set(row)] == [
        ["each", "2 of 3", "[0]", "1", "at least", "1"],
        ["", "", "[2]", "1", "at least", "1"],
        ["x, upper end of its range", "1 of 3", "[1]", "4", "at most", "4"],
        ["total", "6", "at most", "8", "75.0%", "2"],
    ]
    broken = report_of(sc.check(OWN, {"x": [3, 3, 3.5], "$n_1$": 5}), tmp_path)
    assert ["total", "9.5", "<=", "8", "1.5"] in broken.rows
    assert "INFEASIBLE" in broken.text and "9.5e-06" in broken.text and "No limit binds" in broken.text


def test_a_stored_result_gets_a_plain_report_and_with_its_problem_a_full_one(tmp_path):
    result, problem = sc.Result.load(FIXTURES / "result-1.json"), sc.load("flowers-low")
    plain = report_of(result, tmp_path)
    assert "without the instance" in plain.text and "Profit by generation" in plain.drawn
    full = report_of(result, tmp_path, problem=problem)
    assert "is optimal" in full.text and "37 at 21.00" in full.drawn
    assert ["max_order", "1 of 3", "product 3", "100.00", "at most", "100.00"] in full.rows
    with pytest.raises(sc.InputError, match="not what this result was found for"):
        result.plot(problem=sc.load("flowers-high"))


def test_a_stored_front(tmp_path):
    front = sc.Front.load(FIXTURES / "front-1.json")
    assert np.array_equal(front.plot().axes[0].lines[0].get_xydata(), front.values[:, ::-1])
    assert f"describes point {front.index(front.knee()) + 1}," in report_of(front, tmp_path).text


def test_a_result_keeps_its_problem_out_of_pickles_and_files(tmp_path):
    result = sc.check(OWN, {"x": [1, 4, 1], "$n_1$": 5})
    assert pickle.loads(pickle.dumps(result)).objectives == result.objectives
    result.save(tmp_path / "result.json")
    assert "origin" not in (tmp_path / "result.json").read_text()


def test_bad_requests(tmp_path):
    result = sc.check(OWN, {"x": [1, 4, 1], "$n_1$": 5})
    for kind, cause in (("plans", "did you mean 'plan'"), ("parts", "model"), ("convergence", "no history")):
        with pytest.raises(sc.InputError, match=cause):
            result.plot(kind)
    with pytest.raises(sc.InputError, match=r"ends in \.html"):
        result.report(tmp_path / "instance.json")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"bound": 100.0, "gap": 0.0}, "is optimal"),
        ({"bound": 99.999, "gap": 1e-5}, "below 99.999, so this one is at most 0.001 (0.01%)"),
        ({"bound": 107.0, "gap": 0.07}, "above 107, so this one is at most 7 (7.00%)"),
        ({}, "No bound is known"),
        ({"algorithm": None}, "only checked"),
        ({"objective": None, "compromise": {"weights": {"a": 0.25}, "value": 0.5}}, "weighted a 0.25"),
    ],
)
def test_the_gap_in_words(changes, words):
    result = sc.Result(feasible=True, objectives={"a": 100.0}, objective="a", algorithm="de", plan={})
    assert words in wording.gap_in_words(replace(result, **changes))


def test_a_run_names_its_device_and_counts_in_english():
    run = sc.Result(feasible=True, objectives={}, plan={}, algorithm="ga", generations=1, device="Tesla T4")
    assert ", 1 generation on Tesla T4:" in wording.how_it_ran(run)
    assert ", 2,000 generations on" in wording.how_it_ran(replace(run, generations=2000))


def test_hundreds_of_labels_under_a_users_own_settings():
    labels = [f"{ODD_LABELS[i % len(ODD_LABELS)]} {i}" for i in range(500)]
    with matplotlib.rc_context({"svg.fonttype": "path", "axes.formatter.use_mathtext": True}):
        before = dict(matplotlib.rcParams)
        figure = figures.new_figure(figures.rows_height(500) + 1)
        rows, columns = figure.subplots(1, 2)
        figures.bars(rows, range(500), 0, 1e7 + np.arange(500))
        figures.label_rows(rows, labels)
        columns.semilogy(np.arange(1, 501))
        figures.label_columns(columns, labels, 3)
        figures.title(columns, "</svg><script>$\\bad$\x1b")
        document = Document(Page("\x00<i>", [Section("", [figure])]).html())
        assert dict(matplotlib.rcParams) == before
    assert "</svg><script>$\\bad$ " in document.drawn and not {"script", "i"} & document.tags
    assert {"100", "=1+1 0"} <= set(document.drawn)
    assert collisions(figure) == []


def test_labels_of_two_directions_in_one_cell_are_kept_apart():
    html = Page("", [Section("", [Table("", ["where"], [["=1+1, <انبار>"], ["a, b"]])])]).html()
    assert '"rtl"><bdi>=1+1</bdi>, <bdi>&lt;انبار&gt;</bdi></td>' in html and ">a, b</td>" in html


def test_the_terminal_gets_no_markup_or_control_codes(capsys):
    terminal.show_table(Table("[bold]a\x1b[2J", ["\x07b"], [["[/red]:smile:\x9b31m\r"]]))
    assert capsys.readouterr().out.replace("─", "").split() == ["[bold]a", "[2J", "b", "[/red]:smile:", "31m"]


def test_any_text_becomes_printable_and_short():
    random = np.random.default_rng(1)
    letters = list("a\x1b\n\x9b\u202e\ud800\uffff北ی\u200c$ ")
    for _ in range(300):
        text = "".join(letters[i] for i in random.integers(len(letters), size=random.integers(60)))
        assert printable(text).replace("\u200c", "").isprintable()
        assert printable(text).count("\u200c") == text.count("\u200c")
        assert len(shortened(text, 12).replace("\u200c", "")) <= 12
    assert shortened(ODD_LABELS[-1], 16) == "Northern W…se 12"


def test_an_optimum_is_claimed_only_for_what_was_left_free():
    problem = sc.load("vmi-3")
    assert "fixed decisions" in wording.gap_in_words(
        sc.solve(problem, "exact", fix={"sales": [None, 600, None]})
    )
    assert wording.gap_in_words(sc.solve(problem, "exact")).endswith("none does better on profit.")
    assert "no plan's profit is above 11,1" in wording.gap_in_words(
        sc.check(problem, {"sales": [2000, 500, 500]})
    )
