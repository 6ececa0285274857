"""Each library's algorithm, with its default settings, on the same objective, population and genes.

Every CMA-ES learns a full covariance in float64, once from each population, and starts from the same spread.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxopt_sc as sc

LOW, HIGH = -5.0, 5.0
_FIRST_DEVIATION = float(sc.CMAES().spread) * (HIGH - LOW)

Runner = Callable[[int, int], tuple[int, Any]]
"""(generations, seed) to the generations done, and the best cost or the front [point, 2].

A generation here is one evaluation of each member, so eight of VDO's moves count as eight.
"""


def rosenbrock(x: Any) -> Any:
    """Along the last axis, in NumPy or JAX."""
    return (100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (1 - x[..., :-1]) ** 2).sum(axis=-1)


def zdt1_second(x: Any) -> Any:
    distance = 1 + 9 * x[..., 1:].mean(axis=-1)
    return distance * (1 - (x[..., 0] / distance) ** 0.5)


@cache
def _problem(genes: int, front: bool) -> sc.Problem:
    if not front:
        return sc.Problem(
            {"x": sc.Real(LOW, HIGH, shape=genes)}, {"cost": sc.minimize(lambda plan: rosenbrock(plan["x"]))}
        )
    first, second = sc.minimize(lambda plan: plan["x"][0]), sc.minimize(lambda plan: zdt1_second(plan["x"]))
    return sc.Problem({"x": sc.Real(0, 1, shape=genes)}, {"first": first, "second": second})


def _ours(name: str, population: int, genes: int) -> Runner:
    settings = {"sample": population, "covariance": "full"} if name == "CMAES" else {}
    algorithm = getattr(sc, name)(population=population, **settings)
    problem = _problem(genes, name == "NSGA2")
    moves = getattr(algorithm, "moves", 1)

    def run(generations: int, seed: int) -> tuple[int, Any]:
        options = {"generations": math.ceil(generations / moves), "seed": seed, "progress": False}
        if name == "NSGA2":
            front = sc.front(problem, algorithm, **options)
            return front[0].generations, np.array([list(point.objectives.values()) for point in front])
        # No peer refines by gradient, so ours does not either.
        result = sc.solve(problem, algorithm, polish=False, **options)
        return result.generations * moves, result.objectives["cost"]

    return run


def _evosax(name: str, population: int, genes: int) -> Runner:
    from evosax import algorithms

    strategy = getattr(algorithms, name)(population_size=population, solution=jnp.zeros(genes))
    settings, chunk = strategy.default_params, 8 if population * genes > 10**4 else 50
    if name == "CMA_ES":
        settings = settings.replace(std_init=jnp.asarray(_FIRST_DEVIATION))

    @jax.jit
    def start(key: jax.Array) -> Any:
        members = jax.random.uniform(key, (population, genes), minval=LOW, maxval=HIGH)
        if name == "CMA_ES":
            return strategy.init(key, members.mean(axis=0), settings)
        return strategy.init(key, members, rosenbrock(members), settings)

    def step(state: Any, key: jax.Array) -> tuple[Any, None]:
        asking, telling = jax.random.split(key)
        members, state = strategy.ask(asking, state, settings)
        members = jnp.clip(members, LOW, HIGH)
        return strategy.tell(telling, members, rosenbrock(members), state, settings)[0], None

    @jax.jit
    def advance(state: Any, key: jax.Array, number: int) -> Any:
        return jax.lax.scan(step, state, jax.random.split(jax.random.fold_in(key, number), chunk))[0]

    def run(generations: int, seed: int) -> tuple[int, Any]:
        key, chunks = jax.random.key(seed), max(round(generations / chunk), 1)
        state = start(key)
        for number in range(chunks):
            state = advance(state, key, number)
        return chunks * chunk, float(state.best_fitness)

    return run


def _evosax_in_float64(name: str, population: int, genes: int) -> Runner:
    with jax.enable_x64(True):
        inner = _evosax(name, population, genes)

    def run(generations: int, seed: int) -> tuple[int, Any]:
        with jax.enable_x64(True):
            return inner(generations, seed)

    return run


def _pycma(_: str, population: int, genes: int) -> Runner:
    import cma

    def run(generations: int, seed: int) -> tuple[int, Any]:
        mean = np.random.default_rng(seed).uniform(LOW, HIGH, (population, genes)).mean(axis=0)
        # To pycma, a seed of 0 means the clock.
        options = {"popsize": population, "bounds": [LOW, HIGH], "seed": seed + 1, "verbose": -9}
        strategy = cma.CMAEvolutionStrategy(mean, _FIRST_DEVIATION, options)
        for _ in range(generations):
            members = strategy.ask()
            strategy.tell(members, rosenbrock(np.array(members)).tolist())
        return generations, float(strategy.best.f)

    return run


def _pymoo(name: str, population: int, genes: int) -> Runner:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.soo.nonconvex.de import DE
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    front = name == "NSGA2"

    class Vectorised(Problem):
        def _evaluate(self, x: Any, out: dict[str, Any], *_: Any, **__: Any) -> None:
            out["F"] = np.column_stack([x[:, 0], zdt1_second(x)]) if front else rosenbrock(x)

    low, high = (0.0, 1.0) if front else (LOW, HIGH)
    problem = Vectorised(n_var=genes, n_obj=1 + front, xl=low, xu=high)

    def run(generations: int, seed: int) -> tuple[int, Any]:
        # Its DE never eliminates duplicates, and refuses the argument.
        options = {} if name == "DE" else {"eliminate_duplicates": False}
        algorithm = {"DE": DE, "GA": GA, "NSGA2": NSGA2}[name](pop_size=population, **options)
        found = minimize(problem, algorithm, ("n_gen", generations), seed=seed, copy_algorithm=False).F
        return generations, found if front else float(found[0])

    return run


def _scipy(_: str, population: int, genes: int) -> Runner:
    from scipy.optimize import differential_evolution

    def run(generations: int, seed: int) -> tuple[int, Any]:
        found = differential_evolution(
            lambda columns: rosenbrock(columns.T),
            [(LOW, HIGH)] * genes,
            init=np.random.default_rng(seed).uniform(LOW, HIGH, (population, genes)),
            maxiter=generations - 1,
            tol=0,
            seed=seed,
            polish=False,
            updating="deferred",
            vectorized=True,
        )
        return found.nit + 1, float(found.fun)

    return run


class Contender(NamedTuple):
    make: Callable[[str, int, int], Runner]
    algorithm: str
    most_members: int = 10**6
    """Beyond this a generation takes many seconds, or memory by the square of the population."""

    @property
    def compiles(self) -> bool:
        return self.make in (_ours, _evosax, _evosax_in_float64)

    def runner(self, population: int, genes: int) -> Runner:
        return self.make(self.algorithm, population, genes)


CONTENDERS = {
    "our DE": Contender(_ours, "DE"),
    "evosax DE": Contender(_evosax, "DifferentialEvolution", 1024),
    "SciPy DE": Contender(_scipy, "DE", 10240),
    "pymoo DE": Contender(_pymoo, "DE", 1024),
    "our GA": Contender(_ours, "GA"),
    "evosax GA": Contender(_evosax, "SimpleGA", 10240),
    "pymoo GA": Contender(_pymoo, "GA", 10240),
    "our VDO": Contender(_ours, "VDO"),
    "our CMA-ES": Contender(_ours, "CMAES", 10240),
    "evosax CMA-ES": Contender(_evosax_in_float64, "CMA_ES", 1024),
    "pycma CMA-ES": Contender(_pycma, "CMA", 1024),
    "our PSO": Contender(_ours, "PSO"),
    "evosax PSO": Contender(_evosax, "PSO", 10240),
    "our NSGA-II": Contender(_ours, "NSGA2"),
    "pymoo NSGA-II": Contender(_pymoo, "NSGA2", 10240),
}
