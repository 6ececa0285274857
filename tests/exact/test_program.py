import numpy as np
import pytest
from scipy import optimize

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.exact import workers
from jaxopt_sc.exact.program import Program


def knapsacks(seed):
    random = np.random.default_rng(seed)
    worth, weight = random.uniform(1, 9, 12), random.uniform(1, 9, (3, 12))
    program = Program()
    taken = program.variables((12,), cost=-worth, high=2, whole=True)
    program.add(program.rows((3,), high=30, name="room")[:, None], taken[None], weight)
    return program, worth, weight


@pytest.mark.parametrize("seed", range(3))
def test_agrees_with_scipy_and_prints_nothing(seed, capfd):
    program, worth, weight = knapsacks(seed)
    peer = optimize.linprog(-worth, weight, [30] * 3, bounds=(0, 2))
    relaxed = program.solve(Deadline(), relax=True, options={"output_flag": True})
    np.testing.assert_allclose(relaxed.duals, peer.ineqlin.marginals, atol=1e-9)
    whole = program.solve(Deadline(), start=np.zeros(12))
    assert whole.objective == pytest.approx(
        optimize.linprog(-worth, weight, [30] * 3, bounds=(0, 2), integrality=1).fun
    )
    assert whole.status == "optimal" and relaxed.bound <= whole.bound <= whole.objective + 1e-9
    assert capfd.readouterr() == ("", "")


def test_softening_finds_the_least_excess():
    program, _, weight = knapsacks(0)
    program.low[:] = 1
    assert program.solve(Deadline()).status == "infeasible"
    assert program.softened(["room"]).solve(Deadline()).objective == pytest.approx(
        np.sum(weight.sum(1) / 30 - 1)
    )


def test_a_worker_that_overruns_is_killed_and_replaced(monkeypatch):
    program = knapsacks(0)[0]
    program.solve(Deadline())
    silent = workers._idle[-1]
    monkeypatch.setattr(silent, "send", lambda *_: None)
    assert program.solve(Deadline.after(0.1)).status == "stopped"
    assert silent.process.poll() is not None and program.solve(Deadline()).status == "optimal"
