"""A part of a plan, or a plan for other members, put in its places in an instance's arrays."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ..core.instance import Instance
from ..core.schema import PlanField, PlanRecords
from ..core.variables import Floats
from .arrays import Misfit, quoted, read_number, subscript, with_gaps
from .frames import label_text
from .labels import Finder

_MOST_NAMED = 5


def some_of(labels: Sequence[str]) -> str:
    more = f" and {len(labels) - _MOST_NAMED:,} more" * (len(labels) > _MOST_NAMED)
    return ", ".join(map(quoted, labels[:_MOST_NAMED])) + more


class Placer:
    """`labels` are the stored plan's own, by set. Its other sets go by position.

    A `lenient` one passes over members that the instance lacks, and takes lists of any length.
    """

    def __init__(self, instance: Instance, labels: Mapping[str, Sequence[str]], lenient: bool) -> None:
        self._instance, self._labels, self._lenient = instance, labels, lenient
        self._finders = {name: Finder(instance, name) for name in instance.sets}
        self._places = {
            name: list(map(self._finders[name], labels[name])) for name in instance.sets if name in labels
        }
        # Next month's periods share no label with last month's, and their order is the best guide.
        self._renamed = [
            name for name, found in self._places.items() if lenient and max(found, default=0) < 0
        ]
        for name in self._renamed:
            del self._places[name]
        self._counts: dict[str, int] = {}

    def notes(self) -> Iterator[str]:
        """How the members differ, as far as the plan has been placed."""
        for name in self._renamed:
            yield f"no {name} has the same label, so they were matched by position"
        for name, count in self._counts.items():
            yield f"it has {count:,} of {name} where the instance has {self._instance.size(name):,}"
        for name, places in self._places.items():
            if gone := [label for label, at in zip(self._labels[name], places, strict=True) if at < 0]:
                yield f"{name} {some_of(gone)} left out"
            if new := sorted(set(range(self._instance.size(name))) - set(places)):
                yield f"{name} {some_of([self._instance.label(name, i) for i in new])} new"

    def _place(self, name: str, stored: int, where: str) -> int:
        """Of a stored member; -1 if it is passed over."""
        if name not in self._places:
            return stored if stored < self._instance.size(name) or not self._lenient else -1
        if not 0 <= stored < len(self._places[name]):
            raise Misfit(where, f"has more of {name} than its labels list")
        if self._places[name][stored] < 0 and not self._lenient:
            raise Misfit(where, self._finders[name].cause(self._labels[name][stored]))
        return self._places[name][stored]

    def _by_position(self, target: Floats, over: Sequence[str], given: Sequence[Any], where: str) -> None:
        name = over[0]
        count = len(self._places[name]) if name in self._places else len(target)
        if len(given) != count:
            if name in self._places or not self._lenient:
                raise Misfit(where, f"must list {count}, one for each {name}, not {len(given)}")
            self._counts[name] = len(given)
        for stored, entry in enumerate(given):
            if entry is not None and (at := self._place(name, stored, where)) >= 0:
                self._fill(target[at, ...], over[1:], entry, where + subscript([stored]))

    def _by_label(self, target: Floats, over: Sequence[str], key: Any, entry: Any, where: str) -> None:
        """Fewer labels than sets stand for all of the others. Outer keys of a nest are of the first sets."""
        labels = [str(label_text(one)) for one in (key if isinstance(key, tuple) else (key,))]
        if len(labels) > len(over):
            raise Misfit(where, f"has too many labels in {quoted(key)}")
        readings = [
            {axis: self._finders[over[axis]](one) for axis, one in zip(axes, labels, strict=True)}
            for axes in combinations(range(len(over)), len(labels))
        ]
        fitting = [found for found in readings if min(found.values(), default=0) >= 0]
        if len(fitting) > 1 and not isinstance(entry, Mapping | list):
            meant = " or ".join(", ".join(over[axis] for axis in found) for found in fitting[:2])
            hint = f"give a label for every set, or name a counted one as in '{over[-1]} 1'"
            raise Misfit(where, f"{quoted(key)} could be a label of {meant}; {hint}")
        if fitting:
            index: Any = (*(fitting[0].get(axis, slice(None)) for axis in range(len(over))), ...)
            rest = [name for axis, name in enumerate(over) if axis not in fitting[0]]
            self._fill(target[index], rest, entry, f"{where}[{quoted(key)}]")
            return
        finders = [self._finders[name] for name in over]
        for label in labels:
            if all(find(label) < 0 for find in finders):
                raise Misfit(where, finders[0].cause(label, finders[1:]))
        raise Misfit(where, f"the labels {quoted(key)} must be in the order {', '.join(over)}")

    def _fill(self, target: Floats, over: Sequence[str], given: Any, where: str) -> None:
        if isinstance(given, Mapping):
            for key, entry in given.items():
                self._by_label(target, over, key, with_gaps(entry), where)
        elif isinstance(given, list) and over:
            self._by_position(target, over, given, where)
        else:
            try:
                target[...] = math.nan if given is None else read_number(given, (), nullable=False)
            except Misfit as misfit:
                raise Misfit(where, misfit.args[1]) from None

    def array(self, field: PlanField, given: Any) -> Floats:
        """From numbers, nested lists and dicts by label. NaN where it gives nothing."""
        values = np.full(self._instance.shape(*field.over), np.nan)
        self._fill(values, field.over, with_gaps(given), "")
        return values

    def records(self, form: PlanRecords, stored: Mapping[str, Any]) -> dict[str, Any]:
        """A plan in a form of the model's own, with the instance's indices."""
        sets, placed = [name for name in form.columns if name in self._instance.sets], []
        try:
            for record in form.to_records(stored):
                places = {name: self._place(name, int(record[name]), "") for name in sets}
                if min(places.values(), default=0) >= 0:
                    placed.append({**record, **places})
        except (LookupError, TypeError, ValueError):
            raise Misfit("", f"is not as a result file holds its {form.name}") from None
        return form.from_records(sorted(placed, key=lambda record: [record[name] for name in form.key]))
