"""Rows that every feasible plan meets, and that tighten the relaxation."""

import numpy as np

from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.variables import Floats
from jaxopt_sc.exact.program import Indices, Program

from ..search import limits
from ..search.needs import WHOLE_CHAIN, Needs, needs
from .program import Network


def _fewest_sites(own: Needs) -> Floats:
    """The openings [need, first period, last period] that are enough, if they are the largest."""
    fewest = np.zeros_like(own.amount)
    for first, last in zip(*np.triu_indices(fewest.shape[-1]), strict=True):
        sizes = -np.sort(-own.capacity[..., first : last + 1].reshape(len(fewest), -1))
        before = np.pad(sizes.cumsum(1)[:, :-1], ((0, 0), (1, 0)))
        fewest[:, first, last] = np.sum(before < own.amount[:, first, last, None] * (1 - 1e-9) - 1e-9, axis=1)
    return fewest


def _add_covers(program: Program, is_open: Indices, capacity: Floats, fewest: Floats) -> None:
    """Enough of a region's own sites, for each span that needs more than the shorter ones inside it."""
    padded = np.pad(fewest, ((0, 0), (0, 1), (1, 0)))
    need, first, last = np.nonzero(fewest > np.maximum(padded[:, 1:, 1:], padded[:, :-1, :-1]))
    period = np.arange(is_open.shape[1])
    span = (period >= first[:, None]) & (period <= last[:, None])
    rows = program.rows(need.shape, low=fewest[need, first, last])
    program.add(rows[:, None, None], is_open, (capacity[need] > 0) & span[:, None])


def add_site_counts(network: Network, data: Data) -> None:
    """Whole running totals of openings, and for each span of periods the fewest that can carry its goods.

    The totals also give branch-and-bound something better to branch on than one site among its likes.
    """
    program = network.program
    for name, own in needs(data).items():
        is_open, by_need = network.columns[name], _fewest_sites(own)
        periods, fewest = is_open.shape[1], by_need.max(0)
        total = program.variables((periods,), low=fewest[0], high=is_open.size, whole=True)
        network.counts[name] = total
        rows = program.rows((periods,), low=0, high=0)
        program.add(rows[:, None, None], is_open[None], np.tri(periods)[:, None, :])
        program.add(rows, total, -1)
        before, end = np.nonzero(fewest[1:])
        spans = program.rows(before.shape, low=fewest[before + 1, end])
        program.add(spans, total[end])
        program.add(spans, total[before], -1)
        _add_covers(program, is_open, own.capacity[WHOLE_CHAIN:], by_need[WHOLE_CHAIN:])


def add_delivery_links(network: Network, data: Data, values: Floats) -> int:
    """Cuts off a relaxed solution in which a partly open DC fills a whole order. Returns how many cuts."""
    outbound, dc_open = network.columns["outbound"], network.columns["dc_open"]
    most = limits.most_delivered(data)
    sent = np.append(values, 0.0)[outbound].sum(3)
    broken = (sent > most * (values[dc_open][:, None, None] + 0.01) + 1e-6) & (data.unit_volume > 0)
    dc, retailer, product, period = np.nonzero(broken)
    rows = network.program.rows(dc.shape, high=0)
    lanes = outbound[dc, retailer, product, :, period]
    network.program.add(rows[:, None], lanes, lanes >= 0)
    network.program.add(rows, dc_open[dc, period], -most[retailer, product, period])
    return len(rows)


def add_stock_links(network: Network, data: Data, values: Floats) -> int:
    """Cuts off a relaxed solution in which a partly open site supplies a period's whole demand.

    A site can supply more than that demand only as far as stock is left or backlog is cleared. This holds
    for a DC and each retailer, and for a plant and the whole chain. Returns how many cuts.
    """
    program, columns, padded = network.program, network.columns, np.append(values, 0.0)
    stock, early, late = network.stocks.values()
    owed = np.pad(late[..., :-1], ((0, 0), (0, 0), (1, 0)), constant_values=-1)
    wanted, bulky = limits.net_demand(data).clip(0), data.unit_volume > 0
    plants, _, products, _, periods = columns["inbound"].shape
    made = columns["inbound"].transpose(0, 1, 3, 2, 4).reshape(plants, 1, -1, products, periods)
    sent = columns["outbound"].transpose(0, 1, 3, 2, 4)
    count = 0
    # Lanes are [site, to, lane, product, period], and what is held is [to, variable, product, period].
    for lanes, share, is_open, demand, held in (
        (sent, np.ones(products), columns["dc_open"], wanted, np.stack([early, owed], 1)),
        (
            made,
            limits.usable_share(data),
            columns["plant_open"],
            wanted.sum(0)[None],
            np.concatenate([stock, early, owed])[None],
        ),
    ):
        allowed = demand * (padded[is_open][:, None, None] + 0.01) + padded[held].sum(1)
        site, to, product, period = np.nonzero(
            (padded[lanes].sum(2) * share[:, None] > allowed + 1e-6) & bulky
        )
        rows = program.rows(site.shape, high=0)
        own, kept = lanes[site, to, :, product, period], held[to, :, product, period]
        program.add(rows[:, None], own, (own >= 0) * share[product, None])
        program.add(rows[:, None], kept, -1.0 * (kept >= 0))
        program.add(rows, is_open[site, period], -demand[to, product, period])
        count += len(rows)
    return count
