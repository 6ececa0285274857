"""Settings and steps that GA, VDO and NSGA-II share."""

from dataclasses import dataclass

from jax import Array

from ..operators import rng
from ..operators.crossover import CROSSOVERS, DISCRETE_CROSSOVERS, cross
from ..operators.genome import Genome, take, where
from ..operators.mutation import MUTATIONS, ORDER_MUTATIONS, mutate
from .base import Algorithm
from .settings import choice, rate
from .task import Task

STUDIED_RATES = {"crossover_rate": (0.7, 0.8, 0.9), "mutation_rate": (0.2, 0.3, 0.4)}
"""The levels that the published studies tuned over."""


@dataclass(frozen=True, kw_only=True)
class Mutating(Algorithm):
    mutation: str = choice("multiscale", MUTATIONS)
    order_mutation: str = choice("both", ORDER_MUTATIONS)
    step_share: float = rate(0.1, above=True)
    mutation_index: float = rate(20.0, high=1e4)

    def _mutated(self, key: Array, task: Task, genome: Genome, chosen: Array) -> Genome:
        """The `chosen` [member] take a generic mutation or one of the model's own moves."""
        keys = rng.split(key)
        kinds = (self.mutation, self.order_mutation)
        generic = mutate(keys[0], task.space, genome, chosen, *kinds, self.step_share, self.mutation_index)
        return task.with_own_moves(keys[1], genome, generic, chosen)[0]


@dataclass(frozen=True, kw_only=True)
class Breeding(Mutating):
    crossover: str = choice("sbx", CROSSOVERS)
    discrete_crossover: str = choice("uniform", DISCRETE_CROSSOVERS)
    crossover_rate: float = rate(0.9)
    crossover_index: float = rate(2.0, high=1e4)
    mutation_rate: float = rate(0.6)

    def _children(self, key: Array, task: Task, genome: Genome, mothers: Array, fathers: Array) -> Genome:
        """A child for each pair of parents, given as indices [child]."""
        keys = rng.split(key, 4)
        mother, father = take(genome, mothers), take(genome, fathers)
        kinds = (self.crossover, self.discrete_crossover)
        crossed = cross(keys[0], task.space, mother, father, *kinds, self.crossover_index)
        children = where(rng.bernoulli(keys[1], self.crossover_rate, mothers.shape), crossed, mother)
        return self._mutated(
            keys[2], task, children, rng.bernoulli(keys[3], self.mutation_rate, mothers.shape)
        )
