"""The particle swarm."""

import jax.numpy as jnp
import pytest

import jaxopt_sc as sc

OTHERS = [pytest.param(topology, marks=pytest.mark.exhaustive) for topology in ("ring", "global")]


@pytest.mark.parametrize("topology", ["random", *OTHERS])
def test_a_swarm_gathers_in_many_dimensions_without_mutation(topology):
    aim = jnp.linspace(-3, 3, 32)
    cost = sc.minimize(lambda plan: jnp.sum((plan["x"] - aim) ** 2))
    problem = sc.Problem({"x": sc.Real(-5, 5, shape=32)}, {"cost": cost})
    result = sc.solve(problem, sc.PSO(topology=topology, mutation_rate=0), generations=800, polish=False)
    assert result.objectives["cost"] < 1e-3
