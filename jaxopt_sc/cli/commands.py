"""What each command does. Those that find or check a plan return the exit status."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jaxopt_sc as sc

from ..algorithms.nsga2 import NSGA2
from ..core.errors import InputError, require_count, require_number
from ..core.files import read_json, require_writable, write_json
from ..core.model import ModelProblem
from ..core.problem import Problem
from ..core.result import Result
from ..io import loading
from ..io.instances import instance_document
from ..report import catalogue, terminal
from ..search import assess, methods
from ..search import solve as solving

if TYPE_CHECKING:
    from ..pareto.result import Front

# Starting the interpreter, printing and leaving all count against the time limit.
_OVERHEAD_SECONDS = 1.5


def _time_left(started: float, time_limit: float | None) -> float | None:
    if time_limit is None:
        return None
    require_number("--time-limit", time_limit, 0, above=True)
    return max(time_limit - (time.monotonic() - started) - min(_OVERHEAD_SECONDS, time_limit / 20), 1e-3)


def _result_file(out: Path | None, *others: Path | None) -> Path | None:
    """Where the result goes. It may replace an earlier result, and nothing else."""
    if out is None:
        return None
    path = out / "result.json"
    require_writable(path)
    if any(other is not None and other.resolve() == path.resolve() for other in others):
        raise InputError(
            f"{path}: is an input of this command, so it is not overwritten; choose another --out"
        )
    if path.exists():
        try:
            replaceable = "data" not in read_json(path)
        except InputError:
            replaceable = True
        if not replaceable:
            raise InputError(f"{path}: holds an instance, so it is not overwritten; choose another --out")
    return path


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


def _method(problem: Problem, name: str, population: int | None, preset: str | None) -> Any:
    if population is None and preset is None:
        return name
    way, search = ("search", NSGA2()) if name == "nsga2" else methods.resolve(problem, name)
    if way == "exact":
        raise InputError("--population and --preset are settings of a search; exact has none")
    changes: dict[str, Any] = {} if population is None else {"population": population}
    search = type(search)(**changes) if preset is None else type(search).preset(preset, **changes)
    return methods.Auto(search) if way == "auto" else search


def _deliver(problem: ModelProblem, answer: "Result | Front", file: Path | None) -> int:
    """The answer is printed even if it cannot be saved."""
    try:
        if file is not None:
            answer.save(file)
    finally:
        if isinstance(answer, Result):
            terminal.show_result(problem, answer)
        else:
            terminal.show_front(problem, answer)
    return 0 if answer.feasible else 1


def solve(
    started: float,
    instance: str,
    algorithm: str,
    weights: str | None,
    time_limit: float | None,
    population: int | None,
    preset: str | None,
    out: Path | None,
    **options: Any,
) -> int:
    problem = loading.load(instance)
    method = _method(problem, algorithm, population, preset)
    file = _result_file(out, loading.locate(instance), options["checkpoint"], options["resume"])
    time_left = _time_left(started, time_limit)
    result = solving.solve(problem, method, weights=_weights(weights), time_limit=time_left, **options)
    return _deliver(problem, result, file)


def front(
    started: float,
    instance: str,
    method: str | None,
    algorithm: str | None,
    time_limit: float | None,
    population: int | None,
    preset: str | None,
    out: Path | None,
    **options: Any,
) -> int:
    problem = loading.load(instance)
    solver = _method(
        problem, algorithm or ("nsga2" if method in (None, "nsga2") else "auto"), population, preset
    )
    file = _result_file(out, loading.locate(instance))
    find = sc.front  # imported here, before the time that is left is worked out
    return _deliver(
        problem,
        find(problem, solver, method=method, time_limit=_time_left(started, time_limit), **options),
        file,
    )


def check(instance: str, plan: Path, point: int | None, out: Path | None) -> int:
    problem = loading.load(instance)
    file = _result_file(out, loading.locate(instance), plan)
    if point is None:
        return _deliver(problem, assess.check(problem, plan), file)
    points = sc.Front.load(plan)
    require_count("--point", point, 1, len(points))
    return _deliver(problem, assess.check(problem, points[point - 1]), file)


def models(name: str | None) -> None:
    if name is None:
        catalogue.show_models()
    else:
        catalogue.show_fields(loading.find_model(name))


def generate(model: str, file: Path, size: str, seed: int) -> None:
    if file.suffix.lower() in (".xlsx", ".csv"):
        raise InputError(f"{file}: instances are written as JSON; give a name that ends in .json")
    require_writable(file)
    if file.exists():
        raise InputError(f"{file}: exists already, and is not overwritten; remove it or choose another name")
    problem = loading.generate(model, size, seed=seed)
    write_json(file, instance_document(problem.instance))
    print(f"{file}: {terminal.heading(problem.instance)}")
