"""The installed release, the compiler options that it takes, and the warning where it is slower."""

import warnings
from functools import cache
from typing import Any

import jax
import jaxlib.version
import numpy as np
from jax import Array, lax

RELEASE: tuple[int, ...] = jaxlib.version.__version_info__
# From this release on, XLA itself compiles a loop as one kernel, by its small-while-loop hoisting.
_HOISTS_FROM = (0, 12, 1)
# Before it, `one_kernel` marks the loops. XLA aborts the process on a mark that it dislikes, so this
# is only for releases that have been tried.
_MARKED = {(0, minor, patch) for minor in (10, 11) for patch in range(3)} | {(0, 12, 0), (0, 12, 0, 1)}

# The whole of compiling, over tracing and lowering alone.
COMPILING_OVER_LOWERING = 6.0 if RELEASE >= (0, 11, 1) else 4.0


def hoists_loops() -> bool:
    return RELEASE >= _HOISTS_FROM


def _wanted_options(effort: int | None = None, threads: bool = True) -> dict[str, Any]:
    # The first pass would remove the barriers of `barrier` before fusion.
    # The second splits a sum into stages, and writes out its terms first.
    passes = ["cse_barrier_expander", "tree_reduction_rewriter"]
    if not hoists_loops():
        passes.append("small-while-loop-hoisting")  # it takes only tiny loops, and fails on a barrier
    if not threads:
        passes.append("cpu-parallel-task-assigner")
    options: dict[str, Any] = {
        "xla_disable_hlo_passes": ",".join(passes),
        # Library kernels for sums make XLA write out each operand first.
        "xla_cpu_experimental_ynn_fusion_type": "",
        "xla_cpu_prefer_vector_width": 512,
        # Handing small kernels from thread to thread costs more than it gains.
        "xla_cpu_enable_concurrency_optimized_scheduler": False,
    }
    if RELEASE < (0, 11, 1):
        # A generation is dozens of small kernels, which the older emitters compile in half the time.
        options["xla_cpu_use_fusion_emitters"] = False
    if effort is not None:
        options["xla_backend_optimization_level"] = effort
    return options


def _probed(options: dict[str, Any]) -> str | None:
    """A small loop as XLA compiles it with these options, or None if it refuses them."""

    def probe(counts: Array) -> Array:
        return lax.while_loop(lambda n: n[0] > 0, lambda n: lax.optimization_barrier(n - 1), counts)

    # Its state is about as large as a local search's.
    counts = jax.ShapeDtypeStruct((2**14,), np.int32)
    try:
        with jax.default_device(jax.local_devices(backend="cpu")[0]):
            return jax.jit(probe, compiler_options=options).lower(counts).compile().as_text() or ""
    except (RuntimeError, TypeError, ValueError):
        return None


def marks_kernels() -> bool:
    return RELEASE in _MARKED and not _refused_options()


@cache
def _refused_options() -> frozenset[str]:
    """Options come and go between releases, so they are tried first. This warns if speed is lost."""
    wanted, refused = _wanted_options(effort=1, threads=False), frozenset[str]()
    compiled = _probed(wanted)
    if compiled is None:
        refused = frozenset(name for name, value in wanted.items() if _probed({name: value}) is None)
        if _probed({name: wanted[name] for name in wanted.keys() - refused}) is None:
            refused = frozenset(wanted)
        warn_once(f"XLA refuses {', '.join(sorted(refused))}")
    elif RELEASE not in _MARKED and "xla_cpu_small_call" not in compiled:
        warn_once("XLA does not compile a loop as one kernel")
    return refused


def compiler_options(effort: int | None, threads: bool) -> dict[str, Any]:
    refused = _refused_options()
    return {name: value for name, value in _wanted_options(effort, threads).items() if name not in refused}


_slower_because: str | None = None


def warn_once(cause: str) -> None:
    global _slower_because
    if _slower_because is None:
        _slower_because = cause
        warnings.warn(
            f"jaxopt_sc is on a slower path under jaxlib {'.'.join(map(str, RELEASE))}, since {cause}. "
            "Answers are still right, but on a CPU a search may take up to several times as long. "
            "JAX 0.10 to 0.12.1 are known to be fast.",
            RuntimeWarning,
            stacklevel=1,
        )


def slower_path() -> str | None:
    """Why this process's CPU programs are not on the tuned path, or None if they are."""
    _refused_options()
    return _slower_because
