"""The user's fixed decisions and linear rules, as one set of sparse rows over all that can be decided.

What they rule out altogether is `barred`, and leaves the network as a missing lane does.
Members are the producers, then the sites; `search/network.py` has the other words.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from jaxopt_sc.core.instance import Data, Rule
from jaxopt_sc.core.problem import TOLERANCE, Plan
from jaxopt_sc.core.variables import Floats

from .schema import IN_USE

Mask = NDArray[np.bool_]


class Decisions(NamedTuple):
    """Something for each decision, after any leading axes."""

    supply: Any  # [site, source], units shipped
    outlets: Any  # [site, outlet, customer], units shipped
    opened: Any  # [member]


class Layout:
    """Where each decision stands in one vector."""

    def __init__(self, data: Data) -> None:
        (producers, dcs), (retailers, customers) = data.producer_dc_cost.shape, data.store_cost.shape
        sites = dcs + retailers
        shapes = (sites, producers + dcs), (sites, 2, customers), (producers + sites,)
        ends = np.cumsum([np.prod(shape) for shape in shapes])
        self.size = int(ends[-1])
        supply, outlets, opened = map(np.reshape, np.split(np.arange(self.size), ends[:-1]), shapes)
        self.places = Decisions(supply, outlets, opened)
        self.named = {
            "producer_dc": supply[:dcs, :producers].T,
            "producer_retailer": supply[dcs:, :producers].T,
            "dc_retailer": supply[dcs:, producers:].T,
            "dc_customer": outlets[:dcs, 0],
            "store": outlets[dcs:, 0],
            "online": outlets[dcs:, 1],
            "producer_open": opened[:producers],
            "dc_open": opened[producers : producers + dcs],
            "retailer_open": opened[producers + dcs :],
        }

    def split(self, vector: Any) -> Decisions:
        """From [..., decision]."""
        return Decisions(*(vector[..., places] for places in self.places))

    def matrix(self, coefficients: Mapping[str, Floats], rows: int) -> sparse.csr_array:
        """[row, decision], from arrays [row, ...] by name."""
        total = sparse.csr_array((rows, self.size))
        for name, values in coefficients.items():
            row, *cell = index = np.nonzero(values)
            total += sparse.csr_array((values[index], (row, self.named[name][tuple(cell)])), total.shape)
        return total

    def unit_rows(self, decisions: NDArray[np.int64]) -> sparse.csr_array:
        """[row, decision], a row for each of some decisions."""
        count = len(decisions)
        return sparse.csr_array((np.ones(count), (np.arange(count), decisions)), (count, self.size))

    def touched(self, links: Mask) -> Mask:
        """The members [member] at the ends of some links [decision]."""
        supply, outlets, opened = self.split(links)
        members = np.zeros(len(opened), bool)
        members[: supply.shape[1]] = supply.any(0)
        members[-len(supply) :] |= supply.any(1) | outlets.any((1, 2))
        return members

    def vector(self, plan: Plan) -> Floats:
        """A plan's decisions [decision]."""
        values = np.zeros(self.size)
        for name, units in plan.items():
            values[self.named[name]] = units
        values[self.places.opened] = self.touched(values > IN_USE)
        return values


@dataclass(frozen=True)
class Restrictions:
    """`low <= matrix @ decisions <= high`, with nothing on what is barred."""

    layout: Layout
    matrix: sparse.csr_array  # [row, decision]
    low: Floats  # [row]
    high: Floats  # [row]
    barred: Mask  # [decision]
    wanted: Mask  # [decision], whether more of it could help a row. A wanted member is kept open when idle

    @cached_property
    def single(self) -> tuple[NDArray[np.int64], NDArray[np.int64], Floats, Floats]:
        """The rows that have one decision; that decision; and the least and the most that it may be."""
        rows = np.flatnonzero(np.diff(self.matrix.indptr) == 1)
        entry = self.matrix.indptr[rows]
        least, most = np.sort(np.stack([self.low[rows], self.high[rows]]) / self.matrix.data[entry], axis=0)
        return rows, self.matrix.indices[entry], least, most

    @cached_property
    def ranges(self) -> tuple[Floats, Floats]:
        """The least and the most [decision], as far as those rows say."""
        _, decision, low, high = self.single
        least, most = np.zeros(self.layout.size), np.full(self.layout.size, np.inf)
        np.maximum.at(least, decision, low)
        np.minimum.at(most, decision, high)
        return least, most

    @property
    def required(self) -> Decisions:
        """Which links must be in use, and which members must be open."""
        return self.layout.split(self.ranges[0] > IN_USE)

    @cached_property
    def quotas(self) -> tuple[Floats, Floats]:
        """The rows [row, member] that only add up open members, and the most [row] that each may reach."""
        first = self.layout.places.opened[0]
        other = (self.matrix[:, :first] != 0).sum(axis=1) + (self.matrix < 0).sum(axis=1)
        rows = np.flatnonzero((other == 0) & np.isfinite(self.high))
        return self.matrix[rows][:, first:].toarray(), self.high[rows]

    def are_met(self, values: Floats) -> Mask:
        """[row], by decisions [decision]."""
        totals = self.matrix @ values
        under, over = (TOLERANCE * np.clip(np.abs(end), 1, 1e300) for end in (self.low, self.high))
        return (totals >= self.low - under) & (totals <= self.high + over)

    def allow(self, plan: Plan) -> bool:
        """Of a plan that uses nothing barred."""
        return not len(self.low) or bool(self.are_met(self.layout.vector(plan)).all())


def _stated(layout: Layout, fixed: Mapping[str, Floats], rules: Sequence[Rule]) -> Restrictions:
    values = np.full(layout.size, np.nan)
    for name, given in fixed.items():
        values[layout.named[name]] = given
    stand = np.flatnonzero(~np.isnan(values))
    blocks = [(layout.unit_rows(stand), values[stand], values[stand])]
    for rows in (rule.rows for rule in rules if rule.rows is not None):
        blocks.append((layout.matrix(rows.coefficients, len(rows.low)), rows.low, rows.high))
    matrices, low, high = zip(*blocks, strict=True)
    none = np.zeros(layout.size, bool)
    matrix = sparse.csr_array(sparse.vstack(matrices, format="csr"))
    return Restrictions(layout, matrix, np.concatenate(low), np.concatenate(high), none, none)


def _barred(stated: Restrictions) -> Mask:
    """[decision]"""
    layout, places, most = stated.layout, stated.layout.places, stated.ranges[1]
    barred = most <= IN_USE
    # Terms of one sign that may not add up to anything are all 0.
    for terms, limit in ((stated.matrix, stated.high), (-stated.matrix, -stated.low)):
        barred[terms[np.flatnonzero(((terms < 0).sum(axis=1) == 0) & (limit <= 0))].indices] = True
    barred[places.opened] |= most[places.opened] < 1 - TOLERANCE
    shut, sourced = layout.split(barred).opened, stated.required.supply
    sites, sources = sourced.shape
    barred[places.supply] |= shut[-sites:, None] | shut[None, :sources] | (sourced.any(1)[:, None] & ~sourced)
    barred[places.outlets] |= shut[-sites:, None, None]
    return barred


def restrictions_of(data: Data, fixed: Mapping[str, Floats], rules: Sequence[Rule]) -> Restrictions:
    """The rows of the fixed decisions come before those of the rules. Rules that are not linear have none."""
    layout = Layout(data)
    stated = _stated(layout, fixed, rules)
    if not len(stated.low):
        return stated
    barred = _barred(stated)
    # A small amount could slip through a choice that rounds to no, so the ends of its link get rows too.
    ends = layout.places.opened[layout.touched(stated.ranges[0] > IN_USE)]
    matrix = sparse.csr_array(sparse.vstack([layout.unit_rows(ends), stated.matrix], format="csr"))
    matrix.data[barred[matrix.indices]] = 0
    matrix.eliminate_zeros()
    low, high = np.append(np.ones(len(ends)), stated.low), np.append(np.full(len(ends), np.inf), stated.high)
    left = replace(stated, matrix=matrix, low=low, high=high)
    # An empty row that 0 does not meet stays, and makes every program infeasible.
    limits = (np.diff(matrix.indptr) > 0) & (np.isfinite(low) | np.isfinite(high))
    kept = np.flatnonzero(limits | ~left.are_met(np.zeros(layout.size)))
    matrix, low, high = matrix[kept], low[kept], high[kept]
    entries, wanted = matrix.tocoo(), np.zeros(layout.size, bool)
    wanted[entries.col[np.isfinite(np.where(entries.data > 0, low[entries.row], high[entries.row]))]] = True
    return Restrictions(layout, matrix, low, high, barred, wanted)
