"""What evolution adds: a model's own moves and local search, with no selection among members."""

from dataclasses import dataclass

import jax.numpy as jnp

from jaxopt_sc.algorithms.variation import Mutating
from jaxopt_sc.operators import rng
from jaxopt_sc.operators.genome import where
from jaxopt_sc.operators.selection import better


@dataclass(frozen=True, kw_only=True)
class Climbers(Mutating):
    """Each member moves as VDO's walkers do, keeps what is no worse, and never sees another.

    One that has not gained in `patience` moves begins again at random. That is a float, so it is traced.
    """

    name = "climbers"

    patience: float = 1e9

    def init(self, key, task):
        return super().init(key, task)._replace(memory=jnp.zeros(self.population))

    def step(self, key, task, state, incumbents):
        keys, everyone = rng.split(key, 3), jnp.ones(self.population, bool)
        afresh = (state.memory >= self.patience) | (state.age == 0)
        moved = self._mutated(keys[0], task, state.members.genome, everyone)
        tried = task.evaluate(keys[1], where(afresh, task.sample(keys[2], self.population), moved))
        held, offered = (self.standing(state, members) for members in (state.members, tried))
        members = where(better(held, offered) & ~afresh, state.members, tried)
        idle = jnp.where(better(offered, held) | afresh, 0, state.memory + 1)
        return self.next_state(task, state, members, idle), task.updated(incumbents, tried)
