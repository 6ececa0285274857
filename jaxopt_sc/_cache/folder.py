"""The cache's folder and its entries. One that cannot be used is no error: programs are compiled afresh."""

import hashlib
import os
import pickle
import re
import secrets
import stat
from contextlib import suppress
from pathlib import Path
from typing import Any

VARIABLE = "JAXOPT_SC_CACHE"
_OFF = ("", "0", "off", "no", "false", "none")
_MOST_BYTES = 2**30
# With those that the first release left to JAX, and those that a killed process left half written.
_ENTRY = re.compile(r"[0-9a-f]{64}\.program(\.[0-9a-f]{8})?|jit_.*-[0-9a-f]{64}-cache")
_DIGEST_BYTES = 32


def use_cache(folder: str | os.PathLike[str] | bool = True) -> None:
    """Keeps compiled programs on disk, as the commands do, so that later processes start sooner.

    It also holds for the processes that this one starts. No setting of JAX is changed.

    Args:
        folder: one that only you can write to, since the programs are machine code that will be run.
            True is your own cache folder, and False turns the cache off.

    Examples:
        >>> import jaxopt_sc as sc
        >>> sc.use_cache("programs")
        >>> sc.use_cache(False)
    """
    if folder is True:
        import platformdirs

        given = os.environ.get(VARIABLE, "").strip()
        chosen = os.environ.get("JAX_COMPILATION_CACHE_DIR") if given.lower() in _OFF else given
        folder = chosen or platformdirs.user_cache_path("jaxopt-sc")
    os.environ[VARIABLE] = "off" if folder is False else str(Path(folder).expanduser().absolute())


def is_refused() -> bool:
    """Whether the user has turned the cache off, and not just left it unset."""
    return os.environ.get(VARIABLE, "").strip().lower() in _OFF[1:]


def is_on() -> bool:
    return os.environ.get(VARIABLE, "").strip().lower() not in _OFF


def _path(key: str) -> Path:
    return Path(os.environ[VARIABLE].strip()).expanduser() / f"{key}.program"


def _is_ours(status: os.stat_result) -> bool:
    """Whether nobody else can have written the file. Windows has no such bits, and private user folders."""
    shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not shared)


def load(key: str) -> Any:
    """What was saved under the key; None if nothing was, or if it is damaged."""
    # Unpickling what another release wrote can raise anything.
    with suppress(Exception), _path(key).open("rb") as file:
        checksum, content = file.read(_DIGEST_BYTES), file.read()
        if _is_ours(os.fstat(file.fileno())) and checksum == hashlib.sha256(key.encode() + content).digest():
            with suppress(OSError):
                os.utime(_path(key))
            return pickle.loads(content)
    return None


def _prune(folder: Path) -> None:
    """The entries that were used longest ago go. Nothing else in the folder is touched."""
    entries, room = [(p.stat(), p) for p in folder.iterdir() if _ENTRY.fullmatch(p.name)], _MOST_BYTES
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        room -= status.st_size
        if room < 0:
            path.unlink(missing_ok=True)


def save(key: str, entry: Any) -> None:
    path = _path(key)
    partial = path.with_name(f"{path.name}.{secrets.token_hex(4)}")
    with suppress(OSError, pickle.PicklingError, AttributeError, TypeError):
        content = pickle.dumps(entry, pickle.HIGHEST_PROTOCOL)
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                file.write(hashlib.sha256(key.encode() + content).digest() + content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        _prune(path.parent)
