"""A user's own problem as an instance: `file.py:name`. Reading one runs the file."""

import hashlib
import importlib
import inspect
import os
import re
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import wraps
from importlib.machinery import PathFinder, SourceFileLoader
from importlib.util import module_from_spec, spec_from_loader
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np

from ..core.errors import InputError, suggest
from ..core.files import FilePath
from ..core.model import ModelProblem
from ..core.problem import Problem
from ..core.tracing import TracedProblem
from . import script_imports
from .script_imports import Imports

_REFERENCE = re.compile(r"(.*\.py)(?::([^:/\\]*))?", re.IGNORECASE | re.DOTALL)
_SPARE_MODULE_NAME = "_jaxopt_sc_script"
_MAKERS = {"Problem", "load", "build", "generate", "change", "constrain"}


class Reference(NamedTuple):
    file: str
    name: str
    """Empty if none was given."""


def reference(source: FilePath) -> Reference | None:
    """None if the source is no Python file. A drive's colon belongs to the path."""
    match = _REFERENCE.fullmatch(os.fspath(source))
    # An instance may bear any name. Unlike Path's, these checks never raise.
    if match is None or (os.path.isdir if match[2] is None else os.path.exists)(source):
        return None
    return Reference(match[1], (match[2] or "").strip())


@dataclass(frozen=True)
class Script:
    """A Python file, as it was read."""

    given: str
    """The path as the user spelled it."""
    path: Path
    sources: Mapping[str, bytes]

    def place(self, error: BaseException) -> str | None:
        """The last lines of the file and of a neighbour that the error, or its cause, came through."""
        lines = [(frame.f_code.co_filename, n) for frame, n in traceback.walk_tb(error.__traceback__)]
        if isinstance(error, SyntaxError) and error.filename and error.lineno:
            lines.append((error.filename, error.lineno))
        names = {str(self.path.parent / name): name for name in self.sources}
        ours = [(names[file], number) for file, number in lines if file in names]
        if not ours:
            return None if error.__cause__ is None else self.place(error.__cause__)
        own = [f": line {number}" for name, number in ours if name == self.path.name]
        name, number = ours[-1]
        return self.given + "".join(own[-1:]) + f": in {name}, line {number}" * (name != self.path.name)


class ScriptProblem(Problem):
    """A user's own problem, which knows the file that it came from."""

    def __init__(self, problem: Problem, script: Script, name: str, imports: Imports) -> None:
        vars(self).update(vars(problem))
        self.script, self.name = script, name
        self.objectives = {
            key: replace(one, function=_at_home(one.function, imports))
            for key, one in problem.objectives.items()
        }
        self.constraints = {
            key: replace(
                one,
                function=_at_home(one.function, imports),
                limit_function=_at_home(one.limit_function, imports),
            )
            for key, one in problem.constraints.items()
        }

    @property
    def title(self) -> str:
        return f"{Path(self.script.given).name}:{self.name}"

    def digest(self) -> str:
        """Of the code, and of what it came to: the numbers may have been read from any file."""
        with naming_lines(self):
            traced = TracedProblem(self)
        parts = [
            self.name,
            [source.replace(b"\r\n", b"\n") for source in self.script.sources.values()],
            [(name, objective.sign) for name, objective in self.objectives.items()],
            [(name, one.sense, one.tolerance) for name, one in self.constraints.items()],
            traced.digest(),
        ]
        variables = [(name, type(one).__name__, vars(one)) for name, one in self.variables.items()]
        digest = hashlib.sha256(repr(parts).encode())
        for leaf in jax.tree.leaves((variables, [one.limit for one in self.constraints.values()])):
            digest.update(_leaf_bytes(leaf))
        return digest.hexdigest()[:24]


def _leaf_bytes(leaf: object) -> bytes:
    array = np.asarray(leaf)
    # An object's bytes are its address.
    content = repr(array.tolist()).encode() if array.dtype.hasobject else array.tobytes()
    return repr((array.dtype, array.shape)).encode() + content


def _at_home(function: Any, imports: Imports) -> Any:
    """A function may import a neighbour when it is called, by when another file may have been read."""
    if not inspect.isfunction(function):
        return function

    @wraps(function)
    def called(*arguments: Any, **named: Any) -> Any:
        with imports.in_force():
            return function(*arguments, **named)

    return called


@contextmanager
def naming_lines(problem: Problem) -> Iterator[None]:
    """A function fails when it is traced, long after its file was read. This adds the line to the error."""
    try:
        yield
    except InputError as error:
        if isinstance(problem, ScriptProblem) and (place := problem.script.place(error)):
            raise InputError(f"{place}: {error}") from error
        raise


@contextmanager
def _running(script: Script) -> Iterator[None]:
    """The command's arguments are not the file's, and whatever the file raises is bad input."""
    arguments, sys.argv = sys.argv, [script.given]
    try:
        yield
    except (Exception, SystemExit) as error:
        cause = str(error.msg if isinstance(error, SyntaxError) else error).strip().partition("\n")[0]
        if isinstance(error, SystemExit):
            cause = f'it exits, with {error.code!r}; put that under if __name__ == "__main__"'
        elif not isinstance(error, InputError):
            cause = f"{type(error).__name__}: {cause}".removesuffix(": ")
        raise InputError(f"{script.place(error) or script.given}: {cause}") from error
    finally:
        sys.argv = arguments


def _require_unshadowed(script: Script) -> None:
    """Python would hand the file a module that is imported already, in place of its neighbour."""
    for name in list(script.sources)[1:]:
        module = name.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
        other = getattr(sys.modules.get(module), "__file__", None)
        if other and Path(other).resolve() != (script.path.parent / name).resolve():
            raise InputError(
                f"{script.given}: its neighbour {name} has the name of a module that is in use, {other}; "
                "rename it"
            )


def _module_name(path: Path) -> str:
    """The file's own, by which a worker process can import it, unless that would hide another module."""
    elsewhere = [entry for entry in sys.path if Path(entry).resolve() != path.parent]
    taken = path.stem in sys.modules or "." in path.stem or PathFinder.find_spec(path.stem, elsewhere)
    return _SPARE_MODULE_NAME if taken else path.stem


def _run(script: Script) -> ModuleType:
    if b"\0" in script.sources[script.path.name]:  # as in UTF-16, which PowerShell writes
        raise InputError(f"{script.given}: is not UTF-8 text; save the file with UTF-8 encoding")
    name = _module_name(script.path)
    spec = spec_from_loader(name, SourceFileLoader(name, str(script.path)))
    assert spec is not None
    module = sys.modules[name] = module_from_spec(spec)
    importlib.invalidate_caches()
    with _running(script):
        exec(compile(script.sources[script.path.name], script.path, "exec", dont_inherit=True), vars(module))
    return module


def _needs_arguments(function: Any) -> bool:
    try:
        with suppress(ValueError):  # a built-in with no signature
            inspect.signature(function).bind()
    except TypeError:
        return True
    return False


def _offered(module: ModuleType) -> list[str]:
    """The file's problems and the functions that look as if they make one; or else any that might."""
    public = {name: value for name, value in vars(module).items() if not name.startswith("_")}
    functions = {
        name: value.__code__.co_names
        for name, value in public.items()
        if inspect.isfunction(value) and value.__module__ == module.__name__ and not _needs_arguments(value)
    }
    likely = [
        name
        for name, value in public.items()
        if isinstance(value, Problem) or _MAKERS.intersection(functions.get(name, ()))
    ]
    return likely or list(functions)


def _named(script: Script, module: ModuleType, name: str) -> Problem:
    def refusal(cause: str) -> InputError:
        offered = [one for one in _offered(module) if one != name]
        hint = f"; {suggest(name, offered)}" if offered else ""
        if not offered and name not in vars(module):
            hint = '; it makes no sc.Problem at its top level, outside if __name__ == "__main__"'
        return InputError(f"{script.given}: {cause}{hint}")

    if not name:
        raise refusal(f"name the problem, as in {script.given}:NAME")
    if name not in vars(module):
        raise refusal(f"has no {name!r}")
    found, verb = vars(module)[name], "is"
    if callable(found) and not isinstance(found, Problem):
        code = getattr(found, "__code__", None)
        if code is not None and code.co_filename == str(script.path):
            name = f"line {code.co_firstlineno}: {name}"
        if _needs_arguments(found):
            raise InputError(f"{script.given}: {name} needs arguments; name a function that takes none")
        with _running(script):
            found, verb = found(), "returns"
    if not isinstance(found, Problem):
        kind = "None" if found is None else f"a value of type {type(found).__name__}"
        cause = f"{name} {verb} {kind}, not an sc.Problem"
        raise refusal(cause) if verb == "is" else InputError(f"{script.given}: {cause}")
    return found


def load_script(file: str, name: str) -> ModelProblem | ScriptProblem:
    """Runs the file afresh. An instance of a model that it makes is one like any other."""
    if not os.path.isfile(file):  # noqa: PTH113 - Path's own raises on a name that is too long
        raise InputError(f"{file}: there is no such file")
    path = Path(file).resolve()
    script, imports = Script(file, path, script_imports.sources(path)), Imports(path.parent)
    with imports.in_force():
        _require_unshadowed(script)
        problem = _named(script, _run(script), name)
    return problem if isinstance(problem, ModelProblem) else ScriptProblem(problem, script, name, imports)
