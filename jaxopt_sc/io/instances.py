"""The one reader and writer of instances, for every model."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..core.errors import Faults, InputError, require_choice, require_number, suggest
from ..core.instance import Instance
from ..core.schema import Option, Parameter, Schema
from ..core.variables import Floats
from .arrays import Misfit, quoted, read_array, subscript

FORMAT = 1
MOST_MEMBERS = 1_000_000
MOST_CELLS = 20_000_000
_SECTIONS = ("format", "model", "name", "sets", "options", "data")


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


def _members(raw: Any) -> int | tuple[str, ...]:
    if isinstance(raw, list | tuple):
        if not all(isinstance(label, str | int | float) and not isinstance(label, bool) for label in raw):
            raise Misfit("", "labels must be text or numbers")
        labels = tuple(str(label) for label in raw)
        _members(len(labels))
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
    place = f"{faults.source}: options.{option.name}"
    try:
        if isinstance(option.default, str):
            require_choice(place, raw, option.choices)
        elif not isinstance(option.default, bool):
            require_number(place, raw, 0, 1e18)
            return float(raw)
        elif not isinstance(raw, bool):
            raise InputError(f"{place}: must be true or false, not {quoted(raw)}")
    except InputError as error:
        faults.found.append(str(error))
    return raw


def _require_range(parameter: Parameter, values: Floats, shown_whole: bool) -> None:
    low, high = parameter.low, parameter.high
    tests = [
        (
            values <= low if parameter.above else values < low,
            f"{'above' if parameter.above else 'at least'} {low:g}",
        ),
        (
            values >= high if parameter.below else values > high,
            f"{'below' if parameter.below else 'at most'} {high:g}",
        ),
        (parameter.whole & (values != np.round(values)), "a whole number"),
    ]
    for failed, wanted in tests:
        failed = failed & np.isfinite(values)
        if failed.any():
            index = tuple(np.argwhere(failed)[0])
            others = f" (and {failed.sum() - 1} more)" if failed.sum() > 1 and not shown_whole else ""
            place = "" if shown_whole else subscript(index)
            raise Misfit(place, f"must be {wanted}, not {values[index]:g}{others}")


def _parameter(parameter: Parameter, given: Mapping[str, Any], shape: tuple[int, ...]) -> Floats:
    if parameter.name not in given and parameter.default is None:
        raise Misfit("", f"is missing ({parameter.meaning})")
    raw = given.get(parameter.name, parameter.default)
    values = read_array(raw, shape, parameter.over, nullable=parameter.null is not None, fills=True)
    _require_range(parameter, values, shown_whole=isinstance(raw, int | float))
    values.flags.writeable = False
    return values


def _check_across_fields(schema: Schema, instance: Instance, faults: Faults) -> None:
    for parameter in schema.parameters:
        if parameter.not_above is not None:
            names = (parameter.name, parameter.not_above)
            lower, upper = np.broadcast_arrays(*(instance.parameters[name] for name in names))
            for index in map(tuple, np.argwhere(lower > upper)[:1]):
                cause = f"is {lower[index]:g}, above {parameter.not_above} of {upper[index]:g}"
                faults.add(f"data.{parameter.name}{subscript(index[: len(parameter.over)])}", cause)
    for name, cause in schema.rules(instance) if schema.rules else ():
        faults.add(f"data.{name}", cause)


def read_instance(schema: Schema, document: Mapping[str, Any], source: str, name: str) -> Instance:
    """Validates a document, and reports all its faults at once. `name` serves if it gives none."""
    faults = Faults(source)
    _reject_unknown(document, _SECTIONS, "", faults)
    name = document.get("name", name)
    if not isinstance(name, str):
        faults.add("name", f"must be text, not {quoted(name)}")
    given_sets = _section(document, "sets", schema.sets, faults)
    given_options = _section(document, "options", (option.name for option in schema.options), faults)
    given_data = _section(document, "data", (parameter.name for parameter in schema.parameters), faults)

    sets = {}
    for set_name in schema.sets:
        try:
            if set_name not in given_sets:
                raise Misfit("", "is missing")
            sets[set_name] = _members(given_sets[set_name])
        except Misfit as misfit:
            faults.add(f"sets.{set_name}", misfit.args[1])
    options = {o.name: _option(o, given_options.get(o.name, o.default), faults) for o in schema.options}
    parameters: dict[str, Floats] = {}
    instance = Instance(schema.name, name, sets, options, parameters)

    sized = [parameter for parameter in schema.parameters if sets.keys() >= set(parameter.over)]
    cells = sum(math.prod(instance.shape(*parameter.over)) for parameter in sized)
    if cells > MOST_CELLS:
        faults.add("sets", f"these sizes need {cells:,} numbers, over the limit of {MOST_CELLS:,}")
        faults.raise_any()
    for parameter in sized:
        try:
            parameters[parameter.name] = _parameter(parameter, given_data, instance.shape(*parameter.over))
        except Misfit as misfit:
            faults.add(f"data.{parameter.name}{misfit.args[0]}", misfit.args[1])
    faults.raise_any()
    _check_across_fields(schema, instance, faults)
    faults.raise_any()
    return instance


def instance_document(instance: Instance) -> dict[str, Any]:
    def compact(values: Floats) -> Any:
        return (
            values.astype(np.int64) if (np.isfinite(values) & (values == np.round(values))).all() else values
        )

    return {
        "format": FORMAT,
        "model": instance.model,
        "name": instance.name,
        "sets": instance.sets,
        "options": instance.options,
        "data": {name: compact(values) for name, values in instance.parameters.items()},
    }
