"""What each command does. Those that find or check a plan return the exit status."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..algorithms import registry
from ..algorithms.base import Algorithm, changed
from ..algorithms.defaults import default_for_fronts
from ..core.cores import slowness
from ..core.errors import InputError, require_number
from ..core.problem import Problem
from ..io import loading
from ..io.scripts import naming_lines
from ..io.settings import read_settings
from ..report import catalogue
from ..solving import check as checking, front as fronts, solve as solving
from ..solving.request import Auto, algorithm_for
from . import delivery

# Starting the interpreter, printing and leaving all count against the time limit.
_OVERHEAD_SECONDS = 1.5


def time_left(started: float, time_limit: float | None, delivering: float) -> float | None:
    if time_limit is None:
        return None
    require_number("--time-limit", time_limit, 0, above=True)
    kept = min(_OVERHEAD_SECONDS, time_limit / 20) + slowness() * delivering
    return max(time_limit - (time.monotonic() - started) - kept, 1e-3)


def _weights(text: str | None) -> dict[str, float] | None:
    if text is None:
        return None
    try:
        pairs = (entry.split("=") for entry in text.split(","))
        return {name.strip(): float(weight) for name, weight in pairs}
    except ValueError:
        raise InputError(
            f"--weights: expected a list such as profit=0.7,emissions=0.3, not {text!r}"
        ) from None


@dataclass(frozen=True)
class SearchFlags:
    """The flags that choose a search's settings."""

    population: int | None
    preset: str | None
    settings: Path | None

    def solver(self, problem: Problem, name: str) -> Any:
        """What the library takes as its algorithm."""
        changes: dict[str, Any] = {} if self.population is None else {"population": self.population}
        if self.settings is not None:
            search = changed(read_settings(self.settings), changes)
            if self.preset is not None:
                raise InputError("--settings: give it or --preset, not both")
            if name not in ("auto", search.name):
                raise InputError(f"{self.settings}: holds settings for {search.name}, not for {name}")
            return search
        if not changes and self.preset is None:
            return name
        if name == "exact":
            raise InputError("--population and --preset are settings of a search; exact has none")
        kind = type(algorithm_for(problem, name))
        search = kind(**changes) if self.preset is None else kind.preset(self.preset, **changes)
        return Auto(search) if name == "auto" else search


def _folder(out: Path | None, instance: str, flags: SearchFlags, options: dict[str, Any]) -> Path | None:
    """It also turns an answer's folder, given to start from, into its file."""
    options["start"] = options["start"] and delivery.plan_in(options["start"])
    files = (options.get(name) for name in ("checkpoint", "resume", "start", "fix"))
    return delivery.prepare(out, loading.locate(instance), flags.settings, *files)


def solve(
    started: float,
    instance: str,
    flags: SearchFlags,
    out: Path | None,
    *,
    algorithm: str,
    weights: str | None,
    time_limit: float | None,
    **options: Any,
) -> int:
    problem = loading.load(instance)
    solver = flags.solver(problem, algorithm)
    if flags.settings is not None and solver.finds_fronts:
        raise InputError(
            f"{flags.settings}: holds settings for {solver.name}, which finds a front; give it to `front`"
        )
    folder = _folder(out, instance, flags, options)
    seconds = time_left(started, time_limit, delivery.seconds_needed(problem, folder))
    with delivery.getting_ready(folder), naming_lines(problem):
        result = solving.solve(problem, solver, weights=_weights(weights), time_limit=seconds, **options)
    return delivery.deliver(problem, result, folder)


def front(
    started: float,
    instance: str,
    flags: SearchFlags,
    out: Path | None,
    *,
    method: str | None,
    algorithm: str | None,
    time_limit: float | None,
    **options: Any,
) -> int:
    problem = loading.load(instance)
    if algorithm is None:
        mixed = method in fronts.GRIDS or flags.settings is not None
        algorithm = "auto" if mixed else method if registry.knows(method) else None
    solver = flags.solver(problem, algorithm or default_for_fronts(len(problem.objectives)))
    folder = _folder(out, instance, flags, options)
    search = registry.find(solver)() if registry.knows(solver) else solver
    evolving = isinstance(search, Algorithm) and search.finds_fronts
    most = (search.population or search.default_population) if evolving else fronts.GRID_POINTS
    seconds = time_left(
        started, time_limit, delivery.seconds_needed(problem, folder, options["points"] or most)
    )
    with delivery.getting_ready(folder), naming_lines(problem):
        found = fronts.front(problem, solver, method=method, time_limit=seconds, **options)
    return delivery.deliver(problem, found, folder)


def check(instance: str, plan: Path, point: int | None, out: Path | None) -> int:
    problem = loading.load(instance)
    folder = delivery.prepare(out, loading.locate(instance), plan)
    with naming_lines(problem):
        result = checking.check(problem, plan, point=point)
    return delivery.deliver(problem, result, folder)


def models(name: str | None) -> None:
    if name is None:
        catalogue.show_models()
    else:
        catalogue.show_fields(loading.find_model(name))
