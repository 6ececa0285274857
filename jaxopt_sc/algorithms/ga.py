"""The genetic algorithm."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from ..core.errors import InputError
from ..operators import rng
from ..operators.genome import take, where
from ..operators.selection import Standing, best_first, best_index, by_rank, cheapest_of, roulette, tournament
from .base import Factors, State
from .memetic import MEMETIC_POPULATION, MOST_LOCAL_MOVES, locally_improved
from .settings import choice, count
from .task import Incumbents, Task
from .variation import STUDIED_RATES, Breeding

_MEMBERS_AN_ENTRANT, _MOST_ENTRANTS = 64, 16
_STUDY = {"crossover": "one-point", "discrete_crossover": "one-point", "crossover_rate": 0.8, "elite": 1}


@dataclass(frozen=True, kw_only=True)
class GA(Breeding):
    """A genetic algorithm.

    docs/algorithms.md lists the settings of crossover and mutation, and `Algorithm` those of every search.

    Args:
        selection: how parents are picked: "tournament", "roulette" or "rank".
        tournament_size: the members in each tournament. By default 2, and up to 16 in a large population.
        elite: children replace all but this many of the best members. Without it, each child takes the
            place of one member if it is no worse, which keeps the best with no sort.
        local_moves: each child tries so many of `LocalSearch`'s moves, and keeps those that are no worse.

    Examples:
        >>> import jaxopt_sc as sc
        >>> sc.GA(population=64, mutation_rate=0.2)
        GA(population=64, mutation_rate=0.2)
    """

    name: ClassVar[str] = "ga"
    levels: ClassVar[Factors] = {"crossover_rate": (0.5, 0.75, 1.0), "mutation_rate": (0.2, 0.6, 1.0)}
    study_levels: ClassVar[Mapping[str, tuple[str, Factors]]] = {
        "dual-channel": (
            "L9",
            {"generations": (50, 100, 150), "population": (50, 100, 150), **STUDIED_RATES},
        ),
        "supplier-pricing": (
            "L27",
            {
                ("population", "generations"): ((60, 40), (40, 60), (30, 80)),
                **STUDIED_RATES,
                "mutation_rate": (0.1, 0.15, 0.2),
            },
        ),
    }
    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "dual-channel": {
            **_STUDY,
            "population": 100,
            "generations": 150,
            "mutation": "reorder",
            "mutation_rate": 0.3,
            "handler": "staged-penalty",
            "penalty_growth": 10.0,
        },
        "jit-perishable": {**_STUDY, "population": 10, "generations": 5, "mutation_rate": 0.3},
        **{
            f"supplier-pricing{products}": {
                **_STUDY,
                "population": 60,
                "generations": generations,
                "elite": 12,
                # The study's 0.8 is the share that is not elite, and all of it is bred by crossover.
                "crossover_rate": 1.0,
                "crossover": "arithmetic",
                "mutation": "step",
                "step_share": 0.1,
                "mutation_rate": 0.15,
            }
            for products, generations in (("", 40), ("-6", 100), ("-10", 200))
        },
    }

    selection: str = choice("tournament", ("tournament", "roulette", "rank"))
    tournament_size: int = count(2, 1, 32)
    elite: int | None = count(None, 0)
    local_moves: int = count(0, 0, MOST_LOCAL_MOVES)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.elite is not None and self.population is not None and self.elite >= self.population:
            raise InputError(f"GA elite: must be below the population of {self.population}, not {self.elite}")

    def evaluations(self) -> int:
        return self.population * (1 + self.local_moves)

    def _is_sequential(self) -> bool:
        return self.local_moves > 0

    def _usual_population(self) -> int:
        return MEMETIC_POPULATION if self.local_moves else self.default_population

    def _defaults_at(self, population: int) -> dict[str, Any]:
        """With contests of two, a large population gains hardly more in a generation than a small one.

        Larger contests keep the number of likely parents about the same. The members already hold many values
        of each gene, so children can also stay nearer to them.
        """
        if self.selection != "tournament" or self.elite is not None:
            return {}
        size = min(max(population // _MEMBERS_AN_ENTRANT, 2), _MOST_ENTRANTS)
        return {"tournament_size": size, "crossover_index": float(max(size // 3, 2))}

    def step(self, key: Array, task: Task, state: State, incumbents: Incumbents) -> tuple[State, Incumbents]:
        keys = rng.split(key, 3)
        parents, started = state.members, state.age > 0
        held = self.standing(state, parents)
        mothers, fathers = self._selected(keys[0], task, held).reshape(2, -1)
        genome = self._children(keys[1], task, parents.genome, mothers, fathers)
        children = task.evaluate(keys[2], where(started, genome, parents.genome))
        incumbents = task.updated(incumbents, children)
        if self.local_moves:
            standing = partial(self.standing, state)
            children, incumbents = locally_improved(
                rng.fold(key, 3), task, parents.genome, children, incumbents, standing, self.local_moves
            )

        if self.elite is None:
            members = self.survivors(state, children)
        else:
            places = jnp.arange(self.population)
            order = jnp.full(self.population, best_index(held)) if self.elite <= 1 else best_first(held)
            members = where(started & (places < self.elite), take(parents, order), children)
        return self.next_state(task, state, members), incumbents

    def _selected(self, key: Array, task: Task, standing: Standing) -> Array:
        """Parents [2 * member]."""
        if self.selection == "tournament":
            # Without constraints the cost alone decides, which halves the work of large contests.
            if not task.constrained and self.tournament_size > 2:
                return cheapest_of(key, standing.cost, 2 * self.population, self.tournament_size)
            return tournament(key, standing, 2 * self.population, self.tournament_size)
        return (roulette if self.selection == "roulette" else by_rank)(key, standing, 2 * self.population)
