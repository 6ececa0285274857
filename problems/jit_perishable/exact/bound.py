"""Lower bounds without branch-and-bound, and the relaxed openings that the search starts from."""

import math
import threading
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Data, Instance
from jaxopt_sc.core.problem import TOLERANCE
from jaxopt_sc.core.variables import Floats
from jaxopt_sc.exact.goals import score_bound

from ..schema import SITES
from ..search import limits, ranges
from ..search.needs import needs
from .cuts import add_delivery_links, add_site_counts, add_stock_links
from .program import Network, build, lane_count, solve_linear

MOST_RELAXED_LANES = 150_000
_MOST_LINKED_LANES = 15_000
"""Beyond this, solving again with delivery links takes longer than they are worth."""
_LINK_ROUNDS = 5


class Relaxation(NamedTuple):
    bound: float
    """Infinite if no plan is feasible."""
    openings: Floats | None = None  # [site, period], plants then DCs
    network: Network | None = None
    """The program with its cuts. It is shared, so it must not be changed."""


_solved: WeakKeyDictionary[Instance, Relaxation] = WeakKeyDictionary()
_locks: WeakKeyDictionary[Instance, threading.Lock] = WeakKeyDictionary()


def simple_bound(data: Data) -> float:
    """Every unit by its cheapest lanes, and the least fixed cost of enough capacity. It needs no solver."""
    if ranges.contradict(data):
        return math.inf
    total, costs = 0.0, (limits.inbound_unit_cost(data), data.outbound_cost)
    for units, cost, lane, others in zip(
        limits.total_flows(data), costs, ranges.lanes(data), ((0, 1, 3, 4), (0, 3, 4)), strict=True
    ):
        cheapest = cost.min(others, where=lane.high > 0, initial=np.inf)
        total += float(np.sum(units * np.where(units > TOLERANCE, cheapest, 0)))
    for fixed, site, own in zip(
        (data.plant_fixed_cost, data.dc_fixed_cost), ranges.sites(data), needs(data).values(), strict=True
    ):
        total += float(np.sum(fixed * site.low))
        fixed, least = fixed * (1 - site.low), 0.0
        for capacity, amount in zip(*own, strict=True):
            if capacity.sum() < amount[0, -1] * (1 - 1e-6) - 1e-6:
                return math.inf
            cost, size = fixed[capacity > 0], capacity[capacity > 0]
            order = np.argsort(cost / size)
            spent = np.interp(
                amount[0, -1], np.append(0, size[order].cumsum()), np.append(0, cost[order].cumsum())
            )
            least = max(least, float(spent))
        total += least
    return total


def _relax(instance: Instance, deadline: Deadline) -> Relaxation:
    data = instance.data
    found = Relaxation(simple_bound(data))
    if lane_count(data) > MOST_RELAXED_LANES or math.isinf(found.bound):
        return found
    network = build(instance)
    add_site_counts(network, data)
    # Where each store has few lanes, capacity no longer decides the sites, and counting them says little.
    basis, sparse = None, lane_count(data) < data.inbound_cost.size + data.outbound_cost.size
    for _ in range(_LINK_ROUNDS):
        solution = solve_linear(network.program, deadline, basis)
        if solution.status == "infeasible":
            return Relaxation(math.inf)
        if solution.bound is None or solution.values is None:
            break
        openings = np.concatenate([solution.values[network.columns[name]] for name in SITES])
        found, basis = Relaxation(solution.bound, openings.clip(0, 1), network), solution.basis
        cuts = add_delivery_links(network, data, solution.values)
        if sparse:
            cuts += add_stock_links(network, data, solution.values)
        if not cuts or lane_count(data) > _MOST_LINKED_LANES:
            break
    return found


def relaxation(instance: Instance, deadline: Deadline) -> Relaxation:
    """The linear relaxation with its cuts. The bound and the search both want it, so it is solved once."""
    lock = _locks.setdefault(instance, threading.Lock())
    while not lock.acquire(timeout=0.05):
        if deadline.passed:
            return Relaxation(simple_bound(instance.data))
    try:
        found = _solved.get(instance) or _relax(instance, deadline)
        if deadline.remaining > 0.5:  # otherwise it may have been cut short
            _solved[instance] = found
        return found
    finally:
        lock.release()


def bound(instance: Instance, goal: Goal, deadline: Deadline) -> float | None:
    return score_bound(relaxation(instance, deadline).bound, goal)
