"""A model's validated data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from .problem import Constraint
from .variables import Floats


@jax.tree_util.register_pytree_node_class
class Data(Mapping[str, Any]):
    """Named values, read as attributes. Arrays are leaves; words and switches are static."""

    __slots__ = ("__dict__", "_static")

    def __init__(self, **values: Any) -> None:
        self.__dict__.update(values)
        self._static = {name for name, value in values.items() if isinstance(value, str | bool)}

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"the data has no field {name!r}")

    def __getitem__(self, name: str) -> Any:
        return self.__dict__[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.__dict__)

    def __len__(self) -> int:
        return len(self.__dict__)

    def __repr__(self) -> str:
        return f"Data({', '.join(self)})"

    def tree_flatten(self) -> tuple[list[Any], tuple[Any, ...]]:
        entries = sorted(self.__dict__.items())
        static = tuple((name, value) for name, value in entries if name in self._static)
        leaves = {name: value for name, value in entries if name not in self._static}
        return list(leaves.values()), (tuple(leaves), static)

    @classmethod
    def tree_unflatten(cls, structure: tuple[Any, ...], leaves: Sequence[Any]) -> "Data":
        names, static = structure
        data = cls(**dict(static))
        data.__dict__.update(zip(names, leaves, strict=True))
        return data


class Rows(NamedTuple):
    """A linear rule: `low <= the sum of coefficients * decisions <= high`, row by row."""

    coefficients: Mapping[str, Floats]
    """By the name of each decision that it reads: [row, *that decision's shape]."""
    low: Floats  # [row], -inf for none
    high: Floats  # [row], inf for none


class Rule(NamedTuple):
    """A constraint that the user has added to a model."""

    name: str
    constraint: Constraint
    """On a plan, in pure JAX. It is a pytree, so an encoding's tables can carry it."""
    rows: Rows | None
    """None unless it is linear."""


@dataclass(frozen=True, eq=False)
class Instance:
    model: str
    name: str
    sets: Mapping[str, int | tuple[str, ...]]
    """A count or labels, for each set."""
    options: Mapping[str, str | bool | float]
    parameters: Mapping[str, Floats]
    """Full-shaped float64 arrays, defaults filled in and null as infinity."""
    coordinates: Mapping[str, Floats] = field(default_factory=dict)
    """For each set [member, 2] or single place [1, 2] that has them: x and y, or longitude and latitude."""
    on_globe: bool = False
    """Whether the coordinates are longitudes and latitudes, in degrees."""
    fixed: Mapping[str, Floats] = field(default_factory=dict)
    """In a solve, the decisions that stand: by name, full-shaped, and NaN where they are free."""
    rules: tuple[Rule, ...] = ()
    """In a solve, the user's own constraints."""
    rates: Mapping[str, Floats] = field(default_factory=dict)
    """By parameter that distances give: its value for each unit of distance, over its other sets."""

    @cached_property
    def data(self) -> Data:
        """Parameters and options together, as the model's functions receive them; and `fixed_<name>`."""
        options = {
            name: value if isinstance(value, str | bool) else np.asarray(value, np.float64)
            for name, value in self.options.items()
        }
        fixed = {f"fixed_{name}": values for name, values in self.fixed.items()}
        return Data(**self.parameters, **options, **fixed)

    def size(self, set_name: str) -> int:
        members = self.sets[set_name]
        return members if isinstance(members, int) else len(members)

    def shape(self, *set_names: str) -> tuple[int, ...]:
        return tuple(self.size(name) for name in set_names)

    def label(self, set_name: str, index: int) -> str:
        """A member as people read it: its label, or its set and its number counted from 1."""
        members = self.sets[set_name]
        return f"{set_name} {index + 1}" if isinstance(members, int) else members[index]

    def place(self, set_names: Sequence[str], index: Sequence[int]) -> str:
        """One cell of an array, in labels."""
        return ", ".join(self.label(name, int(i)) for name, i in zip(set_names, index, strict=True))
