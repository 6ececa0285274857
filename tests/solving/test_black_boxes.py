import os
import signal
import threading
import time

import jax.numpy as jnp
import numpy as np
import pytest

import jaxopt_sc as sc

BOX = {"x": sc.Real(-5, 5, shape=3)}


class Bowl:
    """Remembers its calls."""

    def __init__(self):
        self.calls = []

    def __call__(self, plan):
        assert all(isinstance(value, np.ndarray | np.generic) for value in plan.values())
        self.calls.append(np.concatenate([np.ravel(value) for value in plan.values()]))
        return float(np.sum((self.calls[-1] - 0.25) ** 2))

    @property
    def distinct(self):
        return len({call.tobytes() for call in self.calls})

    @property
    def least(self):
        return min(float(np.sum((call - 0.25) ** 2)) for call in self.calls)


def boxed(function, variables=BOX, **more):
    return sc.Problem(variables, {"cost": sc.minimize(sc.black_box(function, **more))})


@pytest.mark.parametrize("budget", [1, 7, 333])
def test_the_budget_counts_every_call_and_the_answer_is_the_best_of_them(budget):
    bowl = Bowl()
    result = sc.solve(boxed(bowl), "de", evaluations=budget)
    assert len(bowl.calls) == bowl.distinct == result.evaluations == budget
    assert (result.objectives["cost"], result.stopped_by) == (bowl.least, "evaluations")


def test_no_plan_is_called_twice_and_a_small_problem_ends():
    bowl = Bowl()
    result = sc.solve(boxed(bowl, {"n": sc.Integer(-2, 2, shape=2)}), evaluations=400)
    assert len(bowl.calls) == bowl.distinct == result.evaluations == 25
    assert result.plan["n"].tolist() == [0, 0]


def test_logarithms_and_shares_cost_no_further_call():
    bowl = Bowl()
    variables = {"rate": sc.Real(1e-3, 10, shape=4, log=True), "split": sc.Shares(5)}
    result = sc.solve(boxed(bowl, variables), "de", evaluations=200)
    assert len(bowl.calls) == 200 and result.objectives["cost"] == pytest.approx(bowl.least, rel=1e-12)


def test_figures_of_one_call_serve_an_objective_and_constraints():
    calls = []

    def simulate(plan, data):
        calls.append(plan["n"].tobytes())
        return {"cost": data.prices @ plan["n"], "stock": np.cumsum(plan["n"])}

    class Firm:
        prices = np.array([3, 2, 4])

    box = sc.black_box(simulate)
    rules = {"demand": sc.at_least(box["stock"], [1, 3, 6])}
    problem = sc.Problem({"n": sc.Integer(0, 6, shape=3)}, {"cost": sc.minimize(box["cost"])}, rules, Firm())
    result = sc.solve(problem, "de", generations=40, fix={"n": [2, None, None]})
    assert result.plan["n"].tolist() == [2, 4, 0] and len(calls) == len(set(calls)) == result.evaluations
    calls.clear()
    assert sc.check(problem, {"n": [0, 1, 1]}).violations == {"demand": 4.0} and len(calls) == 1


def test_an_exception_names_the_plan_and_keeps_the_best(tmp_path):
    bowl, failed = Bowl(), []

    def fragile(plan):
        if len(bowl.calls) == 150:
            failed.append(plan["x"])
            raise ZeroDivisionError("no trucks")
        return bowl(plan)

    with pytest.raises(sc.InputError, match="ZeroDivisionError: no trucks") as caught:
        sc.solve(boxed(fragile), "de", evaluations=333, checkpoint=tmp_path / "run.npz")
    error = caught.value
    assert len(failed) == 1 and str(failed[0].tolist()) in str(error)
    assert (error.plan["x"] == failed[0]).all() and isinstance(error.__cause__, ZeroDivisionError)
    assert (error.result.objectives["cost"], error.result.stopped_by) == (bowl.least, "error")
    resumed = sc.solve(boxed(bowl), evaluations=333, resume=tmp_path / "run.npz")
    assert resumed.evaluations == 333 and resumed.objectives["cost"] < error.result.objectives["cost"]


@pytest.mark.parametrize(
    ("returned", "message"), [(None, "needs a number"), ("3", "needs a number"), ([1, 2], "one number")]
)
def test_what_is_no_number_is_named(returned, message):
    with pytest.raises(sc.InputError, match=f"on the plan .*objective 'cost'.* {message}"):
        sc.solve(boxed(lambda plan: returned), evaluations=9)


def test_misuse_is_explained():
    box = sc.black_box(lambda plan: 1.0)
    with pytest.raises(sc.InputError, match="cannot be called inside another function"):
        sc.solve(sc.Problem(BOX, {"cost": sc.minimize(lambda plan: 2 * box(plan))}))
    with pytest.raises(sc.InputError, match="takes no key"):
        sc.minimize(box, samples=8)
    with pytest.raises(sc.InputError, match="black box"):
        sc.solve(sc.Problem(BOX, {"cost": sc.minimize(box)}), "exact")
    lock = threading.Lock()
    with pytest.raises(sc.InputError, match="cannot be sent to a worker"):
        sc.solve(boxed(lambda plan: float(lock.locked()), workers=2))


def test_nan_ranks_last():
    result = sc.solve(
        boxed(lambda p: np.nan if p["x"][0] > 0 else np.sum(p["x"] ** 2)), "de", evaluations=333
    )
    assert result.feasible and result.plan["x"][0] <= 0


def test_workers_give_the_same_answer_and_then_end(tmp_path):
    def simulate(plan):
        (tmp_path / str(os.getpid())).touch()
        time.sleep(0.003)
        return np.sum(plan["x"] ** 2)

    shared = sc.solve(boxed(simulate, workers=2), "de", evaluations=333)
    processes = {int(file.name) for file in tmp_path.iterdir()}
    assert len(processes) == 2 and os.getpid() not in processes
    assert not any(map(pytest.importorskip("psutil").pid_exists, processes))
    assert shared.objectives == sc.solve(boxed(simulate), "de", evaluations=333).objectives


def test_a_worker_that_dies_is_an_error():
    with pytest.raises(sc.InputError, match="black_box failed on the plan"):
        sc.solve(boxed(lambda plan: os._exit(3), workers=2), evaluations=9)


def test_ctrl_c_ends_a_generation_early():
    bowl = Bowl()

    def slow(plan):
        if len(bowl.calls) == 3:
            os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.1 * (len(bowl.calls) >= 3))
        return bowl(plan)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = sc.solve(boxed(slow), sc.DE(population=200), generations=5)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert result.stopped_by == "interrupt" and len(bowl.calls) < 200


def test_every_call_is_made_in_the_caller_s_thread_even_when_it_aborts():
    threads = []

    def aborting(plan):
        threads.append(threading.current_thread())
        if len(threads) == 450:
            raise KeyboardInterrupt
        return float(plan["x"].sum())

    with pytest.raises(KeyboardInterrupt):
        sc.solve(boxed(aborting), sc.DE(population=200), generations=5)
    assert threads == [threading.current_thread()] * 450


def test_a_front_and_a_batch_keep_their_budgets():
    bowl = Bowl()
    aims = {"cost": sc.minimize(sc.black_box(bowl)), "size": sc.maximize(lambda plan: jnp.sum(plan["x"]))}
    front = sc.front(sc.Problem(BOX, aims), evaluations=300)
    assert len(front) > 3 and len(bowl.calls) == bowl.distinct == front[0].evaluations == 300
    bowl.calls.clear()
    results = sc.solve_many(boxed(bowl), "de", seeds=range(2), evaluations=100)
    assert len(bowl.calls) <= 200 and all(result.evaluations <= 100 for result in results)
    assert min(result.objectives["cost"] for result in results) == bowl.least
