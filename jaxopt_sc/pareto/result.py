"""A front: checked plans, none of which beats another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from ..core.errors import InputError
from ..core.files import FilePath, read_json, require_format, write_json
from ..core.result import FORMAT, Result, from_document, presenter, to_document
from ..core.variables import Floats
from . import indicators

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..core.problem import Problem

_OWN_FIELDS = (
    "feasible",
    "objectives",
    "standard_error",
    "compromise",
    "parts",
    "violations",
    "breaches",
    "plan",
)


@dataclass(frozen=True, eq=False, repr=False)
class Front(Sequence[Result]):
    """A sequence of results, the best on the first objective first.

    If no plan is feasible it holds the least violating one. The points share their details of the run.

    Attributes:
        points: the results.
        directions: "min" or "max", for each objective.
        method: how it was found, such as "nsga2" or "epsilon".
        payoff: in row i, the objectives at the plan that is best on objective i. None under NSGA-II.

    Examples:
        >>> import jaxopt_sc as sc
        >>> aims = {"output": sc.maximize(lambda p: p["n"]), "cost": sc.minimize(lambda p: p["n"] ** 2)}
        >>> front = sc.front(sc.Problem({"n": sc.Integer(0, 2)}, aims), generations=5)
        >>> front.knee().objectives
        {'output': 1.0, 'cost': 1.0}
    """

    points: tuple[Result, ...]
    directions: dict[str, str]
    method: str
    payoff: list[list[float]] | None = None

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | Sequence[Result]:
        return self.points[index]

    def __iter__(self) -> Iterator[Result]:
        return iter(self.points)

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        ranges = (
            f"{name} {v.min():.7g} to {v.max():.7g}"
            for name, v in zip(self.directions, self.values.T, strict=True)
        )
        return f"Front({len(self)} plans, {', '.join(ranges)})" if self.feasible else f"Front({self[0]!r})"

    @property
    def feasible(self) -> bool:
        return self.points[0].feasible

    @property
    def values(self) -> Floats:
        """The objectives [point, objective], in their own signs."""
        return np.array([[point.objectives[name] for name in self.directions] for point in self.points])

    def knee(self) -> Result:
        """The plan beyond which a gain in one objective costs most in the others."""
        return self[indicators.knee(self) if self.feasible else 0]

    def _repr_html_(self) -> str:
        return presenter().front_display(self)

    def plot(self) -> "Figure":
        """The first objective against each of the others. `front[i].plot()` draws one plan."""
        return presenter().plot_front(self)

    def report(self, path: FilePath, *, problem: "Problem | None" = None) -> None:
        """Writes the trade-off and the knee's plan as one self-contained HTML file, atomically.

        A front that was loaded or unpickled needs its `problem` for the labels and the model's own picture.
        """
        presenter().write_report(self, path, problem)

    def save(self, path: FilePath) -> None:
        """Writes the whole front as JSON, atomically. `front[i].save` writes one plan."""
        write_json(path, front_document(self))

    @classmethod
    def load(cls, path: FilePath) -> "Front":
        """Reads what `save` or `jaxopt-sc front --out` wrote."""
        document = read_json(path)
        require_format(path, document, FORMAT)
        expected: dict[str, Any] = {"front": list, "directions": list, "method": str}
        for name, kind in expected.items():
            if not isinstance(document.get(name), kind) or not document[name]:
                raise InputError(f"{path}: {name}: is missing, or is not as a front's file holds it")
        try:
            directions = {entry["objective"]: entry["direction"] for entry in document["directions"]}
        except (KeyError, TypeError):
            raise InputError(f"{path}: directions: each needs an objective and a direction") from None
        points = []
        for i, point in enumerate(document["front"]):
            points.append(
                from_document(document | (point if isinstance(point, dict) else {}), f"{path}: front[{i}]")
            )
            if points[-1].objectives.keys() != directions.keys():
                raise InputError(f"{path}: front[{i}]: objectives: are not those of the front")
        return cls(tuple(points), directions, document["method"], document.get("payoff"))


def front_document(front: Front) -> dict[str, Any]:
    shared = {name: value for name, value in to_document(front[0]).items() if name not in _OWN_FIELDS}
    points = [
        {name: entry[name] for name in _OWN_FIELDS if name in entry}
        for entry in map(to_document, front.points)
    ]
    # A list, since tools that rewrite JSON may reorder an object's keys, and the order names the columns.
    directions = [{"objective": name, "direction": way} for name, way in front.directions.items()]
    own = {"method": front.method, "directions": directions, "payoff": front.payoff}
    return {"format": FORMAT, **shared, "feasible": front.feasible, **own, "front": points}
