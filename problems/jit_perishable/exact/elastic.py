"""The program with a row for every limit as it is given: what easing one is worth, and the least easing
that makes a plan possible.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Data, Instance
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.core.variables import Floats
from jaxopt_sc.exact.program import Indices
from jaxopt_sc.exact.scaling import unit_for

from ..schema import SITES
from ..search import limits, ranges
from .program import (
    CAPACITY_ROWS,
    COUNT_ROWS,
    Network,
    amount_unit,
    build,
    open_lanes,
    openings_of,
    solve_linear,
)

_STOCK_ROWS = ("dc_stock_limit", "retailer_stock_limit", "backlog_limit")
_LIMITS = (*CAPACITY_ROWS, *_STOCK_ROWS)
_NUDGE = 1e-5
"""In typical orders. Where duals are not unique, limits eased by this get those of one unit more."""
_ROOM = 1e-5
"""A repair goes this share further than it must, so that no solver's tolerance decides."""


def _use(data: Data, name: str) -> Floats:
    """The most of a limit that a unit takes up [product]."""
    if name == "plant_time":
        return data.production_time.max((0, 2))
    return data.unit_volume.max(1) if name in CAPACITY_ROWS else np.ones(len(data.unit_volume))


def _ample(data: Data) -> dict[str, float]:
    """For each limit, twice what all the goods that the data speak of could take up."""
    units = data.demand.sum((0, 2)) + data.initial_dc_stock.sum(0)
    units = (units + sum(own.low.sum((0, 1, 3, 4)) for own in ranges.lanes(data))) / limits.usable_share(data)
    counts = {"max_plants": len(data.plant_time), "max_dcs": len(data.dc_volume)}
    return {name: 2 * float(units @ _use(data, name)) for name in _LIMITS} | counts


def _as_given(instance: Instance, sites: Plan | None) -> Network:
    """With these sites held, if any. No limit is cut to what demand can use, since either may change."""
    data = instance.data
    limit = {name: np.minimum(data[name], most) for name, most in _ample(data).items()}
    network = build(instance, (True, True) if sites is None else open_lanes(sites), limit)
    program = network.program
    if sites is not None:
        for name in SITES:
            network.fix(name, ..., sites)
    for name, held in network.stocks.items():
        program.high[held[..., :-1]] = np.inf
        network.rows[name] = program.rows(held.shape, high=data[name])
        program.add(network.rows[name], held)
    ages = program.rows(data.demand.shape, high=limits.coming_demand(data, data.shelf_life))
    program.add(ages, network.stocks["retailer_stock_limit"])
    network.rows["retailer_age"] = ages
    return network


def duals(instance: Instance, goal: Goal, plan: Plan, deadline: Deadline) -> dict[str, Floats]:
    """Of the capacities and the limits on stock and backlog, with the plan's sites held."""
    data = instance.data
    sites = ranges.within(data, {name: np.asarray(plan[name]) > 0.5 for name in SITES})
    network, running = _as_given(instance, sites), openings_of(*sites.values())
    order = np.median(data.demand[data.demand > 0]) if data.demand.any() else 1.0
    for name in _LIMITS:
        eased = _NUDGE * order * _use(data, name).max() * running.get(name, 1)
        network.program.row_high[network.rows[name]] += eased
    solution = solve_linear(network.program, deadline)
    if solution.status != "optimal" or solution.duals is None:
        return {}
    return {
        name: goal.weights[0] * np.minimum(solution.duals[network.rows[name]], 0) * running.get(name, 1)
        for name in _LIMITS
    }


class _Change(NamedTuple):
    name: str
    sign: int
    variables: Indices
    """By how much each element changes, in the parameter's shape."""


def _elastic(instance: Instance, sites: Plan | None) -> tuple[Network, list[_Change]]:
    """The program whose cost is the sum of relative changes to the data."""
    data, network = instance.data, _as_given(instance, sites)
    program, rows, changes = network.program, network.rows, []
    program.cost[:], ample = 0, _ample(data)

    def change(name: str, sign: int) -> Indices:
        value = data[name]
        most = value if sign < 0 else np.where(value < ample.get(name, np.inf), np.inf, 0)
        unit = amount_unit(data) * unit_for(_use(data, name).max())
        variables = program.variables(
            value.shape,
            cost=(most > 0) / np.maximum(1, value),
            high=most,
            whole=name in COUNT_ROWS,
            unit=unit,
        )
        changes.append(_Change(name, sign, variables))
        return variables

    running = openings_of(*(network.columns[name] for name in SITES))
    for name in (*_LIMITS, *COUNT_ROWS):
        more = change(name, 1)
        program.add(rows[name], more, -1)
        if name in running:
            only_if_open = program.rows(more.shape, high=0)
            program.add(only_if_open, more)
            program.add(only_if_open, running[name], -ample[name])
    in_life = limits.following(data, data.shelf_life)
    for sign in (-1, 1):
        demand = change("demand", sign)
        program.add(rows["at_retailer"], demand, -sign)
        for name in ("retailer_age", "chain_age"):
            program.add(rows[name][..., None], demand[:, :, None], -sign * in_life)
    program.add(rows["at_dc"][..., 0], change("initial_dc_stock", -1), -1)
    program.add(rows["at_retailer"][..., 0], change("initial_retailer_stock", -1), -1)
    return network, changes


def _with_room(network: Network, changes: list[_Change], values: Floats, deadline: Deadline) -> Floats:
    """Changes of demand and stock go a little further too, unless some balance needs them exactly."""
    program, further = network.program.copy(), values.copy()
    for name, _, variables in changes:
        if name not in COUNT_ROWS:
            further[variables] = np.minimum(values[variables] * (1 + _ROOM), program.high[variables])
        if name in _LIMITS:
            values[variables] = further[variables]
        program.low[variables] = program.high[variables] = further[variables]
    return further if solve_linear(program, deadline).status == "optimal" else values


def repair(instance: Instance, deadline: Deadline) -> Mapping[str, Floats] | None:
    """Raises limits and counts of sites, changes demand, and writes off opening stock.

    It does not see rules that are not linear; the toolkit tries each repair before it gives one.
    """
    data = instance.data
    if ranges.contradict(data):
        return None
    network, changes = _elastic(instance, None)
    solution = network.program.solve(deadline.share(0.7), gap=1e-4)
    if solution.status == "infeasible":
        return None
    sites = ranges.within(data, dict.fromkeys(SITES, 1))
    # Within HiGHS' tolerance a trickle can pass a closed site; solving again with the sites held removes it.
    for chosen in (*([] if solution.values is None else [network.plan(solution.values)]), sites):
        held, changes = _elastic(instance, chosen)
        if (values := solve_linear(held.program, deadline).values) is not None:
            break
    else:
        return None
    values, repaired = _with_room(held, changes, held.cleaned(values), deadline), dict[str, Floats]()
    for name, sign, variables in changes:
        amount = values[variables].round() if name in COUNT_ROWS else values[variables]
        if amount.any():
            before = repaired.get(name, data[name])
            repaired[name] = before + amount if sign > 0 else limits.beyond(before, amount)
    return repaired
