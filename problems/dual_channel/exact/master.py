"""The master program of the bound's column generation."""

import math
from typing import NamedTuple

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Data
from jaxopt_sc.exact.messages import Basis
from jaxopt_sc.exact.program import Program
from jaxopt_sc.exact.scaling import unit_for

from ..search.network import Network
from .routes import Floats, Indices, Routes, idle_objectives, shipments

_BREACH_COST = 10
"""Of a restriction, in what the units or the sites that break it could be worth."""


class Duals(NamedTuple):
    customer: Floats
    producer: Floats
    dc: Floats
    limit: Floats  # [objective], above 0 on a lower limit and below 0 on an upper one
    restriction: Floats  # [row], likewise


class Patterns(NamedTuple):
    """For each route, the best that its site can do at some duals."""

    gain: Floats  # [route]
    capacity_dual: Floats  # [route], the dual of the site's own capacity
    share: Floats  # [route, customer]
    sales: Floats  # [route, outlet, customer]
    profit: Floats  # [route]


class Master:
    """The linear program that mixes the patterns found so far."""

    def __init__(self, network: Network, data: Data, goal: Goal) -> None:
        self.network, self.goal, self.dcs = network, goal, len(data.dc_capacity)
        self.program = program = Program(scale_rows=True)
        self.basis: Basis | None = None
        self.score, self.breached = math.inf, False
        idle = idle_objectives(data)
        program.offset = goal.score(idle)
        self.served = program.rows(data.base_demand.shape, high=1)
        self.made = program.rows(data.producer_capacity.shape, high=0)
        self.held = program.rows((self.dcs,), high=0)
        self.limits = program.rows((2,), low=goal.low - idle, high=goal.high - idle)
        self.chosen = program.rows(network.capacity.shape, high=0)
        counts = program.rows((3,), high=[data.max_dcs, data.max_retailers, data.max_producers])
        fixed = np.concatenate([network.fixed_cost, data.producer_fixed_cost])
        opened = program.variables(fixed.shape, cost=-goal.weights[0] * fixed, high=1)
        program.add(np.repeat(counts, [self.dcs, len(data.retailer_capacity), len(self.made)]), opened)
        program.add(self.limits[0], opened, -fixed)
        program.add(self.chosen, opened[: len(self.chosen)], -1)
        program.add(self.held, opened[: self.dcs], -data.dc_capacity)
        program.add(self.made, opened[len(self.chosen) :], -data.producer_capacity)
        # The limits may break at a high cost, so that there are duals before they can be met.
        unit = np.array([data.base_price + data.lost_sale_cost or 1, 1])
        cost = 1e3 * (np.abs(goal.weights) @ unit or 1) / unit
        self.breach = program.variables((2, 2), cost=cost, unit=unit_for(unit * data.base_demand.max()))
        program.add(self.limits[None], self.breach, [[1], [-1]])
        restrictions = network.restrictions
        self.restricted = program.rows(restrictions.low.shape, low=restrictions.low, high=restrictions.high)
        if len(self.restricted):
            self._restrict(np.roll(opened, len(self.made)), data, np.abs(goal.weights) @ unit or 1)

    def _restrict(self, opened: Indices, data: Data, unit_value: float) -> None:
        """Fills the restrictions' rows, which may break too. `opened` are variables [member]."""
        program, restrictions = self.program, self.network.restrictions
        members = len(opened)
        on_flows, on_sites = restrictions.matrix[:, :-members], restrictions.matrix[:, -members:]
        entries = on_sites.tocoo()
        program.add(self.restricted[entries.row], opened[entries.col], entries.data)
        per_unit, per_site = (abs(part).max(axis=1).toarray().ravel() for part in (on_flows, on_sites))
        site_value = unit_value * data.base_demand.sum() + np.abs(program.cost[opened]).sum() or 1
        cost = np.where(per_unit > 0, unit_value, site_value)
        size = np.where(per_unit > 0, per_unit, np.where(per_site > 0, per_site, 1))
        unit = unit_for(size * np.where(per_unit > 0, data.base_demand.max(), 1))
        breach = program.variables((2, len(size)), cost=_BREACH_COST * cost / size, unit=unit)
        program.add(self.restricted[None], breach, [[1], [-1]])
        self.breach = np.hstack([self.breach, breach])

    def add(self, routes: Routes, patterns: Patterns) -> None:
        """Adds each site's two best patterns."""
        order = np.lexsort((-patterns.gain, routes.site))
        rank = np.arange(len(order)) - np.searchsorted(routes.site[order], routes.site[order])
        load = patterns.sales.sum((1, 2))
        kept = order[(rank < 2) & (load[order] > 0)]
        program, routes, load = self.program, routes.only(kept), load[kept]
        gains = np.stack([patterns.profit[kept], load * routes.satisfaction])
        columns = program.variables(load.shape, cost=self.goal.weights @ gains)
        program.add(self.served[None], columns[:, None], patterns.share[kept])
        program.add(self.made[routes.producer], columns, load * routes.producer_use)
        program.add(self.chosen[routes.site], columns)
        program.add(self.limits[:, None], columns[None], gains * self.goal.limited)
        dc = np.where(routes.site < self.dcs, routes.site, routes.via)
        program.add(self.held[dc], columns, load * np.where(routes.via < 0, dc >= 0, routes.source_use))
        if len(self.restricted):
            sales = patterns.sales[kept]
            column, outlet, customer = np.nonzero(sales)
            flows = shipments(routes.only(column), outlet, customer, sales[sales != 0], self.network)
            entries = (self.network.restrictions.matrix @ flows).tocoo()
            program.add(self.restricted[entries.row], columns[column[entries.col]], entries.data)

    def _signed(self, duals: Floats, rows: Indices) -> Floats:
        """The duals of some rows, with no sign that an absent end would need."""
        below, above = (np.isfinite(end[rows]) for end in (self.program.row_high, self.program.row_low))
        return np.clip(duals[rows], np.where(below, -np.inf, 0), np.where(above, np.inf, 0))

    def solve(self, deadline: Deadline) -> Duals | None:
        solution = self.program.solve(deadline, basis=self.basis, options={"simplex_strategy": 4})
        duals, values = solution.duals, solution.values
        if duals is None or values is None or solution.bound is None:
            return None
        self.basis, self.score = solution.basis, solution.bound
        self.breached = bool((values / self.program.unit)[self.breach].max() > 1e-6)
        bounded = (np.maximum(-duals[rows], 0) for rows in (self.served, self.made, self.held))
        return Duals._make([*bounded, self._signed(duals, self.limits), self._signed(duals, self.restricted)])
