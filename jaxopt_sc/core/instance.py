"""A model's validated data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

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


@dataclass(frozen=True, eq=False)
class Instance:
    model: str
    name: str
    sets: Mapping[str, int | tuple[str, ...]]
    """A count or labels, for each set."""
    options: Mapping[str, str | bool | float]
    parameters: Mapping[str, Floats]
    """Full-shaped float64 arrays, defaults filled in and null as infinity."""

    @cached_property
    def data(self) -> Data:
        """Parameters and options together, as the model's functions receive them."""
        options = {
            name: value if isinstance(value, str | bool) else np.asarray(value, np.float64)
            for name, value in self.options.items()
        }
        return Data(**self.parameters, **options)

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
