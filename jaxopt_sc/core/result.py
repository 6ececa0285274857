"""A checked plan, with how it was found."""

import math
from collections.abc import Mapping
from dataclasses import InitVar, dataclass, field, fields
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .errors import InputError
from .files import FilePath, read_json, require_format, write_json
from .variables import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .problem import Problem

FORMAT = 1


def presenter() -> Any:
    """Plots and reports are built on this package, so it reaches them only when one is asked for."""
    from ..report import answers

    return answers


class Breach(NamedTuple):
    """One element of a constraint that does not hold."""

    constraint: str
    where: str
    value: float
    sense: str
    limit: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """A checked plan, as `solve` and `check` give it. Every figure is worked out in float64 from the plan.

    Attributes:
        plan: the decisions, as NumPy arrays by name.
        feasible: whether every constraint holds. If not, `violations` and `breaches` say which do not.
        objectives: each one's value, by name.
        bound: a value that no plan can beat, or None.
        gap: how far the objective may be from the optimum, as a share of itself; or None.
        standard_error: of a random objective's value, which is a mean over fresh samples; or None.
        notes: what to know before trusting it. docs/python.md describes the other fields.

    Examples:
        >>> import jaxopt_sc as sc
        >>> result = sc.check(sc.load("vmi-3"), {"sales": [2000, 500, 500]})
        >>> result.feasible, list(result.objectives)
        (True, ['profit', 'emissions'])
    """

    model: str | None = None
    instance: str | None = None
    feasible: bool
    objectives: dict[str, float]
    objective: str | None = None
    bound: float | None = None
    gap: float | None = None
    standard_error: float | None = None
    compromise: dict[str, Any] | None = None
    surrogate: dict[str, Any] | None = None
    parts: dict[str, float] = field(default_factory=dict)
    violations: dict[str, float] = field(default_factory=dict)
    breaches: tuple[Breach, ...] = ()
    proven_infeasible: bool = False
    notes: tuple[str, ...] = ()
    plan: dict[str, Any]
    labels: dict[str, list[str]] = field(default_factory=dict)
    algorithm: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    seed: int | None = None
    generations: int = 0
    evaluations: int = 0
    stopped_by: str | None = None
    history: Floats = field(default_factory=lambda: np.zeros(0))
    device: str | None = None
    precision: str | None = None
    compile_seconds: float = 0.0
    run_seconds: float = 0.0
    versions: dict[str, str] = field(default_factory=dict)
    _origin: InitVar[Any] = None
    """The check that this came from, which knows the problem. It is no field: it is never stored."""

    def __post_init__(self, _origin: Any) -> None:
        object.__setattr__(self, "_origin", _origin)

    def __getstate__(self) -> dict[str, Any]:
        # A problem's functions are often lambdas, which cannot be pickled.
        return vars(self) | {"_origin": None}

    def __repr__(self) -> str:
        figures = [f"{name}={value:.10g}" for name, value in self.objectives.items()]
        if not self.feasible:
            figures.append(f"violations={self.violations}")
        if self.gap is not None:
            figures.append(f"gap={self.gap:.4%}")
        if self.standard_error is not None:
            figures.append(f"standard_error={self.standard_error:.3g}")
        if self.notes:
            figures.append(f"notes={self.notes}")
        return f"Result({'feasible' if self.feasible else 'INFEASIBLE'}, {', '.join(figures)})"

    def _repr_html_(self) -> str:
        return presenter().result_display(self)

    def plot(self, kind: str = "plan", *, problem: "Problem | None" = None) -> "Figure":
        """Draws one of the report's figures.

        Args:
            kind: "plan", "parts" or "convergence".
            problem: for a result that was loaded or unpickled, to give the labels and the model's picture.

        Returns:
            A matplotlib figure.
        """
        return presenter().plot_result(self, kind, problem)

    def report(self, path: FilePath, *, problem: "Problem | None" = None) -> None:
        """Writes one self-contained HTML file, atomically. `problem` is as for `plot`."""
        presenter().write_report(self, path, problem)

    def save(self, path: FilePath) -> None:
        """Writes the result as JSON, atomically."""
        write_json(path, {"format": FORMAT, **to_document(self)})

    @classmethod
    def load(cls, path: FilePath) -> "Result":
        """Reads what `save` or `jaxopt-sc solve --out` wrote."""
        document = read_json(path)
        require_format(path, document, FORMAT)
        return from_document(document, str(path))


def to_document(result: Result) -> dict[str, Any]:
    document = {entry.name: getattr(result, entry.name) for entry in fields(result)}
    # A long run improves rarely, so only the generations where the best changed are stored.
    history = result.history
    changed = np.flatnonzero(~np.isnan(history) & (history != np.r_[np.nan, history[:-1]]))
    document["history"] = {"generation": changed + 1, "best": history[changed]}
    document["breaches"] = [breach._asdict() for breach in result.breaches]
    if result.standard_error is None:
        del document["standard_error"]
    return document


def _number(stored: Any) -> float:
    return math.nan if stored is None else float(stored)


def _plan_entry(stored: Any) -> Any:
    records = isinstance(stored, list) and (not stored or isinstance(stored[0], dict))
    return stored if records else np.array(stored)


def from_document(document: Mapping[str, Any], source: str) -> Result:
    values = {entry.name: document[entry.name] for entry in fields(Result) if entry.name in document}
    name = ""
    try:
        for name in ("feasible", "objectives", "plan"):
            if name not in values:
                raise InputError(f"{source}: {name}: is missing")
        for name in ("objectives", "parts", "violations"):
            values[name] = {key: _number(value) for key, value in values.get(name, {}).items()}
        name = "plan"
        values[name] = {key: _plan_entry(value) for key, value in values[name].items()}
        name = "notes"
        values[name] = tuple(map(str, values.get(name, ())))
        name = "labels"
        values[name] = {key: list(map(str, members)) for key, members in values.get(name, {}).items()}
        name = "breaches"
        stored = (Breach(**breach) for breach in values.get(name, ()))
        values[name] = tuple(b._replace(value=_number(b.value), limit=_number(b.limit)) for b in stored)
        name = "history"
        if name in values:
            changes = values[name]
            passed = np.searchsorted(changes["generation"], np.arange(values["generations"]) + 1, "right")
            values[name] = np.array([np.nan, *changes["best"]], np.float64)[passed]
    except InputError:
        raise
    except (AttributeError, IndexError, KeyError, MemoryError, TypeError, ValueError):
        raise InputError(f"{source}: {name}: is not as a result file holds it") from None
    return Result(**values)
