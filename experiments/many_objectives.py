"""NSGA-III beside pymoo's on DTLZ1 to DTLZ4, with five objectives and equal evaluations.

python -m experiments.many_objectives
"""

import statistics
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions

import jaxopt_sc as sc

from .common import print_header, print_row

OBJECTIVES, SEEDS = 5, 5
GENERATIONS = {"dtlz1": 600, "dtlz2": 350, "dtlz3": 1000, "dtlz4": 1000}
"""As in Deb and Jain's study. A quarter and a half of each are measured too."""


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


def _pymoo_problem(name: str) -> Any:
    return get_problem(name, n_var=dtlz(name).variables["x"].size, n_obj=OBJECTIVES)


def distance_from_front(name: str, points: Any) -> float:
    """IGD+ of points [point, objective], against a lattice far finer than anyone's directions."""
    fine = get_reference_directions("das-dennis", OBJECTIVES, n_partitions=17)
    return sc.indicators.igd_plus(points, _pymoo_problem(name).pareto_front(fine))


def ours(name: str, budgets: Sequence[int]) -> list[list[float]]:
    """IGD+ [budget][seed] after so many generations."""
    problem = dtlz(name)
    runs = (sc.front_many(problem, seeds=range(SEEDS), generations=budget) for budget in budgets)
    return [[distance_from_front(name, front.values) for front in fronts] for fronts in runs]


def pymoos(name: str, budgets: Sequence[int]) -> list[list[float]]:
    """The same, with as many members. One run of each seed passes through all the budgets."""
    directions = get_reference_directions("das-dennis", OBJECTIVES, n_partitions=6)
    found: dict[int, list[float]] = {budget: [] for budget in budgets}

    def note(algorithm: Any) -> None:
        if algorithm.n_gen in found:
            found[algorithm.n_gen].append(distance_from_front(name, algorithm.pop.get("F")))

    for seed in range(SEEDS):
        minimize(_pymoo_problem(name), NSGA3(directions), ("n_gen", max(budgets)), seed=seed, callback=note)
    return list(found.values())


def main() -> None:
    print_header(["Problem", "Generations", "Our median IGD+", "pymoo's", "Ratio"])
    for name, most in GENERATIONS.items():
        budgets = [most // 4, most // 2, most]
        medians = (map(statistics.median, side(name, budgets)) for side in (ours, pymoos))
        for budget, our, their in zip(budgets, *medians, strict=True):
            print_row([name, f"{budget:,}", f"{our:.5f}", f"{their:.5f}", f"{our / their:.3f}"])


if __name__ == "__main__":
    main()
