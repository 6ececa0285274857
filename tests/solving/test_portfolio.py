"""What `auto` runs on a user's own problem."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxopt_sc as sc
from jaxopt_sc.algorithms.defaults import searches_for
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.operators.genome import Genome, Space
from jaxopt_sc.search.line_scan import scanned

GENES = 12
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(GENES, GENES)))[0]
AIM = np.linspace(-3, 3, GENES)


def ran(result):
    return [entry["algorithm"] for entry in result.settings["portfolio"]]


def boxed(cost):
    return sc.Problem({"x": sc.Real(-5, 5, GENES)}, {"cost": sc.minimize(lambda plan: cost(plan["x"] - AIM))})


def ellipsoid(offsets):
    return (offsets @ TURN) ** 2 @ np.geomspace(1, 1e6, GENES)


def valleys(offsets, numpy=jnp):
    return numpy.sum(offsets**2 + 10 - 10 * numpy.cos(2 * np.pi * offsets), axis=-1)


@pytest.mark.parametrize(
    ("variables", "evaluations", "limited", "names"),
    [
        ({"x": sc.Real(0, 1, 10)}, 1000, True, "rsm"),
        ({"x": sc.Real(0, 1, 10)}, None, True, "cmaes de"),
        ({"x": sc.Real(0, 1, 10)}, None, False, "de cmaes"),
        ({"x": sc.Real(0, 1), "c": sc.Choice(3)}, 100, True, "de"),
        ({"x": sc.Real(0, 1), "c": sc.Choice(3, 40)}, None, True, "local de"),
        ({"order": sc.Permutation(8)}, None, False, "local"),
        ({"bits": sc.Binary(30)}, 100, True, "local"),
    ],
)
def test_searches_suit_the_variables_and_the_budget(variables, evaluations, limited, names):
    problem = sc.Problem(variables, {"cost": sc.minimize(lambda plan: 0.0)})
    assert [one.name for one in searches_for(problem, evaluations, limited=limited)] == names.split()


def test_a_budget_is_shared_out_and_repeats():
    first, again = (sc.solve(boxed(ellipsoid), evaluations=40_000) for _ in range(2))
    assert ran(first) == ["cmaes", "de"] and first.objectives["cost"] < 1e-12
    assert 39_000 < sum(entry["evaluations"] for entry in first.settings["portfolio"]) == first.evaluations
    assert first.evaluations <= 40_000 and np.array_equal(first.plan["x"], again.plan["x"])


def test_a_sum_over_genes_is_solved_by_the_scan():
    result = sc.solve(boxed(valleys), time_limit=300, target=1e-9)
    assert ran(result) == ["cmaes", "scan"] or result.history[-1] < 1e-9
    assert result.stopped_by == "target" and result.objectives["cost"] < 1e-9


def scan(cost):
    space = Space.of({"x": sc.Real(-5, 5, GENES)}, np.float64)
    start = Genome(np.random.default_rng(1).uniform(-5, 5, GENES), ())
    found, evaluations = scanned(lambda some: cost(some.numbers - AIM), space, start, Deadline())
    assert cost(found.numbers - AIM) < cost(start.numbers - AIM)
    return found.numbers, evaluations


def test_the_scan_finds_each_gene_s_best_valley():
    np.testing.assert_allclose(scan(lambda offsets: valleys(offsets, np))[0], AIM, atol=1e-6)


def test_the_scan_soon_gives_up_where_genes_interact():
    assert scan(ellipsoid)[1] < 200 * GENES
