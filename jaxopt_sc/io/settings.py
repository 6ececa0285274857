"""The settings file: an algorithm's name, and the settings that were chosen for it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..algorithms.base import Algorithm
from ..algorithms.de import DE
from ..algorithms.ga import GA
from ..algorithms.nsga2 import NSGA2
from ..algorithms.vdo import VDO
from ..core.errors import InputError, require_choice, suggest
from ..core.files import FilePath, read_json, require_format, require_writable, write_json

FORMAT = 1
ALGORITHMS: dict[str, type[Algorithm]] = {kind.name: kind for kind in (GA, DE, VDO, NSGA2)}
_FIELDS = ("format", "algorithm", "settings", "tuning")


def given_settings(algorithm: Algorithm) -> dict[str, Any]:
    """Without the defaults, which a model may replace with its own."""
    given = algorithm.__dict__["_given"]
    return {name: value for name, value in algorithm._settings().items() if name in given}


def counts(algorithm: Algorithm, setting: str) -> bool:
    """Whether the setting takes whole numbers."""
    default = type(algorithm)()._settings()[setting]
    return default is None or type(default) is int


def changed(algorithm: Algorithm, changes: Mapping[str, Any]) -> Algorithm:
    """A copy with these settings. A count may be written 64.0, as spreadsheets and scripts do."""
    known, settings = algorithm._settings(), given_settings(algorithm)
    for name, value in changes.items():
        if name not in known:
            raise InputError(f"{type(algorithm).__name__} has no setting {name!r}; {suggest(name, known)}")
        if value is None and type(algorithm)()._settings()[name] is not None:
            raise InputError(
                f"{type(algorithm).__name__} {name}: needs a value; leave it out for the default"
            )
        whole = isinstance(value, float) and value.is_integer() and counts(algorithm, name)
        settings[name] = int(value) if whole else value
    return type(algorithm)(**{name: value for name, value in settings.items() if value is not None})


def read_settings(path: FilePath) -> Algorithm:
    """The algorithm in a settings file, or in the folder that `tune` wrote."""
    if Path(path).is_dir():
        path = Path(path) / "settings.json"
    document = read_json(path)
    if not isinstance(document.get("settings"), dict):
        raise InputError(f"{path}: settings: is missing or is not an object, so this is no settings file")
    require_format(path, document, FORMAT)
    for name in document:
        if name not in _FIELDS:
            raise InputError(f"{path}: {name}: is not a field of a settings file; {suggest(name, _FIELDS)}")
    require_choice(f"{path}: algorithm", document.get("algorithm"), ALGORITHMS)
    try:
        return changed(ALGORITHMS[document["algorithm"]](), document["settings"])
    except InputError as error:
        raise InputError(f"{path}: settings: {error}") from None


def require_replaceable(path: FilePath) -> None:
    """Settings may replace earlier settings, and nothing else."""
    require_writable(path)
    if Path(path).exists() and Path(path).stat().st_size:
        try:
            read_settings(path)
        except InputError:
            raise InputError(f"{path}: exists and is not a settings file, so it is not overwritten") from None


def settings_document(algorithm: Algorithm) -> dict[str, Any]:
    return {"format": FORMAT, "algorithm": algorithm.name, "settings": given_settings(algorithm)}


def write_settings(path: FilePath, algorithm: Algorithm, tuning: Mapping[str, Any] | None = None) -> None:
    """Writes a file for `solve --settings` and for studies. `tuning` is a note on where it came from."""
    require_replaceable(path)
    write_json(path, settings_document(algorithm) | ({} if tuning is None else {"tuning": tuning}))
