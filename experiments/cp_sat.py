"""The public benchmarks as a user of OR-Tools' CP-SAT would model them.

OR-Tools brings its own HiGHS, so it cannot share a process with the toolkit.
"""

import itertools
import time
from typing import Any

import numpy as np
from ortools.sat.python import cp_model

from .benchmark_files import distances, numbers_of

# With fewer, CP-SAT leaves out the neighbourhood searches that find its best plans.
_WORKERS = 8


def _bits(model: Any, *shape: int) -> Any:
    return np.array([model.new_bool_var("") for _ in np.ndindex(shape)], object).reshape(shape)


def _total(weights: Any, bits: Any) -> Any:
    return cp_model.LinearExpr.weighted_sum(list(bits.ravel()), np.ravel(weights).astype(int).tolist())


def tour(model: Any, numbers: Any) -> None:
    distance = distances(numbers)
    legs = list(itertools.permutations(range(len(distance)), 2))
    used = _bits(model, len(legs))
    model.add_circuit([(*leg, bit) for leg, bit in zip(legs, used, strict=True)])
    model.minimize(_total([distance[leg] for leg in legs], used))


def quadratic_assignment(model: Any, numbers: Any) -> None:
    """Kaufman and Broeckx's linearisation."""
    size = int(numbers[0])
    flow, distance = numbers[1:].reshape(2, size, size)
    placed, costs = _bits(model, size, size), []
    for line in (*placed, *placed.T):
        model.add_exactly_one(line)
    for item, place in np.ndindex(size, size):
        costs.append(model.new_int_var(0, int(flow[item].sum() * distance[place].max()), ""))
        own = _total(np.outer(flow[item], distance[place]), placed)
        model.add(costs[-1] >= own).only_enforce_if(placed[item, place])
    model.minimize(sum(costs))


def _shop(model: Any, machines: Any, times: Any) -> Any:
    """From each operation's machine and time [job, step], its start."""
    horizon, times = int(times.sum()), times.astype(int)
    starts = np.array([model.new_int_var(0, horizon, "") for _ in times.flat], object).reshape(times.shape)
    for machine in np.unique(machines):
        own = zip(starts[machines == machine], times[machines == machine].tolist(), strict=True)
        model.add_no_overlap([model.new_fixed_size_interval_var(*operation, "") for operation in own])
    makespan = model.new_int_var(0, horizon, "")
    for job, own_times in zip(starts, times.tolist(), strict=True):
        for start, length, following in zip(job, own_times, [*job[1:], makespan], strict=True):
            model.add(start + length <= following)
    model.minimize(makespan)
    return starts


def flow_shop(model: Any, numbers: Any) -> None:
    jobs, machines = map(int, numbers[:2])
    times = numbers[5:].reshape(machines, jobs).T.astype(int)
    starts = _shop(model, np.tile(np.arange(machines), (jobs, 1)), times)
    for one, other in itertools.combinations(range(jobs), 2):
        before = model.new_bool_var("")
        for (first, second), machine in itertools.product(((one, other), (other, one)), range(machines)):
            waits = starts[first, machine] + int(times[first, machine]) <= starts[second, machine]
            model.add(waits).only_enforce_if(before if first == one else ~before)


def job_shop(model: Any, numbers: Any) -> None:
    _shop(model, *numbers[2:].reshape(int(numbers[0]), -1, 2).transpose(2, 0, 1))


def assignment(model: Any, numbers: Any) -> None:
    agents, jobs = map(int, numbers[:2])
    (cost, use), given = numbers[2:-agents].reshape(2, agents, jobs), _bits(model, agents, jobs)
    for job in given.T:
        model.add_exactly_one(job)
    for own_use, own, capacity in zip(use, given, numbers[-agents:], strict=True):
        model.add(_total(own_use, own) <= int(capacity))
    model.minimize(_total(cost, given))


def knapsack(model: Any, numbers: Any) -> None:
    items, limits = map(int, numbers[:2])
    taken, weights = _bits(model, items), numbers[3 + items : -limits].reshape(limits, items)
    for weight, capacity in zip(weights, numbers[-limits:], strict=True):
        model.add(_total(weight, taken) <= int(capacity))
    model.maximize(_total(numbers[3 : 3 + items], taken))


_MODELS = {
    "tsp": tour,
    "qap": quadratic_assignment,
    "flowshop": flow_shop,
    "jobshop": job_shop,
    "gap": assignment,
    "mkp": knapsack,
}


def best_value(name: str, seed: int, seconds: float) -> float | None:
    """Building the model counts against the time, as compiling does for the toolkit."""
    began, model, solver = time.monotonic(), cp_model.CpModel(), cp_model.CpSolver()
    _MODELS[name.partition("/")[0]](model, numbers_of(name))
    solver.parameters.max_time_in_seconds = max(seconds - (time.monotonic() - began), 1)
    solver.parameters.num_workers, solver.parameters.random_seed = _WORKERS, seed
    return solver.objective_value if solver.solve(model) in (cp_model.OPTIMAL, cp_model.FEASIBLE) else None
