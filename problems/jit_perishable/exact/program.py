"""The model as a mixed-integer program."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.core.variables import Floats
from jaxopt_sc.exact.messages import Basis, Solution
from jaxopt_sc.exact.program import Indices, Program
from jaxopt_sc.exact.scaling import unit_for

from ..search import limits

SITES = ("plant_open", "dc_open")
CAPACITY_ROWS = ("plant_time", "inbound_volume", "dc_volume", "outbound_volume", "retailer_volume")
Mask = Any
"""A boolean array."""
_MOST_SIMPLEX_VARIABLES = 8000
_NOISE = 1e-10
"""Smaller values, in HiGHS' units, are rounding error."""


class Network(NamedTuple):
    program: Program
    columns: Mapping[str, Indices]
    """The variables of each plan field, in its shape; -1 for a lane that is left out."""
    counts: dict[str, Indices]
    """The running totals of openings [period], once `add_site_counts` has added them."""

    def plan(self, values: Floats) -> Plan:
        padded = np.append(np.where(values > _NOISE * self.program.unit[: len(values)], values, 0), 0.0)
        return {
            name: padded[index].round() if name in SITES else padded[index]
            for name, index in self.columns.items()
        }

    def values(self, plan: Plan) -> Floats:
        """A plan as a start for the program; HiGHS works out the stocks."""
        start = np.full(len(self.program.cost) + 1, np.nan)
        for name, index in self.columns.items():
            start[index] = plan[name]
        for name, index in self.counts.items():
            start[index] = np.sum(plan[name], axis=0).cumsum()
        return start[:-1]

    def fix(self, name: str, where: Mask, plan: Plan) -> None:
        """Holds some of the sites [site, period] as they are in a plan."""
        index = self.columns[name][where]
        self.program.low[index] = self.program.high[index] = np.asarray(plan[name])[where]


def lane_count(data: Data) -> int:
    return int(data.inbound_cost.size + data.outbound_cost.size)


def solve_linear(
    program: Program, deadline: Deadline, basis: Basis | None = None, *, or_scipy: bool = False
) -> Solution:
    """Solves the relaxation. From cold, the interior point method is much the faster on large networks."""
    if basis is None and len(program.cost) > _MOST_SIMPLEX_VARIABLES:
        solution = program.solve(deadline, relax=True, options={"solver": "ipm"}, or_scipy=or_scipy)
        if solution.status != "failed":
            return solution
    return program.solve(deadline, relax=True, basis=basis, or_scipy=or_scipy)


def lanes_between(plant_open: Mask, dc_open: Mask) -> tuple[Mask, Mask]:
    """The inbound and outbound lanes of open sites [site, period], to broadcast against the flows."""
    plant, dc = np.asarray(plant_open) > 0.5, np.asarray(dc_open) > 0.5
    return (plant[:, None] & dc[None])[:, :, None, None], dc[:, None, None, None]


def _amount_unit(data: Data) -> float:
    """The unit in which HiGHS is to count goods."""
    orders = data.demand[data.demand > 0]
    return float(unit_for(np.median(orders))) if orders.size else 1.0


def build(data: Data, lanes: tuple[Mask, Mask] = (True, True)) -> Network:
    """The program over the given inbound and outbound lanes. Goods of no volume need no open site."""
    program = Program(scale_rows=True)
    limit = limits.capacities(data)
    plant_open = program.variables(
        data.plant_fixed_cost.shape, cost=data.plant_fixed_cost, high=1, whole=True
    )
    dc_open = program.variables(data.dc_fixed_cost.shape, cost=data.dc_fixed_cost, high=1, whole=True)
    for is_open, most, name in (
        (plant_open, data.max_plants, "max_plants"),
        (dc_open, data.max_dcs, "max_dcs"),
    ):
        program.add(program.rows(is_open.shape[1:], high=most, name=name), is_open)

    def site_rows(name: str, is_open: Indices) -> Indices:
        rows = program.rows(limit[name].shape, high=0, name=name)
        program.add(rows, is_open, -limit[name])
        return rows

    plant_time = site_rows("plant_time", plant_open)
    inbound_volume = site_rows("inbound_volume", plant_open[:, None])
    dc_volume = site_rows("dc_volume", dc_open)
    outbound_volume = site_rows("outbound_volume", dc_open[:, None])
    retailer_volume = program.rows(
        data.retailer_volume.shape, high=data.retailer_volume, name="retailer_volume"
    )
    at_dc, at_retailer, shipped = _add_stocks(program, data)

    def flows(cost: Floats, kept: Mask) -> tuple[Indices, Indices, tuple[Indices, ...]]:
        kept = np.broadcast_to(kept | (data.unit_volume == 0)[:, None], cost.shape)
        index = np.full(cost.shape, -1)
        index[kept] = program.variables((int(kept.sum()),), cost=cost[kept])
        return index, index[kept], np.nonzero(kept)

    inbound, flow, (plant, dc, product, mode, period) = flows(limits.inbound_unit_cost(data), lanes[0])
    program.add(plant_time[plant, period], flow, data.production_time[plant, product, period])
    program.add(inbound_volume[plant, mode, period], flow, data.unit_volume[product, period])
    program.add(dc_volume[dc, period], flow, data.unit_volume[product, period])
    program.add(at_dc[dc, product, period], flow, limits.usable_share(data)[product])

    outbound, flow, (dc, retailer, product, mode, period) = flows(data.outbound_cost, lanes[1])
    program.add(outbound_volume[dc, mode, period], flow, data.unit_volume[product, period])
    program.add(retailer_volume[retailer, period], flow, data.unit_volume[product, period])
    program.add(shipped[dc, product, period], flow)
    program.add(at_retailer[retailer, product, period], flow)
    program.unit[:] = _amount_unit(data)
    return Network(
        program, {"inbound": inbound, "outbound": outbound, "plant_open": plant_open, "dc_open": dc_open}, {}
    )


def _add_stocks(program: Program, data: Data) -> tuple[Indices, Indices, Indices]:
    """Stocks, backlogs and their ages. Returns the rows for DC inflow, deliveries and DC outflow."""
    by_dc, by_retailer = data.holding_cost.shape, data.demand.shape
    stock_room, backlog_room = limits.retailer_room(data)
    stock = program.variables(by_dc, cost=data.holding_cost, high=limits.dc_room(data))
    early = program.variables(by_retailer, cost=data.earliness_cost, high=stock_room)
    late = program.variables(by_retailer, cost=data.tardiness_cost, high=backlog_room)
    outflow = program.variables(by_dc)

    at_dc, shipped = program.rows(by_dc, low=0, high=0), program.rows(by_dc, low=0, high=0)
    at_retailer = program.rows(by_retailer, low=data.demand, high=data.demand)
    program.add(np.stack([at_dc, shipped]), outflow, -1)
    for rows, kept, sign in ((at_dc, stock, 1), (at_retailer, early, 1), (at_retailer, late, -1)):
        program.add(rows, kept, -sign)
        program.add(rows[..., 1:], kept[..., :-1], sign)

    # First in, first out: what is held must leave within the shelf life.
    expires = limits.expires(data)
    dc_age = program.rows((by_dc[0], int(expires.sum())), high=0)
    program.add(dc_age, stock[:, expires])
    window = limits.following(data, data.shelf_life)[expires]
    program.add(dc_age[..., None], outflow[:, np.nonzero(expires)[0]], -window)

    def chain_rows(periods: Floats) -> Indices:
        rows = program.rows(by_dc[1:], high=limits.coming_demand(data, periods).sum(0))
        for held, sign in ((stock, 1), (early, 1), (late, -1)):
            program.add(rows, held, sign)
        return rows

    chain_rows(data.shelf_life)
    if data.variant == "markdown":
        old = program.variables(by_dc[1:], cost=data.markdown_cost)
        program.add(chain_rows(data.shelf_life - data.markdown_periods), old, -1)
    return at_dc, at_retailer, shipped


def add_site_counts(network: Network, data: Data) -> None:
    """Whole running totals of openings, and for each span of periods the fewest that can carry its goods.

    The totals also give branch-and-bound something better to branch on than one site among its likes.
    """
    program = network.program
    for name, needs in limits.needs(data).items():
        is_open = network.columns[name]
        periods = is_open.shape[1]
        fewest = np.zeros((periods, periods))
        for first, last in zip(*np.triu_indices(periods), strict=True):
            for capacity, amount in needs:
                best = np.sort(capacity[:, first : last + 1], axis=None)[::-1].cumsum()
                count = np.sum(np.append(0, best[:-1]) < amount[first, last] * (1 - 1e-9) - 1e-9)
                fewest[first, last] = max(fewest[first, last], count)
        total = program.variables((periods,), low=fewest[0], high=is_open.size, whole=True)
        network.counts[name] = total
        rows = program.rows((periods,), low=0, high=0)
        program.add(rows[:, None, None], is_open[None], np.tri(periods)[:, None, :])
        program.add(rows, total, -1)
        before, end = np.nonzero(fewest[1:])
        spans = program.rows(before.shape, low=fewest[before + 1, end])
        program.add(spans, total[end])
        program.add(spans, total[before], -1)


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
