"""The process that talks to Ray for `cluster.py`: a task for each batch. It never imports JAX."""

import os
import pickle
import socket
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from importlib import import_module
from typing import Any
from urllib.parse import urlsplit

from ..core.errors import InputError
from .grid import FinishedRun, Instance, SeedBatch

_RETRIES = 3
_MOST_IN_FLIGHT = 4096
_OBJECT_STORE_BYTES = 256 * 2**20
_CONNECT_SECONDS = 10


def start_local(workers: int | None) -> Any:
    """A Ray that listens on loopback only and contacts nothing else. Call it before Ray is imported."""
    # With clusters on, Ray swaps loopback for the address from which it can reach a public DNS server.
    os.environ.update(RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0", RAY_USAGE_STATS_ENABLED="0")
    import ray
    from ray._private import ray_constants
    from ray._private.node import Node

    # Even with the dashboard and usage reports off, the API server asks three clouds' metadata services
    # where it is. Tasks do not need it, and Ray has no switch to leave it out.
    if not hasattr(Node, "start_api_server") or getattr(ray_constants, "ENABLE_RAY_CLUSTER", True):
        raise InputError(
            f"version {ray.__version__} cannot be kept to this machine; start one with `ray start --head`, "
            "and give its address"
        )
    Node.start_api_server = lambda *_, **__: None  # type: ignore[method-assign]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    return ray.init(
        "local",
        num_cpus=workers or (cores if cores != os.cpu_count() else None),
        resources={"TPU": 0},  # on finding one, Ray would ask a metadata service about it
        include_dashboard=False,
        object_store_memory=_OBJECT_STORE_BYTES,
        log_to_driver=False,
    )


def _join(address: str) -> None:
    if address != "auto":
        # Ray itself would keep trying for many minutes.
        try:
            place = urlsplit(address if "://" in address else f"//{address}")
            if not place.hostname or not place.port:
                raise ValueError("expected HOST:PORT, ray://HOST:PORT or auto")
            socket.create_connection((place.hostname, place.port), _CONNECT_SECONDS).close()
        except (OSError, ValueError) as error:
            raise InputError(f"no cluster answers at {address}: {error}") from None
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    import ray

    ray.init(address, log_to_driver=False)


def gpus_for_a_task(cluster: Mapping[str, float], device: str | None) -> int:
    available = cluster.get("GPU", 0) >= 1
    if device == "gpu" and not available:
        raise InputError("the device is gpu, but the cluster has none")
    return int(available and device != "cpu")


def study_batch(
    batch: SeedBatch, instance: Instance, module: str | None, device: str | None, gpus: int
) -> list[FinishedRun]:
    """The task. `module` defines the batch's algorithm."""
    if not gpus:
        os.environ["JAX_PLATFORMS"] = "cpu"  # or JAX would take the memory of GPUs that are not ours
    from .executing import run_batch

    if module is not None:
        try:
            import_module(module)
        except Exception as error:
            cause = f"the worker cannot import {module}, which every node needs for the algorithm: {error!r}"
            return [FinishedRun(seed, error=cause) for seed in batch.seeds]
    return run_batch(batch, instance, device)


def _finished(
    batches: Sequence[SeedBatch],
    instances: Mapping[str, Instance],
    modules: Mapping[str, str],
    workers: int | None,
    device: str | None,
    abandoned: threading.Event,
) -> Iterator[tuple[int, list[FinishedRun]]]:
    import ray

    gpus = gpus_for_a_task(ray.cluster_resources(), device)
    # By default a worker with a GPU is replaced after each task, and would compile again.
    task = ray.remote(num_cpus=1, num_gpus=gpus, max_retries=_RETRIES, max_calls=0)(study_batch)
    running: dict[Any, int] = {}
    sent = 0
    while (sent < len(batches) or running) and not abandoned.is_set():
        while sent < len(batches) and len(running) < (workers or _MOST_IN_FLIGHT):
            batch = batches[sent]
            module = modules.get(batch.recipe["algorithm"])
            running[task.remote(batch, instances[batch.digest], module, device, gpus)] = sent
            sent += 1
        for ready in ray.wait(list(running), timeout=0.2)[0]:
            place = running.pop(ready)
            try:
                runs = ray.get(ready)
            except ray.exceptions.RayError as error:
                cause = f"Ray: {type(error).__name__}: {str(error).strip()[-500:]}"
                runs = [FinishedRun(seed, error=cause) for seed in batches[place].seeds]
            yield place, runs


def serve() -> None:
    # Ray prints, so replies go to a copy of stdout that its processes do not inherit.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    # On Windows, a thread that waits on stdin stalls every import and child process that looks at stdin.
    requests = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    with os.fdopen(requests, "rb", closefd=False) as pipe:
        batches, instances, modules, address, workers, device = pickle.load(pipe)
    abandoned = threading.Event()

    def watch() -> None:
        os.read(requests, 1)
        abandoned.set()

    def send(reply: object) -> None:
        pickle.dump(reply, replies)
        replies.flush()

    threading.Thread(target=watch, daemon=True).start()
    try:
        start_local(workers) if address is None else _join(address)
        for reply in _finished(batches, instances, modules, workers, device, abandoned):
            send(reply)
    except Exception as error:
        send(str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}")
    finally:
        if "ray" in sys.modules:
            sys.modules["ray"].shutdown()
