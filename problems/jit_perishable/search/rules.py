"""A user's rules in the search.

A rule on the flows gets a price for each element, as the model's own constraints do. Its matrix is never
formed: the rule's function is differentiated, so it need not be linear. A linear rule on the sites alone
is kept by the repair in `moves.py`. What is still broken counts towards a member's violation.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopt_sc._xla import trace
from jaxopt_sc.core.encoding import Context
from jaxopt_sc.core.instance import Data, Instance, Rule
from jaxopt_sc.core.linearity import Degree, degrees
from jaxopt_sc.core.problem import TOLERANCE, Constraint, Plan, limit_scale
from jaxopt_sc.core.rules import rules_excess
from jaxopt_sc.core.variables import Floats

from ..schema import FLOWS, SITES
from .rows import Sites, by_product

Lanes = tuple[Array, ...]
"""Inbound and outbound, each [from, mode, to, cell]."""


class Rules(NamedTuple):
    """What the search's arrays hold of them."""

    priced: tuple[Constraint, ...]
    others: tuple[Constraint, ...]
    site_rows: tuple[Any, Any] | None
    """Slopes [row, site, period] of at most 1, and the most [row] that they may add up to."""


class Response(NamedTuple):
    """How the priced elements [element] answer to the flows."""

    flow: Array
    """The sum of each lane's flow times its squared slope; 0 if no lane can move the element."""
    size: Array
    """A typical slope."""
    unmet: Array
    """The relative excess [] of the elements that no lane can move."""


def is_priced(rule: Rule, data: Data) -> bool:
    """Whether it reads the flows, and JAX can differentiate it."""
    if rule.rows is not None:
        return any(name in rule.rows.coefficients for name in FLOWS)
    flows = [jax.ShapeDtypeStruct(data[f"{name}_cost"].shape, jnp.result_type(float)) for name in FLOWS]
    sites = [np.zeros(cost.shape, int) for cost in (data.plant_fixed_cost, data.dc_fixed_cost)]

    def excess(*flows: Array) -> Array:
        plan = dict(zip((*FLOWS, *SITES), (*flows, *map(jnp.asarray, sites)), strict=True))
        return rules_excess([rule.constraint], plan, data)

    try:
        trace(jax.grad(excess, (0, 1)), *flows)
    except (TypeError, ValueError, NotImplementedError):
        return False
    return any(degrees(trace(excess, *flows), [Degree.LINEAR] * 2))


def _site_rows(instance: Instance) -> tuple[Floats, Floats] | None:
    """The linear rules on the sites alone, with the two maxima, which mending them must not break."""
    data = instance.data
    shapes = dict(zip(SITES, (data.plant_fixed_cost.shape, data.dc_fixed_cost.shape), strict=True))
    slopes, most = [], []
    for rows in (rule.rows for rule in instance.rules if rule.rows and not is_priced(rule, data)):
        own = [rows.coefficients.get(name, np.zeros((len(rows.low), *shapes[name]))) for name in SITES]
        slopes += [np.concatenate(own, axis=1), -np.concatenate(own, axis=1)]
        most += [rows.high, -rows.low]
    if not slopes:
        return None
    is_plant = np.arange(slopes[0].shape[1]) < len(data.plant_fixed_cost)
    periods = np.eye(instance.size("period"))
    for kind, count in ((is_plant, data.max_plants), (~is_plant, data.max_dcs)):
        slopes.append(kind[:, None] * periods[:, None])
        most.append(np.full(len(periods), count))
    slope, limit = np.concatenate(slopes), np.concatenate(most)
    size = np.abs(slope).max((1, 2))
    kept = np.isfinite(limit) & (size > 0)
    return (slope[kept] / size[kept, None, None], limit[kept] / size[kept]) if kept.any() else None


def sorted_rules(instance: Instance) -> Rules:
    kinds = [(rule.constraint, is_priced(rule, instance.data)) for rule in instance.rules]
    return Rules(
        tuple(one for one, priced in kinds if priced),
        tuple(one for one, priced in kinds if not priced),
        _site_rows(instance),
    )


def plan_of(lanes: Lanes, sites: Sites, arrays: Data) -> Plan:
    flows = (by_product(one, arrays).transpose(0, 2, 3, 1, 4) for one in lanes)
    return {**dict(zip(FLOWS, flows, strict=True)), **sites._asdict()}


def _as_rules_see_it(lanes: Lanes, sites: Sites, arrays: Data) -> Plan:
    return plan_of(lanes, Sites(*(bits.astype(int) for bits in sites)), arrays)


def _finite(values: Array) -> Array:
    """A share of no flow at all is NaN, and must not spoil the prices."""
    return jnp.where(jnp.isfinite(values), values, 0)


def _offsets(rule: Constraint, sites: Sites, context: Context, lanes: Lanes) -> tuple[Array, Array]:
    """The value less the limit, and what that is measured against [element]."""
    value, limit = rule.sides(_as_rules_see_it(lanes, sites, context.tables), context.data)
    return _finite(value - limit).ravel(), limit_scale(limit).ravel()


def _signs(rule: Constraint) -> tuple[int, ...]:
    """An equation is priced as two inequalities."""
    return {"<=": (1,), ">=": (-1,), "==": (1, -1)}[rule.sense]


def excesses(lanes: Lanes, sites: Sites, context: Context) -> Array:
    """[element], negative where there is room."""
    found = []
    for rule in context.tables.rules.priced:
        offset, _ = _offsets(rule, sites, context, lanes)
        found += [sign * offset - rule.tolerance for sign in _signs(rule)]
    return jnp.concatenate(found)


def charged(lanes: Lanes, sites: Sites, context: Context) -> tuple[Array, Any]:
    """The excesses, and the function from their prices to what those charge on each lane."""
    excess, pull = jax.vjp(lambda lanes: excesses(lanes, sites, context), lanes)
    return excess, lambda prices: tuple(map(_finite, pull(prices)[0]))


def _probed(rule: Constraint, lanes: Lanes, weights: Lanes, sites: Sites, context: Context) -> Response:
    """By a few products with vectors of signs, which is exact where no two elements share a lane."""
    offset, push, scale = jax.linearize(partial(_offsets, rule, sites, context), lanes, has_aux=True)
    pull = jax.linear_transpose(push, lanes)

    def probe(signs: Array) -> Array:
        slopes = tuple(map(_finite, pull(signs)[0]))
        squared = push(tuple(map(jnp.multiply, weights, slopes)))
        plain = push(tuple(weight * jnp.sign(slope) for weight, slope in zip(weights, slopes, strict=True)))
        return jnp.abs(_finite(jnp.stack([squared, plain])))

    # The binary digits of each element's number: any two have like signs in one probe, and unlike in another.
    digits = np.arange(offset.size) >> np.arange((offset.size - 1).bit_length() + 1)[:, None]
    signs = 1 - 2 * (digits & 1)
    flow, plain = jax.vmap(probe)(jnp.asarray(signs, offset.dtype)).max(0)
    moves = (flow > 0) & (plain > 0)
    excess = rule.excess(offset, jnp.zeros_like(offset)) / scale
    unmet = jnp.sum(jnp.where(~moves & (excess > TOLERANCE), excess, 0))
    sides = len(_signs(rule))
    return Response(jnp.tile(flow * moves, sides), jnp.tile(jnp.where(moves, flow / plain, 1), sides), unmet)


def response(lanes: Lanes, weights: Lanes, sites: Sites, context: Context) -> Response:
    """`weights` say how readily each lane moves."""
    each = [_probed(rule, lanes, weights, sites, context) for rule in context.tables.rules.priced]
    flow, size, unmet = zip(*each, strict=True)
    return Response(jnp.concatenate(flow), jnp.concatenate(size), jnp.stack(unmet).sum())


def unpriced_excess(lanes: Lanes, sites: Sites, context: Context) -> Array:
    """By how much [] a member breaks the rules that have no prices."""
    plan = _as_rules_see_it(lanes, sites, context.tables)
    excess = rules_excess(context.tables.rules.others, plan, context.data)
    return jnp.where(excess <= TOLERANCE, 0, excess)
