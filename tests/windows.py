"""Windows' locks on open files, simulated: no test here has been run on Windows."""

import errno
import io
import os
from contextlib import contextmanager
from pathlib import Path

import pytest

from jaxopt_sc.core import files


@contextmanager
def open_in_excel(*paths, readable=True):
    """The files cannot be replaced, moved or removed, under any of their names."""
    held = [Path(path).stat() for path in paths]

    def refusing(call, places):
        def guarded(*arguments, **named):
            for path in arguments[:places]:
                exists = isinstance(path, str | Path) and Path(path).exists()
                if exists and any(os.path.samestat(Path(path).stat(), one) for one in held):
                    raise PermissionError(errno.EACCES, "The file is being used by another process")
            return call(*arguments, **named)

        return guarded

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(files, "_RETRY_SECONDS", (0, 0))
        for name, places in {"replace": 2, "rename": 2, "unlink": 1}.items():
            patch.setattr(os, name, refusing(getattr(os, name), places))
        if not readable:
            patch.setattr(io, "open", refusing(io.open, 1))
        yield
