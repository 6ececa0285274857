"""A user's rules that are not linear, as tangents that a linear program can keep to.

For a convex rule this is Kelley's cutting-plane method. A rule that counts lanes has no slope, so lanes are
closed instead. Both may cut off the optimum of a rule that is not convex, so no bound uses them.
"""

import itertools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopt_sc._jit import jit
from jaxopt_sc._xla import in_float64
from jaxopt_sc.core.instance import Data, Instance, Rows, Rule
from jaxopt_sc.core.problem import TOLERANCE, Constraint, Plan, limit_scale
from jaxopt_sc.core.variables import Floats

from ..schema import FLOWS, SITES
from ..search import ranges
from ..search.rules import is_priced

_AT_ONCE, _MOST_TANGENTS = 32, 1024
_NEARLY, _INSIDE = 1e-3, 1e-4
"""Tangents only approach a curved limit. So once within the first share of it, they aim the second inside."""


def _excess(constraint: Constraint, plan: Plan, data: Data) -> tuple[Array, Array]:
    """Each element's excess and limit [element]."""
    value, limit = constraint.sides(plan, data)
    return constraint.excess(value.astype(float), limit).ravel(), limit.ravel()


@jit(effort=0)
def _measured(constraint: Constraint, plan: Plan, data: Data) -> tuple[Array, Array, Array]:
    excess, limit = _excess(constraint, plan, data)
    return excess, limit, excess / limit_scale(limit)


@jit(effort=0)
def _slopes(constraint: Constraint, plan: Plan, data: Data, elements: Array) -> Plan:
    """Of some elements' excess, by each flow [element, *flow]."""
    excess, pull = jax.vjp(
        lambda flows: _excess(constraint, {**plan, **flows}, data)[0], {name: plan[name] for name in FLOWS}
    )
    slopes = jax.vmap(lambda one: pull((jnp.arange(excess.size) == one).astype(float))[0])(elements)
    return jax.tree.map(lambda slope: jnp.where(jnp.isfinite(slope), slope, 0), slopes)


@jit(effort=0)
def _without(constraint: Constraint, plan: Plan, data: Data, groups: Plan, emptied: Array) -> Array:
    """The excess [emptied, element] once each of some groups of lanes carries nothing."""

    def excess(group: Array) -> Array:
        flows = {name: jnp.where(groups[name] == group, 0, plan[name]) for name in FLOWS}
        return _excess(constraint, {**plan, **flows}, data)[0]

    return jax.vmap(excess)(emptied)


def _typed(plan: Plan) -> Plan:
    return {name: np.asarray(values, int if name in SITES else float) for name, values in plan.items()}


def _activity(coefficients: Plan, plan: Plan) -> Floats:
    """[row]"""
    return np.sum([np.tensordot(own, plan[name], own.ndim - 1) for name, own in coefficients.items()], axis=0)


def is_broken(rule: Rule, plan: Plan, data: Data) -> bool:
    if rule.rows is None:
        with in_float64():
            relative = jax.device_get(_measured(rule.constraint, _typed(plan), data))[2]
        return not (relative <= TOLERANCE / 2).all()
    value = _activity(rule.rows.coefficients, plan)
    excess = np.maximum(rule.rows.low - value, value - rule.rows.high)
    return bool((excess > TOLERANCE / 2 * np.maximum(1, np.abs(value))).any())


def _tangents_of(constraint: Constraint, plan: Plan, data: Data) -> Iterator[Rows]:
    excess, limit, relative = jax.device_get(_measured(constraint, plan, data))
    broken = np.argsort(-relative)[: min(np.sum(relative > TOLERANCE / 2), _MOST_TANGENTS)]
    if constraint.sense != "==":
        excess = excess + np.where(excess < _NEARLY * np.abs(limit), _INSIDE * np.abs(limit), 0)
    for first in range(0, len(broken), _AT_ONCE):
        some = broken[first : first + _AT_ONCE]
        padded = jax.device_get(_slopes(constraint, plan, data, np.resize(some, _AT_ONCE)))
        slopes = {name: own[: len(some)] for name, own in padded.items()}
        high = _activity(slopes, plan) - excess[some]
        kept = np.isfinite(high) & np.any([own.reshape(len(some), -1).any(1) for own in slopes.values()], 0)
        if kept.any():
            yield Rows({name: own[kept] for name, own in slopes.items()}, high[kept] - np.inf, high[kept])


def _groupings(plan: Plan) -> Iterator[Plan]:
    """A number for each lane, shared by those of one group: from single lanes to whole pairs of sites."""
    axes = [axis for axis in (2, 3, 4) if plan["inbound"].shape[axis] > 1]
    for count in range(len(axes) + 1):
        for merged in itertools.combinations(axes, count):
            groups, first = {}, 0
            for name in FLOWS:
                numbers = first + np.arange(plan[name].size).reshape(plan[name].shape)
                groups[name] = np.broadcast_to(numbers.min(merged, keepdims=True), numbers.shape)
                first += numbers.size
            yield groups


def _closures(constraint: Constraint, plan: Plan, data: Data) -> list[Rows]:
    """For each broken element, closes the group of lanes that carries the least of those that would help."""
    excess, _, relative = jax.device_get(_measured(constraint, plan, data))
    broken = np.flatnonzero(relative > TOLERANCE / 2)[:_MOST_TANGENTS]
    flows = np.concatenate([plan[name] for name in FLOWS], axis=None)
    flows[np.concatenate([own.low > 0 for own in ranges.lanes(data)], axis=None)] = np.inf
    for groups in _groupings(plan):
        carried = np.bincount(np.concatenate([groups[name] for name in FLOWS], axis=None), flows)
        used = np.flatnonzero((carried > 0) & np.isfinite(carried))
        helps = np.zeros((len(used), len(broken)), bool)
        for first in range(0, len(used), _AT_ONCE):
            some = used[first : first + _AT_ONCE]
            after = jax.device_get(_without(constraint, plan, data, groups, np.resize(some, _AT_ONCE)))
            helps[first : first + _AT_ONCE] = after[: len(some), broken] < excess[broken]
        if helps.any():
            closed = used[np.where(helps, carried[used, None], np.inf).argmin(0)[helps.any(0)]]
            lanes = {name: np.isin(groups[name], closed)[None].astype(float) for name in FLOWS}
            return [Rows(lanes, np.array([-np.inf]), np.zeros(1))]
    return []


def tangents(instance: Instance, plan: Plan) -> list[Rows] | None:
    """Rows on the flows that cut off a plan: none if it keeps the rules, and None if no flows can help."""
    found, data = list[Rows](), instance.data
    for rule in instance.rules:
        if rule.rows is None and is_broken(rule, plan, data):
            with in_float64():
                given = rule.constraint, _typed(plan), data
                own = (list(_tangents_of(*given)) or _closures(*given)) if is_priced(rule, data) else []
            if not own:
                return None
            found += own
    return found
