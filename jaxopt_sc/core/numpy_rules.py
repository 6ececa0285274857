"""JAX's operations in NumPy. A rule takes the result's shape, the operands, and the parameters by name."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

Rule = Callable[..., Any]
Shape = tuple[int, ...]


def _plain(function: Callable[..., Any]) -> Rule:
    return lambda shape, *operands, **_: function(*operands)


def _special(name: str, values: Any) -> Any:
    from scipy import special  # slow to import

    return getattr(special, name)(values)


def _divided(top: Any, bottom: Any) -> Any:
    """Whole numbers round towards zero, and give -1 for a zero divisor."""
    if top.dtype.kind == "f":
        return top / bottom
    return np.where(bottom == 0, ~np.zeros_like(top), (top - np.fmod(top, bottom)) // bottom)


def _remainder(top: Any, bottom: Any) -> Any:
    return np.fmod(top, bottom) if top.dtype.kind == "f" else np.where(bottom == 0, top, np.fmod(top, bottom))


def _converted(shape: Shape, values: Any, *, new_dtype: Any, **_: Any) -> Any:
    """A float beyond a whole type goes to its nearest end, and NaN to 0."""
    if values.dtype.kind != "f" or np.dtype(new_dtype).kind not in "iu":
        return values.astype(new_dtype)
    ends = np.iinfo(new_dtype)
    inside = np.where(values > ends.min, np.where(values < ends.max, values, 0), 0).astype(new_dtype)
    return np.where(values >= ends.max, ends.max, np.where(values <= ends.min, ends.min, inside))


def _rounded(shape: Shape, values: Any, *, rounding_method: int, **_: Any) -> Any:
    whole = np.trunc(values)
    away = whole + np.where(np.abs(values - whole) >= 0.5, np.sign(values), 0)
    return np.rint(values) if rounding_method else away


def _selected(which: Any, *cases: Any) -> Any:
    return np.where(which, *cases[::-1]) if len(cases) == 2 else np.choose(which, cases, mode="clip")


def _along(length: int, axis: int, rank: int) -> Any:
    """0 to length - 1, to broadcast along one of so many axes."""
    return np.arange(length).reshape([length if place == axis else 1 for place in range(rank)])


def _broadcast(result: Shape, values: Any, *, broadcast_dimensions: Shape, **_: Any) -> Any:
    sizes = dict(zip(broadcast_dimensions, values.shape, strict=True))
    return values.transpose(np.argsort(broadcast_dimensions)).reshape(
        [sizes.get(a, 1) for a in range(len(result))]
    )


def _reshaped(shape: Shape, values: Any, *, dimensions: Shape | None, **_: Any) -> Any:
    return (values if dimensions is None else values.transpose(dimensions)).reshape(shape)


def _sliced(shape: Shape, values: Any, *, start_indices: Shape, limit_indices: Shape, strides: Any) -> Any:
    return values[tuple(map(slice, start_indices, limit_indices, strides or [1] * values.ndim))]


def _window(whole: Shape, part: Shape, starts: Sequence[Any]) -> tuple[slice, ...]:
    firsts = (min(max(int(start), 0), n - size) for start, n, size in zip(starts, whole, part, strict=True))
    return tuple(slice(first, first + size) for first, size in zip(firsts, part, strict=True))


def _updated(shape: Shape, values: Any, part: Any, *starts: Any) -> Any:
    values = values.copy()
    values[_window(shape, part.shape, starts)] = part
    return values


def _padded(shape: Shape, values: Any, fill: Any, *, padding_config: Sequence[Shape]) -> Any:
    places = [
        low + np.arange(n) * (gap + 1) for n, (low, _, gap) in zip(values.shape, padding_config, strict=True)
    ]
    kept = [(place >= 0) & (place < size) for place, size in zip(places, shape, strict=True)]
    padded = np.full(shape, fill)
    padded[np.ix_(*(place[own] for place, own in zip(places, kept, strict=True)))] = values[np.ix_(*kept)]
    return padded


def _reduced(function: Any, shape: Shape, values: Any, *, axes: Shape, **_: Any) -> Any:
    return function.reduce(values, tuple(axes), values.dtype)


def _running(function: Any, shape: Shape, values: Any, *, axis: int, reverse: bool) -> Any:
    turned = axis if reverse else ()
    return np.flip(function.accumulate(np.flip(values, turned), axis, values.dtype), turned)


def _dot(shape: Shape, left: Any, right: Any, *, dimension_numbers: Any, **_: Any) -> Any:
    def matrices(values: Any, summed: Shape, batch: Shape) -> Any:
        """[batch, free, summed]"""
        groups = batch, [axis for axis in range(values.ndim) if axis not in (*summed, *batch)], summed
        sizes = [int(np.prod([values.shape[axis] for axis in group])) for group in groups]
        return values.transpose([axis for group in groups for axis in group]).reshape(sizes)

    left, right = map(matrices, (left, right), *dimension_numbers)
    # Not by BLAS, whose sums depend on its number of threads.
    return np.einsum("bik,bjk->bij", left, right).reshape(shape)


def _sorted(shape: Shape, *operands: Any, dimension: int, num_keys: int, **_: Any) -> list[Any]:
    order = np.lexsort(operands[:num_keys][::-1], dimension)
    return [np.take_along_axis(values, order, dimension) for values in operands]


def _places(
    whole: Shape, indices: Any, axes: Sequence[Shape], sizes: Sequence[int], shape: Shape
) -> tuple[tuple[Any, ...], Any]:
    """For a gather's result or a scatter's updates, of this shape: each one's index [*shape] along each axis
    of the whole, with its window pushed inside; and whether [*shape] that window was inside already.
    """
    window, collapsed, indexed, batched, batched_in_indices = axes
    outer = [axis for axis in range(len(shape)) if axis not in window]
    spanned = [axis for axis in range(len(whole)) if axis not in (*collapsed, *batched)]
    places, inside = [np.zeros((), int)] * len(whole), np.True_
    for column, axis in enumerate(indexed):
        start = np.expand_dims(indices[..., column], tuple(window)).astype(int)
        places[axis] = start.clip(0, whole[axis] - sizes[axis])
        inside = inside & (places[axis] == start)
    for axis, place in (
        *zip(spanned, window, strict=True),
        *zip(batched, [outer[a] for a in batched_in_indices], strict=True),
    ):
        places[axis] = places[axis] + _along(shape[place], place, len(shape))
    return tuple(np.broadcast_to(place, shape) for place in places), np.broadcast_to(inside, shape)


def _gathered(
    shape: Shape,
    values: Any,
    indices: Any,
    *,
    dimension_numbers: Any,
    slice_sizes: Shape,
    mode: str,
    **given: Any,
) -> Any:
    places, inside = _places(values.shape, indices, dimension_numbers, slice_sizes, shape)
    return np.where(inside, values[places], given["fill_value"]) if mode == "FILL_OR_DROP" else values[places]


def _scattered(
    combine: Any,
    shape: Shape,
    values: Any,
    indices: Any,
    updates: Any,
    *,
    dimension_numbers: Any,
    **given: Any,
) -> Any:
    window, collapsed, _, batched, _ = dimension_numbers
    lengths = iter(updates.shape[axis] for axis in window)
    sizes = [1 if axis in (*collapsed, *batched) else next(lengths) for axis in range(len(shape))]
    places, inside = _places(shape, indices, dimension_numbers, sizes, updates.shape)
    kept = inside | (given["mode"] == "CLIP")
    flat, result = np.broadcast_to(np.ravel_multi_index(places, shape), kept.shape)[kept], values.flatten()
    if combine is None:
        result[flat] = updates[kept]
    else:
        combine.at(result, flat, updates[kept])
    return result.reshape(shape)


_SAME_NAME = "abs add ceil cos exp exp2 expm1 floor log log1p sign sin sqrt square tanh"
_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _SAME_NAME.split()},
    **{name: partial(_special, name) for name in ("erf", "erfc")},
    **dict.fromkeys(("copy", "stop_gradient"), np.asarray),
    "sub": np.subtract, "mul": np.multiply, "div": _divided, "rem": _remainder, "pow": np.power,
    "neg": np.negative, "max": np.maximum, "min": np.minimum, "is_finite": np.isfinite, "select_n": _selected,
    "and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor, "not": np.invert,
    "eq": np.equal, "ne": np.not_equal, "lt": np.less, "le": np.less_equal,
    "gt": np.greater, "ge": np.greater_equal,
    "clamp": lambda low, values, high: np.minimum(np.maximum(values, low), high),
    "optimization_barrier": lambda *operands: operands,
}  # fmt: skip
_COMBINING = {"sum": np.add, "prod": np.multiply, "max": np.maximum, "min": np.minimum}

RULES: dict[str, Rule] = {
    **{name: _plain(function) for name, function in _ELEMENTWISE.items()},
    **{f"reduce_{name}": partial(_reduced, function) for name, function in _COMBINING.items()},
    **{f"cum{name}": partial(_running, function) for name, function in _COMBINING.items()},
    "reduce_and": partial(_reduced, np.bitwise_and),
    "reduce_or": partial(_reduced, np.bitwise_or),
    "argmax": lambda shape, values, axes, **_: values.argmax(*axes),
    "argmin": lambda shape, values, axes, **_: values.argmin(*axes),
    "integer_pow": lambda shape, values, y: values**y,
    "round": _rounded,
    "convert_element_type": _converted,
    "iota": lambda result, dimension, **_: _along(result[dimension], dimension, len(result)),
    "broadcast_in_dim": _broadcast,
    "reshape": _reshaped,
    "squeeze": lambda shape, values, **_: values.reshape(shape),
    "transpose": lambda shape, values, permutation: values.transpose(permutation),
    "rev": lambda shape, values, dimensions: np.flip(values, dimensions),
    "concatenate": lambda shape, *operands, dimension: np.concatenate(operands, dimension),
    "stack": lambda shape, *operands, axis: np.stack(operands, axis),
    "unstack": lambda shape, values, axis: list(np.moveaxis(values, axis, 0)),
    "tile": lambda shape, values, reps: np.tile(values, reps),
    "split": lambda shape, values, sizes, axis: np.split(values, np.cumsum(sizes)[:-1], axis),
    "slice": _sliced,
    "dynamic_slice": lambda shape, values, *starts, **_: values[_window(values.shape, shape, starts)],
    "dynamic_update_slice": _updated,
    "pad": _padded,
    "dot_general": _dot,
    "sort": _sorted,
    "gather": _gathered,
    "scatter": partial(_scattered, None),
    "scatter-add": partial(_scattered, np.add),
    "scatter-max": partial(_scattered, np.maximum),
    "scatter-min": partial(_scattered, np.minimum),
}
