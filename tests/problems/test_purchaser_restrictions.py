"""The purchaser with missing lanes, no limits, fixed decisions and a user's rules, against brute force."""

import itertools
import math
from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest

import jaxopt_sc as sc
from jaxopt_sc.core.assessment import Assessor
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.encoding import Context
from jaxopt_sc.core.errors import ResultWarning
from jaxopt_sc.problems.traveling_purchaser import MODEL
from jaxopt_sc.problems.traveling_purchaser.exact.bound import proven_cost
from jaxopt_sc.problems.traveling_purchaser.exact.clusters import clustered
from jaxopt_sc.problems.traveling_purchaser.exact.leg_program import solve_legs
from jaxopt_sc.problems.traveling_purchaser.schema import Trip, plan_of, trips_of, write_plan
from jaxopt_sc.problems.traveling_purchaser.search.lanes import passable, shortest_drives, within_reach
from jaxopt_sc.problems.traveling_purchaser.search.network import network_of
from jaxopt_sc.solving.posing import restricted
from tests.problems.test_traveling_purchaser import GOAL, drive, tiny, trip, weighted_cost

SLOW = pytest.mark.exhaustive
CAPACITIES = ("supplier_capacity", "vehicle_capacity", "warehouse_capacity")
ROUTES = [route for size in (1, 2, 3) for route in itertools.permutations(range(3), size)]
NONE = math.inf

pytestmark = pytest.mark.filterwarnings("ignore:Stock runs short")


class Case(NamedTuple):
    data: dict | None = None
    fix: dict | None = None
    rule: tuple | None = None
    """A function of bought [supplier, period], its least value and its most."""


RING = {"depot_cost": [4, NONE, 30], "travel_cost": [[0, 3, NONE], [NONE, 0, 7], [NONE, 5, 0]]}
CASES = {
    "ring": Case(RING),
    "passing": Case(RING | {"supplier_capacity": [[0, 1], [6, 6], [1, 0]]}),
    "star": Case({"travel_cost": [[0, NONE, NONE], [NONE, 0, NONE], [NONE, NONE, 0]]}),
    "dead end": Case({"depot_cost": [4, NONE, 30], "travel_cost": [[0, 1, 9], [1, 0, NONE], [9, NONE, 0]]}),
    "ban": Case(fix={"bought": [[0, 0], [None, None], [None, None]]}),
    "amounts": Case(fix={"bought": [[None, 1], [None, None], [2, None]]}),
    "trip": Case(fix={"trips": [trip(0, 1, [2, 0], [1, 2])]}),
    "free loads": Case(fix={"trips": [trip(0, 0, [1, 2], [None, 1]), trip(1, 1, [2], [None])]}),
    "stays in": Case(fix={"trips": [trip(1, 0, [], [])]}),
    "trip and amount": Case(
        RING, {"trips": [trip(1, 0, [2], [None])], "bought": [[None] * 2, [1, None], [None] * 2]}
    ),
    "at most": Case(rule=(lambda bought: bought[0].sum(), -NONE, 2)),
    "at least": Case(rule=(lambda bought: bought[2].sum(), 4, NONE)),
    "exactly": Case(rule=(lambda bought: bought[1].sum(), 3, 3)),
    "one cell": Case(rule=(lambda bought: 2 * bought[1, 1], 3, NONE)),
    "share": Case(rule=(lambda bought: bought[0].sum() - 0.3 * bought.sum(), -NONE, 0)),
    "squares": Case(rule=(lambda bought: (bought[0] ** 2).sum(), -NONE, 4)),
}
NOT_LINEAR = {"squares"}
QUICK_SEARCHES = {"ring", "passing", "star", "dead end", "at most", "at least", "exactly", "trip and amount"}
"""These take two compiled programs."""


def posed(case, seed):
    given = tiny(seed)
    given["data"] |= case.data or {}
    problem = sc.load(given)
    if case.rule:
        function, low, high = case.rule
        make = sc.equal_to if low == high else sc.at_most if low == -NONE else sc.at_least
        problem = sc.constrain(
            problem, mine=make(lambda plan: function(plan["bought"]), min(low, high, key=abs))
        )
    return given, problem


def brute_force(given, case):
    data, fix = given["data"], case.fix or {}
    standing = {(one["period"], one["vehicle"]): one for one in fix.get("trips", ())}

    def choices(period, vehicle):
        """The least cost of each way to load the vehicle."""
        own, capacity, found = standing.get((period, vehicle)), data["vehicle_capacity"][vehicle], {}
        for route in [tuple(own["stops"])] if own else [(), *ROUTES]:
            held = own["loads"] if own else [None] * len(route)
            for loads in itertools.product(*(range(int(capacity) + 1) if h is None else [h] for h in held)):
                by_supplier = tuple(dict(zip(route, loads, strict=True)).get(s, 0) for s in range(3))
                cost = drive(data, vehicle, route) if route else 0
                if sum(loads) <= capacity and cost < found.get(by_supplier, math.inf):
                    found[by_supplier] = cost
        return found.items()

    periods = [{}, {}]
    for period, transport in enumerate(periods):
        for (first, one), (second, other) in itertools.product(choices(period, 0), choices(period, 1)):
            both = tuple(a + b for a, b in zip(first, second, strict=True))
            if all(both[s] <= data["supplier_capacity"][s][period] for s in range(3)):
                transport[both] = min(transport.get(both, math.inf), one + other)
    amounts, best = np.array(fix.get("bought", math.nan), float), math.inf
    for bought in itertools.product(*periods):
        cost, within = weighted_cost(given, bought, periods[0][bought[0]] + periods[1][bought[1]])
        if within and cost < best and not (np.abs(np.transpose(bought) - amounts) > 0).any():
            function, low, high = case.rule or (np.sum, -NONE, NONE)
            best = cost if low - 1e-9 <= function(np.transpose(bought)) <= high + 1e-9 else best
    return best


@cache
def optimum(name, seed):
    return brute_force(posed(CASES[name], seed)[0], CASES[name])


def cases(names, quick=(), seeds=8):
    """One seed of each in the default run, unless `quick` names fewer."""
    return [
        pytest.param(name, seed, marks=() if seed == 1 and name in (quick or names) else SLOW)
        for name in names
        for seed in range(seeds)
    ]


LINEAR = [name for name in CASES if name not in NOT_LINEAR]


def test_every_case_of_the_default_run_has_a_plan_and_changes_the_optimum():
    free = brute_force(tiny(1), Case())
    assert {name: optimum(name, 1) for name in CASES if not free != optimum(name, 1) < math.inf} == {}


@pytest.mark.parametrize(("name", "seed"), cases(LINEAR))
def test_the_programs_equal_brute_force(name, seed):
    (_, problem), best, fix = posed(CASES[name], seed), optimum(name, seed), CASES[name].fix
    whole = restricted(problem, fix)
    network = network_of(whole.instance)
    on_legs, bound = solve_legs(network, Deadline(), None), MODEL.bound(whole.instance, GOAL, Deadline())
    for result in sc.solve(problem, "exact", fix=fix), sc.solve(problem, "auto", fix=fix):
        assert result.proven_infeasible == (best == math.inf) != result.feasible
        assert best == math.inf or (result.objectives["cost"], result.bound) == pytest.approx((best, best))
        assert "no_lane" not in result.violations
    if best < math.inf:
        checked = Assessor(whole)(plan_of(on_legs.trips))
        assert not checked.violations
        assert (checked.values[0], proven_cost(on_legs.solution, network)) == pytest.approx((best, best))
        assert 0.3 * best < bound <= best + 1e-6


@pytest.mark.parametrize(("name", "seed"), cases(list(CASES), QUICK_SEARCHES))
def test_the_search_comes_close_to_brute_force(name, seed):
    (_, problem), best = posed(CASES[name], seed), optimum(name, seed)
    effort = {"generations": 1000, "target": best * (1 + 1e-6)} if best < math.inf else {"generations": 10}
    result = sc.solve(problem, "de", fix=CASES[name].fix, **effort)
    assert result.feasible == (best < math.inf) and "no_lane" not in result.violations
    assert best == math.inf or result.objectives["cost"] == pytest.approx(best, 5e-3)


@SLOW
@pytest.mark.parametrize("algorithm", ["ga", "vdo"])
@pytest.mark.parametrize("name", ["passing", "trip and amount", "free loads", "exactly"])
def test_so_do_the_other_searches(name, algorithm):
    result = sc.solve(posed(CASES[name], 1)[1], algorithm, fix=CASES[name].fix, generations=10)
    assert result.feasible and result.objectives["cost"] == pytest.approx(optimum(name, 1))


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if not case.rule])
def test_the_first_plan_keeps_to_lanes_and_to_what_is_fixed(name):
    whole = restricted(posed(CASES[name], 1)[1], CASES[name].fix)
    broken = Assessor(whole)(MODEL.first_plan(whole.instance, Deadline())).violations
    assert set(broken) <= {"demand", "warehouse_capacity"}


def test_exact_refuses_a_rule_on_one_vehicle_that_its_plan_breaks():
    problem = sc.constrain(sc.load(tiny(1)), light=sc.at_most(lambda plan: plan["loaded"].sum(2), 1))
    with pytest.raises(sc.InputError, match="cannot keep to light"):
        sc.solve(problem, "exact")


def sparse(problem, nearest, cost=NONE):
    """Each place keeps its lanes to the few nearest."""
    data = problem.data
    travel = np.block(
        [[data.travel_cost, data.depot_cost[:, None]], [data.depot_cost[None], np.zeros((1, 1))]]
    )
    kept = travel <= np.sort(travel)[:, nearest, None]
    travel = np.where(kept | kept.T, travel, cost)
    return sc.change(problem, travel_cost=travel[:-1, :-1], depot_cost=travel[-1, :-1])


def closed_roads(problem, cost):
    """The example's two best suppliers lose their lanes to the depot too."""
    problem = sparse(problem, 3, cost)
    return sc.change(problem, depot_cost=np.where(np.arange(6) < 2, cost, problem.data.depot_cost))


ON_THE_EXAMPLE = {
    "lanes": lambda problem: closed_roads(problem, NONE),
    "at most": lambda problem: sc.constrain(problem, mine=sc.at_most(lambda p: p["bought"][0].sum(), 150)),
    "at least": lambda problem: sc.constrain(problem, mine=sc.at_least(lambda p: p["bought"][2].sum(), 300)),
    "shares": lambda problem: sc.constrain(
        problem, mine=sc.at_most(lambda p: p["bought"].sum(1), lambda p: 0.3 * p["bought"].sum())
    ),
}


@SLOW
@pytest.mark.parametrize("name", ON_THE_EXAMPLE)
def test_the_search_comes_close_to_exact_on_an_example(name):
    problem = ON_THE_EXAMPLE[name](sc.load("purchaser-2"))
    best, found = sc.solve(problem, "exact"), sc.solve(problem, "de", generations=200)
    assert best.feasible and best.gap < 1e-6 and best.objectives["cost"] > 4_486_093
    assert found.feasible and found.objectives["cost"] == pytest.approx(best.objectives["cost"], 5e-3)


@pytest.mark.parametrize(
    ("name", "fix"),
    [
        ("lanes", None),
        ("at most", {"trips": [trip(0, 1, [4, 2], [None, 30]), trip(1, 0, [], [])]}),
        ("at least", {"bought": np.where(np.eye(6, 3, -3), 37, np.nan)}),
    ],
)
def test_a_plan_of_clusters_keeps_to_all_of_it(name, fix):
    whole = restricted(ON_THE_EXAMPLE[name](sc.load("purchaser-2")), fix)
    assert not Assessor(whole)(plan_of(clustered(network_of(whole.instance), Deadline()))).violations


@SLOW
def test_the_search_finds_the_best_single_supplier():
    problem = sc.load("purchaser-2")
    alone = [
        sc.solve(problem, "exact", fix={"bought": np.where(one[:, None], None, [0] * 3)}) for one in np.eye(6)
    ]
    rule = sc.at_most(lambda plan: jnp.sum(plan["bought"].sum(1) > 0), 1)
    found = sc.solve(sc.constrain(problem, single=rule), "de", generations=100)
    best = min(result.objectives["cost"] for result in alone if result.feasible)
    assert found.feasible and found.objectives["cost"] == pytest.approx(best, 5e-3)


def test_a_missing_lane_equals_a_prohibitive_cost():
    missing, dear = (sc.solve(closed_roads(sc.load("purchaser-2"), cost), "exact") for cost in (NONE, 1e8))
    assert missing.objectives["cost"] > 4_486_093
    assert missing.feasible and missing.objectives == pytest.approx(dear.objectives)


@pytest.mark.parametrize(
    ("stops", "named"), [([0, 2], [1, 3]), ([1, 2], [2]), ([2, 1], [2]), ([0, 1, 2], []), ([2], [])]
)
def test_check_names_both_ends_of_a_leg_with_no_lane(stops, named):
    result = sc.check(posed(CASES["ring"], 1)[1], {"trips": [trip(1, 0, stops, [1] * len(stops))]})
    places = sorted(one.where for one in result.breaches if one.constraint == "no_lane")
    assert places == [f"period 2, vehicle 1, supplier {number}" for number in named]
    assert math.isfinite(result.objectives["cost"])


def test_a_supplier_that_is_cut_off_is_named():
    case = Case(CASES["dead end"].data | {"supplier_capacity": [[0, 0], [9, 9], [0, 0]]})
    problem = posed(case, 1)[1]
    with pytest.warns(ResultWarning, match="No trip can reach supplier 2 "):
        result = sc.solve(problem, "exact")
    assert result.proven_infeasible and set(result.violations) == {"demand"}
    assert MODEL.tables(plan_of([]), problem.instance)[-1].rows == [("supplier 2",)]


STRANDED = Case(CASES["star"].data | {"demand": 6, "defect_rate": 0, "supplier_capacity": [[2, 2]] * 3})
"""The suppliers have enough and the vehicles have the room, but two vehicles cannot call at three."""


@pytest.mark.parametrize("algorithm", ["exact", "auto"])
def test_infeasibility_that_only_the_routes_show_is_proven(algorithm):
    result = sc.solve(posed(STRANDED, 0)[1], algorithm)
    assert result.proven_infeasible and set(result.violations) == {"demand"}


@pytest.mark.parametrize("two_way", [True, False])
def test_reach_and_routes_agree_with_a_list_of_all_routes(two_way):
    random = np.random.default_rng(0)
    routes = [route for size in range(1, 6) for route in itertools.permutations(range(5), size)]
    for _ in range(40):
        lanes = random.random((6, 6)) < (0.25 if two_way else 0.4)
        lanes = lanes | lanes.T if two_way else lanes
        travel = np.where(np.eye(6), 0, np.where(lanes, random.random((6, 6)), NONE))
        driven = {r for r in routes if all(lanes[leg] for leg in itertools.pairwise((5, *r, 5)))}
        on_a_route = np.isin(range(5), [stop for route in driven for stop in route])
        assert (within_reach(travel) == on_a_route if two_way else within_reach(travel) >= on_a_route).all()
        for stops in [(0,), (1, 2)]:
            route = passable(travel, shortest_drives(travel), stops)
            assert route is None or (route in driven and tuple(s for s in route if s in stops) == stops)
        assert (passable(travel, shortest_drives(travel), [0]) is not None) == on_a_route[0]


@pytest.mark.parametrize("algorithm", ["exact", pytest.param("de", marks=SLOW)])
@pytest.mark.parametrize("names", [CAPACITIES, *([one] for one in CAPACITIES)])
def test_no_limit_equals_a_loose_one(names, algorithm):
    given = tiny(1)
    given["data"]["defect_rate"][2][0] = 1
    unlimited, loose = (sc.change(sc.load(given), **dict.fromkeys(names, most)) for most in (NONE, 1000))
    best = sc.solve(loose, "exact").objectives["cost"]
    result = sc.solve(unlimited, algorithm, **({"generations": 10} if algorithm == "de" else {}))
    assert result.feasible and result.objectives["cost"] == pytest.approx(best)
    assert result.bound <= best + 1e-6
    plan = MODEL.first_plan(unlimited.instance, Deadline())
    assert not Assessor(unlimited)(plan).violations
    assert (MODEL.tables(plan, unlimited.instance)[0].rows[0][4] == "no limit") == (CAPACITIES[1] in names)


@pytest.mark.parametrize(
    "case",
    [
        Case(fix={"bought": [[500, None], [None, None], [None, None]]}),
        Case(rule=(lambda bought: bought[1].sum(), 500, NONE)),
        Case(rule=(lambda bought: bought[1].sum() - 60 * bought[0].sum(), 0, 0)),
    ],
)
def test_with_no_limits_far_more_can_be_asked_for_than_is_needed(case):
    unlimited, loose = (
        posed(case._replace(data=dict.fromkeys(CAPACITIES, most)), 1)[1] for most in (NONE, 600)
    )
    found, best = (sc.solve(problem, "exact", fix=case.fix) for problem in (unlimited, loose))
    assert found.feasible and found.objectives == pytest.approx(best.objectives) and found.gap < 1e-6


IMPOSSIBLE = {
    "over a capacity": Case(fix={"bought": [[50, None], [None, None], [None, None]]}),
    "all banned": Case(fix={"bought": [[0, 0]] * 3}),
    "overloaded": Case({"supplier_capacity": 9, "demand": 4}, {"trips": [trip(0, 0, [0, 1], [2, 3])]}),
    "at odds": Case(fix={"trips": [trip(loads=[2])], "bought": [[1, None], [None, None], [None, None]]}),
    "no lane": Case(RING, {"trips": [trip(0, 0, [1], [None])]}),
}


@pytest.mark.parametrize("name", IMPOSSIBLE)
def test_a_fix_that_cannot_be_met_ends_infeasible_and_is_repaired_if_data_can_do_that(name):
    problem, fix = posed(IMPOSSIBLE[name], 1)[1], IMPOSSIBLE[name].fix
    assert all(sc.solve(problem, method, fix=fix).proven_infeasible for method in ("exact", "auto"))
    changes = MODEL.repair(restricted(problem, fix).instance, Deadline())
    assert (changes is None) == (name in ("at odds", "no lane"))
    assert changes is None or sc.solve(sc.change(problem, **changes), "exact", fix=fix).feasible


@pytest.mark.parametrize("name", [pytest.param(one, marks=[SLOW] * (one != "at odds")) for one in IMPOSSIBLE])
def test_nor_does_the_search_drop_it(name):
    result = sc.solve(posed(IMPOSSIBLE[name], 1)[1], "de", fix=IMPOSSIBLE[name].fix, generations=2)
    assert not result.feasible and not any("float" in note for note in result.notes)


@pytest.mark.parametrize(
    ("fix", "cause"),
    [
        ({"trips": [trip(), trip(stops=[1])]}, r"period 1, vehicle 1.*given twice"),
        ({"trips": [trip(stops=[0, 0], loads=[1, 1])]}, "calls at a supplier twice"),
        ({"trips": [trip(stops=[7])]}, r"stops\[0\]"),
        ({"trips": [trip(loads=["many"])]}, r"loads\[0\]"),
        ({"bougth": 0}, "did you mean 'bought'"),
        ({"loaded": [[[1, None, None]] * 2] * 2}, "only on a trip that stands"),
        ({"stop_number": [[[2, 0, 0]] * 2] * 2}, "count the stops from 1"),
    ],
)
def test_a_malformed_fix_is_bad_input(fix, cause):
    with pytest.raises(sc.InputError, match=cause):
        sc.solve(sc.load(tiny(1)), "exact", fix=fix)


@pytest.mark.parametrize("file", ["plan.xlsx", "result.json"])
def test_the_trips_left_in_a_file_stand(file, tmp_path):
    problem, fix = sc.load(tiny(1)), CASES["trip"].fix
    part = sc.check(problem, fix)
    sc.save(problem, tmp_path / file, plan=part) if file == "plan.xlsx" else part.save(tmp_path / file)
    result = sc.solve(problem, "exact", fix=tmp_path / file)
    assert fix["trips"][0] in result.plan["trips"]
    assert result.objectives["cost"] == pytest.approx(optimum("trip", 1))


def test_decisions_follow_from_the_trips():
    plan = plan_of([Trip(0, 1, [2, 0], [0, 3]), Trip(1, 0, [1], [2]), Trip(1, 1, [1, 0, 2], [1, 1, 2])])
    found = {name: values.tolist() for name, values in MODEL.decisions(plan, sc.load(tiny(1)).data).items()}
    assert found == {
        "bought": [[3, 1], [0, 3], [0, 2]],
        "loaded": [[[0, 0, 0], [3, 0, 0]], [[0, 2, 0], [1, 1, 2]]],
        "stop_number": [[[0, 0, 0], [2, 0, 1]], [[0, 1, 0], [2, 1, 3]]],
    }


@pytest.mark.parametrize("name", ["ring", "star", "ban", "free loads"])
def test_a_start_that_no_longer_fits_is_mended(name):
    whole = restricted(posed(CASES[name], 1)[1], CASES[name].fix)
    encoding = MODEL.encode(whole.instance, None, Deadline())
    old = [Trip(0, 0, [1, 0, 1], [2, 1.5, -1]), Trip(0, 0, [2], [1]), Trip(1, 1, [0, 2], [40, 1])]
    genes = {name: np.asarray(values, int) for name, values in encoding.genes_of(plan_of(old)).items()}
    plan = encoding.decode(genes, Context(None, encoding.tables, None))
    assert set(Assessor(whole)(plan).violations) <= {"demand", "warehouse_capacity"}
    assert {one["period"] for one in write_plan(plan, whole.instance)["trips"] if any(one["loads"])} == {0, 1}


def test_a_start_that_fits_is_kept_as_it_is():
    encoding = MODEL.encode(posed(CASES["ring"], 1)[1].instance, None, Deadline())
    old = [Trip(0, 1, [0, 1, 2], [0, 2, 0]), Trip(1, 0, [2], [2])]
    assert (
        trips_of(encoding.decode(encoding.genes_of(plan_of(old)), Context(None, encoding.tables, None)))
        == old
    )


PLAIN = {"defect_rate": 0, "initial_stock": 0, "warehouse_capacity": 0, "supplier_capacity": 10}


@pytest.mark.parametrize(
    ("data", "least"),
    [
        # The fleet carries 3 + 5. Cutting one period's demand beats raising a capacity, but not two periods'.
        (PLAIN | {"demand": [10, 1]}, 2 / 10),
        (PLAIN | {"demand": [9, 9]}, 0.5 / 3.5),
        (PLAIN | {"demand": [2, 2], "initial_stock": 8, "warehouse_capacity": 4}, 2 / 8),
        (PLAIN | {"demand": [2.5, 2]}, 0.5 / 2.5),
        (STRANDED.data | {"initial_stock": 0}, 2 * 2 / 6),
        (PLAIN | {"demand": [3e9, 1e9], "vehicle_capacity": 1e9, "supplier_capacity": NONE}, 1 / 3),
    ],
)
def test_a_repair_is_the_least_that_makes_a_plan_possible(data, least):
    problem = posed(Case(data), 1)[1]
    changes = MODEL.repair(problem.instance, Deadline())
    size = sum(
        np.sum(np.abs(new - problem.data[n]) / np.maximum(1, problem.data[n])) for n, new in changes.items()
    )
    assert size == pytest.approx(least, 1e-3)
    assert sc.solve(sc.change(problem, **changes), "exact").feasible


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=SLOW) for seed in range(2, 12))])
def test_a_repair_with_awkward_defects_is_feasible_for_the_search_too(seed):
    problem = posed(Case(RING | {"demand": [9.3, 11.7]}), seed)[1]
    repaired = sc.change(problem, **MODEL.repair(problem.instance, Deadline()))
    assert sc.solve(problem, "exact").proven_infeasible
    assert sc.solve(repaired, "exact").feasible and sc.solve(repaired, "de", generations=10).feasible


def test_duals_equal_solving_again_where_the_trips_stay():
    prices = np.reshape([10, 10, 14, 30, 19, 40], (3, 2, 1)) + np.zeros(3)
    data = {"demand": [100, 100], "defect_rate": 0, "holding_cost": 1, "warehouse_capacity": 20}
    data |= {"tier_price": prices, "tier_start": [[[0, 500, 600]] * 2] * 3, "initial_stock": 0}
    data |= {"supplier_capacity": [[30, 30], [200, 200], [200, 200]], "vehicle_capacity": [200, 0]}
    problem = posed(Case(data), 1)[1]
    best = sc.solve(problem, "exact")
    duals = MODEL.duals(
        problem.instance, GOAL, plan_of([Trip(**one) for one in best.plan["trips"]]), Deadline()
    )
    assert duals["supplier_capacity"][0].max() < 0 and duals["warehouse_capacity"][0] < 0
    for name, index in (
        ("supplier_capacity", (0, 0)),
        ("supplier_capacity", (0, 1)),
        ("warehouse_capacity", 0),
    ):
        eased = problem.data[name].copy()
        eased[index] += 1
        again = sc.solve(sc.change(problem, **{name: eased}), "exact")
        assert duals[name][index] == pytest.approx(again.objectives["cost"] - best.objectives["cost"])
