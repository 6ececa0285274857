"""Runs batches on Ray, through a driver in a process of its own.

Ray forks to start its services, and a process that has loaded JAX must never be forked. So this one
does not import Ray. It starts a fresh interpreter, which never imports JAX and ends when this one does.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import tempfile
import threading
from collections.abc import Generator, Iterator, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any

from ..algorithms import registry
from ..core.errors import InputError, require_choice
from ..exact.workers import detached
from .grid import FinishedRun, ScriptInstance, SeedBatch
from .store import Store

_SHUTDOWN_SECONDS = 30
_POLL_SECONDS = 0.1
_LAUNCH = "from jaxopt_sc.study.ray_driver import serve; serve()"


def require_ray(device: str | None) -> None:
    if find_spec("ray") is None:
        raise InputError(
            "ray: Ray is not installed; install the extra (from a clone: pip install '.[ray]'), "
            "or just: pip install ray"
        )
    if device is not None:
        require_choice("device, on Ray", device, ("cpu", "gpu"))


def _algorithm_modules(batches: Sequence[SeedBatch]) -> dict[str, str]:
    """By an algorithm's name, the module that a worker imports to know it."""
    modules = {}
    for name in filter(registry.knows, {batch.recipe["algorithm"] for batch in batches}):
        kind = registry.find(name)
        spec = getattr(sys.modules.get(kind.__module__), "__spec__", None)
        if (
            kind.__module__ == "__main__"
            or "<locals>" in kind.__qualname__
            or not (spec and spec.has_location)
        ):
            raise InputError(
                f"ray: the workers cannot import {kind.__name__}, since it is defined in a script, "
                "a notebook or a function; move it to the top level of a module that you import, "
                "or run without Ray"
            )
        modules[name] = kind.__module__
    return modules


def _replies(pipe: IO[bytes]) -> Iterator[Any]:
    """What the driver sends. A thread reads it, since on Windows Ctrl-C does not end a wait on a pipe."""
    received: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        # Unpickling a broken stream can raise anything.
        with pipe, contextlib.suppress(Exception):
            while True:
                received.put(pickle.load(pipe))
        received.put(None)

    def take() -> Any:
        while True:
            with contextlib.suppress(queue.Empty):
                return received.get(timeout=_POLL_SECONDS)

    threading.Thread(target=listen, daemon=True).start()
    return iter(take, None)


def _stop(driver: "subprocess.Popen[bytes]") -> None:
    """The end of its input tells the driver to stop its Ray, or to leave the cluster."""
    assert driver.stdin is not None
    with contextlib.suppress(OSError):
        driver.stdin.close()
    try:
        driver.wait(_SHUTDOWN_SECONDS)
    except subprocess.TimeoutExpired:
        driver.kill()
        driver.wait()


def on_ray(
    store: Store,
    batches: Sequence[SeedBatch],
    scripts: Mapping[str, ScriptInstance],
    address: str | None,
    workers: int | None,
    device: str | None,
) -> Generator[tuple[SeedBatch, list[FinishedRun]], None, None]:
    """Each batch with its runs, as they end. Only this process writes to the store."""
    modules = _algorithm_modules(batches)
    instances = {
        digest: scripts.get(digest) or store.instance(digest)
        for digest in {batch.digest for batch in batches}
    }
    with tempfile.TemporaryFile() as log:
        driver = subprocess.Popen(
            [sys.executable, "-P", "-c", _LAUNCH],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            # Local workers must find the same package, plug-ins and algorithms as this process.
            env={**os.environ, "PYTHONPATH": os.pathsep.join(str(Path(one).absolute()) for one in sys.path)},
            **detached(sys.platform),
        )
        assert driver.stdin is not None and driver.stdout is not None
        try:
            replies = _replies(driver.stdout)
            pickle.dump((list(batches), instances, modules, address, workers, device), driver.stdin)
            driver.stdin.flush()
            for _ in batches:
                reply = next(replies)
                if isinstance(reply, str):
                    raise InputError(f"ray: {reply}")
                place, runs = reply
                store.begin(batches[place])
                yield batches[place], runs
        except (StopIteration, OSError):
            _stop(driver)
            log.seek(0)
            last = log.read().decode(errors="replace").strip().splitlines()[-3:]
            raise InputError(
                "\n".join(["ray: it stopped. Finished runs are stored; run the study again to go on", *last])
            ) from None
        finally:
            _stop(driver)
