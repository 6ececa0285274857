"""A population's local searches: in turn on a CPU, and all at once on an accelerator."""

from typing import Any, cast

import jax
from jax import Array
from jax.custom_batching import sequential_vmap

from jaxopt_sc._xla import Function, for_cpu, outside_kernels


def sequential_on_cpu(function: Function) -> Function:
    """One member's function, of a key first. Under vmap a CPU loops over the members, so that none waits."""
    if not for_cpu():
        return function

    def one(key: Array, *values: Any) -> Any:
        return function(outside_kernels(key), *values)

    # sequential_vmap calls the function again at each level of batching; the jit traces it only once.
    return cast(Function, sequential_vmap(jax.jit(one)))
