"""One timed search on several cores."""

from dataclasses import replace

import numpy as np
import pytest

import jaxopt_sc as sc
from jaxopt_sc.core.model import ModelProblem
from jaxopt_sc.search import batches, islands


@pytest.fixture
def chained(monkeypatch):
    """A cheap model that asks for islands, on a machine that always has three cores to give."""
    problem = sc.load("vmi-3")

    def encode(*arguments):
        return replace(problem.model.encode(*arguments), sequential=True)

    monkeypatch.setattr(batches, "usable_cores", lambda: 3)
    monkeypatch.setattr(islands, "_LEAST_OF_A_CORE", 1e-9)
    return ModelProblem(replace(problem.model, encode=encode, bound=None), problem.instance)


def test_islands_differ_and_the_best_of_them_goes_on(chained, monkeypatch):
    advanced, rounds = islands.Islands.advanced, []

    def watched(self, advance, batch, runs):
        costs = []

        def one(batch, runs):
            end = advance(batch, runs)
            costs.append(float(end[0].incumbents.best.cost[0]))
            return end

        end = advanced(self, one, batch, runs)
        rounds.append((costs, float(end[0].incumbents.best.cost[0])))
        return end

    monkeypatch.setattr(islands.Islands, "advanced", watched)
    result = sc.solve(chained, sc.DE(population=8), time_limit=600, stall=200, polish=False)
    assert [len(costs) for costs, _ in rounds[:3]] == [2, 3, 3] and any(
        len(set(costs)) > 1 for costs, _ in rounds
    )
    assert all(kept == min(costs) for costs, kept in rounds)
    assert (np.diff(result.history) >= 0).all() and len(result.history) == result.generations
    assert 2 * 8 * result.generations < result.evaluations <= 3 * 8 * result.generations
    assert result.feasible and result.objectives["profit"] == pytest.approx(11_107.41, rel=1e-3)


def test_a_counted_run_stays_on_one_so_that_its_seed_repeats_it(chained):
    result = sc.solve(chained, sc.DE(population=8), time_limit=600, generations=20, polish=False)
    assert result.evaluations == 8 * 20


@pytest.mark.parametrize(("free", "usual"), [(16, 8), (3, 4), (1, 1)])
def test_their_number_follows_the_cores_that_they_get(free, usual):
    group, counts = islands.Islands(8), []
    for _ in range(60):
        group._resize(min(free, group._wanted))
        counts.append(group._wanted)
    assert np.median(counts) == usual
