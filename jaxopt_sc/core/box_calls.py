"""Calls a black box, here or in worker processes. This imports no JAX, so that a worker starts quickly."""

import signal
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from importlib.machinery import PathFinder
from typing import Any, NamedTuple

import numpy as np

from .black_box import BlackBox
from .errors import InputError

_IDLE_SECONDS = 60


class Returned(NamedTuple):
    figures: dict[str, Any]  # float64 arrays, by place
    seconds: float


@dataclass(frozen=True)
class Call:
    """One function, with the boxes that pick from what it returns."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    """Those after the plan."""
    boxes: dict[str, BlackBox]  # by place

    def __call__(self, plan: Mapping[str, Any]) -> Returned:
        began, figures = time.monotonic(), {}
        returned = self.function({name: array.copy()[()] for name, array in plan.items()}, *self.arguments)
        for place, box in self.boxes.items():
            try:
                figure = np.array(box.picked(returned))
            except (LookupError, TypeError, ValueError):
                figure = np.array(None)
            if figure.dtype.kind not in "biuf":
                part = "".join(f"[{key!r}]" for key in box.part)
                raise InputError(f"{place} needs a number{part and f' at {part}'}, but got {returned!r:.200}")
            figures[place] = figure.astype(np.float64)
        return Returned(figures, time.monotonic() - began)


_shipped = b""
_calls: Sequence[Call] = ()


def _receive(path: list[str], shipped: bytes) -> None:
    global _shipped
    # The terminal sends Ctrl-C to every process, and the parent decides what it means.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.path[:], _shipped = path, shipped


def _run(plan: Mapping[str, Any]) -> list[Returned]:
    global _calls
    if not _calls:
        import cloudpickle

        # Here, so that a failure is this plan's error and not a broken pool.
        _calls = cloudpickle.loads(_shipped)
    return [call(plan) for call in _calls]


def _pickled(calls: Sequence[Call]) -> bytes:
    """A module that a worker could not import by its name is sent along."""
    import cloudpickle

    names = {getattr(call.function, "__module__", None) or "" for call in calls} & sys.modules.keys()
    names -= cloudpickle.list_registry_pickle_by_value()
    hidden = [sys.modules[name] for name in names if PathFinder.find_spec(name.partition(".")[0]) is None]
    for module in hidden:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(calls)
    except Exception as error:
        raise InputError(
            f"it or its data cannot be sent to a worker process ({error}). "
            "Open files and connections inside the function, or use workers=1"
        ) from error
    finally:
        for module in hidden:
            cloudpickle.unregister_pickle_by_value(module)


class Workers:
    """Processes that start afresh, since forking JAX's threads can deadlock. Each is sent the data once."""

    def __init__(self, calls: Sequence[Call], count: int) -> None:
        from loky import ProcessPoolExecutor

        shipped = (list(sys.path), _pickled(calls))
        self._pool = ProcessPoolExecutor(count, timeout=_IDLE_SECONDS, initializer=_receive, initargs=shipped)

    def submit(self, plan: Mapping[str, Any]) -> Future[list[Returned]]:
        return self._pool.submit(_run, plan)

    def close(self, *, kill: bool) -> None:
        self._pool.shutdown(kill_workers=kill)
