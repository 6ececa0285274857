"""What each command does. Those that find or check a plan return the exit status."""

import time
from pathlib import Path
from typing import Any

import jaxopt_sc as sc

from ..algorithms.nsga2 import NSGA2
from ..core.errors import InputError, require_number
from ..core.problem import Problem
from ..io import loading
from ..report import catalogue
from ..solving import check as checking
from ..solving import methods
from ..solving import solve as solving
from . import delivery

# Starting the interpreter, printing and leaving all count against the time limit.
_OVERHEAD_SECONDS = 1.5


def _time_left(started: float, time_limit: float | None, delivering: float) -> float | None:
    if time_limit is None:
        return None
    require_number("--time-limit", time_limit, 0, above=True)
    kept = min(_OVERHEAD_SECONDS, time_limit / 20) + delivering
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


def _method(
    problem: Problem, name: str, population: int | None, preset: str | None, settings: Path | None
) -> Any:
    changes: dict[str, Any] = {} if population is None else {"population": population}
    if settings is not None:
        from ..io.settings import changed, read_settings

        search = changed(read_settings(settings), changes)
        if preset is not None:
            raise InputError("--settings: give it or --preset, not both")
        if name not in ("auto", search.name):
            raise InputError(f"{settings}: holds settings for {search.name}, not for {name}")
        return search
    if population is None and preset is None:
        return name
    way, search = ("search", NSGA2()) if name == "nsga2" else methods.resolve(problem, name)
    if way == "exact":
        raise InputError("--population and --preset are settings of a search; exact has none")
    search = type(search)(**changes) if preset is None else type(search).preset(preset, **changes)
    return methods.Auto(search) if way == "auto" else search


def solve(
    started: float,
    instance: str,
    algorithm: str,
    weights: str | None,
    time_limit: float | None,
    population: int | None,
    preset: str | None,
    settings: Path | None,
    out: Path | None,
    **options: Any,
) -> int:
    problem = loading.load(instance)
    method = _method(problem, algorithm, population, preset, settings)
    if isinstance(method, NSGA2) and settings is not None:
        raise InputError(f"{settings}: holds settings for nsga2, which finds a front; give it to `front`")
    folder = delivery.prepare(
        out, loading.locate(instance), settings, options["checkpoint"], options["resume"]
    )
    time_left = _time_left(started, time_limit, delivery.seconds_needed(problem, folder))
    with delivery.getting_ready(folder):
        result = solving.solve(problem, method, weights=_weights(weights), time_limit=time_left, **options)
    return delivery.deliver(problem, result, folder)


def front(
    started: float,
    instance: str,
    method: str | None,
    algorithm: str | None,
    time_limit: float | None,
    population: int | None,
    preset: str | None,
    settings: Path | None,
    out: Path | None,
    **options: Any,
) -> int:
    problem = loading.load(instance)
    evolving = algorithm is None and (method == "nsga2" or (method is None and settings is None))
    solver = _method(problem, algorithm or ("nsga2" if evolving else "auto"), population, preset, settings)
    folder = delivery.prepare(out, loading.locate(instance), settings)
    points = options["points"] or ((population or NSGA2.default_population) if evolving else 10)
    find = sc.front  # imported here, before the time that is left is worked out
    time_left = _time_left(started, time_limit, delivery.seconds_needed(problem, folder, points))
    with delivery.getting_ready(folder):
        found = find(problem, solver, method=method, time_limit=time_left, **options)
    return delivery.deliver(problem, found, folder)


def check(instance: str, plan: Path, point: int | None, out: Path | None) -> int:
    problem = loading.load(instance)
    folder = delivery.prepare(out, loading.locate(instance), plan)
    return delivery.deliver(problem, checking.check(problem, plan, point=point), folder)


def models(name: str | None) -> None:
    if name is None:
        catalogue.show_models()
    else:
        catalogue.show_fields(loading.find_model(name))
