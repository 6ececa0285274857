"""`jit`, through which every program is compiled: once, in a thread of its own, and by way of the cache."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, update_wrapper, wraps
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array, lax

from ._background import in_background
from ._cache import folder, keys
from ._xla import (
    COMPILING_OVER_LOWERING,
    Traced,
    beside_the_text,
    chosen_device,
    compiler_options,
    packed,
    tracing,
    unpacked,
    warn_once,
)

Returned = TypeVar("Returned")

_MOST_PROGRAMS = 256
_ONLY_IF_COMPILED: ContextVar[bool] = ContextVar("only if compiled", default=False)


def _platform(values: Any) -> str:
    for leaf in jax.tree.leaves(values):
        if isinstance(leaf, Array) and not isinstance(leaf, jax.core.Tracer):
            return next(iter(leaf.devices())).platform
    chosen = chosen_device() or jax.default_backend()
    return chosen if isinstance(chosen, str) else chosen.platform


def _placed(values: tuple[Any, ...]) -> tuple[Any, ...]:
    """Host arrays move explicitly, as `jax.transfer_guard` demands."""
    leaves, tree = jax.tree.flatten(values)
    on_host = [i for i, leaf in enumerate(leaves) if isinstance(leaf, np.ndarray | np.generic)]
    for i, moved in zip(on_host, jax.device_put([leaves[i] for i in on_host]), strict=True):
        leaves[i] = moved
    return jax.tree.unflatten(tree, leaves)


def _shape_of(leaf: Any) -> Any:
    """An array from a program in the cache names its layout, which tracing would then insist on."""
    if not isinstance(leaf, Array):
        return leaf
    sharding = leaf.sharding if leaf.committed else None
    return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding, weak_type=leaf.weak_type)


class Signature(NamedTuple):
    """All about a call that its program depends on."""

    tree: Any
    leaves: tuple[tuple[Any, ...], ...]  # shape, dtype, whether that is weak, and sharding
    settings: str

    @classmethod
    def of(cls, leaves: Sequence[Any], tree: Any) -> "Signature":
        def described(leaf: Any) -> tuple[Any, ...]:
            if not hasattr(leaf, "dtype"):
                return (), jax.dtypes.result_type(leaf), not isinstance(leaf, bool), None
            return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False), getattr(leaf, "sharding", None)

        settings = [entry for entry in jax.config.values.items() if entry[0] not in _idle_settings()]
        return cls(tree, tuple(map(described, leaves)), repr(sorted(settings)))

    @property
    def devices(self) -> list[Any]:
        sharded = (sharding for *_, sharding in self.leaves if sharding is not None)
        return list({device for sharding in sharded for device in sharding.device_set})


@cache
def _idle_settings() -> frozenset[str]:
    """Those of JAX that change no program."""
    signs = ("cache", "log_", "logging", "transfer_guard", "traceback", "dump")
    return frozenset(name for name in jax.config.values if any(sign in name for sign in signs))


class Compilation(NamedTuple):
    """A program that is ready, or that XLA is compiling in another thread."""

    results: Any
    """Their shapes and types."""
    lowering_seconds: float
    executable: Future[Any]


_compilations: OrderedDict[Any, Compilation] = OrderedDict()
_remembering = threading.Lock()


def _ready(executable: Any, seconds: float = 0.0) -> Compilation:
    future = Future[Any]()
    future.set_result(executable)
    return Compilation(executable.out_info, seconds, future)


class NotCompiled(Exception):
    """A program is neither in memory nor in the cache."""


@contextmanager
def only_if_compiled() -> Iterator[None]:
    """Raises NotCompiled in place of tracing a program."""
    token = _ONLY_IF_COMPILED.set(True)
    try:
        yield
    finally:
        _ONLY_IF_COMPILED.reset(token)


@cache
def _seconds_an_operation() -> float:
    """Of this thread's own time, to trace and lower."""

    def chain(values: Array) -> Array:
        for step in range(15):
            values = lax.sin(lax.pad(values, np.float32(step), [(0, 1, 0)]))
        return values

    seconds = []
    for size in range(1, 4):
        began = time.thread_time()
        jax.jit(chain).lower(jax.ShapeDtypeStruct((100 * size,), np.float32))
        seconds.append(time.thread_time() - began)
    return min(seconds) / 36


def compiling_seconds(operations: int) -> float:
    """About how long one core of this machine takes from Python to machine code, for so many operations."""
    return operations * _seconds_an_operation() * COMPILING_OVER_LOWERING


class Jitted(Generic[Returned]):
    """`jax.jit` with its platform's options, and our cache. Importing it starts no backend."""

    def __init__(
        self, function: Callable[..., Returned], effort: int | None, threads: bool, donated: tuple[str, ...]
    ) -> None:
        update_wrapper(self, function)
        self.function, self._wanted, self._donated = function, (effort, threads), donated
        self._on_cpu: Traced = "cpu"

    def _started(self, what: Traced, values: tuple[Any, ...], signature: Signature) -> Compilation:
        """From the cache by our source, which spares the tracing; or by the traced text; or afresh."""
        began, cached = time.monotonic(), folder.is_on() and len(signature.devices) == 1
        device = [(one.id, one.device_kind, one.client.platform_version) for one in signature.devices]
        how = what, self._wanted, self._donated, device
        leaves = [leaf[:3] for leaf in signature.leaves]
        key = (
            keys.of_source(self.function, how, signature.tree, leaves, signature.settings) if cached else None
        )
        if executable := unpacked(keys.load(key), signature.tree, signature.devices):
            return _ready(executable)
        if _ONLY_IF_COMPILED.get():
            raise NotCompiled

        @wraps(self.function)
        def traced(*values: Any) -> Returned:
            with tracing(what):
                return self.function(*values)

        options = compiler_options(*self._wanted) if what == "cpu" else {}
        lowered = jax.jit(traced, compiler_options=options, donate_argnames=self._donated).lower(
            *jax.tree.map(_shape_of, values)
        )
        text, stamp = lowered.as_text() if cached else "", keys.stamp() if key else {}
        if cached and key is None and (rest := beside_the_text(lowered)):
            key = keys.of_text(text, rest, repr((how, options, leaves, signature.settings)))
            if entry := keys.load(key):
                entry = entry[0], lowered.out_tree, False
            if executable := unpacked(entry, signature.tree, signature.devices):
                return _ready(executable, time.monotonic() - began)

        def compiled() -> Any:
            executable = lowered.compile()
            if key and (entry := packed(executable, text)):
                keys.save(key, stamp, entry if stamp else (entry[0],))
            return executable

        return Compilation(lowered.out_info, time.monotonic() - began, in_background(compiled))

    def _compilation(self, what: Traced, values: tuple[Any, ...]) -> Compilation:
        signature = Signature.of(*jax.tree.flatten(values))
        key = self, what, signature
        found = _compilations.get(key) or self._started(what, values, signature)
        with _remembering:
            _compilations[key] = found
            _compilations.move_to_end(key)
            while len(_compilations) > _MOST_PROGRAMS:
                _compilations.popitem(last=False)
        return found

    def _form(self, values: tuple[Any, ...]) -> Traced:
        return self._on_cpu if _platform(values) == "cpu" else None

    def compiling(self, *values: Any) -> Compilation:
        """Traces here, and leaves the rest to another thread. Some arguments may be shapes alone."""
        return self._compilation(self._form(values), values)

    def compiled(self, *values: Any) -> Any:
        """The executable. One that XLA cannot compile in its tuned form is compiled with XLA's defaults."""
        what = self._form(values)
        try:
            return self._compilation(what, values).executable.result()
        except jax.errors.JaxRuntimeError as error:
            if what != "cpu" or not str(error).startswith(("INTERNAL", "UNIMPLEMENTED")):
                raise
        executable = self._compilation("unmarked", values).executable.result()
        self._on_cpu = "unmarked"
        warn_once("XLA could not compile a program in its tuned form")
        return executable

    def __call__(self, *values: Any) -> Returned:
        values = _placed(values)
        return self.compiled(*values)(*values)


def jit(
    *, effort: int | None = None, threads: bool = True, donated: tuple[str, ...] = ()
) -> Callable[[Callable[..., Returned]], Jitted[Returned]]:
    """`effort` lowers the optimisation level, for programs that take longer to compile than to run.

    Without `threads`, no operation is shared among a CPU's cores. `donated` arguments are used up.
    """
    return lambda function: Jitted(function, effort, threads, donated)
