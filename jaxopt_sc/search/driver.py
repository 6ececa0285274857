"""Runs compiled chunks. Time limits, progress, restarts and checkpoints all happen between them."""

import math
import operator
import time
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from .._jit import Jitted
from .._xla import on_device
from ..algorithms.base import Algorithm, with_arrays
from ..algorithms.layout import RUNS
from ..algorithms.task import Task
from ..core.deadline import Deadline
from ..core.goal import Goal
from ..core.statement import as_arrays
from ..core.variables import Floats
from ..operators.genome import member, stacked, widened
from ..operators.rng import seed_key
from . import compiled, devices
from .compiled import EPOCH, Batch, Limits, Run
from .islands import Islands

_CHUNK_SECONDS = 0.2
# Each chunk gets fresh working memory, which for a large population costs about half a generation.
_LEAST_CHUNK, _LONGEST_CHUNK_SECONDS = 16, 1.0
_NEVER = 2**31 - 1
_TRIAL_GENERATIONS = 8
_AUDITS = tuple(8**power for power in range(1, 10))


@dataclass(frozen=True)
class Job:
    """One run. Jobs whose algorithms have the same static settings can share a program."""

    algorithm: Algorithm
    goal: Goal
    seed: int
    given: Algorithm | None = None
    """The settings before their defaults were filled in, where the population may still grow."""


class DoesNotFit(Exception):
    def __init__(self, excess: float) -> None:
        self.excess = excess
        """The memory needed, over the memory that there is."""


def batch_of(jobs: Sequence[Job], dtype: Any) -> Batch:
    return stacked(
        [
            Batch(with_arrays(job.algorithm, dtype), as_arrays(job.goal, dtype), seed_key(job.seed))
            for job in jobs
        ]
    )


def program_of(jobs: Sequence[Job], precision: str) -> Hashable:
    """Tells one problem's compiled searches apart."""
    return jax.tree.structure(jobs[0].algorithm), len(jobs), precision


class Driver:
    """A batch of runs in progress. Use it under the precision that its task was made in.

    It has its first members while XLA is still compiling the search, for which `await_program` waits.
    The last job is repeated up to `width` runs, and then to fill the devices evenly; the copies stay hidden.
    """

    def __init__(
        self,
        task: Task,
        jobs: Sequence[Job],
        device: devices.Device,
        width: int,
        advance: Jitted[Any],
    ) -> None:
        began, mesh = time.monotonic(), task.layout.mesh
        self.jobs, self.space, self.dtype = jobs, task.space, task.space.low.dtype
        self.at_once = task.layout.at_once
        self.device = devices.described(device, mesh.size if mesh else 1)
        self._shared: Any = NamedSharding(mesh, PartitionSpec()) if mesh else on_device(device)
        self._by_run = self._shared
        if mesh and task.layout.splits(RUNS):
            self._by_run, width = (
                NamedSharding(mesh, PartitionSpec(RUNS)),
                math.ceil(width / mesh.size) * mesh.size,
            )
        self._slots = np.minimum(np.arange(width), len(jobs) - 1)
        self._starting = jax.device_put(task, self._shared)
        self._task = replace(self._starting, starts=None)
        self._batch = jax.device_put(member(batch_of(jobs, self.dtype.type), self._slots), self._by_run)
        self.generation = 0
        self.first_generation = 0
        """Where this call's budget is counted from."""
        self.horizon = 0
        """The generation at which the runs are expected to end, for a search that paces itself; or 0."""
        self.runner: Callable[[Callable[[], Any]], Any] = operator.call
        """Runs a chunk, and gives what it returns."""
        self.islands: Islands | None = None
        self._history: list[Floats] = [np.zeros((0, len(jobs)))]
        self._chunk, self._evaluated = 1, False
        self._on_host: Run | None = None
        self._asked: tuple[int, int, float, int] | None = None
        self._generation_seconds = 0.0
        self._room, self._began = devices.memory_bytes(device, mesh.size if mesh else 1), began
        self._launch(advance)
        self._runs = self._fresh()

    def program(self, precision: str | None = None) -> Hashable:
        return program_of(self.jobs, precision or self.dtype.name)

    def _count(self, number: int) -> Any:
        return jax.device_put(np.int32(number), self._shared)

    def _limits(self, stall: int, target: float) -> Limits:
        targets = np.full(len(self.jobs), target, self.dtype)[self._slots]
        return Limits(self._count(stall), jax.device_put(targets, self._by_run), self._count(self.horizon))

    def _launch(self, advance: Jitted[Any]) -> None:
        """Nothing large is allocated until XLA has said that it will fit."""
        starting = self._starting, self._batch, self._count(0)
        shapes, layout = compiled.start.compiling(*starting).results, self._task.layout
        self._places = (
            compiled.shardings(layout, shapes)
            if layout.mesh
            else jax.tree.map(lambda _: self._shared, shapes)
        )
        shapes = jax.tree.map(
            lambda leaf, place: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=place),
            shapes,
            self._places,
        )
        self._state_bytes = sum(
            math.prod(leaf.sharding.shard_shape(leaf.shape)) * leaf.dtype.itemsize
            for leaf in jax.tree.leaves(shapes)
        )
        # At a restart there are three states: the old, the fresh and their mix.
        if 3 * self._state_bytes > self._room:
            raise DoesNotFit(4 * self._state_bytes / self._room)
        advancing = self._task, self._batch, self._limits(_NEVER, -np.inf), shapes, self._count(0)
        self._compiled = partial(advance.compiled, *advancing)
        self.lowering_seconds = advance.compiling(*advancing).lowering_seconds
        """How long the search took to trace and lower; next to nothing if it came from the cache."""
        self._start = self._fitting(compiled.start.compiled(*starting))

    def _fitting(self, program: Any) -> Any:
        analysis = program.memory_analysis()
        needed = 2 * self._state_bytes + (analysis.temp_size_in_bytes if analysis else 0)
        if needed > self._room:
            raise DoesNotFit(needed / self._room)
        return program

    def await_program(self) -> None:
        self._program = self._fitting(self._compiled())
        self._advance(0, _NEVER, -np.inf)
        self.compile_seconds = time.monotonic() - self._began

    def trial_seconds(self) -> float:
        """How long a generation takes, on members that are then dropped."""
        limits, seconds = self._limits(_NEVER, -np.inf), []
        for count in (1, _TRIAL_GENERATIONS, _TRIAL_GENERATIONS):
            runs, began = jax.block_until_ready(self._fresh()), time.monotonic()
            jax.block_until_ready(self._program(self._task, self._batch, limits, runs, self._count(count)))
            seconds.append((time.monotonic() - began) / count)
        return min(seconds)

    def _fresh(self) -> Run:
        return self._start(self._starting, self._batch, self._count(self.generation))

    @property
    def runs(self) -> Run:
        """The jobs' runs [run], on the host."""
        if self._on_host is None:
            self._on_host = member(jax.device_get(self._runs), slice(len(self.jobs)))
        return self._on_host

    @property
    def generations_aside(self) -> int:
        """Those that other cores have added to a lone run's."""
        return self.islands.generations if self.islands else 0

    @property
    def history(self) -> Floats:
        """The best feasible score [generation, run]."""
        self._history = [np.concatenate(self._history)]
        return self._history[0]

    def restore(self, runs: Run, history: Floats) -> None:
        # New limits apply from here on, so earlier stops are lifted.
        runs = member(runs._replace(stop=0 * runs.stop), self._slots)
        self._runs = jax.device_put(runs, self._places)
        self._history, self.generation, self.first_generation = [history], len(history), len(history)
        self._evaluated = bool(runs.state.age.all())
        self._advance(0, _NEVER, -np.inf)

    def take_over(self, earlier: "Driver") -> None:
        """Goes on from a search in another precision: its incumbents, half its members, and fresh ones."""
        count, fresh = len(self.jobs), self.runs
        old = member(earlier.runs, slice(count))

        def mixed(new: Any, members: Any, best: Any) -> Any:
            half = new.shape[1] // 2
            return np.concatenate(
                [best[:, None], members[:, : half - 1], new[:, half:]], axis=1, dtype=new.dtype
            )

        genome = jax.tree.map(
            mixed, *(one.genome for one in (fresh.state.members, old.state.members, old.incumbents.best))
        )
        genome = widened(genome, earlier.space, self.space)
        state = fresh.state._replace(members=fresh.state.members._replace(genome=genome))
        now: Any = np.full(count, earlier.generation, np.int32)
        self.restore(fresh._replace(state=state, generation=now, last_gain=now), earlier.history[:, :count])
        self.first_generation = earlier.first_generation
        self.compile_seconds += earlier.compile_seconds

    def _advance(self, generations: int, stall: int, target: float) -> None:
        self._on_host = None
        # Most chunks ask for the same as the last, and a transfer costs as much as several small generations.
        if (generations, stall, target, self.horizon) != self._asked:
            self._asked, self._placed = (
                (generations, stall, target, self.horizon),
                (self._limits(stall, target), self._count(generations)),
            )

        def advance(batch: Batch, runs: Run) -> Any:
            limits, count = self._placed
            return self._program(self._task, batch, limits, runs, count)

        def advanced() -> Any:
            together = self.islands.advanced if self.islands and generations else operator.call
            self._runs, chunk = together(advance, self._batch, self._runs)
            return jax.device_get((self._runs.generation, self._runs.stop, chunk))

        reached, stops, chunk = self.runner(advanced)
        self._stops = stops[: len(self.jobs)].copy()
        done = max(int(reached.max()) - self.generation, 0)
        scores = chunk[: len(self.jobs)].T.astype(np.float64)
        self._history.append(scores[:done].copy())
        self.latest: Floats = scores[-1]
        self.generation += done
        self._evaluated |= done > 0

    def _restart_stuck(self) -> None:
        chosen = compiled.stuck(self._runs, self._batch.algorithm.restart)
        if chosen.all():
            self._runs = compiled.renewed(self._runs, self._fresh())
        elif chosen.any():
            chosen = jax.device_put(chosen, self._by_run)
            self._runs = compiled.restarted(self._task.layout, self._runs, self._fresh(), chosen)

    def run(
        self,
        deadline: Deadline,
        until: int | None,
        stall: int | None,
        target: Callable[[], float],
        between_chunks: Callable[["Driver"], str | None],
        audit: Callable[["Driver"], None],
    ) -> list[str]:
        """Advances to generation `until` at most, and at least to the first. Gives why each run stopped.

        `between_chunks` may give a reason to stop.
        `audit` is called at fixed generations, ever further apart, so that chunking does not move them.
        """
        until, reason = _NEVER if until is None else until, None
        while self.generation < until and (self._stops == 0).any() and reason is None:
            if self._evaluated and deadline.remaining <= 0.5 * self._generation_seconds:
                break
            if self.generation in _AUDITS:
                audit(self)
            began, before = time.monotonic(), self.generation
            if self.generation % EPOCH == 0:
                self._restart_stuck()
            length = min(self._chunk, until - self.generation, EPOCH - self.generation % EPOCH)
            length = min(
                length, next(at for at in (*_AUDITS, _NEVER) if at > self.generation) - self.generation
            )
            self._advance(length, stall or _NEVER, target())
            self._generation_seconds = (time.monotonic() - began) / max(self.generation - before, 1)
            wanted = np.clip(_LEAST_CHUNK * self._generation_seconds, _CHUNK_SECONDS, _LONGEST_CHUNK_SECONDS)
            # Half of what is left, in case generations slow down.
            fitting = min(wanted, deadline.remaining / 2) / max(self._generation_seconds, 1e-9)
            self._chunk = int(np.clip(fitting, 1, EPOCH))
            reason = between_chunks(self)
        timed = "interrupt" if deadline.interrupt.is_set() else "time"
        otherwise = "generations" if self.generation >= until else reason or timed
        return [compiled.STOP_REASONS[code] or otherwise for code in self._stops]
