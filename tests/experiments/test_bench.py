import subprocess
import sys
import time

import jax
import numpy as np
import psutil
import pytest
from pymoo.problems import get_problem
from scipy.optimize import rosen

import jaxopt_sc as sc
from experiments import common
from experiments.bench import contenders, interpreters, measuring, tables, waiting


def test_the_objectives_are_the_standard_ones():
    members = np.random.default_rng(0).random((5, 12))
    np.testing.assert_allclose(contenders.rosenbrock(members), rosen(members.T))
    theirs = get_problem("zdt1", n_var=12).evaluate(members)[:, 1]
    np.testing.assert_allclose(contenders.zdt1_second(members), theirs)


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", ["CMA-ES", "PSO"])
def test_every_library_descends_the_valley_in_the_same_generations(kind):
    for name, contender in contenders.CONTENDERS.items():
        if name.endswith(kind):
            done, cost = contender.runner(32, 4)(200, 0)
            assert done == 200 and cost < (1e-9 if kind == "CMA-ES" else 10), name


def test_a_generation_is_timed_by_the_generations_that_ran(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(measuring.time, "perf_counter", lambda: clock[0])

    def in_tens(generations, seed):
        done = -(-generations // 10) * 10
        clock[0] += done / 128
        return done, None

    assert measuring.seconds_a_generation({"peer": in_tens}, 3, 1.0) == {"peer": 1 / 128}


def test_releases_are_compared_round_by_round(monkeypatch, tmp_path):
    """The machine's speed drifts, and a spell falls on one call of each release. Neither may show."""
    drift = np.array([1.0, 2.0, 1.5, 3.0, 2.5])
    base, other = drift * [1, 1, 9, 1, 1], drift * [0.1, 1, 1, 1, 1]

    def compared(_, cases, __):
        def timings(release, seconds):
            return [interpreters.Timing(release, one / 1e3, one / 1e3) for one in seconds]

        return [
            [timings("1", base), timings("2", other * (1.3 if name == "dual-channel" else 0.9))]
            for name, _ in cases
        ]

    monkeypatch.setattr(interpreters, "compared", compared)
    text, verdict = tables.releases(["one", "other"], True, tmp_path)
    assert "| DE, 64 x 32 | 2.5 ms a generation | 0.90 (0.90) |" in text
    assert "| dual-channel, 10 | 400 evaluations a second | 1.30 (1.30) |" in text
    assert text.count("0.90 (0.90)") == 13
    assert "1.30 times as long (dual-channel, 10)" in verdict and "MISSED" in verdict


@pytest.mark.exhaustive
def test_interpreters_time_an_algorithm_and_a_model():
    timings = interpreters.compared([sys.executable] * 2, [("our DE", (64, 32)), ("green-vmi", "5")], 3)
    flat = [timing for of_case in timings for of_python in of_case for timing in of_python]
    assert len(flat) == 12 and {timing.release for timing in flat} == {jax.__version__}
    assert all(timing.seconds > 0 and timing.cpu_seconds > 0 for timing in flat)


def test_the_peak_counts_memory_that_was_freed_again():
    def work():
        held = np.ones(200_000_000, np.uint8)
        time.sleep(0.3)
        return int(held[-1])

    returned, peak = common.peak_bytes(work)
    assert returned == 1 and peak - psutil.Process().memory_info().rss > 150e6


def test_a_commands_memory_counts_its_workers():
    worker = "held = b'x' * 200_000_000; print(flush=True); input()"
    command = [
        sys.executable,
        "-c",
        f"import subprocess, sys; subprocess.run([sys.executable, '-c', {worker!r}])",
    ]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        held = common._resident_bytes(process.pid)
        process.communicate(b"\n")
    assert held > 200e6 and common._resident_bytes(process.pid) == 0


def test_gaps_against_time_are_from_the_best_of_any_method(monkeypatch, tmp_path):
    profits = {"auto": [99.0, 100.0], "de": [None, 90.0], "exact": []}

    def command(_, __, ___, method, ____, limit):
        if not profits[method]:
            return common.Measured(None, 1.0, 0.0)
        profit = profits[method].pop(0)
        result = {
            "objectives": {"profit": profit},
            "feasible": bool(profit),
            "gap": 0.5,
            "stopped_by": "time",
        }
        return common.Measured(result, limit + 0.5, 0.0)

    monkeypatch.setattr(waiting, "run_command", command)
    measured = {"case": waiting.against_time("green-vmi", "3", (5, 10))}
    text = tables.table("", waiting.time_rows(measured, (5, 10)))
    assert "| auto | 1.00% in 5.5 s | 0.00% in 10.5 s | 50.00% |" in text
    assert "| de | no plan in 5.5 s | 10.00% in 10.5 s |" in text and "| exact |  |  | too large |" in text
    waiting.plot(measured, tmp_path / "waiting.png")
    assert (tmp_path / "waiting.png").stat().st_size > 5000


@pytest.mark.exhaustive
def test_climbers_reach_the_optimum_unless_they_keep_restarting():
    from experiments.bench.controls import Climbers

    problem, options = sc.load("vmi-5"), {"generations": 2000, "polish": False}
    steady, restless = (
        sc.solve(problem, Climbers(population=8, patience=patience, restart=False), **options)
        for patience in (1e9, 0.0)
    )
    assert restless.objectives["profit"] < steady.objectives["profit"] == pytest.approx(20_864.665, rel=1e-4)
