"""What the terminal, the report and a notebook all say of a result."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.model import ModelProblem, Table
from ..core.problem import TOLERANCE
from .rounding import within_rounding
from .text import cell, counted, in_words, numerals, precise, printable, told_apart

if TYPE_CHECKING:
    from ..core.result import Result
    from ..pareto.result import Front

_STOPS = {
    "generations": "ran its generations",
    "evaluations": "spent its evaluations",
    "callback": "was stopped by the callback",
    "error": "was stopped by a failed call",
    "time": "reached the time limit",
    "stall": "stopped gaining",
    "target": "reached the target",
    "unstarted": "had no time to find a plan, so this is a plain first one",
    "bound": "met the bound",
    "damped": "came to rest",
    "interrupt": "was interrupted",
    "infeasible": "proved that no plan is feasible",
}
_METHODS = {
    "nsga2": "NSGA-II",
    "nsga3": "NSGA-III",
    "epsilon": "the epsilon-constraint method",
    "weighted": "weighted compromises",
}


def _digits(result: Result) -> int:
    """Two decimals do, unless the units are so large that an objective is a small number."""
    return 5 if any(abs(value) < 100 for value in result.objectives.values()) else 2


def amount(result: Result, value: float) -> str:
    """A model's figures are money and goods. Those of a user's own problem may be of any scale."""
    return precise(value) if result.model is None else numerals([value], _digits(result), beside=1e-4)[0]


def _rounding_in_words(result: Result) -> str:
    slight = within_rounding(result)
    if not slight:
        return ""
    if slight != result.violations.keys():
        return " Those marked as rounding are no larger than the plan's last digits can cause; others are."
    return (
        " Every breach is small enough to be rounding: a plan that sits on a limit passes it when its "
        "numbers are rounded. Use them with all their digits."
    )


def verdict(result: Result) -> str:
    if result.feasible:
        return "Feasible: every constraint holds."
    if result.algorithm is None:
        return f"INFEASIBLE: the plan breaks the constraints below.{_rounding_in_words(result)}"
    if result.proven_infeasible:
        return (
            "INFEASIBLE: no plan can meet every constraint. The least violating one found breaks those below."
        )
    return "INFEASIBLE: no feasible plan was found. The least violating one breaks the constraints below."


def percent(gap: float) -> str:
    """Rounded up, since it is quoted as a guarantee."""
    return f"{math.ceil(round(gap * 1e4, 6)) / 100:,.2f}%"


def is_optimal(result: Result) -> bool:
    return result.feasible and result.gap is not None and result.gap <= TOLERANCE


def gap_in_words(result: Result) -> str:
    """How far from the best a feasible plan may be."""
    origin = vars(result).get("_origin")
    problem = None if origin is None else origin.assessor.problem
    fixed = isinstance(problem, ModelProblem) and problem.instance.fixed and result.bound is not None
    return _distance_in_words(result) + " That is among the plans that keep the fixed decisions." * bool(
        fixed
    )


def _distance_in_words(result: Result) -> str:
    if result.algorithm is None and (result.bound is None or result.objective is None):
        return "This plan was only checked, so it is not known how far from the best it is."
    if result.compromise is not None:
        return _compromise_in_words(result.compromise)
    name = result.objective
    if name is None:
        return "It is one plan of a trade-off: no other plan that was found beats it on every objective."
    if result.bound is None:
        return f"It is the best plan found for {name}. No bound is known, so a better one may exist."
    if is_optimal(result):
        return f"The plan is optimal: it is proven that none does better on {name}."
    value = result.objectives[name]
    share = "" if result.gap is None else f" ({percent(result.gap)})"
    return (
        f"It is proven that no plan's {name} is {'above' if result.bound > value else 'below'} "
        f"{amount(result, result.bound)}, so this one is at most {amount(result, abs(value - result.bound))}"
        f"{share} from the best possible."
    )


def _compromise_in_words(compromise: dict[str, Any]) -> str:
    weights = ", ".join(f"{name} {weight:.3g}" for name, weight in compromise["weights"].items())
    value, bound = compromise["value"], compromise.get("bound")
    proof = "" if bound is None else f", and no plan's is below {bound:.6f}"
    return (
        f"It is a compromise, weighted {weights}. "
        f"Its weighted distance from each objective's own best is {value:.6f}{proof}."
    )


def surrogate_figures(result: Result) -> Iterator[tuple[str, str]]:
    """What the search's stand-in for the first objective made of the plan, and what trusting it cost."""
    if result.surrogate is not None:
        name, seen = next(iter(result.objectives)), result.surrogate
        yield f"{name} by {seen['kind']}", cell(seen["estimate"])
        yield "surrogate's error", cell(seen["error"])
        if seen["cost"] is not None:
            yield f"true {name} lost", cell(seen["cost"])


def how_it_ran(result: Result) -> str:
    searched = (
        f", seed {result.seed}, {counted(result.generations, 'generation')}" if result.generations else ""
    )
    device = f" on {result.device}" if result.device else ""
    stop = _STOPS.get(result.stopped_by or "time", result.stopped_by)
    seconds = f"{result.compile_seconds:.1f} s compiling, {result.run_seconds:.1f} s running"
    return printable(f"{result.algorithm}{searched}{device}: {stop} ({seconds})")


def parts_table(result: Result) -> Table:
    title = f"{in_words(next(iter(result.objectives), 'objective'))} by part"
    amounts = numerals(result.parts.values(), _digits(result))
    return Table(title, ("part", "amount"), list(zip(result.parts, amounts, strict=True)))


def broken_table(result: Result) -> Table:
    slight = within_rounding(result)
    rows: list[tuple[str | float | None, ...]] = []
    for name, where, value, sense, limit in result.breaches:
        sides = told_apart(value, limit, (amount(result, value), amount(result, limit)))
        remark = "rounding" if name in slight else ""
        rows.append((name, where, sides[0], sense, sides[1], precise(abs(value - limit)), remark))
    named = {breach.constraint for breach in result.breaches}
    rows += [(name, "", math.nan, "", math.nan, None, "") for name in result.violations if name not in named]
    columns = ("constraint", "where", "value", "must be", "limit", "off by", *(["may be"] if slight else []))
    return Table("Broken constraints", columns, [row[: len(columns)] for row in rows])


def front_in_words(front: Front) -> str:
    found = f"{counted(len(front), 'feasible plan')}, found by {_METHODS.get(front.method, front.method)}."
    if len(front) == 1:
        return f"{found} No other plan that was found beats it on any objective."
    return f"{found} None beats another on every objective, so the choice among them is yours."


def points_table(front: Front, most: int) -> Table:
    """Evenly spaced points, and the knee."""
    values, names, knee = front.values, list(front.directions), front.index(front.knee())
    shown = sorted({*np.linspace(0, len(front) - 1, most).round().astype(int).tolist(), knee})
    # What the first objective gives up for a unit of the second, from the row above.
    with np.errstate(all="ignore"):
        rates = [None, *np.abs(np.diff(values[shown, 0]) / np.diff(values[shown, 1]))]
    columns = ["point", *names, *([f"{names[0]} for a unit of {names[1]}"] if len(names) == 2 else []), ""]
    rows = [
        [
            i + 1,
            *(amount(front[i], value) for value in values[i]),
            *([rate] if len(names) == 2 else []),
            "knee" if i == knee else "",
        ]
        for i, rate in zip(shown, rates, strict=True)
    ]
    some = f", {len(rows)} of them shown" if len(rows) < len(front) else ""
    return Table(f"Front by {front.method}: {counted(len(front), 'feasible plan')}{some}", columns, rows)
