"""Loose limits, other units and other goals, for jit-perishable, dual-channel and traveling-purchaser."""

import math
from functools import partial

import numpy as np
import pytest

import jaxopt_sc as sc
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from tests.problems.test_jit_perishable import VARIANTS, drawn
from tests.problems.test_loose_limits_small_models import FAULTS
from tests.problems.test_traveling_purchaser import tiny, trip

SLOW = pytest.mark.exhaustive
MODELS = ("jit", "channel", "purchaser")
SEARCH = {"channel": "ga"}
"""The one search of the default run: another test has compiled it for this shape."""
LIMITS_ON_GOODS = {
    "jit": (
        *("plant_time", "inbound_volume", "dc_volume", "outbound_volume", "retailer_volume"),
        *("dc_stock_limit", "retailer_stock_limit", "backlog_limit"),
    ),
    "channel": ("producer_capacity", "dc_capacity", "retailer_capacity"),
    "purchaser": ("warehouse_capacity", "supplier_capacity", "vehicle_capacity"),
}
OTHER_LIMITS = {
    "jit": ("shelf_life", "max_plants", "max_dcs"),
    "channel": ("shelf_life", "max_producers", "max_dcs", "max_retailers", "dc_max_age", "retailer_max_age"),
    "purchaser": (),
}


def made(model, seed):
    """Small instances whose limits bind. Those of one model have one shape, and share compiled programs."""
    if model == "jit":
        return drawn(seed, sizes=(2, 2, 2, 2, 1, 3))
    if model == "purchaser":
        return sc.load(tiny(seed))
    problem = sc.generate("dual-channel", 1, seed=seed)
    return times(problem, LIMITS_ON_GOODS[model], 0.15)


def times(problem, names, factor):
    return sc.change(problem, **dict.fromkeys(names, partial(np.multiply, factor)))


def scores(problem, algorithm, seed=0):
    """The plan's score and the bound's; lower is better."""
    effort = {} if algorithm == "exact" else {"generations": 30, "seed": seed}
    result = sc.solve(problem, algorithm, **effort)
    name, objective = next(iter(problem.objectives.items()))
    # A bound that the plan beat would have been replaced by a note.
    assert result.feasible and not result.notes
    return objective.sign * result.objectives[name], objective.sign * result.bound


def precision(model, algorithm):
    """The search of jit-perishable tells plans apart only to a few parts in a thousand."""
    return 5e-3 if model == "jit" and algorithm not in ("exact", "auto") else 1e-6


def best_of_a_few(problem, model, algorithm, target):
    """As `scores`. A short search of jit-perishable may be unlucky in any units, so it gets several seeds."""
    for seed in range(8 if model == "jit" and algorithm not in ("exact", "auto") else 1):
        score, bound = scores(problem, algorithm, seed)
        if score <= target + precision(model, algorithm) * abs(target):
            break
    return score, bound


def runs(seeds, search=SEARCH):
    return [
        pytest.param(
            model, name, seed, marks=SLOW if seed or name not in ("exact", search.get(model)) else ()
        )
        for model in MODELS
        for name in ("exact", "auto", "ga", "de", "vdo")
        for seed in range(seeds)
    ]


@pytest.mark.parametrize(("model", "algorithm", "seed"), runs(3))
def test_a_limit_times_a_million_makes_no_answer_worse(model, algorithm, seed):
    problem, limits = made(model, seed), LIMITS_ON_GOODS[model] + OTHER_LIMITS[model]
    before, allowed = scores(problem, algorithm)[0], precision(model, algorithm)
    for names in (*([name] for name in limits), limits):
        score, _ = best_of_a_few(times(problem, names, 1e6), model, algorithm, before)
        assert score <= before + allowed * abs(before), names


@pytest.mark.parametrize(("model", "algorithm", "seed"), runs(2))
def test_it_does_not_matter_how_far_off_the_limits_are(model, algorithm, seed):
    limits = LIMITS_ON_GOODS[model] + OTHER_LIMITS[model]
    loose = [sc.change(made(model, seed), **dict.fromkeys(limits, far)) for far in (999999, 1e12, 1e15)]
    optimum = scores(loose[0], "exact")[0]
    for problem in loose:
        score, bound = best_of_a_few(problem, model, algorithm, optimum)
        assert score == pytest.approx(optimum, precision(model, algorithm))
        assert bound <= optimum + 1e-6 * abs(optimum)


@pytest.mark.parametrize(("model", "algorithm", "seed"), runs(2, search={}))
def test_answers_scale_with_money_and_with_goods(model, algorithm, seed):
    problem = made(model, seed)
    optimum, fields = scores(problem, "exact")[0], problem.instance.parameters
    money = [name for name in fields if name.endswith(("_cost", "_price"))]
    goods = [*LIMITS_ON_GOODS[model], *(name for name in fields if name.endswith(("demand", "fixed_cost")))]
    # The purchaser's units are whole, so its answers do not scale with them.
    for names, factor in [(money, 1e-8), (money, 1e8)] + [(goods, 1e-3), (goods, 1e6)] * (
        model != "purchaser"
    ):
        found = best_of_a_few(times(problem, names, factor), model, algorithm, optimum * factor)
        score, bound = np.divide(found, factor)
        assert score == pytest.approx(optimum, precision(model, algorithm)), factor
        assert bound == pytest.approx(optimum) or (algorithm != "exact" and bound < optimum), factor


def test_tiny_costs_leave_the_example_its_optimum_and_bound():
    problem = sc.load("jit-1")
    money = [name for name in problem.instance.parameters if name.endswith("_cost")]
    found = np.divide(scores(times(problem, money, 1e-8), "exact"), 1e-8)
    assert found == pytest.approx([54231.88] * 2)


@pytest.mark.parametrize("example", ["jit-1", "purchaser-2", "channel-1", "vmi-3", "flowers-low"])
def test_weights_get_a_bound_on_the_distance(example):
    problem = sc.load(example)
    for name in problem.objectives:
        result = sc.solve(problem, "exact", weights={name: 1})
        assert (result.compromise["value"], result.compromise["bound"]) == pytest.approx((0, 0), abs=1e-6)


@pytest.mark.parametrize("seed", [71, 123, *(pytest.param(seed, marks=SLOW) for seed in range(60))])
def test_a_cost_that_stands_for_no_lane_does_not_hide_the_optimum(seed):
    """Given costs of 1e9 as they are, HiGHS proves a wrong optimum for about one such instance in twenty."""
    problem = drawn(seed, VARIANTS[(seed + 1) % 3], sizes=(2, 2, 2, 2, 1, 3))
    random, data = np.random.default_rng(seed), problem.data
    costs = [name for name in problem.instance.parameters if name.endswith("_cost")]
    barred = {
        name: random.random(data[name].shape) < 0.12 for name in costs if data[name].ndim >= (5, 1)[seed % 2]
    }
    dear, never = (
        sc.change(problem, **{name: np.where(cells, cost, data[name]) for name, cells in barred.items()})
        for cost in (1e5, 1e9)
    )
    known, found = sc.check(never, sc.solve(dear, "exact").plan), sc.solve(never, "exact")
    assert found.feasible == known.feasible and not found.notes
    if found.feasible:
        assert found.objectives["cost"] <= known.objectives["cost"] * (1 + 1e-6) and found.gap < 1e-6


def test_demand_that_the_model_would_count_as_none_is_refused():
    with pytest.raises(sc.InputError, match=r"base_demand.*smaller units"):
        times(made("channel", 0), ["base_demand"], 1e-8)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("method", ["bound", "exact", pytest.param("auto", marks=SLOW)])
def test_each_method_honours_the_weight_offset_and_limit_of_a_goal(model, method):
    problem = made(model, 1)
    optimum = scores(problem, "exact")[0]
    plain = Goal.single(problem.objectives, next(iter(problem.objectives)))

    def bound_on(goal):
        more = {"bound": (), "exact": (None,), "auto": (lambda deadline: [],)}[method]
        found = getattr(problem.model, method)(problem.instance, goal, Deadline(), *more)
        return found if method == "bound" else math.inf if found.infeasible else found.bound

    def no_worse_than(score):
        limit = np.where(plain.weights != 0, score, np.inf)
        return plain._replace(high=limit) if plain.weights[0] > 0 else plain._replace(low=-limit)

    least = bound_on(plain)
    assert least == pytest.approx(optimum) or (method == "bound" and least < optimum)
    assert (bound_on(Goal.weighted(3e-4 * plain.weights, -7)) + 7) / 3e-4 == pytest.approx(least, rel=2e-2)
    assert bound_on(no_worse_than(optimum + 1)) <= optimum + 1e-6 * abs(optimum)
    assert bound_on(no_worse_than(least - 0.2 * abs(least))) == math.inf
    # The worst plan is no better than the best.
    worst = bound_on(Goal.weighted(-plain.weights))
    assert worst is None or worst <= -optimum


def test_a_shortage_earns_the_purchaser_nothing():
    problem = sc.change(sc.load(tiny(1)), demand=[1, 9], initial_stock=0, defect_rate=0, holding_cost=5)
    result = sc.check(problem, {"trips": [trip(loads=[3])]})
    assert result.violations == {"demand": 7} and result.parts["holding"] == 2 * 5


def test_a_workbook_plan_that_runs_short_pays_only_for_stock_that_it_holds():
    problem = sc.load(FAULTS / "tp.xlsx")
    result, data = sc.check(problem, FAULTS / "tp_plan_short.xlsx"), problem.data
    good = np.zeros(len(data.demand))
    for one in result.plan["trips"]:
        good[one["period"]] += one["loads"] @ (1 - data.defect_rate[one["stops"], one["period"]])
    stock = data.initial_stock + np.cumsum(good - data.demand)
    assert data.holding_cost @ stock == pytest.approx(-48_360, abs=0.5) and "demand" in result.violations
    assert result.parts["holding"] == pytest.approx(data.holding_cost @ stock.clip(0))


def test_shipping_what_a_dc_never_had_earns_no_holding_cost():
    problem = made("jit", 0)
    plan = {name: np.array(values) for name, values in sc.solve(problem, "exact").plan.items()}
    result = sc.check(problem, plan | {"inbound": 0 * plan["inbound"]})
    assert "dc_stock_not_negative" in result.violations and result.parts["holding"] == 0


def test_delivering_more_than_is_wanted_earns_no_lost_sales():
    problem = made("channel", 0)
    plan = {name: np.array(values) for name, values in sc.solve(problem, "exact").plan.items()}
    result = sc.check(problem, plan | {"store": plan["store"] + 1000})
    assert "served_share" in result.violations and result.parts["lost_sales"] == 0
