"""Plots, reports and notebook displays of results and fronts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..core.assessment import Assessor, Origin
from ..core.errors import InputError, require_choice
from ..core.files import FilePath
from ..core.model import ModelProblem, Table
from ..core.problem import Problem
from ..io.plans import read_plan
from ..io.scripts import ScriptProblem
from . import arrays, figures, plots, wording
from .choices import choice_sections
from .limits import NEAR, limit_tables
from .page import Page, Section
from .text import counted, in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..core.result import Result
    from ..pareto.result import Front

_MOST_POINTS = 25


def _origin(result: Result, problem: Problem | None) -> Origin | None:
    """The problem behind a result. One that is given must price the plan as the result says."""
    known: Origin | None = vars(result).get("_origin")
    solved = _problem(known)
    if problem is None or problem in (solved, getattr(solved, "given", None)):
        return known
    if not isinstance(problem, Problem):
        raise InputError(f"problem: expected a Problem, not {problem!r}; sc.load(...) reads an instance")
    assessor = Assessor(problem)
    checked = assessor(read_plan(problem, result))
    stated = [result.objectives.get(name, np.inf) for name in problem.objectives]
    priced = np.where(np.isfinite(checked.values), checked.values, np.nan)
    same = np.allclose(priced, np.where(np.isfinite(stated), stated, np.nan), rtol=1e-6, equal_nan=True)
    if not same or (result.feasible and checked.violations):
        raise InputError(
            "problem: its data is not what this result was found for; "
            "sc.check(problem, result) prices the plan under it"
        )
    return Origin(assessor, checked.plan)


def _problem(origin: Origin | None) -> Problem | None:
    return None if origin is None else origin.assessor.problem


def _plan_figure(result: Result, origin: Origin | None) -> Figure | None:
    problem, figure = _problem(origin), figures.new_figure()
    if origin is not None and isinstance(problem, ModelProblem) and problem.model.picture is not None:
        # A plan that breaks its ranges may have no meaningful prices or ages.
        with np.errstate(all="ignore"):
            problem.model.picture(figure, origin.plan, problem.instance)
        return figure
    decisions = arrays.decisions(result.plan, problem)
    if not decisions:
        return None
    arrays.draw_arrays(figure, decisions)
    return figure


def _main_figures(result: Result, origin: Origin | None) -> list[Figure]:
    """The plan; or its parts, if it is of a form that only its model can draw."""
    figure = _plan_figure(result, origin) or (plots.parts_figure(result) if result.parts else None)
    return [] if figure is None else [figure]


def plot_result(result: Result, kind: str, problem: Problem | None) -> Figure:
    require_choice("kind", kind, ("plan", "parts", "convergence"))
    origin = _origin(result, problem)
    if kind == "parts":
        if not result.parts:
            raise InputError("kind: only a model's result has parts")
        return plots.parts_figure(result)
    if kind == "convergence":
        if not plots.has_history(result):
            raise InputError("kind: this result has no history, since no search for it found a feasible plan")
        return plots.convergence_figure(result)
    for figure in _main_figures(result, origin):
        return figure
    raise InputError("problem: is needed to draw this plan")


def plot_front(front: Front) -> Figure:
    return plots.front_figure(front)


def _plan_sections(result: Result, origin: Origin | None) -> Iterator[Section]:
    """What is said of any one plan, but for its tables."""
    if not result.feasible:
        yield Section("Broken constraints", [trimmed(wording.broken_table(result))._replace(title="")])
    picture: Figure | str | None
    try:
        picture = _plan_figure(result, origin)
    except Exception as error:  # a plug-in's picture must not cost the user a long search's report
        picture = f"The picture cannot be drawn: {error!r}"
    if picture is not None:
        yield Section("The plan at a glance", [picture])
    if origin is not None:
        yield from choice_sections(result, origin)
    if result.parts:
        yield Section("Breakdown", [plots.parts_figure(result), *_parts_note(result)])
    if origin is not None:
        binding, roomy = limit_tables(origin)
        lead = (
            f"A limit binds where the plan is within {NEAR:.2%} of it. Easing those may allow a better plan."
            if binding.rows
            else "No limit binds."
        )
        yield Section("Limits", [lead, *(trimmed(table) for table in (binding, roomy) if table.rows)])


def trimmed(table: Table) -> Table:
    """Without the columns that say nothing."""
    kept = [i for i in range(len(table.columns)) if any(row[i] not in ("", None) for row in table.rows)]
    return Table(
        table.title, [table.columns[i] for i in kept], [[row[i] for i in kept] for row in table.rows]
    )


def _parts_note(result: Result) -> Iterator[str]:
    name, value = next(iter(result.objectives.items()))
    total = sum(result.parts.values())
    if np.isfinite(total) and not np.isclose(total, value, rtol=1e-6, atol=1e-6):
        yield (
            f"The parts add up to {wording.amount(result, total)}. "
            f"The {name}, {wording.amount(result, value)}, weighs them otherwise."
        )


def _tables_section(result: Result, origin: Origin | None) -> Section:
    problem = _problem(origin)
    if origin is not None and isinstance(problem, ModelProblem):
        with np.errstate(all="ignore"):
            return Section("The plan in full", problem.model.tables(origin.plan, problem.instance))
    note = "Places in an array are counted from 0."
    if result.model is not None:
        note += " This report was made without the instance, so it lacks the labels and the limits."
    return Section("The plan in full", [note, *arrays.array_tables(result.plan, problem)])


def _run_section(result: Result) -> Section:
    blocks: list[str | Figure] = [plots.convergence_figure(result)] if plots.has_history(result) else []
    if result.algorithm is not None:
        blocks.append(f"Method: {wording.how_it_ran(result)}.")
    versions = ", ".join(f"{name} {version}" for name, version in result.versions.items())
    checked = "Every figure was worked out from the plan in double precision"
    return Section(
        "How it was checked" if result.algorithm is None else "How it was found",
        [*blocks, f"{checked}, with {versions}." if versions else f"{checked}."],
    )


def _heading(result: Result, origin: Origin | None, what: str) -> tuple[str, str]:
    problem = _problem(origin)
    if isinstance(problem, ScriptProblem):
        return problem.title, ""
    if not isinstance(problem, ModelProblem):
        return result.instance or what, result.model or ""
    sizes = (counted(problem.instance.size(name), name) for name in problem.instance.sets)
    return problem.instance.name, f"{problem.instance.model}: {', '.join(sizes)}"


def _result_page(result: Result, origin: Origin | None, sections: list[Section]) -> Page:
    facts = [(in_words(name), wording.amount(result, value)) for name, value in result.objectives.items()]
    if result.standard_error is not None:
        facts.append(("Standard error", wording.amount(result, result.standard_error)))
    if result.bound is not None:
        facts.append((f"Bound on {result.objective}", wording.amount(result, result.bound)))
    if result.gap is not None:
        facts.append(("Gap", "0%, optimal" if wording.is_optimal(result) else wording.percent(result.gap)))
    facts += [(name[0].upper() + name[1:], value) for name, value in wording.surrogate_figures(result)]
    verdict = wording.verdict(result) + (f" {wording.gap_in_words(result)}" if result.feasible else "")
    verdict = " ".join((verdict, *result.notes))
    title, subtitle = _heading(result, origin, "Plan")
    return Page(title, sections, subtitle, facts, verdict, not result.feasible)


def _front_page(front: Front, origin: Origin | None, sections: list[Section]) -> Page:
    facts = [
        (
            in_words(name),
            " to ".join(dict.fromkeys(wording.amount(front[0], end) for end in (v.min(), v.max()))),
        )
        for name, v in zip(front.directions, front.values.T, strict=True)
    ]
    title, subtitle = _heading(front[0], origin, "Trade-off")
    return Page(title, sections, subtitle, facts, " ".join((wording.front_in_words(front), *front[0].notes)))


def _result_report(result: Result, problem: Problem | None) -> Page:
    origin = _origin(result, problem)
    sections = [*_plan_sections(result, origin), _run_section(result), _tables_section(result, origin)]
    return _result_page(result, origin, sections)


def _front_report(front: Front, problem: Problem | None) -> Page:
    if not front.feasible:
        return _result_report(front[0], problem)
    knee = front.knee()
    origin = _origin(knee, problem)
    values = " and ".join(f"{name} {wording.amount(knee, value)}" for name, value in knee.objectives.items())
    chosen = (
        f"The rest of this report describes point {front.index(knee) + 1}, with {values}. It is the knee: "
        "the plan beyond which a gain in one objective costs most in the others."
    )
    sections = [
        Section("The trade-off", [plot_front(front), wording.points_table(front, _MOST_POINTS), chosen]),
        *_plan_sections(knee, origin),
        _run_section(knee),
        _tables_section(knee, origin),
    ]
    return _front_page(front, origin, sections)


def report_page(answer: Result | Front, problem: Problem | None = None) -> Page:
    return _front_report(answer, problem) if isinstance(answer, Sequence) else _result_report(answer, problem)


def write_page(page: Page, path: FilePath) -> None:
    # This also keeps a slip of the arguments from replacing an instance or a result.
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report is HTML; give a name that ends in .html")
    page.save(path)


def write_report(answer: Result | Front, path: FilePath, problem: Problem | None) -> None:
    write_page(report_page(answer, problem), path)


def result_display(result: Result) -> str:
    origin = _origin(result, None)
    broken = [] if result.feasible else [trimmed(wording.broken_table(result))]
    return _result_page(result, origin, [Section("", [*broken, *_main_figures(result, origin)])]).fragment()


def front_display(front: Front) -> str:
    if not front.feasible:
        return result_display(front[0])
    return _front_page(front, _origin(front[0], None), [Section("", [plot_front(front)])]).fragment()
