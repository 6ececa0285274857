"""Knows a program before it is traced: by our source code, its static arguments, the libraries and the CPU.

Anything that this cannot see through, such as a plug-in's function, has no such key.
"""

import dataclasses
import hashlib
import os
import platform
import sys
from collections import OrderedDict
from contextlib import suppress
from enum import Enum
from functools import cache, partial
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

from . import IMPORTED_AT, folder

_PACKAGE = __name__.partition(".")[0]
_TRACED = tuple(
    f"{_PACKAGE}.{name}" for name in ("_jit", "_xla", "core", "operators", "algorithms", "search", "problems")
)
_PLAIN = (type(None), bool, int, float, str, np.dtype, np.generic)


class _Opaque(Exception):
    pass


@cache
def _sources() -> tuple[str, frozenset[str]] | None:
    """A digest of our source files, and their paths. None if one has changed since it may have been run."""
    homes = {Path(home) for name in (_PACKAGE, _TRACED[-1]) for home in import_module(name).__path__}
    files = {path.resolve(): path.relative_to(home) for home in sorted(homes) for path in home.rglob("*.py")}
    if not files or any(path.stat().st_mtime > IMPORTED_AT for path in files):
        return None
    digests = sorted(
        (name.as_posix(), hashlib.sha256(path.read_bytes()).digest()) for path, name in files.items()
    )
    return hashlib.sha256(repr(digests).encode()).hexdigest(), frozenset(map(str, files))


@cache
def _machine() -> str:
    """XLA compiles for this very kind of processor."""
    processor = [platform.node(), platform.processor()] if sys.platform != "linux" else []
    with suppress(OSError):
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
        processor += (line for line in first if line.startswith(("model", "flags", "Features", "CPU part")))
    libraries = [version(name) for name in ("jax", "jaxlib", "numpy", "optax")]
    return repr((platform.machine(), processor or platform.node(), sys.version, libraries))


def _is_ours(file: str | None) -> bool:
    sources = _sources()
    return bool(sources and file and os.path.realpath(file) in sources[1])


def _is_our_class(kind: type) -> bool:
    """Defined at the top of one of our modules, so that the source says all about it."""
    file = getattr(sys.modules.get(kind.__module__), "__file__", None)
    return _is_ours(file) and "<locals>" not in kind.__qualname__


def _described(value: Any) -> Any:
    """In values whose repr is the same in every process."""
    kind = type(value)
    if isinstance(value, (*_PLAIN, bytes)) and not isinstance(value, Enum):
        return kind.__name__, value
    if kind.__name__ == "PyTreeDef":
        return _described(value.node_data()), [_described(child) for child in value.children()]
    if isinstance(value, tuple | list):
        return [kind.__name__, *map(_described, value)]
    if isinstance(value, type) and (
        value is OrderedDict or value.__module__.startswith(("builtins", "jax."))
    ):
        return value.__qualname__
    if isinstance(value, type) and _is_our_class(value):
        return value.__module__, value.__qualname__
    if isinstance(value, FunctionType) and _is_ours(value.__code__.co_filename):
        # Two lambdas may share a line.
        place = value.__globals__["__name__"], list(value.__code__.co_positions())[:16]
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        return place, _described((held, value.__defaults__, sorted((value.__kwdefaults__ or {}).items())))
    if kind is partial:
        return _described((value.func, value.args, sorted(value.keywords.items())))
    if dataclasses.is_dataclass(kind) and _is_our_class(kind):
        return _described((kind, *(getattr(value, f.name) for f in dataclasses.fields(kind) if f.compare)))
    shown = repr(value) if kind.__module__.startswith(("jax.", "jaxlib.")) and not callable(value) else "0x"
    if any(sign in shown for sign in ("0x", "...", "rray(")):
        raise _Opaque
    return shown


def of_text(*texts: str) -> str:
    """The key of a program that is given in full."""
    return hashlib.sha256(repr((_machine(), os.environ.get("XLA_FLAGS"), texts)).encode()).hexdigest()


def of_source(*values: Any) -> str | None:
    """The key of what our source makes of these values; None if the cache is off or one of them is opaque."""
    with suppress(_Opaque, OSError, RecursionError):
        if folder.is_on() and (sources := _sources()):
            return of_text(sources[0], repr(_described(values)))
    return None


def _state(namespace: Any) -> Any:
    def shown(value: Any) -> Any:
        if isinstance(value, FunctionType):
            return value.__globals__.get("__name__"), value.__code__.co_firstlineno
        if isinstance(value, type):
            own = value.__module__ == namespace.__name__
            return _state(value) if own else value.__qualname__
        if isinstance(value, tuple):
            return [shown(entry) for entry in value]
        return (
            value.tobytes() if isinstance(value, np.ndarray) else value if isinstance(value, _PLAIN) else None
        )

    found = ((name, shown(value)) for name, value in [*vars(namespace).items()] if not name.startswith("__"))
    return [entry for entry in found if entry[1] is not None]


def _states(modules: Any) -> dict[str, bytes]:
    return {name: hashlib.sha256(repr(_state(import_module(name))).encode()).digest() for name in modules}


def stamp() -> dict[str, bytes]:
    """The constants and functions of our loaded modules, which a program may have replaced in memory."""
    return _states([name for name in [*sys.modules] if name.startswith(_TRACED)])


def load(key: str | None) -> Any:
    """What `save` kept, unless it was made from other constants or functions."""
    entry = key and folder.load(key)
    return entry[1] if entry and _states(entry[0]) == entry[0] else None


def save(key: str | None, made_from: dict[str, bytes], entry: Any) -> None:
    if key:
        folder.save(key, (made_from, entry))
