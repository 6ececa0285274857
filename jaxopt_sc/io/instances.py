"""The one reader and writer of instances, for every model."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.errors import Faults, InputError, require_choice, require_number, suggest
from ..core.files import MOST_NUMBERS
from ..core.instance import Instance
from ..core.schema import NO_LANE, NO_LIMIT, Option, Parameter, Schema
from ..core.variables import Floats
from .arrays import LARGEST, Misfit, quoted, read_array, subscript
from .cells import Names, loose
from .places import (
    BY_DISTANCE,
    DERIVED,
    Map,
    coordinate_values,
    place_fields,
    rate_name,
    read_map,
    stated_values,
)

FORMAT = 2
"""The newest. A file that uses nothing of it is written as format 1."""
MOST_MEMBERS = 1_000_000
_SECTIONS = ("format", "model", "name", "sets", "options", "data")
# The one limit that a reader of format 1 lets be absent.
_UNLIMITED_IN_FORMAT_1 = ("green-vmi", "max_orders")
_SWITCH = dict.fromkeys(("true", "yes", "on", "1", "wahr", "vrai", "verdadero", "بله"), True) | dict.fromkeys(
    ("false", "no", "off", "0", "falsch", "faux", "falso", "خیر"), False
)

Sets = Mapping[str, int | tuple[str, ...]]


@dataclass(frozen=True)
class Gathered:
    """A parameter read from tables: full-shaped, and NaN where a fault has been reported."""

    values: Floats


def _reject_unknown(given: Iterable[Any], known: Iterable[str], prefix: str, faults: Faults) -> None:
    names = list(known)
    for name in given:
        if name not in names:
            faults.add(f"{prefix}{name}", f"is not a known field; {suggest(name, names)}")


def _section(
    document: Mapping[str, Any], name: str, known: Iterable[str], faults: Faults
) -> Mapping[str, Any]:
    section = document.get(name, {} if name == "options" else None)
    if not isinstance(section, Mapping):
        faults.add(name, "must be an object, in braces" if name in document else "is missing")
        faults.raise_any()
    assert isinstance(section, Mapping)
    _reject_unknown(section, known, f"{name}.", faults)
    return section


def read_members(raw: Any) -> int | tuple[str, ...]:
    if isinstance(raw, list | tuple):
        read_members(len(raw))
        if not all(isinstance(label, str | int | float) and not isinstance(label, bool) for label in raw):
            raise Misfit("", "labels must be text or numbers")
        labels = tuple(str(label) for label in raw)
        label, uses = Counter(labels).most_common(1)[0]
        if uses > 1:
            raise Misfit("", f"the label {quoted(label)} is used twice")
        return labels
    if isinstance(raw, bool) or not isinstance(raw, int | float | np.integer):
        raise Misfit("", f"must be a count or a list of labels, not {quoted(raw)}")
    if not 1 <= raw <= MOST_MEMBERS or raw != int(raw):
        raise Misfit("", f"must have a whole number of members from 1 to {MOST_MEMBERS:,}, not {quoted(raw)}")
    return int(raw)


def _option(option: Option, raw: Any, faults: Faults) -> Any:
    raw = raw.item() if isinstance(raw, np.generic) else raw
    if isinstance(raw, str):
        is_switch = isinstance(option.default, bool)
        raw = _SWITCH.get(loose(raw), raw) if is_switch else Names(option.choices).find(raw) or raw
    try:
        if isinstance(option.default, str):
            require_choice("", raw, option.choices)
        elif not isinstance(option.default, bool):
            require_number("", raw, 0, LARGEST)
            return float(raw)
        elif not isinstance(raw, bool):
            raise InputError(f"must be true or false, not {quoted(raw)}")
    except InputError as error:
        faults.add(f"options.{option.name}", str(error).removeprefix(": "))
    return raw


def _indices(failed: Any) -> Iterator[tuple[Any, ...]]:
    return (np.unravel_index(flat, np.shape(failed)) for flat in np.flatnonzero(failed))


def _check_range(parameter: Parameter, values: Floats, faults: Faults) -> None:
    low, high = parameter.low, parameter.high
    tests = {
        f"{'above' if parameter.above else 'at least'} {low:g}": (
            values <= low if parameter.above else values < low
        ),
        f"{'below' if parameter.below else 'at most'} {high:g}": (
            values >= high if parameter.below else values > high
        ),
        "a whole number": parameter.whole & (values != np.round(values)),
    }
    for wanted, failed in tests.items():
        failed = failed & np.isfinite(values)
        found = (
            (f"data.{parameter.name}{subscript(index)}", f"must be {wanted}, not {values[index]:.15g}")
            for index in _indices(failed)
        )
        faults.add_alike(found, int(failed.sum()))


def words_for(parameter: Parameter) -> dict[str, float]:
    """The texts that may stand in a cell for a number."""
    null = {loose(parameter.null): math.inf} if parameter.null else {}
    return null | ({BY_DISTANCE: DERIVED} if parameter.ends else {})


def _parameter(
    parameter: Parameter, given: Mapping[str, Any], shape: tuple[int, ...], faults: Faults
) -> Floats:
    """NaN where a fault is reported."""
    raw = given.get(parameter.name, parameter.default)
    try:
        if parameter.name not in given and parameter.default is None:
            other_way = f"; or give coordinates and {rate_name(parameter.name)}" if parameter.ends else ""
            raise Misfit("", f"is missing ({parameter.meaning}){other_way}")
        if isinstance(raw, Gathered):
            values = raw.values
        else:
            nullable, words = parameter.null is not None, words_for(parameter)
            values = read_array(raw, shape, parameter.over, nullable=nullable, fills=True, words=words)
    except Misfit as misfit:
        faults.add(f"data.{parameter.name}{misfit.args[0]}", misfit.args[1])
        return np.full(shape, np.nan)
    _check_range(parameter, np.asarray(values.flat[0]) if isinstance(raw, int | float) else values, faults)
    values.flags.writeable = False
    return values


def _by_distance(parameter: Parameter, values: Floats, rate: Floats, places: Map, faults: Faults) -> Floats:
    field = f"data.{rate_name(parameter.name)}"
    for place in dict.fromkeys(parameter.ends or ()):
        if place not in places.coordinates:
            names = f"{place}_x and {place}_y, or {place}_latitude and {place}_longitude"
            faults.add(field, f"needs the coordinates of the {place}: {names}")
            return np.full_like(values, np.nan)
    derived, wrong = np.where(values == DERIVED, places.at_rate(parameter, rate), np.nan), Faults("")
    _check_range(parameter, derived, wrong)
    if wrong.found and (rate >= 0).all():
        faults.add(field, f"times a distance gives {parameter.name}, which {wrong.found[0].split(': ')[-1]}")
    elif (np.isfinite(derived) & (derived > LARGEST)).any():
        faults.add(field, f"times a distance gives {parameter.name}, which must be at most 1e18")
    values = np.where(values == DERIVED, derived, values)
    values.flags.writeable = False
    return values


def _data(
    schema: Schema, sets: Sets, given: Mapping[str, Any], spare: Collection[str], faults: Faults
) -> tuple[dict[str, Floats], Map, dict[str, Floats]]:
    """The parameters, the places, and the rates by parameter."""
    sized = sized_parameters(schema, sets, faults)
    optional = {
        field.name: _parameter(field, given, shape_of(sets, field.over), faults)
        for field in place_fields(schema)
        if field.name in given and sets.keys() >= set(field.over)
    }
    places, parameters, rates = read_map(schema, optional, faults), {}, {}
    for parameter in sized:
        name, rate = parameter.name, optional.get(rate_name(parameter.name))
        stated = given if rate is None or name in given else {name: BY_DISTANCE}
        parameters[name] = values = _parameter(parameter, stated, shape_of(sets, parameter.over), faults)
        if rate is None:
            if parameter.ends and (values == DERIVED).any():
                faults.add(f"data.{rate_name(name)}", f"is missing, though {name} says '{BY_DISTANCE}'")
            continue
        parameters[name] = _by_distance(parameter, values, rate, places, faults)
        if np.isnan(parameters[name]).any() or places.uses_rate(parameter, values == DERIVED):
            rates[name] = rate
        elif name not in spare:
            cause = f"is not used, since {name} is given too; delete one, or write '{BY_DISTANCE}' in {name}"
            faults.add(f"data.{rate_name(name)}", cause)
    return parameters, places, rates


def _check_pairs(schema: Schema, parameters: Mapping[str, Floats], faults: Faults) -> None:
    for low in schema.parameters:
        if low.name in parameters and low.not_above and low.not_above in parameters:
            lower, upper = np.broadcast_arrays(parameters[low.name], parameters[low.not_above])
            found = (
                (
                    f"data.{low.name}{subscript(index[: len(low.over)])}",
                    f"is {lower[index]:.15g}, above {low.not_above} of {upper[index]:.15g}",
                )
                for index in _indices(lower > upper)
            )
            faults.add_alike(found, int((lower > upper).sum()))


def shape_of(sets: Sets, over: Iterable[str]) -> tuple[int, ...]:
    return tuple(
        members if isinstance(members, int) else len(members) for members in map(sets.__getitem__, over)
    )


def sized_parameters(schema: Schema, sets: Sets, faults: Faults) -> list[Parameter]:
    """Those whose sets are known. Raises before any array is made, if they would be too large."""
    sized = [parameter for parameter in schema.parameters if sets.keys() >= set(parameter.over)]
    cells = sum(math.prod(shape_of(sets, parameter.over)) for parameter in sized)
    if cells > MOST_NUMBERS:
        faults.add("sets", f"these sizes need {cells:,} numbers, over the limit of {MOST_NUMBERS:,}")
        faults.raise_any()
    return sized


def read_instance(
    schema: Schema, document: Mapping[str, Any], faults: Faults, name: str, spare: Collection[str] = ()
) -> Instance:
    """Validates a document, and reports all its faults at once. `name` serves if it gives none.

    The rate of a parameter in `spare` is dropped, not refused, if no cell goes by it.
    """
    _reject_unknown(document, _SECTIONS, "", faults)
    name = document.get("name", name)
    if not isinstance(name, str):
        faults.add("name", f"must be text, not {quoted(name)}")
    given_sets = _section(document, "sets", schema.sets, faults)
    given_options = _section(document, "options", (option.name for option in schema.options), faults)
    fields = (*schema.parameters, *place_fields(schema))
    given_data = _section(document, "data", (field.name for field in fields), faults)

    sets = {}
    for set_name in schema.sets:
        try:
            if set_name not in given_sets:
                raise Misfit("", "is missing")
            sets[set_name] = read_members(given_sets[set_name])
        except Misfit as misfit:
            faults.add(f"sets.{set_name}", misfit.args[1])
    options = {o.name: _option(o, given_options.get(o.name, o.default), faults) for o in schema.options}
    parameters, places, rates = _data(schema, sets, given_data, spare, faults)
    _check_pairs(schema, parameters, faults)
    faults.raise_any()

    instance = Instance(
        schema.name, name, sets, options, parameters, places.coordinates, places.on_globe, rates=rates
    )
    for field, cause in schema.rules(instance) if schema.rules else ():
        faults.add(f"data.{field}", cause)
    faults.raise_any()
    return instance


def file_contents(schema: Schema, instance: Instance) -> tuple[int, dict[str, Any], dict[str, Floats]]:
    """The oldest format that holds an instance, and the options and data that a file needs to state."""
    options, data = dict(instance.options), stated_values(schema, instance)
    is_new = bool(instance.coordinates)
    for option in schema.options:
        if option.added and options[option.name] == option.default:
            del options[option.name]
        is_new |= option.added and option.name in options
    for p in schema.parameters:
        values = data[p.name]
        if (values == DERIVED).all() or (p.added and (values == p.default).all()):
            del data[p.name]
        has_new_null = p.null in (NO_LANE, NO_LIMIT) and (schema.name, p.name) != _UNLIMITED_IN_FORMAT_1
        is_new |= p.name in data and (p.added or (has_new_null and bool(np.isinf(values).any())))
    return FORMAT if is_new else 1, options, data


def instance_document(instance: Instance, schema: Schema | None = None) -> dict[str, Any]:
    """Without the schema, every array is given in full and no rate is."""

    def compact(values: Floats) -> Any:
        if (values == DERIVED).any():
            cells = np.where(np.isinf(values), np.array(None), values.astype(object))
            return np.where(values == DERIVED, np.array(BY_DISTANCE, object), cells)
        whole = np.isfinite(values) & (values == np.round(values)) & ~((values == 0) & np.signbit(values))
        return values.astype(np.int64) if whole.all() else values

    if schema is None:
        version, options = FORMAT if instance.coordinates else 1, dict(instance.options)
        data = {**instance.parameters, **coordinate_values(instance)}
    else:
        version, options, data = file_contents(schema, instance)
    return {
        "format": version,
        "model": instance.model,
        "name": instance.name,
        "sets": instance.sets,
        "options": options,
        "data": {name: compact(values) for name, values in data.items()},
    }
