"""What we ask of XLA. None of it changes a result."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar, cast

import jax
import numpy as np
from jax import Array, lax

Function = TypeVar("Function", bound=Callable[..., Any])

_CPU_OPTIONS: dict[str, Any] = {
    # A generation is dozens of small kernels, which the older emitters compile in half the time.
    "xla_cpu_use_fusion_emitters": False,
    # Library kernels for sums make XLA write out each operand first.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # The first pass would remove the barriers of `settled` before fusion, and the second cannot handle them.
    "xla_disable_hlo_passes": "cse_barrier_expander,small-while-loop-hoisting",
}


def _accepted(options: dict[str, Any]) -> bool:
    def probe(count: Array) -> Array:
        return lax.while_loop(lambda n: n > 0, lambda n: settled(n - 1), count)

    try:
        jax.jit(probe, compiler_options=options).lower(np.int32(0)).compile()
    except (RuntimeError, TypeError, ValueError):
        return False
    return True


@cache
def _options(effort: int | None) -> dict[str, Any]:
    """Options come and go between XLA releases, so they are tried first."""
    if jax.default_backend() != "cpu":
        return {}
    wanted = _CPU_OPTIONS | ({} if effort is None else {"xla_backend_optimization_level": effort})
    return wanted if _accepted(wanted) else {name: v for name, v in wanted.items() if _accepted({name: v})}


def jit(*, effort: int | None = None, **arguments: Any) -> Callable[[Function], Function]:
    """`jax.jit` with our options, set up on the first call so that importing starts no backend.

    `effort` lowers the optimisation level, for programs that take longer to compile than to run.
    """

    def decorate(function: Function) -> Function:
        @cache
        def jitted() -> Any:
            return jax.jit(function, compiler_options=_options(effort), **arguments)

        @wraps(function)
        def call(*values: Any) -> Any:
            return jitted()(*values)

        return cast(Function, call)

    return decorate


def settled(values: Array) -> Array:
    """The same values, computed once.

    XLA copies cheap arithmetic into every consumer, so what is drawn for each member would
    otherwise be drawn again for each gene.
    """
    return lax.optimization_barrier(values)
