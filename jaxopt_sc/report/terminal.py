"""Results as text. Labels are the user's, so they are never read as markup or control codes."""

import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from ..core.model import ModelProblem, Table
from ..core.problem import Problem
from ..core.result import Result
from ..io.plans import read_plan
from ..io.scripts import ScriptProblem
from . import arrays, wording
from .text import cell, formatted, is_wordy, printable

if TYPE_CHECKING:
    from ..pareto.result import Front

__all__ = ["cell", "console", "heading", "printable", "show_front", "show_result", "show_table"]

_MOST_ROWS = 40


def console() -> Console:
    # In a file or a pipe nothing needs to wrap.
    return Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 200)


def show_table(table: Table, most_rows: int | None = _MOST_ROWS) -> None:
    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for i, name in enumerate(table.columns):
        wordy = any(is_wordy(row[i]) for row in table.rows)
        grid.add_column(Text(printable(name)), justify="left" if wordy else "right", overflow="fold")
    for row in formatted(table, most_rows).rows:
        grid.add_row(*(Text(cell(value)) for value in row))
    out = console()
    out.print(Text(f"\n{printable(table.title)}", "bold"))
    out.print(grid if table.rows else "none")
    if most_rows is not None and len(table.rows) > most_rows:
        out.print(f"... and {len(table.rows) - most_rows:,} more rows; --out writes the whole plan")


def heading(problem: Problem) -> str:
    if not isinstance(problem, ModelProblem):
        sizes = ", ".join(f"{name} {variable.size:,}" for name, variable in problem.variables.items())
        return printable(f"{problem.title if isinstance(problem, ScriptProblem) else 'Problem'} ({sizes})")
    instance = problem.instance
    sizes = ", ".join(f"{name} {instance.size(name)}" for name in instance.sets)
    return printable(f"{instance.name} ({instance.model}: {sizes})")


def _summary(result: Result) -> Iterator[tuple[str, str]]:
    for name, value in result.objectives.items():
        yield printable(name), wording.amount(result, value)
    if result.standard_error is not None:
        yield "standard error", wording.amount(result, result.standard_error)
    yield from wording.surrogate_figures(result)
    if result.compromise is not None:
        yield "compromise", f"{result.compromise['value']:.6f}"
    elif (result.algorithm is not None or result.bound is not None) and not result.proven_infeasible:
        yield "bound", "none" if result.bound is None else wording.amount(result, result.bound)
        yield "gap", "unknown" if result.gap is None else f"{result.gap:.4%}"


def show_heading(text: str) -> None:
    console().print(Text(printable(text), "bold"))


def show_paragraph(text: str) -> None:
    console().print(Text(f"\n{printable(text)}"), soft_wrap=True)


def show_notes(notes: Iterable[str]) -> None:
    for note in notes:
        console().print(Text(f"Note: {printable(note)}", "yellow"), soft_wrap=True)


def _show_plan(problem: Problem, result: Result) -> None:
    if not isinstance(problem, ModelProblem):
        for table in arrays.array_tables(result.plan, problem):
            show_table(table)
        return
    plan = read_plan(problem, result.plan)
    # A plan that breaks its ranges may have no meaningful prices or ages.
    with np.errstate(all="ignore"):
        for table in problem.model.tables(plan, problem.instance):
            show_table(table)
    show_table(wording.parts_table(result))


def show_result(problem: Problem, result: Result) -> None:
    out = console()
    show_heading(heading(problem))
    _show_plan(problem, result)
    out.print(
        Text(f"\n{wording.verdict(result)}", "bold green" if result.feasible else "bold red"), soft_wrap=True
    )
    if not result.feasible:
        show_table(wording.broken_table(result), None)
        out.print()
    lines = list(_summary(result))
    names, figures = (max(len(part) for part in column) for column in zip(*lines, strict=True))
    for name, figure in lines:
        out.print(f"{name:<{names}}  {figure:>{figures}}")
    if result.algorithm is not None:
        out.print(Text(wording.how_it_ran(result), "dim"), soft_wrap=True)
    show_notes(result.notes)


def show_front(problem: Problem, front: "Front") -> None:
    if not front.feasible:
        show_result(problem, front[0])
        return
    out = console()
    show_heading(heading(problem))
    show_table(wording.points_table(front, _MOST_ROWS), None)
    out.print(Text(f"\n{wording.how_it_ran(front[0])}", "dim"), soft_wrap=True)
    show_notes(front[0].notes)
