"""How good a plan is after so many seconds, beside HiGHS; and what evolution adds to the models' moves."""

import math
import statistics
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

import jaxopt_sc as sc
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal

from ..common import percent, run_command, shortfall
from .controls import Climbers

SIZES = {
    "green-vmi": "200",
    "supplier-pricing": "200x10",
    "traveling-purchaser": "20",
    "jit-perishable": "8",
    "dual-channel": "13",
}
_RESTART_AFTER = 20.0
_LEAST_SHOWN = 1e-5


class Point(NamedTuple):
    limit: float
    seconds: float
    value: float | None
    """None without a feasible plan."""
    own_gap: float | None = None


def _gaps(problem: Any, groups: Iterable[Iterable[float | None]]) -> list[list[float]]:
    """Of each value, from the best of them all."""
    groups, sign = [list(values) for values in groups], next(iter(problem.objectives.values())).sign
    found = [value for values in groups for value in values if value is not None]
    best = min(found, key=lambda value: sign * value, default=math.nan)
    return [[math.inf if one is None else shortfall(one, best, sign < 0) for one in some] for some in groups]


def _points(file: Path, method: str, limits: Sequence[float]) -> list[Point]:
    """A command from cold for each limit, until one ends with a proof or a refusal."""
    points = []
    for limit in limits:
        run = run_command("solve", file, "--algorithm", method, "--time-limit", limit)
        if run.result is None:
            break
        value = next(iter(run.result["objectives"].values())) if run.result["feasible"] else None
        points.append(Point(limit, run.seconds, value, run.result["gap"]))
        if run.result["stopped_by"] == "bound":
            break
    return points


def against_time(name: str, size: str, limits: Sequence[float]) -> dict[str, list[Point]]:
    """By method, its points. Their values are gaps from the best plan that any of them found."""
    problem = sc.generate(name, size, seed=1)
    with tempfile.TemporaryDirectory() as folder:
        sc.save(problem, file := Path(folder) / "instance.json")
        found = {one: _points(file, one, limits) for one in ("auto", problem.model.algorithm, "exact")}
    gaps = _gaps(problem, ([point.value for point in points] for points in found.values()))
    return {
        method: [point._replace(value=gap) for point, gap in zip(points, own, strict=True)]
        for (method, points), own in zip(found.items(), gaps, strict=True)
    }


def time_rows(measured: Mapping[str, Mapping[str, Sequence[Point]]], limits: Sequence[float]) -> list[dict]:
    rows = []
    for case, methods in measured.items():
        for method, points in methods.items():
            cells = {one.limit: f"{percent(one.value)} in {one.seconds:.1f} s" for one in points}
            own = (
                "too large"
                if not points
                else ""
                if points[-1].own_gap is None
                else percent(points[-1].own_gap)
            )
            rows.append(
                {"Model, size": case, "Method": method}
                | {f"Limit {limit:g} s": cells.get(limit, "") for limit in limits}
                | {"Its own last gap": own}
            )
    return rows


def plot(measured: Mapping[str, Mapping[str, Sequence[Point]]], path: Path) -> None:
    figure = Figure(figsize=(2.4 * len(measured) + 1, 3.2), layout="constrained")
    panels = figure.subplots(1, len(measured), sharex=True, sharey=True, squeeze=False)[0]
    styles = {"auto": "C0o-", "the model's search": "C1s--", "exact (HiGHS)": "C2^:"}
    for axes, (case, methods) in zip(panels, measured.items(), strict=True):
        for (label, style), points in zip(styles.items(), methods.values(), strict=True):
            shown = [one for one in points if math.isfinite(one.value)]
            gaps = [100 * max(one.value, _LEAST_SHOWN) for one in shown]
            axes.semilogy([one.seconds for one in shown], gaps, style, label=label, fillstyle="none")
        axes.set(xlabel="wall time from cold, s")
        axes.set_title(case, fontsize=10)
        axes.grid(alpha=0.3)
    panels[0].set(ylabel="gap from the best found, %", xlim=(0, None))
    panels[0].yaxis.set_major_formatter("{x:g}")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)


def control_row(name: str, size: str, seconds: float, seeds: int) -> dict[str, Any]:
    """Warm calls of equal time, with the same finish. The controls have as many members as VDO."""
    problem = sc.generate(name, size, seed=1)
    goal = Goal.single(problem.objectives, objective := next(iter(problem.objectives)))
    walkers = problem.model.encode(problem.instance, goal, Deadline()).settings.get("vdo", {})
    alike = {"population": walkers.get("population", 32), "handler": "feasible-first", "restart": False}
    methods = {
        "Our search": problem.model.algorithm,
        "Independent climbers": Climbers(**alike),
        "Random restarts": Climbers(patience=_RESTART_AFTER, **alike),
    }

    def value(method: Any, seed: int) -> float | None:
        result = sc.solve(problem, method, seed=seed, time_limit=seconds, polish=False, progress=False)
        return result.objectives[objective] if result.feasible else None

    for method in methods.values():
        sc.solve(problem, method, generations=1, polish=False, progress=False)
    # They take turns, so that a slow spell of the machine falls on them all.
    rounds = [[value(method, seed) for method in methods.values()] for seed in range(seeds)]
    gaps = _gaps(problem, zip(*rounds, strict=True))
    return {"Model, size": f"{name}, {size}"} | {
        label: f"{percent(statistics.median(own))} ({percent(min(own))} to {percent(max(own))})"
        for label, own in zip(methods, gaps, strict=True)
    }
