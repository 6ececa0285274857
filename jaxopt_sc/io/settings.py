"""The settings file: an algorithm's name, and the settings that were chosen for it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..algorithms import registry
from ..algorithms.base import Algorithm, changed, given_settings
from ..core.errors import InputError, suggest
from ..core.files import FilePath, read_json, require_format, require_writable, write_json

FORMAT = 1
_FIELDS = ("format", "algorithm", "settings", "tuning")


def read_settings(path: FilePath) -> Algorithm:
    """Reads an algorithm's settings, as `tune` and `write_settings` write them.

    Args:
        path: a settings file, or the folder that `tune` wrote.

    Returns:
        The algorithm, ready for `solve`.

    Examples:
        >>> sc.doe.read_settings(sc.doe.write_settings("small.json", sc.DE(population=32)))
        DE(population=32)
    """
    if Path(path).is_dir():
        path = Path(path) / "settings.json"
    document = read_json(path)
    if not isinstance(document.get("settings"), dict):
        raise InputError(f"{path}: settings: is missing or is not an object, so this is no settings file")
    require_format(path, document, FORMAT)
    for name in document:
        if name not in _FIELDS:
            raise InputError(f"{path}: {name}: is not a field of a settings file; {suggest(name, _FIELDS)}")
    kind = registry.find(document.get("algorithm", ""), f"{path}: algorithm")
    try:
        return changed(kind(), document["settings"])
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


def write_settings(path: FilePath, algorithm: Algorithm, tuning: Mapping[str, Any] | None = None) -> Path:
    """Writes an algorithm's settings, for `solve --settings` and for studies.

    Args:
        path: a JSON file. It may replace earlier settings, and nothing else.
        algorithm: the algorithm. Settings that it leaves at their defaults are not written.
        tuning: a note on where the settings came from, which is never read.

    Returns:
        The file that was written: `path`, or another name if that is locked.

    Examples:
        >>> sc.doe.write_settings("wide.json", sc.GA(population=512)).name
        'wide.json'
    """
    require_replaceable(path)
    note = {} if tuning is None else {"tuning": tuning}
    return write_json(path, settings_document(algorithm) | note)
