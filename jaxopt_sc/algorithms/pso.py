"""Particle swarm optimisation (Kennedy and Eberhart), with Clerc's constriction as its defaults."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._xla import barrier
from ..core.variables import Variable
from ..operators import rng
from ..operators.genome import take, where
from ..operators.random_keys import POINT_KINDS, at_points, box_of, points_of
from ..operators.selection import Standing, best_index, better, tournament
from .base import Factors, State
from .settings import choice, rate
from .task import Incumbents, Members, Task
from .variation import Mutating

_INFORMANTS = 4


class Flight(NamedTuple):
    position: Array  # [member, coordinate]
    velocity: Array  # [member, coordinate]


@dataclass(frozen=True, kw_only=True)
class PSO(Mutating):
    """A particle swarm: each particle is drawn to its own best place, and to a leader's.

    The members are those best places. `Algorithm` lists the settings of every search.

    Args:
        topology: who leads a particle: the best of a few drawn afresh in each generation ("random"), of
            itself and its two neighbours ("ring"), or of the whole swarm ("global").
        inertia: the share of its velocity that a particle keeps.
        cognitive: the pull of its own best place.
        social: the pull of its leader's.
        mutation_rate: the share of particles that try one of the GA's mutations of their best place instead.
            That moves whole variables and permutations after the swarm has gathered.

    Examples:
        >>> import jaxopt_sc as sc
        >>> sc.PSO(topology="ring", inertia=0.6)
        PSO(topology='ring', inertia=0.6)
    """

    name: ClassVar[str] = "pso"
    handles: ClassVar[tuple[type[Variable], ...]] = POINT_KINDS
    default_population: ClassVar[int] = 64
    levels: ClassVar[Factors] = {"inertia": (0.4, 0.6, 0.73), "social": (1.0, 1.5, 2.0)}

    topology: str = choice("random", ("random", "ring", "global"))
    inertia: float = rate(0.7298)
    cognitive: float = rate(1.4962, high=4.0)
    social: float = rate(1.4962, high=4.0)
    mutation_rate: float = rate(0.1)

    def init(self, key: Array, task: Task) -> State:
        genome = task.sample(key, self.population)
        points = points_of(genome)
        return self.first_state(Members.unevaluated(genome), Flight(points, jnp.zeros_like(points)))

    def step(self, key: Array, task: Task, state: State, incumbents: Incumbents) -> tuple[State, Incumbents]:
        keys = rng.split(key, 5)
        bests, started = state.members.genome, state.age > 0
        leaders = self._leaders(keys[0], self.standing(state, state.members))
        flight = self._flown(keys[1], task, state.memory, points_of(bests), leaders)
        flight = where(started, flight, state.memory)
        jumps = rng.bernoulli(keys[2], self.mutation_rate, (self.population,))
        genome = where(jumps, self._mutated(keys[3], task, bests, jumps), at_points(bests, flight.position))
        visited = task.evaluate(keys[4], where(started, genome, bests))
        return self.next_state(task, state, self.survivors(state, visited), flight), task.updated(
            incumbents, visited
        )

    def _leaders(self, key: Array, standing: Standing) -> Array:
        """[member], or [1] for the whole swarm."""
        if self.topology == "global":
            return best_index(standing)[None]
        if self.topology == "random":
            return tournament(key, standing, self.population, _INFORMANTS)
        own = (jnp.arange(self.population), standing)
        best = own
        for side in (-1, 1):
            neighbour = jax.tree.map(lambda leaf, side=side: jnp.roll(leaf, side), own)
            best = where(better(neighbour[1], best[1]), neighbour, best)
        return barrier(best[0])

    def _flown(self, key: Array, task: Task, flight: Flight, bests: Array, leaders: Array) -> Flight:
        keys, (position, velocity) = rng.split(key), flight
        own, led = (rng.uniform(one, position.shape) for one in keys)
        velocity = self.inertia * velocity + self.cognitive * own * (bests - position)
        velocity += self.social * led * (take(bests, leaders) - position)
        low, high = (end[None] for end in box_of(task.space))
        moved = position + velocity
        # A particle that meets a bound bounces, or the swarm would stick to it.
        outside = (moved < low) | (moved > high)
        return Flight(jnp.clip(moved, low, high), jnp.where(outside, -0.5 * velocity, velocity))
