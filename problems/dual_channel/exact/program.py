"""The mixed-integer program over some or all routes, and the linear program that finishes a plan."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.exact.messages import Basis, Solution
from jaxopt_sc.exact.program import Program

from ..restrictions import Mask
from ..schema import IN_USE, TOKEN
from ..search.network import CLOSED, Network, plan_of, sales_of, sources_of
from .routes import Floats, Indices, Routes, chosen_routes, idle_objectives, paths_from, shipments


class Found(NamedTuple):
    plan: Plan
    score: float


class PathProgram:
    """A share of a customer's demand for each path, and a yes or no for each route and each producer.

    With a route through a DC, `routes` must hold the DC's own.
    `allowed` [route, outlet, customer] thins the paths.

    A site that a restriction holds open may be chosen and ship nothing, if it could ship something.
    So the bound holds however little it ships, and its token is added to the plan afterwards.
    """

    def __init__(self, routes: Routes, network: Network, data: Data, goal: Goal, allowed: Any = True) -> None:
        self.routes, self.network, self.data = routes, network, data
        self.program = program = Program(scale_rows=True)
        load, profit = paths_from(routes.site, routes.age, routes.cost, network, data)
        gains = np.stack([profit, load * routes.satisfaction[:, None, None]])
        # A path can go if it helps neither the score nor any limit.
        helps = np.tensordot(goal.weights, gains, 1) < 0
        helps |= (gains[np.isfinite(goal.low)] > 0).any(0) | (gains[np.isfinite(goal.high)] < 0).any(0)
        restrictions = network.restrictions
        wanted = restrictions.layout.split(restrictions.wanted)
        if restrictions.wanted.any():
            fed = wanted.supply[routes.via, routes.producer] & (routes.via >= 0)
            fed |= wanted.supply[routes.site, routes.source]
            helps |= (load > 0) & (wanted.outlets[routes.site] | fed[:, None, None])
        helps &= allowed
        self._held, carries = wanted.opened, np.zeros_like(helps)
        if self._held.any():
            margin = np.where((load > TOKEN) & allowed, profit / np.maximum(load, TOKEN), -np.inf)
            carries = np.isfinite(margin) & (margin == margin.max((1, 2), keepdims=True))
            helps |= carries
        self._carriers = np.flatnonzero(carries[helps])  # each route's best path for a token
        self.route, self.outlet, self.customer = np.nonzero(helps)
        self.load = load[helps]
        self.share = program.variables(self.load.shape, high=1)
        self.used = program.variables(routes.site.shape, high=1, whole=True)
        self.making = program.variables(data.producer_capacity.shape, high=1, whole=True)
        self._add_flow_rows()
        self._add_choice_rows()
        self._alive = self._add_life_rows() if self._held.any() else np.ones(len(self.used), bool)

        fixed = -np.concatenate([network.fixed_cost[routes.site], data.producer_fixed_cost])
        self.objectives = np.hstack([gains[:, helps], np.stack([fixed, 0 * fixed])])  # [objective, variable]
        idle = idle_objectives(data)
        program.cost, program.offset = goal.weights @ self.objectives, goal.score(idle)
        if goal.limited:
            limits = program.rows((2,), low=goal.low - idle, high=goal.high - idle, name="limits")
            program.add(limits[:, None], np.arange(len(program.cost))[None], self.objectives)
        if len(restrictions.low):
            self.restrict(restrictions.matrix, restrictions.low, restrictions.high)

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
        self.capacity_rows = np.concatenate([made, held])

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

    def _add_life_rows(self) -> Mask:
        """What is chosen can reach a customer. Gives the routes [route] that can."""
        program, passing = self.program, self.parent >= 0
        sells = np.isin(np.arange(len(self.used)), self.route[self._carriers])
        reaches = program.rows(self.used.shape, high=sells)
        program.add(reaches, self.used)
        program.add(reaches[self.parent[passing]], self.used[passing], -1)
        supplies = program.rows(self.making.shape, high=0)
        program.add(supplies, self.making)
        program.add(supplies[self.routes.producer], self.used, -1)
        return sells | np.isin(np.arange(len(sells)), self.parent[sells])

    @cached_property
    def _decisions(self) -> sparse.csr_array:
        """What each variable adds to each decision [decision, variable]."""
        layout, producers = self.network.restrictions.layout, len(self.making)
        flows = shipments(self.routes.only(self.route), self.outlet, self.customer, self.load, self.network)
        members = np.concatenate([producers + self.routes.site, np.arange(producers)])
        return sparse.hstack([flows, layout.unit_rows(layout.places.opened[members]).T], format="csr")

    def restrict(self, matrix: sparse.csr_array, low: Floats, high: Floats) -> None:
        """Adds rows with coefficients [row, decision]."""
        rows = self.program.rows(low.shape, low=low, high=high, name="restrictions")
        entries = (matrix @ self._decisions).tocoo()
        self.program.add(rows[entries.row], entries.col, entries.data)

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

    def _shares(self, values: Floats) -> Floats:
        """[path], without the solver's noise."""
        share = values[self.share] * (values[self.used] > 0.5)[self.route]
        return np.where((share * self.load > 2 * IN_USE) & (share > 1e-9), share, 0)

    def _tokens(self, values: Floats) -> Indices:
        """The paths that would put in use the members that are chosen, held open and idle."""
        members = self.routes.members(len(self.making))
        paths = self._carriers[values[self.used[self.route[self._carriers]]] > 0.5]
        touched, tokens = members[self.route[paths]], []
        # The last entry stands for no member.
        cost = np.append(np.append(self.data.producer_fixed_cost, self.network.fixed_cost) * ~self._held, 0)
        is_open = np.zeros(len(cost), bool)
        is_open[members[self.route[self._shares(values) > 0]]] = True
        for member in np.flatnonzero(self._held)[::-1]:
            fitting = np.flatnonzero((touched == member).any(1))
            if len(fitting) and not is_open[member]:
                cheapest = fitting[(cost * ~is_open)[touched[fitting]].sum(1).argmin()]
                is_open[touched[cheapest]] = True
                tokens.append(paths[cheapest])
        return np.array(tokens, np.int64)

    def solve_flows(self, deadline: Deadline, used: Any = True, basis: Basis | None = None) -> Solution:
        """The linear program that is left once the routes [route] are chosen, with room for any tokens."""
        program = self.program
        program.low[self.used] = program.high[self.used] = self._alive & used

        def solve() -> Solution:
            return program.solve(
                deadline, relax=True, basis=basis, options={"presolve": "off"}, or_scipy=True
            )

        solution = solve()
        if solution.values is None or not len(tokens := self._tokens(solution.values)):
            return solution
        program.low[self.share[tokens]] = TOKEN / self.load[tokens]
        again = solve()
        return solution if again.values is None else again

    def found(self, values: Floats) -> Found:
        """The variables as a plan. Idle sites close, and their fixed costs go, unless they are held open."""
        routes, network = self.routes, self.network
        share, tokens = self._shares(values), self._tokens(values)
        share[tokens] = TOKEN / self.load[tokens]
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
    paths = PathProgram(chosen_routes(source, network, data), network, data, goal)
    solution = paths.solve_flows(deadline)
    return None if solution.values is None else paths.found(solution.values)
