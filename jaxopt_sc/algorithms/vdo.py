"""Vibration damping optimisation (Mehdizadeh and Tavakkoli-Moghaddam)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._xla import one_kernel
from ..operators import rng
from ..operators.genome import where
from ..operators.selection import Standing, better
from .base import Factors, State
from .settings import count, rate
from .task import Incumbents, Members, Task
from .variation import Mutating

# At this share of sigma, a worse neighbour is taken once in two million moves.
_STILL = 1e-3


class Walk(NamedTuple):
    clock: Array  # [member]: outer steps since each walker was struck
    idle: Array  # [member]: outer steps since it last improved


@dataclass(frozen=True, kw_only=True)
class VDO(Mutating):
    """Vibration damping: walkers that take a worse neighbour with a chance that dies away.

    A neighbour is one of the GA's mutations, with the same settings. `Algorithm` lists the others.

    Args:
        amplitude: the first amplitude, A0.
        damping: how quickly the amplitude falls.
        sigma: the scale against which the amplitude sets the chance of a worse move.
        moves: a walker's moves in each generation.
        patience: with `restart`, a walker that has not gained for this many generations is struck again.
            Without `restart`, the run ends when the amplitude is about 0.

    Examples:
        >>> import jaxopt_sc as sc
        >>> sc.VDO.preset("dual-channel").amplitude
        10.0
    """

    name: ClassVar[str] = "vdo"
    default_population: ClassVar[int] = 32
    levels: ClassVar[Factors] = {"amplitude": (0.3, 1.0, 3.0), "damping": (0.1, 0.5, 2.0)}
    study_levels: ClassVar[Mapping[str, tuple[str, Factors]]] = {
        "dual-channel": (
            "L9",
            {
                "generations": (50, 100, 150),
                "population": (50, 100, 150),
                "amplitude": (10, 20, 30),
                "damping": (0.1, 0.2, 0.3),
            },
        )
    }
    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        # The study gives neither sigma nor the number of moves; those two are ours.
        "dual-channel": {
            "population": 50,
            "generations": 50,
            "amplitude": 10.0,
            "damping": 0.1,
            "sigma": 10.0,
            "moves": 20,
            "mutation": "reorder",
            "handler": "staged-penalty",
        },
    }

    amplitude: float = rate(1.0, high=1e9)
    damping: float = rate(1.0, high=1e3, above=True)
    sigma: float = rate(1.5, high=1e9, above=True)
    moves: int = count(8, 1, 10**6)
    patience: int = count(10, 1, traced=True)

    def evaluations(self) -> int:
        return self.population * self.moves

    def _amplitude_at(self, clock: Array) -> Array:
        return self.amplitude * jnp.exp(-0.5 * self.damping * clock.astype(float))

    def finished(self, state: State) -> Array:
        return jnp.logical_not(self.restart) & (self._amplitude_at(state.age) < _STILL * self.sigma)

    def init(self, key: Array, task: Task) -> State:
        zeros = jnp.zeros(self.population, np.int32)
        return self.first_state(Members.unevaluated(task.sample(key, self.population)), Walk(zeros, zeros))

    def step(self, key: Array, task: Task, state: State, incumbents: Incumbents) -> tuple[State, Incumbents]:
        clock, idle = state.memory
        at_rest = jnp.logical_and(self.restart, idle >= self.patience)
        # Every other walker sets out from the best plan; the rest keep to their own region.
        leading = at_rest & (jnp.arange(self.population) % 2 == 0)
        start = where(leading, _repeated(incumbents.best, self.population), state.members)
        clock, idle = jnp.where(at_rest, 0, clock), jnp.where(at_rest, 0, idle)
        chance = -jnp.expm1(-0.5 * (self._amplitude_at(clock) / self.sigma) ** 2)
        everyone = jnp.ones(self.population, bool)

        def move(carry: tuple[Members, Incumbents], number: Array) -> tuple[tuple[Members, Incumbents], None]:
            walkers, incumbents = carry
            keys = rng.split(rng.fold(key, number), 3)
            started = (state.age > 0) | (number > 0)
            genome = self._mutated(keys[0], task, walkers.genome, everyone & started)
            neighbours = task.evaluate(keys[1], genome)
            held, offered = (self.standing(state, members) for members in (walkers, neighbours))
            stays = _stays(keys[2], held, offered, chance, neighbours.cost)
            return (where(stays, walkers, neighbours), task.updated(incumbents, neighbours)), None

        (walkers, incumbents), _ = lax.scan(move, (start, incumbents), lax.iota(np.int32, self.moves))
        improved = better(self.standing(state, walkers), self.standing(state, start))
        return self.next_state(
            task, state, walkers, Walk(clock + 1, jnp.where(improved, 0, idle + 1))
        ), incumbents


@one_kernel
def _stays(key: Array, held: Standing, offered: Standing, chance: Array, cost: Array) -> Array:
    """Which walkers [member] refuse their neighbour, whose raw cost is `cost`."""
    return better(held, offered) & ~(rng.bernoulli(key, chance, chance.shape) & jnp.isfinite(cost))


def _repeated(member: Members, times: int) -> Members:
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (times, *leaf.shape)), member)
