"""The runs whose checkpoints the first release wrote. A change here makes those files useless."""

from pathlib import Path

import jax.numpy as jnp
import numpy as np

import jaxopt_sc as sc

RELEASE = Path(__file__).parents[1] / "fixtures/release-1"
SAVED, FURTHER, SEED = 6, 4, 3


def _cost(plan, data):
    tour = plan["tour"]
    travel = jnp.sum(data["distance"][tour, jnp.roll(tour, 1)])
    return travel + jnp.sum(data["price"] * plan["order"]) + jnp.sum((plan["speed"] - data["aim"]) ** 2)


def _units(plan):
    return jnp.sum(plan["order"] * plan["open"])


def _space(plan, data):
    return data["size"] * plan["order"]


DEPOT = sc.Problem(
    {
        "order": sc.Integer(0, 40, shape=3),
        "open": sc.Binary(3),
        "speed": sc.Real(0, 2, shape=2),
        "tour": sc.Permutation(5),
    },
    {"cost": sc.minimize(_cost), "units": sc.maximize(_units)},
    {"demand": sc.at_least(_units, 20), "space": sc.at_most(_space, [60, 70, 80])},
    data={
        "distance": np.arange(25).reshape(5, 5) * 7 % 11,
        "price": [3, 5, 4],
        "size": np.array([2, 1, 3], np.int32),
        "aim": 0.7,
    },
)

CASES = {
    "ga": (DEPOT, sc.GA(population=12, mutation_rate=0.3)),
    "de": (DEPOT, sc.DE(population=12)),
    "vdo": (DEPOT, sc.VDO(population=12)),
    "nsga2": (DEPOT, sc.NSGA2(population=12)),
    "de-float64": (DEPOT, sc.DE(population=12, handler="feasible-first")),
    "vmi-3": ("vmi-3", sc.DE(population=8)),
    "flowers-low": ("flowers-low", sc.GA(population=8)),
    "purchaser-2": ("purchaser-2", sc.DE(population=8)),
    "jit-1": ("jit-1", sc.GA(population=8)),
    "channel-1": ("channel-1", sc.VDO(population=8)),
}


def run(case, algorithm, **options):
    """A result or a front."""
    problem = CASES[case][0]
    problem = sc.load(problem) if isinstance(problem, str) else problem
    if case == "nsga2":
        return sc.front(problem, algorithm, **options)
    return sc.solve(problem, algorithm or "auto", polish=False, **options)
