"""The two compiled programs of every search: one (re)starts runs, one advances them by a chunk."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import NamedSharding, PartitionSpec

from .._jit import Jitted, jit
from .._xla import without_kernels
from ..algorithms.base import Algorithm, State
from ..algorithms.layout import MEMBERS, RUNS, Layout
from ..algorithms.task import Incumbents, Members, Task
from ..core.errors import InputError
from ..core.goal import Goal
from ..operators import rng
from ..operators.genome import take, where

EPOCH = 128
"""The longest chunk. Restarts fall on its multiples, so they do not depend on how chunks are cut."""
STOP_REASONS = (None, "stall", "target", "damped")

_NOTABLE_GAIN = {np.dtype(np.float32): 1e-6, np.dtype(np.float64): 1e-12}


class Batch(NamedTuple):
    """What differs between the runs of one program; every leaf leads with [run]."""

    algorithm: Algorithm
    goal: Goal
    key: Any


class Limits(NamedTuple):
    stall: Any  # generations without a gain
    target: Any  # [run]: a score that is good enough
    horizon: Any = np.int32(0)  # the generation at which the runs are expected to end, or 0


class Run(NamedTuple):
    state: State
    incumbents: Incumbents
    generation: Array
    last_gain: Array  # the generation in which the incumbent last gained notably
    mark: Array  # [2]: the incumbent's violation and cost then
    attempt_gain: Array  # the same two for the population since its last restart, by its age
    attempt_mark: Array
    stop: Array  # an index into STOP_REASONS


def shardings(layout: Layout, runs: Run) -> Run:
    """Where each leaf of the runs lies, on a mesh. Of a lone run, only the genes are split."""
    mesh = layout.mesh
    assert mesh is not None

    def placed(tree: Any, *axes: str | None) -> Any:
        return jax.tree.map(lambda _: NamedSharding(mesh, PartitionSpec(*axes)), tree)

    if layout.splits(RUNS):
        return placed(runs, RUNS)
    whole = placed(runs)
    members = whole.state.members._replace(genome=placed(runs.state.members.genome, None, MEMBERS))
    return whole._replace(state=whole.state._replace(members=members))


def _laid_out(layout: Layout, runs: Run) -> Run:
    return runs if layout.mesh is None else lax.with_sharding_constraint(runs, shardings(layout, runs))


def _on_each_device(function: Callable[..., Any], task: Task, shared: Any, batched: Any) -> Any:
    """`function(over_runs, task, shared, batched)` on each device's own runs, with no exchange between them.

    `over_runs` is vmap, but a lone run loses its axis instead: XLA's batched gathers are slower.
    """

    def local(task: Task, shared: Any, batched: Any) -> Any:
        if jax.tree.leaves(batched)[0].shape[0] > 1:
            return function(jax.vmap, task, shared, batched)
        lone = function(lambda same: same, task, shared, jax.tree.map(lambda leaf: leaf[0], batched))
        return jax.tree.map(lambda leaf: leaf[None], lone)

    if not task.layout.splits(RUNS):
        with without_kernels() if task.layout.splits(MEMBERS) else nullcontext():
            return local(task, shared, batched)
    whole, split = PartitionSpec(), PartitionSpec(RUNS)
    return jax.shard_map(
        local, mesh=task.layout.mesh, in_specs=(whole, whole, split), out_specs=split, check_vma=False
    )(task, shared, batched)


def _gained(now: Array, mark: Array) -> Array:
    """Whether (violation, cost) is notably better than the mark."""
    beats = now + _NOTABLE_GAIN[now.dtype] * jnp.abs(now) < mark
    return beats[0] | ((now[0] <= mark[0]) & beats[1])


def _first_run(task: Task, batch: Batch, generation: Array) -> Run:
    key = rng.fold(rng.fold(batch.key, 0), generation)
    starts = task.starts and task.starts._replace(used=generation == 0)
    state = batch.algorithm.init(key, replace(task, goal=batch.goal, starts=starts))
    anyone = Members.unevaluated(take(state.members.genome, jnp.zeros((), np.int32)))
    zero, unmarked = jnp.zeros((), np.int32), jnp.full(2, jnp.inf, float)
    return Run(state, Incumbents(anyone, anyone), zero, zero, unmarked, zero, unmarked, zero)


@jit(effort=1)
def start(task: Task, batch: Batch, generation: Any) -> Run:
    """Fresh runs [run]. The generation only varies the draw, for restarts."""

    def local(over_runs: Any, task: Task, generation: Array, batch: Batch) -> Run:
        return over_runs(lambda one: _first_run(task, one, generation))(batch)

    return _laid_out(task.layout, _on_each_device(local, task, generation, batch))


def stuck(runs: Run, restart: Any) -> Any:
    """Which runs [run] have gone an epoch, and half as long as their gains took, without one. Host only."""
    age, gain, stop, restart = jax.device_get((runs.state.age, runs.attempt_gain, runs.stop, restart))
    return restart & (stop == 0) & (age - gain >= np.maximum(EPOCH, gain // 2))


def renewed(runs: Run, fresh: Run) -> Run:
    """With a fresh population, and the same incumbents."""
    return runs._replace(state=fresh.state, attempt_gain=fresh.attempt_gain, attempt_mark=fresh.attempt_mark)


@jit(effort=1)
def restarted(layout: Layout, runs: Run, fresh: Run, chosen: Array) -> Run:
    """The chosen [run] are renewed."""
    return _laid_out(layout, where(chosen, renewed(runs, fresh), runs))


def _require_alike(algorithm: Algorithm, given: State, returned: State) -> None:
    try:
        chex.assert_trees_all_equal_shapes_and_dtypes(given, returned)
    except AssertionError as error:
        raise InputError(
            f"{type(algorithm).__name__}.step must return a state in the shapes and types that init made: "
            + str(error).partition("failed: ")[2]
        ) from None


def _generation(task: Task, stall: Array, horizon: Array, batch: Batch, target: Array, run: Run) -> Run:
    algorithm, generation = batch.algorithm, run.generation + 1
    key = rng.fold(rng.fold(batch.key, 1), generation)
    task = replace(task, goal=batch.goal, generations_left=horizon - generation)
    state, incumbents = algorithm.step(key, task, run.state, run.incumbents)
    _require_alike(algorithm, run.state, state)

    best = jnp.stack([incumbents.best.violation, incumbents.best.cost])
    gained = _gained(best, run.mark)
    last_gain = jnp.where(gained, generation, run.last_gain)
    standing = algorithm.progress(state)
    moving = _gained(standing, run.attempt_mark)
    if algorithm.handler == "relaxed":
        # While the allowance shrinks, the population is still on its way to the feasible region.
        moving |= state.level < run.state.level
        last_gain = jnp.where(
            (state.level < run.state.level) & (state.age == generation), generation, last_gain
        )
    reached = (best[0] == 0) & (best[1] <= target)
    stop = jnp.where(reached, 2, jnp.where(algorithm.finished(state), 3, generation - last_gain >= stall))
    return Run(
        state,
        incumbents,
        generation,
        last_gain,
        jnp.where(gained, best, run.mark),
        jnp.where(moving, state.age, run.attempt_gain),
        jnp.where(moving, standing, run.attempt_mark),
        stop.astype(np.int32),
    )


def _chunk(over_runs: Any, task: Task, counts: Any, batched: Any) -> tuple[Run, Array]:
    (stall, horizon, generations), (batch, target, runs) = counts, batched

    def wanted(carry: tuple[Array, Run, Array]) -> Array:
        return (carry[0] < generations) & jnp.any(carry[1].stop == 0)

    def score(runs: Run) -> Array:
        return jnp.where(runs.incumbents.best.violation == 0, runs.incumbents.best.cost, jnp.nan)[..., None]

    def one(carry: tuple[Array, Run, Array]) -> tuple[Array, Run, Array]:
        number, runs, scores = carry
        later = over_runs(partial(_generation, task, stall, horizon))(batch, target, runs)
        # A run that has stopped waits, unchanged, for the others.
        runs = where(runs.stop == 0, later, runs) if runs.stop.ndim else later
        return number + 1, runs, lax.dynamic_update_slice_in_dim(scores, score(runs), number, -1)

    # A while loop, not a scan, so that one program serves every chunk length and can end early.
    unscored = jnp.zeros((*runs.stop.shape, EPOCH), float)
    done, runs, scores = lax.while_loop(wanted, one, (jnp.zeros((), np.int32), runs, unscored))
    return runs, jnp.where(
        lax.broadcasted_iota(np.int32, scores.shape, scores.ndim - 1) < done, scores, score(runs)
    )


def advance(task: Task, batch: Batch, limits: Limits, runs: Run, generations: Any) -> tuple[Run, Array]:
    """Up to EPOCH generations. Also the best feasible score after each [run, EPOCH], or NaN."""
    counts = limits.stall, limits.horizon, generations
    runs, scores = _on_each_device(_chunk, task, counts, (batch, limits.target, runs))
    return _laid_out(task.layout, runs), scores


@cache
def advancing(effort: int | None, threads: bool) -> Jitted[tuple[Run, Array]]:
    """`advance` as a program."""
    return jit(effort=effort, threads=threads, donated=("runs",))(advance)
