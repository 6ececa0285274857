"""The instance as the search sees it, worked out once on the host.

Product and period are merged into one last axis, the cell, and lanes are laid out [from, mode, to, cell].
Every sum over sites then adds long contiguous rows, which is several times as fast on a CPU.
"""

import numpy as np

from jaxopt_sc.core.instance import Data, Instance
from jaxopt_sc.core.variables import Floats

from . import limits, ranges
from .needs import Needs, needs
from .rules import sorted_rules

_USUAL_LONGEST_LIFE = 6


def _cells(values: Floats) -> Floats:
    """[..., product, period] to [..., cell]."""
    return values.reshape(*values.shape[:-2], -1)


def _lanes(values: Floats) -> Floats:
    return _cells(values.transpose(0, 3, 1, 2, 4))


def _typical(values: Floats) -> float:
    """The median of the positive values, which a few prohibitive ones do not move; 0 if there is none."""
    positive = values[values > 0]
    return float(np.median(positive)) if positive.size else 0.0


def _spread(cost: Floats) -> float:
    """Half of what a middling lane typically costs beyond the cheapest to the same place."""
    exists = np.isfinite(cost)
    extra = cost[exists] - np.broadcast_to(cost.min((0, 3), keepdims=True), cost.shape)[exists]
    # Planners also rule a lane out by a prohibitive cost, and may do so for most lanes.
    ordinary = extra[extra > 0]
    return _typical(ordinary[ordinary < 1000 * np.quantile(ordinary, 0.1)]) / 2 if ordinary.size else 0.0


def _price_scale(data: Data, inbound_cost: Floats) -> float:
    """How much the cost of a unit typically differs between one way of supplying it and a better one."""
    spreads = (_spread(inbound_cost), _spread(data.outbound_cost))
    waiting = _typical(np.stack([data.earliness_cost, data.tardiness_cost])) / 2
    # Where lanes cost the same, prices still have to tell a shortage from the cost of one more site.
    sites = (_typical(data.plant_fixed_cost) + _typical(data.dc_fixed_cost)) / 100
    opening = sites / (_typical(data.demand.sum((0, 1))) or 1.0)
    return max(*spreads, waiting, _typical(data.holding_cost) / 2, opening) or 1.0


def _life(data: Data) -> Floats:
    """[wait, cell]: 1 if stock held in the cell can expire, and may leave 1 + wait periods later."""
    life = _cells(np.where(limits.expires(data), data.shelf_life[:, None], 0))
    # A least length gives most instances of one size the same shapes, and so one compiled program.
    waits = min(max(int(life.max()), _USUAL_LONGEST_LIFE), max(data.demand.shape[-1] - 2, 0))
    return (np.arange(waits)[:, None] < life).astype(np.float64)


def _precision(lanes: int) -> float:
    """How well the flows are settled, as a share of all units. Few lanes can afford many iterations."""
    return float(np.clip(lanes * 3e-7, 3e-3, 1.5e-2))


def _lane_ranges(data: Data) -> tuple[ranges.Range, ...] | None:
    """None if every lane is free, which spares the search some work."""
    lanes = ranges.lanes(data)
    if all(np.isinf(own.high).all() for own in lanes):
        return None
    return tuple(ranges.Range(*map(_lanes, own)) for own in lanes)


def _all_needs(data: Data) -> Needs:
    """On the sites [need, site, period], plants then DCs."""
    plants, dcs = needs(data).values()
    capacity = (
        np.pad(plants.capacity, ((0, 0), (0, len(data.dc_volume)), (0, 0))),
        np.pad(dcs.capacity, ((0, 0), (len(data.plant_time), 0), (0, 0))),
    )
    return Needs(np.concatenate(capacity), np.concatenate([plants.amount, dcs.amount]))


def _retailer_volume(data: Data) -> Floats:
    """[retailer, period], with ample room in place of no limit."""
    ample = 2 * (data.demand.sum(-1, keepdims=True) * data.unit_volume).sum(1)
    return np.where(np.isfinite(data.retailer_volume), data.retailer_volume, ample)


def search_arrays(instance: Instance, openings: Floats) -> Data:
    """`openings` [site, period], plants then DCs, is how far each site is open in a relaxed plan."""
    data = instance.data
    inbound_cost = limits.inbound_unit_cost(data)
    stock_room, backlog_room = limits.retailer_room(data)
    retailers, _, periods = data.demand.shape
    usable = limits.usable_share(data)[:, None]
    order = _cells(np.broadcast_to(data.demand.mean(-1, keepdims=True), data.demand.shape))
    mean_volume = data.unit_volume.mean(-1, keepdims=True)
    made, delivered = limits.total_flows(data)
    typical_volume = _typical(data.unit_volume) or 1.0
    price_scale = _price_scale(data, inbound_cost)
    precision = _precision(inbound_cost.size + data.outbound_cost.size)
    return Data(
        openings=openings,
        **limits.capacities(data),
        retailer_volume=_retailer_volume(data),
        needs=_all_needs(data),
        site_range=ranges.all_sites(data),
        lane_ranges=_lane_ranges(data),
        rules=sorted_rules(instance),
        inbound_cost=_lanes(np.nan_to_num(inbound_cost, posinf=0)),
        outbound_cost=_lanes(np.nan_to_num(data.outbound_cost, posinf=0)),
        holding_cost=_cells(data.holding_cost),
        earliness_cost=_cells(data.earliness_cost),
        tardiness_cost=_cells(data.tardiness_cost),
        markdown_cost=data.markdown_cost * np.asarray(data.variant == "markdown"),
        demand=_cells(data.demand),
        net_demand=_cells(limits.net_demand(data)),
        opening_stock=_cells(limits.at_first(data, data.initial_dc_stock)),
        production_time=_cells(data.production_time),
        unit_volume=_cells(data.unit_volume),
        usable=usable.repeat(periods),
        dc_room=_cells(limits.dc_room(data)),
        stock_room=_cells(stock_room),
        backlog_room=_cells(backlog_room),
        life=_life(data),
        expires=_cells(limits.expires(data).astype(np.float64)),
        sold_in_life=_cells(limits.coming_demand(data, data.shelf_life).sum(0)),
        sold_fresh=_cells(limits.coming_demand(data, data.shelf_life - data.markdown_periods).sum(0)),
        unusual_volume=_cells(data.unit_volume - mean_volume),
        usual_inbound=made @ mean_volume[:, 0],
        usual_outbound=delivered.sum(0) @ mean_volume[:, 0],
        # Typical sizes, which make the steps of the search the same in any units.
        order=order,
        dc_order=order.sum(0) / np.sqrt(len(data.dc_volume) * retailers),
        typical_volume=np.asarray(typical_volume),
        volume_spread=np.abs(data.unit_volume - mean_volume).mean() + typical_volume / 100,
        typical_time=np.asarray(_typical(data.production_time) or 1.0),
        price_scale=np.asarray(price_scale),
        tolerance=precision * price_scale * data.demand.sum(),
    )
