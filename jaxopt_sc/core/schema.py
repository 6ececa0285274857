"""How a model describes its data and its plans. Readers, writers and `check` are driven by this."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .errors import Faults

if TYPE_CHECKING:
    from .instance import Instance
    from .problem import Plan


@dataclass(frozen=True)
class Parameter:
    """An array of data, indexed by the sets in `over`."""

    name: str
    over: tuple[str, ...]
    meaning: str
    low: float = 0.0
    high: float = math.inf
    above: bool = False
    """The value must exceed `low`."""
    below: bool = False
    """The value must stay under `high`."""
    whole: bool = False
    default: float | None = None
    null: str | None = None
    """What null means here, if it is allowed. It is read as infinity."""
    not_above: str | None = None
    """Another parameter that this one may not exceed."""


@dataclass(frozen=True)
class Option:
    """A choice of words, a switch or a number of at least 0, as the default's type says.

    Words and switches are static in compiled code; a number is an array.
    """

    name: str
    default: str | bool | float
    meaning: str
    choices: tuple[str, ...] = ()


@dataclass(frozen=True)
class PlanField:
    """An array of decisions. `check` names values outside the range, or not whole, as broken constraints."""

    name: str
    over: tuple[str, ...]
    meaning: str
    whole: bool = False
    low: float = 0.0
    high: float = math.inf


@dataclass(frozen=True)
class PlanFormat:
    """For a plan that people see in another form than the arrays that the equations use."""

    read: Callable[[Mapping[str, Any], "Instance", Faults], "Plan"]
    """From the stored form to arrays. It adds what is malformed to the faults."""
    write: Callable[["Plan", "Instance"], dict[str, Any]]
    """From arrays to the stored form: lists, dicts and Python numbers."""


@dataclass(frozen=True)
class Schema:
    name: str
    summary: str
    sets: tuple[str, ...]
    parameters: tuple[Parameter, ...]
    plan: tuple[PlanField, ...] | PlanFormat
    options: tuple[Option, ...] = ()
    rules: Callable[["Instance"], Iterable[tuple[str, str]]] | None = None
    """Checks across fields, run once each field is sound alone. Yields (parameter, cause)."""
