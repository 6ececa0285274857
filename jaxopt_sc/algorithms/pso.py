"""Particle swarm optimisation (Kennedy and Eberhart), with Clerc's constriction as its defaults."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._xla import barrier, one_kernel
from ..core.variables import Variable
from ..operators import rng
from ..operators.genome import take, where
from ..operators.random_keys import POINT_KINDS, at_points, box_of, points_of
from ..operators.selection import Standing, best_index, winners
from .base import Factors, State
from .settings import choice, rate
from .task import Incumbents, Members, Task
from .variation import Mutating

_INFORMANTS = 8


class Flight(NamedTuple):
    position: Array  # [member, coordinate], before it is clipped to the bounds
    velocity: Array  # [member, coordinate]
    informants: Array  # [informant, member]


@dataclass(frozen=True, kw_only=True)
class PSO(Mutating):
    """A particle swarm: each particle is drawn to its own best place, and to a leader's.

    The members are those best places. `Algorithm` lists the settings of every search.

    Args:
        topology: who leads a particle: the best of itself and a few others drawn at the start ("random"), of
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
        points, informants = points_of(genome), self._informants(rng.fold(key, 2))
        flight = Flight(points, jnp.zeros_like(points), informants)
        return self.first_state(Members.unevaluated(genome), flight)

    def step(self, key: Array, task: Task, state: State, incumbents: Incumbents) -> tuple[State, Incumbents]:
        keys = rng.split(key, 4)
        bests, started = state.members.genome, state.age > 0
        leaders = self._leaders(state.memory.informants, self.standing(state, state.members))
        # Nothing pulls in the first generation, which evaluates the members where they stand.
        flight = self._flown(keys[0], task, state.memory, points_of(bests), leaders, started)
        places = jnp.clip(flight.position, *(end[None] for end in box_of(task.space)))
        jumps = rng.bernoulli(keys[1], self.mutation_rate, (self.population,)) & started
        genome = where(jumps, self._mutated(keys[2], task, bests, jumps), at_points(bests, places))
        visited = task.evaluate(keys[3], genome)
        return self.next_state(task, state, self.survivors(state, visited), flight), task.updated(
            incumbents, visited
        )

    def _informants(self, key: Array) -> Array:
        """[informant, member]. They stay, since a swarm whose leaders keep changing never gathers."""
        own = lax.iota(np.int32, self.population)[None]
        if self.topology == "random":
            return jnp.concatenate([own, rng.integers(key, self.population, (_INFORMANTS, self.population))])
        return (own + np.array([[0], [-1], [1]], np.int32)) % self.population

    def _leaders(self, informants: Array, standing: Standing) -> Array:
        """[member], or [1] for the whole swarm."""
        if self.topology == "global":
            return best_index(standing)[None]
        return barrier(one_kernel(winners)(standing, informants))

    def _flown(
        self, key: Array, task: Task, flight: Flight, bests: Array, leaders: Array, pulled: Array
    ) -> Flight:
        # Gathered, since XLA would otherwise update them in place, and one number at a time.
        rows = barrier(lax.iota(np.int32, self.population))
        flight = flight._replace(position=take(flight.position, rows), velocity=take(flight.velocity, rows))
        position = jnp.clip(flight.position, *(end[None] for end in box_of(task.space)))
        # A particle that has met a bound bounces, or the swarm would stick to it.
        velocity = self.inertia * jnp.where(position == flight.position, 1, -0.5) * flight.velocity
        word = rng.bits(key, position.shape)
        own, led = (half.astype(np.int32).astype(position.dtype) for half in (word >> 16, word & 0xFFFF))
        unit = pulled.astype(position.dtype) / 0xFFFF
        velocity += (unit * self.cognitive) * own * (bests - position)
        velocity = barrier(velocity + (unit * self.social) * led * (take(bests, leaders) - position))
        return flight._replace(position=barrier(position + velocity), velocity=velocity)
