"""Better plans for a hard program, against HiGHS' optimum."""

import numpy as np
import pytest

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.exact import exchanges, neighbourhoods
from jaxopt_sc.exact.messages import Solution
from jaxopt_sc.exact.program import Program


def packing(seed, items):
    """Up to 1 or 2 of each item within three limits, and at least so much of a fourth."""
    random, program = np.random.default_rng(seed), Program()
    use = random.integers(1, 100, (4, items))
    program.offset = 7.0
    count = program.variables(
        (items,), cost=-use[:3].sum(0) - random.integers(60, size=items), high=1 + seed % 2, whole=True
    )
    program.add(program.rows((3,), high=use[:3].sum(1) // 3)[:, None], count, use[:3])
    program.add(program.rows((), low=use[3].sum() // 3), count, use[3])
    return program


def assert_holds(program, found):
    activity = program.matrix() @ found.values
    assert (activity <= program.row_high + 1e-6).all() and (activity >= program.row_low - 1e-6).all()
    assert (found.values >= -1e-6).all() and (found.values <= program.high + 1e-6).all()
    assert found.values == pytest.approx(found.values.round(), abs=1e-6)
    assert found.objective == pytest.approx(program.cost @ found.values + program.offset)


@pytest.mark.parametrize("seed", range(4))
def test_exchanges_come_close_to_the_optimum(seed, monkeypatch):
    monkeypatch.setattr(exchanges, "_MOST_IDLE_CORES", 2)
    program = packing(seed, 24)
    found = exchanges.exchanged(
        program, Solution("stopped"), program.solve(Deadline(), relax=True), Deadline()
    )
    assert_holds(program, found)
    assert found.objective == pytest.approx(program.solve(Deadline()).objective, rel=0.01)


def test_parts_improve_a_poor_plan(monkeypatch):
    monkeypatch.setattr(neighbourhoods, "_FIRST_SIZE", 8.0)
    program = packing(0, 24)
    worst = program.copy()
    worst.cost = -worst.cost
    values = worst.solve(Deadline()).values
    poor = Solution("stopped", values, program.cost @ values + program.offset)
    found = neighbourhoods._improved(program, poor, program.solve(Deadline(), relax=True), Deadline())
    assert_holds(program, found)
    assert found.objective == pytest.approx(program.solve(Deadline()).objective, rel=0.03)
