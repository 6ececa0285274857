"""One search on several cores. Each has a population, and those that fall behind go on from the leader's."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
from jax import Array

from .compiled import Batch, Run

# An island that gets less of a core than this only slows the others.
_LEAST_OF_A_CORE = 0.75
_CHUNKS_BETWEEN_TRIALS = 8
# Odd, so that each island's key differs from every other's.
_KEY_STEP = 0x9E3779B9

Advance = Callable[[Batch, Run], tuple[Run, Array]]
"""A chunk, which uses up the runs that it is given."""


def _copied(runs: Run) -> Run:
    return jax.tree.map(lambda leaf: jax.device_put(np.array(jax.device_get(leaf)), leaf.sharding), runs)


def _reseeded(batch: Batch, island: int) -> Batch:
    key = jax.device_get(batch.key) + np.uint32(island * _KEY_STEP % 2**32)
    return batch._replace(key=jax.device_put(key, batch.key.sharding))


def _standing(runs: Run) -> tuple[float, float]:
    violation, cost = jax.device_get((runs.incumbents.best.violation, runs.incumbents.best.cost))
    return float(violation[0]), float(cost[0])


class Islands:
    """For a lone run. They all run one program, so nothing more is compiled.

    Their number follows the processor time that they get, since other work may want the same cores.
    """

    def __init__(self, most: int) -> None:
        self._most, self._wanted, self._chunks = most, min(most, 2), 0
        self.generations = 0
        """Those of all the islands but one."""
        self._leader: Run | None = None
        self._level: list[Run] = []
        """The others that have as good a plan as the leader, and so keep their own members."""

    def advanced(self, advance: Advance, batch: Batch, runs: Run) -> tuple[Run, Array]:
        """The leader's chunk. If `runs` is not the last leader, as after a restart, all set out from it."""
        kept = [runs, *self._level * (runs is self._leader)][: self._wanted]
        starts = [*kept, *(_copied(runs) for _ in range(self._wanted - len(kept)))]
        before, wide = int(jax.device_get(runs.generation)[0]), jax.config.values["jax_enable_x64"]

        def chunk(island: int) -> tuple[Run, Array]:
            with jax.enable_x64(wide):
                return jax.block_until_ready(advance(_reseeded(batch, island), starts[island]))

        began, used = time.monotonic(), time.process_time()
        with ThreadPoolExecutor(len(starts)) as pool:
            ends = sorted(pool.map(chunk, range(len(starts))), key=lambda end: _standing(end[0]))
        self._resize((time.process_time() - used) / max(time.monotonic() - began, 1e-9))
        leader, *others = (end for end, _ in ends)
        reached, *also = (int(jax.device_get(end.generation)[0]) for end, _ in ends)
        self.generations += sum(also) - before * len(also)
        self._leader = leader
        self._level = [
            other
            for other, generation in zip(others, also, strict=True)
            if (generation, _standing(other)) == (reached, _standing(leader))
        ]
        return ends[0]

    def _resize(self, cores: float) -> None:
        """`cores` is how many were at work during the last chunk."""
        self._chunks += 1
        if cores < _LEAST_OF_A_CORE * self._wanted and self._wanted > 1:
            self._wanted, self._chunks = max(int(cores / _LEAST_OF_A_CORE), 1), -_CHUNKS_BETWEEN_TRIALS
        elif self._chunks > 0:
            self._wanted = min(2 * self._wanted, self._most)
