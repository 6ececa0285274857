"""Running, resuming and reusing. Every search here has one shape, so that a process compiles once."""

import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress
from ipaddress import ip_address

import psutil
import pytest

import jaxopt_sc as sc
from jaxopt_sc.study import cluster, executing, ray_driver

BATCH = 25
# The long form has 1,000 runs, kills Ray's worker midway and resumes on Ray too. It takes a minute more.
LONG = bool(os.environ.get("JAXOPT_SC_LONG_TESTS"))
RUNS = 1000 if LONG else 300
LARGE = f"""
format = 1
seeds = {2 * BATCH}
batch = {BATCH}
generations = 6
polish = false
instances = ["vmi-3"]
algorithms = [{{algorithm = "de", population = 8, scale = [0.3, 0.8]}}]
sweep.scale.backorder_cost = {[0.5 + step / 16 for step in range(RUNS // (4 * BATCH))]}
"""
SMALL = {
    "seeds": BATCH,
    "generations": 6,
    "polish": False,
    "population": 8,
    "instances": ["vmi-3"],
    "algorithms": ["de", "exact"],
}
posix = pytest.mark.skipif(os.name != "posix", reason="it sends POSIX signals")


def untimed(study):
    return [{name: value for name, value in row.items() if name != "seconds"} for row in study.runs]


def query(folder, sql):
    with closing(sqlite3.connect(folder / "study.sqlite", timeout=30)) as connection:
        return connection.execute(sql).fetchall()


def done(folder):
    return query(folder, "SELECT * FROM runs WHERE status = 'done'")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    file = tmp_path_factory.mktemp("unbroken") / "large.toml"
    file.write_text(LARGE)
    study = sc.run_study(file)
    assert study.executed == RUNS and len({row["value"] for row in study.runs}) > RUNS / 2
    return file, untimed(study)


@contextmanager
def command(file, out, *options):
    """The study in a process of its own, which is killed with SIGKILL on leaving."""
    process = psutil.Popen([sys.executable, "-m", "jaxopt_sc", "study", file, "--out", out, *options])

    def until(condition):
        give_up = time.monotonic() + 300
        while process.poll() is None and time.monotonic() < give_up:
            with suppress(sqlite3.OperationalError, psutil.Error):
                if found := condition():
                    return found
            time.sleep(0.1)
        pytest.fail("the study ended, or took too long")

    try:
        yield process, until
    finally:
        process.kill()
        process.wait()


def assert_resumes_to_the_same(unbroken, folder, **options):
    file, expected = unbroken
    before = done(folder)
    resumed = sc.run_study(file, out=folder, **options)
    assert 0 < resumed.executed == RUNS - len(before) < RUNS
    assert untimed(resumed) == expected and set(before) <= set(done(folder))
    assert query(folder, "SELECT sum(attempts) FROM runs")[0][0] <= RUNS + BATCH


@posix
def test_a_study_killed_midway_resumes_to_the_same(unbroken, tmp_path):
    with command(unbroken[0], tmp_path) as (_, until):
        until(lambda: len(done(tmp_path)) >= (RUNS / 2 if LONG else BATCH))
        assert {row["status"] for row in sc.Study.load(tmp_path).runs} == {"done", "pending"}
    assert_resumes_to_the_same(unbroken, tmp_path)


def on_loopback(address):
    host = ip_address(address.ip)
    return (getattr(host, "ipv4_mapped", None) or host).is_loopback


def titled(process, *titles):
    return [one for one in process.children(recursive=True) if " ".join(one.cmdline()).startswith(titles)]


@posix
@pytest.mark.skipif(cluster.find_spec("ray") is None, reason="Ray is not installed")
def test_on_ray_too_with_a_worker_killed_on_the_way(unbroken, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    with command(unbroken[0], tmp_path, "--ray", "--workers", "1") as (process, until):
        until(lambda: len(done(tmp_path)) >= LONG * RUNS / 5 and titled(process, "ray::study_batch"))[
            0
        ].kill()
        until(lambda: len(done(tmp_path)) >= (RUNS / 2 if LONG else BATCH))
        process.suspend()
        family, workers = process.children(recursive=True), titled(process, "ray::study_batch", "ray::IDLE")
        sockets = [socket for one in family for socket in one.net_connections()]
        assert sockets and all(on_loopback(end) for one in sockets for end in (one.laddr, one.raddr) if end)
        assert not any("dashboard.py" in " ".join(one.cmdline()) for one in family)
        if hasattr(process, "memory_maps"):  # macOS has none
            with_jax = [one for one in family if "jaxlib" in str(one.memory_maps())]
            assert with_jax and set(with_jax) <= set(workers)
    assert_resumes_to_the_same(unbroken, tmp_path, **({"ray": True, "workers": 1} if LONG else {}))

    def running(one):
        with suppress(psutil.NoSuchProcess):
            return one.status() != psutil.STATUS_ZOMBIE

    give_up = time.monotonic() + 60
    while any(map(running, family)):
        assert time.monotonic() < give_up, "Ray outlived the study"
        time.sleep(0.1)


def test_a_run_is_what_solve_many_gives(tmp_path):
    study = sc.run_study({**SMALL, "sweep": {"set": {"unit_cost": 6}}}, out=tmp_path)
    problem = sc.change(sc.load("vmi-3"), unit_cost=6)
    results = sc.solve_many(problem, sc.DE(population=8), seeds=range(BATCH), generations=6, polish=False)
    assert [row["value"] for row in study.runs[:BATCH]] == [one.objectives["profit"] for one in results]
    assert study.result(study.runs[3]).plan["sales"].tolist() == results[3].plan["sales"].tolist()


def test_a_changed_study_makes_only_the_runs_that_changed(tmp_path):
    source = tmp_path / "plant.json"
    sc.save(sc.load("vmi-3"), source)
    first = {**SMALL, "instances": [source]}

    def made(**changes):
        return sc.run_study({**first, **changes}, out=tmp_path).executed

    assert [made(), made(), made(seeds=2 * BATCH), made(generations=7)] == [BATCH + 1, 0, BATCH, BATCH]
    assert made(sweep={"scale": {"unit_cost": [1, 0.9]}}, instances=["vmi-3"]) == BATCH + 1
    sc.save(sc.change(sc.load("vmi-3"), unit_cost=5), source, overwrite=True)
    assert made() == BATCH + 1
    assert len(sc.Study.load(tmp_path).runs) == BATCH + 1


def test_a_failing_run_costs_only_itself_and_is_tried_again(tmp_path, monkeypatch):
    answers = executing._answers

    def failing(problem, recipe, seeds, device):
        if 3 in seeds:
            raise MemoryError("no room")
        # At the width that is compiled already.
        return answers(problem, recipe, seeds * BATCH, device)[:1]

    study = {**SMALL, "seeds": 5, "algorithms": ["de"]}
    monkeypatch.setattr(executing, "_answers", failing)
    runs = sc.run_study(study, out=tmp_path).runs
    assert [row["error"] for row in runs] == [None, None, None, "MemoryError: no room", None]
    assert [row["status"] for row in runs] == ["done"] * 3 + ["failed", "done"]
    monkeypatch.setattr(executing, "_answers", lambda p, r, seeds, d: answers(p, r, seeds * BATCH, d)[:1])
    again = sc.run_study(shutil.copy(tmp_path / "study.sqlite", tmp_path / "moved.sqlite"))
    assert again.executed == 1 and again.runs[3]["feasible"] and again.runs[3]["error"] is None


def test_ctrl_c_stores_no_run_that_it_cut_short(tmp_path, monkeypatch):
    from jaxopt_sc.search.session import Session

    advance = Session.advance

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        return advance(*arguments)

    monkeypatch.setattr(Session, "advance", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sc.run_study({**SMALL, "algorithms": ["exact", "de"]}, out=tmp_path)
    assert [row["status"] for row in sc.Study.load(tmp_path).runs] == ["done"] + ["pending"] * BATCH
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_second_process_is_refused_until_the_first_has_gone(tmp_path):
    hold = (
        "import sys, pathlib; from jaxopt_sc.study.store import locked\n"
        "with locked(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    )
    arguments = [sys.executable, "-c", hold, str(tmp_path / "study.sqlite")]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        with pytest.raises(sc.InputError, match="another process is running this study"):
            sc.run_study(SMALL, out=tmp_path)
        other.kill()
    assert sc.run_study({**SMALL, "algorithms": ["exact"]}, out=tmp_path).executed == 1


def test_results_may_not_go_into_an_instance_s_folder(tmp_path):
    sc.save(sc.load("vmi-3"), tmp_path / "plant")
    with pytest.raises(sc.InputError, match="is an input of the study"):
        sc.run_study({**SMALL, "instances": [tmp_path / "plant"]}, out=tmp_path / "plant")


def test_without_ray_or_with_a_bad_address_the_message_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "find_spec", lambda name: True)
    with pytest.raises(sc.InputError, match="ray: no cluster answers at head: expected HOST:PORT"):
        sc.run_study(SMALL, out=tmp_path, ray="head")
    monkeypatch.setattr(cluster, "find_spec", lambda name: None)
    with pytest.raises(sc.InputError, match=r"Ray is not installed.*pip install"):
        sc.run_study(SMALL, out=tmp_path, ray=True)


def test_a_task_asks_for_a_gpu_where_there_is_one():
    with_gpus, without = {"CPU": 8, "GPU": 2}, {"CPU": 8}
    asked = [(with_gpus, None), (with_gpus, "gpu"), (with_gpus, "cpu"), (without, None)]
    assert [ray_driver.gpus_for_a_task(*one) for one in asked] == [1, 1, 0, 0]
    with pytest.raises(sc.InputError, match="the cluster has none"):
        ray_driver.gpus_for_a_task(without, "gpu")
