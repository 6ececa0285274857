"""A second opinion in float64 on members whose genes are the plan: did rounding decide, and what is near?"""

import itertools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax

from .._jit import jit
from .._xla import in_float64
from ..algorithms.task import Task
from ..core.deadline import Deadline
from ..core.goal import Goal
from ..core.problem import TOLERANCE
from ..core.variables import Floats
from ..operators.genome import Genome, member
from .neighbours import FLOAT32_STEP, neighbours

_SLICE = 64
_MOST_NEIGHBOURS = 4096
# A difference below this share of the cost is lost in float32; below the other, it is a tie in float64.
_BLURRED, _TIED = 4 * FLOAT32_STEP, 1e-14
_ON_A_BOUND = 16 * FLOAT32_STEP
# A cost may be off by this share of itself, and by this share of a small step to a neighbour.
_SUMMED_ROUNDING, _STEP_SHARE = 1e-5, 1e-2


class Measured(NamedTuple):
    """Members [member] in float64. One that gives NaN has infinite cost and violation."""

    violation: Floats
    cost: Floats

    def best(self) -> int:
        """The first of the best."""
        return int(np.lexsort((self.cost, self.violation))[0])


class Verdict(NamedTuple):
    misled: bool
    """The member is notably worse than the search believed."""
    blurred: float
    """The share of its neighbours whose difference from it float32 cannot see."""
    margin: float
    """The difference in cost that counts as notable."""


@jit(effort=1)
def _measured(task: Task, genomes: Genome) -> tuple[Array, Array]:
    def one(genome: Genome) -> tuple[Array, Array]:
        values, violation = task.measure(genome)
        return violation, task.score(values)

    return lax.map(one, genomes, batch_size=min(task.layout.at_once or _SLICE, _SLICE))


class Auditor:
    """Genomes are on the host, with float64 numbers."""

    def __init__(self, task: Task) -> None:
        """`task` is in float64."""
        self._space: Any = task.space
        with in_float64():
            # Float32 is forgiven what the final check will forgive.
            self._task = jax.device_put(replace(task, tolerance=np.float64(TOLERANCE / 2)))

    def measure(self, genomes: Genome, goal: Goal) -> Measured:
        """In slices of one size, so that any count shares a program."""
        count, task = len(genomes.numbers), self._task.aimed(goal)
        places = np.minimum(np.arange(count + -count % _SLICE), count - 1).reshape(-1, _SLICE)
        parts = [member(genomes, some) for some in places]
        # A program takes in a small array several times as fast as `device_put` moves it.
        with in_float64(), jax.transfer_guard("allow"):
            task, first = jax.device_put((task, parts[0]))
            program = _measured.compiled(task, first)
            slices = [program(task, part) for part in parts]
        violation, cost = np.concatenate(jax.device_get(slices), axis=1)[:, :count]
        sound = np.isfinite(violation) & np.isfinite(cost)
        return Measured(np.where(sound, violation, np.inf), np.where(sound, cost, np.inf))

    def verdict(
        self, genome: Genome, violation: float, cost: float, goal: Goal, floor: float = 0.0
    ) -> Verdict:
        """On a member whose violation and cost the search believed. No difference under `floor` counts."""
        members = neighbours(self._space, genome, _SLICE // 2 - 1)
        near = self.measure(members, goal)
        true = near.cost[0]
        if math.isinf(true) or math.isinf(cost):
            return Verdict(true != cost, 0.0, 0.0)
        # A gene that has stopped a rounding short of its bound is on it.
        moved = np.abs(members.numbers - members.numbers[0])
        bounded = (members.numbers == self._space.low) | (members.numbers == self._space.high)
        onto = bounded & (moved > 0) & (moved < np.minimum(_ON_A_BOUND * np.abs(members.numbers), 0.5))
        changes = np.abs(near.cost - true)[~onto.any(axis=1)][1:]
        changes = changes[np.isfinite(changes) & (changes > _TIED * abs(true))]
        step = np.quantile(changes, 0.25, method="lower") if len(changes) else 0.0
        margin = max(_SUMMED_ROUNDING * abs(true) + _STEP_SHARE * step, floor, 1e-30)
        misled = violation == 0 and (near.violation[0] > 0 or abs(true - cost) > margin)
        blurred = np.mean(changes < max(_BLURRED * abs(true), 1e-36)) if len(changes) else 0.0
        return Verdict(bool(misled), float(blurred), float(margin))

    def descended(
        self, genome: Genome, goal: Goal, evaluations: int, deadline: Deadline, *, hair: bool = False
    ) -> Genome:
        """The best of a member and its neighbours, and so on while about so many evaluations last.

        With `hair`, it also steps back from an edge that float32 placed wrongly.
        """
        most = int(np.clip(2**22 // max(self._space.size, 1), _SLICE, _MOST_NEIGHBOURS))
        for number in itertools.count():
            count = _SLICE if deadline.passed else most
            redrawn = int(np.clip(evaluations // 8, 0, count // 4))
            near = neighbours(self._space, genome, count, number, redrawn=redrawn, hair=hair)
            measured = self.measure(near, goal)
            genome, evaluations = member(near, measured.best()), evaluations - len(measured.cost)
            if measured.best() == 0 or evaluations <= 0 or deadline.passed:
                break
        return genome
