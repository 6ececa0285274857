"""What `explain`, `compare` and `sweep` do, and the files that they write."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from inspect import signature
from pathlib import Path
from typing import Any

from ..advice import compare as comparing, explain as explaining, sweep as sweeping
from ..core.errors import InputError
from ..core.files import json_bytes, read_json, write_together
from ..core.model import Table
from ..core.schema import NO_LANE, NO_LIMIT
from ..io import loading
from ..io.cells import loose
from ..io.csv_files import csv_bytes
from ..io.scripts import naming_lines
from ..report import advice, figures, terminal, wording
from ..report.page import Page
from ..search.options import DEFAULT_SECONDS
from . import delivery
from .commands import time_left

_WORDS = {"true": True, "false": False, "null": None, "inf": None, NO_LIMIT: None, NO_LANE: None}
_MOST_DECISIONS = 40


class _Folder:
    """An `--out` folder. Only this command's earlier files are replaced, and never an answer's report."""

    def __init__(
        self, out: Path | None, name: str, key: str, inputs: Sequence[Path | None], *more: str
    ) -> None:
        """`key` is a field by which its JSON file is known; `more` are the endings of its further files."""
        self._paths: dict[str, Path] = {}
        if out is None:
            return
        others = (
            out / f"{one}.json" for one in ("result", "explanation", "comparison", "sweep") if one != name
        )
        shared = any(path.exists() for path in others) or (out / f"{name}.html").exists()
        self._paths = {ending: out / f"{name}.{ending}" for ending in ("json", "html", *more)}
        self._paths["html"] = self._paths["html"] if shared else out / delivery.REPORT
        delivery.require_not_inputs(self._paths.values(), inputs)
        ours = False
        with suppress(InputError):
            ours = {"format", key} <= read_json(self._paths["json"]).keys()
        for ending, path in self._paths.items():
            if path.exists() and not (delivery.is_our_report(path) if ending == "html" else ours):
                raise InputError(
                    f"{path}: is not this command's own, so it is not overwritten; choose another --out"
                )

    def write(
        self, document: Mapping[str, Any], page: Callable[[], Page], **more: Callable[[], bytes]
    ) -> None:
        makers = {"html": lambda: page().html().encode("utf-8", "replace"), **more}
        if self._paths:
            files = {
                self._paths[end]: delivery.unless_it_fails(self._paths[end].name, make)
                for end, make in makers.items()
            }
            write_together({**files, self._paths["json"]: json_bytes(document)})


def _show(title: str, parts: Sequence[str | Table], notes: Sequence[str]) -> None:
    terminal.show_heading(title)
    for part in parts:
        if isinstance(part, Table):
            terminal.show_table(part)
        else:
            terminal.show_paragraph(part)
    terminal.show_notes(notes)


def explain(
    started: float,
    instance: str,
    plan: Path | None,
    fix: Path | None,
    time_limit: float | None,
    out: Path | None,
) -> int:
    problem, plan = loading.load(instance), plan and delivery.plan_in(plan)
    folder = _Folder(out, "explanation", "worth", [loading.locate(instance), plan, fix])
    seconds = time_left(started, time_limit, delivery.seconds_needed(problem, out))
    with naming_lines(problem):
        found = explaining.explain(problem, plan, fix=fix, time_limit=seconds or DEFAULT_SECONDS)
    result = found.result
    summary: list[str | Table] = [wording.verdict(result), wording.broken_table(result)]
    if result.feasible and result.objective is not None:
        value = wording.amount(result, result.objectives[result.objective])
        summary = [f"The {result.objective} is {value}. {wording.gap_in_words(result)}"]
    try:
        folder.write(explaining.explanation_document(found), lambda: advice.explanation_page(found))
    finally:
        _show(
            terminal.heading(problem),
            [*summary, *advice.explanation_parts(found)],
            [*result.notes, *found.notes],
        )
    return 0 if result.feasible else 1


def compare(a: Path, b: Path, out: Path | None) -> None:
    folder = _Folder(out, "comparison", "decisions", [comparing.result_file(one) for one in (a, b)])
    found = comparing.compare(a, b)
    try:
        folder.write(comparing.comparison_document(found), lambda: advice.comparison_page(found))
    finally:
        parts: list[str | Table] = [
            *advice.comparison_tables(found, _MOST_DECISIONS),
            advice.comparison_verdict(found),
        ]
        _show(f"First: {a}. Second: {b}.", parts, found.notes)


def _value(text: str) -> Any:
    """A word that is none of ours is left for the field to judge."""
    if loose(text) in _WORDS:
        return _WORDS[loose(text)]
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def sweep(
    started: float,
    instance: str,
    field: str,
    values: Sequence[str],
    time_limit: float | None,
    out: Path | None,
    **options: Any,
) -> int:
    problem, options["start"] = (
        loading.load(instance),
        options["start"] and delivery.plan_in(options["start"]),
    )
    if field in signature(sweeping.sweep).parameters.keys() - {"problem", "field"}:
        raise InputError(f"FIELD: {field} is a setting of the sweep, and not a field that it can change")
    inputs = [loading.locate(instance), options["start"], options["fix"]]
    folder = _Folder(out, "sweep", "results", inputs, "csv", "png")
    options["time_limit"] = time_left(started, time_limit, delivery.seconds_needed(problem, out))
    options[field] = list(map(_value, values))
    with naming_lines(problem):
        found = sweeping.sweep(problem, **options)

    def table() -> bytes:
        rows = found.table()
        columns = list(dict.fromkeys(name for row in rows for name in row))
        cells = (
            [advice.value_text(value) if value is None else value, *(row.get(name) for name in columns[1:])]
            for value, row in zip(found.values, rows, strict=True)
        )
        return csv_bytes([columns, *cells])

    try:
        document = sweeping.sweep_document(found)
        folder.write(
            document, lambda: advice.sweep_page(found), csv=table, png=lambda: figures.png(found.plot())
        )
    finally:
        notes = dict.fromkeys(note for one in found for note in one.notes)
        _show(terminal.heading(problem), advice.sweep_tables(found, _MOST_DECISIONS), list(notes))
    return 0 if any(one.feasible for one in found) else 1
