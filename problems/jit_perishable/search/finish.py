"""Exact flows for chosen sites, by linear programs alone.

The search's own flows are only nearly feasible, so SciPy solves these programs if HiGHS cannot.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.core.variables import Floats
from jaxopt_sc.exact.program import Program

from ..exact.program import CAPACITY_ROWS, SITES, Mask, Network, build, lanes_between, solve_linear
from . import limits

_SOFT_ROWS = (*CAPACITY_ROWS, "max_plants", "max_dcs")
"""Later ones are blamed first: if more sites would be enough, it is their number that cannot be met."""


class Costed(NamedTuple):
    cost: float
    plan: Plan


def _with_sites(data: Data, sites: Plan, lanes: tuple[Mask, Mask]) -> Network:
    network = build(data, lanes)
    for name in SITES:
        network.fix(name, ..., sites)
    return network


def open_lanes(sites: Plan) -> tuple[Mask, Mask]:
    return lanes_between(sites["plant_open"], sites["dc_open"])


def best_flows(
    data: Data, sites: Plan, deadline: Deadline, lanes: tuple[Mask, Mask] | None = None
) -> Costed | None:
    """The cheapest plan with these sites, less any that it leaves idle. None if there is none in time."""
    network = _with_sites(data, sites, lanes or open_lanes(sites))
    solution = solve_linear(network.program, deadline, or_scipy=True)
    if solution.values is None or solution.objective is None:
        return None
    plan, cost = dict(network.plan(solution.values)), solution.objective
    busy = (plan["inbound"].any((1, 2, 3)), plan["inbound"].any((0, 2, 3)) | plan["outbound"].any((1, 2, 3)))
    for name, fixed, used in zip(SITES, (data.plant_fixed_cost, data.dc_fixed_cost), busy, strict=True):
        cost -= float(np.sum(fixed * plan[name] * ~used))
        plan[name] = plan[name] * used
    return Costed(cost, plan)


def _rescue(data: Data, sites: Plan, deadline: Deadline) -> Costed | None:
    """Opens more sites, one at a time, as the relaxation of the closed ones asks for them."""
    network = build(data)
    program, basis = network.program, None
    index = np.concatenate([network.columns[name] for name in SITES], axis=None)
    program.low[index] = np.concatenate([sites[name] for name in SITES], axis=None)
    for _ in range(len(index)):
        solution = solve_linear(program, deadline, basis, or_scipy=True)
        if solution.values is None:
            return None
        share, basis = solution.values[index], solution.basis
        partly = (share > 1e-7) & (share < 1 - 1e-7)
        if not partly.any():
            return best_flows(data, network.plan(solution.values), deadline)
        program.low[index[np.argmax(share * partly)]] = 1
    return None


def _widest(data: Data, sites: Plan) -> Plan:
    """As many sites as are allowed: those given, then the largest."""
    widest = {}
    for name, volume, most in zip(
        SITES, (data.inbound_volume, data.outbound_volume), (data.max_plants, data.max_dcs), strict=True
    ):
        order = np.lexsort((-volume.sum(1), -np.asarray(sites[name], float)), axis=0)
        widest[name] = 1.0 * (order.argsort(0) < most)
    return widest


def rough_openings(data: Data) -> Floats:
    """In place of the relaxation: enough sites for each period's demand, cheap capacity first."""
    made = data.demand.sum(0) * data.unit_volume / limits.usable_share(data)[:, None]
    wanted = (made.sum(0), (data.demand * data.unit_volume).sum((0, 1)))
    limit, shares = limits.capacities(data), []
    for fixed, capacity, volume in zip(
        (data.plant_fixed_cost, data.dc_fixed_cost),
        (limit["inbound_volume"], limit["outbound_volume"]),
        wanted,
        strict=True,
    ):
        size = capacity.sum(1) + 1e-12
        order = np.argsort(fixed / size, axis=0)
        ahead = np.take_along_axis(np.take_along_axis(size, order, 0).cumsum(0), order.argsort(0), 0) - size
        shares.append(np.clip((volume - ahead) / size, 0, 1))
    return np.concatenate(shares)


def rounded_up(data: Data, openings: Floats) -> Plan:
    """The sites that are most open in the relaxation, and as many as keep ahead of its running totals."""
    sites = {}
    for name, share in zip(SITES, np.split(openings, [len(data.plant_time)]), strict=True):
        count = np.diff(np.ceil(share.sum(0).cumsum() - 1e-6), prepend=0)
        sites[name] = 1.0 * ((-share).argsort(0).argsort(0) < count)
    return sites


def feasible_near(data: Data, sites: Plan, deadline: Deadline) -> list[Costed]:
    """The best plan, if any, from these sites or from more of them."""
    # With more sites the programs only grow, so time kept for them would be lost.
    if own := best_flows(data, sites, deadline):
        return [own]
    widened = (best_flows(data, _widest(data, sites), deadline), _rescue(data, sites, deadline))
    return sorted(filter(None, widened), key=lambda costed: costed.cost)[:1]


def _relieved(program: Program, names: Sequence[str], deadline: Deadline) -> Floats | None:
    """A solution that breaks only the named rows, and those as little as it can."""
    values = solve_linear(program.softened(names), deadline, or_scipy=True).values
    return None if values is None else values[: len(program.cost)]


def least_violating(data: Data, deadline: Deadline) -> list[Plan]:
    """A plan that breaks as few kinds of limit as it can. Stocks never need to: demand can go on time."""
    network, broken = build(data), list(_SOFT_ROWS)
    values = _relieved(network.program, broken, deadline)
    if values is None:
        return []
    narrowing = deadline.share(0.7)
    for name in _SOFT_ROWS:
        fewer = [other for other in broken if other != name]
        if (found := _relieved(network.program, fewer, narrowing)) is not None:
            broken, values = fewer, found
    sites = {}
    for name, most in zip(SITES, (data.max_plants, data.max_dcs), strict=True):
        share = values[network.columns[name]]
        count = np.maximum(most, np.ceil(share.sum(0) - 1e-6))
        sites[name] = 1.0 * ((-share).argsort(0, kind="stable").argsort(0) < count)
    whole = _with_sites(data, sites, open_lanes(sites))
    for names in (broken, _SOFT_ROWS):
        if (found := _relieved(whole.program, names, deadline)) is not None:
            return [whole.plan(found)]
    return [network.plan(values)]


def finish(data: Data, plans: Sequence[Plan], deadline: Deadline) -> list[Plan]:
    """Exact plans from the search's nearly feasible ones, best first."""
    distinct: dict[bytes, Plan] = {}
    for plan in plans:
        distinct.setdefault(np.concatenate([plan[name] for name in SITES]).tobytes(), plan)
    found: list[Costed] = []
    for plan in distinct.values():
        # The lanes that the search uses make a program a fraction of the size, with nearly the same optimum.
        costed = best_flows(data, plan, deadline, (plan["inbound"] > 0, plan["outbound"] > 0))
        if costed is None and not found:
            costed = best_flows(data, plan, deadline.share(0.5))
        found += [costed] if costed else []
        if deadline.passed:
            break
    if found:
        leader = min(found, key=lambda costed: costed.cost)
        found += filter(None, [best_flows(data, leader.plan, deadline)])
        return [costed.plan for costed in sorted(found, key=lambda costed: costed.cost)]
    return [costed.plan for costed in feasible_near(data, plans[0], deadline)] or least_violating(
        data, deadline
    )
