"""The skeleton that every algorithm shares: validated settings as a pytree, `init` and `step`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..core.errors import InputError, require_choice, require_count, require_number, suggest
from ..operators import penalties
from ..operators.selection import Standing
from .task import Members, Record, Task

MOST_MEMBERS = 2**24


class State(NamedTuple):
    """What the next step needs. At age 0 the members are unpriced, and the step only prices them."""

    members: Members
    age: Array  # generations since the start or the last restart
    level: Array  # the constraint handler's
    memory: Any  # the algorithm's own


def _setting(default: Any, check: Callable[[str, Any], None], *, leaf: bool) -> Any:
    return field(default=default, metadata={"check": check, "leaf": leaf})


def rate(default: float, low: float = 0.0, high: float = 1.0, *, above: bool = False) -> Any:
    """A number that is a leaf: changing it needs no new program, and it can be vmapped."""
    return _setting(default, partial(require_number, low=low, high=high, above=above), leaf=True)


def count(default: int | None, least: int, most: int = 2**31 - 1, *, leaf: bool = False) -> Any:
    return _setting(default, partial(require_count, least=least, most=most), leaf=leaf)


def choice(default: str, choices: Sequence[str]) -> Any:
    return _setting(default, partial(require_choice, choices=choices), leaf=False)


def switch(default: bool) -> Any:
    def check(name: str, value: Any) -> None:
        if not isinstance(value, bool):
            raise InputError(f"{name}: must be True or False, not {value!r}")

    return _setting(default, check, leaf=True)


@dataclass(frozen=True, kw_only=True)
class Algorithm(ABC):
    """docs/algorithms.md describes the settings."""

    name: ClassVar[str]
    default_population: ClassVar[int] = 128
    presets: ClassVar[Mapping[str, Mapping[str, Any]]]

    population: int = count(None, 4, MOST_MEMBERS)
    generations: int | None = count(None, 1)
    restart: bool = switch(True)
    handler: str = choice("relaxed", penalties.HANDLERS)
    penalty: float = rate(1e3, high=1e18, above=True)
    penalty_growth: float = rate(10.0, 1.0, 1e6)
    penalty_stage: int = count(25, 1, leaf=True)
    feasible_share: float = rate(0.3)

    def __new__(cls, *unnamed: Any, **settings: Any) -> Self:
        known = [entry.name for entry in fields(cls)]
        for name in settings.keys() - known:
            raise TypeError(f"{cls.__name__} has no setting {name!r}; {suggest(name, known)}")
        algorithm = super().__new__(cls)
        # A model's own defaults fill in only what the user did not give.
        algorithm.__dict__["_given"] = frozenset(
            name for name, value in settings.items() if value is not None
        )
        return algorithm

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def __post_init__(self) -> None:
        for entry in fields(self):
            value = getattr(self, entry.name)
            if value is not None or entry.default is not None:
                entry.metadata["check"](f"{type(self).__name__} {entry.name}", value)

    def _flatten(self) -> tuple[list[Any], tuple[tuple[str, Any], ...]]:
        leaves = [getattr(self, entry.name) for entry in fields(self) if entry.metadata["leaf"]]
        static = (entry.name for entry in fields(self) if not entry.metadata["leaf"])
        # The budget belongs to the driver; the compiled program does not depend on it.
        return leaves, tuple(
            (name, None if name == "generations" else getattr(self, name)) for name in static
        )

    @classmethod
    def _unflatten(cls, static: tuple[tuple[str, Any], ...], leaves: Any) -> Self:
        algorithm = object.__new__(cls)
        names = (entry.name for entry in fields(cls) if entry.metadata["leaf"])
        algorithm.__dict__.update(zip(names, leaves, strict=True), **dict(static))
        return algorithm

    @classmethod
    def preset(cls, study: str, **changes: Any) -> Self:
        """The settings of a published study, by its model's name, with any changes."""
        require_choice(f"{cls.__name__} preset", study, cls.presets)
        return cls(**{"restart": False, **cls.presets[study], **changes})

    def _settings(self) -> dict[str, Any]:
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    def _completed(self, defaults: Mapping[str, Any]) -> Self:
        """With the model's defaults, then ours, for what the user left unset."""
        given = {name: getattr(self, name) for name in self.__dict__["_given"]}
        return type(self)(**{"population": self.default_population, **defaults, **given})

    def _as_arrays(self, dtype: Any) -> Self:
        """Leaves typed by their setting, so that a rate of 1 and a rate of 0.9 share a program."""
        types = {float: dtype, int: np.int32, bool: np.bool_}
        kinds = [types[type(entry.default)] for entry in fields(self) if entry.metadata["leaf"]]
        leaves, static = self._flatten()
        return self._unflatten(static, [kind(leaf) for kind, leaf in zip(kinds, leaves, strict=True)])

    def _evaluations(self) -> int:
        """In one generation."""
        return self.population

    def _spent(self, state: State) -> Array:
        """Whether the method's own rule ends the run."""
        return jnp.zeros((), bool)

    def _progress(self, state: State) -> Array:
        """The violation and cost [2] of the population's best member, to tell when it is stuck."""
        violation, cost = state.members.violation, state.members.cost
        least = jnp.min(violation)
        return jnp.stack([least, jnp.min(jnp.where(violation == least, cost, jnp.inf))])

    def _first_state(self, members: Members, memory: Any = None) -> State:
        level = self.penalty if self.handler.endswith("penalty") else 0.0
        return State(members, jnp.zeros((), np.int32), jnp.asarray(level, float), memory)

    def _standing(self, members: Members, level: Array) -> Standing:
        return penalties.standing(self.handler, members.cost, members.violation, level)

    def _next_state(self, task: Task, state: State, members: Members, memory: Any = None) -> State:
        level, age = state.level, state.age + 1
        if task.constrained and self.handler == "relaxed":
            first = penalties.first_allowance(members.violation)
            level = jnp.where(state.age == 0, first, penalties.tightened(level, members.violation))
        elif self.handler == "staged-penalty":
            level = penalties.staged(level, self.penalty_growth, age % self.penalty_stage == 0)
        elif self.handler == "steered-penalty":
            level = penalties.steered(level, members.violation, self.feasible_share)
        return State(members, age, level, memory)

    @abstractmethod
    def init(self, key: Array, task: Task) -> State:
        """An unpriced population."""

    @abstractmethod
    def step(self, key: Array, task: Task, state: State, record: Record) -> tuple[State, Record]:
        """One generation."""
