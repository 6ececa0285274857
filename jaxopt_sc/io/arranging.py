"""Which table each field of an instance is written in, and by which of its sets."""

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.schema import NO_LANE, Parameter, Schema
from ..core.variables import Floats
from .cells import LONGEST_NAME, is_notes, wordlike
from .lanes import has_lanes, lane_headings, pair_axes
from .tables import SETTINGS, key_headings, table_name

_MOST_ACROSS = 1000


class Stated(NamedTuple):
    """A field, by those of its sets that a file gives it by."""

    parameter: Parameter
    axes: tuple[int, ...]
    values: Floats

    @property
    def sets(self) -> tuple[str, ...]:
        return tuple(self.parameter.over[axis] for axis in self.axes)

    @property
    def headings(self) -> tuple[str, ...]:
        return tuple(key_headings(self.parameter.over)[axis] for axis in self.axes)


class Group(NamedTuple):
    """The fields of one table. They have the same sets."""

    fields: Sequence[Stated]
    is_grid: bool = False
    """It has one field, whose last set runs across."""
    listed: NDArray[np.bool_] | None = None
    """The rows that are written, if lanes that do not exist are left out."""

    @property
    def name(self) -> str:
        return self.fields[0].parameter.name if self.is_grid else table_name(self.fields[0].sets)

    @property
    def length(self) -> int:
        shape = self.fields[0].values.shape
        return (
            math.prod(shape[: len(shape) - self.is_grid]) if self.listed is None else int(self.listed.sum())
        )


def whole(parameter: Parameter, values: Floats) -> Stated:
    return Stated(parameter, tuple(range(len(parameter.over))), values)


def reduced(parameter: Parameter, values: Floats, wanted: Collection[int] = ()) -> Stated:
    """By the `wanted` axes, and those along which any bit of it varies."""
    bits, headings = np.array(values, order="C").view(np.int64), key_headings(parameter.over)
    axes = {i for i in range(bits.ndim) if i in wanted or bits.ndim == 1 or (bits != bits.take([0], i)).any()}
    if axes and np.isinf(values).any():
        axes.update(map(headings.index, lane_headings(parameter)))
    if axes and len(set(parameter.over)) < len(parameter.over):
        axes.update(i for i, name in enumerate(parameter.over) if parameter.over.count(name) > 1)
    index = tuple(slice(None) if i in axes else 0 for i in range(bits.ndim))
    return Stated(parameter, tuple(sorted(axes)), np.asarray(values[index]))


def tidy_groups(fields: Sequence[Stated]) -> list[Group]:
    groups: dict[tuple[str, ...], list[Stated]] = {}
    for field in fields:
        groups.setdefault(field.headings, []).append(field)
    return [Group(own) for own in groups.values()]


def _as_grid(schema: Schema, field: Stated, is_alone: bool) -> Stated | None:
    if len(field.axes) == 2 and is_alone and set(field.headings) == set(lane_headings(field.parameter)):
        is_wide = field.values.shape[1] > field.values.shape[0]
        field = Stated(field.parameter, field.axes[::-1], field.values.T) if is_wide else field
    elif len(field.axes) < 2 or not (field.sets[-1] in schema.ordered or (len(field.axes) > 2 and is_alone)):
        return None
    return field if field.values.shape[-1] <= _MOST_ACROSS else None


def _without_missing_lanes(group: Group) -> Group:
    first, exists = group.fields[0], []
    down = first.headings[: len(first.axes) - group.is_grid]
    for parameter, _, values in group.fields:
        is_lane = parameter.null == NO_LANE and set(lane_headings(parameter)) <= set(down)
        # A pair that is listed once would be read both ways, and a set's own table lists all its members.
        if not is_lane or pair_axes(parameter) or len(first.axes) < 2 + group.is_grid:
            return group
        exists.append((values != np.inf).any(-1) if group.is_grid else values != np.inf)
    listed = np.asarray(np.any(exists, axis=0))
    return group if listed.all() or not listed.any() else group._replace(listed=listed)


def compact_groups(schema: Schema, fields: Sequence[Stated]) -> list[Group]:
    """With periods across the columns, matrices as grids, and only the lanes that exist."""
    names = [SETTINGS, *schema.sets, *(field.parameter.name for field in fields)]
    uses = Counter(map(wordlike, [*names, *(table_name(field.sets) for field in fields)]))
    groups = []
    for group in tidy_groups(fields):
        rest = []
        for field in group.fields:
            name, grid = field.parameter.name, _as_grid(schema, field, len(group.fields) == 1)
            # A grid is known by its sheet's name.
            can_name = re.fullmatch(rf"\w{{1,{LONGEST_NAME}}}", name) and not is_notes(name)
            if grid and can_name and uses[wordlike(name)] == 1:
                groups.append(Group([grid], is_grid=True))
            else:
                rest.append(field)
        groups += [Group(rest)] if rest else []
    return [_without_missing_lanes(group) for group in groups] if has_lanes(schema) else groups
