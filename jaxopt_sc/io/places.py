"""Coordinates, and the rates that make a parameter of the distances between them.

Both are optional fields beside a schema's own, so every format and `change` take them as they take the rest.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..core.errors import Faults
from ..core.instance import Instance
from ..core.schema import Parameter, Schema
from ..core.variables import Floats

BY_DISTANCE = "by distance"
"""What a cell says where the rate holds, among cells that are given outright."""
DERIVED = -math.inf
"""How such a cell is held until the distances are known."""
PLANE, GLOBE = ("x", "y"), ("longitude", "latitude")
_RANGES = {"longitude": (-180.0, 360.0), "latitude": (-90.0, 90.0)}
_EARTH_RADIUS_KM = 6371.0088


def place_names(schema: Schema) -> list[str]:
    return list(dict.fromkeys(place for p in schema.parameters for place in p.ends or ()))


def end_axes(parameter: Parameter) -> list[int | None]:
    """Where its origin and its destination are among its sets. None for a single place."""
    axes: list[int | None] = []
    for place in parameter.ends or ():
        free = (i for i, name in enumerate(parameter.over) if name == place and i not in axes)
        axes.append(next(free, None))
    return axes


def rate_name(name: str) -> str:
    return f"{name}_per_distance"


def _rate(parameter: Parameter) -> Parameter:
    over = tuple(name for i, name in enumerate(parameter.over) if i not in end_axes(parameter))
    meaning = f"{parameter.name} for each unit of distance, which is a km between latitudes and longitudes"
    unit = parameter.unit and f"{parameter.unit}, for each km or unit of x and y"
    return Parameter(rate_name(parameter.name), over, meaning, null=parameter.null, unit=unit)


def _coordinate(place: str, axis: str, is_set: bool) -> Parameter:
    low, high = _RANGES.get(axis, (-math.inf, math.inf))
    unit = "degrees" if axis in GLOBE else "distance"
    return Parameter(f"{place}_{axis}", (place,) * is_set, f"{axis} of the {place}", low, high, unit=unit)


def place_fields(schema: Schema) -> list[Parameter]:
    """Every coordinate and rate that an instance may have. The schema's own names come first."""
    fields = [
        _coordinate(place, axis, place in schema.sets)
        for place in place_names(schema)
        for axis in (*PLANE, *reversed(GLOBE))
    ]
    fields += [_rate(parameter) for parameter in schema.parameters if parameter.ends]
    taken = {*schema.sets, *(p.name for p in schema.parameters), *(option.name for option in schema.options)}
    return [field for field in fields if field.name not in taken]


@dataclass(frozen=True)
class Map:
    coordinates: Mapping[str, Floats]
    on_globe: bool

    def distances(self, parameter: Parameter) -> Floats:
        """With an axis for each of its sets, of length 1 but for its ends."""
        points = []
        for place, axis in zip(parameter.ends or (), end_axes(parameter), strict=True):
            shape = [-1 if i == axis else 1 for i in range(len(parameter.over))]
            points.append(self.coordinates[place].reshape(*shape, 2))
        if not self.on_globe:
            step = points[1] - points[0]
            return np.hypot(step[..., 0], step[..., 1])
        start, end = np.radians(points[0]), np.radians(points[1])
        sines = np.sin(np.abs(end - start) / 2) ** 2
        haversine = sines[..., 1] + np.cos(start[..., 1]) * np.cos(end[..., 1]) * sines[..., 0]
        return 2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))

    def at_rate(self, parameter: Parameter, rate: Floats) -> Floats:
        rate = np.expand_dims(rate, tuple(axis for axis in end_axes(parameter) if axis is not None))
        values = np.where(np.isinf(rate), 0.0, rate) * self.distances(parameter)
        return np.where(np.isinf(rate), np.inf, np.round(values) if parameter.whole else values)

    def uses_rate(self, parameter: Parameter, derived: NDArray[np.bool_]) -> bool:
        """Whether the rate matters, if it gives these cells."""
        return bool(derived.all() or (derived & (self.distances(parameter) != 0)).any())


def read_map(schema: Schema, values: Mapping[str, Floats], faults: Faults) -> Map:
    """`values` are those of the `place_fields` that are given."""
    found: dict[tuple[str, str], dict[str, Floats]] = {PLANE: {}, GLOBE: {}}
    for place in place_names(schema):
        for axes, coordinates in found.items():
            names = [f"{place}_{axis}" for axis in axes]
            if given := [name for name in names if name in values]:
                for name in set(names) - set(given):
                    faults.add(f"data.{name}", f"is missing, though {given[0]} is given")
                unknown = np.full_like(values[given[0]], np.nan)
                coordinates[place] = np.stack([np.ravel(values.get(name, unknown)) for name in names], -1)
                coordinates[place].flags.writeable = False
    if found[PLANE] and found[GLOBE]:
        flat, round_ = next(iter(found[PLANE])), next(iter(found[GLOBE]))
        cause = f"cannot stand beside {flat}_x; give x and y for every place, or latitude and longitude"
        faults.add(f"data.{round_}_latitude", cause)
    return Map(found[PLANE] | found[GLOBE], bool(found[GLOBE]))


def coordinate_values(instance: Instance) -> dict[str, Floats]:
    return {
        f"{place}_{axis}": np.array(points[:, i] if place in instance.sets else points[0, i])
        for place, points in instance.coordinates.items()
        for i, axis in enumerate(GLOBE if instance.on_globe else PLANE)
    }


def stated_values(schema: Schema, instance: Instance) -> dict[str, Floats]:
    """The data as a file states it: coordinates and rates too, and DERIVED in the cells that they give."""
    values = {**instance.parameters, **coordinate_values(instance)}
    places = Map(instance.coordinates, instance.on_globe)
    for parameter in schema.parameters:
        if (rate := instance.rates.get(parameter.name)) is not None:
            derived = values[parameter.name] == places.at_rate(parameter, rate)
            if places.uses_rate(parameter, derived):
                values[parameter.name] = np.where(derived, DERIVED, values[parameter.name])
                values[rate_name(parameter.name)] = rate
    return values
