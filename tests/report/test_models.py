"""Each model's report, under labels that other programs would run, typeset or reverse."""

import json

import numpy as np
import pytest

import jaxopt_sc as sc
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.domains import domains, shown_plan
from jaxopt_sc.io.loading import locate
from jaxopt_sc.report import terminal
from tests.report.reading import ODD_LABELS, collisions, report_of


def oddly_labelled(example):
    document = json.loads(locate(example).read_text(encoding="utf-8"))
    for name, members in document["sets"].items():
        count = members if isinstance(members, int) else len(members)
        document["sets"][name] = [*ODD_LABELS, *(f"{'W' * 30}{i}" for i in range(count))][:count]
    return sc.load(document)


def busy_plan(problem):
    """It uses every member, and need not be feasible."""
    if not domains(problem):
        return shown_plan(problem, problem.model.first_plan(problem.instance, Deadline.after(5)))
    random = np.random.default_rng(0)
    return {
        name: random.integers(1, min(domain.high, 60) + 1, domain.shape)
        for name, domain in domains(problem).items()
    }


@pytest.mark.parametrize("example", ["vmi-5", "flowers-low", "purchaser-example", "jit-1", "channel-5"])
def test_labels_stay_text_and_nothing_collides(example, tmp_path, capsys):
    problem = oddly_labelled(example)
    result = sc.check(problem, busy_plan(problem))
    document = report_of(result, tmp_path)
    terminal.show_result(problem, result)
    printed = capsys.readouterr().out
    for label in ODD_LABELS[:4]:
        assert label in document.text and label in printed
    assert sum(label in " ".join(document.drawn) for label in ODD_LABELS[:4]) >= 3
    assert "cannot be drawn" not in document.text
    assert all(f"{amount:,.2f}" in document.drawn for amount in result.parts.values() if abs(amount) > 1)
    assert all(name in document.text for name in result.violations)
    assert collisions(result.plot()) == []
