"""Genes that steer the flows, for rules that the flow program cannot hold.

Left alone, that program always gives a network the same flows. So each member carries limits of its own, on
links and on sites, and a move sets some of them a little above or below what the member now ships.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxopt_sc.core.encoding import Context, Genes
from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.core.variables import Real, Variable
from jaxopt_sc.operators import rng

from .network import CLOSED, Network, sales_of, sources_of


def steering_genes(network: Network, data: Data) -> dict[str, Variable]:
    """The fields of `Steering`, and what the member ships. All are inherited."""
    links, members = network.outlets.cost.shape, len(data.producer_capacity) + len(network.capacity)
    shapes = {"floor": links, "ceiling": links, "sales": links, "throttle": members, "throughput": members}
    return {name: Real(0, network.capacity.max(), shape) for name, shape in {**shapes, "cutoff": ()}.items()}


def steering_of(plan: Plan) -> Genes:
    """Ceilings under which the open sites of a plan ship no more than they do in it."""
    sales = sales_of(plan)
    return {"ceiling": np.where((sources_of(plan) == CLOSED)[:, None, None], sales.max(), sales)}


def _unlimited(context: Context) -> Array:
    return 1e6 * jnp.maximum(context.tables.network.capacity.sum(), context.data.base_demand.sum())


def _cutoff(chance: Array) -> Array:
    return jnp.clip(3 * chance - 1.3, 0, 1)


def first_limits(key: Array, genes: Genes, context: Context) -> Genes:
    """None, but that some members keep only each customer's larger links."""
    none = {name: jnp.full_like(genes[name], _unlimited(context)) for name in ("ceiling", "throttle")}
    return {**genes, **none, "cutoff": _cutoff(rng.uniform(key))}


def _some_links(key: Array, sales: Array, dcs: int) -> Array:
    """[site, outlet, customer]: a link in use, or all that have something in common with it."""
    keys = rng.split(key)
    site, outlet, customer = jnp.unravel_index(
        rng.choice(keys[0], jnp.sqrt(sales).ravel() + 1e-20), sales.shape
    )
    sites, outlets, customers = jnp.indices(sales.shape)
    lane = ((sites < dcs) == (site < dcs)) & (outlets == outlet)
    own, served = sites == site, customers == customer
    groups = jnp.stack([jnp.ones_like(own), lane, own, served, own & lane & served])
    return groups[rng.choice(keys[1], jnp.array([2.0, 2.0, 1.0, 1.0, 3.0]))]


def _some_members(key: Array, throughput: Array, producers: int, dcs: int) -> Array:
    """[member]: an open one, or all of its kind."""
    keys, members = rng.split(key), jnp.arange(len(throughput))
    member, kind = (
        rng.choice(keys[0], throughput + 1e-20),
        1 * (members >= producers) + (members >= producers + dcs),
    )
    return jnp.where(rng.bernoulli(keys[1], 0.5), members == member, kind == kind[member])


def steered(key: Array, genes: Genes, context: Context) -> Genes:
    """One random change to a member's limits."""
    keys, (producers, dcs) = rng.split(key, 6), context.data.producer_dc_cost.shape
    sales, throughput, unlimited = genes["sales"], genes["throughput"], _unlimited(context)
    links, members = _some_links(keys[0], sales, dcs), _some_members(keys[1], throughput, producers, dcs)
    reach, chance = rng.uniform(keys[2], (2,))
    factor = jnp.exp(rng.normal(keys[3]) * 0.01**reach)
    level = factor * jnp.where(links, sales, 0).max()
    possible = context.tables.network.outlets.usable & (throughput[producers:] > 0)[:, None, None]
    link = jnp.arange(sales.size).reshape(sales.shape) == rng.choice(keys[4], possible.ravel())
    customer = link.any((0, 1), keepdims=True)
    changes: tuple[tuple[str, ArrayLike, ArrayLike, float], ...] = (
        ("ceiling", links, level, 4.0),
        ("ceiling", links, 0.0, 1.5),
        ("ceiling", links, unlimited, 1.5),
        ("ceiling", customer, (link | ~possible) * unlimited, 3.0),
        ("floor", link, level * chance, 1.0),
        ("floor", links, 0.0, 0.5),
        ("throttle", members, factor * jnp.where(members, throughput, 0).max(), 2.5),
        ("throttle", members, unlimited, 1.0),
        ("cutoff", True, _cutoff(chance), 0.7),
    )
    chosen, moved = rng.choice(keys[5], jnp.array([change[-1] for change in changes])), dict(genes)
    for i, (name, where, value, _) in enumerate(changes):
        moved[name] = jnp.where((chosen == i) & where, value, moved[name])
    return moved
