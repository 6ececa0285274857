"""A study's algorithms: from their entries to recipes, which hold all that decides a run but its seed."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from ..algorithms import registry
from ..algorithms.base import Algorithm, changed, given_settings
from ..core.errors import InputError, require_choice, require_count, require_number
from ..core.files import plain
from ..core.problem import Problem
from ..io.settings import read_settings
from ..pareto.scalarise import SCALINGS
from ..search.options import Options
from ..solving.request import METHODS
from . import entries
from .entries import at
from .grid import Recipe, aim, shown

_SEARCH_LIMITS = ("generations", "stall", "target", "precision", "polish")
_AIMS = ("objective", "weights")
_ARGUMENTS = (*_SEARCH_LIMITS, *_AIMS, "time_limit", "scaling", "points")
_FRONT_ARGUMENTS = ("generations", "time_limit", "precision", "scaling", "points")
DEFAULTS = (*_ARGUMENTS, "population", "seeds", "batch")
"""What the top of the file may give for all the algorithms."""
_BATCH = 32


@dataclass(frozen=True)
class Method:
    name: str
    varied: dict[str, Any]
    recipe: Recipe
    seeds: list[int]
    batch: int
    path: Path | None

    def recipe_for(self, problem: Problem) -> Recipe:
        aimed = self.recipe.keys() & {"front", *_AIMS}
        return self.recipe if aimed else {**self.recipe, "objective": next(iter(problem.objectives))}


def check_default(name: str, value: Any) -> None:
    """A fault in a default is named there, even if no algorithm takes it."""
    if name == "seeds":
        entries.seeds(value)
        return
    for one in [value] if name == "batch" else entries.distinct(name, value):
        _check(name, one)


def _check(name: str, value: Any) -> None:
    if name in ("generations", "stall", "time_limit", "precision"):
        Options(**{name: value})
    elif name in ("batch", "points", "population"):
        require_count(name, value, {"batch": 1, "points": 2, "population": 4}[name])
    elif name == "target":
        require_number(name, value)
    elif name == "scaling":
        require_choice(name, value, SCALINGS)
    elif name == "objective":
        entries.text(name, value)
    elif name == "polish" and not isinstance(value, bool):
        raise InputError(f"polish: must be true or false, not {value!r}")
    elif name == "weights":
        with at(name):
            for objective, weight in entries.table(value).items():
                require_number(objective, weight, 0)
            if not any(value.values()):
                raise InputError("at least one must be above 0")


def _arguments_of(solver: str, front: str | None) -> list[str]:
    names = _FRONT_ARGUMENTS if front else [name for name in _ARGUMENTS if name != "points"]
    return [name for name in names if solver != "exact" or name not in _SEARCH_LIMITS]


def _recipe(solver: str, front: str | None, tuned: Algorithm | None, choice: Mapping[str, Any]) -> Recipe:
    recipe = {name: value for name, value in choice.items() if name in _ARGUMENTS}
    for name, value in recipe.items():
        _check(name, value)
    if "weights" in recipe and recipe.keys() & {"objective", "target"}:
        raise InputError("weights: give them or an objective and target, not both")
    # An argument that changes nothing must not change the key.
    if recipe.get("scaling") == "ideal" or not ("weights" in recipe or front == "weighted"):
        recipe.pop("scaling", None)
    if recipe.get("polish") is True:
        del recipe["polish"]
    if solver not in METHODS:
        own = {name: value for name, value in choice.items() if name not in (*_ARGUMENTS, "preset")}
        start = (
            registry.find(solver).preset(choice["preset"])
            if "preset" in choice
            else tuned or registry.find(solver)()
        )
        recipe["settings"] = given_settings(changed(start, own))
        if "generations" in recipe["settings"]:
            recipe.setdefault("generations", recipe["settings"].pop("generations"))
    return plain({"algorithm": solver, **({"front": front} if front else {}), **recipe})


def _tuned(entry: Mapping[str, Any], folder: Path) -> tuple[Algorithm | None, Path | None]:
    if "settings" not in entry:
        return None, None
    given = entry["settings"]
    if not isinstance(given, str | Path) or "\0" in str(given):
        raise InputError(
            "settings: must be the path of a file from `jaxopt-sc tune`; "
            "single settings go in the entry itself, such as population = 64"
        )
    if "preset" in entry:
        raise InputError("preset: give it or a settings file, not both")
    with at("settings"):
        return read_settings(folder / given), folder / given


def _solver_and_front(entry: Mapping[str, Any], tuned: Algorithm | None) -> tuple[str, str | None]:
    solver, front = entry.get("algorithm", tuned.name if tuned else entry.get("name")), entry.get("front")
    solvers = [*registry.names(), *METHODS]
    if "algorithm" not in entry and solver not in solvers:
        raise InputError(f"algorithm: is missing; choose from {', '.join(solvers)}")
    if solver in ("epsilon", "weighted"):
        raise InputError(f'algorithm: name the solver, such as "exact", and add front = "{solver}"')
    require_choice("algorithm", solver, solvers)
    if tuned and tuned.name != solver:
        raise InputError(f"settings: they are for {tuned.name}, not {solver}")
    evolving = solver not in METHODS and registry.find(solver).finds_fronts
    if front is not None:
        require_choice("front", front, [solver] if evolving else ["epsilon", "weighted"])
    return solver, solver if evolving else front


def _spelled_out(entry: Mapping[str, Any]) -> Mapping[str, Any]:
    """From Python, an algorithm may stand for its name and settings."""
    algorithm = entry.get("algorithm")
    if not isinstance(algorithm, Algorithm):
        return entry
    if registry.find(algorithm.name) is not type(algorithm):
        raise InputError(f"{type(algorithm).__name__} needs a name of its own: {algorithm.name} is taken")
    settings = {name: [value] for name, value in given_settings(algorithm).items()}
    return {**settings, **entry, "algorithm": algorithm.name}


def _entry(given: Any, defaults: Mapping[str, Any], folder: Path) -> list[Method]:
    entry = _spelled_out(entries.table({"algorithm": given} if isinstance(given, str | Algorithm) else given))
    tuned, path = _tuned(entry, folder)
    solver, front = _solver_and_front(entry, tuned)
    axes = _arguments_of(solver, front)
    if solver not in METHODS:
        axes += ["preset", *(setting.name for setting in fields(registry.find(solver)))]
    for name in entry.keys() & {*_ARGUMENTS, "population", "preset"} - {*axes}:
        raise InputError(f"{name}: does not apply to {'a front by ' if front else ''}{solver}")
    entries.table(entry, dict.fromkeys(["algorithm", "name", "front", "settings", "seeds", "batch", *axes]))

    replaced = (*_AIMS, "target") if entry.keys() & _AIMS else ()
    inherited = {name: value for name, value in defaults.items() if name not in replaced}
    if solver == "exact":
        inherited.pop("seeds", None)  # it draws no random numbers
    merged = inherited | dict(entry)
    seeds, batch = entries.seeds(merged.get("seeds", 1)), merged.get("batch", _BATCH)
    _check("batch", batch)
    levels = {name: value for name, value in merged.items() if name in axes}
    varying = [name for name, value in levels.items() if entries.is_list(value) and len(value) > 1]
    usual = path.stem if path else f"{front} {solver}" if front not in (None, solver) else solver
    if isinstance(entry.get("preset"), str):
        usual += f" {entry['preset']}"
    name, methods = entries.text("name", entry.get("name", usual)), []
    for choice in entries.crossed(levels):
        recipe = _recipe(solver, front, tuned, choice)
        # The aim has a column of its own.
        varied = {setting: plain(choice[setting]) for setting in varying if setting not in _AIMS}
        columns = {f"setting.{setting}": value for setting, value in varied.items()}
        methods.append(Method(f"{name} {shown(varied)}".rstrip(), columns, recipe, seeds, int(batch), path))
    return methods


def methods(given: Any, defaults: Mapping[str, Any], folder: Path, problem: Problem) -> list[Method]:
    found: list[Method] = []
    for number, entry in enumerate(entries.listed("algorithms", given), 1):
        with at(f"algorithms, entry {number}"):
            found += _entry(entry, defaults, folder)
    (name, _), count = Counter((one.name, aim(one.recipe_for(problem))) for one in found).most_common(1)[0]
    if count > 1:
        raise InputError(f"algorithms: {count} are called {name!r}; give each a name of its own")
    return found
