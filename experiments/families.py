"""Public benchmarks as a user would write them: tours, assignments, shops and knapsacks."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

import jaxopt_sc as sc

from .benchmark_files import distances, numbers_of


def _ordering(size: int, cost: Callable[..., Array], data: Any) -> sc.Problem:
    return sc.Problem({"order": sc.Permutation(size)}, {"cost": sc.minimize(cost)}, data=data)


def tour(numbers: Any) -> sc.Problem:
    distance = distances(numbers)
    return _ordering(
        len(distance), lambda plan, data: data[plan["order"], jnp.roll(plan["order"], 1)].sum(), distance
    )


def quadratic_assignment(numbers: Any) -> sc.Problem:
    size = int(numbers[0])

    def cost(plan: Any, data: Any) -> Array:
        return jnp.sum(data[0] * data[1][plan["order"]][:, plan["order"]])

    return _ordering(size, cost, tuple(numbers[1:].reshape(2, size, size)))


def flow_shop(numbers: Any) -> sc.Problem:
    jobs, machines = map(int, numbers[:2])

    def makespan(plan: Any, times: Array) -> Array:
        def job(ends: list[Array], own: Array) -> tuple[list[Array], None]:
            later = [ends[0] + own[0]]
            for machine in range(1, machines):
                later.append(jnp.maximum(later[-1], ends[machine]) + own[machine])
            return later, None

        return lax.scan(job, [jnp.zeros(())] * machines, times[plan["order"]])[0][-1]

    return _ordering(jobs, makespan, numbers[5:].reshape(machines, jobs).T)


def job_shop(numbers: Any) -> sc.Problem:
    """Each item stands for a job, and its k-th appearance for that job's k-th operation."""
    jobs, machines = map(int, numbers[:2])
    table = numbers[2:].reshape(jobs, machines, 2)

    def makespan(plan: Any, data: Any) -> Array:
        def operation(state: Any, job: Array) -> tuple[Any, None]:
            done, job_free, machine_free = state
            machine = data["machine"][job, done[job]]
            end = jnp.maximum(job_free[job], machine_free[machine]) + data["time"][job, done[job]]
            return (done.at[job].add(1), job_free.at[job].set(end), machine_free.at[machine].set(end)), None

        empty = (jnp.zeros(jobs, int), jnp.zeros(jobs), jnp.zeros(machines))
        return lax.scan(operation, empty, plan["order"] // machines)[0][1].max()

    return _ordering(jobs * machines, makespan, {"machine": table[..., 0].astype(int), "time": table[..., 1]})


def assignment(numbers: Any) -> sc.Problem:
    agents, jobs = map(int, numbers[:2])
    cost, use = numbers[2:-agents].reshape(2, agents, jobs)

    def by_agent(plan: Any, table: Array) -> Array:
        return jnp.sum(table * (plan["agent"] == jnp.arange(agents)[:, None]), axis=1)

    return sc.Problem(
        {"agent": sc.Integer(0, agents - 1, shape=jobs)},
        {"cost": sc.minimize(lambda plan, data: by_agent(plan, data["cost"]).sum())},
        {"capacity": sc.at_most(lambda plan, data: by_agent(plan, data["use"]), numbers[-agents:])},
        {"cost": cost, "use": use},
    )


def knapsack(numbers: Any) -> sc.Problem:
    items, limits = map(int, numbers[:2])
    return sc.Problem(
        {"take": sc.Binary(items)},
        {"profit": sc.maximize(lambda plan, data: data["profit"] @ plan["take"])},
        {"capacity": sc.at_most(lambda plan, data: data["weight"] @ plan["take"], numbers[-limits:])},
        {"profit": numbers[3 : 3 + items], "weight": numbers[3 + items : -limits].reshape(limits, items)},
    )


_FAMILIES = {
    "tsp": tour,
    "qap": quadratic_assignment,
    "flowshop": flow_shop,
    "jobshop": job_shop,
    "gap": assignment,
    "mkp": knapsack,
}


def problem_of(name: str) -> sc.Problem:
    return _FAMILIES[name.partition("/")[0]](numbers_of(name))
