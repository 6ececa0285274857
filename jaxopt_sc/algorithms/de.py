"""Differential evolution: classic, or self-adaptive in the manner of SHADE (Tanabe and Fukunaga)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._xla import barrier
from ..operators import crossover, rng
from ..operators.genome import Genome, Space, kept_inside, take, where
from ..operators.mutation import other_options, reordering
from ..operators.selection import Standing, best_index, better, distinct_others, tournament
from ..operators.sorting import placed_at
from .base import Algorithm, Factors, State
from .memetic import MEMETIC_POPULATION, MOST_LOCAL_MOVES, locally_improved
from .settings import choice, count, rate
from .task import Incumbents, Members, Task

_MEMORY_SLOTS = 8
# The winner among this many is in the top sixth or so: SHADE's p-best, without a sort.
_LEADER_CONTEST = 6
# The share of trials in which a choice is drawn afresh, or an option that has died out could not return.
_FRESH_CHOICES = 0.25
_STUDY = {"strategy": "rand", "scale": 0.95, "handler": "feasible-first"}


class Successes(NamedTuple):
    """Means of the settings that gave improvements in recent generations."""

    scale: Array  # [slot]
    crossover_rate: Array  # [slot]


@dataclass(frozen=True, kw_only=True)
class DE(Algorithm):
    """Differential evolution: each member competes with a trial made from differences of the others.

    `Algorithm` lists the settings of every search.

    Args:
        strategy: "adaptive", which learns the next two settings as it goes; or classic "rand" or "best".
        crossover: "binomial" or "exponential".
        scale: F, the weight of a difference.
        crossover_rate: CR, the share of a trial's genes that are new.
        local_moves: each trial tries so many of `LocalSearch`'s moves, and keeps those that are no worse.

    Examples:
        >>> import jaxopt_sc as sc
        >>> sc.DE(strategy="rand", scale=0.8)
        DE(strategy='rand', scale=0.8)
    """

    name: ClassVar[str] = "de"
    levels: ClassVar[Factors] = {"scale": (0.2, 0.5, 0.8), "crossover_rate": (0.1, 0.5, 0.9)}
    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "traveling-purchaser": {**_STUDY, "population": 50, "generations": 100, "crossover_rate": 0.5},
        "traveling-purchaser-large": {**_STUDY, "population": 110, "generations": 220, "crossover_rate": 0.6},
    }

    strategy: str = choice("adaptive", ("adaptive", "rand", "best"))
    crossover: str = choice("binomial", ("binomial", "exponential"))
    scale: float = rate(0.5, high=2.0, above=True)
    crossover_rate: float = rate(0.7)
    local_moves: int = count(0, 0, MOST_LOCAL_MOVES)

    def evaluations(self) -> int:
        return self.population * (1 + self.local_moves)

    def _is_sequential(self) -> bool:
        return self.local_moves > 0

    def _usual_population(self) -> int:
        return MEMETIC_POPULATION if self.local_moves else self.default_population

    def init(self, key: Array, task: Task) -> State:
        memory = Successes(*(jnp.full(_MEMORY_SLOTS, v, float) for v in (self.scale, self.crossover_rate)))
        return self.first_state(Members.unevaluated(task.sample(key, self.population)), memory)

    def step(self, key: Array, task: Task, state: State, incumbents: Incumbents) -> tuple[State, Incumbents]:
        keys = rng.split(key, 4)
        parents, started = state.members, state.age > 0
        held = self.standing(state, parents)
        scale, crossover_rate = map(barrier, self._draw_settings(keys[0], state.memory))
        genome = task.on_one_thread(self._trials, self.population)(
            keys[1], task, parents.genome, held, scale, crossover_rate
        )
        genome, moved = task.with_own_moves(keys[2], parents.genome, genome, jnp.ones(self.population, bool))
        trials = task.evaluate(keys[3], where(started, genome, parents.genome))

        offered = self.standing(state, trials)
        memory = state.memory
        if self.strategy == "adaptive":
            gain = jnp.where(offered.tier == held.tier, held.cost - offered.cost, held.tier - offered.tier)
            gain = jnp.where(better(offered, held) & ~moved & jnp.isfinite(gain), gain, 0)
            memory = _remembered(memory, jnp.sqrt(gain), scale, crossover_rate)
        incumbents = task.updated(incumbents, trials)
        if self.local_moves:
            # After the rates have had their credit, which the moves' gains would blur.
            standing = partial(self.standing, state)
            trials, incumbents = locally_improved(
                rng.fold(key, 4), task, parents.genome, trials, incumbents, standing, self.local_moves
            )
            offered = standing(trials)
        members = where(better(held, offered), parents, trials)
        return self.next_state(task, state, members, memory), incumbents

    def _draw_settings(self, key: Array, memory: Successes) -> tuple[Array, Array]:
        """Each member's scale and crossover rate [member]."""
        shape = (self.population,)
        if self.strategy != "adaptive":
            return jnp.full(shape, self.scale, float), jnp.full(shape, self.crossover_rate, float)
        keys = rng.split(key, 3)
        centre = take(memory, rng.integers(keys[0], _MEMORY_SLOTS, shape))
        scale = jnp.abs(centre.scale + 0.1 * rng.cauchy(keys[1], shape))
        return jnp.clip(scale, 0.01, 1), jnp.clip(
            centre.crossover_rate + 0.1 * rng.normal(keys[2], shape), 0, 1
        )

    def _trials(
        self, key: Array, task: Task, genome: Genome, standing: Standing, scale: Array, crossover_rate: Array
    ) -> Genome:
        keys = rng.split(key, 4)
        donors = distinct_others(keys[0], self.population, 3 if self.strategy == "rand" else 2)
        if self.strategy == "adaptive":
            leader = tournament(keys[1], standing, self.population, _LEADER_CONTEST)
        else:
            leader = donors[2] if self.strategy == "rand" else best_index(standing)[None]
        masks = crossover.binomial_mask if self.crossover == "binomial" else crossover.exponential_mask
        crossed = masks(keys[2], crossover_rate, task.space.size)

        def trial(own: Array, start: int) -> Array:
            base = take(own, leader)
            if self.strategy == "adaptive":
                base = own + scale[:, None] * (base - own)
            mutant = base + scale[:, None] * (take(own, donors[0]) - take(own, donors[1]))
            return jnp.where(crossed[:, start : start + own.shape[1]], mutant, own)

        numbers = kept_inside(trial(genome.numbers, 0), genome.numbers, *task.space.box())
        if task.space.choices:
            own = genome.numbers
            pull = scale if self.strategy == "adaptive" else jnp.ones_like(scale)
            others = (take(own, index) for index in (leader, donors[0], donors[1]))
            chosen = _choices(rng.fold(key, 4), task.space, crossed, pull, scale, own, *others)
            numbers = jnp.where(task.space.families[None] > 0, chosen, numbers)
        orders, start = [], task.space.width
        for order in genome.orders:
            # A permutation's genes are the places of its items; sorting the trial's places repairs it.
            places = placed_at(order).astype(float)
            orders.append(jnp.argsort(trial(places, start), axis=1).astype(np.int32))
            start += order.shape[1]
        return _with_reordering(keys[3], genome, Genome(numbers, tuple(orders), genome.inherited))


def _choices(
    key: Array, space: Space, crossed: Array, pull: Array, scale: Array, own: Array, *others: Array
) -> Array:
    """Trials [member, gene] of choices, where a difference is only same or not, and a weight is a chance.

    A gene takes the leader's option at `pull` [member]; where the donors differ, the first's at `scale`.
    """
    keys, (leader, first, second) = rng.split(key, 4), others
    base = jnp.where(rng.bernoulli(keys[0], pull[:, None], own.shape), leader, own)
    mutant = jnp.where((first != second) & rng.bernoulli(keys[1], scale[:, None], own.shape), first, base)
    trial = jnp.where(crossed[:, : space.width], mutant, own)
    fresh = rng.bernoulli(keys[2], _FRESH_CHOICES / sum(space.choices), own.shape)
    return jnp.where(fresh, other_options(keys[3], space, trial), trial)


def _with_reordering(key: Array, parents: Genome, trials: Genome) -> Genome:
    """Differences of places cannot turn a stretch round, so half the trials swap or invert instead."""
    orders = []
    for i, (own, trial) in enumerate(zip(parents.orders, trials.orders, strict=True)):
        keys = rng.split(rng.fold(key, i))
        moved = jnp.take_along_axis(own, reordering(keys[0], own.shape[0], own.shape[1], "both"), axis=1)
        orders.append(where(rng.bernoulli(keys[1], 0.5, own.shape[:1]), moved, trial))
    return trials._replace(orders=tuple(orders))


def _remembered(memory: Successes, weight: Array, scale: Array, crossover_rate: Array) -> Successes:
    """The oldest slot gives way to this generation's weighted means, if anything improved."""
    share = weight / jnp.maximum(jnp.max(weight), 1e-30)
    terms = jnp.stack([share, share * scale, share * scale**2, share * crossover_rate])
    # Sums of whole numbers do not depend on their order, which changes with the batch and the devices.
    total, scales, squares, rates = jnp.sum((terms * (2**30 // len(weight))).astype(np.int32), axis=1).astype(
        float
    )
    # The Lehmer mean leans to large scales, against the pull of safe small steps.
    newest = (squares / jnp.maximum(scales, 1), rates / jnp.maximum(total, 1))
    shifted = Successes(*(jnp.append(slots[1:], mean) for slots, mean in zip(memory, newest, strict=True)))
    return where(total > 0, shifted, memory)
