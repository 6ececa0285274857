"""Compiled programs as the cache knows and stores them."""

import hashlib
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import serialize_executable

from .devices import on_device


def beside_the_text(lowered: Any) -> str | None:
    """What a program's text leaves out: the arrays that it captured, and which arguments it never reads."""
    try:
        held, read = lowered._lowering.const_args, lowered._lowering.compile_args["kept_var_idx"]
        return repr((sorted(read), [hashlib.sha256(np.asarray(one).tobytes()).digest() for one in held]))
    except (AttributeError, KeyError, TypeError):
        return None


def packed(executable: Any, text: str) -> Any:
    """For the cache, or None. A host callback lives only in this process."""
    if "callback" in text:
        return None
    try:
        content, _, results = serialize_executable.serialize(executable)
    except Exception:  # not every backend can
        return None
    return content, results, "lapack" in text


def unpacked(entry: Any, tree: Any, devices: Sequence[Any]) -> Any:
    if entry is None:
        return None
    (content, results, calls_lapack), (device,) = entry, devices
    if calls_lapack:
        # JAX loads LAPACK when it lowers a call to it. Without that the program would crash.
        jax.jit(jnp.linalg.cholesky).lower(
            jax.ShapeDtypeStruct((2, 2), np.float32, sharding=on_device(device))
        )
    arguments = jax.tree_util.treedef_tuple([tree, jax.tree.structure({})])
    try:
        return serialize_executable.deserialize_and_load(content, arguments, results, device.client, [device])
    except Exception:  # it is compiled afresh, and replaced
        return None
