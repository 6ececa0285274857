"""The decisions that a user fixes, from a dict, a result or a file. NaN is free."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np

from ..core.domains import domains
from ..core.errors import Faults, InputError, suggest
from ..core.model import ModelProblem
from ..core.problem import TOLERANCE, Problem
from ..core.schema import Parameter, PlanField, PlanFormat
from ..core.variables import Floats
from .arrays import Misfit, read_array, with_gaps, with_indices
from .frames import labelled_sheet
from .labels import stored_labels
from .placing import Placer
from .plan_reading import fixed_in_sheets
from .plans import PlanSource, stored_result
from .sheet_files import read_file


def _own_arrays(problem: Problem, raw: Mapping[str, Any], faults: Faults) -> dict[str, Floats]:
    expected, fixed = domains(problem), {}
    for name, given in raw.items():
        if name not in expected:
            faults.add(name, f"is not a variable; {suggest(name, expected)}")
            continue
        shape, options = expected[name].shape, expected[name].options
        try:
            given = with_gaps(with_indices(given, options) if options else given)
            values = read_array(given, shape, ["element"] * len(shape), nullable=True, fills=True)
        except Misfit as misfit:
            faults.add(name + misfit.args[0], misfit.args[1])
            continue
        if np.isinf(np.asarray(_gaps_as_zeros(given), float)).any():
            faults.add(name, "cannot be fixed at infinity; None or NaN leaves a decision free")
        fixed[name] = np.where(np.isinf(values), np.nan, values)
    return fixed


def _gaps_as_zeros(given: Any) -> Any:
    return list(map(_gaps_as_zeros, given)) if isinstance(given, list) else given or 0


def _model_arrays(problem: ModelProblem, stored: Mapping[str, Any], faults: Faults) -> dict[str, Floats]:
    instance, form, fields = problem.instance, problem.model.schema.plan, problem.model.schema.fixable
    labels, raw = stored_labels(stored.get("labels", {}), faults), stored["plan"]
    placer, fixed = Placer(instance, labels, lenient=False), dict[str, Floats]()
    own_form = {name: given for name, given in raw.items() if name not in fields}
    if own_form and isinstance(form, PlanFormat) and form.read_fixed is not None:
        try:
            own_form = placer.records(form.records, own_form) if labels and form.records else own_form
            fixed |= form.read_fixed(own_form, instance, faults)
        except Misfit as misfit:
            faults.add("plan", misfit.args[1])
    else:
        for name in own_form:
            faults.add(name, f"is not a decision that can be fixed; {suggest(name, fields)}")
    for name, given in raw.items():
        if name not in fields:
            continue
        if not isinstance(given, Mapping) and (
            sheet := labelled_sheet(name, Parameter(name, fields[name].over, ""), given)
        ):
            given = fixed_in_sheets(problem, faults.source, [sheet])[name]
        try:
            values = placer.array(fields[name], given)
        except Misfit as misfit:
            faults.add(name + misfit.args[0], misfit.args[1])
            continue
        earlier = fixed.get(name, values)
        if (np.abs(earlier - values) > 0).any():
            faults.add(name, f"disagrees with {', '.join(own_form)}")
        fixed[name] = np.where(np.isnan(values), earlier, values)
    return {name: _in_range(problem, fields[name], values, faults) for name, values in fixed.items()}


def _in_range(problem: ModelProblem, field: PlanField, values: Floats, faults: Faults) -> Floats:
    """A solver's own plan may be off by its tolerance, which is removed."""
    tests = {
        f"is outside its range, {field.low:g} to {field.high:g}": np.clip(values, field.low, field.high),
        "is not a whole number": np.round(values) if field.whole else values,
    }
    for cause, nearest in tests.items():
        for index in np.argwhere(np.abs(values - nearest) > TOLERANCE)[:1]:
            place = problem.instance.place(field.over, index)
            faults.add(field.name + f" ({place})" * bool(place), f"{values[tuple(index)]:.12g} {cause}")
    return np.asarray(np.clip(np.round(values) if field.whole else values, field.low, field.high))


def read_fixed(problem: Problem, source: PlanSource) -> tuple[str, dict[str, Floats]]:
    """A name for the source, and an array for each decision of which it fixes any part."""
    stored: Mapping[str, Any]
    is_file = isinstance(source, str | PathLike)
    if is_file and isinstance(problem, ModelProblem) and isinstance(sheets := read_file(source), list):  # type: ignore[arg-type]
        called, stored = str(source), {"plan": fixed_in_sheets(problem, str(source), sheets)}
    else:
        called, stored = stored_result(problem, source, None, "fix")
    if not isinstance(stored.get("plan"), Mapping):
        raise InputError(f"{called}: plan: must be an object with a field for each decision that is fixed")
    faults = Faults(called)
    if isinstance(problem, ModelProblem):
        fixed = _model_arrays(problem, stored, faults)
    else:
        fixed = _own_arrays(problem, stored["plan"], faults)
    faults.raise_any()
    return called, {name: values for name, values in fixed.items() if not np.isnan(values).all()}
