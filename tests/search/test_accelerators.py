"""What can be shown about GPUs and TPUs on a machine with neither."""

import os
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxopt_sc as sc
from jaxopt_sc.algorithms.task import Task
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.search import batches, compiled, devices, driver
from jaxopt_sc.search.accelerators import Trial, grown
from jaxopt_sc.search.options import Options
from jaxopt_sc.search.session import Session
from tests import toys

# NSGA-II needs two objectives. The models' own code is the same under each algorithm, and slow to trace.
PAIRS = [
    *(("own", name) for name in ("GA", "DE", "VDO", "NSGA2")),
    ("vmi-3", "NSGA2"),
    ("flowers-low", "DE"),
    ("purchaser-2", "VDO"),
    ("jit-1", "GA"),
    ("channel-1", "DE"),
]
EVERY_PAIR = [
    (example, name)
    for example in dict(PAIRS)
    for name in ("GA", "DE", "VDO", *["NSGA2"] * (example in ("own", "vmi-3", "channel-1")))
]
everything = pytest.mark.exhaustive


def problem_named(example):
    return toys.mixed() if example == "own" else sc.load(example)


@pytest.mark.parametrize(
    ("example", "name"),
    [pytest.param(*pair, marks=() if pair in PAIRS else everything) for pair in EVERY_PAIR],
)
def test_lowers_for_cuda_and_tpu_with_no_host_call_or_float64(example, name):
    problem = problem_named(example)
    goal = Goal.single(problem.objectives, next(iter(problem.objectives)))
    encoding = Session(problem, Options(), print).encoding(
        None if name == "NSGA2" else goal, Deadline.after(None)
    )
    task = Task.of(problem, encoding, goal, np.float32, False)
    batch = driver.batch_of(
        [driver.Job(getattr(sc, name)(population=8), goal, s) for s in (0, 1)], np.float32
    )

    def search(task, batch):
        runs = compiled.start.function(task, batch, np.int32(0))
        limits = compiled.Limits(np.int32(9), np.zeros(2, np.float32))
        return compiled.advance(task, batch, limits, runs, np.int32(5))[1]

    # Export itself refuses a callback to the host.
    exported = jax.export.export(jax.jit(search), platforms=["cuda", "tpu"])(task, batch)
    program = exported.mlir_module()
    assert exported.platforms == ("cuda", "tpu") and "stablehlo.while" in program
    assert not [word for word in ("xf64>", "threefry", "xla_cpu") if word in program]


@pytest.mark.parametrize(
    ("example", "name"),
    [pytest.param(*pair, marks=() if pair[0] == "own" else everything) for pair in EVERY_PAIR],
)
def test_every_transfer_is_explicit(example, name):
    problem, call = problem_named(example), sc.front if name == "NSGA2" else sc.solve
    with jax.transfer_guard("disallow"):
        answer = call(problem, getattr(sc, name)(population=32), generations=130 if example == "own" else 20)
    assert answer.feasible


@pytest.mark.parametrize("flag", ["--quick", pytest.param("--exhaustive", marks=everything)])
def test_four_devices_give_the_results_of_one(flag):
    flags = os.environ.get("XLA_FLAGS", "") + " --xla_force_host_platform_device_count=4"
    done = subprocess.run(
        [sys.executable, "-m", "tests.search.four_devices", flag],
        env=os.environ | {"XLA_FLAGS": flags},
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and done.stdout == "alike\n", done.stderr


def wasteful(plan):
    """Its working memory is 160 KB a member."""
    terms = jax.numpy.sin(plan["x"][0] * np.arange(40_000, dtype=np.float32) / 1e5)
    return jax.numpy.sum(jax.lax.optimization_barrier(terms))


def test_what_does_not_fit_runs_in_slices(monkeypatch, tmp_path):
    problem = sc.Problem({"x": sc.Real(0, 1, shape=1)}, {"cost": sc.minimize(wasteful)})
    built = []

    def spy(task, jobs, *others):
        made = driver.Driver(task, jobs, *others)
        made.await_program()
        built.append((len(jobs), task.layout.at_once))
        return made

    def histories(**options):
        built.clear()
        found = sc.solve_many(problem, sc.DE(population=16), generations=6, polish=False, **options)
        return [result.history for result in found]

    monkeypatch.setattr(batches, "Driver", spy)
    whole = histories(seeds=range(5))
    assert built == [(5, None)]
    monkeypatch.setenv(devices.MEMORY_VARIABLE, "0.009")
    np.testing.assert_allclose(histories(seeds=range(5)), whole, rtol=1e-4)
    assert built == [(3, None), (2, None)]
    with pytest.raises(sc.InputError, match="checkpoint: it holds one batch"):
        histories(seeds=range(5), checkpoint=tmp_path / "run.npz")
    monkeypatch.setenv(devices.MEMORY_VARIABLE, "0.002")
    np.testing.assert_allclose(histories(seeds=[0]), whole[:1], rtol=1e-4)
    assert built == [(1, 3)]
    monkeypatch.setenv(devices.MEMORY_VARIABLE, "1e-7")
    with pytest.raises(sc.InputError, match="16 members with 1 genes do not fit in memory"):
        histories(seeds=[0])


@pytest.mark.parametrize("choice", ["cpu", " CPU:0"])
def test_names_of_the_cpu(choice):
    assert devices.local_devices(choice)[0] == jax.local_devices(backend="cpu")[0]


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ("tpu", "finds no tpu"),
        ("cpu:99", "no cpu:99"),
        ("cpu:-1", "gpu:0"),
        ("gpuu", "gpuu"),
        (0, "not 0"),
        ([], "kind"),
    ],
)
def test_a_device_that_is_not_there_is_bad_input(choice, message):
    with pytest.raises(sc.InputError, match=f"device: .*{message}"):
        sc.solve(toys.bowl(), device=choice)


@pytest.mark.parametrize(
    ("example", "algorithm", "seeds", "options", "platform", "grows"),
    [
        ("own", sc.DE(), 1, {}, "cpu", False),
        ("own", sc.DE(), 200, {}, "gpu", False),
        ("own", sc.DE(), 1, {"time_limit": 9}, "gpu", True),
        ("own", sc.DE(), 1, {"time_limit": 9, "generations": 9}, "cpu", False),
        ("own", sc.DE(population=50), 1, {"time_limit": 9}, "cpu", False),
        ("own", sc.LocalSearch(), 1, {"time_limit": 9}, "cpu", False),
        ("own", sc.LocalSearch(), 1, {"device": "gpu"}, "gpu", False),
        ("purchaser-2", sc.DE(), 1, {"time_limit": 9}, "cpu", False),
        ("purchaser-2", sc.DE(), 32, {"time_limit": 9}, "gpu", False),
    ],
)
def test_only_a_search_that_can_fill_a_gpu_goes_there(
    monkeypatch, example, algorithm, seeds, options, platform, grows
):
    monkeypatch.setattr(devices, "local_devices", lambda name: [SimpleNamespace(platform=name or "gpu")])
    session = Session(toys.bowl() if example == "own" else sc.load(example), Options(**options), print)
    encoding = session.encoding(None, Deadline())
    job = session.batches.prepared(encoding, driver.Job(algorithm, None, 0))
    assert session.batches.devices_for(encoding, [job] * seeds)[0].platform == platform
    assert (job.given is not None) == grows and job.algorithm.population <= 128


@pytest.mark.parametrize(
    ("lanes", "room", "limit", "population"),
    [
        (1, 1e9, 600, 128),
        (2048, 1e9, 600, 2048),
        (2048, 600, 600, 512),
        (1e9, 1e9, 40, 2048),
        (1e9, 1e9, 600, 2**17),
    ],
)
def test_a_population_grows_while_that_is_nearly_free(monkeypatch, lanes, room, limit, population):
    """A device that takes so many members at once, with room for so many. Compiling takes 5 s."""
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])

    def tried(members):
        now[0] += 5
        return Trial(members, members, 5.0, max(members / lanes, 1)) if members <= room else None

    assert grown(Trial(128, 128, 5.0, max(128 / lanes, 1)), tried, 20, Deadline.after(limit)) == population


def test_a_timed_search_runs_with_the_population_that_it_grew_to(monkeypatch):
    monkeypatch.setattr(devices, "is_accelerator", lambda _: True)
    monkeypatch.setattr(
        driver.Driver, "trial_seconds", lambda self: max(self.jobs[0].algorithm.population, 512)
    )
    result = sc.solve(toys.bowl(), "de", time_limit=3000, stall=20, polish=False)
    assert result.settings["population"] == 512 and result.evaluations == 512 * result.generations
