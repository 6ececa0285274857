"""NSGA-III beside pymoo's on DTLZ1 to DTLZ4, with five objectives and equal evaluations.

python -m experiments.many_objectives
"""

import statistics
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

import jaxopt_sc as sc

from .common import print_header, print_row

OBJECTIVES, SEEDS = 5, 5
GENERATIONS = {"dtlz1": 600, "dtlz2": 350, "dtlz3": 1000, "dtlz4": 1000}
"""As in Deb and Jain's study."""


def _rugged(rest: Array) -> Array:
    return 100 * jnp.sum(1 + (rest - 0.5) ** 2 - jnp.cos(20 * jnp.pi * (rest - 0.5)))


def _smooth(rest: Array) -> Array:
    return jnp.sum((rest - 0.5) ** 2)


def _shape(kept: Array, given_up: Array) -> Array:
    return (jnp.cumprod(jnp.append(1.0, kept)) * jnp.append(given_up, 1.0))[::-1]


def _sphere(distance: Callable[[Array], Array], power: int = 1) -> Callable[[Array, Array], Array]:
    def objectives(place: Array, rest: Array) -> Array:
        angles = place**power * jnp.pi / 2
        return (1 + distance(rest)) * _shape(jnp.cos(angles), jnp.sin(angles))

    return objectives


_FUNCTIONS = {
    "dtlz1": lambda place, rest: 0.5 * (1 + _rugged(rest)) * _shape(place, 1 - place),
    "dtlz2": _sphere(_smooth),
    "dtlz3": _sphere(_rugged),
    "dtlz4": _sphere(_smooth, 100),
}


def dtlz(name: str, objectives: int = OBJECTIVES) -> sc.Problem:
    function, genes = _FUNCTIONS[name], objectives - 1 + (5 if name == "dtlz1" else 10)
    aims = {
        f"f{i + 1}": sc.minimize(lambda plan, i=i: function(*jnp.split(plan["x"], [objectives - 1]))[i])
        for i in range(objectives)
    }
    return sc.Problem({"x": sc.Real(0, 1, shape=genes)}, aims)


def main() -> None:
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem
    from pymoo.util.ref_dirs import get_reference_directions

    directions = get_reference_directions("das-dennis", OBJECTIVES, n_partitions=6)
    # Finer than the directions, so that sitting on those earns nothing.
    fine = get_reference_directions("das-dennis", OBJECTIVES, n_partitions=17)
    print_header(["Problem", "Generations", "Our median IGD+", "pymoo's", "Ratio"])
    for name, generations in GENERATIONS.items():
        problem = dtlz(name)
        theirs = get_problem(name, n_var=problem.variables["x"].size, n_obj=OBJECTIVES)
        ours = [front.values for front in sc.front_many(problem, seeds=range(SEEDS), generations=generations)]
        peers = [
            minimize(theirs, NSGA3(directions), ("n_gen", generations), seed=seed).pop.get("F")
            for seed in range(SEEDS)
        ]
        true = theirs.pareto_front(fine)
        our, their = (
            statistics.median(sc.indicators.igd_plus(one, true) for one in each) for each in (ours, peers)
        )
        print_row([name, f"{generations:,}", f"{our:.5f}", f"{their:.5f}", f"{our / their:.3f}"])


if __name__ == "__main__":
    main()
