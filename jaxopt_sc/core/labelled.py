"""pandas Series and frames in a problem. They are known by their methods, so pandas is never imported."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from .errors import InputError

Labels = tuple[Any, ...]


def is_labelled(value: Any) -> bool:
    return hasattr(value, "to_numpy") and hasattr(value, "axes")


def axes_of(*values: Any) -> tuple[Labels, ...]:
    """The labels along each axis of those values that have any."""
    return tuple(tuple(axis) for value in values if is_labelled(value) for axis in value.axes)


@jax.tree_util.register_pytree_node_class
class ByLabel(Mapping[Any, Any]):
    """A frame's columns, or a Series' entries, as functions read them: `frame["cost"]` or `frame.cost`."""

    def __init__(self, entries: Mapping[Any, Any]) -> None:
        self._entries = dict(entries)

    @classmethod
    def of(cls, labelled: Any) -> "ByLabel":
        arrays = {label: np.asarray(values) for label, values in labelled.items()}
        return cls({label: a if a.dtype.kind in "biuf" else a.astype(str) for label, a in arrays.items()})

    def __getitem__(self, label: Any) -> Any:
        return self._entries[label]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._entries:
            raise AttributeError(f"the table has no column {name!r}; here it is a dict of arrays")
        return self._entries[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def tree_flatten(self) -> tuple[list[Any], Labels]:
        return list(self._entries.values()), tuple(self._entries)

    @classmethod
    def tree_unflatten(cls, labels: Labels, entries: Iterable[Any]) -> "ByLabel":
        return cls(dict(zip(labels, entries, strict=True)))


def _misaligned(a: Labels, b: Labels) -> bool:
    """Whether both seem to list the same things, but some in different places."""
    if a == b or len(a) != len(b):
        return False
    # Rows that were filtered keep their numbers, which then overlap by chance.
    if not all(isinstance(label, str) for label in a + b):
        return set(a) == set(b)
    shared = set(a) & set(b)
    return any(x != y and (x in shared or y in shared) for x, y in zip(a, b, strict=True))


def require_aligned(axes: Iterable[tuple[str, Labels]]) -> None:
    """Arrays meet by position, where pandas would match their labels. Each axis comes with its place."""
    seen: dict[Labels, str] = {}
    for place, labels in axes:
        for earlier, other in seen.items():
            if _misaligned(earlier, labels):
                at = next(i for i, (x, y) in enumerate(zip(earlier, labels, strict=True)) if x != y)
                raise InputError(
                    f"{place}: its labels are in another order than those of {other} ({labels[at]!r} stands "
                    f"where that has {earlier[at]!r}), and arrays are matched by position; "
                    "put them in one order with .reindex(...), or drop the labels with .to_numpy()"
                )
        seen.setdefault(labels, place)
