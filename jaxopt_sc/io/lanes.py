"""Which of a parameter's sets make a lane, and the figures that people type for a lane that is not there."""

import numpy as np

from ..core.errors import Faults
from ..core.instance import Instance
from ..core.schema import NO_LANE, Parameter, Schema
from ..core.variables import Floats
from .places import end_axes
from .tables import key_headings, log_notes

LANES, ALL, LISTED = "lanes", "all", "listed"
"""The setting by which a table lists only the lanes that exist, and its values."""


def has_lanes(schema: Schema) -> bool:
    taken = {*(p.name for p in schema.parameters), *(option.name for option in schema.options)}
    return LANES not in taken and any(p.null == NO_LANE for p in schema.parameters)


def pair_axes(parameter: Parameter) -> tuple[int, int] | None:
    """Those of a set that comes twice."""
    for i, name in enumerate(parameter.over):
        if parameter.over.count(name) == 2:
            return i, parameter.over.index(name, i + 1)
    return None


def lane_headings(parameter: Parameter) -> list[str]:
    """From and to. An end that is a single place has no heading, and what is not a lane has none at all."""
    headings = key_headings(parameter.over)
    if axes := end_axes(parameter) or pair_axes(parameter):
        return [headings[axis] for axis in axes if axis is not None]
    return list(headings[:2]) if parameter.null == NO_LANE else []


def _stand_in(values: Floats) -> float | None:
    """The largest value, if it is all nines, or dwarfs the rest."""
    real = values[np.isfinite(values) & (values > 0)]
    if not real.size:
        return None
    top = float(real.max())
    below = float(real.max(initial=0, where=real < top))
    digits = f"{top:.2f}".rstrip("0").replace(".", "")
    is_nines = set(digits) == {"9"} and (top >= 99_999 or (top >= 999 and top > 10 * below > 0))
    return top if is_nines or top >= 1000 * below > 0 else None


def note_stand_ins(schema: Schema, instance: Instance, source: str) -> None:
    notes = Faults(source)
    for parameter in schema.parameters:
        values = instance.parameters[parameter.name]
        if parameter.null != NO_LANE:
            continue
        if pair := pair_axes(parameter):
            indices = np.indices(values.shape, sparse=True)
            values = np.where(indices[pair[0]] == indices[pair[1]], 0, values)
        if (top := _stand_in(values)) is not None:
            first = instance.place(parameter.over, np.argwhere(values == top)[0].tolist())
            notes.add(
                parameter.name,
                f"{top:.15g} seems to stand for a missing lane, as at {first}. A plan may still use it; "
                f"to forbid that, write '{NO_LANE}' (null in JSON)",
            )
    log_notes(notes)
