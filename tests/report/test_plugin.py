"""The model in docs/plugins.md, found as an installed one is."""

from dataclasses import replace

import pytest

import jaxopt_sc as sc
from tests.plug_ins import shelf_model
from tests.report.reading import report_of
from tests.test_docs import ROOT, blocks

PAGE = ROOT / "docs/plugins.md"


@pytest.fixture
def installed(tmp_path):
    with shelf_model(PAGE, tmp_path):
        yield


def test_the_documented_plug_in_is_solved_and_reported(installed, tmp_path):
    problem = sc.load("corner-shop")
    result = sc.solve(problem, generations=200)
    # At the optimum the units are in proportion to the squares of the appeals.
    assert result.plan["units"].tolist() == [4, 16, 36] and result.objectives["profit"] == pytest.approx(252)
    assert sc.generate("shelf", 7).instance.size("product") == 7
    document = report_of(result, tmp_path)
    assert {"units", "dates"} <= set(document.drawn) and ["dates", "36"] in document.rows
    assert ["length", "56.00", "at most", "56.00"] in document.rows

    names = {"MODEL": problem.model}
    exec(blocks(PAGE, "py")[1], names)
    problem.model = names["MODEL"]
    assert result.plot().axes[0].get_title("left") == "Room on the shelf"

    problem.model = replace(problem.model, picture=lambda *_: 1 / 0)
    document = report_of(sc.check(problem, result), tmp_path)
    assert "ZeroDivisionError" in document.text and ["dates", "36"] in document.rows
