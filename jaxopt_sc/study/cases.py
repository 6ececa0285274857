"""A study's instances, and each of them at each point of the sweeps."""

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from glob import glob
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError, suggest
from ..core.files import plain
from ..core.model import ModelProblem
from ..core.problem import Problem
from ..io import loading
from ..io.building import change, fields_of
from ..io.csv_files import table_files
from ..io.scaling import scaled
from ..io.scripts import Reference, ScriptProblem, load_script, reference
from . import entries
from .entries import at
from .grid import described, fingerprint, shown

CHANGES = ("set", "scale")


@dataclass(frozen=True)
class Named:
    name: str
    longer_name: str
    """For when another instance has the same name."""
    problem: ModelProblem | ScriptProblem
    path: Path | None = None


def changes(entry: Mapping[str, Any]) -> dict[str, Any]:
    """The tables `set` and `scale`, by column. Values are set before they are scaled."""
    columns: dict[str, Any] = {}
    for way in CHANGES:
        with at(way):
            columns |= {f"{way}.{name}": value for name, value in entries.table(entry.get(way, {})).items()}
    return columns


def _nulled(column: str, value: Any) -> Any:
    """TOML has no null, so inf stands for it."""
    if isinstance(value, Mapping):
        return {label: _nulled(column, entry) for label, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_nulled(column, entry) for entry in value]
    if isinstance(value, float) and not value > -np.inf:
        raise InputError(f"{column}: must be a number, or inf for null, not {value}")
    return plain(value)


def changed(problem: ModelProblem | ScriptProblem, point: Mapping[str, Any]) -> ModelProblem | ScriptProblem:
    if isinstance(problem, ScriptProblem):
        if point:
            raise InputError(
                f"{next(iter(point))}: only a model's fields can be set or scaled, and {problem.title} is "
                "your own problem; give each variant a name in the file, and list them as instances"
            )
        return problem
    fields = list(fields_of(problem))
    # All of one kind go in together, since a rule may tie two fields.
    for way in CHANGES:
        own = {column: value for column, value in point.items() if column.startswith(f"{way}.")}
        values = {}
        for column, value in own.items():
            name = column.split(".", 1)[1]
            if name not in fields:
                model = problem.instance.model
                raise InputError(f"{column}: {model} has no such field; {suggest(name, fields)}")
            values[name] = _nulled(column, value) if way == "set" else scaled(problem, name, value, column)
        try:
            problem = change(problem, **values) if values else problem
        except InputError as error:
            raise InputError(str(error).replace("change:", f"with {described(own):.120}:")) from None
    return problem


def digest(problem: ModelProblem, document: Mapping[str, Any]) -> str:
    """Of the content. Defaults are left out, so that a field added by a later release changes nothing."""
    schema, instance = problem.model.schema, problem.instance
    usual = {option.name for option in schema.options if instance.options[option.name] == option.default}
    usual |= {p.name for p in schema.parameters if np.all(instance.parameters[p.name] == p.default)}
    content = {part: document[part] for part in ("model", "sets")}
    for part in ("options", "data"):
        content[part] = {name: value for name, value in document[part].items() if name not in usual}
    return fingerprint(content)


def _matches(pattern: str, folder: Path) -> list[str]:
    found = sorted(glob(pattern, root_dir=folder))  # noqa: PTH207 - the pattern may be absolute
    if not found:
        raise InputError(f"{folder / pattern}: matches no file")
    return found


def _scripted(script: Reference, folder: Path) -> list[Named]:
    found = []
    for file in _matches(script.file, folder) if "*" in script.file else [script.file]:
        problem = load_script(str(folder / file), script.name)
        found.append(
            Named(f"{Path(file).name}:{script.name}", f"{file}:{script.name}", problem, folder / file)
        )
    return found


def _loaded(source: Any, folder: Path) -> list[Named]:
    if isinstance(source, ScriptProblem):
        return [Named(source.title, f"{source.script.given}:{source.name}", source, source.script.path)]
    if isinstance(source, ModelProblem):
        return [Named(source.instance.name, source.instance.name, source)]
    if isinstance(source, Problem):
        raise InputError('a study reads your own problem from a Python file; give it as "file.py:name"')
    source = entries.text("source", os.fspath(source) if isinstance(source, os.PathLike) else source)
    source = os.path.expanduser(source)  # noqa: PTH111 - Path's own raises on an unknown user
    if (script := reference(source)) and reference(folder / source):
        return _scripted(script, folder)
    bare, beside = not Path(source).suffix and len(Path(source).parts) == 1, folder / source
    # A folder of results may bear an example's name.
    if os.path.lexists(beside) and not (bare and beside.is_dir() and not table_files(beside)):
        found = [source]
    elif "*" in source:
        found = _matches(source, folder)
    elif not bare:
        raise InputError(f"{beside}: there is no such file; paths start at the study file's folder")
    else:
        return [replace(_loaded(loading.load_instance(source), folder)[0], longer_name=source)]
    return [
        replace(
            _loaded(loading.load_instance(folder / name), folder)[0], longer_name=name, path=folder / name
        )
        for name in found
    ]


def _generated(entry: Mapping[str, Any]) -> list[Named]:
    if "size" not in entry:
        raise InputError("size: is missing; `jaxopt-sc models` lists each model's sizes")
    model, found = entries.text("model", entry["model"]), []
    for choice in entries.crossed({"size": entry["size"], "seed": entry.get("seed", 0)}):
        problem = loading.generate(model, choice["size"], seed=choice["seed"])
        ending = shown(choice["size"]) + (f" seed {choice['seed']}" if choice["seed"] else "")
        found.append(Named(f"{model} {ending}", f"{model} {ending}", problem))
    return found


def _entry(entry: Any, folder: Path) -> list[Named]:
    if not isinstance(entry, Mapping):
        return _loaded(entry, folder)
    entries.table(entry, ("source", "model", "size", "seed", "name", *CHANGES))
    if ("source" in entry) == ("model" in entry) or ("source" in entry and entry.keys() & {"size", "seed"}):
        raise InputError("give either a source (a file or an example), or a model with a size and a seed")
    found = _loaded(entry["source"], folder) if "source" in entry else _generated(entry)
    fixed, named = changes(entry), []
    for one in found:
        names = [f"{name} ({described(fixed)})" if fixed else name for name in (one.name, one.longer_name)]
        if "name" in entry:
            own = one.longer_name.removeprefix(f"{entry.get('model')} ")
            names = 2 * [entries.text("name", entry["name"]) + (f" {own}" if len(found) > 1 else "")]
        named.append(Named(names[0], names[1], changed(one.problem, fixed), one.path))
    return named


def instances(given: Any, folder: Path) -> list[Named]:
    found: list[Named] = []
    for number, entry in enumerate(entries.listed("instances", given), 1):
        with at(f"instances, entry {number}"):
            found += _entry(entry, folder)
    uses = Counter(one.name for one in found)
    found = [replace(one, name=one.longer_name) if uses[one.name] > 1 else one for one in found]
    name, count = Counter(one.name for one in found).most_common(1)[0]
    if count > 1:
        raise InputError(f"instances: {count} are called {name!r}; give each a name of its own")
    return found
