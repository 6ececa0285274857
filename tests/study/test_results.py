"""Tables, tests, figures and the report, from a stored study of the first format."""

import csv
import html
import json
import re
import shutil
import sqlite3
import sys
from contextlib import closing, suppress
from pathlib import Path

import moocore
import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from scipy import stats

import jaxopt_sc as sc
from jaxopt_sc.cli.main import main
from jaxopt_sc.study import comparing, outputs, plots
from tests.windows import open_in_excel

FIXTURES = Path(__file__).parents[1] / "fixtures"
ODD = "شمال $x_1$ | *a* & 5% \\"
CASE = ["instance", "scale.backorder_cost"]


@pytest.fixture
def store(tmp_path):
    return Path(shutil.copy(FIXTURES / "study-1.sqlite", tmp_path / "study.sqlite"))


def of(rows, objective):
    return pd.DataFrame([row for row in rows if row["objective"] == objective])


def test_a_store_opens_alone_and_its_plans_check(store):
    study = sc.Study.load(store.parent)
    assert study.source == (FIXTURES / "study-1.toml").read_text("utf-8") and len(study.runs) == 4 * 23
    run = study.runs[-10]
    problem, result = study.problem(run), study.result(run)
    assert (problem.instance.name, problem.data.policy, result.seed) == (ODD, "vmi", run["seed"])
    assert sc.check(problem, result).objectives["profit"] == pytest.approx(run["value"], rel=1e-12)
    assert len(result.history) == 12


def test_the_first_format_s_runs_still_apply_to_its_file(store):
    assert sc.run_study(FIXTURES / "study-1.toml", out=store.parent).executed == 0


def test_the_summary_against_pandas(store):
    study = sc.Study.load(store)
    runs, summary = of(study.runs, "profit"), of(study.summary, "profit")
    best = runs.groupby(CASE)["objective.profit"].transform("max")
    runs["deviation"] = (best - runs["objective.profit"]) / best
    runs["short"] = (runs["bound"] - runs["objective.profit"]) / runs["objective.profit"]
    groups = runs.groupby([*CASE, "algorithm"], sort=False)
    for column, how in {"best": "max", "mean": "mean", "worst": "min", "sd": "std"}.items():
        np.testing.assert_allclose(summary[column], groups["objective.profit"].agg(how), rtol=1e-9)
    for column, source in {"rpd": "deviation", "gap": "short", "seconds": "seconds"}.items():
        np.testing.assert_allclose(summary[column], groups[source].mean(), atol=1e-12)
    assert summary["rpd"].max() > 1e-4 and (summary[summary["algorithm"] == "exact"]["gap"] < 1e-6).all()


def test_fronts_and_compromises_are_measured_within_their_case(store):
    study = sc.Study.load(store)
    rows = [row for row in study.runs if row["objective"] == "front"][:3]
    fronts = [study.result(row).values * [-1, 1] for row in rows]
    low, span = np.concatenate(fronts).min(axis=0), np.ptp(np.concatenate(fronts), axis=0)
    volumes = [moocore.hypervolume((front - low) / span, ref=[1.1, 1.1]) for front in fronts]
    assert [row["value"] for row in rows] == pytest.approx(volumes)
    assert rows[2]["qm"] == pytest.approx(1 - (rows[0]["qm"] + rows[1]["qm"]) / 2)
    row = study.runs[-1]
    assert row["value"] == pytest.approx(study.result(row).compromise["value"], abs=1e-9) and row["value"] > 0


def test_the_statistics_against_scipy(store, monkeypatch):
    study = sc.Study.load(store)
    groups = np.reshape([row["value"] for row in study.runs[:18]], (3, 6))
    test, pairs = study.tests[0], study.pairs[:3]
    assert test["anova_p"] == pytest.approx(stats.f_oneway(*groups).pvalue)
    assert test["friedman_p"] == pytest.approx(stats.friedmanchisquare(*groups).pvalue)
    tukey = stats.tukey_hsd(*groups).pvalue
    assert [pair["tukey_p"] for pair in pairs] == pytest.approx([tukey[0, 1], tukey[0, 2], tukey[1, 2]])
    deviations = of(study.summary, "profit")["rpd"].to_numpy().reshape(4, 4)
    (overall,) = [test for test in study.tests if test["objective"] == "RPD %"]
    assert overall["friedman_p"] == pytest.approx(stats.friedmanchisquare(*deviations.T).pvalue)
    monkeypatch.setattr(comparing, "MOST_PAIRED", 1)
    unpaired = sc.Study.load(store)
    assert unpaired.pairs == [] and unpaired.tests[0] == pytest.approx(test)


@pytest.mark.parametrize(("sign", "better"), [(1, "low"), (-1, "high")])
def test_the_better_of_a_pair_follows_the_direction(sign, better):
    noise = np.random.default_rng(0).normal(size=(3, 12))
    _, pairs = comparing._compared({}, {"low": noise[0], "high": noise[1] + 9, "alike": noise[2]}, sign)
    assert [pair["better"] for pair in pairs[:2]] == [better, None]


def test_labels_stay_text_in_every_file(store, monkeypatch, capsys):
    out = store.parent / "tables"
    (out / "figures").mkdir(parents=True)
    for name in ("sweep-set-gone.png", "mine.png"):
        (out / "figures" / name).touch()
    # Laying out a figure is slow, and the report does so for each of them anyway.
    monkeypatch.setattr(outputs, "png", lambda figure: b"")
    monkeypatch.setattr(plots, "MOST_PANELS", 1)
    monkeypatch.setattr(sys, "argv", ["jaxopt-sc", "study", str(store), "--out", str(out)])
    with pytest.raises(SystemExit) as leaving:
        main()
    printed = capsys.readouterr().out
    assert leaving.value.code == 0 and ODD in printed and "92 runs: 92 feasible. 0 made now." in printed

    with (out / "runs.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["instance"] for row in rows} == {"'=1+1", ODD}
    assert [float(row["value"]) for row in rows] == [row["value"] for row in sc.Study.load(store).runs]

    rendered = MarkdownIt("commonmark").enable("table").render((out / "summary.md").read_text("utf-8"))
    cells = re.findall("<td[^>]*>(.*)</td>", rendered)
    assert not any("<" in cell for cell in cells)
    assert {"=1+1", ODD, "<script> scale=0.5"} <= set(map(html.unescape, cells))

    latex = (out / "summary.tex").read_text("utf-8")
    assert r"شمال \$x\_1\$ \textbar{} {*}a{*} \& 5\% \textbackslash{} &" in latex
    assert len({len(re.findall(r"(?<!\\)&", line)) for line in latex.splitlines() if "&" in line}) == 1

    report = (out / "report.html").read_text("utf-8")
    drawn = set(map(html.unescape, re.findall(r"<text [^>]*>([^<]*)</text>", report)))
    assert "<script" not in report and {"=1+1", ODD, "<script> scale=0.5"} <= drawn
    figures = {path.stem for path in (out / "figures").iterdir()}
    assert {"mine", "comparison", "convergence", "fronts", "sweep-scale-backorder_cost"} <= figures
    assert "sweep-set-gone" not in figures


def test_a_study_with_nothing_done_has_a_report(store):
    with closing(sqlite3.connect(store)) as sql, sql:
        sql.execute("DELETE FROM runs")
    study = sc.Study.load(store)
    study.save()
    assert "92 to do" in (store.parent / "report.html").read_text("utf-8") == outputs.page(study, {}).html()
    with open_in_excel(store.with_name("runs.csv")), pytest.warns(UserWarning, match="runs-new-1.csv"):
        study.save()
    assert store.with_name("runs-new-1.csv").read_bytes() == store.with_name("runs.csv").read_bytes()
    with pytest.raises(sc.InputError, match="still to do"):
        study.result(study.runs[0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("PRAGMA user_version = 3", "version 3 is newer"),
        ("PRAGMA application_id = 0", "is not a study's store"),
        ("UPDATE grid SET cell = '{'", "is damaged"),
        ("UPDATE runs SET figures = '{'", "is damaged"),
        (9000, "is damaged"),
    ],
)
def test_a_store_that_is_not_ours_is_refused_and_left_alone(store, change, message):
    if isinstance(change, int):
        store.write_bytes(store.read_bytes()[:change])
    else:
        with closing(sqlite3.connect(store)) as sql, sql:
            sql.execute(change)
    before = store.read_bytes()
    for use in (sc.Study.load, sc.run_study):
        with pytest.raises(sc.InputError, match=message) as refusal:
            use(store)
        # The error is still held, as a notebook holds its last one, and must hold no lock.
        with closing(sqlite3.connect(store, timeout=0)) as sql, suppress(sqlite3.DatabaseError):
            try:
                sql.execute("BEGIN EXCLUSIVE")
            except sqlite3.OperationalError:
                pytest.fail(f"still locked after: {refusal.value}")
    assert store.read_bytes() == before


def test_algorithms_that_differ_only_by_rounding_are_tied(store):
    with closing(sqlite3.connect(store)) as sql, sql:
        for key, seed, text in sql.execute("SELECT key, seed, figures FROM runs").fetchall():
            figures = json.loads(text)
            if "objectives" in figures:
                figures["objectives"]["profit"] = 1e4 * (1 + 2.3e-16 * (int(key, 16) % 7))
            sql.execute(
                "UPDATE runs SET figures = ? WHERE key = ? AND seed = ?", (json.dumps(figures), key, seed)
            )
    study = sc.Study.load(store)
    assert of(study.runs, "profit")["value"].nunique() > 2 and not of(study.summary, "profit")["rpd"].any()
    assert set(of(study.tests, "profit")["p"]) == {1} and of(study.pairs, "profit")["better"].isna().all()
