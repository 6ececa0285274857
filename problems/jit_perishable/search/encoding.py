"""The genes are the openings. Each member also remembers its flows and prices, to warm-start its children."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.encoding import Context, Encoding, Genes
from jaxopt_sc.core.errors import SolverError
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.core.variables import Binary, Real

from ...sequential import sequential_on_cpu
from ..exact.bound import relaxation
from ..schema import FLOWS, SITES
from . import moves, ranges, rules
from .arrays import search_arrays
from .finish import feasible_near, finish, rough_openings, rounded_up
from .flows import settle, unit_costs
from .rows import Flows, Rows, Sites, limits_of
from .worth import Prospects, opening_prices, prospects


class Memory(NamedTuple):
    """How a member stood when it was last settled. Until `improve` has run, that is its parent."""

    sites: Sites
    flows: Flows
    prices: Rows
    outlook: Prospects
    cost: Array
    short: Array
    """How far the sites are from being able to carry the demand and keep the user's rules, or 0."""


def _blank(context: Context) -> Memory:
    data, arrays = context.data, context.tables
    sites = Sites(data.plant_fixed_cost, data.dc_fixed_cost)
    prices = limits_of(sites, arrays)
    if arrays.rules.priced:
        prices = prices._replace(rules=jax.eval_shape(rules.excesses, unit_costs(arrays)[:2], sites, context))
    outlook = Prospects(arrays.openings, prices.at_dc, prices.inbound_volume, prices.outbound_volume)
    return jax.tree.map(
        jnp.zeros_like, Memory(sites, unit_costs(arrays), prices, outlook, arrays.tolerance, arrays.tolerance)
    )


def _recall(genes: Genes, context: Context) -> Memory:
    return ravel_pytree(_blank(context))[1](genes["memory"])


def _openings(genes: Genes) -> Array:
    return jnp.concatenate([genes["plant_open"], genes["dc_open"]]) > 0


def _sites(is_open: Array, context: Context) -> Sites:
    return Sites(*jnp.split(is_open.astype(float), [len(context.data.plant_fixed_cost)]))


def _with_sites(genes: Genes, sites: Sites) -> Genes:
    return {**genes, **{name: bits.astype(genes[name].dtype) for name, bits in sites._asdict().items()}}


def start(key: Array, genes: Genes, context: Context) -> Genes:
    sites, blank = _sites(moves.rounded(key, context), context), _blank(context)
    outlook = blank.outlook._replace(worth=context.tables.openings)
    memory = blank._replace(outlook=outlook, short=blank.short + 1)
    return _with_sites({**genes, "memory": ravel_pytree(memory)[0]}, sites)


def move(key: Array, genes: Genes, context: Context) -> Genes:
    worth = _recall(genes, context).outlook.worth
    return _with_sites(genes, _sites(moves.neighbour(key, _openings(genes), worth, context), context))


def _improve(key: Array, genes: Genes, context: Context) -> Genes:
    parent = _recall(genes, context)
    was_open = jnp.concatenate(parent.sites) > 0
    moved = (_openings(genes) != was_open) & was_open.any()
    is_open, short = moves.repaired(key, _openings(genes), moved, parent.outlook.worth, context)
    sites = _sites(is_open, context)
    prices = opening_prices(parent.prices, parent.outlook, parent.sites, sites, context.tables)
    settled = settle(parent.flows, prices, sites, jnp.where(parent.short > 0, jnp.inf, parent.cost), context)
    outlook = prospects(settled.prices, sites, context)
    if context.tables.rules.others:
        short += rules.unpriced_excess(settled.flows[:2], sites, context)
    # Prices that race after a shortage show where a site is wanted, but are a poor start for a child.
    prices, calmed = jax.tree.map(lambda price: price * (settled.shortage == 0), (settled.prices, outlook))
    outlook = calmed._replace(worth=outlook.worth)
    # A copy of its parent settles a little further, which must not count as progress.
    copied = (is_open == was_open).all() & (parent.short == 0)
    cost = jnp.where(copied, jnp.maximum(settled.cost, parent.cost), settled.cost)
    memory = Memory(sites, settled.flows, prices, outlook, cost, short + settled.shortage)
    return _with_sites({**genes, "memory": ravel_pytree(memory)[0]}, sites)


def improve(key: Array, genes: Genes, context: Context) -> Genes:
    """Repairs the openings and settles the flows through them. Most children soon prove poor, and stop."""
    return sequential_on_cpu(_improve)(key, genes, context)


def estimate(genes: Genes, context: Context) -> tuple[Array, Array]:
    memory = _recall(genes, context)
    return memory.cost[None], memory.short


def decode(genes: Genes, context: Context) -> Plan:
    return rules.plan_of(_recall(genes, context).flows[:2], _sites(_openings(genes), context), context.tables)


def first_plan(instance: Instance, deadline: Deadline) -> Plan:
    """The best flows through rough openings; if there is no time even for those, only the fixed flows."""
    data = instance.data
    sites = rounded_up(data, rough_openings(data))
    for costed in feasible_near(instance, sites, deadline):
        return costed.plan
    return {**{name: own.low for name, own in zip(FLOWS, ranges.lanes(data), strict=True)}, **sites}


def encode(instance: Instance, goal: Goal | None, deadline: Deadline) -> Encoding:
    data = instance.data
    try:
        openings = relaxation(instance, deadline.share(0.2)).openings
    except SolverError:  # they only guide the start, and the bound reports the failure
        openings = None
    arrays = search_arrays(instance, rough_openings(data) if openings is None else openings)
    memory = jax.eval_shape(_blank, Context(data, arrays, Goal.weighted([1.0])))

    def finished(plans: Sequence[Plan], goal: Goal, deadline: Deadline) -> Sequence[Plan]:
        return finish(instance, plans, deadline)

    feasible_first = {"handler": "feasible-first"}
    return Encoding(
        genes={
            "plant_open": Binary(data.plant_fixed_cost.shape),
            "dc_open": Binary(data.dc_fixed_cost.shape),
            "memory": Real(0, 1, sum(part.size for part in jax.tree.leaves(memory))),
        },
        inherited=("memory",),
        decode=decode,
        tables=arrays,
        start=start,
        move=move,
        move_share=0.9,
        improve=improve,
        estimate=estimate,
        # The flows are only nearly settled, so the estimate judges the rules, and `finish` meets them.
        guaranteed=tuple(rule.name for rule in instance.rules),
        finish=finished,
        finalists=6,
        finish_share=0.08,
        polish=False,
        genes_of=lambda plan: ranges.within(data, {name: np.asarray(plan[name]) > 0.5 for name in SITES}),
        brief=True,
        sequential=True,
        settings={
            "ga": {"population": 12, "mutation_rate": 0.95, "crossover_rate": 0.15, **feasible_first},
            "de": {"population": 6, **feasible_first},
            "vdo": {"population": 4, "moves": 4, "amplitude": 0.5, "patience": 3, **feasible_first},
        },
    )
