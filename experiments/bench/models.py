"""The five models: evaluations a second beside NumPy, and seeds in one batch beside one at a time."""

import math
import time
from functools import partial
from timeit import timeit
from typing import NamedTuple

import jax
import numpy as np

import jaxopt_sc as sc
from jaxopt_sc._jit import jit
from jaxopt_sc.algorithms.task import Members, Task
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.operators import rng
from jaxopt_sc.operators.genome import member
from jaxopt_sc.search.batches import needs_threads

from . import numpy_vmi
from .numpy_program import in_numpy


class Case(NamedTuple):
    size: str
    generations: int  # of each seed's run
    work: str  # what one evaluation is


CASES = {
    "green-vmi": Case("200", 300, "decode and price"),
    "supplier-pricing": Case("50x8", 200, "local step, decode and price"),
    "traveling-purchaser": Case("15", 5, "150 rounds of annealing, and price"),
    "jit-perishable": Case("5", 10, "repair, and flows by a primal-dual method"),
    "dual-channel": Case("10", 15, "repair, and flows by an interior point"),
}
_WARMING_GENERATIONS = 8
_CALL_SECONDS = 0.05
# One rounding error can send a local search another way, so a few members may differ by more.
_TYPICAL_DIFFERENCE, _LARGEST_DIFFERENCE = 1e-4, 2e-2


def _priced(task, key, genome, times):
    """The same pricing several times in one call, since a search does not return to Python after each."""

    def again(_, state):
        unforeseen = jax.lax.optimization_barrier(state[0])
        return unforeseen, task.evaluate(key, unforeseen)

    return jax.lax.fori_loop(0, times, again, (genome, Members.unevaluated(genome)))[1]


def _moved(task, key, genome):
    return task.with_own_moves(key, genome, genome, np.ones(len(genome.numbers), bool))[0]


def _children(task, price, population):
    """Members like those that a search prices once it is under way: moves from good ones."""
    keys = jax.device_get(rng.split(rng.seed_key(0), 2 * _WARMING_GENERATIONS + 2))
    sample, move = jit(effort=1)(lambda task, key: task.sample(key, population)), jit(effort=1)(_moved)
    parents = jax.device_get(price(keys[0], sample(task, keys[1])))
    for moving, pricing in keys[2:].reshape(-1, 2, 2):
        children = move(task, moving, parents.genome)
        priced = jax.device_get(price(pricing, children))
        both = jax.tree.map(lambda *leaves: np.concatenate(leaves), parents, priced)
        parents = member(both, np.lexsort((both.cost, both.violation))[:population])
    return children


def _seconds_each(calls, seconds):
    """The best time of each call. They take turns, so that a busy spell slows them alike."""
    best = [np.inf] * len(calls)
    for _ in range(3):
        for i, call in enumerate(calls):
            began, count = time.perf_counter(), 0
            while not count or time.perf_counter() - began < seconds / 3:
                call()
                count += 1
            best[i] = min(best[i], (time.perf_counter() - began) / count)
    return best


def _difference(name, ours, theirs):
    """The largest between two (cost, violation), relative to the cost. It raises if they do not agree."""
    difference = np.abs(ours[0] - theirs[0]) / np.abs(ours[0]) + np.abs(ours[1] - theirs[1])
    if not (np.median(difference) <= _TYPICAL_DIFFERENCE and difference.max() <= _LARGEST_DIFFERENCE):
        raise AssertionError(f"{name}: JAX and NumPy price the same genes differently, by {difference}")
    return float(difference.max())


class Pricing:
    """What the search does to a model's new members, at its default population, compiled as it is there."""

    def __init__(self, name, size):
        self.problem = problem = sc.generate(name, size, seed=1)
        goal = Goal.single(problem.objectives, next(iter(problem.objectives)))
        self.encoding = encoding = problem.model.encode(problem.instance, goal, Deadline())
        self.population = encoding.settings.get(problem.model.algorithm, {}).get("population", 128)
        self.task = jax.device_put(Task.of(problem, encoding, goal, np.float32, False))
        threads = needs_threads(encoding, self.population)
        self._program = jit(effort=1 if encoding.brief else None, threads=threads)(_priced)

    def __call__(self, key, genome, times=1):
        return jax.block_until_ready(self._program(self.task, key, genome, np.int32(times)))


def kept_children(price, path):
    """The same members for every process that is given this path: the first one makes them."""
    if not path.exists():
        np.savez(path, *jax.tree.leaves(jax.device_get(_children(price.task, price, price.population))))
    shapes = jax.eval_shape(lambda key: price.task.sample(key, price.population), rng.seed_key(0))
    with np.load(path) as leaves:
        return jax.tree.unflatten(jax.tree.structure(shapes), list(leaves.values()))


def evaluation_row(name, size, seconds):
    price = Pricing(name, size)
    problem, encoding, task, population = price.problem, price.encoding, price.task, price.population
    on_device = jax.device_put((rng.seed_key(1), _children(task, price, population)))
    key, genome = jax.device_get(on_device)
    by_hand = name == "green-vmi"
    if by_hand:
        peer = partial(numpy_vmi.pricer(problem.data, encoding.tolerance), genome.numbers)
    else:
        peer = partial(in_numpy(task.evaluate, key, genome), key, genome)
    difference = _difference(name, jax.device_get(price(*on_device))[-2:], peer()[-2:])
    times = math.ceil(_CALL_SECONDS / timeit(partial(price, *on_device), number=1))
    ours, theirs = _seconds_each([partial(price, *on_device, times), peer], seconds)
    return {
        "Model": name,
        "Size": size,
        "One evaluation": CASES[name].work,
        "Population": population,
        "JAX, a second": population * times / ours,
        "NumPy, a second": population / theirs,
        "Ratio": theirs * times / ours,
        "NumPy code": "written out" if by_hand else "translated",
        "Largest difference": f"{difference:.0e}",
    }


def evaluation_rows(quick: bool) -> list[dict]:
    """All that the search does to a new member, at the model's default population, in float32."""
    return [evaluation_row(name, case.size, 0.3 if quick else 1.5) for name, case in CASES.items()]


def seed_row(name, size, generations, seeds):
    problem = sc.generate(name, size, seed=1)
    options = {"algorithm": problem.model.algorithm, "generations": generations, "progress": False}
    # The first call compiles, and starts the solver's process.
    first = sc.solve(problem, seed=seeds, **options)
    apart = [sc.solve(problem, seed=seed, **options) for seed in range(seeds)]
    seconds = sum(result.run_seconds for result in apart)
    together = sc.solve_many(problem, seeds=range(seeds), **options)
    batch_seconds = max(result.run_seconds for result in together)
    objective = next(iter(problem.objectives))
    means = [np.mean([result.objectives[objective] for result in results]) for results in (apart, together)]
    return {
        "Model": name,
        "Size": size,
        "Seeds": seeds,
        "Generations": generations,
        "solve calls, s": round(seconds, 2),
        "solve_many, s": round(batch_seconds, 2),
        "Ratio": round(seconds / batch_seconds, 1),
        "Compiling solve, s": round(first.compile_seconds, 1),
        "Compiling solve_many, s": round(together[0].compile_seconds, 1),
        "Mean results differ by": f"{abs(means[1] / means[0] - 1):.0e}",
    }


def seed_rows(quick: bool) -> list[dict]:
    """Whole calls, with their bound and finish. Compiling is timed apart, and is in neither time."""
    return [seed_row(name, case.size, case.generations, 4 if quick else 30) for name, case in CASES.items()]
