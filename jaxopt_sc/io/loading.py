"""Finds models through their entry points, and makes problems from files, examples and generators."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import EntryPoints, entry_points
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ..core.errors import Faults, InputError, require_choice, require_count, suggest
from ..core.files import FilePath, require_format
from ..core.model import Model, ModelProblem
from .cells import Names, Sheet, loose, wordlike
from .csv_files import table_files
from .instance_reading import instance_from_tables, require_version, setting
from .instances import FORMAT, read_instance
from .lanes import note_stand_ins
from .scripts import ScriptProblem, load_script, reference
from .sheet_files import read_file
from .tables import SETTINGS, split_settings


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
    """The file or folder at this path, or else the shipped example of this name."""
    if script := reference(source):
        return Path(script.file)
    path = Path(source)
    try:
        if path.is_file() or (path.exists() and not path.is_dir()):
            return path
    except (OSError, ValueError) as error:
        raise InputError(f"{source}: cannot be read: {error}") from None
    # A folder of results may bear an example's name.
    if path.is_dir() and any(wordlike(file.stem) == SETTINGS for file in table_files(path)):
        return path
    known: dict[str, Path] = {}
    # Importing a model takes time, so the likely owner is asked first.
    for name in sorted(model_names(), key=lambda name: not _has_file(name, f"examples/{path.stem}.json")):
        # One broken plug-in must not hide the other models' examples.
        with suppress(InputError):
            known |= examples(find_model(name))
        if str(source).removesuffix(".json") in known:
            return known[str(source).removesuffix(".json")]
    if path.is_dir():
        return path
    hint = suggest(source, known)
    hint = hint if hint.endswith("?") else "`jaxopt-sc models` lists the examples"
    raise InputError(f"{source}: there is no such file or example; {hint}")


def _problem(document: Mapping[str, Any], source: str, name: str) -> ModelProblem:
    require_format(source, document, FORMAT)
    if "model" not in document:
        raise InputError(f"{source}: model: is missing; choose from {', '.join(model_names())}")
    named = Names(model_names(), loose).find(document["model"]) or document["model"]
    require_choice(f"{source}: model", named, model_names())
    model = find_model(named)
    return ModelProblem(model, read_instance(model.schema, document, Faults(source), name))


def _problem_in_sheets(sheets: list[Sheet], source: str, path: Path) -> ModelProblem:
    faults = Faults(source)
    if sheets and sheets[0].place == path.name:
        raise InputError(
            f"{source}: an instance in CSV is a folder, with a file for each table; give the folder"
        )
    settings, others = split_settings(sheets, faults)
    if settings is None:
        needed = f"a table called {SETTINGS}, with the headings field and value, must name the model"
        raise InputError(f"{source}: {needed}; `jaxopt-sc new` writes a template")
    require_version(source, settings, FORMAT)
    if setting(settings, "instance") and not setting(settings, "name"):
        raise InputError(f"{source}: holds a plan, not an instance")
    given, place = setting(settings, "model") or ("", f"{settings.sheet.place}: model")
    name = Names(model_names()).find(given)
    if name is None:
        faults.add(
            place, f"{f'unknown model {given!r}' if given else 'is missing'}; {suggest(given, model_names())}"
        )
        faults.raise_any()
    model = find_model(name)
    about = {"name": path.resolve().name if path.is_dir() else path.stem}
    return ModelProblem(model, instance_from_tables(model.schema, others, faults, about, settings=settings))


def load_instance(source: FilePath | Mapping[str, Any]) -> ModelProblem:
    """`load` for data alone: it never runs a file."""
    if isinstance(source, Mapping):
        return _problem({"format": FORMAT, **source}, "instance", "instance")
    if reference(source):
        raise InputError(f"{source}: is Python, which is run only where it is named as file.py:name")
    path = locate(source)
    content = read_file(path)
    if isinstance(content, list):
        problem = _problem_in_sheets(content, str(source), path)
    else:
        problem = _problem(content, str(source), path.stem)
    note_stand_ins(problem.model.schema, problem.instance, str(source))
    return problem


def load(source: FilePath | Mapping[str, Any]) -> ModelProblem | ScriptProblem:
    """Reads an instance of a model and checks it, or takes your own problem from a Python file.

    Args:
        source: a JSON file, a workbook (.xlsx, .ods or .xls), a folder of CSV files, an example's name, or a
            dict laid out like the JSON file. Or "file.py:name", which runs that file: `name` is a `Problem`
            in it, or a function of no arguments that returns one.

    Returns:
        The problem, for `solve`, `front` and `check`.

    Raises:
        InputError: it names the file, the field and the cause of each fault.

    Examples:
        >>> problem = sc.load("vmi-3")
        >>> problem.instance.model, list(problem.objectives)
        ('green-vmi', ['profit', 'emissions'])
    """
    script = None if isinstance(source, Mapping) else reference(source)
    return load_script(*script) if script else load_instance(source)


def generate(model: str, size: int | str, *, seed: int = 0) -> ModelProblem:
    """Draws a random instance of a model.

    Args:
        model: the model's name, such as "green-vmi".
        size: `jaxopt-sc models` says what each model takes as a size.
        seed: the same seed gives the same instance.

    Returns:
        The problem, as `load` gives it.

    Examples:
        >>> sc.generate("green-vmi", 12, seed=1).instance.size("buyer")
        12
    """
    require_count("seed", seed, 0, 2**63 - 1)
    document = find_model(model).generate(str(size), seed)
    return load_instance({"model": model, "name": f"{model}-{size}-seed-{seed}", **document})
