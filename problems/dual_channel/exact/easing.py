"""What easing the data would do: the worth of more capacity, and the least change that allows a plan."""

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Data, Instance
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.exact.scaling import unit_for

from ..schema import SITES
from ..search.network import Network, build_network, prepared, sources_of
from .program import PathProgram
from .routes import Floats, Indices, all_routes, can_list_routes, chosen_routes, most_paths

_CAPACITIES = tuple(f"{site}_capacity" for site in SITES)
_MAXIMA = tuple(f"max_{site}s" for site in SITES)
_MOST_PATHS = 20_000_000
_ROOM = 1e-5
"""A repaired limit is this much, relatively, beyond what its plan needs."""


def _capacity_rows(paths: PathProgram, data: Data) -> dict[str, Indices]:
    """Adds a row for each member, with its own capacity and nothing else as the limit."""
    program, routes = paths.program, paths.routes.only(paths.route)
    rows = {name: program.rows(data[name].shape, high=data[name]) for name in _CAPACITIES}
    use = np.stack([routes.producer_use, np.ones(len(routes.via)), (routes.via >= 0) * routes.source_use], 1)
    touched = np.concatenate(list(rows.values()))[routes.members(len(paths.making))]
    program.add(touched, paths.share[:, None], use * paths.load[:, None])
    return rows


def duals(instance: Instance, goal: Goal, plan: Plan, deadline: Deadline) -> dict[str, Floats]:
    """Of the capacities, in the linear program of the flows through the plan's own network."""
    network, data = prepared(instance)
    paths = PathProgram(chosen_routes(sources_of(plan), network, data), network, data, goal)
    # The program's own rows take the least of several capacities, and would credit the wrong one.
    paths.program.row_high[paths.capacity_rows] = np.inf
    rows = _capacity_rows(paths, instance.data)
    found = paths.solve_flows(deadline).duals
    return {} if found is None else {name: np.minimum(found[own], 0) for name, own in rows.items()}


def _loosened(data: Data, network: Network) -> Data:
    """The data with room, under every limit and in every demand, for all that the restrictions ask for."""
    restrictions = network.restrictions
    ends = np.abs(np.nan_to_num([restrictions.low, restrictions.high], posinf=0, neginf=0)).max(0)
    entries = restrictions.matrix.tocoo()
    asked = np.zeros(len(ends))
    wanted = restrictions.wanted[entries.col]
    np.maximum.at(asked, entries.row[wanted], (ends[entries.row] / np.abs(entries.data))[wanted])
    extra = 20 * asked.sum() + 1
    more = {name: data[name] + extra for name in (*_CAPACITIES, "base_demand")}
    counts = {f"max_{site}s": np.asarray(len(data[f"{site}_capacity"]), float) for site in SITES}
    return Data(**{**data, **more, **counts})


def _shelf_lives(network: Network, data: Data) -> Floats:
    """[customer]. Longer where a link that must ship would be stale on its freshest route.

    A longer life also leaves more of the demand, so the cheapest mix of the two changes is taken.
    """
    routes, restrictions, lives = all_routes(network, data), network.restrictions, data.shelf_life.copy()
    youngest = np.full(len(network.capacity), np.inf)
    np.minimum.at(youngest, routes.site, routes.age)
    least = restrictions.layout.split(restrictions.ranges[0]).outlets
    age = youngest[:, None, None] + network.outlets.time
    needed = restrictions.required.outlets & network.outlets.usable & np.isfinite(age)
    for customer in np.flatnonzero((needed & (age >= lives)).any((0, 1))):
        links = needed[..., customer]
        ages, units = age[links, customer], (least * network.outlets.survival)[links, customer]
        life, demand = ages.max() * (1 + np.geomspace(1e-3, 10, 400)), data.base_demand[customer]
        freshness = 1 - (ages / life[:, None]) ** data.age_exponent
        wanted = (units / freshness ** (1 - data.price_elasticity * data.markdown_exponent)).sum(1)
        change = life / max(1, lives[customer]) + np.maximum(wanted - demand, 0) / max(1, demand)
        lives[customer] = life[change.argmin()]
    return lives


def repair(instance: Instance, deadline: Deadline) -> dict[str, Floats] | None:
    """More capacity, sites, demand or shelf life, so that the fixed decisions and linear rules can be met."""
    given, (network, data) = instance.data, prepared(instance)
    data = _loosened(data, network)
    network = build_network(data, instance.fixed, instance.rules)
    if not can_list_routes(network, data) or most_paths(network, data) > _MOST_PATHS:
        return None
    data = Data(**{**data, "shelf_life": _shelf_lives(network, data)})
    paths = PathProgram(all_routes(network, data), network, data, Goal.weighted([0.0, 0.0]))
    program, rows = paths.program, _capacity_rows(paths, given)
    rows |= {name: program.rows(given[name].shape, high=given[name]) for name in ("base_demand", *_MAXIMA)}
    program.add(rows["base_demand"][paths.customer], paths.share, data.base_demand[paths.customer])
    program.add(rows["max_producers"], paths.making)
    is_dc = paths.routes.site < len(data.dc_capacity)
    program.add(np.where(is_dc, rows["max_dcs"], rows["max_retailers"]), paths.used)
    rises, goods = {}, unit_for(data.base_demand.max())
    for name, own in rows.items():
        cost = 1 / np.maximum(given[name], 1)
        rises[name] = program.variables(own.shape, cost=cost, unit=1 if name in _MAXIMA else goods)
        program.add(own, rises[name], -1)

    chosen = program.solve(deadline.share(0.9), gap=1e-4).values
    values = None if chosen is None else paths.solve_flows(deadline, chosen[paths.used] > 0.5).values
    if values is None:
        return None
    changed = {"shelf_life": data.shelf_life}
    for name, rise in rises.items():
        needed = given[name] + values[rise]
        eased = np.round(needed) if name in _MAXIMA else needed * (1 + _ROOM) + 10 * _ROOM
        changed[name] = np.where(values[rise] > 1e-9 * np.maximum(given[name], 100), eased, given[name])
    return {name: new for name, new in changed.items() if (new != given[name]).any()}
