"""Runs batches on Ray, through a driver in a process of its own.

Ray forks to start its services, and a process that has loaded JAX must never be forked. So this one
does not import Ray. It starts a fresh interpreter, which never imports JAX and ends when this one does.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Generator, Sequence
from importlib.util import find_spec

from ..core.errors import InputError, require_choice
from .grid import FinishedRun, SeedBatch
from .store import Store

_SHUTDOWN_SECONDS = 30
_LAUNCH = "from jaxopt_sc.study.ray_driver import serve; serve()"


def require_ray(device: str | None) -> None:
    if find_spec("ray") is None:
        raise InputError(
            "ray: Ray is not installed; install the extra (from a clone: pip install '.[ray]'), "
            "or just: pip install ray"
        )
    if device is not None:
        require_choice("device, on Ray", device, ("cpu", "gpu"))


def _stop(driver: "subprocess.Popen[bytes]") -> None:
    """The end of its input tells the driver to stop its Ray, or to leave the cluster."""
    for pipe in (driver.stdin, driver.stdout):
        assert pipe is not None
        with contextlib.suppress(OSError):
            pipe.close()
    try:
        driver.wait(_SHUTDOWN_SECONDS)
    except subprocess.TimeoutExpired:
        driver.kill()
        driver.wait()


def on_ray(
    store: Store, batches: Sequence[SeedBatch], address: str | None, workers: int | None, device: str | None
) -> Generator[tuple[SeedBatch, list[FinishedRun]], None, None]:
    """Each batch with its runs, as they end. Only this process writes to the store."""
    instances = {digest: store.instance(digest) for digest in {batch.digest for batch in batches}}
    with tempfile.TemporaryFile() as log:
        driver = subprocess.Popen(
            [sys.executable, "-P", "-c", _LAUNCH],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            start_new_session=True,
            # Local workers must find the same package and plug-ins as this process.
            env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
        assert driver.stdin is not None and driver.stdout is not None
        try:
            pickle.dump((list(batches), instances, address, workers, device), driver.stdin)
            driver.stdin.flush()
            for _ in batches:
                reply = pickle.load(driver.stdout)
                if isinstance(reply, str):
                    raise InputError(f"ray: {reply}")
                place, runs = reply
                store.begin(batches[place])
                yield batches[place], runs
        except (EOFError, OSError, pickle.UnpicklingError):
            _stop(driver)
            log.seek(0)
            last = log.read().decode(errors="replace").strip().splitlines()[-3:]
            raise InputError(
                "\n".join(["ray: it stopped. Finished runs are stored; run the study again to go on", *last])
            ) from None
        finally:
            _stop(driver)
