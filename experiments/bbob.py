"""CMA-ES on the 24 BBOB functions. It needs `pip install ".[bench]"`.

python -m experiments.bbob [evaluations] [seconds]
"""

import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

import jaxopt_sc as sc

from .common import print_header, print_row

TARGETS = np.logspace(2, -8, 51)
BUDGETS = (100, 1_000, 10_000)
"""Evaluations for each dimension."""


def reached(error: Any) -> Any:
    """The share of COCO's targets that each error [...] meets."""
    return np.mean(np.asarray(error)[..., None] <= TARGETS, axis=-1)


def _boxed(cost: Callable[..., Any], dimensions: int, data: Any = None) -> sc.Problem:
    return sc.Problem({"x": sc.Real(-5, 5, shape=dimensions)}, {"cost": sc.minimize(cost)}, data=data)


def _by_pycma(function: Callable[[Any], float], dimensions: int, budget: int, seed: int) -> None:
    import cma

    random = np.random.default_rng(seed)
    options = {"bounds": [-5, 5], "maxfevals": budget, "verbose": -9, "seed": seed + 1}
    starts = iter([np.zeros(dimensions), *random.uniform(-4, 4, (99, dimensions))])
    cma.fmin2(function, lambda: next(starts), 2, options, restarts=9)


def at_equal_evaluations(dimensions: int = 10, instances: int = 3) -> None:
    import cocoex

    current: list[Any] = []
    values: list[float] = []

    def recorded(x: Any) -> float:
        values.append(current[0](np.asarray(x)))
        return values[-1]

    def each(points: Any) -> Any:
        return np.reshape([recorded(x) for x in np.reshape(points, (-1, dimensions))], points.shape[:-1])

    def cost(plan: Any) -> Any:
        return jax.pure_callback(
            each, jax.ShapeDtypeStruct((), plan["x"].dtype), plan["x"], vmap_method="expand_dims"
        )

    problem, budget = _boxed(cost, dimensions), BUDGETS[-1] * dimensions
    shares: dict[str, list[Any]] = {"CMAES": [], "pycma": []}
    for number, instance in np.ndindex(24, instances):
        current[:] = [cocoex.BareProblem("bbob", number + 1, dimensions, instance + 1)]
        best = current[0].best_value()
        for name, found in shares.items():
            values.clear()
            if name == "pycma":
                _by_pycma(recorded, dimensions, budget, instance)
            else:
                limits = {
                    "generations": budget // sc.CMAES.default_population + 1,
                    "target": best + TARGETS[-1],
                }
                sc.solve(problem, "cmaes", seed=instance, polish=False, progress=False, **limits)
            found.append(reached([min(values[: each * dimensions]) - best for each in BUDGETS]))
    print_header(["Evaluations a dimension", *shares])
    for i, each_dimension in enumerate(BUDGETS):
        print_row([f"{each_dimension:,}", *(f"{np.mean(found, axis=0)[i]:.1%}" for found in shares.values())])


def _in_jax(dimensions: int) -> Iterator[sc.Problem]:
    from evosax.problems.bbob.bbob_fns import bbob_fns

    for seed, function in enumerate(bbob_fns.values()):
        random = np.random.default_rng(seed)
        turns = [np.linalg.qr(random.normal(size=(dimensions, dimensions)))[0] for _ in range(2)]

        def cost(plan: Any, data: Any, function: Any = function) -> Any:
            return sum(function(plan["x"], *data, dimensions))

        yield _boxed(cost, dimensions, (random.uniform(-4, 4, dimensions), *turns))


def in_equal_time(dimensions: int = 40, seconds: float = 2.0) -> None:
    shares: dict[str, list[Any]] = {"cmaes": [], "de": []}
    for problem in _in_jax(dimensions):
        for name, found in shares.items():
            options: Any = {"polish": False, "precision": "float64", "progress": False}
            sc.solve(problem, name, generations=2, **options)
            began = time.monotonic()
            found.append(reached(sc.solve(problem, name, time_limit=seconds, **options).objectives["cost"]))
            assert time.monotonic() - began < 1.5 * seconds
    print_header(["Algorithm", "Targets reached"])
    for name, found in shares.items():
        print_row([name, f"{np.mean(found):.1%}"])


if __name__ == "__main__":
    for part in sys.argv[1:] or ["evaluations", "seconds"]:
        {"evaluations": at_equal_evaluations, "seconds": in_equal_time}[part]()
