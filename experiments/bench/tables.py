"""The parts of the benchmark. Each gives Markdown tables."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import jaxopt_sc as sc

from .contenders import CONTENDERS, Runner
from .measuring import by_population, objective_alone, seconds_a_generation

LARGE, SMALL = (1024, 128), (64, 32)
_TARGETS = (
    ("our DE", "evosax DE", LARGE, 30),
    ("our DE", "SciPy DE", LARGE, 40),
    ("our DE", "pymoo DE", LARGE, None),
    ("our DE", "evosax DE", SMALL, 6),
    ("our GA", "evosax GA", LARGE, 5),
    ("our GA", "pymoo GA", LARGE, 90),
    ("our VDO", "our DE", LARGE, 1),
    ("our CMA-ES", "evosax CMA-ES", LARGE, 1),
    ("our CMA-ES", "pycma CMA-ES", LARGE, None),
    ("our CMA-ES", "evosax CMA-ES", SMALL, 1),
    ("our CMA-ES", "pycma CMA-ES", SMALL, None),
    ("our PSO", "evosax PSO", LARGE, 1),
    ("our PSO", "evosax PSO", SMALL, 1),
    ("our NSGA-II", "pymoo NSGA-II", LARGE, 20),
)
_POPULATIONS = (64, 640, 1024, 10240, 102400)
_EQUAL_SECONDS = 2.0
_MOST_SLOWDOWN = 1.25


def table(title: str, rows: Sequence[Mapping[str, Any]]) -> str:
    def shown(cell: Any) -> str:
        if not isinstance(cell, float):
            return f"{cell:,}" if type(cell) is int else str(cell)
        return "" if math.isnan(cell) else f"{cell:,.0f}" if cell >= 100 else f"{cell:.3g}"

    lines = [list(rows[0]), ["---"] * len(rows[0]), *([shown(cell) for cell in row.values()] for row in rows)]
    return f"### {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _size(size: tuple[int, int]) -> str:
    return f"{size[0]:,} x {size[1]}"


def speed(quick: bool, _: Path) -> Iterator[str]:
    runners: dict[Any, Runner] = {
        (name, size): CONTENDERS[name].runner(*size) for *names, size, _ in _TARGETS for name in names
    }
    for ours, _, size, _ in _TARGETS:
        runners.setdefault(("NSGA" in ours, size), objective_alone(*size, front="NSGA" in ours))
    seconds = seconds_a_generation(runners, 2 if quick else 5, 1.0)
    rows = []
    for ours, peer, size, target in _TARGETS:
        ratio = seconds[peer, size] / seconds[ours, size]
        rows.append(
            {
                "Ours": ours.removeprefix("our "),
                "Population x genes": _size(size),
                "ms": 1e3 * seconds[ours, size],
                "Microseconds an evaluation": 1e6 * seconds[ours, size] / size[0],
                "In the objective": f"{seconds['NSGA' in ours, size] / seconds[ours, size]:.0%}",
                "Peer": peer,
                "Its ms": 1e3 * seconds[peer, size],
                "Times as fast": ratio,
                "Target": "" if target is None else f"{target}, {'met' if ratio >= target else 'MISSED'}",
            }
        )
    yield table("Time a generation", rows)


def _quality_of(found: Any) -> float:
    if np.ndim(found) == 0:
        return found
    first = np.linspace(0, 1, 1000)
    return sc.indicators.igd_plus(found, np.column_stack([first, 1 - np.sqrt(first)]))


def quality(quick: bool, _: Path) -> Iterator[str]:
    seeds = range(1 if quick else 3)
    rows: dict[str, dict[str, Any]] = {name: {"Algorithm": name} for name in CONTENDERS}
    for size, generations in ((SMALL, 400),) if quick else ((SMALL, 400), (LARGE, 64)):
        runners = {name: contender.runner(*size) for name, contender in CONTENDERS.items()}
        # Twice, since the first long call may compile a search in float64.
        seconds = seconds_a_generation(runners, 2, 0.4)
        for name, run in runners.items():
            lengths = {
                f"{generations * size[0]:,} evaluations": generations,
                f"{_EQUAL_SECONDS:g} s": max(round(_EQUAL_SECONDS / seconds[name]), 2),
            }
            for budget, length in lengths.items():
                reached = statistics.median(_quality_of(run(length, seed)[1]) for seed in seeds)
                rows[name][f"{_size(size)}, {budget}"] = float(reached)
    title = (
        f"Quality, the median of {len(seeds)} seed(s): Rosenbrock's value, or IGD+ on ZDT1 (less is better)"
    )
    yield table(title, list(rows.values()))


def _plot(measured: Mapping[str, Sequence[Mapping[str, Any]]], path: Path) -> None:
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    colours = {"DE": "C0", "GA": "C1", "VDO": "C2", "NSGA-II": "C3", "CMA-ES": "C4", "PSO": "C5"}
    styles = {"our": "o-", "evosax": "s--", "pymoo": "^:", "SciPy": "x-.", "pycma": "v:"}
    panels = (("seconds", 1e3, "ms a generation"), ("megabytes", 1, "peak MB"))
    for axes, (field, scale, label) in zip(figure.subplots(1, 2), panels, strict=True):
        for name, rows in measured.items():
            library, algorithm = name.split()
            points = [(row["population"], scale * row[field]) for row in rows if row[field] > 0]
            axes.loglog(*np.reshape(points, (-1, 2)).T, styles[library], color=colours[algorithm], label=name)
        axes.set(xlabel=f"population ({LARGE[1]} genes)", ylabel=label)
        axes.grid(alpha=0.3)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)


def scaling(quick: bool, folder: Path) -> Iterator[str]:
    measured = {}
    for name, contender in CONTENDERS.items():
        ours = name.startswith("our")
        most = min(contender.most_members, (10240 if ours else 1024) if quick else math.inf)
        populations = [n for n in _POPULATIONS if n <= most and (n != 640 or (ours and not quick))]
        measured[name] = by_population(name, LARGE[1], 3 if ours and not quick else 1, populations)
    _plot(measured, folder / "cost.png")
    at = {(name, row["population"]): row for name, rows in measured.items() for row in rows}
    costs = [
        {"Algorithm": name, "Compile s": row["compile"], "Peak MB": row["megabytes"]}
        for (name, population), row in at.items()
        if population == LARGE[0]
    ]
    yield table(f"Compile time and memory at {_size(LARGE)}", costs)
    tenfold = [
        {
            "Algorithm": name,
            "Population": f"{population // 10:,} to {population:,}",
            "ms": 1e3 * row["seconds"],
            "Times the time": row["seconds"] / tenth["seconds"],
            "Peak MB": row["megabytes"],
            "Times the memory": row["megabytes"] / (tenth["megabytes"] or math.nan),
        }
        for (name, population), row in at.items()
        if name.startswith("our") and (tenth := at.get((name, population / 10)))
    ]
    yield table("Ten times the population (targets: 15 times the time, 11 times the memory)", tenfold)


def decoders(quick: bool, _: Path) -> Iterator[str]:
    from .models import evaluation_rows

    yield table("The models' evaluations, beside NumPy", evaluation_rows(quick))


def seeds(quick: bool, _: Path) -> Iterator[str]:
    from .models import seed_rows

    yield table("30 seeds in one solve_many, beside 30 solve calls", seed_rows(quick))


def waiting(quick: bool, folder: Path) -> Iterator[str]:
    from .waiting import SIZES, against_time, plot, time_rows

    limits = (5, 10) if quick else (5, 10, 30)
    measured = {f"{name}, {size}": against_time(name, size, limits) for name, size in SIZES.items()}
    plot(measured, folder / "waiting.png")
    yield table("Gap from the best plan found, and wall time from cold", time_rows(measured, limits))


def controls(quick: bool, _: Path) -> Iterator[str]:
    from .waiting import SIZES, control_row

    seconds, seeds = (2, 1) if quick else (5, 3)
    yield table(
        f"Gap from the best found in {seconds} warm seconds: the median of {seeds} seed(s), and the range",
        [control_row(name, size, seconds, seeds) for name, size in SIZES.items()],
    )


def releases(pythons: Sequence[str], quick: bool, _: Path) -> Iterator[str]:
    from .interpreters import compared, slowdown
    from .models import CASES

    cases = [*dict.fromkeys((ours, size) for ours, _, size, _ in _TARGETS)]
    cases += [(name, case.size) for name, case in CASES.items()]
    rows, ratios, rounds = [], defaultdict(list), 5 if quick else 15
    for (name, size), (base, *others) in zip(cases, compared(pythons, cases, rounds), strict=True):
        seconds = statistics.median(timing.seconds for timing in base)
        if name in CASES:
            label, figure = f"{name}, {size}", f"{float(f'{1 / seconds:.3g}'):,.0f} evaluations a second"
        else:
            label, figure = (
                f"{name.removeprefix('our ')}, {_size(size)}",
                f"{1e3 * seconds:.2g} ms a generation",
            )
        row = {"Case": label, f"JAX {base[0].release}": figure}
        for timings in others:
            release, (wall, cpu) = timings[0].release, slowdown(timings, base)
            row[f"Times as long under {release}"] = f"{wall:.2f} ({cpu:.2f})"
            ratios[release].append((wall, label))
        rows.append(row)
    yield table(f"Releases of JAX, the median of {rounds} rounds (in brackets, by CPU time)", rows)
    for release, (wall, label) in ((release, max(found)) for release, found in ratios.items()):
        target = f"{_MOST_SLOWDOWN}, {'met' if wall <= _MOST_SLOWDOWN else 'MISSED'}"
        yield f"JAX {release} takes at most {wall:.2f} times as long ({label}). Target: {target}.\n"


PARTS = {part.__name__: part for part in (speed, quality, scaling, decoders, seeds, waiting, controls)}
