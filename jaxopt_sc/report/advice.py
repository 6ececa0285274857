"""Explanations, comparisons and sweeps as tables, plots and pages."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.model import Table
from ..core.schema import NO_LIMIT
from ..io.plan_cells import model_of
from . import figures, wording
from .answers import report_page, trimmed
from .choices import changes_table
from .page import Page, Section
from .text import Numeral, counted, in_words, numerals, precise, shortened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..advice.compare import Comparison
    from ..advice.explain import Explanation
    from ..advice.sweep import Sweep


_MOST_BARS, _MOST_LINES, _MOST_COLUMNS, _MOST_DECISIONS = 15, 6, 8, 200


def _named(field: str, place: str) -> str:
    return f"{field} ({place})" if place else field


def _bar_figure(title: str, labels: Sequence[str], values: Sequence[float], good: int) -> Figure:
    """`good` is the sign of a welcome value."""
    figure = figures.new_figure(0.8 + figures.rows_height(len(values), 0.27))
    axes, drawn = figure.subplots(), np.nan_to_num(values, posinf=0, neginf=0)
    axes.barh(range(len(drawn)), drawn, 0.65, color=np.where(good * drawn < 0, figures.ORANGE, figures.BLUE))
    axes.axvline(0, color=figures.GREY, linewidth=0.8)
    figures.label_rows(axes, labels, widest=48)
    figures.row_values(axes, numerals(values))
    axes.spines["left"].set_visible(False)
    figures.title(axes, shortened(title, 60))
    return figure


def explanation_parts(explanation: Explanation) -> list[str | Table]:
    """What both the terminal and the report say."""
    name, worth = explanation.result.objective, explanation.worth
    if explanation.repair:
        changes = [
            (one.field, one.place, *(value_text(v) for v in (one.before, one.after, one.after - one.before)))
            for one in explanation.repair
        ]
        lead = "With all of these changes to the data together, a feasible plan was found."
        return [
            lead,
            trimmed(Table("The least changes", ("field", "where", "from", "to", "change"), changes)),
        ]
    if not explanation.result.feasible:
        return []
    if not worth:
        return ["No limit was found to hold this plan back."]
    rows = [
        (one.field, one.place, value_text(one.limit), precise(one.per_unit), one.method)
        for one in worth
        if one.per_unit
    ]
    columns = ("limit", "where", "now", f"change in {name}", "measured by")
    parts: list[str | Table] = [trimmed(Table("One more unit of each limit", columns, rows))] if rows else []
    if idle := [one.field for one in worth if not one.per_unit]:
        counts = ", ".join(f"{field} ({idle.count(field):,})" for field in dict.fromkeys(idle))
        parts.append(
            f"These bind too, but one more unit of one of them changes nothing: {counts}. "
            "Where decisions are whole, a larger step may still gain: sweep the limit to see."
        )
    if rows:
        parts.append("Each figure is for that limit alone, and may not hold for many more units.")
    return parts


def explanation_page(explanation: Explanation, *, brief: bool = False) -> Page:
    result, page = explanation.result, report_page(explanation.result)
    blocks: list[str | Table | Figure] = [*explanation.notes, *explanation_parts(explanation)]
    if len(top := [one for one in explanation.worth if one.per_unit][:_MOST_BARS]) > 1:
        sign = vars(result)["_origin"].assessor.problem.objectives[result.objective].sign
        title = f"Change in {result.objective} for one more unit"
        labels = [_named(one.field, one.place) for one in top]
        blocks.insert(len(explanation.notes), _bar_figure(title, labels, [o.per_unit for o in top], -sign))
    title = "What the limits are worth" if result.feasible else "What would make a plan possible"
    return replace(page, sections=[Section(title, blocks), *(() if brief else page.sections)])


def comparison_tables(comparison: Comparison, most: int = _MOST_DECISIONS) -> list[Table]:
    def table(title: str, kind: str, pairs: Mapping[str, tuple[float, float]]) -> Table:
        first = comparison.results[0]
        rows = [(name, *(wording.amount(first, v) for v in (a, b, b - a))) for name, (a, b) in pairs.items()]
        return Table(title, (kind, "first", "second", "change"), rows)

    tables = [
        table("Objectives", "objective", comparison.objectives),
        table(f"{in_words(next(iter(comparison.objectives)))} by part", "part", comparison.parts),
        changes_table(comparison.decisions, ("first", "second"), most),
    ]
    return [trimmed(one) for one in tables if one.rows]


def comparison_verdict(comparison: Comparison) -> str:
    first = comparison.results[0]
    name = first.objective if first.objective in comparison.objectives else next(iter(comparison.objectives))
    a, b = comparison.objectives[str(name)]
    share = f" ({abs(b / a - 1):.2%})" if a and math.isfinite(b / a) else ""
    change = f"{'rises' if b > a else 'falls'} by {wording.amount(first, abs(b - a))}{share}"
    same = a == b or math.isclose(a, b, rel_tol=1e-12)
    return (
        f"From the first answer to the second, {name} {'stays the same' if same else change}. "
        f"The plans differ in {counted(len(comparison.decisions), 'decision')}."
    )


def comparison_page(comparison: Comparison) -> Page:
    a, b = comparison.results
    blocks: list[str | Table | Figure] = [*comparison_tables(comparison)]
    moved = {name: second - first for name, (first, second) in comparison.parts.items() if first != second}
    if len(moved) > 1 and a.model is not None:
        good = -next(iter(model_of(a).objectives.values())).sign
        blocks.insert(1, _bar_figure("Change by part", list(moved), list(moved.values()), good))
    names = dict.fromkeys(one.instance for one in (a, b) if one.instance)
    return Page(
        " against ".join(names) or "Two answers",
        [Section("What changed", blocks)],
        "First: {}. Second: {}.".format(*comparison.sources),
        verdict=" ".join((comparison_verdict(comparison), *comparison.notes)),
        alarming=not (a.feasible and b.feasible),
    )


def value_text(value: Any) -> str:
    """A value of a field, of any kind that a what-if takes."""
    if isinstance(value, bool | str):
        return str(value).lower() if isinstance(value, bool) else value
    if value is None or (isinstance(value, Real) and math.isinf(value)):
        return NO_LIMIT
    if isinstance(value, Real):
        return Numeral(f"{float(value):,.10g}")
    return shortened(getattr(value, "__name__", None) or " ".join(str(value).split()), 30)


def _axis_name(points: Sweep) -> str:
    return points.field + " factor" * points.scale


def sweep_tables(points: Sweep, most: int = _MOST_DECISIONS) -> list[Table]:
    values, names = [value_text(value) for value in points.values], list(points[0].objectives)
    rows = [
        (
            value,
            *(wording.amount(one, one.objectives[name]) if one.feasible else None for name in names),
            None if one.gap is None else Numeral(wording.percent(one.gap)),
            "" if one.feasible else "infeasible" if one.proven_infeasible else "no feasible plan found",
        )
        for value, one in zip(values, points, strict=True)
    ]
    tables = [trimmed(Table(f"By {_axis_name(points)}", (_axis_name(points), *names, "gap", ""), rows))]
    # A page has room for only so many points side by side.
    for first in range(0, len(points) * bool(points.decisions), _MOST_COLUMNS):
        span = slice(first, first + _MOST_COLUMNS)
        some = [one._replace(values=one.values[span]) for one in points.decisions]
        tables.append(trimmed(changes_table(some, values[span], most)))
    return tables


def sweep_figure(points: Sweep) -> Figure:
    name = points[0].objective or next(iter(points[0].objectives))
    numeric = all(isinstance(v, Real) and not isinstance(v, bool) and math.isfinite(v) for v in points.values)
    x = np.array(points.values if numeric else range(len(points)), float)
    order, fields = np.argsort(x, kind="stable"), list(dict.fromkeys(d.field for d in points.decisions))[:3]
    figure = figures.new_figure(3.0 + 2.3 * len(fields))
    panels = figure.subplots(1 + len(fields), sharex=True, squeeze=False)[:, 0]
    values = np.array([one.objectives[name] if one.feasible else np.nan for one in points])
    bounds = np.array([one.bound if one.feasible else None for one in points], float)
    panels[0].plot(x[order], values[order], "o-", color=figures.BLUE, label=name)
    if (np.abs(bounds - values) > 1e-4 * np.abs(values)).any():
        panels[0].plot(x[order], bounds[order], "--_", color=figures.GREEN, label="bound")
    if np.isnan(values).any():
        missing, foot = x[np.isnan(values)], panels[0].get_xaxis_transform()
        panels[0].plot(
            missing, [0.04] * len(missing), "X", color=figures.RED, transform=foot, label="no plan"
        )
    figures.title(panels[0], shortened(f"{in_words(name)} by {_axis_name(points)}", 70))
    for axes, field in zip(panels[1:], fields, strict=True):
        own = [one for one in points.decisions if one.field == field]
        for one in own[:_MOST_LINES]:
            axes.plot(x[order], np.array(one.values)[order], ".-", label=shortened(one.where or field, 36))
        some = f": the {_MOST_LINES} of {len(own):,} that change most" * (len(own) > _MOST_LINES)
        figures.title(axes, shortened(in_words(field), 40) + some)
    for axes in (axes for axes in panels if len(axes.lines) > 1 or axes is not panels[0]):
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=figures.SMALL)
    if not numeric:
        figures.label_columns(panels[-1], [value_text(value) for value in points.values], 6)
    panels[-1].set_xlabel(shortened(_axis_name(points), 60))
    return figure


def sweep_page(points: Sweep) -> Page:
    first, feasible = points[0], sum(one.feasible for one in points)
    notes = dict.fromkeys(note for one in points for note in one.notes)
    verdict = f"{counted(len(points), 'value')} of {_axis_name(points)}; {feasible:,} with a feasible plan."
    return Page(
        first.instance or f"Sweep of {points.field}",
        [Section(f"As {points.field} changes", [sweep_figure(points), *sweep_tables(points)])],
        f"{first.model}: a sweep of {points.field}" if first.model else "",
        verdict=" ".join((verdict, *notes)),
        alarming=not feasible,
    )
