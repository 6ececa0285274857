"""A user's own problem in a study: what its runs are known by, and how a worker gets it."""

import atexit
import hashlib
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..core.assessment import Assessor
from ..core.errors import InputError
from ..io.scripts import ScriptProblem, load_script, naming_lines
from .grid import ScriptInstance


def _digest(problem: ScriptProblem) -> str:
    """Of the code, and of what it came to: the numbers may have been read from any file."""
    with naming_lines(problem):
        statement = Assessor(problem).statement(np.float64)
    functions: list[Any] = [objective.function for _, objective in statement.objectives]
    functions += [f for one in statement.constraints for f in (one.function, one.limit_function) if f]
    parts = [
        problem.name,
        [source.replace(b"\r\n", b"\n") for source in problem.script.sources.values()],
        [(name, objective.sign) for name, objective in statement.objectives],
        [(name, one.sense, one.tolerance) for name, one in problem.constraints.items()],
        [(function.identity.digest, function.slots) for function in functions],
    ]
    variables = [(name, type(one).__name__, vars(one)) for name, one in problem.variables.items()]
    digest = hashlib.sha256(repr(parts).encode())
    for leaf in jax.tree.leaves((variables, statement.stored_data, statement.constraints)):
        digest.update(_leaf_bytes(leaf))
    return digest.hexdigest()[:24]


def _leaf_bytes(leaf: object) -> bytes:
    if isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key):
        leaf = jax.random.key_data(leaf)
    array = np.asarray(leaf)
    # An object's bytes are its address.
    content = repr(array.tolist()).encode() if array.dtype.hasobject else array.tobytes()
    return repr((array.dtype, array.shape)).encode() + content


def instance_of(problem: ScriptProblem) -> ScriptInstance:
    script = problem.script
    return ScriptInstance(str(script.path), problem.name, tuple(script.sources.items()), _digest(problem))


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
    if not isinstance(problem, ScriptProblem) or _digest(problem) != instance.digest:
        raise InputError(
            f"{path.name}:{instance.name} is not the problem that it was when the study started: its code or "
            "data has changed, it draws random numbers with no seed, or this node has another release of JAX"
        )
    return problem
