"""CMA-ES (Hansen and Ostermeier), with restarts that double its sample (Auger and Hansen's IPOP).

Shapes are fixed in a compiled program. So members are evaluated in blocks of the first sample's size,
and after k restarts the distribution is adapted once in 2**k blocks.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..core.errors import InputError
from ..core.variables import Variable
from ..operators import rng
from ..operators.covariance import Distribution, Selection, adapted, selected
from ..operators.genome import WIDE, Genome, take, where
from ..operators.random_keys import POINT_KINDS, at_points, box_of, folded, points_of
from ..operators.selection import Standing, better
from .base import Algorithm, Factors, State
from .settings import choice, count, rate
from .task import Incumbents, Members, Task

_MOST_BLOCKS = 12
_MOST_DOUBLINGS, _MOST_KEPT = 6, 2**20
_MOST_FULL = 200
# A whole gene's deviation stays above this, or it would be stuck at one value (Marty, Hansen and others).
_LEAST_DEVIATION = 0.2
# Of the usual spread. One that is too small soon grows, but one that is too large forgets the start.
_NEAR_A_START = 0.05
# A sample whose costs differ by less than this share of their distance from the best plan's won't catch up.
_HOPELESS = 1e-4


class Sample(NamedTuple):
    """The blocks so far, in the first rows."""

    normals: Array  # [member, coordinate]
    steps: Array  # [member, coordinate]
    tier: Array  # [member]
    cost: Array  # [member]


class Attempt(NamedTuple):
    """The search since its last restart."""

    distribution: Distribution
    doublings: Array
    record: Standing  # the best median of a sample
    idle: Array  # samples since then
    spent: Array


class Memory(NamedTuple):
    attempt: Attempt
    sample: Sample
    blocks: Array


@dataclass(frozen=True, kw_only=True)
class CMAES(Algorithm):
    """CMA-ES: it draws members from a normal distribution, and learns that distribution's shape.

    It suits real variables that interact. A generation is several samples in a row, and it runs in float64
    unless you choose otherwise. `Algorithm` lists the settings of every search.

    Args:
        sample: the members that are drawn between two updates, at first. It must divide the population.
            By default it is about 4 + 3 ln(genes), and at least a twelfth of the population.
        covariance: "full", or "diagonal", which is quicker and misses interactions. "auto" is full up to
            200 genes.
        spread: the first standard deviation, as a share of each range.
        restart: whether to begin again with twice the sample once it has converged. If not, the run ends.

    Examples:
        >>> import jaxopt_sc as sc
        >>> sc.CMAES(population=64, sample=64, covariance="diagonal")
        CMAES(population=64, sample=64, covariance='diagonal')
    """

    name: ClassVar[str] = "cmaes"
    handles: ClassVar[tuple[type[Variable], ...]] = POINT_KINDS
    default_population: ClassVar[int] = 120
    needs_float64: ClassVar[bool] = True
    levels: ClassVar[Factors] = {"spread": (0.05, 0.2, 0.4)}

    sample: int | None = count(None, 4)
    covariance: str = choice("auto", ("auto", "full", "diagonal"))
    spread: float = rate(0.2, above=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sample and self.population and self.population % self.sample:
            raise InputError(
                f"CMAES sample: must divide the population of {self.population}, not {self.sample}"
            )

    def _sized_for(self, evaluations: int, genes: int) -> dict[str, Any]:
        sample = self.sample or min(_usual_sample(genes), max(evaluations, 4))
        return {"population": sample} if evaluations < 100 * self.population else {}

    def _block(self, genes: int) -> int:
        least = max(_usual_sample(genes), self.population / _MOST_BLOCKS)
        sizes = (self.population // n for n in range(_MOST_BLOCKS, 0, -1) if self.population % n == 0)
        return self.sample or next((size for size in sizes if size >= least), self.population)

    def _most_doublings(self, genes: int) -> int:
        return int(np.clip(math.log2(_MOST_KEPT / (self._block(genes) * genes)), 0, _MOST_DOUBLINGS))

    def _is_diagonal(self, genes: int) -> bool:
        return self.covariance == "diagonal" or (self.covariance == "auto" and genes > _MOST_FULL)

    def _attempt(self, task: Task, mean: Array, doublings: Any) -> Attempt:
        low, high = box_of(task.space)
        reach = jnp.where(high - low > WIDE, jnp.minimum(high - low, 5 * (1 + jnp.abs(mean))), high - low)
        distribution = Distribution.around(mean, self.spread * reach, self._is_diagonal(len(mean)))
        worst, zero = jnp.asarray(jnp.inf, mean.dtype), jnp.zeros((), np.int32)
        return Attempt(distribution, zero + doublings, Standing(worst, worst), zero, jnp.zeros((), bool))

    def init(self, key: Array, task: Task) -> State:
        genome, genes = task.sample(key, self.population), task.space.size
        rows = self._block(genes) << self._most_doublings(genes)
        sample = Sample(*(jnp.zeros(shape, float) for shape in ((rows, genes), (rows, genes), rows, rows)))
        points, (low, high) = points_of(genome), box_of(task.space)
        # Every other member of a wide range is on a smaller scale, and their mean would not be.
        mean = jnp.where(high - low > WIDE, points[1], points.mean(axis=0))
        attempt = self._attempt(task, jnp.where(task.started, points[0], mean), 0)
        near = attempt.distribution._replace(
            sigma=jnp.where(task.started, _NEAR_A_START, jnp.ones((), float))
        )
        attempt = attempt._replace(distribution=near)
        return self.first_state(Members.unevaluated(genome), Memory(attempt, sample, attempt.idle))

    def _is_sequential(self) -> bool:
        return True

    def finished(self, state: State) -> Array:
        return state.memory.attempt.spent

    def progress(self, state: State) -> Array:
        """It restarts by its own rule, so to the driver it is always gaining."""
        return jnp.array([0, -state.age], float)

    def step(self, key: Array, task: Task, state: State, incumbents: Incumbents) -> tuple[State, Incumbents]:
        size = self._block(task.space.size)
        blocks = jax.tree.map(
            lambda leaf: leaf.reshape(len(leaf) // size, size, *leaf.shape[1:]), state.members.genome
        )
        keys = rng.split(key, self.population // size)
        drawn = partial(self._drawn, task, state, incumbents.best.standing())
        memory, members = lax.scan(drawn, state.memory, (keys, blocks))
        members = jax.tree.map(lambda leaf: leaf.reshape(self.population, *leaf.shape[2:]), members)
        return self.next_state(task, state, members, memory), task.updated(incumbents, members)

    def _drawn(
        self, task: Task, state: State, best: Standing, memory: Memory, block: tuple[Array, Genome]
    ) -> tuple[Memory, Members]:
        """Evaluates one block, and learns from the sample if that completes it."""
        keys, genome, distribution = rng.split(block[0], 3), block[1], memory.attempt.distribution
        size = len(genome.numbers)
        normals = rng.normal(keys[0], (size, task.space.size))
        steps = distribution.steps(normals)
        points = distribution.mean[None] + (distribution.sigma * distribution.scale)[None] * steps
        members = task.evaluate(keys[1], at_points(genome, folded(points, *box_of(task.space))))
        sample = jax.tree.map(
            lambda rows, new: lax.dynamic_update_slice_in_dim(rows, new, memory.blocks * size, 0),
            memory.sample,
            Sample(normals, steps, *self.standing(state, members)),
        )
        complete = memory.blocks + 1 == 1 << memory.attempt.doublings
        learn = partial(self._learnt, keys[2], task, sample, best)
        attempt = lax.cond(complete, learn, lambda same: same, memory.attempt)
        return Memory(attempt, sample, jnp.where(complete, 0, memory.blocks + 1)), members

    def _learnt(self, key: Array, task: Task, sample: Sample, best: Standing, attempt: Attempt) -> Attempt:
        genes = task.space.size
        sizes = [self._block(genes) << k for k in range(self._most_doublings(genes) + 1)]

        def ranked(size: int) -> tuple[Selection, Standing]:
            """Also the standing [3] of the best, the median and the third quartile."""
            order = jnp.lexsort((sample.cost[:size], sample.tier[:size]))
            quantiles = take(
                Standing(sample.tier, sample.cost), order[np.array([0, size // 2, 3 * size // 4])]
            )
            return selected(*take((sample.normals, sample.steps), order), self._is_diagonal(genes)), quantiles

        selection, (tier, cost) = lax.switch(attempt.doublings, [partial(ranked, size) for size in sizes])
        distribution = _kept_moving(task, adapted(attempt.distribution, selection))
        median = Standing(tier[1], cost[1])
        gained = better(median, attempt.record)
        idle = jnp.where(gained, 0, attempt.idle + 1)
        rounding = 4096 * np.finfo(cost.dtype).eps if cost.dtype == np.float64 else np.finfo(cost.dtype).eps
        flat = (tier[0] == tier[2]) & (cost[2] - cost[0] <= rounding * jnp.abs(cost[0])) & (idle >= 3)
        stalled = idle > 30 + (100 * genes // sizes[0] >> attempt.doublings)
        hopeless = (best.tier == 0) & (tier[2] == 0) & (cost[2] - cost[0] < _HOPELESS * (cost[0] - best.cost))
        spent = flat | stalled | hopeless | _collapsed(task, distribution, rounding)

        # The largest sample is followed by the smallest, which suits other landscapes.
        start = points_of(task.space.sample(key, 2))[1]
        fresh = self._attempt(task, start, (attempt.doublings + 1) % len(sizes))
        going = Attempt(distribution, attempt.doublings, where(gained, median, attempt.record), idle, spent)
        return where(spent, where(jnp.asarray(self.restart), fresh, attempt._replace(spent=spent)), going)


def _usual_sample(genes: int) -> int:
    return 4 + int(3 * math.log(genes))


def _kept_moving(task: Task, distribution: Distribution) -> Distribution:
    """Whole genes and the keys of permutations keep a chance of changing."""
    space = task.space
    if space.reals == space.size:
        return distribution
    units = [(0.0, space.reals), (1.0, space.width - space.reals), *((1 / n, n) for _, n in space.orders)]
    least = min(_LEAST_DEVIATION, 0.1 + 4 / space.size) * np.concatenate(
        [np.full(n, unit) for unit, n in units]
    )
    lift = jnp.asarray(least, float) / jnp.maximum(distribution.deviations, 1e-30)
    return distribution._replace(scale=distribution.scale * jnp.maximum(lift, 1))


def _collapsed(task: Task, distribution: Distribution, rounding: Any) -> Array:
    """Whether a step is lost in rounding, or the distribution is no longer sound."""
    (low, high), deviations = box_of(task.space), distribution.deviations
    sound = jnp.isfinite(distribution.root).all() & (deviations <= 10 * (high - low)).all()
    least = (4 * rounding if deviations.dtype == np.float64 else rounding / 16) * jnp.maximum(
        jnp.abs(distribution.mean), 1e-3 * jnp.minimum(high - low, 1)
    )
    return ~sound | (deviations <= least).all()
