"""A user's own problem in a study: how a worker gets it."""

import atexit
import tempfile
from functools import cache
from pathlib import Path

from ..core.errors import InputError
from ..io.scripts import ScriptProblem, load_script
from .grid import ScriptInstance


def instance_of(problem: ScriptProblem) -> ScriptInstance:
    script = problem.script
    return ScriptInstance(str(script.path), problem.name, tuple(script.sources.items()), problem.digest())


@cache
def _copy(instance: ScriptInstance) -> tempfile.TemporaryDirectory[str]:
    """The folder lasts as long as this process."""
    folder = tempfile.TemporaryDirectory(prefix="jaxopt-sc-")
    atexit.register(folder.cleanup)
    for name, source in instance.sources:
        path = Path(folder.name, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(source)
    return folder


def problem_of(instance: ScriptInstance) -> ScriptProblem:
    """Runs the file where it is, or a copy on a node that lacks it. It must give the problem of the key."""
    path = Path(instance.path)
    if not path.is_file():
        path = Path(_copy(instance).name, instance.sources[0][0])
    problem = load_script(str(path), instance.name)
    if not isinstance(problem, ScriptProblem) or problem.digest() != instance.digest:
        raise InputError(
            f"{path.name}:{instance.name} is not the problem that it was when the study started: its code or "
            "data has changed, it draws random numbers with no seed, or this node has another release of JAX"
        )
    return problem
