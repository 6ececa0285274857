"""Default DE on the constrained problems g01 to g13 of Liang et al. (2006), written as a user would.

python -m experiments.cec2006 [NAME ...]
"""

import sys
from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxopt_sc as sc

from .common import percent, print_header, print_row, shared_json, shortfall

SEEDS = 10
Parts = tuple[Array, list[Array], list[Array]]
"""The objective, the terms that must be at most 0, and those that must be 0."""


def g01(x: Array) -> Parts:
    pairs = [2 * x[i] + 2 * x[j] + x[9 + i] + x[9 + j] - 10 for i, j in ((0, 1), (0, 2), (1, 2))]
    singles = [x[9 + i] - 8 * x[i] for i in range(3)]
    triples = [x[9 + i] - 2 * x[3 + 2 * i] - x[4 + 2 * i] for i in range(3)]
    return 5 * jnp.sum(x[:4] - x[:4] ** 2) - jnp.sum(x[4:]), pairs + singles + triples, []


def g02(x: Array) -> Parts:
    height = jnp.sum(jnp.cos(x) ** 4) - 2 * jnp.prod(jnp.cos(x) ** 2)
    spread = jnp.sqrt(jnp.sum(jnp.arange(1, 21) * x**2))
    return -jnp.abs(height / spread), [0.75 - jnp.prod(x), jnp.sum(x) - 150], []


def g03(x: Array) -> Parts:
    return -1e5 * jnp.prod(x), [], [jnp.sum(x**2) - 1]


def g04(x: Array) -> Parts:
    a, b, c, d, e = x
    u = 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e
    v = 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c**2
    w = 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d
    cost = 5.3578547 * c**2 + 0.8356891 * a * e + 37.293239 * a - 40792.141
    return cost, [u - 92, -u, v - 110, 90 - v, w - 25, 20 - w], []


def g05(x: Array) -> Parts:
    a, b, c, d = x
    balances = [
        1000 * (jnp.sin(-c - 0.25) + jnp.sin(-d - 0.25)) + 894.8 - a,
        1000 * (jnp.sin(c - 0.25) + jnp.sin(c - d - 0.25)) + 894.8 - b,
        1000 * (jnp.sin(d - 0.25) + jnp.sin(d - c - 0.25)) + 1294.8,
    ]
    return 3 * a + 1e-6 * a**3 + 2 * b + 2e-6 / 3 * b**3, [c - d - 0.55, d - c - 0.55], balances


def g06(x: Array) -> Parts:
    a, b = x
    circles = [100 - (a - 5) ** 2 - (b - 5) ** 2, (a - 6) ** 2 + (b - 5) ** 2 - 82.81]
    return (a - 10) ** 3 + (b - 20) ** 3, circles, []


def g07(x: Array) -> Parts:
    a, b, c, d, e, f, g, h, i, j = x
    cost = a**2 + b**2 + a * b - 14 * a - 16 * b + 45
    cost += jnp.sum(
        jnp.array([1, 4, 1, 2, 5, 7, 2, 1]) * (x[2:] - jnp.array([10, 5, 3, 1, 0, 11, 10, 7])) ** 2
    )
    limits = [
        4 * a + 5 * b - 3 * g + 9 * h - 105,
        10 * a - 8 * b - 17 * g + 2 * h,
        -8 * a + 2 * b + 5 * i - 2 * j - 12,
        3 * (a - 2) ** 2 + 4 * (b - 3) ** 2 + 2 * c**2 - 7 * d - 120,
        5 * a**2 + 8 * b + (c - 6) ** 2 - 2 * d - 40,
        a**2 + 2 * (b - 2) ** 2 - 2 * a * b + 14 * e - 6 * f,
        0.5 * (a - 8) ** 2 + 2 * (b - 4) ** 2 + 3 * e**2 - f - 30,
        -3 * a + 6 * b + 12 * (i - 8) ** 2 - 7 * j,
    ]
    return cost, limits, []


def g08(x: Array) -> Parts:
    a, b = x
    waves = jnp.sin(2 * jnp.pi * a) ** 3 * jnp.sin(2 * jnp.pi * b)
    return -waves / (a**3 * (a + b)), [a**2 - b + 1, 1 - a + (b - 4) ** 2], []


def g09(x: Array) -> Parts:
    a, b, c, d, e, f, g = x
    cost = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
    limits = [
        2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e - 127,
        7 * a + 3 * b + 10 * c**2 + d - e - 282,
        23 * a + b**2 + 6 * f**2 - 8 * g - 196,
        4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g,
    ]
    return cost + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g, limits, []


def g10(x: Array) -> Parts:
    a, b, c, d, e, f, g, h = x
    limits = [
        0.0025 * (d + f) - 1,
        0.0025 * (e + g - d) - 1,
        0.01 * (h - e) - 1,
        833.33252 * d + 100 * a - a * f - 83333.333,
        1250 * (e - d) + b * (d - g),
        1250000 + c * (e - h) - 2500 * e,
    ]
    return a + b + c, limits, []


def g11(x: Array) -> Parts:
    return x[0] ** 2 + (x[1] - 1) ** 2, [], [x[1] - x[0] ** 2]


def g12(x: Array) -> Parts:
    nearest_centre = jnp.clip(jnp.round(x), 1, 9)
    return jnp.sum((x - 5) ** 2) / 100 - 1, [jnp.sum((x - nearest_centre) ** 2) - 0.0625], []


def g13(x: Array) -> Parts:
    a, b, c, d, e = x
    return jnp.exp(jnp.prod(x)), [], [jnp.sum(x**2) - 10, b * c - 5 * d * e, a**3 + b**3 + 1]


FUNCTIONS: dict[str, Callable[[Array], Parts]] = {
    function.__name__: function
    for function in (g01, g02, g03, g04, g05, g06, g07, g08, g09, g10, g11, g12, g13)
}


def problem(name: str, facts: Mapping[str, Any], tolerance: float) -> sc.Problem:
    parts, constraints = FUNCTIONS[name], {}
    if facts["n_ineq"]:
        constraints["inequalities"] = sc.at_most(lambda plan: jnp.stack(parts(plan["x"])[1]), 0)
    if facts["n_eq"]:
        constraints["equalities"] = sc.equal_to(
            lambda plan: jnp.stack(parts(plan["x"])[2]), 0, tolerance=tolerance
        )
    objectives = {"f": sc.minimize(lambda plan: parts(plan["x"])[0])}
    return sc.Problem({"x": sc.Real(facts["lower"], facts["upper"])}, objectives, constraints)


def main() -> None:
    suite = shared_json("outside/cec2006.json")
    print_header(
        ["Problem", "Best known", "Median gap", "Seeds within 0.1%", "Median gap, equalities to 1e-6"]
    )
    for name in sys.argv[1:] or FUNCTIONS:
        facts, gaps = suite["problems"][name], []
        for tolerance in [suite["equality_tolerance"], 0.0][: 2 if facts["n_eq"] else 1]:
            results = sc.solve_many(problem(name, facts, tolerance), sc.DE(), seeds=range(SEEDS))
            values = [result.objectives["f"] if result.feasible else np.inf for result in results]
            gaps.append(np.array([shortfall(value, facts["f_best"], False) for value in values]))
        medians = [*(percent(float(np.median(gap)), 4) for gap in gaps), ""]
        print_row(
            [name, f"{facts['f_best']:.7g}", medians[0], f"{np.sum(gaps[0] <= 1e-3)} of {SEEDS}", medians[1]]
        )


if __name__ == "__main__":
    main()
