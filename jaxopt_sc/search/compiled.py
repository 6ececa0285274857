"""The two compiled programs of every search: one (re)starts runs, one advances them by a chunk."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..algorithms.base import Algorithm, State
from ..algorithms.task import Members, Record, Task
from ..core.compiling import jit
from ..core.goal import Goal
from ..operators import rng
from ..operators.genome import take, where

EPOCH = 128
"""The longest chunk. Restarts fall on its multiples, so they do not depend on how chunks are cut."""
STOP_REASONS = (None, "stall", "target", "damped")

_NOTABLE_GAIN = 1e-6


class Batch(NamedTuple):
    """What differs between the runs of one program; every leaf leads with [run]."""

    algorithm: Algorithm
    goal: Goal
    key: Any


class Limits(NamedTuple):
    stall: Any  # generations without a gain
    target: Any  # [run]: a score that is good enough


class Run(NamedTuple):
    state: State
    record: Record
    generation: Array
    last_gain: Array  # the generation in which the record last gained notably
    mark: Array  # [2]: the record's violation and cost then
    attempt_gain: Array  # the same two for the population since its last restart, by its age
    attempt_mark: Array
    stop: Array  # an index into STOP_REASONS


def _over_runs(function: Callable[..., Any], *batched: Any) -> Any:
    """vmap, but a lone run is not batched: XLA's batched gathers and scatters are slower."""
    if jax.tree.leaves(batched)[0].shape[0] > 1:
        return jax.vmap(function)(*batched)
    return jax.tree.map(lambda leaf: leaf[None], function(*jax.tree.map(lambda leaf: leaf[0], batched)))


def _gained(now: Array, mark: Array) -> Array:
    """Whether (violation, cost) is notably better than the mark."""
    beats = now + _NOTABLE_GAIN * jnp.abs(now) < mark
    return beats[0] | ((now[0] <= mark[0]) & beats[1])


def _first_run(task: Task, batch: Batch, generation: Array) -> Run:
    key = rng.fold(rng.fold(batch.key, 0), generation)
    state = batch.algorithm.init(key, replace(task, goal=batch.goal))
    anyone = Members.unpriced(take(state.members.genome, jnp.zeros((), np.int32)))
    zero, unmarked = jnp.zeros((), np.int32), jnp.full(2, jnp.inf, float)
    return Run(state, Record(anyone, anyone), zero, zero, unmarked, zero, unmarked, zero)


@jit(effort=1)
def start(task: Task, batch: Batch, generation: Any) -> Run:
    """Fresh runs [run]. The generation only varies the draw, for restarts."""
    return _over_runs(lambda one: _first_run(task, one, generation), batch)


def stuck(runs: Run, restart: Any) -> Any:
    """Which runs [run] have gone an epoch, and half as long as their gains took, without one. Host only."""
    age, gain = np.asarray(runs.state.age), np.asarray(runs.attempt_gain)
    return np.asarray(restart) & (np.asarray(runs.stop) == 0) & (age - gain >= np.maximum(EPOCH, gain // 2))


@jit(effort=1)
def restarted(runs: Run, fresh: Run, chosen: Array) -> Run:
    """The chosen [run] get a fresh population, and keep their record."""
    renewed = runs._replace(
        state=fresh.state, attempt_gain=fresh.attempt_gain, attempt_mark=fresh.attempt_mark
    )
    return where(chosen, renewed, runs)


def _generation(task: Task, stall: Array, batch: Batch, target: Array, run: Run) -> Run:
    algorithm, generation = batch.algorithm, run.generation + 1
    key = rng.fold(rng.fold(batch.key, 1), generation)
    state, record = algorithm.step(key, replace(task, goal=batch.goal), run.state, run.record)

    best = jnp.stack([record.best.violation, record.best.cost])
    gained = _gained(best, run.mark)
    last_gain = jnp.where(gained, generation, run.last_gain)
    standing = algorithm._progress(state)
    moving = _gained(standing, run.attempt_mark)
    if algorithm.handler == "relaxed":
        # While the allowance shrinks, the population is still on its way to the feasible region.
        moving |= state.level < run.state.level
        last_gain = jnp.where(
            (state.level < run.state.level) & (state.age == generation), generation, last_gain
        )
    reached = (best[0] == 0) & (best[1] <= target)
    stop = jnp.select([reached, algorithm._spent(state), generation - last_gain >= stall], [2, 3, 1], 0)
    return Run(
        state,
        record,
        generation,
        last_gain,
        jnp.where(gained, best, run.mark),
        jnp.where(moving, state.age, run.attempt_gain),
        jnp.where(moving, standing, run.attempt_mark),
        stop.astype(np.int32),
    )


@jit(donate_argnames="runs")
def advance(task: Task, batch: Batch, limits: Limits, runs: Run, generations: Any) -> tuple[Run, Array]:
    """Up to EPOCH generations. Also the best feasible score after each [EPOCH, run], or NaN."""

    def one(_: Array, runs: Run) -> Run:
        later = _over_runs(partial(_generation, task, limits.stall), batch, limits.target, runs)
        # A run that has stopped waits, unchanged, for the others.
        return later if runs.stop.shape[0] == 1 else where(runs.stop == 0, later, runs)

    def gated(runs: Run, number: Array) -> tuple[Run, Array]:
        # One program serves every chunk length. A loop of 0 or 1 turns, unlike lax.cond, copies nothing.
        wanted = (number < generations) & jnp.any(runs.stop == 0)
        runs = lax.fori_loop(np.int32(0), wanted.astype(np.int32), one, runs)
        return runs, jnp.where(runs.record.best.violation == 0, runs.record.best.cost, jnp.nan)

    return lax.scan(gated, runs, lax.iota(np.int32, EPOCH))


advance_briefly = jit(effort=1, donate_argnames="runs")(inspect.unwrap(advance))
"""The same, for a search so short that compiling it is most of its cost."""
