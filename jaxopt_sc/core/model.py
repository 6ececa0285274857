"""What a model plug-in provides, and the problem that it makes of an instance."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from jax import Array

from .deadline import Deadline
from .encoding import Encoding
from .goal import Goal
from .instance import Data, Instance
from .problem import Constraint, Objective, Plan, Problem
from .schema import Schema
from .variables import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Outcome(NamedTuple):
    """What an exact or mixed method found. The toolkit checks the plans and keeps the best."""

    plans: Sequence[Plan] = ()
    bound: float | None = None
    """No feasible plan has a lower score on the goal (offset included). None if that is not certain."""
    infeasible: bool = False
    """It is proven that no plan is feasible. `plans` may then hold a least-violating one."""


class Table(NamedTuple):
    """A part of a plan as people read it, in the terminal and the report.

    Args:
        title: what stands over it.
        columns: the headings.
        rows: the cells, which the toolkit formats. None is an empty one.

    Examples:
        >>> from jaxopt_sc.core.model import Table
        >>> Table("Shelf", ("product", "units"), [("tea", 4), ("rice", 16)]).rows[1]
        ('rice', 16)
    """

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str | int | float | None]]


class Search(Protocol):
    """The model's default search, for its `auto` to call."""

    def __call__(self, until: Deadline, starts: Sequence[Plan] = ...) -> Sequence[Plan]:
        """Runs until the deadline or a stall. Finished plans come back best first.

        A search that a deadline stopped goes on. Any other begins afresh, in part from the best of `starts`.
        """

    def seconds_to_start(self) -> float:
        """About how long it will take to compile on this machine; 0 if that is done, or in the cache."""

    def start(self, deadline: Deadline) -> bool:
        """Compiles it, and says whether that ended in time."""

    @property
    def goes_on(self) -> bool:
        """False once it has met the user's target, or spent the generations or evaluations given."""

    @property
    def has_reached_target(self) -> bool: ...


@dataclass(frozen=True, eq=False)
class Model:
    """A family of problems, with its files, search and reports. docs/plugins.md builds a whole one.

    It is registered under the entry-point group `jaxopt_sc.models`.

    Args:
        schema: its sets, data, options and plan.
        objectives: by name, as in a `Problem`.
        constraints: by name, as in a `Problem`.
        examples: a folder of small instance files. The other fields are described where they are declared.

    Examples:
        >>> import jaxopt_sc as sc
        >>> list(sc.load("vmi-3").model.objectives)
        ['profit', 'emissions']
    """

    schema: Schema
    objectives: Mapping[str, Objective]
    constraints: Mapping[str, Constraint]
    parts: Callable[[Plan, Data], Mapping[str, Array]]
    """The first objective's breakdown, in pure JAX. Return an OrderedDict to keep the order."""
    encode: Callable[[Instance, Goal | None, Deadline], Encoding]
    """The goal is None when one search covers a whole front. Either way the context has each run's own."""
    first_plan: Callable[[Instance, Deadline], Plan]
    """For when time runs out: a plain plan, feasible if that is easy, with no branch-and-bound."""
    tables: Callable[[Plan, Instance], Sequence[Table]]
    """The plan as people read it."""
    generate: Callable[[str, int], Mapping[str, Any]]
    """(size, seed) to the `sets`, `options` and `data` of an instance file; arrays may be NumPy's."""
    sizes: str
    """What `generate` takes as a size, in a few words."""
    examples: Path
    algorithm: str = "de"
    """The search that `auto` uses."""
    bound: Callable[[Instance, Goal, Deadline], float | None] | None = None
    """A quick bound on the score, without branch-and-bound. It runs in a thread beside any search."""
    exact: Callable[[Instance, Goal, Deadline, Plan | None], Outcome] | None = None
    """Solves from an optional starting plan, or raises TooLargeError."""
    auto: Callable[[Instance, Goal, Deadline, Search], Outcome] | None = None
    """The best mix of methods. Without it, a search warm-starts `exact`."""
    picture: Callable[["Figure", Plan, Instance], None] | None = None
    """Draws the plan on an empty figure, whose height it may set. Without it, the plan's arrays are drawn."""
    routine: Callable[[Plan, Instance], Mapping[str, Any]] | None = None
    """By constraint, True or a mask of its elements: what is met exactly as a matter of course, and so is
    not reported as a limit that binds."""
    surrogate: Callable[[Plan, Instance], Mapping[str, Any] | None] | None = None
    """If the search saw the first objective through a stand-in: its `kind`, and its `estimate` here."""
    notes: Callable[[Plan, Instance], Iterable[str]] | None = None
    """What the user should know of this plan before trusting its figures."""
    decisions: Callable[[Plan, Data], Mapping[str, Array]] | None = None
    """The schema's `decisions`, from one plan, in pure JAX."""
    obeys: tuple[str, ...] = ()
    """With "fixed", all its methods keep to `instance.fixed`, which the search then does not check. With
    "rows", `finish`, `exact` and `auto` keep to the linear ones among `instance.rules`."""
    duals: Callable[[Instance, Goal, Plan, Deadline], Mapping[str, Floats]] | None = None
    """By limiting parameter, in its shape: the score's change for each further unit of it, near this plan."""
    repair: Callable[[Instance, Deadline], Mapping[str, Floats] | None] | None = None
    """New values of parameters that make a plan possible, at the least sum of changes, each relative to
    max(1, its value). None if it finds none."""


class ModelProblem(Problem):
    """An instance of a model. Its plans come from the model's encoding, so it lists no variables."""

    def __init__(
        self, model: Model, instance: Instance, rules: Mapping[str, Constraint] | None = None
    ) -> None:
        self.model = model
        self.instance = instance
        self.variables = {}
        self.objectives = dict(model.objectives)
        self.constraints = {**model.constraints, **(rules or {})}
        self.data = instance.data

    @property
    def given(self) -> "ModelProblem":
        """The user's own, of which this may be a copy with fixed decisions and traced rules."""
        return vars(self).get("_given", self)

    @property
    def rules(self) -> dict[str, Constraint]:
        """The constraints that the user has added, or put in the place of the model's."""
        fixed, own = [f"fixed_{name}" for name in self.instance.fixed], self.model.constraints
        return {
            name: one
            for name, one in self.constraints.items()
            if one is not own.get(name) and name not in fixed
        }

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}={self.instance.size(name)}" for name in self.instance.sets)
        return f"Problem({self.instance.model} {self.instance.name!r}: {sizes})"
