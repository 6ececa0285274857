"""A plan to start from, which may have been made for other members."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np

from ..core.errors import Faults, InputError
from ..core.model import ModelProblem
from ..core.problem import Problem
from ..core.schema import PlanFormat
from .arrays import Misfit
from .labels import stored_labels
from .placing import Placer
from .plan_reading import start_in_sheets
from .plans import PlanSource, match_plan, stored_result
from .sheet_files import read_file
from .unlabelled import Matched


def _carried_over(
    problem: ModelProblem, stored: Mapping[str, Any], faults: Faults
) -> tuple[dict[str, Any], list[str]]:
    """A stored result's plan for this instance's members, and how those differ."""
    form, raw = problem.model.schema.plan, stored["plan"]
    placer = Placer(problem.instance, stored_labels(stored.get("labels", {}), faults), lenient=True)
    if isinstance(form, PlanFormat):
        plan = placer.records(form.records, raw) if form.records else raw
    else:
        plan = {f.name: np.nan_to_num(placer.array(f, raw[f.name])) for f in form if f.name in raw}
    return plan, list(placer.notes())


def read_start(problem: Problem, source: PlanSource, called: str) -> Matched:
    """As `match_plan`. Where a result's or a workbook's members differ, those in common carry over."""
    try:
        return Matched(match_plan(problem, source, called=called).plan)
    except InputError as error:
        if not isinstance(problem, ModelProblem):
            raise
        misfit = error
    if isinstance(source, str | PathLike) and isinstance(sheets := read_file(source), list):
        called, (plan, changes) = str(source), start_in_sheets(problem, str(source), sheets)
    else:
        called, stored = stored_result(problem, source, None, called)
        # A bare plan has nothing to show which members it was made for.
        if not (stored.keys() - {"plan"} and isinstance(stored.get("plan"), Mapping)):
            raise misfit
        try:
            plan, changes = _carried_over(problem, stored, Faults(called))
        except Misfit:
            raise misfit from None
    note = f"The starting plan was made for other members: {'; '.join(changes) or 'some are left out'}."
    return Matched(match_plan(problem, plan, called=called).plan, (note,))
