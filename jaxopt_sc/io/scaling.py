"""A field of an instance times a factor, for a what-if."""

from typing import Any

import numpy as np

from ..core.errors import InputError, require_number
from ..core.files import plain
from ..core.model import ModelProblem
from .building import fields_of


def scaled(problem: ModelProblem, name: str, factor: Any, place: str) -> Any:
    """As `change` takes it. What has no limit keeps none, and whole numbers are rounded."""
    require_number(place, factor)
    value = fields_of(problem)[name]
    if isinstance(value, str | bool):
        raise InputError(f"{place}: is not a number, so it cannot be scaled; use set")
    limited = np.isfinite(value)
    with np.errstate(over="ignore"):
        product = np.where(limited, value, 0) * float(factor)
    if not np.isfinite(product).all():
        raise InputError(f"{place}: {factor:g} makes it too large")
    if any(parameter.whole and parameter.name == name for parameter in problem.model.schema.parameters):
        product = np.floor(product + 0.5)
    return plain(np.where(limited, product, value))
