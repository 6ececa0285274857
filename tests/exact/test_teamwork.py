"""How a model's solver and its search share a run, with stand-ins for both."""

import threading

import pytest

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.errors import SolverError
from jaxopt_sc.exact import teamwork


class Solver:
    """It is done once it has met a plan this good."""

    def __init__(self, enough):
        self.best, self.enough, self.improvers, self.constructions = 9, enough, set(), 0

    @property
    def done(self):
        return self.best <= self.enough

    def construct(self):
        self.constructions += 1

    def solve(self, deadline):
        self.improvers.add(threading.get_ident())

    def improve(self, deadline):
        self.improvers.add(threading.get_ident())
        self.best -= 1

    def adopt(self, plans, deadline):
        self.best = min(self.best, *plans)

    def best_plans(self):
        return [self.best]


class Search:
    """Each turn betters its start by one."""

    has_reached_target = False

    def __init__(self, compiling=0.0, turns=99):
        self.compiling, self.turns, self.starts, self.started = compiling, turns, [], False

    @property
    def goes_on(self):
        return len(self.starts) < self.turns

    def seconds_to_start(self):
        return self.compiling

    def start(self, deadline):
        self.started = True
        return True

    def __call__(self, until, starts=()):
        self.starts += starts
        return [starts[0] - 1]


def run(monkeypatch, cores, solver, search, seconds=600):
    monkeypatch.setattr(teamwork, "usable_cores", lambda: cores)
    deadline = Deadline.after(seconds)
    teamwork.work_together(solver, search, deadline, (0.5, 1), 0.5)
    assert not deadline.interrupt.is_set() and solver.constructions == 1
    return deadline


@pytest.mark.parametrize("cores", [1, 2])
def test_the_search_sets_out_from_the_best_plan_until_the_solver_is_done(monkeypatch, cores):
    run(monkeypatch, cores, Solver(6), search := Search())
    assert search.starts == [9, 8, 7]


@pytest.mark.parametrize("cores", [1, 2])
def test_a_quick_proof_compiles_nothing(monkeypatch, cores):
    run(monkeypatch, cores, Solver(9), search := Search(compiling=100))
    assert not search.started


@pytest.mark.parametrize("cores", [1, 2])
def test_an_open_gap_keeps_it_going_unless_the_search_s_work_was_counted_out(monkeypatch, cores):
    assert run(monkeypatch, cores, Solver(-1e9), Search(compiling=1), seconds=0.3).passed
    assert not run(monkeypatch, cores, Solver(-1e9), Search(turns=1)).passed


def test_a_search_that_cannot_compile_in_time_leaves_its_core_to_the_solver(monkeypatch):
    run(monkeypatch, 2, solver := Solver(7), search := Search(compiling=1e6))
    assert not search.started and solver.done and len(solver.improvers) == 2


def test_the_solver_s_failure_is_raised_at_once(monkeypatch):
    def failing(deadline):
        raise SolverError("it died")

    solver = Solver(-1e9)
    solver.solve = failing
    with pytest.raises(SolverError, match="it died"):
        run(monkeypatch, 2, solver, Search(turns=1e18), seconds=None)
