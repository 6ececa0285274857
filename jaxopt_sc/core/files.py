"""Reading JSON as people save it, and writing any file atomically."""

import codecs
import json
import math
import os
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError

FilePath = str | os.PathLike[str]

MOST_FILE_BYTES = 256 * 2**20
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: FilePath) -> str:
    try:
        with Path(path).open("rb") as file:
            content = file.read(MOST_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(content) > MOST_FILE_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MOST_FILE_BYTES // 2**20} MB")
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    try:
        return content.decode(encoding or json.detect_encoding(content))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}: line {line} is not UTF-8 text; save the file with UTF-8 encoding"
        ) from None


def read_json(path: FilePath) -> dict[str, Any]:
    """A file that holds one JSON object."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for key, value in pairs:
            if key in entries:
                raise InputError(f"{path}: {key}: is given twice")
            entries[key] = value
        return entries

    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path}: is empty")
    try:
        document = json.loads(text, object_pairs_hook=unique)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{path}: {place}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply") from None
    except ValueError:
        raise InputError(f"{path}: holds a number with too many digits") from None
    if not isinstance(document, dict):
        raise InputError(f"{path}: must hold one JSON object, in braces")
    return document


def require_format(source: FilePath, document: Mapping[str, Any], newest: int) -> None:
    version = document.get("format")
    if version is None:
        raise InputError(f'{source}: format: is missing; add "format": {newest}')
    if isinstance(version, bool) or not isinstance(version, int | float) or version not in range(1, 10**6):
        raise InputError(f"{source}: format: must be a version number such as {newest}, not {version!r}")
    if version > newest:
        raise InputError(f"{source}: format: version {version} is newer than this release reads; upgrade")


def plain(value: Any) -> Any:
    """Arrays as lists, and numbers that are not finite as None: what strict JSON can hold."""
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.dtype.kind == "f" and not np.isfinite(array).all():
            return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()
        return array.tolist()
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _laid_out(value: Any, depth: int) -> str:
    """A line for each field and each record; arrays of numbers stay on one line."""
    pad = "\n" + " " * (depth + 1)
    if isinstance(value, dict) and value and depth < 2:
        lines = [
            f"{json.dumps(key, ensure_ascii=False)}: {_laid_out(v, depth + 1)}" for key, v in value.items()
        ]
        return "{" + pad + f",{pad}".join(lines) + pad[:-1] + "}"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[" + pad + f",{pad}".join(_laid_out(entry, 2) for entry in value) + pad[:-1] + "]"
    return json.dumps(value, ensure_ascii=False, allow_nan=False)


def write_json(path: FilePath, document: Mapping[str, Any]) -> None:
    write_bytes(path, (_laid_out(plain(document), 0) + "\n").encode("utf-8", "backslashreplace"))


def _beside(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.parent / f".{secrets.token_hex(6)}.partial"


def write_bytes(path: FilePath, content: bytes) -> None:
    """The file is replaced whole or not at all."""
    try:
        partial = _beside(Path(path))
        try:
            with partial.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def require_writable(path: FilePath) -> None:
    """Finds out before a long run, not after it."""
    try:
        if Path(path).is_dir():
            raise InputError(f"{path}: cannot be written: it is a folder")
        probe = _beside(Path(path))
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
