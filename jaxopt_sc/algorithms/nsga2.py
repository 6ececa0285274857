"""NSGA-II (Deb, Pratap, Agarwal and Meyarivan)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from .._xla import barrier
from ..core.errors import InputError
from ..operators import penalties, rng
from ..operators.genome import take, where
from ..operators.mutation import MUTATIONS
from ..operators.ranking import survival_order
from .base import State, choice, rate, switch
from .task import Members, Record, Task
from .variation import Breeding


@dataclass(frozen=True, kw_only=True)
class NSGA2(Breeding):
    """Finds a whole front in one run. Members are kept best first: by rank, then by crowding distance."""

    name: ClassVar[str] = "nsga2"
    default_population: ClassVar[int] = 100
    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "green-vmi": {
            "population": 100,
            "generations": 200,
            "crossover": "one-point",
            "discrete_crossover": "one-point",
            "crossover_rate": 0.7,
            "mutation": "reset",
            "mutation_rate": 0.3,
            "handler": "fixed-penalty",
        },
    }

    restart: bool = switch(False)
    handler: str = choice("feasible-first", penalties.HANDLERS)
    mutation: str = choice("polynomial", MUTATIONS)
    crossover_rate: float = rate(1.0)
    crossover_index: float = rate(20.0, high=1e4)
    mutation_rate: float = rate(0.5)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.restart:
            raise InputError("NSGA2 restart: must be False, since the population is the answer")

    def init(self, key: Array, task: Task) -> State:
        objectives = (len(task.statement.objectives),)
        return self._first_state(Members.unpriced(task.sample(key, self.population), objectives))

    def step(self, key: Array, task: Task, state: State, record: Record) -> tuple[State, Record]:
        keys = rng.split(key, 3)
        parents, started = state.members, state.age > 0
        # In a sorted population, the lower index wins a binary tournament.
        mothers, fathers = barrier(
            rng.integers(keys[0], self.population, (2, 2, self.population)).min(axis=0)
        )
        genome = self._children(keys[1], task, parents.genome, mothers, fathers)
        children = task.price(keys[2], where(started, genome, parents.genome), each_objective=True)

        cost = jnp.concatenate([parents.cost, children.cost])
        violation = jnp.concatenate([parents.violation, children.violation])
        tier, cost = penalties.standing(self.handler, cost, violation[:, None], state.level)
        survivors = barrier(survival_order(cost, tier[:, 0], self.population))
        # Two gathers and a choice, so that parents and children are never copied into one array.
        old, place = survivors < self.population, barrier(survivors % self.population)
        members = where(old, take(parents, place), take(children, place))
        # The record serves to show the least violating plan, should none be feasible.
        record = task.noted(record, children._replace(cost=children.cost[:, 0]))
        return self._next_state(task, state, members), record

    def _progress(self, state: State) -> Array:
        return jnp.zeros(2, float)
