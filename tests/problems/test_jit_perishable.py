"""The JIT model against plain-Python pricing, brute force and the reference values."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

import jaxopt_sc as sc
from jaxopt_sc._jit import jit
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.encoding import Context
from jaxopt_sc.core.errors import InputError, TooLargeError
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.operators import rng
from jaxopt_sc.problems.jit_perishable import MODEL
from jaxopt_sc.problems.jit_perishable.exact import bound, solve
from jaxopt_sc.problems.jit_perishable.schema import SCHEMA
from jaxopt_sc.problems.jit_perishable.search import encoding, finish, flows, moves, rows
from tests.shared import reference, shared_file

VARIANTS = ("fresh", "spoilage", "markdown")
GOAL = Goal.weighted([1.0])


def drawn(seed, variant="fresh", sizes=(1, 2, 2, 2, 1, 3), **changes):
    """An instance in which every kind of limit can bind."""
    sets, random = dict(zip(SCHEMA.sets, sizes, strict=True)), np.random.default_rng(seed)
    period_demand = 10 * sets["retailer"] * sets["product"]
    sizes = {
        "plant_fixed_cost": 60,
        "dc_fixed_cost": 40,
        "demand": 10,
        "dc_stock_limit": 20,
        "retailer_stock_limit": 8,
        "backlog_limit": 8,
        "plant_time": 2.2 * period_demand / sets["plant"],
        "inbound_volume": 2.2 * period_demand / sets["plant"] / sets["mode"],
        "dc_volume": 3 * period_demand / sets["dc"],
        "outbound_volume": 2.5 * period_demand / sets["dc"] / sets["mode"],
        "retailer_volume": 17 * sets["product"],
        "late_share": 0.1,
    }
    data = {
        one.name: (sizes.get(one.name, 1) * random.uniform(0.5, 1.5, [sets[s] for s in one.over])).tolist()
        for one in SCHEMA.parameters
        if not one.added
    }
    life = [1 + product % 2 for product in range(sets["product"])]
    data |= {"shelf_life": life, "markdown_periods": 1, "max_plants": sets["plant"], "max_dcs": sets["dc"]}
    options = {"variant": variant}
    return sc.load(
        {"format": 1, "model": SCHEMA.name, "sets": sets, "options": options, "data": data | changes}
    )


def spelled_out(data, x, y, plant_open, dc_open):
    """The model's page in loops. Amounts may be numbers, or vectors of coefficients with a constant last.

    Gives the linear cost, the (rate, amount) pairs that cost when positive, and what must not be positive.
    """
    plants, dcs, products, modes, periods = map(range, data.inbound_cost.shape)
    retailers, last = range(len(data.demand)), periods[-1]
    one = np.eye(x.shape[-1])[-1] if x.ndim == 6 else 1.0
    each = itertools.product
    if plant_open.ndim == 2:
        plant_open, dc_open = np.multiply.outer(plant_open, one), np.multiply.outer(dc_open, one)

    def usable(j, p, t):
        share = 1 - data.late_share[p] if data.variant == "spoilage" else 1
        arrived = sum(x[i, j, p, m, s] for i, m, s in each(plants, modes, periods[: t + 1]))
        return one * data.initial_dc_stock[j, p] + share * arrived

    def sent(js, ks, p, t):
        return sum(y[j, k, p, m, s] for j, k, m, s in each(js, ks, modes, periods[: t + 1]))

    def sold(ks, p, t):
        """Beyond the retailers' opening stock."""
        return one * sum(data.demand[k, p, : t + 1].sum() - data.initial_retailer_stock[k, p] for k in ks)

    cost = np.tensordot(data.plant_fixed_cost, plant_open) + np.tensordot(data.dc_fixed_cost, dc_open)
    hinges, limits = [], []
    late_cost = {"fresh": 0, "spoilage": data.spoilage_cost, "markdown": data.markdown_cost}[data.variant]
    for i, j, p, m, t in np.ndindex(data.inbound_cost.shape):
        rate = (
            data.inbound_cost[i, j, p, m, t] + data.production_cost[i, p, t] + late_cost * data.late_share[p]
        )
        cost = cost + rate * x[i, j, p, m, t]
    cost = cost + sum(data.outbound_cost[lane] * y[lane] for lane in np.ndindex(data.outbound_cost.shape))
    for p, t in each(products, periods):
        life = int(data.shelf_life[p])
        for j in dcs:
            stock = usable(j, p, t) - sent([j], retailers, p, t)
            hinges.append((data.holding_cost[j, p, t], stock))
            limits += [-stock, stock - one * data.dc_stock_limit[j, p, t] * (t < last)]
            limits.append(usable(j, p, t) - sent([j], retailers, p, t + life))
        for k in retailers:
            position = sent(dcs, [k], p, t) - sold([k], p, t)
            hinges += [(data.earliness_cost[k, p, t], position), (data.tardiness_cost[k, p, t], -position)]
            limits.append(position - one * data.retailer_stock_limit[k, p, t] * (t < last))
            limits.append(-position - one * data.backlog_limit[k, p, t] * (t < last))
            limits.append(sent(dcs, [k], p, t) - sold([k], p, t + life))
        inflow = sum(usable(j, p, t) for j in dcs)
        limits.append(inflow - sold(retailers, p, t + life))
        if data.variant == "markdown":
            hinges.append(
                (data.markdown_cost, inflow - sold(retailers, p, t + life - int(data.markdown_periods)))
            )

    def volume(flow, sources, targets, by, t):
        return sum(
            data.unit_volume[p, t] * flow[a, b, p, m, t]
            for a, b, p, m in each(sources, targets, products, by)
        )

    for t in periods:
        for i in plants:
            time = sum(
                data.production_time[i, p, t] * x[i, j, p, m, t] for j, p, m in each(dcs, products, modes)
            )
            limits.append(time - data.plant_time[i, t] * plant_open[i, t])
            limits += [
                volume(x, [i], dcs, [m], t) - data.inbound_volume[i, m, t] * plant_open[i, t] for m in modes
            ]
        for j in dcs:
            limits.append(volume(x, plants, [j], modes, t) - data.dc_volume[j, t] * dc_open[j, t])
            limits += [
                volume(y, [j], retailers, [m], t) - data.outbound_volume[j, m, t] * dc_open[j, t]
                for m in modes
            ]
        limits += [volume(y, dcs, [k], modes, t) - one * data.retailer_volume[k, t] for k in retailers]
        limits += [
            plant_open[:, t].sum(0) - one * data.max_plants,
            dc_open[:, t].sum(0) - one * data.max_dcs,
        ]
    return cost, hinges, limits


def priced_by_hand(data, plan):
    """The cost, and the largest breach."""
    cost, hinges, limits = spelled_out(data, *(np.asarray(plan[field.name], float) for field in SCHEMA.plan))
    return cost + sum(rate * max(amount, 0) for rate, amount in hinges), max(limits)


def least_cost(data, plant_open, dc_open):
    inbound, size = data.inbound_cost.size, data.inbound_cost.size + data.outbound_cost.size
    unit = np.eye(size, size + 1)
    x, y = (
        unit[:inbound].reshape(*data.inbound_cost.shape, -1),
        unit[inbound:].reshape(*data.outbound_cost.shape, -1),
    )
    cost, hinges, limits = spelled_out(data, x, y, plant_open, dc_open)
    amounts = np.array([amount for _, amount in hinges] + limits)
    matrix = np.hstack([amounts[:, :-1], -np.eye(len(amounts), len(hinges))])
    rates = [*cost[:-1], *(rate for rate, _ in hinges)]
    solution = milp(rates, constraints=LinearConstraint(matrix, ub=-amounts[:, -1]))
    return solution.fun + cost[-1] if solution.status == 0 else math.inf


def brute_force(data):
    plants, periods = data.plant_time.shape
    best, too_few = math.inf, []
    for bits in itertools.product((1, 0), repeat=(plants + len(data.dc_volume)) * periods):
        sites = np.split(np.reshape(bits, (-1, periods)), [plants])
        allowed = sites[0].sum(0).max() <= data.max_plants and sites[1].sum(0).max() <= data.max_dcs
        # Closing a site cannot cure a lack of capacity.
        if allowed and not any(np.less_equal(bits, other).all() for other in too_few):
            cost = least_cost(data, *sites)
            best, too_few = min(best, cost), too_few + [bits] * math.isinf(cost)
    return best


def prepared(problem):
    code = encoding.encode(problem.instance, GOAL, Deadline())
    return code, jax.device_put(Context(problem.data, code.tables, GOAL))


@pytest.mark.parametrize("variant", VARIANTS)
def test_random_genes_are_priced_as_by_hand(variant):
    stock = {"initial_dc_stock": [[1, 2], [3, 4], [5, 6]], "initial_retailer_stock": [[7, 0], [2, 30]]}
    problem, random = drawn(0, variant, (2, 3, 2, 2, 2, 4), **stock), np.random.default_rng(1)
    code, context = prepared(problem)
    decode = jit(effort=0)(code.decode)
    for _ in range(3):
        genes = {name: random.integers(2, size=gene.shape) for name, gene in code.genes.items()}
        genes["memory"] = random.uniform(0, 4, code.genes["memory"].shape).astype(np.float32)
        plan = jax.device_get(decode(genes, context))
        checked = sc.check(problem, plan)
        assert checked.objectives["cost"] == pytest.approx(priced_by_hand(problem.data, plan)[0], rel=1e-9)
        assert not checked.feasible


@pytest.mark.parametrize(
    ("variant", "sizes", "changes"),
    [
        ("fresh", (1, 2, 2, 2, 1, 3), {}),
        ("spoilage", (2, 1, 2, 1, 2, 2), {"max_plants": 1, "plant_time": 1e9, "inbound_volume": 20}),
        ("markdown", (1, 1, 1, 2, 1, 4), {"plant_fixed_cost": 200}),
        ("fresh", (1, 1, 2, 2, 1, 3), {"unit_volume": [[0, 0, 0], [1, 0, 1]], "production_time": 0}),
        ("markdown", (1, 1, 1, 1, 1, 1), {"demand": 0}),
    ],
)
def test_exact_equals_brute_force_and_the_bounds_are_below(variant, sizes, changes):
    problem = drawn(3, variant, sizes, **changes)
    best = brute_force(problem.data)
    outcome = solve.exact(problem.instance, GOAL, Deadline(), None)
    cost, breach = priced_by_hand(problem.data, outcome.plans[0])
    assert breach < 1e-6
    assert cost == pytest.approx(best, rel=1e-6)
    assert outcome.bound == pytest.approx(best, rel=1e-6)
    assert bound.simple_bound(problem.data) <= bound.bound(problem.instance, GOAL, Deadline()) + 1e-6
    assert bound.bound(problem.instance, GOAL, Deadline()) <= best + 1e-6


@pytest.mark.parametrize(
    ("changes", "broken"),
    [
        ({"plant_time": 1}, "plant_time"),
        ({"inbound_volume": 1}, "inbound_volume"),
        ({"dc_volume": 1}, "dc_volume"),
        ({"outbound_volume": 1}, "outbound_volume"),
        ({"retailer_volume": 1}, "retailer_volume"),
        ({"max_plants": 0}, "max_plants"),
        ({"max_dcs": 1, "outbound_volume": 25, "unit_volume": 1, "demand": 10}, "max_dcs"),
    ],
)
def test_an_infeasible_instance_names_what_cannot_be_met(changes, broken):
    result = sc.solve(drawn(3, **changes), "auto")
    assert not result.feasible
    assert result.stopped_by == "infeasible"
    assert set(result.violations) == {broken}


def test_check_names_stock_that_is_too_old():
    roomy = dict.fromkeys(
        ("plant_time", "inbound_volume", "dc_volume", "outbound_volume", "retailer_volume"), 99
    )
    problem = drawn(
        0, sizes=(1, 1, 1, 1, 1, 3), demand=5, dc_stock_limit=99, retailer_stock_limit=99, **roomy
    )

    def broken(made, sent):
        flow = {"inbound": np.reshape(made, (1, 1, 1, 1, 3)), "outbound": np.reshape(sent, (1, 1, 1, 1, 3))}
        return set(
            sc.check(problem, flow | dict.fromkeys(("plant_open", "dc_open"), np.ones((1, 3)))).violations
        )

    assert broken([10, 0, 5], [5, 5, 5]) == set()
    assert broken([15, 0, 0], [5, 5, 5]) == {"dc_shelf_life", "chain_shelf_life"}
    assert broken([15, 0, 0], [15, 0, 0]) == {"retailer_shelf_life", "chain_shelf_life"}
    assert broken([15, 0, 0], [5, 10, 0]) == {"chain_shelf_life"}
    assert broken([5, 5, 5], [5, 5, 4]) == {"dc_ends_empty", "dc_shelf_life", "demand_met"}


def test_charges_are_the_transpose_of_loads():
    _, context = prepared(drawn(0, "spoilage", (2, 3, 2, 2, 2, 5)))
    arrays, random = context.tables, np.random.default_rng(0)
    totals = jax.eval_shape(rows.totals_of, flows.unit_costs(arrays))
    totals = jax.tree.map(lambda one: random.random(one.shape), totals)
    loads = jit(effort=0)(rows.loads)(totals, arrays)
    prices = jax.tree.map(lambda one: random.random(one.shape), loads)
    charges = jit(effort=0)(rows.charges)(prices, arrays)
    priced = sum(map(np.vdot, *map(jax.tree.leaves, (prices, loads))))
    assert priced == pytest.approx(sum(map(np.vdot, charges, totals)), rel=1e-5)


@jit(effort=0)
def settled_from_nothing(sites, context):
    arrays = context.tables
    nothing = jax.tree.map(jnp.zeros_like, (flows.unit_costs(arrays), rows.limits_of(sites, arrays)))
    return flows.settle(*nothing, sites, jnp.inf, context)


@pytest.mark.parametrize("variant", ["spoilage", "markdown"])
def test_settled_flows_cost_what_the_linear_program_does(variant):
    verdicts = []
    for seed in range(8):
        problem = drawn(seed, variant, (2, 3, 2, 2, 2, 5))
        is_open = 1.0 * (np.random.default_rng(seed).random((5, 5)) < 0.7)
        sites = rows.Sites(*np.split(is_open, [2]))
        best, settled = least_cost(problem.data, *sites), settled_from_nothing(sites, prepared(problem)[1])
        verdicts.append(math.isfinite(best))
        assert (settled.shortage == 0) == math.isfinite(best)
        assert math.isinf(best) or settled.cost == pytest.approx(best, rel=3e-3)
    assert set(verdicts) == {True, False}


def test_repair_keeps_to_the_site_limits_and_finds_the_capacity():
    problem = drawn(1, sizes=(3, 4, 2, 2, 1, 4), max_plants=2, max_dcs=3, unit_volume=1)
    _, context = prepared(problem)
    before = np.random.default_rng(0).random((40, 7, 4)) < np.linspace(0, 1, 40)[:, None, None]
    repair = jit(effort=0)(jax.vmap(moves.repaired, (0, 0, None, None, None)))
    keys, worth = rng.split(rng.seed_key(0), 40), np.zeros((7, 4))
    after, short = jax.device_get(repair(keys, before, worth > 0, worth, context))
    assert after[:, :3].sum(1).max() == 2
    assert after[:, 3:].sum(1).max() == 3
    assert np.mean(short == 0) > 0.8
    shipping = (after[short == 0, 3:] * problem.data.outbound_volume[:, 0]).sum((1, 2))
    assert shipping.min() >= problem.data.demand.sum() * (1 - 1e-4)


def test_finishing_opens_sites_when_the_search_left_too_few():
    problem = drawn(3)
    closed = {field.name: np.zeros(problem.instance.shape(*field.over)) for field in SCHEMA.plan}
    assert priced_by_hand(problem.data, finish.finish(problem.instance, [closed], Deadline())[0])[1] < 1e-6


def test_the_ga_finds_the_optimum():
    result = sc.solve(sc.load("jit-2-short-life"), "ga", generations=120, seed=0)
    assert result.feasible
    assert result.bound <= 69067.844 <= result.objectives["cost"] + 1e-3 <= 69067.844 * 1.005
    assert result.history[-1] < result.history[0] * 0.995


def test_the_search_traces_in_float64():
    with jax.enable_x64():
        code, context = prepared(drawn(0, "markdown"))
        genes = {
            name: jnp.zeros(gene.shape, float if name == "memory" else int)
            for name, gene in code.genes.items()
        }
        for hook in (code.start, code.move, code.improve):
            assert jax.eval_shape(hook, rng.seed_key(0), genes, context)["memory"].dtype == np.float64


@pytest.mark.parametrize(
    ("path", "optimum"), [("instances/jit-1", None), ("outside/instances/cap41", 1040444.375)]
)
def test_auto_proves_known_optima(path, optimum):
    result = sc.solve(sc.load(shared_file(f"{path}.json")), "auto")
    assert result.objectives["cost"] == pytest.approx(optimum or reference("jit-1")["best_known"], rel=1e-7)
    assert result.gap < 1e-6


def test_exact_refuses_what_it_cannot_hold(monkeypatch):
    monkeypatch.setattr(solve, "MOST_LANES", 10)
    with pytest.raises(TooLargeError, match="use auto or ga"):
        sc.solve(drawn(0), "exact")


def test_markdown_may_not_outlast_the_shelf_life():
    with pytest.raises(InputError, match="markdown_periods"):
        drawn(0, "markdown", markdown_periods=2)


def test_the_generator_is_seeded_and_has_the_sizes_of_the_study():
    first, again, other = (sc.generate(SCHEMA.name, "10", seed=seed).data for seed in (1, 1, 2))
    assert first.outbound_cost.shape == (10, 10, 6, 4, 12)
    assert first.outbound_cost.min() == 0.3
    assert np.array_equal(first.demand, again.demand)
    assert not np.array_equal(first.demand, other.demand)
    with pytest.raises(InputError, match="size"):
        sc.generate(SCHEMA.name, "11")


def test_the_tables_account_for_every_unit():
    problem = drawn(3)
    plan = solve.exact(problem.instance, GOAL, Deadline(), None).plans[0]
    tables = {table.title: table for table in MODEL.tables(plan, problem.instance)}
    assert all(len(row) == len(table.columns) for table in tables.values() for row in table.rows)
    units, cost = np.sum([row[-2:] for row in tables["Outbound"].rows], axis=0)
    assert units == pytest.approx(problem.data.demand.sum())
    assert cost == pytest.approx(sc.check(problem, plan).parts["outbound_transport"])
    assert sum(row[3] for row in tables["Periods"].rows) == pytest.approx(problem.data.demand.sum())
