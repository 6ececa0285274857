"""NSGA-III (Deb and Jain)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from ..operators.genome import where
from ..operators.niching import Frame, survival_by_niche
from .base import Factors, State
from .nsga2 import NSGA2
from .settings import rate
from .task import Task


@dataclass(frozen=True, kw_only=True)
class NSGA3(NSGA2):
    """NSGA-III, which finds a front of many objectives. `front` picks it from four objectives up.

    It is `NSGA2`, and has its settings, but members are spread along reference directions and not by
    crowding distance. There are as many directions as the population has room for.

    Args:
        population: how many members; 210 by default, which fills a lattice of 2, 3, 5 or 7 objectives.
        crossover_index: the larger, the nearer a child is to its parents.

    Examples:
        >>> import jaxopt_sc as sc
        >>> sc.NSGA3(population=126)
        NSGA3(population=126)
    """

    name: ClassVar[str] = "nsga3"
    default_population: ClassVar[int] = 210
    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    study_levels: ClassVar[Mapping[str, tuple[str, Factors]]] = {}

    crossover_index: float = rate(30.0, high=1e4)

    def init(self, key: Array, task: Task) -> State:
        return super().init(key, task)._replace(memory=Frame.unknown(len(task.statement.objectives)))

    def _survival(self, key: Array, state: State, cost: Array, tier: Array) -> tuple[Array, Any]:
        # Under a penalty or an allowance, earlier costs are no measure of today's.
        moving = jnp.asarray(state.level != 0)
        fresh = Frame.unknown(cost.shape[1])._replace(curvature=state.memory.curvature)
        frame = where(moving, fresh, state.memory)
        return survival_by_niche(key, cost, tier, self.population, frame)
