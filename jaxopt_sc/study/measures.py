"""From stored runs to rows: each run measured against the others of its case, and their summaries."""

import json
import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..doe.rounding import tied
from ..pareto import indicators
from ..pareto.selecting import non_dominated
from .grid import Cell, Row, aim, described
from .store import Stored

FRONT_MEASURES = ("points", "hypervolume", "igd_plus", "spacing", "mid", "qm")
_MEASURES = ("feasible", "direction", "value", "bound", "gap", "rpd", "seconds")
_DETAILS = ("batch", "generations", "evaluations", "stopped_by")
_UNSTARTED = Stored("pending", 0, None, {})


@dataclass(frozen=True)
class Series:
    """One cell's runs, a seed each."""

    cell: Cell
    figures: list[Row]
    rows: list[Row]

    def column(self, name: str) -> list[Any]:
        """Without the runs that have no such figure."""
        return [row[name] for row in self.rows if row.get(name) is not None]

    def mean(self, name: str) -> float | None:
        values = self.column(name)
        return statistics.fmean(values) if values else None


@dataclass(frozen=True)
class Case:
    """The runs that can be compared: one instance at one point of the sweeps, with one aim."""

    instance: str
    point: Mapping[str, Any]
    aim: str
    direction: str | None
    series: list[Series]

    @property
    def place(self) -> Row:
        return {"instance": self.instance, **self.point, "objective": self.aim}

    @property
    def title(self) -> str:
        return ", ".join(filter(None, (self.instance, described(self.point))))

    @property
    def quantity(self) -> str:
        """What a run's value is."""
        weighted = "weights" in self.series[0].cell.recipe
        return "hypervolume" if self.aim == "front" else "compromise" if weighted else self.aim

    def feasible(self) -> list[tuple[Row, Row]]:
        """The figures and the row of each feasible run."""
        runs = (run for series in self.series for run in zip(series.figures, series.rows, strict=True))
        return [(figures, row) for figures, row in runs if row["feasible"]]


def _series(cell: Cell, stored: Mapping[tuple[str, int], Stored]) -> Series:
    runs, rows = [stored.get((cell.key, seed), _UNSTARTED) for seed in cell.seeds], []
    for seed, run in zip(cell.seeds, runs, strict=True):
        row = {"instance": cell.instance, "model": cell.model, **cell.point, "objective": aim(cell.recipe)}
        row |= {"algorithm": cell.algorithm, **cell.varied, "seed": seed, "status": run.status}
        row |= {name: run.figures.get(name) for name in (*_MEASURES, *_DETAILS)}
        for kind in ("objective", "part"):
            row |= {f"{kind}.{name}": value for name, value in run.figures.get(f"{kind}s", {}).items()}
        row |= {"error": run.error, "version": run.figures.get("version"), "key": cell.key}
        rows.append(row)
    return Series(cell, [run.figures for run in runs], rows)


def _relative(difference: float, base: float) -> float | None:
    return abs(difference / base) if base else None if abs(difference) > 1e-9 else 0.0


def _value_fronts(case: Case) -> None:
    signs = [1 if way == "min" else -1 for way in case.series[0].cell.directions.values()]
    runs = case.feasible()
    fronts = {id(row): np.array(figures["front"]) * signs for figures, row in runs}
    pooled = np.concatenate(list(fronts.values()))
    best = pooled[non_dominated(pooled)]
    for _, row in runs:
        front = fronts[id(row)]
        row["points"] = len(front)
        row["value"] = row["hypervolume"] = indicators.hypervolume(front, scale_by=pooled)
        row["igd_plus"] = indicators.igd_plus(front, best, scale_by=pooled)
        row["spacing"] = indicators.spacing(front, scale_by=pooled)
        row["mid"] = indicators.mid(front, scale_by=pooled)
    # In each round every algorithm fields one front; one with fewer seeds fields its fronts again.
    shares: dict[int, list[float]] = {}
    for turn in range(max(len(series.rows) for series in case.series)):
        fielded = [id(series.rows[turn % len(series.rows)]) for series in case.series]
        fielded = [run for run in fielded if run in fronts]
        for run, share in zip(fielded, fielded and indicators.qm([fronts[r] for r in fielded]), strict=True):
            shares.setdefault(run, []).append(share)
    for _, row in runs:
        row["qm"] = statistics.fmean(shares[id(row)])


def _value_compromises(case: Case) -> None:
    """From the best optima that any run found, or a run that missed them would look nearer than it is."""
    runs = [(figures, row) for figures, row in case.feasible() if figures["compromise"]]
    cell = case.series[0].cell
    if not runs or cell.recipe.get("scaling") == "range":
        for figures, row in runs:
            row["value"] = figures["compromise"]["value"]
        return
    weights, ideal = runs[0][0]["compromise"]["weights"], {}
    for name in filter(weights.get, weights):
        reached = [(figures["compromise"]["ideal"][name], figures["objectives"][name]) for figures, _ in runs]
        ideal[name] = float((np.min if cell.directions[name] == "min" else np.max)(reached))
    for figures, row in runs:
        distances = {
            name: _relative(best - figures["objectives"][name], best) for name, best in ideal.items()
        }
        if None not in distances.values():
            row["value"] = sum(weights[name] * distance for name, distance in distances.items())


def _measure(case: Case) -> None:
    better, tighter = (max, min) if case.direction == "max" else (min, max)
    bounds = (figures.get("bound") for series in case.series for figures in series.figures)
    bound = tighter((bound for bound in bounds if bound is not None), default=None)
    for series in case.series:
        for row in series.rows:
            row.update(direction=case.direction, bound=bound)
    runs = case.feasible()
    if runs and case.aim == "front":
        _value_fronts(case)
    elif "weights" in case.series[0].cell.recipe:
        _value_compromises(case)
    else:
        for figures, row in runs:
            row["value"] = figures["objectives"][case.aim]
    valued = [row for _, row in runs if row["value"] is not None]
    # A deviation is a small difference of large values, in which their rounding would pass for an effect.
    values = tied(np.array([row["value"] for row in valued], np.float64)).tolist()
    best = better(values, default=0.0)
    for row, value in zip(valued, values, strict=True):
        row["rpd"] = _relative(value - best, best)
        row["gap"] = None if bound is None else _relative(row["value"] - bound, row["value"])


def measured_cases(cells: Sequence[Cell], stored: Mapping[tuple[str, int], Stored]) -> list[Case]:
    cases: dict[str, Case] = {}
    for cell in cells:
        own = aim(cell.recipe)
        direction = (
            "max" if own == "front" else "min" if "weights" in cell.recipe else cell.directions.get(own)
        )
        case = Case(cell.instance, cell.point, own, direction, [])
        cases.setdefault(json.dumps(case.place), case).series.append(_series(cell, stored))
    for case in cases.values():
        _measure(case)
    return list(cases.values())


def aligned(rows: Iterable[Row]) -> list[Row]:
    """The same columns in every row. One that only some have goes before the next that those have."""
    rows = list(rows)
    columns: list[str] = []
    for layout in dict.fromkeys(map(tuple, rows)):
        place = len(columns)
        for name in reversed(layout):
            if name in columns:
                place = columns.index(name)
            else:
                columns.insert(place, name)
    return [{name: row.get(name) for name in columns} for row in rows]


def run_rows(cases: Sequence[Case]) -> list[Row]:
    rows = (row for case in cases for series in case.series for row in series.rows)
    last = ("error", "version", "key")
    return aligned({name: row[name] for name in sorted(row, key=last.__contains__)} for row in rows)


def summary_rows(cases: Sequence[Case]) -> list[Row]:
    rows = []
    for case in cases:
        for series in case.series:
            values = sorted(series.column("value"), reverse=case.direction == "max")
            statuses = series.column("status")
            row = case.place | {"algorithm": series.cell.algorithm, **series.cell.varied}
            row |= {
                "runs": len(statuses),
                "failed": statuses.count("failed"),
                "pending": statuses.count("pending"),
                "feasible": sum(series.column("feasible")),
                "best": values[0] if values else None,
                "mean": series.mean("value"),
                "worst": values[-1] if values else None,
                "sd": statistics.stdev(values) if len(values) > 1 else None,
                "bound": series.rows[0]["bound"],
            }
            means = ("gap", "rpd", "seconds", *(FRONT_MEASURES if case.aim == "front" else ()))
            rows.append(row | {name: series.mean(name) for name in means})
    return aligned(rows)


def families(cases: Sequence[Case]) -> list[list[Case]]:
    """The cases of single plans, and those of fronts. Each kind has algorithms of its own."""
    kinds = ([case for case in cases if (case.aim == "front") is fronts] for fronts in (False, True))
    return [kind for kind in kinds if kind]


def by_algorithm(cases: Sequence[Case]) -> dict[str, dict[int, Series]]:
    """Each algorithm's series, by the place of their case."""
    found: dict[str, dict[int, Series]] = {}
    for place, case in enumerate(cases):
        for series in case.series:
            found.setdefault(series.cell.algorithm, {})[place] = series
    return found
