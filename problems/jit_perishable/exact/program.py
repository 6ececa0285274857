"""The model as a mixed-integer program."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.instance import Data, Instance, Rows
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.core.variables import Floats
from jaxopt_sc.exact.messages import Basis, Solution
from jaxopt_sc.exact.program import Indices, Program
from jaxopt_sc.exact.scaling import unit_for

from ..schema import SITES
from ..search import limits, ranges
from ..search.ranges import Mask

CAPACITY_ROWS = ("plant_time", "inbound_volume", "dc_volume", "outbound_volume", "retailer_volume")
COUNT_ROWS = ("max_plants", "max_dcs")
_MOST_SIMPLEX_VARIABLES = 8000
_NOISE = 1e-10
"""Smaller values, in HiGHS' units, are rounding error."""


class Network(NamedTuple):
    program: Program
    columns: Mapping[str, Indices]
    """The variables of each plan field, in its shape; -1 for a lane that is left out."""
    stocks: dict[str, Indices]
    """The variables for stock and backlog [site, product, period], by the name of their limit."""
    rows: dict[str, Indices]
    """The rows that hold the data's limits and balances, by name."""
    counts: dict[str, Indices]
    """The running totals of openings [period], once `add_site_counts` has added them."""

    def cleaned(self, values: Floats) -> Floats:
        """Values [variable] without their rounding error near 0."""
        return np.where(values > _NOISE * self.program.unit[: len(values)], values, 0)

    def plan(self, values: Floats) -> Plan:
        padded = np.append(self.cleaned(values), 0.0)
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
        """Holds some of the sites [site, period] as they are in a plan. Those already held stay so."""
        index, low, high = self.columns[name][where], self.program.low, self.program.high
        low[index] = high[index] = np.clip(np.asarray(plan[name])[where], low[index], high[index])

    def add_rule(self, rule: Rows) -> None:
        rows = self.program.rows(rule.low.shape, low=rule.low, high=rule.high, name="rules")
        for name, coefficients in rule.coefficients.items():
            columns, flat = self.columns[name].ravel(), coefficients.reshape(len(rows), -1)
            row, place = np.nonzero((flat != 0) & (columns >= 0))
            self.program.add(rows[row], columns[place], flat[row, place])


def lane_count(data: Data) -> int:
    """The flows that have a lane."""
    return int(np.isfinite(data.inbound_cost).sum() + np.isfinite(data.outbound_cost).sum())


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


def amount_unit(data: Data) -> float:
    """The unit in which HiGHS is to count goods."""
    orders = data.demand[data.demand > 0]
    return float(unit_for(np.median(orders))) if orders.size else 1.0


def open_lanes(sites: Plan) -> tuple[Mask, Mask]:
    return lanes_between(sites["plant_open"], sites["dc_open"])


def build(
    instance: Instance, lanes: tuple[Mask, Mask] = (True, True), limit: Mapping[str, Floats] | None = None
) -> Network:
    """The program with the user's linear rules, over the given inbound and outbound lanes.

    Fixed flows are always in it, and so are goods of no volume, which need no open site.
    `limit` takes the place of `limits.capacities`.
    """
    data, program = instance.data, Program(scale_rows=True)
    capacity = limit or limits.capacities(data)
    plant_open, dc_open = (
        program.variables(cost.shape, cost=cost, low=own.low, high=own.high, whole=True)
        for cost, own in zip((data.plant_fixed_cost, data.dc_fixed_cost), ranges.sites(data), strict=True)
    )
    rows = {}
    for name, is_open in zip(COUNT_ROWS, (plant_open, dc_open), strict=True):
        rows[name] = program.rows(is_open.shape[1:], high=data[name], name=name)
        program.add(rows[name], is_open)
    for name, is_open in openings_of(plant_open, dc_open).items():
        rows[name] = program.rows(data[name].shape, high=0, name=name)
        program.add(rows[name], is_open, -capacity[name])
    rows["retailer_volume"] = program.rows(
        data.retailer_volume.shape, high=data.retailer_volume, name="retailer_volume"
    )
    stocks, balances = _add_stocks(program, data)
    rows |= balances
    allowed = ranges.lanes(data)

    def flows(cost: Floats, kept: Mask, own: ranges.Range) -> tuple[Indices, Indices, tuple[Indices, ...]]:
        kept = (kept | (data.unit_volume == 0)[:, None] | (own.low > 0)) & (own.high > 0)
        index = np.full(cost.shape, -1)
        index[kept] = program.variables(
            (int(kept.sum()),), cost=cost[kept], low=own.low[kept], high=own.high[kept]
        )
        return index, index[kept], np.nonzero(kept)

    inbound, flow, (plant, dc, product, mode, period) = flows(
        limits.inbound_unit_cost(data), lanes[0], allowed[0]
    )
    program.add(rows["plant_time"][plant, period], flow, data.production_time[plant, product, period])
    program.add(rows["inbound_volume"][plant, mode, period], flow, data.unit_volume[product, period])
    program.add(rows["dc_volume"][dc, period], flow, data.unit_volume[product, period])
    program.add(rows["at_dc"][dc, product, period], flow, limits.usable_share(data)[product])

    outbound, flow, (dc, retailer, product, mode, period) = flows(data.outbound_cost, lanes[1], allowed[1])
    program.add(rows["outbound_volume"][dc, mode, period], flow, data.unit_volume[product, period])
    program.add(rows["retailer_volume"][retailer, period], flow, data.unit_volume[product, period])
    program.add(rows["shipped"][dc, product, period], flow)
    program.add(rows["at_retailer"][retailer, product, period], flow)
    program.unit[:] = amount_unit(data)
    columns = {"inbound": inbound, "outbound": outbound, "plant_open": plant_open, "dc_open": dc_open}
    network = Network(program, columns, stocks, rows, {})
    for rule in instance.rules:
        if rule.rows is not None:
            network.add_rule(rule.rows)
    return network


def with_sites(instance: Instance, sites: Plan, lanes: tuple[Mask, Mask] | None = None) -> Network:
    """The linear program for the flows through these sites: on some lanes, or on all between them."""
    sites = ranges.within(instance.data, sites)
    network = build(instance, lanes or open_lanes(sites))
    for name in SITES:
        network.fix(name, ..., sites)
    return network


def openings_of(plant_open: Any, dc_open: Any) -> dict[str, Any]:
    """For each limit that only an open site has, the openings [site, period] to broadcast against it."""
    return {
        "plant_time": plant_open,
        "inbound_volume": plant_open[:, None],
        "dc_volume": dc_open,
        "outbound_volume": dc_open[:, None],
    }


def _add_stocks(program: Program, data: Data) -> tuple[dict[str, Indices], dict[str, Indices]]:
    """Stocks, backlogs and their ages. Returns those variables, and the rows that others add to."""
    by_dc, by_retailer = data.holding_cost.shape, data.demand.shape
    stock_room, backlog_room = limits.retailer_room(data)
    stock = program.variables(by_dc, cost=data.holding_cost, high=limits.dc_room(data))
    early = program.variables(by_retailer, cost=data.earliness_cost, high=stock_room)
    late = program.variables(by_retailer, cost=data.tardiness_cost, high=backlog_room)
    outflow = program.variables(by_dc)

    opening, wanted = limits.at_first(data, data.initial_dc_stock), limits.net_demand(data)
    at_dc = program.rows(by_dc, low=-opening, high=-opening, name="at_dc")
    shipped = program.rows(by_dc, low=0, high=0)
    at_retailer = program.rows(by_retailer, low=wanted, high=wanted, name="at_retailer")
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

    chain_age = chain_rows(data.shelf_life)
    if data.variant == "markdown":
        old = program.variables(by_dc[1:], cost=data.markdown_cost)
        program.add(chain_rows(data.shelf_life - data.markdown_periods), old, -1)
    return (
        {"dc_stock_limit": stock, "retailer_stock_limit": early, "backlog_limit": late},
        {"at_dc": at_dc, "at_retailer": at_retailer, "shipped": shipped, "chain_age": chain_age},
    )
