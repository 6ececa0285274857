"""NSGA-II beside pymoo's, beside the models' exact fronts, and with a very large population.

python -m experiments.fronts [pymoo] [models] [memory]
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxopt_sc as sc

from .common import SHARED, peak_bytes, percent, print_header, print_row, run_command, shared_json

SEEDS, POPULATION, GENERATIONS = 10, 100, 250
EXACT_POINTS = {"vmi-5": 100, "vmi-20": 100, "vmi-200": 100, "channel-8": 15}


def _zdt(shape: Callable[[Array, Array], Array], multimodal: bool = False) -> Callable[[Array], list[Array]]:
    def objectives(x: Array) -> list[Array]:
        rest = x[1:]
        g = 1 + (
            jnp.sum(10 + rest**2 - 10 * jnp.cos(4 * jnp.pi * rest)) if multimodal else 9 * jnp.mean(rest)
        )
        return [x[0], g * (1 - shape(x[0], x[0] / g))]

    return objectives


def _dtlz2(x: Array) -> list[Array]:
    radius, (a, b) = 1 + jnp.sum((x[2:] - 0.5) ** 2), x[:2] * jnp.pi / 2
    return [radius * jnp.cos(a) * jnp.cos(b), radius * jnp.cos(a) * jnp.sin(b), radius * jnp.sin(a)]


def _bnh(x: Array) -> list[Array]:
    return [4 * jnp.sum(x**2), jnp.sum((x - 5) ** 2)]


BENCHMARKS = {
    "zdt1": _zdt(lambda first, ratio: jnp.sqrt(ratio)),
    "zdt2": _zdt(lambda first, ratio: ratio**2),
    "zdt3": _zdt(lambda first, ratio: jnp.sqrt(ratio) + ratio * jnp.sin(10 * jnp.pi * first)),
    "zdt4": _zdt(lambda first, ratio: jnp.sqrt(ratio), multimodal=True),
    "dtlz2": _dtlz2,
    "bnh": _bnh,
}
_BNH_CONSTRAINTS = {
    "inside": sc.at_most(lambda plan: (plan["x"][0] - 5) ** 2 + plan["x"][1] ** 2, 25),
    "outside": sc.at_least(lambda plan: (plan["x"][0] - 8) ** 2 + (plan["x"][1] + 3) ** 2, 7.7),
}


def benchmark(name: str, low: Any, high: Any) -> sc.Problem:
    count, function = 3 if name == "dtlz2" else 2, BENCHMARKS[name]
    objectives = {f"f{i + 1}": sc.minimize(lambda plan, i=i: function(plan["x"])[i]) for i in range(count)}
    return sc.Problem({"x": sc.Real(low, high)}, objectives, _BNH_CONSTRAINTS if name == "bnh" else {})


def beside_pymoo() -> None:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    print_header(["Problem", "Our median IGD+", "pymoo's", "Ratio"])
    for name in BENCHMARKS:
        theirs = get_problem(name)
        problem, true = benchmark(name, theirs.xl, theirs.xu), theirs.pareto_front()
        ours = sc.front_many(
            problem, sc.NSGA2(population=POPULATION), seeds=range(SEEDS), generations=GENERATIONS
        )
        np.testing.assert_allclose(
            theirs.evaluate(ours[0][0].plan["x"], return_values_of=["F"]), ours[0].values[0], atol=1e-9
        )
        peers = [
            minimize(theirs, NSGA2(POPULATION), ("n_gen", GENERATIONS), seed=seed).F for seed in range(SEEDS)
        ]
        own, peer = (
            np.median([sc.indicators.igd_plus(one, true) for one in found]) for found in (ours, peers)
        )
        print_row([name, f"{own:.5f}", f"{peer:.5f}", f"{own / peer:.2f}"])


def beside_exact_fronts() -> None:
    print_header(["Instance", "Exact points", "Share", "Up to the nadir", "At least", "Seconds"])
    for name, points in EXACT_POINTS.items():
        problem = sc.load(shared_json(f"instances/{name}.json"))
        exact = sc.front(problem, "exact", points=points, time_limit=20 * points)
        limit = 60 if name in ("vmi-200", "channel-8") else 20
        run = run_command("front", SHARED / f"instances/{name}.json", "--time-limit", limit)
        assert run.result is not None
        signs = np.array([-1 if way == "max" else 1 for way in exact.directions.values()])
        found = signs * np.array([list(point["objectives"].values()) for point in run.result["front"]])
        table, grid = signs * np.array(exact.payoff), signs * exact.values
        # No plan lies beyond the outer corners between neighbouring exact points.
        outer = np.minimum(grid[:-1], grid[1:])
        volume = partial(sc.indicators.hypervolume, scale_by=table)
        nadir = table.max(axis=0)
        shares = [
            volume(found) / volume(grid),
            volume(found, nadir) / volume(grid, nadir),
            volume(found) / volume(outer),
        ]
        print_row([name, len(exact), *map(percent, shares), f"{run.seconds:.0f}"])


def memory() -> None:
    """Run it alone: the peak is that of the whole process."""
    print_header(["Population", "Genes", "Generations", "Points", "Seconds", "Peak memory"])
    began, genes, generations = time.monotonic(), 30, 40
    problem, algorithm = benchmark("zdt1", np.zeros(genes), 1), sc.NSGA2(population=100_000)
    front, peak = peak_bytes(lambda: sc.front(problem, algorithm, generations=generations))
    print_row(
        [
            "100,000",
            genes,
            generations,
            f"{len(front):,}",
            f"{time.monotonic() - began:.0f}",
            f"{peak / 1e9:.2f} GB",
        ]
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("memory", "pymoo", "models"):
        {"pymoo": beside_pymoo, "models": beside_exact_fronts, "memory": memory}[part]()
        print()
