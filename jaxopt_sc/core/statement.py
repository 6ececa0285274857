"""A problem's functions and data as one pytree, so that equal shapes share a compiled program."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._xla import isolated
from .errors import InputError
from .problem import TOLERANCE, Constraint, Objective, Plan, Problem, call, limit_scale

ROUNDING = {np.dtype(np.float32): 4 * 2.0**-23, np.dtype(np.float64): 16 * 2.0**-52}
"""The relative error of a short sum of decimal data."""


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
        if array.dtype.kind in "iu" and array.dtype != np.uint32 and array.max(initial=0) < 2**63:
            array = array.astype(np.int64)  # narrow types would wrap; uint32 is kept for JAX's keys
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
def blamed(place: str) -> Iterator[None]:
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
class Gauge:
    """How finely one constraint of a user's own problem is measured."""

    unit: Any
    """Takes the place of 1 in max(1, |limit|), where all the constraint's numbers are far smaller."""
    size: Any
    """The most that its value can be."""
    rounding: Any
    """The relative error of its arithmetic."""
    discrete: bool = field(metadata={"static": True})
    """Whether it depends on no real variable, so that a plan cannot stop just short of the limit."""


class Sides(NamedTuple):
    """One constraint at one plan. The arrays are floats of one shape."""

    value: Array
    limit: Array
    excess: Array
    scale: Array
    """What the excess is measured against."""
    allowed: Array
    """The largest excess that passes, as a share of the scale."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Statement:
    stored_data: Any
    constraints: tuple[Constraint, ...]
    gauges: tuple[Gauge | None, ...]
    constraint_names: tuple[str, ...] = field(metadata={"static": True})
    objectives: tuple[tuple[str, Objective], ...] = field(metadata={"static": True})

    @classmethod
    def of(cls, problem: Problem, dtype: Any, skip: Collection[str] = ()) -> "Statement":
        """A model's problem, without the constraints that are to be skipped."""
        kept = {
            name: replace(one, function=isolated(one.function), limit_function=isolated(one.limit_function))
            for name, one in problem.constraints.items()
            if name not in skip
        }
        return cls(
            as_arrays(problem.data, dtype),
            as_arrays(tuple(kept.values()), dtype),
            (None,) * len(kept),
            tuple(kept),
            tuple(
                (name, Objective(isolated(one.function), one.sign))
                for name, one in problem.objectives.items()
            ),
        )

    @property
    def data(self) -> Any:
        return restored(self.stored_data)

    def values(self, plan: Plan) -> Array:
        """The objectives [objective], in their own signs."""
        values = []
        for name, objective in self.objectives:
            with blamed(f"objective {name!r}"):
                value = call(objective.function, plan, self.data)
            if value.size != 1:
                raise InputError(
                    f"objective {name!r} must give one number for one plan, not shape {value.shape}"
                )
            values.append(value.reshape(()).astype(float))
        return jnp.stack(values)

    def sides(self, plan: Plan, tolerance: Any, *, searching: bool = False) -> list[Sides]:
        """Each constraint, under a relative `tolerance`. Whole variables never get more than half a unit.

        A search gives an equation half the check's tolerance, and a discrete inequality just its rounding:
        less would lose the plan that fills a limit exactly, and more would overfill it.
        """
        countable = not any(jnp.issubdtype(array.dtype, jnp.floating) for array in jax.tree.leaves(plan))
        found = []
        for name, constraint, gauge in zip(self.constraint_names, self.constraints, self.gauges, strict=True):
            with blamed(f"constraint {name!r}"):
                raw, limit = constraint.sides(plan, self.data)
            value, scale = raw.astype(float), limit_scale(limit, 1 if gauge is None else gauge.unit)
            size, allowed = jnp.where(jnp.isfinite(limit), jnp.abs(limit), 0), tolerance
            if searching and constraint.sense == "==":
                allowed = jnp.maximum(tolerance, TOLERANCE / 2)
            elif searching and gauge is not None and gauge.discrete:
                allowed = gauge.rounding * jnp.where(size > 0, size, gauge.size) / scale
                # In float32 the benefit of the doubt is safe, since float64 has the last word.
                allowed = jnp.minimum(allowed, TOLERANCE / 2) if value.dtype == np.float64 else allowed
            if not jnp.issubdtype(raw.dtype, jnp.floating):
                allowed = jnp.minimum(allowed, 0.5 / scale)
            elif value.dtype == np.float64 and (countable or (gauge is not None and gauge.discrete)):
                half = jnp.maximum(0.5, ROUNDING[value.dtype] * size) / scale
                allowed = jnp.minimum(allowed, half)
            allowed = jnp.broadcast_to(allowed, value.shape)
            found.append(Sides(value, limit, constraint.excess(value, limit), scale, allowed))
        return found
