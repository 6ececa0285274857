"""Reading JSON as people save it, and writing any file atomically."""

import codecs
import json
import math
import os
import secrets
import time
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError

FilePath = str | os.PathLike[str]

MOST_FILE_BYTES = 256 * 2**20
MOST_NUMBERS = 20_000_000
MOST_DEPTH = 128
# Each costs Python about 100 bytes, however few it takes in the file. A text or an object counts twice.
_MOST_LISTS = 7_000_000
_ALL_BUT_MARKS = bytes(set(range(256)) - set(b'[]{}"'))
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A virus scanner or a backup holds a file for a moment; Excel holds it until it is closed.
_RETRY_SECONDS = (0.05, 0.1, 0.2)
_LOCKED = "is locked or open in another program"


class LockedFileWarning(UserWarning):
    """A file could not be replaced. The message says where its new content went."""


def _require_small(path: FilePath, size: int) -> None:
    if size > MOST_FILE_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MOST_FILE_BYTES // 2**20} MB")


def read_bytes(path: FilePath) -> bytes:
    try:
        with Path(path).open("rb") as file:
            # A pipe has no size, so the read is bounded too.
            size = os.fstat(file.fileno()).st_size
            content = b"" if size > MOST_FILE_BYTES else file.read(MOST_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        hint = "; if another program has it open, close it" * isinstance(error, PermissionError)
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}{hint}") from None
    _require_small(path, max(size, len(content)))
    return content


def marked_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark declares."""
    return next((name for mark, name in _MARKS if content.startswith(mark)), None)


def _decoded(path: FilePath, content: bytes) -> str:
    try:
        return content.decode(marked_encoding(content) or json.detect_encoding(content))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}: line {line} is not UTF-8 text; save the file with UTF-8 encoding"
        ) from None


def read_text(path: FilePath) -> str:
    return _decoded(path, read_bytes(path))


def require_bounded_json(path: FilePath, content: bytes) -> None:
    """Judged from the bytes, since parsing takes up to 30 times their memory."""
    _require_small(path, len(content))
    if content.count(b",") > MOST_NUMBERS:
        raise InputError(f"{path}: holds more values than the limit of {MOST_NUMBERS:,}")
    if not json.detect_encoding(content).startswith("utf-8"):
        content = _decoded(path, content).encode()
    marks = content.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _ALL_BUT_MARKS)
    if len(marks) + marks.count(b'"') + 2 * marks.count(b"{") > 2 * _MOST_LISTS:
        raise InputError(f"{path}: holds more lists and labels than the limit of {_MOST_LISTS:,}")
    codes = np.frombuffer(marks, np.uint8)
    brackets = codes[~np.logical_xor.accumulate(codes == ord('"')) & (codes != ord('"'))]
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    if steps.cumsum(dtype=np.int32).max(initial=0) > MOST_DEPTH:
        raise InputError(f"{path}: is nested too deeply; the limit is {MOST_DEPTH} levels")


def read_json(path: FilePath) -> dict[str, Any]:
    """A file that holds one JSON object."""
    return parse_json(path, read_bytes(path))


def parse_json(path: FilePath, content: bytes) -> dict[str, Any]:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for key, value in pairs:
            if key in entries:
                raise InputError(f"{path}: {key if key.isprintable() else repr(key)}: is given twice")
            entries[key] = value
        return entries

    require_bounded_json(path, content)
    text = _decoded(path, content)
    if not text or text.isspace():
        raise InputError(f"{path}: is empty")
    try:
        document = json.loads(text, object_pairs_hook=unique)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{path}: {place}: not valid JSON: {error.msg}") from None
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


def json_bytes(document: Mapping[str, Any]) -> bytes:
    return (_laid_out(plain(document), 0) + "\n").encode("utf-8", "backslashreplace")


def write_json(path: FilePath, document: Mapping[str, Any]) -> Path:
    return write_bytes(path, json_bytes(document))


@contextmanager
def writing(path: FilePath) -> Iterator[None]:
    """What the system refuses becomes an input error about this path."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _beside(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.parent / f".{secrets.token_hex(6)}.partial"


def _write_new(path: Path, content: bytes) -> None:
    with path.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _unless_locked(path: Path, change: Callable[[], object]) -> bool:
    """Whether the change was made. Windows refuses to replace, move or remove a file that is open."""
    for pause in _RETRY_SECONDS:
        with suppress(PermissionError):
            change()
            return True
        time.sleep(pause)
    try:
        change()
    except PermissionError:
        if not path.is_file():
            raise
        return False
    return True


def _free_name(path: Path) -> Path:
    names = (path.with_stem(f"{path.stem}-new-{n}") for n in count(1))
    return next(name for name in names if not os.path.lexists(name))


def _warn_of_lock(path: Path, other: Path | None) -> None:
    outcome = "it is out of date, and could not be removed"
    if other is not None:
        outcome = f"it keeps its old content, and the new is in {other}"
    warnings.warn(f"{path} {_LOCKED}: {outcome}", LockedFileWarning, stacklevel=3)


def write_bytes(path: FilePath, content: bytes) -> Path:
    """Replaces the file whole or not at all; or writes beside it, if it is locked. Returns the name used."""
    file = Path(path)
    with writing(path):
        staged = _beside(file)
        try:
            _write_new(staged, content)
            if _unless_locked(file, partial(staged.replace, file)):
                return file
            other = staged.replace(_free_name(file))
        finally:
            staged.unlink(missing_ok=True)
    _warn_of_lock(file, other)
    return other


def _keep(path: Path) -> Path | None:
    """A second name for the file, which needs no room for a copy."""
    if path.is_dir():
        raise InputError(f"{path}: cannot be written: it is a folder")
    if not path.exists():
        return None
    with suppress(FileExistsError):
        path.rename(path)  # fails if it is locked, when a second name could not be removed again
    kept = _beside(path)
    try:
        kept.hardlink_to(path)
    except OSError:  # a file system without links
        path.replace(kept)
    return kept


def write_together(
    files: Mapping[Path, bytes | None], *, locked: Collection[Path] = (), renaming: bool = True
) -> dict[Path, Path | None]:
    """All the files are written, or none is. One whose content is None is removed.

    A file that proves to be locked, or is listed as `locked`, stays, and its new content gets another name.
    Without `renaming` that is an error. Returns those files, each with the other name.
    """
    staged: dict[Path, Path] = {}
    earlier: dict[Path, Path | None] = {}
    renamed: dict[Path, Path | None] = {}

    def replace(path: Path) -> None:
        if path not in earlier:
            earlier[path] = _keep(path)
        if path in staged:
            staged[path].replace(path)
        else:
            path.unlink(missing_ok=True)

    try:
        for path, content in files.items():
            if content is not None:
                with writing(path):
                    staged[path] = _beside(path)
                    _write_new(staged[path], content)
        for path in files:
            with writing(path):
                if path not in locked and _unless_locked(path, partial(replace, path)):
                    continue
                if not renaming:
                    raise InputError(f"{path}: {_LOCKED}, so nothing was written; close it and try again")
                renamed[path] = other = _free_name(path) if path in staged else None
                if other is not None:
                    earlier[staged[path].replace(other)] = None
    except BaseException:
        for path, kept in list(earlier.items()):
            try:
                if kept is None:
                    path.unlink(missing_ok=True)
                elif not (path.exists() and path.samefile(kept)):
                    kept.replace(path)
            except OSError:
                del earlier[path]  # the only copy, so it stays
        raise
    finally:
        for spare in filter(None, [*staged.values(), *earlier.values()]):
            with suppress(OSError):
                spare.unlink()
    for path, other in renamed.items():
        _warn_of_lock(path, other)
    return renamed


def require_writable(path: FilePath) -> None:
    """Finds out before a long run, not after it."""
    with writing(path):
        if Path(path).is_dir():
            raise InputError(f"{path}: cannot be written: it is a folder")
        probe = _beside(Path(path))
        try:
            # A full disk may still take an empty file.
            probe.write_bytes(b"\n")
        finally:
            probe.unlink(missing_ok=True)
