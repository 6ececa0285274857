"""The genes are each site's source, and the shares of demand that the open sites serve.

Only the sources are bred. They fix every age, so `improve` sets the shares by a linear program.
Fixed decisions and linear rules go into that program, and any other rule adds the genes of `steering.py`.
"""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.encoding import Context, Encoding, Genes
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Data, Instance
from jaxopt_sc.core.problem import Constraint, Plan
from jaxopt_sc.core.variables import Integer, Real, Variable
from jaxopt_sc.operators import rng

from ..exact.routes import Floats, paths_from
from ..model import CONSTRAINTS
from ..schema import is_missing
from .finish import finish
from .flows import Tables, optimal_shares, outlets_of, shipped, within_capacity
from .moves import UNDECIDED, neighbour, settle, within_maxima
from .network import CLOSED, Network, plan_of, prepared, sources_of
from .restricted import Steering, bounds_of, restricted_flows, takes_every_row
from .steering import first_limits, steered, steering_genes, steering_of


def _weights(genes: Genes, context: Context) -> Array:
    """What a unit of each objective is worth: the goal's weights, or on a front the member's own."""
    weights = -context.goal.weights
    if "balance" not in genes:
        return weights
    # A profit varies much less along the front than its span, which covers serving nobody.
    own = jnp.stack([4 * genes["balance"], 1 - genes["balance"]]) / context.tables.span
    return jnp.where(weights.any(), weights, own)


def decode(genes: Genes, context: Context) -> Plan:
    luck = jnp.zeros(len(context.data.producer_capacity) + len(genes["source"]))
    source = within_maxima(jnp.maximum(genes["source"], CLOSED), luck, CLOSED, context)
    outlets = outlets_of(source, context)
    sales = shipped(within_capacity(genes["share"], outlets), outlets, context)
    return plan_of(source, sales, context.tables.network, context.data)


def estimate(genes: Genes, context: Context) -> tuple[Array, Array]:
    """The objectives as the flow program found them, which spares the search from building the plan."""
    return genes["objectives"], genes.get("violation", jnp.zeros(()))


def start(key: Array, genes: Genes, context: Context) -> Genes:
    """Opens as many sites as may open, chosen at random."""
    genes = first_limits(key, genes, context) if "ceiling" in genes else genes
    return {**genes, "source": jnp.full_like(genes["source"], UNDECIDED)}


def move(key: Array, genes: Genes, context: Context) -> Genes:
    keys = rng.split(key)
    moved = {**genes, "source": neighbour(keys[0], genes["source"], _weights(genes, context), context)}
    if "balance" in genes:
        moved["balance"] = jnp.clip(genes["balance"] + 0.05 * rng.normal(keys[1]), 0, 1)
    if "ceiling" not in genes:
        return moved
    # Mostly the network changes or the limits do, and at times both.
    chance, limited = rng.uniform(rng.fold(key, 2)), steered(rng.fold(key, 3), moved, context)
    moved = {name: jnp.where(chance < 0.55, limited[name], values) for name, values in moved.items()}
    return {**moved, "source": jnp.where(chance < 0.45, genes["source"], moved["source"])}


def improve(key: Array, genes: Genes, context: Context) -> Genes:
    weights = _weights(genes, context)
    source = settle(key, genes["source"], weights, context)
    outlets = outlets_of(source, context)
    if context.tables.bounds is None:
        share = within_capacity(optimal_shares(outlets, weights, context), outlets)
    else:
        steering = Steering(*(genes[name] for name in Steering._fields)) if "ceiling" in genes else None
        share, violation, throughput = restricted_flows(source, outlets, weights, steering, context)
        genes = {**genes, "violation": violation}
        if steering is not None:
            genes |= {"sales": shipped(share, outlets, context), "throughput": throughput}
    objectives = [outlets.idle_profit + (share * outlets.profit).sum(), (share * outlets.satisfaction).sum()]
    return {**genes, "source": source, "share": share, "objectives": jnp.stack(objectives)}


def _age_curves(network: Network, data: Data, oldest: float) -> tuple[Floats, Floats]:
    """Quadratics [site, power] in age / oldest: the margin and appetite of each site's better customers."""
    sites, dcs = np.arange(len(network.capacity)), len(data.dc_capacity)
    grid = np.linspace(0, 1, 6)
    # A DC that cannot sell by itself is worth what its retailers are.
    wholesale = (~network.outlets.usable[:dcs].any((1, 2)) & (data.dc_capacity > 0)) | (not data.online)
    points = []
    for age in grid * oldest:
        load, profit = paths_from(sites, np.full(len(sites), age), np.zeros(len(sites)), network, data)
        worth = profit.max(1) / np.maximum(data.base_demand, 1e-9)
        better = worth >= np.quantile(worth, 0.6, axis=1, keepdims=True)
        best = (profit == profit.max(1, keepdims=True)) * better[:, None]
        shipped, earned = (load * best).sum((1, 2)), (profit * best).sum((1, 2))
        wanted = (data.base_demand / network.outlets.survival * best * network.outlets.usable).sum((1, 2))
        point = np.stack([earned / np.maximum(shipped, 1e-9), shipped / np.maximum(wanted, 1e-9)], 1)
        point[:dcs][wholesale] = point[dcs:].mean(0)
        points.append(point.ravel())
    curves = np.polynomial.polynomial.polyfit(grid, np.array(points), 2).T
    return curves[0::2], curves[1::2]


def _openings(network: Network, data: Data) -> dict[str, Any]:
    """The tables that keep moves to the sites and links that are left."""
    (producers, dcs), restrictions = data.producer_dc_cost.shape, network.restrictions
    required, barred = restrictions.required.opened, restrictions.layout.split(restrictions.barred).supply
    cut_off = ~network.supply.usable.any(1) & (network.capacity > 0)
    gone = (
        barred[:, :producers] | np.hstack([is_missing(f"producer_{to}", data) for to in ("dc", "retailer")]).T
    )
    sells = np.pad(network.outlets.usable[:dcs].any((1, 2)), (producers, 0))
    return {
        "nearest": np.where(gone, np.inf, network.supply.time[:, :producers]).argmin(1).astype(np.int32),
        "standing": np.where(required, 1.0, -1.0 * np.pad(cut_off, (producers, 0))),
        "needs_client": required[: producers + dcs] & ~sells,
    }


def _tables(network: Network, data: Data, limited: bool, rules: tuple[Constraint, ...]) -> Tables:
    producers, dcs = data.producer_dc_cost.shape
    open_dcs, open_retailers = min(data.max_dcs, dcs), min(data.max_retailers, len(data.retailer_capacity))
    times = network.supply.time
    oldest = max(min(times[:, :producers].max() + times[:, producers:].max(), data.shelf_life.max()), 1e-9)
    margin, appetite = _age_curves(network, data, oldest)
    selling = (
        open_retailers * data.retailer_capacity.mean() + data.online * open_dcs * data.dc_capacity.mean()
    )
    making = np.sort(data.producer_capacity)[::-1][: int(data.max_producers)].sum()
    volume = max(min(data.base_demand.sum(), selling, making), 1e-6)
    unit_value = max(data.base_price + data.lost_sale_cost, network.outlets.cost.mean()) or 1.0
    return Tables(
        network=network._replace(restrictions=None),  # type: ignore[arg-type]
        dc_slots=np.arange(max(int(open_dcs), 1), dtype=np.int32),
        retailer_slots=np.arange(max(int(open_retailers), 1), dtype=np.int32),
        span=volume * np.array([unit_value, 2.0]),
        limited=np.zeros(2 * limited),
        oldest=np.asarray(oldest, np.float64),
        margin=margin,
        appetite=appetite,
        usual_load=np.clip(network.capacity * np.sqrt(volume / max(selling, volume)), 1e-6, volume),
        bounds=bounds_of(network.restrictions, data) if rules or len(network.restrictions.low) else None,
        rules=rules,
        **_openings(network, data),
    )


def _genes_of(steers: bool, plan: Plan) -> Genes:
    """`improve` mends sources that are no longer possible."""
    return {"source": sources_of(plan), **(steering_of(plan) if steers else {})}


def encode(instance: Instance, goal: Goal | None, deadline: Deadline) -> Encoding:
    network, data = prepared(instance)
    in_program = takes_every_row(network.restrictions)
    obeyed = [rule.name for rule in instance.rules if in_program and rule.rows is not None]
    others = tuple(rule.constraint for rule in instance.rules if rule.name not in obeyed)
    steers = bool(others)
    producers, dcs, retailers = instance.shape("producer", "dc", "retailer")
    last_source = np.repeat([producers - 1, producers + dcs - 1], [dcs, retailers])
    tables = _tables(network, data, goal is None or goal.limited, others)
    stores = len(tables.retailer_slots)
    outlets = 1 + stores + data.online * (stores + len(tables.dc_slots))
    genes: dict[str, Variable] = {
        "source": Integer(UNDECIDED, last_source),
        "share": Real(0, 1, (outlets, instance.size("customer"))),
        "objectives": Real(0, 0, 2),
    }
    genes |= {} if tables.bounds is None else {"violation": Real(0, 0)}
    genes |= steering_genes(network, data) if steers else {}
    inherited = tuple(name for name in genes if name != "source")
    if goal is None:
        genes["balance"] = Real(0, 1)
    # A member costs a linear program, so few members and many generations do best.
    population = 8 if genes["share"].size > 2000 else 16
    return Encoding(
        genes=genes,
        decode=decode,
        tables=tables,
        inherited=inherited,
        estimate=estimate,
        start=start,
        move=move,
        move_share=0.9,
        improve=improve,
        guaranteed=(*CONSTRAINTS, *obeyed),
        finish=partial(finish, instance),
        finalists=8,
        finish_share=0.2 if steers else 0.05,
        polish=False,
        genes_of=partial(_genes_of, steers),
        brief=True,
        sequential=True,
        settings={
            "de": {"population": population // 2},
            "ga": {"population": population, "mutation_rate": 0.9, "crossover_rate": 0.3},
            "nsga2": {"population": 4 * population, "mutation_rate": 0.9, "crossover_rate": 0.3},
            "vdo": {"population": 4, "moves": 8, "amplitude": 0.5},
        },
    )
