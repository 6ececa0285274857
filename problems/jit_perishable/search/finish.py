"""Exact flows for chosen sites, by linear programs alone.

The search's own flows are only nearly feasible, so SciPy solves these programs if HiGHS cannot.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.instance import Data, Instance
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.core.variables import Floats
from jaxopt_sc.exact.program import Program

from ..exact.program import CAPACITY_ROWS, COUNT_ROWS, build, solve_linear, with_sites
from ..exact.tangents import is_broken, tangents
from ..schema import SITES
from . import limits, ranges
from .ranges import Mask
from .rules import is_priced

_MOST_TANGENT_ROUNDS = 100
_MOST_NEIGHBOURS, _ENOUGH_NEIGHBOURS = 100, 6


class Costed(NamedTuple):
    cost: float
    plan: Plan


def _without_idle_sites(instance: Instance, found: Costed) -> Costed:
    """Unless they are fixed, or a rule wants them open."""
    data, (cost, plan) = instance.data, found
    busy = (plan["inbound"].any((1, 2, 3)), plan["inbound"].any((0, 2, 3)) | plan["outbound"].any((1, 2, 3)))
    fewer = ranges.within(data, {name: plan[name] * used for name, used in zip(SITES, busy, strict=True)})
    for name, fixed in zip(SITES, (data.plant_fixed_cost, data.dc_fixed_cost), strict=True):
        closed = {**plan, name: fewer[name]}
        if not any(is_broken(rule, closed, data) for rule in instance.rules):
            cost, plan = cost - float(np.sum(fixed * (plan[name] - fewer[name]))), closed
    return Costed(cost, plan)


def best_flows(
    instance: Instance, sites: Plan, deadline: Deadline, lanes: tuple[Mask, Mask] | None = None
) -> Costed | None:
    """The cheapest plan with these sites, less any that it leaves idle. None if there is none in time."""
    network, basis = with_sites(instance, sites, lanes), None
    for _ in range(_MOST_TANGENT_ROUNDS):
        solution = solve_linear(network.program, deadline, basis, or_scipy=True)
        if solution.values is None or solution.objective is None:
            break
        plan, basis = network.plan(solution.values), solution.basis
        if (cuts := tangents(instance, plan)) is None:
            break
        if not cuts:
            return _without_idle_sites(instance, Costed(solution.objective, plan))
        for rows in cuts:
            network.add_rule(rows)
    return None


def _rescue(instance: Instance, sites: Plan, deadline: Deadline) -> Costed | None:
    """Opens more sites, one at a time, as the relaxation of the closed ones asks for them."""
    network, sites = build(instance), ranges.within(instance.data, sites)
    program, basis, opened = network.program, None, None
    index = np.concatenate([network.columns[name] for name in SITES], axis=None)
    program.low[index] = np.concatenate([sites[name] for name in SITES], axis=None)
    for _ in range(2 * len(index) + 1):
        solution = solve_linear(program, deadline, basis, or_scipy=True)
        if solution.status == "infeasible" and opened is not None:
            program.low[opened], program.high[opened], opened = 0, 0, None
            continue
        if solution.values is None:
            return None
        share, basis = solution.values[index], solution.basis
        partly = (share > 1e-7) & (share < 1 - 1e-7)
        if not partly.any():
            return best_flows(instance, network.plan(solution.values), deadline)
        opened = index[np.argmax(share * partly)]
        program.low[opened] = 1
    return None


def _widest(data: Data, sites: Plan) -> Plan:
    """As many sites as are allowed: those that must run, those given, then the largest."""
    widest = {}
    for name, volume, most, own in zip(
        SITES,
        (data.inbound_volume, data.outbound_volume),
        (data.max_plants, data.max_dcs),
        ranges.sites(data),
        strict=True,
    ):
        order = np.lexsort((-volume.sum(1), -np.asarray(sites[name], float), -own.low - own.high), axis=0)
        widest[name] = 1.0 * (order.argsort(0) < most)
    return widest


def rough_openings(data: Data) -> Floats:
    """In place of the relaxation: enough sites for each period's demand, cheap capacity first."""
    made = data.demand.sum(0) * data.unit_volume / limits.usable_share(data)[:, None]
    wanted = (made.sum(0), (data.demand * data.unit_volume).sum((0, 1)))
    limit, shares = limits.capacities(data), []
    for fixed, capacity, volume, own in zip(
        (data.plant_fixed_cost, data.dc_fixed_cost),
        (limit["inbound_volume"], limit["outbound_volume"]),
        wanted,
        ranges.sites(data),
        strict=True,
    ):
        size = capacity.sum(1) + 1e-12
        order = np.argsort(fixed * (1 - own.low) / size, axis=0)
        ahead = np.take_along_axis(np.take_along_axis(size, order, 0).cumsum(0), order.argsort(0), 0) - size
        shares.append(np.clip((volume - ahead) / size, *own))
    return np.concatenate(shares)


def rounded_up(data: Data, openings: Floats) -> Plan:
    """The sites that are most open in the relaxation, and as many as keep ahead of its running totals."""
    sites = {}
    for name, share in zip(SITES, np.split(openings, [len(data.plant_time)]), strict=True):
        count = np.diff(np.ceil(share.sum(0).cumsum() - 1e-6), prepend=0)
        sites[name] = 1.0 * ((-share).argsort(0).argsort(0) < count)
    return ranges.within(data, sites)


def feasible_near(instance: Instance, sites: Plan, deadline: Deadline) -> list[Costed]:
    """The best plan, if any, from these sites or from more of them; failing that, from any."""
    # With more sites the programs only grow, so time kept for them would be lost.
    if own := best_flows(instance, sites, deadline):
        return [own]
    widest = _widest(instance.data, sites)
    found = [best_flows(instance, widest, deadline), _rescue(instance, sites, deadline)]
    # These sites may leave no room, under a maximum or a rule, for one that is needed.
    if not any(found):
        found = [_rescue(instance, dict.fromkeys(SITES, 0), deadline)]
    return sorted(filter(None, found), key=lambda costed: costed.cost)[:1]


def _relieved(
    program: Program, choices: Sequence[Sequence[str]], deadline: Deadline
) -> tuple[Sequence[str], Floats] | None:
    """The first choice of rows whose breaking is enough, and a solution that breaks them the least."""
    for names in choices:
        values = solve_linear(program.softened(names), deadline, or_scipy=True).values
        if values is not None:
            return names, values[: len(program.cost)]
    return None


def least_violating(instance: Instance, deadline: Deadline) -> list[Plan]:
    """A plan that keeps to the lanes and the fixed decisions, and breaks as few kinds of limit as it can."""
    data, network = instance.data, build(instance)
    # Later ones are blamed first: if more sites would be enough, it is their number that cannot be met.
    soft = (*CAPACITY_ROWS, *COUNT_ROWS, *["rules"] * bool(instance.rules))
    # Goods fail to balance only if no capacity would help, as for a store with no lane.
    softest = ("at_retailer", "at_dc", *soft)
    if (found := _relieved(network.program, (soft, softest), deadline)) is None:
        return []
    narrowing = deadline.share(0.7)
    for name in found[0]:
        found = _relieved(network.program, [[one for one in found[0] if one != name]], narrowing) or found
    (broken, values), sites = found, {}
    for name, most, own in zip(SITES, (data.max_plants, data.max_dcs), ranges.sites(data), strict=True):
        share = values[network.columns[name]]
        # A spare site does no harm, unless a rule counts it.
        count = np.maximum(0 if instance.rules else most, np.ceil(share.sum(0) - 1e-6))
        sites[name] = 1.0 * ((-share - own.high).argsort(0, kind="stable").argsort(0) < count)
    wider = {name: np.ceil(values[network.columns[name]] - 1e-7).clip(sites[name], 1) for name in SITES}
    for chosen, names in (
        (sites, broken),
        (sites, (*broken, *soft)),
        (wider, (*broken, *soft)),
        (sites, softest),
    ):
        whole = with_sites(instance, chosen)
        if (found := _relieved(whole.program, [names], deadline)) is not None:
            return [whole.plan(found[1])]
    return [network.plan(values)]


def _neighbours(data: Data, plan: Plan) -> Iterator[Plan]:
    """With one more site open; then with that one in the place of another of its kind and period."""
    for swapping in (False, True):
        for name, own in zip(SITES, ranges.sites(data), strict=True):
            is_open = np.asarray(plan[name]) > 0.5
            for site, period in np.argwhere(own.high > is_open):
                for other in np.flatnonzero((is_open > own.low)[:, period]) if swapping else [site]:
                    changed = 1.0 * is_open
                    changed[other, period], changed[site, period] = 0, 1
                    yield {**plan, name: changed}


def _by_trial(instance: Instance, plan: Plan, deadline: Deadline) -> list[Costed]:
    """For sites that fall just short, under rules on them that no relaxation can see."""
    data, found = instance.data, list[Costed]()
    rules = [rule for rule in instance.rules if not is_priced(rule, data)]
    if all(rule.rows is not None for rule in rules):
        return []
    allowed = (
        one for one in _neighbours(data, plan) if not any(is_broken(rule, one, data) for rule in rules)
    )
    for sites in islice(allowed, _MOST_NEIGHBOURS):
        found += filter(None, [best_flows(instance, sites, deadline)])
        if len(found) == _ENOUGH_NEIGHBOURS or deadline.passed:
            break
    return sorted(found, key=lambda costed: costed.cost)


def _exact_plans(instance: Instance, plans: Sequence[Plan], deadline: Deadline) -> list[Costed]:
    distinct: dict[bytes, Plan] = {}
    for plan in plans:
        distinct.setdefault(np.concatenate([plan[name] for name in SITES]).tobytes(), plan)
    found: list[Costed] = []
    for plan in distinct.values():
        # The lanes that the search uses make a program a fraction of the size, with nearly the same optimum.
        costed = best_flows(instance, plan, deadline, (plan["inbound"] > 0, plan["outbound"] > 0))
        if costed is None and not found:
            costed = best_flows(instance, plan, deadline.share(0.5))
        found += [costed] if costed else []
        if deadline.passed:
            break
    if not found:
        return feasible_near(instance, plans[0], deadline) or _by_trial(instance, plans[0], deadline)
    leader = min(found, key=lambda costed: costed.cost)
    found += filter(None, [best_flows(instance, leader.plan, deadline)])
    return sorted(found, key=lambda costed: costed.cost)


def finish(instance: Instance, plans: Sequence[Plan], deadline: Deadline) -> list[Plan]:
    """Exact plans from the search's nearly feasible ones, best first."""
    linear = tuple(rule for rule in instance.rules if rule.rows is not None)
    if len(linear) < len(instance.rules):
        # If tangents cannot meet the other rules, the plan should at least break nothing else.
        found = _exact_plans(instance, plans, deadline.share(0.8))
        return [one.plan for one in found] or finish(replace(instance, rules=linear), plans, deadline)
    return [one.plan for one in _exact_plans(instance, plans, deadline)] or least_violating(
        instance, deadline
    )
