import numpy as np
import pytest
from scipy import optimize

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.exact import workers
from jaxopt_sc.exact.program import Program
from jaxopt_sc.exact.scaling import unit_for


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


@pytest.mark.parametrize("money", [1e-12, 1e-8, 1e8, 1e18])
@pytest.mark.parametrize("relax", [False, True])
def test_the_unit_of_money_changes_nothing(money, relax):
    program = knapsacks(1)[0]
    program.offset = 3.0
    plain = program.solve(Deadline(), relax=relax)
    program.cost, program.offset = program.cost * money, program.offset * money
    scaled = program.solve(Deadline(), relax=relax)
    np.testing.assert_allclose(scaled.values, plain.values, atol=1e-9)
    assert (scaled.objective / money, scaled.bound / money) == pytest.approx((plain.objective,) * 2)
    if relax:
        np.testing.assert_allclose(scaled.duals / money, plain.duals, atol=1e-9)


@pytest.mark.parametrize("money", [1e-8, 1, 1e8])
def test_prohibitive_costs_do_not_hide_the_real_ones(money):
    program = knapsacks(1)[0]
    plain = program.solve(Deadline()).objective
    program.add(0, program.variables((60,), cost=1e12), -1)
    program.cost *= money
    assert program.solve(Deadline()).bound / money == pytest.approx(plain)


@pytest.mark.parametrize(("amount", "room"), [(1e-9, 1), (1e12, 1), (1, 1e-12), (1e9, 1e18)])
def test_the_units_of_variables_and_rows_change_nothing(amount, room):
    _, worth, weight = knapsacks(2)
    peer = optimize.linprog(-worth, weight, [30] * 3, bounds=(0, 2))
    program = Program(scale_rows=True)
    taken = program.variables((12,), cost=-worth, high=2 * amount, unit=unit_for(amount))
    program.add(program.rows((3,), high=30 * amount * room)[:, None], taken[None], weight * room)
    solution = program.solve(Deadline())
    np.testing.assert_allclose(solution.values / amount, peer.x, atol=1e-9)
    np.testing.assert_allclose(solution.duals * room, peer.ineqlin.marginals, atol=1e-9)


def test_a_prohibitive_cost_that_cannot_be_avoided_is_paid_in_full():
    """The relaxation needs neither dear variable. Whole numbers need one, and a cap favours the wrong one."""
    program = knapsacks(1)[0]
    plain = program.solve(Deadline()).objective
    odd = program.rows((), low=1, high=1)
    program.add(odd, program.variables((), high=1, whole=True), 2)
    program.add(odd, program.variables((2,), cost=[1e9, 3e9]), [1, 2])
    solution = program.solve(Deadline(), gap=1e-12)
    assert (solution.objective - 1e9, solution.bound - 1e9) == pytest.approx((plain, plain), abs=0.01)
