"""A time limit that ends before the search has compiled."""

import threading

import pytest

import jaxopt_sc as sc
from jaxopt_sc._background import left_behind
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.search import batches, compile_timeout


def test_a_late_build_is_left_behind_and_a_timely_one_returned():
    release = threading.Event()
    with pytest.raises(compile_timeout.CompileTimeout):
        compile_timeout.with_timeout(release.wait, Deadline.after(-5))
    assert left_behind()
    release.set()
    assert compile_timeout.with_timeout(lambda: 7, Deadline()) == 7
    with pytest.raises(ZeroDivisionError):
        compile_timeout.with_timeout(lambda: 1 / 0, Deadline())


@pytest.mark.parametrize("name", ["vmi-3", "flowers-low", "purchaser-2", "jit-1", "channel-1"])
def test_each_model_then_gives_a_checked_first_plan_and_says_so(name, monkeypatch):
    def too_slow(*_):
        raise compile_timeout.CompileTimeout

    monkeypatch.setattr(batches, "with_timeout", too_slow)
    result = sc.solve(sc.load(name), "ga", time_limit=100)
    assert result.feasible and (result.stopped_by, result.generations) == ("unstarted", 0)


def test_a_hopeless_compilation_is_begun_only_when_asked_for_again(monkeypatch):
    def begun(*_):
        attempts.append(1)
        raise compile_timeout.CompileTimeout

    monkeypatch.setattr(batches, "with_timeout", begun)
    monkeypatch.setattr(batches, "search_compiling_seconds", lambda _: 1e6)
    problem, attempts = sc.generate("green-vmi", "23", seed=0), []
    for count in (0, 1):
        result = sc.solve(problem, "de", time_limit=100)
        assert result.feasible and result.stopped_by == "unstarted" and len(attempts) == count
