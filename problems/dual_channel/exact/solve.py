"""The exact method: mixed-integer programs over the routes that the relaxation favours."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxopt_sc.core.cores import slowness
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.errors import TooLargeError
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.model import Outcome
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.exact.messages import Solution

from ..search.network import idle_plan, prepared, sales_of, sources_of
from .bound import Relaxation, relaxed
from .greedy import greedy
from .program import Found, PathProgram, best_flows
from .routes import Floats, Routes, all_routes, most_paths

FEW_PATHS = 20_000
"""HiGHS solves the whole program of this size sooner than the search compiles."""
_PROVABLE_PATHS = 60_000
_MOST_PATHS = 500_000
_MOST_CELLS = 2e7
_PATHS_OF_A_ROUTE = 30
_SECONDS_OF_A_PART = 6.0
_NODES_OF_A_PART = 100
_LOCAL_SHARE = 0.65
MOST_IDLE_PARTS = 50
_GAP = 1e-7
# The trees are small and the programs wide, so restarts and strong branching cost more than they save.
_BRANCHING = {"mip_allow_restart": False, "mip_pscost_minreliable": 0}
_NO_HEURISTICS = {f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")}


class Solver:
    """Holds the best plan and the best bound, which each method here can only improve."""

    def __init__(self, instance: Instance, goal: Goal) -> None:
        (self.network, self.data), self.goal = prepared(instance), goal
        self.paths = most_paths(self.network, self.data)
        self.best: Found | None = None
        self.bound, self.proven, self._constructed = -math.inf, False, False
        self.others: list[Plan] = []
        self.relaxation: Relaxation | None = None
        self.regret: Floats = np.zeros(0)
        self.capacity_dual: Floats = np.zeros(0)
        self.random = np.random.default_rng(0)

    @property
    def score(self) -> float:
        return math.inf if self.best is None else self.best.score

    @property
    def done(self) -> bool:
        return self.bound == math.inf or self.score - self.bound <= 2 * _GAP * abs(self.bound) < math.inf

    @property
    def close(self) -> bool:
        return self.score - self.bound < 0.015 * abs(self.score)

    def _keep(self, found: Found | None) -> None:
        if found is not None and found.score < self.score:
            self.best = found

    def adopt(self, plans: Sequence[Plan], deadline: Deadline) -> None:
        """Takes the plans' networks, with their best flows."""
        self.others += plans
        for plan in plans:
            self._keep(best_flows(sources_of(plan), self.network, self.data, self.goal, deadline))

    def construct(self, deadline: Deadline) -> None:
        if self.best is None and not self._constructed:
            self._constructed = True
            self._keep(greedy(self.network, self.data, self.goal, deadline))

    def relax(self, deadline: Deadline, latest: Deadline) -> None:
        self.relaxation = relaxed(self.network, self.data, self.goal)
        if self.relaxation is not None:
            solving = deadline.share(0.85)
            self.bound = max(self.bound, self.relaxation.solve(solving, 200, 1e-4, latest).bound)
            if len(self.relaxation.routes.site) * len(self.data.base_demand) < _MOST_CELLS and not self.done:
                regret, self.capacity_dual = self.relaxation.regrets(deadline)
                self.regret = regret  # last, since another thread goes by it

    def _run(self, paths: PathProgram, deadline: Deadline, gap: float, **limits: int) -> Solution:
        paths.tighten()
        start = None if self.best is None else paths.values_of(self.best.plan)
        options = _BRANCHING | (_NO_HEURISTICS if self.close else {}) | limits
        solution = paths.program.solve(
            deadline.less(min(0.2, deadline.remaining / 4)), start=start, gap=gap, options=options
        )
        if solution.values is not None:
            found = paths.found(solution.values)
            polished = best_flows(sources_of(found.plan), self.network, self.data, self.goal, deadline)
            if polished or self.network.restrictions.allow(found.plan):
                self._keep(polished or found)
            elif self.best is None:
                self.others.append(found.plan)
        return solution

    def _with_best(self, routes: Routes, kept: Any) -> Any:
        """Adds to a mask [route] the best plan's routes, and the DCs' routes that the others extend."""
        if self.best is not None:
            kept = kept | routes.taken_by(sources_of(self.best.plan))
        needed = np.zeros((len(self.network.capacity), len(self.data.producer_capacity)), bool)
        passing = kept & (routes.via >= 0)
        needed[routes.via[passing], routes.producer[passing]] = True
        return kept | needed[routes.site, routes.producer]

    def _hopeful(self) -> Any:
        """[route], whether a plan with it could beat the best."""
        assert self.relaxation is not None
        return self.regret <= self.score - self.relaxation.bound + 1e-6 * abs(self.relaxation.bound)

    def provable(self) -> bool:
        share = self._hopeful().mean() if len(self.regret) else 1
        return bool(share * self.paths <= _PROVABLE_PATHS)

    def prove(self, deadline: Deadline) -> None:
        """Solves the whole program, less the routes that the bound rules out."""
        if self.done or deadline.passed:
            return
        routes = all_routes(self.network, self.data)
        if len(self.regret):
            routes = routes.only(self._with_best(routes, self._hopeful()))
        paths = PathProgram(routes, self.network, self.data, self.goal)
        solution = self._run(paths, deadline, _GAP)
        self.proven = solution.status == "infeasible" or (solution.status == "optimal" and bool(self.best))
        if solution.status == "infeasible" and self.best is None:
            self.bound = math.inf
            nearest = paths.program.softened(["limits", "restrictions"]).solve(deadline, gap=1e-4).values
            if nearest is not None:
                self.others.append(paths.found(nearest).plan)
        elif solution.bound is not None:
            self.bound = max(self.bound, min(solution.bound, self.score))

    def _local(self, routes: Routes, random: np.random.Generator) -> Any:
        """[route]: those from two or three producers, over the sites that no other producer feeds."""
        assert self.best is not None
        chosen = random.permutation(len(self.data.producer_capacity))[: random.integers(2, 4)]
        theirs = np.isin(routes.producer, chosen)
        others = routes.site[routes.taken_by(sources_of(self.best.plan)) & ~theirs]
        return theirs & ~np.isin(routes.site, others) & ~np.isin(routes.via, others)

    def _part(self, relaxation: Relaxation, kept: Any) -> PathProgram:
        """The program over some routes [route], each with only its most promising paths."""
        part, duals = relaxation.routes.only(kept), relaxation.duals
        (load, _), value = relaxation.path_values(part, duals, duals.limit - self.goal.weights)
        value = np.where(load > 0, value - self.capacity_dual[kept, None, None] * load, -np.inf)
        place = np.argsort(np.argsort(-value.reshape(len(load), -1))).reshape(load.shape)
        allowed = (place < _PATHS_OF_A_ROUTE) | self.network.restrictions.required.outlets[part.site]
        if self.best is not None:
            allowed |= sales_of(self.best.plan)[part.site] > 0
        return PathProgram(part, self.network, self.data, self.goal, allowed)

    def improve(self, deadline: Deadline, stall: int) -> None:
        """Re-solves the best plan with a few more routes at a time, until they stop helping.

        Close to the bound, that is when `stall` parts have failed in a row.
        """
        relaxation, random = self.relaxation, self.random
        if relaxation is None or not len(self.regret):
            return
        routes, size, idle = relaxation.routes, 1.5 * len(self.network.capacity), 0
        while idle < (stall if self.close else MOST_IDLE_PARTS) and not (self.done or deadline.passed):
            # Regrets are 0 for many routes; the floor lets chance choose among those and their like.
            floor = np.sort(self.regret)[min(int(size), len(self.regret) - 1)] / 4 + 1e-12
            rank = (self.regret + floor) * random.lognormal(0, 0.7, len(self.regret))
            local = self.best is not None and random.random() < _LOCAL_SHARE
            if local:
                rank[~self._local(routes, random)] = np.inf
            kept = self._with_best(routes, (np.argsort(np.argsort(rank)) < size) & np.isfinite(rank))
            before = self.score
            if kept.any():
                part, until = self._part(relaxation, kept), deadline.within(_SECONDS_OF_A_PART * slowness())
                status = self._run(part, until, 1e-4, mip_max_nodes=_NODES_OF_A_PART).status
                if not local:
                    size *= 0.7 if status == "stopped" and self.best is not None else 1.3
                    size = min(max(size, 8), len(rank))
            idle = 0 if self.score < before - 1e-6 * abs(self.score) else idle + 1

    def outcome(self) -> Outcome:
        idle = idle_plan(self.network, self.data)
        plans = [*([] if self.best is None else [self.best.plan]), *self.others, idle]
        if self.bound == math.inf:
            return Outcome(plans, infeasible=True)
        return Outcome(plans, min(self.bound, self.score) if math.isfinite(self.bound) else None)


def exact(instance: Instance, goal: Goal, deadline: Deadline, start: Plan | None) -> Outcome:
    solver = Solver(instance, goal)
    if solver.paths > _MOST_PATHS:
        raise TooLargeError(
            f"{instance.name} is too large for the exact method: it has {solver.paths:,} paths from a "
            f"producer to a customer, and at most {_MOST_PATHS:,} fit. Use 'auto', which also gives a bound"
        )
    solver.adopt([] if start is None else [start], deadline)
    if solver.paths > FEW_PATHS / 10:
        if solver.network.restrictions.wanted.any():
            # The routes that the duals favour may not meet the restrictions.
            solver.construct(deadline.share(0.1))
        solver.relax(deadline.share(0.2), deadline.share(0.6))
        solver.improve(deadline.share(0.6), stall=6)
    solver.prove(deadline)
    return solver.outcome()
