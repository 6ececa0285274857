"""A stored plan in the order of another instance's members, matched by label."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..core.errors import Faults, suggest
from ..core.instance import Instance
from ..core.model import ModelProblem
from ..core.problem import Plan
from ..core.schema import PlanFormat
from .arrays import quoted
from .cells import Names, loose
from .members import Indices

Positions = Mapping[str, Indices]
"""By set: where the instance has each of the stored plan's members [member]."""

_BY_POSITION = "to check the plan by position, give only its field `plan`"


def plan_sets(problem: ModelProblem) -> list[str]:
    """The sets that a plan refers to. Any may be, in a format of the model's own that has no records."""
    form, sets = problem.model.schema.plan, problem.instance.sets
    if not isinstance(form, PlanFormat):
        return [name for name in sets if any(name in field.over for field in form)]
    return [name for name in sets if form.records is None or name in form.records.columns]


def can_reorder(problem: ModelProblem) -> bool:
    form = problem.model.schema.plan
    return not isinstance(form, PlanFormat) or form.records is not None


class Finder:
    """Where an instance has the member of one set with some label. Counted ones are 1 to n."""

    def __init__(self, instance: Instance, name: str) -> None:
        self.name, self._counted = name, isinstance(instance.sets[name], int)
        self.labels = [instance.label(name, i) for i in range(instance.size(name))]
        self._names = Names(self.labels, loose)

    def __call__(self, label: str) -> int:
        """-1 if it has none."""
        match = self._names.find(label) or (self._counted and self._names.find(f"{self.name} {label}"))
        return self._names.index[match] if match else -1

    def cause(self, label: str, others: Sequence["Finder"] = ()) -> str:
        """Why a label is of no use in this set, or in the others."""
        sets = " or ".join(dict.fromkeys(one.name for one in (self, *others)))
        known = (own for one in (self, *others) for own in one.labels)
        return f"there is no {sets} {quoted(label)} in the instance; {suggest(label, known)}"


def stored_labels(labels: Any, faults: Faults) -> Mapping[str, Sequence[str]]:
    if not isinstance(labels, Mapping) or not all(
        isinstance(members, list | tuple) and all(isinstance(label, str) for label in members)
        for members in labels.values()
    ):
        faults.add("labels", "must be an object with a list of texts for each labelled set")
        faults.raise_any()
    return labels


def _positions(instance: Instance, name: str, labels: Sequence[str], faults: Faults) -> Indices:
    finder = Finder(instance, name)
    own, found = finder.labels, np.array(list(map(finder, labels)), np.intp)
    counts = np.bincount(found[found >= 0], minlength=len(own))
    unknown, absent, repeated = (np.flatnonzero(mask) for mask in (found < 0, counts == 0, counts > 1))

    def not_in_instance(label: str) -> str:
        cause = f"{quoted(label)} is in the plan, but not in the instance"
        return f"{cause}; {suggest(label, (own[i] for i in absent))}" if len(absent) else cause

    place = f"labels.{name}"
    faults.add_alike(((place, not_in_instance(labels[i])) for i in unknown.tolist()), len(unknown))
    for indices, cause in ((absent, "is in the instance, but not in the plan"), (repeated, "comes twice")):
        faults.add_alike(((place, f"{quoted(own[i])} {cause}") for i in indices), len(indices))
    return found


def positions_by_label(problem: ModelProblem, labels: Any, faults: Faults) -> Positions:
    """For each of the plan's sets that `labels` lists. It must have the same members as the instance's."""
    labels = stored_labels(labels, faults)
    positions = {
        name: _positions(problem.instance, name, labels[name], faults)
        for name in plan_sets(problem)
        if name in labels
    }
    if faults.found:
        faults.add("labels", f"must be the instance's, in any order; {_BY_POSITION}")
    elif not can_reorder(problem):
        for name in moved(positions):
            faults.add(
                f"labels.{name}",
                "are in another order than the instance's, and this model's plans cannot be reordered",
            )
    faults.raise_any()
    return positions


def moved(positions: Positions) -> list[str]:
    """The sets whose order differs."""
    return [name for name, places in positions.items() if (places != np.arange(len(places))).any()]


def reordered(problem: ModelProblem, plan: Plan, positions: Positions) -> Plan:
    form, instance = problem.model.schema.plan, problem.instance
    if not moved(positions):
        return plan
    if isinstance(form, PlanFormat):
        table = form.records
        assert table is not None
        records = [
            {**record, **{name: int(places[int(record[name])]) for name, places in positions.items()}}
            for record in table.to_records(form.write(plan, instance))
        ]
        records.sort(key=lambda record: [record[name] for name in table.key])
        return form.read(table.from_records(records), instance, Faults("plan"))
    arrays = dict(plan)
    for field in form:
        for axis, name in enumerate(field.over):
            if name in positions:
                arrays[field.name] = np.take(arrays[field.name], np.argsort(positions[name]), axis)
    return arrays
