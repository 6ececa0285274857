"""A plan, or a front's plans, as sheets that a planner can edit; and a plan's report, as sheets to read."""

import json
import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..core.errors import Faults
from ..core.instance import Instance
from ..core.model import ModelProblem, Table
from ..core.result import FORMAT, Result
from ..core.schema import PlanField, PlanFormat, PlanRecords
from .cells import Layout, Share, spell, spell_members
from .instance_writing import number_cell
from .tables import SETTINGS, key_headings

POINT = "point"
JSON_LINES = "json"
MOST_FRONT_CELLS = 100_000
"""Past this, a front's workbook holds some of its points, evenly spread: it would take seconds to write."""
_LISTED_WHOLE = 100
_MOST_REPORT_ROWS = 20_000

Plans = Mapping[int, Mapping[str, Any]]
"""Stored plans, by their point's number from 1."""


def lists_every_row(over: Sequence[str]) -> bool:
    """A larger table leaves out its rows of zeros, and a row that it lacks is read as zero."""
    return len(over) < 2


def field_groups(fields: Sequence[PlanField]) -> dict[tuple[str, ...], list[PlanField]]:
    return {field.over: [other for other in fields if other.over == field.over] for field in fields}


def group_name(fields: Sequence[PlanField]) -> str:
    return "_".join(field.name for field in fields)


def _array_table(instance: Instance, fields: Sequence[PlanField], plans: Plans) -> Layout:
    over, shape = fields[0].over, instance.shape(*fields[0].over)
    labels = [spell_members(instance.sets[name]) for name in over]
    rows: list[Sequence[Any]] = []
    for point, plan in plans.items():
        values = np.stack([np.asarray(plan[field.name], np.float64).ravel() for field in fields], axis=1)
        listed = np.array(values.any(axis=1)) | (lists_every_row(over) or len(values) <= _LISTED_WHOLE)
        # Every point has a row, so that one of all zeros is told from one that is absent.
        listed[0] |= not listed.any()
        flat = np.flatnonzero(listed)
        indices = np.unravel_index(flat, shape) if over else ()
        keys = [[members[i] for i in index.tolist()] for members, index in zip(labels, indices, strict=True)]
        rows += [
            (point, *key, *map(number_cell, row))
            for *key, row in zip(*keys, values[flat].tolist(), strict=True)
        ]
    columns = dict.fromkeys((POINT, *key_headings(over)), "") | {
        field.name: field.meaning for field in fields
    }
    return Layout(group_name(fields), columns, rows, len(rows), keys=1 + len(over))


def _record_table(instance: Instance, form: PlanRecords, plans: Plans) -> Layout:
    records = [(point, record) for point, plan in plans.items() for record in form.to_records(plan)]
    columns = {
        name: meaning
        for name, meaning in form.columns.items()
        if name not in form.defaults or any(record[name] != form.defaults[name] for _, record in records)
    }
    labels = {name: spell_members(instance.sets[name]) for name in columns if name in instance.sets}

    def cell(name: str, value: float) -> Any:
        return labels[name][int(value)] if name in labels else number_cell(float(value))

    rows = [(point, *(cell(name, record[name]) for name in columns)) for point, record in records]
    return Layout(form.name, {POINT: "", **columns}, rows, len(rows), keys=1)


def _tables(problem: ModelProblem, plans: Plans) -> list[Layout]:
    """Each starts with a column for the point."""
    form, instance = problem.model.schema.plan, problem.instance
    if not isinstance(form, PlanFormat):
        return [_array_table(instance, fields, plans) for fields in field_groups(form).values()]
    if form.records:
        return [_record_table(instance, form.records, plans)]
    lines = [
        (point, line.strip()) for point in plans for line in json.dumps(plans[point], indent=0).splitlines()
    ]
    rows = [(point, spell(line)) for point, line in lines]
    return [Layout("plan", {POINT: "", JSON_LINES: "the plan, as in result.json"}, rows, len(rows), keys=1)]


def _figure(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _report_cell(value: Any) -> Any:
    return str(value) if isinstance(value, str) else _figure(value)


def _report_sheet(table: Table) -> Layout:
    columns: dict[str, str] = {}
    for heading in table.columns:
        columns[heading + " " * len(columns) * (heading in columns)] = ""
    rows = [[_report_cell(value) for value in row] for row in table.rows[:_MOST_REPORT_ROWS]]
    cut = f"The first {len(rows):,} of {len(table.rows):,} rows. " * (len(rows) < len(table.rows))
    lead = [table.title, f"{cut}Worked out from the plan. Edits here are not read."]
    # Readers pass over a name that starts with #.
    return Layout(f"#{table.title}", columns, rows, len(rows), lead=lead, is_report=True)


def _report_sheets(problem: ModelProblem, stored: Mapping[str, Any]) -> list[Layout]:
    form, instance = problem.model.schema.plan, problem.instance
    try:
        if isinstance(form, PlanFormat):
            plan = form.read(stored, instance, Faults("plan"))
        else:
            plan = {name: np.asarray(values) for name, values in stored.items()}
        with np.errstate(all="ignore"):
            return [_report_sheet(table) for table in problem.model.tables(plan, instance) if table.rows]
    except Exception as error:  # a plug-in's faulty table must not cost the user the plan
        logging.getLogger("jaxopt_sc").warning("note: the plan's workbook has no report: %r", error)
        return []


def _summary(result: Result) -> Iterator[tuple[str, Any]]:
    yield "feasible", "yes" if result.feasible else "no"
    yield from ((name, _figure(value)) for name, value in result.objectives.items())
    if result.bound is not None:
        yield "bound", _figure(result.bound)
    if (gap := _figure(result.gap)) is not None:
        yield "gap", Share(gap)
    yield from ((f"part: {name}", _figure(value)) for name, value in result.parts.items())
    # As text, since a small breach would be shown as 0.00.
    yield from ((f"broken: {name}", f"by {value:.6g}") for name, value in result.violations.items())
    yield from (("note", spell(note)) for note in result.notes)


def _guide(tables: Sequence[Layout], is_front: bool, left_out: bool) -> Layout:
    rows = [
        (table.name, name, meaning) for table in tables for name, meaning in table.columns.items() if meaning
    ]
    advice = [
        f"Edit the tables, save, and run: jaxopt-sc check INSTANCE THIS_FILE{' --point N' * is_front}",
        "The summary and the sheets that start with # are of the plan as it was written, and are not read.",
        "After an edit, check with --out DIR works them out again.",
        "Add or delete rows as you need. With two or more columns of labels, a row that is absent means 0.",
    ]
    if left_out:
        advice.append(
            "Some points are left out. For one's own workbook, check result.json with --point and --out."
        )
    columns = dict.fromkeys(("table", "field", "meaning"), "")
    return Layout("guide", columns, rows, len(rows), lead=["How to change this plan", *advice])


def plan_layouts(problem: ModelProblem, answer: Result | Sequence[Result]) -> list[Layout]:
    instance, is_front = problem.instance, not isinstance(answer, Result)
    points = [answer] if isinstance(answer, Result) else answer
    settings: list[Sequence[Any]] = [
        ("format", FORMAT, "the version of this layout"),
        ("model", instance.model, None),
        ("instance", spell(instance.name), "what the plan was made for"),
    ]
    tables = _tables(problem, {1: points[0].plan})
    summary: list[Sequence[Any]]
    chosen, report = list(range(len(points))), []
    if isinstance(answer, Result):
        headings, summary = ["figure", "value"], list(_summary(answer))
        tables = [
            table._replace(
                columns=dict(list(table.columns.items())[1:]),
                rows=[row[1:] for row in table.rows],
                keys=table.keys - 1,
            )
            for table in tables
        ]
        report = _report_sheets(problem, answer.plan) if answer.objectives else []
    else:
        # A point with no records has no rows, so such a front is written whole.
        if not isinstance(problem.model.schema.plan, PlanFormat):
            room = max(2, MOST_FRONT_CELLS // sum(table.length * len(table.columns) for table in tables))
            chosen = np.linspace(0, len(points) - 1, min(room, len(points))).round().astype(int).tolist()
        tables = _tables(problem, {i + 1: points[i].plan for i in chosen})
        headings = [POINT, *points[0].objectives, *(f"part: {name}" for name in points[0].parts)]
        summary = [
            (i, *map(_figure, [*point.objectives.values(), *map(point.parts.get, points[0].parts)]))
            for i, point in enumerate(points, 1)
        ]
        settings += [("# note", spell(note), None) for note in points[0].notes]
        settings.append(("points", len(points), "the plans on the front"))
    columns = dict.fromkeys(headings, "")
    return [
        *tables,
        Layout("summary", columns, summary, len(summary), keys=1, is_report=True, opens=True),
        *report,
        Layout(SETTINGS, dict.fromkeys(("field", "value", "meaning"), ""), settings, len(settings)),
        _guide(tables, is_front, len(chosen) < len(points)),
    ]
