"""A solver that dies is an error with its cause, and Ctrl-C is not what kills it."""

import signal
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.errors import SolverError
from jaxopt_sc.exact import workers
from tests.exact.test_program import knapsacks

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")


def on_solving(statement):
    return f"import os, signal\ndef Highs():\n    {statement}\n"


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("raise ImportError('libhighs.so is missing')", "exit status 1: ImportError: libhighs.so is missing"),
        (on_solving("os._exit(7)"), "exit status 7$"),
        (on_solving("raise RuntimeError('vector too long')"), "RuntimeError: vector too long"),
        (on_solving("raise MemoryError"), "out of memory"),
        (on_solving("os.write(2, b'noise\\n' * 99999 + b'bad_alloc'); os._exit(3)"), "3: .*bad_alloc$"),
        pytest.param(on_solving("os.kill(os.getpid(), signal.SIGKILL)"), "SIGKILL.*memory", marks=posix_only),
    ],
    ids=["import", "exit", "error", "memory", "flood", "kill"],
)
def test_a_death_is_an_error_with_its_cause(source, cause, highspy_is):
    highspy_is(source)
    with pytest.raises(SolverError, match=cause):
        knapsacks(0)[0].solve(Deadline())


def test_a_worker_that_cannot_start_is_an_error(monkeypatch, tmp_path):
    workers._kill_idle()
    with monkeypatch.context() as patch, pytest.raises(SolverError, match="could not be started"):
        patch.setattr(sys, "executable", str(tmp_path / "python"))
        knapsacks(0)[0].solve(Deadline())
    assert knapsacks(0)[0].solve(Deadline()).status == "optimal"


def test_a_program_that_highs_refuses_is_an_error():
    program = knapsacks(0)[0]
    program.add(0, 0, 1e18)
    with pytest.raises(SolverError, match=r"largest coefficient is 1e\+18"):
        program.solve(Deadline())


def test_scipy_stands_in_only_for_a_linear_program_that_asks(highspy_is):
    program = knapsacks(0)[0]
    program.offset = 5.0
    expected = program.solve(Deadline(), relax=True)
    highspy_is("raise ImportError")
    for _ in range(2):
        found = program.solve(Deadline(), relax=True, or_scipy=True)
        np.testing.assert_allclose(found.values, expected.values, atol=1e-9)
        assert found.objective == pytest.approx(expected.objective)
    for asked in ({"relax": True}, {"or_scipy": True}):
        with pytest.raises(SolverError):
            program.solve(Deadline(), **asked)


@posix_only
def test_ctrl_c_to_the_whole_process_group_reaches_only_the_parent():
    script = """if True:
        import os, signal
        from jaxopt_sc.core.deadline import Deadline
        from jaxopt_sc.exact import workers
        from jaxopt_sc.exact.program import Program
        signal.signal(signal.SIGINT, lambda *_: print("parent"))
        Program().solve(Deadline())
        worker = workers._idle[-1]
        os.killpg(0, signal.SIGINT)
        print(Program().solve(Deadline()).status, workers._idle == [worker])
    """
    # In a session of its own, the signal reaches nothing else.
    ended = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, start_new_session=True, check=True
    )
    assert ended.stdout.split() == ["parent", "optimal", "True"]


@posix_only
def test_ctrl_c_leaves_a_worker_alive_on_simulated_windows(monkeypatch):
    """Simulated: Windows' flags are recorded and dropped, and a console's Ctrl-C is sent as SIGINT."""
    flags, popen = [], subprocess.Popen

    def windows_popen(*arguments, creationflags, **others):
        flags.append(creationflags)
        return popen(*arguments, **others)

    workers._kill_idle()
    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform="win32", executable=sys.executable))
    monkeypatch.setattr(subprocess, "Popen", windows_popen)
    program = knapsacks(0)[0]
    first = program.solve(Deadline())
    workers._idle[-1].process.send_signal(signal.SIGINT)
    assert program.solve(Deadline()).objective == first.objective
    create_new_process_group = 0x200
    assert [flag & create_new_process_group for flag in flags] == [create_new_process_group]
    workers._kill_idle()


def test_a_crash_on_simulated_windows_is_named_as_windows_does():
    assert "0xc0000005" in workers._ending(3221225477)
