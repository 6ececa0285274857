"""`compare`."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ..core.files import FilePath, read_json, write_json
from ..core.result import Result
from ..io.cells import loose
from ..io.placing import some_of
from ..io.plan_cells import Difference, differences
from ..report import advice as presenter
from ..report.answers import write_page

FORMAT = 1

Pair = tuple[float, float]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What changed from one answer to another, in money and in decisions.

    Attributes:
        results: the two answers.
        sources: their files, or their instances' names.
        objectives: by name, the first answer's value and the second's.
        parts: the same for the parts of the first objective. One that an answer lacks is 0.
        decisions: those that differ, each with its `field`, `where` in labels, and the two `values`.
        notes: which members only one of them has, and whether either is infeasible.

    Examples:
        >>> problem = sc.load("vmi-3")
        >>> a, b = (sc.check(problem, {"sales": [2000, second, 500]}) for second in (500, 700))
        >>> sc.compare(a, b).decisions
        (Difference(field='sales', where='buyer 2', values=(500.0, 700.0)),)
    """

    results: tuple[Result, Result]
    sources: tuple[str, str]
    objectives: dict[str, Pair]
    parts: dict[str, Pair]
    decisions: tuple[Difference, ...]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        figures = (f"{name} {a:.10g} to {b:.10g}" for name, (a, b) in self.objectives.items())
        return f"Comparison({', '.join(figures)}, {len(self.decisions)} decisions differ)"

    def _repr_html_(self) -> str:
        return presenter.comparison_page(self).fragment()

    def report(self, path: FilePath) -> None:
        """Writes it as one self-contained HTML file, atomically."""
        write_page(presenter.comparison_page(self), path)

    def save(self, path: FilePath) -> None:
        """Writes it as JSON, atomically."""
        write_json(path, comparison_document(self))


def comparison_document(comparison: Comparison) -> dict[str, Any]:
    def figures(a: float, b: float) -> dict[str, float]:
        return {"a": a, "b": b, "change": b - a}

    return {
        "format": FORMAT,
        "model": comparison.results[0].model,
        "objectives": {name: figures(*pair) for name, pair in comparison.objectives.items()},
        "parts": {name: figures(*pair) for name, pair in comparison.parts.items()},
        "decisions": [
            {"field": d.field, "place": d.where, **figures(*d.values)} for d in comparison.decisions
        ],
        "notes": comparison.notes,
    }


def result_file(answer: FilePath) -> Path:
    return Path(answer, "result.json") if Path(answer).is_dir() else Path(answer)


def _result(answer: Result | FilePath, called: str) -> Result:
    if isinstance(answer, Result):
        return answer
    if not isinstance(answer, str | PathLike):
        raise InputError(f"{called}: must be a result, its file or its folder, not a {type(answer).__name__}")
    path = result_file(answer)
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path}: has no checked figures; run check on it with --out, and give that folder")
    if "front" in read_json(path):
        raise InputError(f"{path}: holds a front; check one of its points with --out, and give that folder")
    return Result.load(path)


def _source(answer: Result | FilePath) -> str:
    return answer.instance or "a result" if isinstance(answer, Result) else Path(answer).as_posix()


def _notes(a: Result, b: Result) -> list[str]:
    notes = []
    for own, other, which in ((a, b, "first"), (b, a, "second")):
        if not own.feasible:
            notes.append(f"The {which} plan is not feasible: it breaks {', '.join(own.violations)}.")
        for name, labels in own.labels.items():
            others = set(map(loose, other.labels.get(name, ())))
            if name in other.labels and (alone := [one for one in labels if loose(one) not in others]):
                notes.append(f"Only the {which} has {name} {some_of(alone)}.")
            elif name not in other.labels:
                notes.append(f"Only the {which} has labels for {name}, so those go by position.")
    return notes


def compare(a: Result | FilePath, b: Result | FilePath) -> Comparison:
    """Sets two answers side by side: their objectives, their parts, and the decisions that differ.

    Members are matched by label, so the instances may differ in their order and their members.

    Args:
        a: a result, a result file, or the folder that `--out` wrote.
        b: another, of the same model or problem. Changes are from `a` to `b`.

    Returns:
        The comparison.

    Examples:
        >>> problem = sc.load("vmi-3")
        >>> a, b = (sc.check(problem, {"sales": [2000, second, 500]}) for second in (500, 700))
        >>> [round(value) for value in sc.compare(a, b).objectives["emissions"]]
        [300, 320]
    """
    given, a, b = (a, b), _result(a, "a"), _result(b, "b")
    if a.model != b.model or not a.objectives.keys() & b.objectives.keys():
        kinds = (one.model or f"a problem with {', '.join(one.objectives)}" for one in (a, b))
        raise InputError("compare: the answers are of different problems: {}, and {}".format(*kinds))
    return Comparison(
        (a, b),
        (_source(given[0]), _source(given[1])),
        {name: (value, b.objectives[name]) for name, value in a.objectives.items() if name in b.objectives},
        {name: (a.parts.get(name, 0.0), b.parts.get(name, 0.0)) for name in a.parts | b.parts},
        tuple(differences((a, b))),
        tuple(_notes(a, b)),
    )
