"""The sections on what the user chose: the plan to start from, the fixed decisions, and their own rules."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..core.assessment import Origin
from ..core.domains import shown_plan
from ..core.model import ModelProblem, Table
from ..io.plan_cells import Difference, differences
from . import wording
from .page import MOST_ROWS, Section
from .text import counted

if TYPE_CHECKING:
    from ..core.result import Result

_MOST_LISTED = 40


def tidy(values: Sequence[float]) -> list[float | int | None]:
    """Whole numbers without their decimals, and nothing for NaN."""
    whole = all(value % 1 == 0 and abs(value) < 2**53 for value in values if value == value)
    return [None if value != value else int(value) if whole else value for value in values]


def changes_table(decisions: Sequence[Difference], headings: Sequence[str], most: int = MOST_ROWS) -> Table:
    """The largest changes of each field. Two plans get a column for the change."""
    fields = list(dict.fromkeys(one.field for one in decisions))
    each = most if len(decisions) <= most else max(most // len(fields), 1)
    shown = [one for field in fields for one in [d for d in decisions if d.field == field][:each]]
    pair = len(headings) == 2
    rows = [
        (one.field, one.where, *tidy([*one.values, *[one.values[-1] - one.values[0]] * pair]))
        for one in shown
    ]
    some = f": the largest {len(shown):,} of {len(decisions):,}" * (len(shown) < len(decisions))
    return Table(f"Decisions that differ{some}", ("decision", "where", *headings, *["change"] * pair), rows)


def _start_section(result: Result, origin: Origin) -> Iterator[Section]:
    problem, start = origin.assessor.problem, origin.start
    if start is None:
        return
    name = result.objective or next(iter(result.objectives))
    had = float(start.values[list(problem.objectives).index(name)])
    state = f"breaks {', '.join(start.violations)}" if start.violations else "is feasible"
    changed = differences((result, replace(result, plan=shown_plan(problem, start.plan))))
    changed = [one._replace(values=one.values[::-1]) for one in changed]
    lead = (
        f"On this data the starting plan {state}, and its {name} is {wording.amount(result, had)}. "
        f"This plan's is {wording.amount(result, result.objectives[name])}, "
        f"and it differs in {counted(len(changed), 'decision')}."
    )
    tables = [changes_table(changed, ("start", "now"), _MOST_LISTED)] if changed else []
    yield Section("Changes from the starting plan", [lead, *tables])


def _fixed_section(problem: ModelProblem) -> Iterator[Section]:
    instance, fields = problem.instance, problem.model.schema.fixable
    places = {name: np.argwhere(~np.isnan(values)) for name, values in instance.fixed.items()}
    rows: list[Sequence[str | float | None]] = []
    for name, indices in places.items():
        shown = indices[: max(_MOST_LISTED // len(places), 1)]
        values = tidy([float(instance.fixed[name][tuple(index)]) for index in shown])
        rows += [(name, instance.place(fields[name].over, i), v) for i, v in zip(shown, values, strict=True)]
        rows += [(name, f"and {len(indices) - len(shown):,} more", None)] * (len(indices) > len(shown))
    if rows:
        lead = "These stood as they were given. The bound and the gap are for the decisions that were left."
        yield Section("Fixed decisions", [lead, Table("", ("decision", "where", "fixed at"), rows)])


def _rules_section(problem: ModelProblem, origin: Origin) -> Iterator[Section]:
    senses, rows = {"<=": "at most", ">=": "at least", "==": "equal to"}, []
    for one in origin.assessor.comparisons(origin.plan) if problem.rules else ():
        if one.name in problem.rules and one.value.size:
            index = np.unravel_index(np.argmax(one.relative), one.value.shape)
            value, limit = tidy([float(one.value[index]), float(one.limit[index])])
            holds = "no" if one.broken.any() else "yes"
            rows.append(
                (one.name, origin.assessor.where(one.over, index), value, senses[one.sense], limit, holds)
            )
    if rows:
        yield Section(
            "Your rules", [Table("", ("rule", "tightest at", "value", "must be", "limit", "holds"), rows)]
        )


def choice_sections(result: Result, origin: Origin) -> Iterator[Section]:
    yield from _start_section(result, origin)
    if isinstance(problem := origin.assessor.problem, ModelProblem):
        yield from _fixed_section(problem)
        yield from _rules_section(problem, origin)
