"""The mixed-integer program over some or all routes, and the linear program that finishes a plan."""

from typing import Any, NamedTuple

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.exact.program import Program

from ..schema import IN_USE
from ..search.network import CLOSED, Network, plan_of, sales_of, sources_of
from .routes import Floats, Indices, Routes, chosen_routes, idle_objectives, paths_from


class Found(NamedTuple):
    plan: Plan
    score: float


class PathProgram:
    """A share of a customer's demand for each path, and a yes or no for each route and each producer.

    With a route through a DC, `routes` must hold the DC's own.
    `allowed` [route, outlet, customer] thins the paths.
    """

    def __init__(self, routes: Routes, network: Network, data: Data, goal: Goal, allowed: Any = True) -> None:
        self.routes, self.network, self.data = routes, network, data
        self.program = program = Program(scale_rows=True)
        load, profit = paths_from(routes.site, routes.age, routes.cost, network, data)
        gains = np.stack([profit, load * routes.satisfaction[:, None, None]])
        # A path can go if it helps neither the score nor any limit.
        helps = np.tensordot(goal.weights, gains, 1) < 0
        helps |= (gains[np.isfinite(goal.low)] > 0).any(0) | (gains[np.isfinite(goal.high)] < 0).any(0)
        helps &= allowed
        self.route, self.outlet, self.customer = np.nonzero(helps)
        self.load = load[helps]
        self.share = program.variables(self.load.shape, high=1)
        self.used = program.variables(routes.site.shape, high=1, whole=True)
        self.making = program.variables(data.producer_capacity.shape, high=1, whole=True)
        self._add_flow_rows()
        self._add_choice_rows()

        fixed = -np.concatenate([network.fixed_cost[routes.site], data.producer_fixed_cost])
        self.objectives = np.hstack([gains[:, helps], np.stack([fixed, 0 * fixed])])  # [objective, variable]
        idle = idle_objectives(data)
        program.cost, program.offset = goal.weights @ self.objectives, goal.score(idle)
        if goal.limited:
            limits = program.rows((2,), low=goal.low - idle, high=goal.high - idle, name="limits")
            program.add(limits[:, None], np.arange(len(program.cost))[None], self.objectives)

    def _add_flow_rows(self) -> None:
        program, routes, data, route = self.program, self.routes, self.data, self.route
        program.add(program.rows(data.base_demand.shape, high=1)[self.customer], self.share)
        # A capacity of 1e9 for "plenty" would let flow through a choice that rounds to no.
        demand = np.zeros(len(data.base_demand))
        np.maximum.at(demand, self.customer, self.load * routes.producer_use[route])
        plenty = demand.sum()
        made = program.rows(self.making.shape, high=0)
        program.add(made[routes.producer[route]], self.share, self.load * routes.producer_use[route])
        program.add(made, self.making, -np.minimum(data.producer_capacity, plenty))
        held = program.rows(self.used.shape, high=0)
        program.add(held[route], self.share, self.load)
        upstream = (
            np.concatenate([data.producer_capacity, data.dc_capacity])[routes.source] / routes.source_use
        )
        program.add(
            held, self.used, -np.minimum(self.network.capacity[routes.site], upstream).clip(max=plenty)
        )
        # A retailer's route through a DC extends that DC's own route from the same producer.
        position = np.zeros((len(self.network.capacity), len(self.making)), np.int64)
        direct = routes.via < 0
        position[routes.site[direct], routes.producer[direct]] = np.flatnonzero(direct)
        self.parent = np.where(direct, -1, position[routes.via, routes.producer])
        passing = ~direct[route]
        through = (self.load * routes.source_use[route])[passing]
        program.add(held[self.parent[route[passing]]], self.share[passing], through)

    def _add_choice_rows(self) -> None:
        program, routes, data = self.program, self.routes, self.data
        program.add(program.rows(self.network.capacity.shape, high=1)[routes.site], self.used)
        needs = program.rows(self.used.shape, high=0)
        program.add(needs, self.used)
        program.add(
            needs, np.where(self.parent < 0, self.making[routes.producer], self.used[self.parent]), -1
        )
        counts = program.rows((3,), high=[data.max_dcs, data.max_retailers, data.max_producers])
        program.add(counts[(routes.site >= len(data.dc_capacity)).astype(int)], self.used)
        program.add(counts[2], self.making)

    def _at_most_chosen(self, variables: Indices, group: Indices, choice: Indices) -> None:
        """The variables that have the same group and the same choice add up to that choice at most."""
        width = len(self.program.cost)
        pairs, pair = np.unique(group * width + choice, return_inverse=True)
        rows = self.program.rows(pairs.shape, high=0)
        self.program.add(rows[pair], variables)
        self.program.add(rows, pairs % width, -1)

    def tighten(self) -> None:
        """What is partly chosen serves only that part of a customer or a site: a far stronger relaxation."""
        routes, parent = self.routes, self.parent[self.route]
        self._at_most_chosen(self.used, routes.site, self.making[routes.producer])
        # A path stands under its own route, and under the route of the DC that it passes.
        passing = np.flatnonzero(parent >= 0)
        path = np.concatenate([np.arange(len(parent)), passing])
        route = np.concatenate([self.route, parent[passing]])
        self._at_most_chosen(self.share[path], self.customer[path], self.used[route])

    def values_of(self, plan: Plan) -> Floats:
        """A plan as the program's variables."""
        routes, used = self.routes, self.routes.taken_by(sources_of(plan))
        sales = sales_of(plan)[routes.site[self.route], self.outlet, self.customer]
        making = np.isin(np.arange(len(self.making)), routes.producer[used])
        return np.concatenate([np.minimum(sales / self.load, 1) * used[self.route], used, making])

    def found(self, values: Floats) -> Found:
        """The variables as a plan. Sites that ship nothing close, and their fixed costs go."""
        routes, network = self.routes, self.network
        share = values[self.share] * (values[self.used] > 0.5)[self.route]
        share = np.where((share * self.load > 2 * IN_USE) & (share > 1e-9), share, 0)
        sales = np.zeros(network.outlets.cost.shape)
        np.add.at(sales, (routes.site[self.route], self.outlet, self.customer), share * self.load)
        used = np.bincount(self.route, share, len(self.used)) > 0
        used[self.parent[used & (self.parent >= 0)]] = True
        source = np.full(len(sales), CLOSED)
        source[routes.site[used]] = routes.source[used]
        making = np.isin(np.arange(len(self.making)), routes.producer[used])
        score = self.program.cost @ np.concatenate([share, used, making]) + self.program.offset
        return Found(plan_of(source, sales, network, self.data), float(score))


def best_flows(source: Indices, network: Network, data: Data, goal: Goal, deadline: Deadline) -> Found | None:
    """The optimal flows for given sources [site], unless the limits cannot be met or time runs out."""
    routes = chosen_routes(source, network, data)
    paths = PathProgram(routes, network, data, goal)
    program = paths.program
    program.low[paths.used] = 1
    solution = program.solve(deadline, relax=True, options={"presolve": "off"}, or_scipy=True)
    return None if solution.values is None else paths.found(solution.values)
