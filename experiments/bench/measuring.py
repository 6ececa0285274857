"""Time, compile time and peak memory. Run as a module, it measures one contender in a fresh process."""

import ctypes
import json
import math
import subprocess
import sys
import time
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import psutil

from jaxopt_sc._jit import jit

from ..common import peak_bytes
from .contenders import CONTENDERS, Runner, rosenbrock, zdt1_second

Key = TypeVar("Key", bound=Hashable)

_LEAST_GENERATIONS = 8
# Setting a call up costs about as much as four of our generations, at any population.
_LEAST_OF_OURS = 48
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def _timed(run: Runner, generations: int) -> tuple[int, float]:
    began = time.perf_counter()
    done = run(generations, 0)[0]
    return done, time.perf_counter() - began


def seconds_a_generation(
    runners: Mapping[Key, Runner], rounds: int, seconds: float, shortest: int = _LEAST_GENERATIONS
) -> dict[Key, float]:
    """Whole warm calls of about `seconds`, over their generations: the least of the rounds.

    The runners take turns, so that a slow spell of the machine falls on them all.
    """
    lengths, least = {}, {}
    for key, run in runners.items():
        run(2, 0)
        done, taken = _timed(run, shortest)
        while taken < seconds / 2:
            done, taken = _timed(run, math.ceil(done * seconds / taken))
        lengths[key], least[key] = done, taken / done
    for _ in range(rounds - 1):
        for key, run in runners.items():
            done, taken = _timed(run, lengths[key])
            least[key] = min(least[key], taken / done)
    return least


def objective_alone(population: int, genes: int, front: bool) -> Runner:
    """Nothing but the objective of a population, compiled as our searches are."""
    members = jnp.asarray(np.random.default_rng(0).random((population, genes), np.float32))

    @jit()
    def repeated(members: jax.Array, times: jax.Array) -> jax.Array:
        def once(_: jax.Array, costs: jax.Array) -> jax.Array:
            # Tied to the last turn's costs, so that the work cannot leave the loop.
            tied = jax.lax.optimization_barrier((members, costs))
            return tied[1] + (zdt1_second if front else rosenbrock)(tied[0])

        return jax.lax.fori_loop(0, times, once, jnp.zeros(population))

    return lambda generations, _: (generations, repeated(members, np.int32(generations)).block_until_ready())


def _reuse_freed_blocks(up_to: int) -> None:
    """glibc keeps freed blocks for later, which would hide an array of that size from the peak."""
    with suppress(OSError):
        libc = ctypes.CDLL("libc.so.6")
        libc.mallopt(_MMAP_THRESHOLD, up_to)
        libc.mallopt(_TRIM_THRESHOLD, 2 * up_to)


def _peak_megabytes(run: Runner, on_device: bool) -> float:
    """What a warm call adds to the process, or the device's peak so far, which is NaN if it gives none."""
    if on_device:
        run(3, 0)
        return (jax.local_devices()[0].memory_stats() or {}).get("peak_bytes_in_use", math.nan) / 1e6
    with suppress(OSError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)
    before = psutil.Process().memory_info().rss
    return (peak_bytes(lambda: run(3, 0))[1] - before) / 1e6


def _by_population(name: str, genes: int, rounds: int, populations: Sequence[int]) -> list[dict[str, Any]]:
    contender, rows, runners = CONTENDERS[name], [], {}
    _reuse_freed_blocks(2**17)
    jnp.zeros(1).block_until_ready()
    for population in populations:
        run = runners[population] = contender.runner(population, genes)
        compiling = _timed(run, 2)[1] - _timed(run, 2)[1] if contender.compiles else 0.0
        megabytes = _peak_megabytes(run, contender.compiles and jax.default_backend() != "cpu")
        rows.append({"population": population, "compile": compiling, "megabytes": megabytes})
    _reuse_freed_blocks(2**25)  # where it settles by itself
    shortest = _LEAST_OF_OURS if name.startswith("our") else _LEAST_GENERATIONS
    seconds = seconds_a_generation(runners, rounds, 0.4, shortest)
    return [row | {"seconds": seconds[row["population"]]} for row in rows]


def by_population(name: str, genes: int, rounds: int, populations: Sequence[int]) -> list[dict[str, Any]]:
    """A row for each of the rising populations, from a process that runs nothing else."""
    command = [sys.executable, "-m", __spec__.name, json.dumps([name, genes, rounds, populations])]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines()[-1])


if __name__ == "__main__":
    print(json.dumps(_by_population(*json.loads(sys.argv[1]))))
