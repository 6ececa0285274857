"""`auto` and CMA-ES on the 24 BBOB functions, beside pycma. It needs `pip install ".[bench]"`.

python -m experiments.bbob [few] [evaluations] [seconds]
"""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import cma
import jax
import numpy as np

import jaxopt_sc as sc

from .common import print_header, print_row

TARGETS = np.logspace(2, -8, 51)
SEEDS = 3


def reached(error: Any) -> Any:
    """The share of COCO's targets that each error [...] meets."""
    return np.mean(np.asarray(error)[..., None] <= TARGETS, axis=-1)


def _boxed(cost: Callable[..., Any], dimensions: int, data: Any = None) -> sc.Problem:
    return sc.Problem({"x": sc.Real(-5, 5, shape=dimensions)}, {"cost": sc.minimize(cost)}, data=data)


def _by_pycma(cost: Any, dimensions: int, seed: int, parallel: bool = False, **limits: Any) -> float:
    random = np.random.default_rng(seed)
    options = {"bounds": [-5, 5], "verbose": -9, "seed": seed + 1, **limits}
    starts = iter([np.zeros(dimensions), *random.uniform(-4, 4, (99, dimensions))])
    one, many = (None, cost) if parallel else (cost, None)
    return cma.fmin2(one, lambda: next(starts), 2, options, restarts=9, parallel_objective=many)[1].best.f


def _error(solver: str, function: Any, dimensions: int, budget: int, seed: int) -> float:
    """Counted here, so that no solver's own account is relied on."""
    values: list[float] = []
    target = function.best_value() + TARGETS[-1]

    def cost(x: Any) -> float:
        values.append(function(x))
        return values[-1]

    if solver == "pycma":
        _by_pycma(cost, dimensions, seed, maxfevals=budget, ftarget=target)
    else:
        problem = _boxed(sc.black_box(lambda plan: cost(plan["x"])), dimensions)
        sc.solve(problem, solver, seed=seed, evaluations=budget, target=target, progress=False)
    return min(values[:budget]) - function.best_value()


def at_equal_evaluations(budgets: tuple[int, ...], dimensions: int = 10) -> None:
    """Budgets are for each dimension. Each seed has its own instance of each function."""
    import cocoex

    solvers = ("auto", "cmaes", "pycma")
    print_header(["Evaluations a dimension", *solvers])
    for budget in budgets:
        errors = [
            [
                _error(
                    solver,
                    cocoex.BareProblem("bbob", number + 1, dimensions, seed + 1),
                    dimensions,
                    budget * dimensions,
                    seed,
                )
                for number, seed in np.ndindex(24, SEEDS)
            ]
            for solver in solvers
        ]
        print_row([f"{budget:,}", *(f"{share:.1%}" for share in reached(errors).mean(axis=1))])


def _in_jax(dimensions: int) -> Iterator[sc.Problem]:
    from evosax.problems.bbob.bbob_fns import bbob_fns

    for seed, function in enumerate(bbob_fns.values()):
        random = np.random.default_rng(seed)
        turns = [np.linalg.qr(random.normal(size=(dimensions, dimensions)))[0] for _ in range(2)]

        def cost(plan: Any, data: Any, function: Any = function) -> Any:
            return sum(function(plan["x"], *data, dimensions))

        yield _boxed(cost, dimensions, (random.uniform(-4, 4, dimensions), *turns))


def _pycma_in_time(problem: sc.Problem, dimensions: int, seconds: float, seed: int) -> float:
    """It is given the function compiled, and a whole population at a time."""
    with jax.enable_x64(True):
        each = jax.jit(jax.vmap(lambda x: problem.objectives["cost"].function({"x": x}, problem.data)))
        each(np.zeros((4 + int(3 * np.log(dimensions)), dimensions)))
        values, end = [], time.monotonic() + seconds

        def costs(points: Any) -> list[float]:
            if time.monotonic() > end:
                raise TimeoutError
            values.extend(found := np.asarray(each(np.array(points))).tolist())
            return found

        with suppress(TimeoutError):
            _by_pycma(costs, dimensions, seed, parallel=True)
    return min(values)


def in_equal_time(dimensions: int = 40, seconds: float = 2.0) -> None:
    """Warm: the same call has been made once before."""
    errors, longest = [], 0.0
    for problem in _in_jax(dimensions):
        solve, own = partial(sc.solve, problem, time_limit=seconds, progress=False), []
        solve()
        for seed in range(SEEDS):
            began = time.monotonic()
            own.append(solve(seed=seed).objectives["cost"])
            longest = max(longest, time.monotonic() - began)
        errors.append([np.median(own), _pycma_in_time(problem, dimensions, seconds, 0)])
    print_header(["auto", "pycma", "Longest run of auto, s"])
    print_row([*(f"{share:.1%}" for share in reached(errors).mean(axis=0)), f"{longest:.1f}"])


_PARTS = {
    "few": partial(at_equal_evaluations, (100,)),
    "evaluations": partial(at_equal_evaluations, (1_000,)),
    "seconds": in_equal_time,
}

if __name__ == "__main__":
    for part in sys.argv[1:] or _PARTS:
        _PARTS[part]()
