"""The CPU's forms of the local searches against the forms that an accelerator gets."""

import jax
import numpy as np
import pytest

import jaxopt_sc as sc
from experiments.bench.numpy_program import in_numpy
from jaxopt_sc._jit import jit
from jaxopt_sc.algorithms.task import Task
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.operators import rng

MEMBERS = 7


def by_numpy(function, *values):
    """The traced operations, run without XLA: that is quicker than compiling them, and independent."""
    return in_numpy(function, *values)(*values)


def by_xla(function, *values):
    return jax.jit(function)(*values)


@pytest.mark.parametrize("run", [by_numpy, pytest.param(by_xla, marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("name", ["traveling-purchaser", "jit-perishable"])
def test_members_improved_all_at_once_cost_what_they_do_in_turn(name, run):
    problem, goal = sc.generate(name, "1", seed=1), Goal.weighted([1.0])
    encoding = problem.model.encode(problem.instance, goal, Deadline())
    task = jax.device_put(Task.of(problem, encoding, goal, np.float32, False))

    def priced(task, key):
        return task.evaluate(key, task.sample(key, MEMBERS))

    key = rng.seed_key(0)
    in_turn, together = jit(effort=0)(priced)(task, key), run(lambda key: priced(task, key), key)
    assert np.isfinite(in_turn.cost).all() and np.ptp(in_turn.cost) > 1e-3 * in_turn.cost.min()
    np.testing.assert_allclose(together.cost, in_turn.cost, rtol=1e-4)
    np.testing.assert_allclose(together.violation, in_turn.violation, atol=1e-3)
    np.testing.assert_array_equal(together.genome.numbers, in_turn.genome.numbers)
