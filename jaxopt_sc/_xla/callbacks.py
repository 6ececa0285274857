"""Host callbacks that keep all 64 bits of their values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .programs import Program


def _is_wide(dtype: Any) -> bool:
    return dtype in (np.float64, np.int64, np.uint64)


@dataclass(frozen=True)
class _InWords:
    """A host callback whose 64-bit arguments and results travel as pairs [..., 2] of 32-bit words."""

    callback: Callable[..., Any]
    arguments: tuple[Any, ...]  # dtypes
    results: tuple[Any, ...]

    def __call__(self, *words: Any) -> list[Any]:
        with jax.enable_x64(True):
            pairs = zip(words, self.arguments, strict=True)
            given = (
                np.ascontiguousarray(one).view(kind)[..., 0] if _is_wide(kind) else one for one, kind in pairs
            )
            found = zip(self.callback(*map(jnp.asarray, given)), self.results, strict=True)
            return [
                np.array(one, kind, order="C")[..., None].view(np.uint32) if _is_wide(kind) else one
                for one, kind in found
            ]


def thread_safe(equation: Any) -> Any:
    """XLA may run a callback in a thread of its own, where JAX would cut 64-bit values down to 32."""
    if equation.primitive.name != "pure_callback":
        return equation
    arguments, results = ([one.aval for one in part] for part in (equation.invars, equation.outvars))
    if not any(_is_wide(one.dtype) for one in (*arguments, *results)):
        return equation
    host = _InWords(
        equation.params["callback"], *(tuple(one.dtype for one in part) for part in (arguments, results))
    )

    def packed(values: Sequence[Array]) -> list[Array]:
        return [lax.bitcast_convert_type(one, np.uint32) if _is_wide(one.dtype) else one for one in values]

    @jax.custom_jvp
    def call(*values: Array) -> list[Array]:
        shapes, method = jax.eval_shape(packed, results), equation.params["vmap_method"]
        found = zip(
            jax.pure_callback(host, shapes, *packed(values), vmap_method=method), results, strict=True
        )
        return [
            lax.bitcast_convert_type(one, aval.dtype) if _is_wide(aval.dtype) else one for one, aval in found
        ]

    @call.defjvp
    def _(*_: Any) -> Any:
        raise ValueError("a host callback has no derivative")  # that of its bits would be 0

    (replacement,) = Program.of(jax.make_jaxpr(jax.jit(call))(*arguments)).equations
    return replacement.replace(invars=equation.invars, outvars=equation.outvars)
