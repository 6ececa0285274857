"""What the network models do before a search is compiled, and how a search takes up their plans."""

import numpy as np
import pytest

import jaxopt_sc as sc
from jaxopt_sc.core.assessment import Assessor
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.problems.jit_perishable.exact.bound import relaxation
from jaxopt_sc.problems.jit_perishable.exact.parts import resolved
from jaxopt_sc.problems.traveling_purchaser.exact.clusters import clustered
from jaxopt_sc.problems.traveling_purchaser.schema import plan_of
from jaxopt_sc.problems.traveling_purchaser.search.network import network_of


def cost_of(problem, plan):
    checked = Assessor(problem)(plan)
    assert not checked.violations
    return checked.values[0]


def test_clusters_come_close_to_the_proven_optimum():
    problem = sc.load("purchaser-2")
    assert (
        4_486_092
        < cost_of(problem, plan_of(clustered(network_of(problem.instance), Deadline())))
        < 4_486_092 * 1.05
    )


@pytest.mark.parametrize("seed", range(8))
def test_a_plan_of_clusters_is_feasible_with_any_fleet_and_roads(seed):
    problem, random = sc.generate("traveling-purchaser", "3", seed=seed), np.random.default_rng(seed)
    data = problem.data
    problem = sc.change(
        problem,
        vehicle_capacity=data.vehicle_capacity * random.uniform(1, 4, data.vehicle_capacity.shape),
        travel_cost=data.travel_cost * random.uniform(0, 2, data.travel_cost.shape),
        supplier_capacity=data.supplier_capacity * 10.0 ** (seed % 2 * 9),
    )
    trips = clustered(network_of(problem.instance), Deadline.after(20))
    assert cost_of(problem, plan_of(trips)) < cost_of(
        problem, problem.model.first_plan(problem.instance, Deadline())
    )


def test_parts_lead_from_rough_sites_to_the_proven_optimum():
    problem, random = sc.load("jit-1"), np.random.default_rng(0)
    plan, openings = (
        problem.model.first_plan(problem.instance, Deadline()),
        relaxation(problem.instance, Deadline()).openings,
    )
    costs = [cost_of(problem, plan)]
    for _ in range(8):
        found, _ = resolved(problem.instance, plan, openings, 12, random, Deadline())
        plan = found.plan
        costs.append(cost_of(problem, plan))
        assert costs[-1] == pytest.approx(found.cost) and costs[-1] < costs[-2] * (1 + 1e-6)
    assert costs[0] > costs[-1] == pytest.approx(54_231.88, rel=2e-3)


@pytest.mark.parametrize(("name", "algorithm"), [("purchaser-2", "de"), ("jit-1", "ga"), ("channel-1", "ga")])
def test_the_search_itself_holds_its_start_after_one_generation(name, algorithm):
    problem = sc.load(name)
    best = sc.solve(problem, "exact")
    result = sc.solve(problem, algorithm, start=best, generations=1)
    assert result.history[0] == pytest.approx(best.objectives[best.objective], rel=2e-3)


@pytest.mark.parametrize(
    ("name", "optimum", "share"), [("channel-1", 7009.946, 0.999), ("flowers-low", 7558.776, 0.95)]
)
def test_a_first_plan_earns_most_of_the_proven_optimum(name, optimum, share):
    problem = sc.load(name)
    profit = cost_of(problem, problem.model.first_plan(problem.instance, Deadline()))
    assert share * optimum < profit < optimum + 0.01


@pytest.mark.parametrize("seed", range(8))
def test_a_greedy_network_is_feasible_and_beats_shipping_nothing(seed):
    problem, random = sc.generate("dual-channel", "8", seed=seed), np.random.default_rng(seed)
    sites = ("producer", "dc", "retailer")
    changes = {
        f"{site}_capacity": problem.data[f"{site}_capacity"] * random.choice([0.2, 1, 1e9]) for site in sites
    }
    changes |= {f"max_{site}s": random.integers(1, 4) for site in sites}
    problem = sc.change(problem, **changes)
    idle, greedy = (
        cost_of(problem, problem.model.first_plan(problem.instance, deadline))
        for deadline in (Deadline.after(0), Deadline())
    )
    assert greedy > idle
