"""A population's local searches: in turn on a CPU, and all at once on an accelerator."""

import jax
from jax.custom_batching import sequential_vmap

from jaxopt_sc._xla import Function, for_cpu


def sequential_on_cpu(function: Function) -> Function:
    """One member's function. Under vmap a CPU loops over the members, so that none waits for the slowest."""
    if not for_cpu():
        return function
    # sequential_vmap calls the function again at each level of batching; the jit traces it only once.
    return sequential_vmap(jax.jit(function))
