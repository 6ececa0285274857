"""From a study file to its grid. Whatever can be known to be wrong is found here, before any run."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..core.errors import InputError, require_choice
from ..core.files import plain, read_text, require_format
from ..io.instances import instance_document
from ..io.scripts import ScriptProblem
from . import cases, entries, recipes, scripts
from .entries import MOST_RUNS, at
from .grid import Cell, Grid, fingerprint, packed, shown

FORMAT = 1
_KEYS = ("format", "name", "instances", "algorithms", "sweep", *recipes.DEFAULTS)


def _parsed(source: str) -> dict[str, Any]:
    if not source.strip():
        raise InputError("is empty")
    try:
        document = tomllib.loads(re.sub("\r+\n?", "\n", source))
    except tomllib.TOMLDecodeError as error:
        hint = "; write paths with / between folders" if "\\" in source else ""
        raise InputError(f"not valid TOML: {error}{hint}") from None
    except RecursionError:
        raise InputError("is nested too deeply") from None
    except ValueError:
        raise InputError("holds a number with too many digits") from None
    if "format" not in document:
        raise InputError(f"format: is missing; make the first line: format = {FORMAT}")
    return document


def _points(sweep: Any) -> list[dict[str, Any]]:
    with at("sweep"):
        if isinstance(sweep, list) or entries.table(sweep).keys() - {*cases.CHANGES}:
            raise InputError("put fields and their lists of values under [sweep.set] or [sweep.scale]")
        return entries.crossed(cases.changes(sweep))


def _column_value(value: Any) -> Any:
    """A number stays one, and an array becomes text."""
    value = plain(value) if hasattr(value, "__array__") else value
    return value if isinstance(value, str | int | float) else shown(value)


def _grid(document: Mapping[str, Any], name: str, source: str | None, folder: Path) -> Grid:
    entries.table(document, _KEYS)
    for key in ("instances", "algorithms"):
        if key not in document:
            raise InputError(f"{key}: is missing; it goes above the first [table], or in [[{key}]] tables")
    name = entries.text("name", document.get("name", name))
    defaults = {key: value for key, value in document.items() if key in recipes.DEFAULTS}
    for key, value in defaults.items():
        recipes.check_default(key, value)
    points = _points(document.get("sweep", {}))
    instances = cases.instances(document["instances"], folder)
    methods = recipes.methods(document["algorithms"], defaults, folder, instances[0].problem)

    objectives = dict.fromkeys(objective for one in instances for objective in one.problem.objectives)
    for method in methods:
        for objective in method.recipe.get("weights", ()):
            require_choice(f"{method.name}: weights", objective, objectives)
        if "objective" in method.recipe:
            require_choice(f"{method.name}: objective", method.recipe["objective"], objectives)
    entries.require_cells(len(instances) * len(points) * len(methods))
    runs = len(instances) * len(points) * sum(len(method.seeds) for method in methods)
    if runs > MOST_RUNS:
        raise InputError(f"the grid has {runs:,} runs, over the limit of {MOST_RUNS:,}")

    cells, documents, to_run = [], {}, {}
    for one in instances:
        for point in points:
            with at(f"sweep of {one.name}"):
                problem = cases.changed(one.problem, point)
            if isinstance(problem, ScriptProblem):
                with at(one.name):
                    script = scripts.instance_of(problem)
                model, digest, content = None, script.digest, {"script": problem.title}
                to_run[digest] = script
            else:
                if problem.rules:
                    raise InputError(f"{one.name}: has rules of your own, which a study cannot store")
                model, content = (
                    problem.instance.model,
                    plain(instance_document(problem.instance, problem.model.schema)),
                )
                digest = cases.digest(problem, content)
            documents[digest] = packed(content)
            directions = {key: "min" if aim.sign > 0 else "max" for key, aim in problem.objectives.items()}
            columns = {column: _column_value(value) for column, value in point.items()}
            for method in methods:
                recipe = method.recipe_for(problem)
                key = fingerprint({"instance": digest, "recipe": recipe})
                case = (one.name, model, directions, columns)
                cells.append(
                    Cell(*case, method.name, method.varied, method.seeds, method.batch, digest, recipe, key)
                )
    paths = [*(one.path for one in instances), *(method.path for method in methods)]
    return Grid(name, source, cells, documents, [path for path in paths if path is not None], to_run)


def read_grid(study: Path | Mapping[str, Any]) -> Grid:
    if isinstance(study, Mapping):
        require_format("study", {"format": FORMAT, **study}, FORMAT)
        with at("study"):
            return _grid(study, "Study", None, Path())
    source = read_text(study)
    with at(str(study)):
        document = _parsed(source)
    require_format(study, document, FORMAT)
    with at(str(study)):
        grid = _grid(document, study.stem, source, study.parent)
    grid.inputs.append(study)
    return grid
