"""Results as text. Labels are the user's, so they are never read as markup or control codes."""

import math
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from ..core.instance import Instance
from ..core.model import ModelProblem, Table
from ..core.result import Result
from ..io.plans import read_plan

if TYPE_CHECKING:
    from ..pareto.result import Front

_MOST_ROWS = 40
_STOPS = {
    "generations": "ran its generations",
    "time": "reached the time limit",
    "stall": "stopped gaining",
    "target": "reached the target",
    "unstarted": "had no time to find a plan, so this is a plain first one",
    "bound": "met the bound",
    "damped": "came to rest",
    "interrupt": "was interrupted",
    "infeasible": "proved that no plan is feasible",
}


def console() -> Console:
    # In a file or a pipe nothing needs to wrap.
    return Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 200)


def printable(text: str) -> str:
    return "".join(" " if ord(c) < 32 or 127 <= ord(c) < 160 else c for c in text)


def cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if isinstance(value, float | np.floating):
        number = float(value)
        return f"{number:.2g}" if 1e-4 <= abs(number) < 0.05 else f"{round(number, 2) + 0.0:,.2f}"
    return printable(str(value))


def show_table(table: Table, most_rows: int | None = _MOST_ROWS) -> None:
    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for i, name in enumerate(table.columns):
        wordy = any(isinstance(row[i], str) for row in table.rows)
        grid.add_column(Text(printable(name)), justify="left" if wordy else "right", overflow="fold")
    for row in table.rows[:most_rows]:
        grid.add_row(*(Text(cell(value)) for value in row))
    out = console()
    out.print(Text(f"\n{printable(table.title)}", "bold"))
    out.print(grid if table.rows else "none")
    if most_rows is not None and len(table.rows) > most_rows:
        out.print(f"... and {len(table.rows) - most_rows:,} more rows; --out writes the whole plan")


def heading(instance: Instance) -> str:
    sizes = ", ".join(f"{name} {instance.size(name)}" for name in instance.sets)
    return printable(f"{instance.name} ({instance.model}: {sizes})")


def _verdict(result: Result) -> str:
    if result.feasible:
        return "Feasible: every constraint holds."
    if result.algorithm is None:
        return "INFEASIBLE: the plan breaks the constraints below."
    if result.proven_infeasible:
        return (
            "INFEASIBLE: no plan can meet every constraint. The least violating one found breaks those below."
        )
    return "INFEASIBLE: no feasible plan was found. The least violating one breaks the constraints below."


def _summary(result: Result) -> Iterator[tuple[str, str]]:
    for name, value in result.objectives.items():
        yield name, cell(value)
    if result.compromise is not None:
        yield "compromise", f"{result.compromise['value']:.6f}"
    elif result.algorithm is not None and not result.proven_infeasible:
        yield "bound", "none" if result.bound is None else cell(result.bound)
        yield "gap", "unknown" if result.gap is None else f"{result.gap:.4%}"


def how_it_ran(result: Result) -> str:
    searched = f", seed {result.seed}, {result.generations:,} generations" if result.generations else ""
    device = f" on {result.device}" if result.device else ""
    seconds = f"{result.compile_seconds:.1f} s compiling, {result.run_seconds:.1f} s running"
    return f"{result.algorithm}{searched}{device}: {_STOPS[result.stopped_by or 'time']} ({seconds})"


def show_result(problem: ModelProblem, result: Result) -> None:
    out = console()
    out.print(Text(heading(problem.instance), "bold"))
    plan = read_plan(problem, result.plan)
    # A plan that breaks its ranges may have no meaningful prices or ages.
    with np.errstate(all="ignore"):
        for table in problem.model.tables(plan, problem.instance):
            show_table(table)
    title = f"{next(iter(result.objectives)).capitalize()} by part"
    show_table(Table(title, ("part", "amount"), list(result.parts.items())))

    out.print(Text(f"\n{_verdict(result)}", "bold green" if result.feasible else "bold red"), soft_wrap=True)
    if not result.feasible:
        rows = [
            (b.constraint, b.where, b.value, b.sense, b.limit, f"{abs(b.value - b.limit):.6g}")
            for b in result.breaches
        ]
        named = {breach.constraint for breach in result.breaches}
        rows += [(name, "", math.nan, "", math.nan, "") for name in result.violations if name not in named]
        show_table(
            Table("Broken constraints", ("constraint", "where", "value", "must be", "limit", "off by"), rows),
            None,
        )
        out.print()
    lines = list(_summary(result))
    names, figures = (max(len(part) for part in column) for column in zip(*lines, strict=True))
    for name, figure in lines:
        out.print(f"{name:<{names}}  {figure:>{figures}}")
    if result.algorithm is not None:
        out.print(Text(how_it_ran(result), "dim"), soft_wrap=True)


def show_front(problem: ModelProblem, front: "Front") -> None:
    if not front.feasible:
        show_result(problem, front[0])
        return
    out, values, knee = console(), front.values, front.knee()
    names = list(front.directions)
    # What the first objective gives up for a unit of the second, from the point above.
    with np.errstate(all="ignore"):
        rates = [None, *np.abs(np.diff(values[:, 0]) / np.diff(values[:, 1]))]
    shown = {*np.linspace(0, len(front) - 1, _MOST_ROWS).round().astype(int).tolist(), front.index(knee)}
    columns = ["point", *names, *([f"{names[0]} for a unit of {names[1]}"] if len(names) == 2 else []), ""]
    rows = [
        [i + 1, *values[i], *([rates[i]] if len(names) == 2 else []), "knee" if front[i] is knee else ""]
        for i in sorted(shown)
    ]
    out.print(Text(heading(problem.instance), "bold"))
    some = f", {len(rows)} of them shown" if len(rows) < len(front) else ""
    show_table(Table(f"Front by {front.method}: {len(front):,} feasible plans{some}", columns, rows), None)
    out.print(Text(f"\n{how_it_ran(front[0])}", "dim"), soft_wrap=True)
