"""Exact flows for the networks that the search ends with."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Data, Instance
from jaxopt_sc.core.interpreter import Interpreted
from jaxopt_sc.core.problem import TOLERANCE, Constraint, Plan, limit_scale

from ..exact.program import Found, PathProgram, best_flows
from ..exact.routes import Floats, chosen_routes
from .network import Network, prepared, sales_of, sources_of

_NETWORKS_CUT, _MOST_ROUNDS, _CUTS_A_ROUND, _BISECTIONS = 3, 200, 32, 20
_DEEPENING = 1.04
"""Cuts go this much further inside a rule each round, so that a curved one is met in the end."""


def _elements(rules: tuple[Constraint, ...], plan: Plan, data: Data) -> Array:
    """By how much [element] the rules are broken, relative to their limits."""
    sides = [(rule, *rule.sides(plan, data)) for rule in rules]
    return jnp.concatenate(
        [jnp.ravel(r.excess(v.astype(float), end) / limit_scale(end)) for r, v, end in sides]
    )


_excess = Interpreted(_elements)


@Interpreted
def _slopes(rules: tuple[Constraint, ...], plan: Plan, data: Data, elements: Array) -> Plan:
    """By lane, the gradients [element, from, to] of some elements."""
    excess, pull_back = jax.vjp(lambda plan: _elements(rules, plan, data), plan)
    return jax.vmap(pull_back)(jax.nn.one_hot(elements, len(excess), dtype=excess.dtype))[0]


class _Cutter:
    """Kelley's cutting planes, for the flows of one network under the rules that are not linear.

    They find the optimum if the rules are convex. Whatever the rules, only plans that meet them come back.
    """

    def __init__(self, instance: Instance, network: Network, data: Data, goal: Goal) -> None:
        self._rules = tuple(rule.constraint for rule in instance.rules if rule.rows is None)
        # Such a rule might ask for any flow, or for any site to stay open.
        anything = replace(network.restrictions, wanted=np.ones_like(network.restrictions.wanted))
        self._network, self._data, self._goal = network._replace(restrictions=anything), data, goal
        self._given = instance.data

    def _excess(self, plan: Plan) -> Floats:
        with jax.enable_x64(True):
            return np.nan_to_num(_excess(self._rules, plan, self._given), nan=np.inf)

    def allows(self, plan: Plan) -> bool:
        return bool((self._excess(plan) <= TOLERANCE / 2).all())

    def _cut_off(self, plan: Plan, paths: PathProgram, depth: float) -> bool:
        """Adds the tangents of the elements that a plan breaks most, and says whether there were any."""
        excess, layout = self._excess(plan), self._network.restrictions.layout
        worst = np.argsort(-excess)[:_CUTS_A_ROUND]
        try:
            with jax.enable_x64(True):
                slopes = _slopes(self._rules, plan, self._given, worst)
        except (NotImplementedError, TypeError, ValueError):  # JAX cannot differentiate a rule
            return False
        slopes = {lane: np.nan_to_num(slope, posinf=0, neginf=0) for lane, slope in slopes.items()}
        matrix, excess = layout.matrix(slopes, len(worst)), excess[worst]
        cuts = np.flatnonzero((excess > TOLERANCE / 2) & (excess < 1e15) & (np.diff(matrix.indptr) > 0))
        high = (matrix @ layout.vector(plan) - excess - depth)[cuts]
        paths.restrict(matrix[cuts], np.full(len(cuts), -np.inf), high)
        return bool(len(cuts))

    def _furthest(self, inside: Plan, outside: Plan) -> Plan:
        """The last plan that meets the rules, on the way from one that does to one that does not."""
        for _ in range(_BISECTIONS):
            middle = {lane: (inside[lane] + outside[lane]) / 2 for lane in inside}
            inside, outside = (middle, outside) if self.allows(middle) else (inside, middle)
        return inside

    def improved(self, plan: Plan, deadline: Deadline) -> Iterator[Found]:
        """With all the links of a plan's sites, and failing that with just those that it uses."""
        plan = {lane: np.asarray(units, np.float64) for lane, units in plan.items()}
        network, routes = self._network, chosen_routes(sources_of(plan), self._network, self._data)
        for allowed in (True, sales_of(plan)[routes.site] > 0):
            paths, basis, last = PathProgram(routes, network, self._data, self._goal, allowed), None, None
            cutting = deadline.share(0.7)
            for turn in range(_MOST_ROUNDS):
                solution = paths.solve_flows(cutting, basis=basis)
                if solution.values is None:
                    break
                basis, last = solution.basis, paths.found(solution.values)
                if self.allows(last.plan):
                    yield last
                    return
                if not self._cut_off(last.plan, paths, TOLERANCE * _DEEPENING**turn):
                    break
            for inside in (plan, {lane: 0 * units for lane, units in plan.items()}):
                if last is not None and not deadline.passed and self.allows(inside):
                    between = self._furthest(inside, last.plan)
                    if network.restrictions.allow(between):
                        yield Found(between, paths.found(paths.values_of(between)).score)


def finish(instance: Instance, plans: Sequence[Plan], goal: Goal, deadline: Deadline) -> list[Plan]:
    """The optimal flows for each distinct network among the plans, best first."""
    network, data = prepared(instance)
    networks: dict[bytes, Any] = {}
    for plan in plans:
        networks.setdefault(sources_of(plan).tobytes(), plan)
    results = [best_flows(sources_of(plan), network, data, goal, deadline) for plan in networks.values()]
    if any(rule.rows is None for rule in instance.rules):
        cutter = _Cutter(instance, network, data, goal)
        results = [found if found and cutter.allows(found.plan) else None for found in results]
        broken = [plan for plan, found in zip(networks.values(), results, strict=True) if found is None]
        for plan in broken[:_NETWORKS_CUT]:
            results += [] if deadline.passed else cutter.improved(plan, deadline)
    return [found.plan for found in sorted(filter(None, results), key=lambda found: found.score)]
