"""A problem's functions and data as one pytree, so that equal shapes share a compiled program."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .errors import InputError
from .problem import Constraint, Objective, Plan, Problem, call


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Static:
    """A leaf of the user's data that is no array: text, say."""

    value: Any


def _is_number_list(node: Any) -> bool:
    if not isinstance(node, list) or not node:
        return False
    try:
        return np.asarray(node).dtype.kind in "biuf"
    except (TypeError, ValueError):
        return False


def as_arrays(tree: Any, dtype: Any) -> Any:
    """Numbers and lists of them as NumPy arrays, floats in `dtype`. Text and switches become static."""

    def convert(leaf: Any) -> Any:
        if isinstance(leaf, str | bytes | bool | Enum) or callable(leaf):
            return _Static(leaf)
        array = np.asarray(leaf)
        if array.dtype.kind not in "biuf":
            if array.ndim == 1 and all(isinstance(label, str) for label in array):
                return _Static(tuple(array.tolist()))
            kind = type(leaf).__name__
            raise InputError(
                f"data: a {kind} cannot be compiled; use dicts or named tuples of arrays and text"
            )
        too_wide = dtype == np.float32 and array.dtype.kind in "iu" and np.abs(array).max(initial=0) >= 2**31
        with np.errstate(over="ignore"):
            return array.astype(dtype) if array.dtype.kind == "f" or too_wide else array

    return jax.tree.map(convert, tree, is_leaf=_is_number_list)


def restored(tree: Any) -> Any:
    """The reverse of `as_arrays` for its static leaves."""

    def is_static(node: Any) -> bool:
        return isinstance(node, _Static)

    return jax.tree.map(lambda node: node.value if is_static(node) else node, tree, is_leaf=is_static)


@contextmanager
def _blamed(place: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        if isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError):
            cause += " Write it with jax.numpy, using jnp.where in place of `if` and of boolean indexing."
        raise InputError(f"{place} cannot be evaluated: {cause}") from error


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Statement:
    stored_data: Any
    constraints: tuple[Constraint, ...]
    constraint_names: tuple[str, ...] = field(metadata={"static": True})
    objectives: tuple[tuple[str, Objective], ...] = field(metadata={"static": True})

    @classmethod
    def of(cls, problem: Problem, dtype: Any, skip: Collection[str] = ()) -> "Statement":
        kept = {name: constraint for name, constraint in problem.constraints.items() if name not in skip}
        return cls(
            as_arrays(problem.data, dtype),
            as_arrays(tuple(kept.values()), dtype),
            tuple(kept),
            tuple(problem.objectives.items()),
        )

    @property
    def data(self) -> Any:
        return restored(self.stored_data)

    def values(self, plan: Plan) -> Array:
        """The objectives [objective], in their own signs."""
        values = []
        for name, objective in self.objectives:
            with _blamed(f"objective {name!r}"):
                value = call(objective.function, plan, self.data)
            if value.size != 1:
                raise InputError(
                    f"objective {name!r} must give one number for one plan, not shape {value.shape}"
                )
            values.append(value.reshape(()).astype(float))
        return jnp.stack(values)

    def sides(self, plan: Plan) -> list[tuple[Array, Array]]:
        """Each constraint's value and limit."""
        sides = []
        for name, constraint in zip(self.constraint_names, self.constraints, strict=True):
            with _blamed(f"constraint {name!r}"):
                sides.append(constraint.sides(plan, self.data))
        return sides
