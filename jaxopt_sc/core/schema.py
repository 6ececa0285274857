"""How a model describes its data and its plans. Readers, writers and `check` are driven by this."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from .errors import Faults

if TYPE_CHECKING:
    from .instance import Instance
    from .problem import Plan
    from .variables import Floats

NO_LIMIT = "no limit"
"""The `null` of a capacity, a budget or a maximum."""
NO_LANE = "no lane"
"""The `null` of a lane's or a leg's data. No plan may use a lane that has it in any field."""


@dataclass(frozen=True)
class Parameter:
    """An array of a model's data.

    Args:
        name: what files and functions call it.
        over: the sets that index it; none for a single number.
        meaning: a few words, for templates and messages.
        low, high: the range of its values.
        above, below: whether a value must exceed `low`, and stay under `high`.
        whole: whether its values are whole numbers.
        default: the value where a file gives none.
        null: what null means here, if it is allowed. It is read as infinity.
        not_above: another parameter that this one may not exceed.
        unit: what it is counted in, for templates, such as "money a unit".
        ends: if it grows with a distance, from where to where; coordinates and a rate may then give it.
            Each is one of its sets, or else the name of a single place, such as "depot".
        added: whether it came after the model's first release. At its default, older checkpoints still fit.

    Examples:
        >>> from jaxopt_sc.core.schema import Parameter
        >>> Parameter("width", ("product",), "room that a unit takes", above=True, default=1).allowed
        '> 0, default 1'
    """

    name: str
    over: tuple[str, ...]
    meaning: str
    low: float = 0.0
    high: float = math.inf
    above: bool = False
    below: bool = False
    whole: bool = False
    default: float | None = None
    null: str | None = None
    not_above: str | None = None
    unit: str = ""
    ends: tuple[str, str] | None = None
    added: bool = False

    @property
    def allowed(self) -> str:
        """The values that it takes, in a few words."""
        notes = ["whole"] if self.whole else []
        if math.isfinite(self.low):
            notes.append(f"{'>' if self.above else '>='} {self.low:g}")
        if math.isfinite(self.high):
            notes.append(f"{'<' if self.below else '<='} {self.high:g}")
        if self.not_above:
            notes.append(f"<= {self.not_above}")
        if self.default is not None:
            notes.append(f"default {self.default:g}")
        return ", ".join(notes)


@dataclass(frozen=True)
class Option:
    """A choice of words, a switch or a number of at least 0, as the default's type says.

    Words and switches are static in compiled code; a number is an array.
    """

    name: str
    default: str | bool | float
    meaning: str
    choices: tuple[str, ...] = ()
    suggested: str | bool | float | None = None
    """What templates have, where that is not the default."""
    added: bool = False
    """As for a parameter."""


@dataclass(frozen=True)
class PlanField:
    """An array of decisions. `check` names values outside the range, or not whole, as broken constraints.

    Args:
        name: what files and functions call it.
        over: the sets that index it.
        meaning: a few words, for the plan's workbook.
        whole: whether its values are whole numbers.
        low, high: the range of its values.
        linear: whether the model's programs can take a user's linear rule on it.

    Examples:
        >>> from jaxopt_sc.core.schema import PlanField
        >>> PlanField("units", ("product",), "units on the shelf", whole=True).low
        0.0
    """

    name: str
    over: tuple[str, ...]
    meaning: str
    whole: bool = False
    low: float = 0.0
    high: float = math.inf
    linear: bool = True


Record = Mapping[str, float]


@dataclass(frozen=True)
class PlanRecords:
    """A plan as the rows of one table, for people to edit."""

    name: str
    columns: Mapping[str, str]
    """The meaning of each. One named after a set holds a member: an index here, a label in the file."""
    key: tuple[str, ...]
    """The columns that tell rows apart. Two rows that agree on them all are a fault."""
    to_records: Callable[[Mapping[str, Any]], Iterable[Record]]
    """From the stored form."""
    from_records: Callable[[Sequence[Record]], dict[str, Any]]
    """To the stored form, from rows sorted by their key."""
    defaults: Mapping[str, float] = field(default_factory=dict)
    """For columns that may be left out, as they are while every row has the default."""


@dataclass(frozen=True)
class PlanFormat:
    """For a plan that people see in another form than the arrays that the equations use."""

    read: Callable[[Mapping[str, Any], "Instance", Faults], "Plan"]
    """From the stored form to arrays. It adds what is malformed to the faults."""
    write: Callable[["Plan", "Instance"], dict[str, Any]]
    """From arrays to the stored form: lists, dicts and Python numbers."""
    records: PlanRecords | None = None
    """Without it, the plan workbook holds the stored form as lines of JSON."""
    read_fixed: Callable[[Mapping[str, Any], "Instance", Faults], Mapping[str, "Floats"]] | None = None
    """From a part of a plan in the stored form to the schema's `decisions` that it fixes. NaN is free."""


@dataclass(frozen=True)
class Schema:
    """The data and plans of a model. Readers, writers, templates and messages are all driven by it.

    Args:
        name: the model's name in files and commands.
        summary: what it decides, in one line.
        sets: the names of what its arrays are indexed by, such as products.
        parameters: its data.
        plan: its arrays of decisions, or a format for a plan that people see in another form.
        options: its variants.
        rules: checks across fields, run once each field is sound alone. It yields (parameter, cause).
        ordered: sets whose order has a meaning, such as periods. Readers refuse a file that hides it.
        decisions: arrays that follow from a plan and that planners think in, such as which sites are open.
            They can be fixed, compared and read by a user's rules. The model's `decisions` works them out.

    Examples:
        >>> from jaxopt_sc.core.schema import Parameter, PlanField, Schema
        >>> length = Parameter("length", (), "room on the shelf")
        >>> units = PlanField("units", ("product",), "units on the shelf", whole=True)
        >>> Schema("shelf", "What to put on a shelf", ("product",), (length,), (units,)).sets
        ('product',)
    """

    name: str
    summary: str
    sets: tuple[str, ...]
    parameters: tuple[Parameter, ...]
    plan: tuple[PlanField, ...] | PlanFormat
    options: tuple[Option, ...] = ()
    rules: Callable[["Instance"], Iterable[tuple[str, str]]] | None = None
    ordered: tuple[str, ...] = ()
    decisions: tuple[PlanField, ...] = ()

    @property
    def fixable(self) -> dict[str, PlanField]:
        """The plan's arrays and the decisions that follow from them, by name."""
        own = () if isinstance(self.plan, PlanFormat) else self.plan
        return {one.name: one for one in (*own, *self.decisions)}
