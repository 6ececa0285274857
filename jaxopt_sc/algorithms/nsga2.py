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
from .base import Factors, State
from .settings import choice, rate, switch
from .task import Incumbents, Members, Task
from .variation import STUDIED_RATES, Breeding


@dataclass(frozen=True, kw_only=True)
class NSGA2(Breeding):
    """NSGA-II, which finds a whole front in one run. Give it to `front`.

    Members are kept best first: by rank, then by crowding distance. It never restarts. `GA` lists the other
    settings of crossover and mutation, and `Algorithm` those of every search.

    Args:
        crossover_rate: the share of children that are crossed.
        crossover_index: the larger, the nearer a child is to its parents.
        mutation: "polynomial", or another of the GA's.
        mutation_rate: the share of children that are mutated.

    Examples:
        >>> import jaxopt_sc as sc
        >>> sc.NSGA2(population=200).crossover_index
        20.0
    """

    name: ClassVar[str] = "nsga2"
    finds_fronts: ClassVar[bool] = True
    default_population: ClassVar[int] = 100
    levels: ClassVar[Factors] = {"crossover_rate": (0.6, 0.8, 1.0), "mutation_rate": (0.2, 0.5, 0.8)}
    study_levels: ClassVar[Mapping[str, tuple[str, Factors]]] = {
        "green-vmi": ("L9", {"generations": (100, 200, 300), "population": (50, 80, 100), **STUDIED_RATES})
    }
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
            raise InputError(
                f"{type(self).__name__} restart: must be False, since the population is the answer"
            )

    def init(self, key: Array, task: Task) -> State:
        objectives = (len(task.statement.objectives),)
        return self.first_state(Members.unevaluated(task.sample(key, self.population), objectives))

    def step(self, key: Array, task: Task, state: State, incumbents: Incumbents) -> tuple[State, Incumbents]:
        keys = rng.split(key, 3)
        parents, started = state.members, state.age > 0
        # In a sorted population, the lower index wins a binary tournament.
        mothers, fathers = barrier(
            rng.integers(keys[0], self.population, (2, 2, self.population)).min(axis=0)
        )
        genome = self._children(keys[1], task, parents.genome, mothers, fathers)
        children = task.evaluate(keys[2], where(started, genome, parents.genome), each_objective=True)

        cost = jnp.concatenate([parents.cost, children.cost])
        violation = jnp.concatenate([parents.violation, children.violation])
        tier, cost = penalties.standing(self.handler, cost, violation[:, None], state.level)
        survivors, memory = self._survival(rng.fold(key, 3), state, cost, tier[:, 0])
        survivors = barrier(survivors)
        # Two gathers and a choice, so that parents and children are never copied into one array.
        old, place = survivors < self.population, barrier(survivors % self.population)
        members = where(old, take(parents, place), take(children, place))
        # The incumbent serves to show the least violating plan, should none be feasible.
        incumbents = task.updated(incumbents, children._replace(cost=children.cost[:, 0]))
        return self.next_state(task, state, members, memory), incumbents

    def _survival(self, key: Array, state: State, cost: Array, tier: Array) -> tuple[Array, Any]:
        """The survivors [member], best first, among parents and children; and the next memory."""
        return survival_order(cost, tier, self.population), None
