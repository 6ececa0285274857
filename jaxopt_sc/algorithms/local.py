"""Simulated annealing in batches of neighbours, which sets its own temperatures and learns its moves."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._xla import barrier, one_kernel
from ..operators import rng
from ..operators.annealing import Schedule, calibrated, cooled
from ..operators.genome import take, where
from ..operators.local_moves import Guide, move_count, neighbours_of
from ..operators.selection import best_index
from .base import Algorithm, Factors, State
from .settings import count, rate
from .task import Incumbents, Members, Task

_LEAST_SHARE = 0.2
"""Of all neighbours, so many are shared evenly among the moves, whatever each has earned."""
_FORGETTING = 0.02
_GENTLE_HEAT = 0.01
_LEAST_GENERATIONS = 400
"""For a few cycles of cooling."""


class Walk(NamedTuple):
    plan: Members  # one
    schedule: Schedule
    guide: Guide
    tries: Array  # [move], fading
    gains: Array  # [move], fading
    frozen: Array
    gentle: Array  # whether it is in a cold first cycle, which improves a start without undoing it


@dataclass(frozen=True, kw_only=True)
class LocalSearch(Algorithm):
    """Annealing: one plan moves to a neighbour, and takes a worse one with a chance that falls.

    It suits permutations, bits and small whole numbers. It sets its own temperatures and its own penalty for
    constraints, so it takes no `handler`. It learns which moves pay, and which items belong together.

    Args:
        population: how many neighbours are evaluated at once.
        moves: the plan's moves in each generation.
        growth: each cycle of cooling is this many times as long as the last.
        restart: whether to heat the plan again once it has frozen. If not, the run ends.

    Examples:
        >>> import jaxopt_sc as sc
        >>> sc.LocalSearch(population=64)
        LocalSearch(population=64)
    """

    name: ClassVar[str] = "local"
    default_population: ClassVar[int] = 32
    levels: ClassVar[Factors] = {"growth": (1.3, 2.0, 4.0)}

    moves: int = count(64, 1, 10**4)
    growth: float = rate(2.0, 1.0, 100.0)

    def evaluations(self) -> int:
        return self.population * self.moves

    def _sized_for(self, evaluations: int, genes: int) -> dict[str, Any]:
        each = max(evaluations // _LEAST_GENERATIONS, 4)
        population = int(np.clip(each // self.moves, 4, self.population))
        return {"population": population, "moves": int(np.clip(each // population, 1, self.moves))}

    def _is_sequential(self) -> bool:
        return True

    def finished(self, state: State) -> Array:
        return state.memory.frozen & jnp.logical_not(self.restart)

    def progress(self, state: State) -> Array:
        """It heats up by its own rule, so to the driver it is always gaining."""
        return jnp.array([0, -state.age], float)

    def init(self, key: Array, task: Task) -> State:
        genome, space = task.sample(key, self.population), task.space
        rounded = jnp.clip(jnp.round(genome.numbers), space.low[None], space.high[None])
        genome = genome._replace(
            numbers=jnp.where(np.arange(space.width)[None] < space.reals, genome.numbers, rounded)
        )
        members, ones = Members.unevaluated(genome), jnp.ones(move_count(space), float)
        first = take(members, jnp.zeros((), np.int32))
        flags = jnp.zeros((), bool), jnp.asarray(task.started)
        return self.first_state(members, Walk(first, Schedule.first(), Guide.of(genome), ones, ones, *flags))

    def step(self, key: Array, task: Task, state: State, incumbents: Incumbents) -> tuple[State, Incumbents]:
        keys, walk = rng.split(key, 4), state.memory
        shape, schedule = (self.moves, self.population), walk.schedule
        worth = walk.gains / walk.tries + 1e-12
        shares = (1 - _LEAST_SHARE) * worth / worth.sum() + _LEAST_SHARE / len(worth)
        drawn = rng.uniform(keys[0], shape)[..., None]
        moves = barrier(jnp.sum(drawn > jnp.cumsum(shares)[None, None, :-1], axis=2, dtype=np.int32))
        allowed = barrier(-schedule.temperature * jnp.log(rng.uniform(keys[1], shape)))
        steps = (rng.split(keys[2], self.moves), moves, allowed)
        moved: Any = partial(self._moved, task, walk)
        plan, (plans, bests, dearer, further) = lax.scan(moved, walk.plan, steps)

        rise = (dearer + schedule.penalty * further) / jnp.maximum(schedule.temperature, 1e-37)
        uphill = jnp.mean(jnp.where(rise > 0, jnp.exp(-rise), 0))
        gain = jnp.where(rise < 0, jnp.minimum(-rise, 2), 0)
        used = moves.ravel()[None] == jnp.arange(len(worth))[:, None]
        tries, gains = (
            (1 - _FORGETTING) * total + jnp.sum(jnp.where(used, new, 0), axis=1)
            for total, new in ((walk.tries, 1.0), (walk.gains, gain.ravel()[None]))
        )
        best = take(bests, best_index(bests.standing()))
        schedule = lax.cond(
            (schedule.temperature > 0) & ((schedule.penalty > 0) | (not task.constrained)),
            lambda: schedule,
            lambda: calibrated(schedule, dearer, further, jnp.where(walk.gentle, _GENTLE_HEAT, 1)),
        )
        feasible = jnp.mean((plans.violation == 0).astype(float))
        standing = jnp.stack([best.violation, best.cost])
        schedule, frozen = cooled(schedule, uphill, standing, feasible, self.growth, task.generations_left)
        schedule = where(frozen & walk.gentle, Schedule.first(), schedule)
        guide = walk.guide.after(keys[3], plans.genome, state.age + 1)
        members = take(plans, (-1 - jnp.arange(self.population)) % self.moves)
        memory = Walk(plan, schedule, guide, tries, gains, frozen, walk.gentle & ~frozen)
        return State(members, state.age + 1, state.level, memory), task.updated(incumbents, bests)

    def _moved(
        self, task: Task, walk: Walk, plan: Members, step: tuple[Array, Array, Array]
    ) -> tuple[Members, tuple[Members, Members, Array, Array]]:
        """The next plan. Also the best one met, and each neighbour's rise in cost and violation [member]."""
        keys, moves, allowed = rng.split(step[0], 3), step[1], step[2]
        genome = neighbours_of(keys[0], task.space, plan.genome, walk.guide, moves)
        if task.hooks.move is not None:
            source = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (len(moves), *leaf.shape)), plan.genome)
            genome = task.with_own_moves(keys[1], source, genome, jnp.ones(len(moves), bool))[0]
        near = task.evaluate(keys[2], genome._replace(orders=tuple(map(barrier, genome.orders))))
        dearer, further = near.cost - plan.cost, near.violation - plan.violation
        chosen, moves_on = _choice(
            dearer, further, walk.schedule.penalty, allowed, jnp.isinf(plan.cost), near.cost
        )
        plan = jax.tree.map(lambda new, old: jnp.where(moves_on, new, old), take(near, chosen), plan)
        # Under a penalty the walk may pass by the best feasible neighbour.
        best = take(near, best_index(near.standing())) if task.constrained else plan
        return plan, (plan, best, dearer, further)


@one_kernel
def _choice(
    dearer: Array, further: Array, penalty: Array, allowed: Array, lost: Array, cost: Array
) -> tuple[Array, Array]:
    """The neighbour to take, and whether there is one.

    The best that gains, or else the first that passes uphill. One that ties comes last, or plateaus would
    take every turn. A plan that is `lost`, with no finite cost, takes any.
    """
    rise = dearer + penalty * further
    order = 1.0 + lax.iota(np.int32, len(rise)).astype(rise.dtype)
    rank = jnp.where(rise < 0, rise, jnp.where(rise == 0, order + len(rise), order))
    rank = barrier(jnp.where(lost, cost, jnp.where(rise <= allowed, rank, jnp.inf)))
    chosen = jnp.argmin(rank).astype(np.int32)
    return chosen, lost | jnp.isfinite(take(rank, chosen))
