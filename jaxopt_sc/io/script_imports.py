"""The modules that lie beside a user's Python file. Two folders may each have their own `costs.py`."""

import ast
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import ClassVar

from ..core.files import read_bytes

_TOOLKIT = __name__.partition(".")[0]


def _imported(file: Path, source: bytes, folder: Path) -> Iterator[Path]:
    """Each module that an import statement may mean, as a path with no suffix."""
    with suppress(SyntaxError, ValueError, IndexError):  # running it will report these
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                level, module = getattr(node, "level", 0), getattr(node, "module", None) or ""
                start = file.parents[level - 1] if level else folder
                for alias in node.names:
                    parts = f"{module}.{alias.name}".strip(".").split(".")
                    if parts[0] != _TOOLKIT:
                        yield from (start.joinpath(*parts[: i + 1]) for i in range(len(parts)))


def sources(file: Path) -> dict[str, bytes]:
    """The file, and then the neighbours that it imports at any depth, by their paths in its folder."""
    folder, found, waiting = file.parent, {file: read_bytes(file)}, [file]
    while waiting:
        importer = waiting.pop()
        for module in _imported(importer, found[importer], folder):
            for path in (module / "__init__.py", module.with_name(f"{module.name}.py")):
                if path not in found and path.is_relative_to(folder) and path.is_file():
                    found[path] = read_bytes(path)
                    waiting.append(path)
    return {path.relative_to(folder).as_posix(): source for path, source in found.items()}


class Imports:
    """One reading of a file: its folder on `sys.path`, and the modules that came from there.

    They stay in force until another file's are needed, since pickle finds a function by its module.
    """

    _current: ClassVar["Imports | None"] = None
    _running: ClassVar[list["Imports"]] = []

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._modules: dict[str, ModuleType] = {}
        self._others: set[str] = set()

    def _is_neighbour(self, name: str) -> bool:
        top = name.partition(".")[0]
        spec = getattr(sys.modules.get(top), "__spec__", None)
        if spec is None or top == _TOOLKIT:
            return False
        places = spec.submodule_search_locations or [spec.origin or ""]
        return any(Path(place).parent == self._folder for place in places)

    def _leave(self) -> None:
        own = list(filter(self._is_neighbour, sys.modules.keys() - self._others))
        self._modules = {name: sys.modules.pop(name) for name in own}
        if str(self._folder) in sys.path:  # the last entry is ours; an earlier one may be the program's
            del sys.path[-1 - sys.path[::-1].index(str(self._folder))]

    def _enter(self) -> None:
        if Imports._current is self:
            return
        if Imports._current is not None:
            Imports._current._leave()
        Imports._current, self._others = self, set(sys.modules)
        sys.path.append(str(self._folder))
        for name, module in self._modules.items():
            sys.modules.setdefault(name, module)

    @contextmanager
    def in_force(self) -> Iterator[None]:
        """Only the user's code looks there first: their `packaging.py` must not reach matplotlib."""
        self._enter()
        self._running.append(self)
        sys.path.insert(0, str(self._folder))
        # Cached bytecode would hide an edit that keeps a file's size, within a second of the last.
        before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        try:
            yield
        finally:
            sys.dont_write_bytecode = before
            with suppress(ValueError):
                sys.path.remove(str(self._folder))
            self._running.pop()
            if self._running:
                self._running[-1]._enter()
