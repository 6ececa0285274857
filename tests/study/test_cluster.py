"""A user's algorithm on Ray, and how Ray's driver starts and stops."""

import _thread
import importlib
import os
import subprocess
import sys
import threading
from types import ModuleType, SimpleNamespace

import pytest

import jaxopt_sc as sc
from jaxopt_sc.study import cluster, ray_driver
from jaxopt_sc.study.grid import SeedBatch

GRID = {"instances": ["vmi-3"], "seeds": 2, "generations": 3, "polish": False}
SAMPLER = """
from dataclasses import dataclass

import jaxopt_sc as sc


@dataclass(frozen=True, kw_only=True)
class Sampler(sc.Algorithm):
    name = "{}"
    draws: int = 4

    def step(self, key, task, state, incumbents):
        return state, task.updated(incumbents, task.evaluate(key, task.sample(key, self.draws)))
"""


@pytest.fixture
def without_ray(monkeypatch):
    monkeypatch.setattr(cluster, "find_spec", lambda name: True)


@pytest.mark.skipif(cluster.find_spec("ray") is None, reason="Ray is not installed")
def test_a_users_algorithm_gives_on_ray_what_it_gives_here(tmp_path, monkeypatch):
    (tmp_path / "my_sampler.py").write_text(SAMPLER.format("sampler-on-ray"))
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend("")  # as in a notebook
    grid = GRID | {"algorithms": [importlib.import_module("my_sampler").Sampler(draws=9)]}
    here, there = sc.run_study(grid, out="here"), sc.run_study(grid, out="there", ray=True, workers=1)
    assert [row["error"] for row in there.runs] == [None, None]
    assert [row["value"] for row in there.runs] == [row["value"] for row in here.runs]
    assert len({row["value"] for row in there.runs}) == 2


@pytest.mark.parametrize("module", ["__main__", "builtins"])
def test_one_that_workers_cannot_import_is_refused_before_ray_starts(
    module, tmp_path, monkeypatch, without_ray
):
    scope = {"__name__": module}
    exec(SAMPLER.format(f"sampler-in-{module}"), scope)
    monkeypatch.setattr(subprocess, "Popen", None)
    with pytest.raises(sc.InputError, match=r"cannot import Sampler.*move it to the top level of a module"):
        sc.run_study(GRID | {"algorithms": [scope["Sampler"]()]}, out=tmp_path, ray=True)


def test_a_node_without_the_module_says_so():
    batch = SeedBatch("key", "digest", {"algorithm": "mine"}, [3, 4], 2)
    runs = ray_driver.study_batch(batch, b"", "not_on_this_node", None, 0)
    assert [run.seed for run in runs] == [3, 4] and "cannot import not_on_this_node" in runs[0].error


def test_ctrl_c_reaches_the_study_first_on_simulated_windows(tmp_path, monkeypatch, without_ray):
    """Simulated: Windows' flags are recorded and dropped, and, as there, Ctrl-C ends no wait on a pipe.

    The stand-in for the driver ends well only if it is told to, by the end of its input.
    """
    started, popen = [], subprocess.Popen

    def windows_popen(*arguments, creationflags, **others):
        started.append((creationflags, popen(*arguments, **others)))
        threading.Timer(0.5, _thread.interrupt_main).start()
        return started[0][1]

    waiting = (
        "import faulthandler, sys; faulthandler.dump_traceback_later(60, exit=True); sys.stdin.buffer.read()"
    )
    monkeypatch.setattr(cluster, "_LAUNCH", waiting)
    monkeypatch.setattr(cluster, "sys", SimpleNamespace(**vars(sys) | {"platform": "win32"}))
    monkeypatch.setattr(subprocess, "Popen", windows_popen)
    with pytest.raises(KeyboardInterrupt):
        sc.run_study(GRID | {"algorithms": ["de"]}, out=tmp_path, ray=True)
    ((flags, driver),) = started
    create_new_process_group = 0x200
    assert flags & create_new_process_group and driver.returncode == 0


def test_a_driver_that_dies_is_an_error_with_its_last_words(tmp_path, monkeypatch, without_ray):
    monkeypatch.setattr(cluster, "_LAUNCH", "raise SystemExit('no room')")
    with pytest.raises(sc.InputError, match=r"(?s)ray: it stopped.*no room"):
        sc.run_study(GRID | {"algorithms": ["de"]}, out=tmp_path, ray=True)


@pytest.mark.parametrize(
    ("node", "constants"),
    [
        ({}, {"ENABLE_RAY_CLUSTER": False}),
        ({"start_api_server": None}, {}),
        ({"start_api_server": None}, {"ENABLE_RAY_CLUSTER": True}),
    ],
)
def test_a_ray_without_the_switches_for_loopback_is_not_started(node, constants, monkeypatch):
    """A stand-in for another release. It has no `init`."""
    members = {
        "ray": {"__version__": "9.0"},
        "ray._private": {"ray_constants": SimpleNamespace(**constants)},
        "ray._private.node": {"Node": SimpleNamespace(**node)},
    }
    for name, values in members.items():
        monkeypatch.setitem(sys.modules, name, ModuleType(name))
        vars(sys.modules[name]).update(values)
    with pytest.raises(sc.InputError, match=r"version 9\.0 cannot be kept to this machine"):
        ray_driver.start_local(1)
    assert os.environ["RAY_USAGE_STATS_ENABLED"] == "0"
