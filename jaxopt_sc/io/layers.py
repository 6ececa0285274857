"""A parameter's array from the tables that give it, each by some of its sets and for some members."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..core.errors import Faults
from ..core.schema import NO_LANE, Parameter
from ..core.variables import Floats
from .lanes import LANES, LISTED, lane_headings, pair_axes
from .members import Grid, Indices, spread
from .places import DERIVED
from .tables import Column, key_headings

Mask = NDArray[np.bool_]


class Layer:
    """One column of a table, laid along the parameter's axes. Those that it leaves out have length 1."""

    def __init__(self, parameter: Parameter, grid: Grid, column: Column, values: Floats) -> None:
        self.grid, self.column, self.values = grid, column, values
        self.table, self.place = grid.table, grid.table.sheet.place
        every = key_headings(parameter.over)
        self.headings = [heading for heading in every if heading in self.table.keys]
        self._left_out = tuple(i for i, heading in enumerate(every) if heading not in self.table.keys)
        self.cells: Indices = np.expand_dims(grid.rows_by(self.headings), self._left_out)
        # In a grid an empty cell is as a row that a table lacks.
        is_empty = [bool(self.table.across) and cell is None for cell in column.cells]
        self.blank: Mask = np.array([*is_empty, False])[self.cells]
        self.rows: Indices = np.where(self.blank, -1, self.cells)

    def is_finer_than(self, other: "Layer") -> bool:
        return set(self.headings) > set(other.headings)

    def reduced(self, cells: Mask) -> Mask:
        return np.asarray(cells.any(self._left_out, keepdims=True))

    def on_grid(self, cells: Mask) -> Mask:
        order = [self.headings.index(heading) for heading in self.table.keys]
        return np.asarray(cells.any(self._left_out)).transpose(order)


@dataclass(frozen=True)
class Beneath:
    """What holds where no table gives a value."""

    values: Floats | float | None = None
    setting: Column | None = None
    """Where `values` are from, if it is the settings."""
    only_listed: bool = False
    has_rate: bool = False


class Stack:
    """A finer layer overrides a coarser one. Layers of which neither is the finer may not overlap."""

    def __init__(
        self, parameter: Parameter, shape: Sequence[int], layers: Sequence[Layer], faults: Faults
    ) -> None:
        self.parameter, self._faults = parameter, faults
        self.layers = sorted(layers, key=lambda layer: len(layer.headings))
        self.values: Floats = np.full(shape, np.nan)
        self._source, self._rows = np.full(shape, -1, np.int32), np.full(shape, -1, np.int32)
        for number, layer in enumerate(self.layers):
            given = np.broadcast_to(layer.rows >= 0, shape)
            for earlier in self._numbers(given) if number else ():
                if not layer.is_finer_than(self.layers[earlier]):
                    self._refuse_both(layer, self.layers[earlier])
            np.copyto(self.values, spread(layer.values, layer.rows, np.nan), where=given)
            np.copyto(self._rows, layer.rows, casting="unsafe", where=given)
            self._source[given] = number
        self.absent: Mask = np.asarray(self._source < 0)
        seen = self._numbers(~self.absent) if len(layers) > 1 else [0]
        for number, layer in enumerate(self.layers):
            finer = [other for other in self.layers if other.is_finer_than(layer)]
            if number not in seen and finer and (layer.rows >= 0).any():
                self._refuse_both(layer, finer[-1])

    def _numbers(self, cells: Mask) -> list[int]:
        return [number for number in np.unique(self._source[cells]).tolist() if number >= 0]

    def _refuse_both(self, layer: Layer, other: Layer) -> None:
        cause = f"is given in {other.place} too"
        if set(layer.headings) != set(other.headings) and not other.is_finer_than(layer):
            cause += ", by other sets, so it is in doubt which holds; give one table the sets of both"
        self._faults.add(f"{layer.place}, column {self.parameter.name}", cause)

    def place(self, index: tuple[int, ...]) -> str | None:
        if len(index) != self._source.ndim or self._source[index] < 0:
            return None
        return self.layers[self._source[index]].column.place(int(self._rows[index]))

    def _fill(self, cells: Mask, values: Floats | float) -> None:
        np.copyto(self.values, values, where=cells)
        self.absent = self.absent & ~cells

    def _both_ways(self, axes: tuple[int, int], beneath: Beneath, notes: Faults) -> None:
        """Pairs that are given once hold both ways, unless most are given twice or a setting fills in."""
        name, place, given = self.parameter.name, self.layers[0].place, ~self.absent
        indices = np.indices(given.shape, sparse=True)
        start: Indices = indices[axes[0]]
        end: Indices = indices[axes[1]]
        others = tuple(i for i in range(given.ndim) if i not in axes)
        back = ~given & given.swapaxes(*axes)
        once = int(back.any(others).sum())
        is_triangle = once > (given & given.swapaxes(*axes) & (start < end)).any(others).sum()
        pairs = f"gives {name} one way only for {once:,} pair{'s' * (once > 1)}"
        if beneath.setting and is_triangle:
            cause = "for the same both ways, delete that setting"
            notes.add(place, f"{pairs}, so the way back is the settings' {beneath.values:.15g}; {cause}")
        elif beneath.values is None and is_triangle:
            self._fill(back, self.values.swapaxes(*axes).copy())
            notes.add(place, f"{pairs}, so it is read as symmetric: the same both ways")
        elif beneath.values is None and once and beneath.only_listed and self.parameter.null == NO_LANE:
            notes.add(place, f"{pairs} and both ways for more, so those have no way back")
        elif not once and given.shape[axes[0]] > 2:
            sides = (np.broadcast_to(side, given.shape) & given for side in (start < end, start > end))
            flat, varied = sorted((np.unique(self.values[side]) for side in sides), key=len)
            if len(flat) == 1 < len(varied) and flat[0] != DERIVED:
                cause = "for the same both ways, leave that half out"
                notes.add(place, f"gives {name} as {flat[0]:.15g} on one side of its diagonal; {cause}")
        if beneath.values is None and not beneath.has_rate:
            self._fill(self.absent & (start == end), 0.0)
        unmarked = [layer for layer in self.layers if layer.table.is_unmarked]
        if unmarked and not np.array_equal(self.values, self.values.swapaxes(*axes), equal_nan=True):
            cause = "to say so, or the opposite, write 'from \\ to' or 'to \\ from' in its corner"
            notes.add(unmarked[0].place, f"is read as from each row to each column; {cause}")

    def _only_listed(self, mirrored: Mask, notes: Faults) -> None:
        ends, every = set(lane_headings(self.parameter)), key_headings(self.parameter.over)
        lists = [layer for layer in self.layers if ends <= set(layer.headings)]
        unlisted = np.full(self.absent.shape, bool(lists))
        for layer in lists:
            rows: Mask = layer.rows >= 0
            if layer.table.across and layer.table.across not in ends and len(every) > 2:
                # The row lists the lane, so each of its cells needs a value.
                rows = np.asarray((layer.cells >= 0).any(every.index(layer.table.across), keepdims=True))
            unlisted &= ~rows
        if pair := pair_axes(self.parameter):
            indices = np.indices(unlisted.shape, sparse=True)
            unlisted &= (indices[pair[0]] != indices[pair[1]]) & ~mirrored
        if (unlisted & np.isfinite(self.values)).any():
            cause = f"{self.parameter.name} is given for them elsewhere, though {LANES} is {LISTED}"
            notes.add(lists[0].place, f"leaves out lanes that exist all the same: {cause}")
        self._fill(self.absent & unlisted, np.inf)

    def complete(self, beneath: Beneath, notes: Faults) -> None:
        """Fills the cells that no layer gives. Those left in `absent` are faults."""
        name, before, pair = self.parameter.name, self.absent, pair_axes(self.parameter)
        if beneath.setting and not before.any():
            self._faults.add(beneath.setting.place(0), f"is given in {self.layers[0].place} too")
        both = {key_headings(self.parameter.over)[axis] for axis in pair or ()}
        if pair and all(both <= set(layer.headings) for layer in self.layers):
            self._both_ways(pair, beneath, notes)
        mirrored = before & ~self.absent
        for layer in self.layers:
            count = int((layer.blank & layer.reduced(~before | (beneath.values is not None))).sum())
            if count:
                cause = f"they take {name} from {'the settings' if beneath.setting else 'another table'}"
                notes.add(layer.place, f"has {count:,} empty cell{'s' * (count > 1)}; {cause}")
        if beneath.values is not None:
            self._fill(self.absent, beneath.values)
        if beneath.only_listed and self.parameter.null == NO_LANE:
            self._only_listed(mirrored, notes)
        if beneath.has_rate:
            self._fill(self.absent, DERIVED)

    def refuse_blanks(self) -> None:
        """Those in grids that nothing has filled."""
        null = self.parameter.null
        cause = "is empty; give a number" + (f", or '{null}'" if null else "")
        for layer in self.layers:
            rows = layer.cells[layer.blank & layer.reduced(self.absent)].tolist()
            self._faults.add_alike(((layer.column.place(i), cause) for i in rows), len(rows))
            self.absent = self.absent & ~layer.blank


def refuse_gaps(stacks: Sequence[Stack]) -> None:
    """A row that a table lacks is reported once, for all of its fields."""
    lacking: dict[Grid, list[Stack]] = {}
    for stack in stacks:
        stack.refuse_blanks()
        if stack.absent.any():
            lacking.setdefault(stack.layers[0].grid, []).append(stack)
    for grid, own in lacking.items():
        nulls, hint = [stack.parameter.null for stack in own], ""
        if NO_LANE in nulls:
            hint = f"; if there is no such lane, write '{NO_LANE}', or add the setting {LANES} as {LISTED}"
        elif all(nulls):
            hint = f"; if that means {nulls[0]}, add the row and write '{nulls[0]}'"
        cells = [stack.layers[0].on_grid(stack.absent) for stack in own]
        grid.require_every_row(hint, np.asarray(np.any(cells, axis=0)))
