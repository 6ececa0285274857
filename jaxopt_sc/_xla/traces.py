"""Tracing a user's function so that nothing of an earlier trace remains in it."""

import gc
import traceback
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache, partial, wraps
from typing import Any

import jax
import numpy as np
from jax.extend import core

from .callbacks import thread_safe
from .kernels import ClosedJaxpr
from .programs import Program, is_literal

# The checks have only lately joined jax.extend.
_checks: Any = core if hasattr(core, "check_jaxpr") else jax.core


def _with_copies(traced: Any, originals: list[weakref.ref[Any]]) -> Any:
    """A jaxpr, or a parameter, that holds copies of the NumPy arrays that it captured.

    Scalars are not added to `originals`, since most are the constants of JAX's own cached functions.
    """

    def copied(value: Any) -> Any:
        if is_literal(value):
            return core.Literal(copied(value.val), value.aval)
        return value.copy() if isinstance(value, np.ndarray) else value

    if type(traced) is tuple:
        return tuple(_with_copies(entry, originals) for entry in traced)
    if not isinstance(traced, ClosedJaxpr):
        return traced
    program = Program.of(traced)
    originals += (weakref.ref(one) for one in traced.consts if isinstance(one, np.ndarray))
    constants, outputs = ([*map(copied, part)] for part in (traced.consts, program.outputs))
    equations = [
        thread_safe(
            one.replace(
                invars=[*map(copied, one.invars)],
                params={name: _with_copies(value, originals) for name, value in one.params.items()},
            )
        )
        for one in program.equations
    ]
    return ClosedJaxpr(program.jaxpr.replace(eqns=equations, outvars=outputs), constants)


def _forget() -> None:
    jax.clear_caches()
    gc.collect()


def _well_typed(traced: Any) -> bool:
    try:
        _checks.check_jaxpr(Program.of(traced).jaxpr)
    except TypeError:
        return False
    return True


def _fresh_trace(function: Callable[..., Any], shapes: Sequence[Any]) -> Any:
    """An error leaves after the trace has ended, since JAX never frees what a broken trace holds."""
    errors: list[Exception] = []

    def guarded(*arguments: Any) -> Any:
        try:
            return function(*arguments)
        except Exception as error:
            traceback.clear_frames(error.__traceback__)
            errors.append(error)
            return None

    traced = jax.make_jaxpr(guarded)(*shapes)
    if errors:
        del traced
        raise errors.pop()
    return traced


def _retyped(traced: Any) -> Any:
    """With the NumPy arrays that it captured in the current precision."""
    program = Program.of(traced)
    constants = [
        np.array(one, jax.dtypes.canonicalize_dtype({"f": float, "i": int}.get(one.dtype.kind, one.dtype)))
        if isinstance(one, np.ndarray)
        else one
        for one in program.constants.values()
    ]
    with suppress(TypeError):
        if _well_typed(retyped := jax.make_jaxpr(partial(program.run, *constants))(*traced.in_avals)):
            return retyped
    raise TypeError("JAX holds a NumPy array that it reads in another precision; put that array in `data`")


def trace(function: Callable[..., Any], *shapes: Any) -> Program:
    """Traces a function afresh, in the current precision.

    While any trace holds a NumPy array, JAX reuses the dtype and the values that it gave that array then,
    even in the other precision. So ours hold copies, and those in JAX's own caches are dropped.
    """
    traced, originals = _fresh_trace(function, shapes), list[weakref.ref[Any]]()
    for release in (gc.collect, _forget):
        if _well_typed(traced):
            break
        del traced
        release()
        traced = _fresh_trace(function, shapes)
    else:
        traced = traced if _well_typed(traced) else _retyped(traced)
    traced = _with_copies(traced, originals)
    for release in (gc.collect, _forget):
        if any(type(original()) not in (np.ndarray, type(None)) for original in originals):
            release()
    return Program.of(traced)


def isolated(function: Any) -> Any:
    """A plug-in's function, made safe to trace in both precisions as `trace` is. Ours capture no arrays."""
    if function is None or (getattr(function, "__module__", None) or "").startswith("jaxopt_sc."):
        return function
    return _isolated(function)


@lru_cache(256)
def _isolated(function: Any) -> Any:
    @wraps(function)
    def call(*values: Any) -> Any:
        trees = []

        def flat() -> list[Any]:
            leaves, tree = jax.tree.flatten(function(*values))
            trees.append(tree)
            return leaves

        program = trace(flat)
        return jax.tree.unflatten(trees[0], program.run(*program.constants.values()))

    return call
