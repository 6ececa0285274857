"""Finds models through their entry points, and makes problems from files, examples and generators."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import EntryPoints, entry_points
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ..core.errors import InputError, require_choice, require_count, suggest
from ..core.files import FilePath, read_json, require_format
from ..core.model import Model, ModelProblem
from .instances import FORMAT, read_instance


@cache
def _plug_ins() -> EntryPoints:
    """Looked up once, since that reads every installed package's metadata."""
    return entry_points(group="jaxopt_sc.models")


def model_names() -> list[str]:
    return sorted(_plug_ins().names)


@cache
def find_model(name: str) -> Model:
    require_choice("model", name, model_names())
    try:
        return _plug_ins()[name].load()
    except Exception as error:
        raise InputError(f"model {name}: its plug-in cannot be loaded: {error!r}") from error


def examples(model: Model) -> dict[str, Path]:
    return {path.stem: path for path in sorted(model.examples.glob("*.json"), key=lambda path: path.stem)}


def _has_file(model: str, name: str) -> bool:
    with suppress(ImportError, OSError, ValueError):
        spec = find_spec(_plug_ins()[model].module)
        return bool(spec and spec.origin and (Path(spec.origin).parent / name).exists())
    return False


def locate(source: FilePath) -> Path:
    """The file at this path, or else the shipped example of this name."""
    path = Path(source)
    try:
        if path.is_file() or (path.exists() and not path.is_dir()):
            return path
    except (OSError, ValueError) as error:
        raise InputError(f"{source}: cannot be read: {error}") from None
    known: dict[str, Path] = {}
    # Importing a model takes time, so the likely owner is asked first.
    for name in sorted(model_names(), key=lambda name: not _has_file(name, f"examples/{path.stem}.json")):
        # One broken plug-in must not hide the other models' examples.
        with suppress(InputError):
            known |= examples(find_model(name))
        if str(source).removesuffix(".json") in known:
            return known[str(source).removesuffix(".json")]
    if path.is_dir():
        raise InputError(f"{source}: is a folder, not an instance file")
    hint = suggest(source, known)
    hint = hint if hint.endswith("?") else "`jaxopt-sc models` lists the examples"
    raise InputError(f"{source}: there is no such file or example; {hint}")


def _problem(document: Mapping[str, Any], source: str, name: str) -> ModelProblem:
    require_format(source, document, FORMAT)
    if "model" not in document:
        raise InputError(f"{source}: model: is missing; choose from {', '.join(model_names())}")
    require_choice(f"{source}: model", document["model"], model_names())
    model = find_model(document["model"])
    return ModelProblem(model, read_instance(model.schema, document, source, name))


def load(source: FilePath | Mapping[str, Any]) -> ModelProblem:
    """A problem from an instance file, the name of a shipped example, or a dict laid out like the file."""
    if isinstance(source, Mapping):
        return _problem({"format": FORMAT, **source}, "instance", "instance")
    path = locate(source)
    return _problem(read_json(path), str(source), path.stem)


def generate(model: str, size: int | str, *, seed: int = 0) -> ModelProblem:
    """A random instance. `jaxopt-sc models` says what each model takes as a size."""
    require_count("seed", seed, 0, 2**63 - 1)
    document = find_model(model).generate(str(size), seed)
    return load({"model": model, "name": f"{model}-{size}-seed-{seed}", **document})
