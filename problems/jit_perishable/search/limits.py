"""What follows from the data alone: unit costs, the real room for stock, and the most that can move."""

import numpy as np
from numpy.typing import NDArray

from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.variables import Floats

from . import ranges


def usable_share(data: Data) -> Floats:
    """[product]"""
    return 1 - data.late_share * (data.variant == "spoilage")


def inbound_unit_cost(data: Data) -> Floats:
    """All that is paid for each unit made [plant, dc, product, mode, period]; infinite for no lane."""
    late_cost = {"fresh": 0.0, "spoilage": data.spoilage_cost, "markdown": data.markdown_cost}[data.variant]
    making = data.production_cost + late_cost * data.late_share[:, None]
    return data.inbound_cost + making[:, None, :, None, :]


def at_first(data: Data, stock: Floats) -> Floats:
    """Opening stock [site, product] as what arrives [site, product, period]."""
    return stock[..., None] * (np.arange(data.demand.shape[-1]) == 0)


def net_demand(data: Data) -> Floats:
    """[retailer, product, period], less the retailers' opening stock. The first period's may be negative."""
    return data.demand - at_first(data, data.initial_retailer_stock)


def beyond(amount: Floats, covered: Floats) -> Floats:
    """What is left of an amount: never negative, and never mere rounding error."""
    return np.where(amount - covered > 1e-12 * amount, amount - covered, 0.0)


def _unstocked(data: Data) -> Floats:
    """The demand to date [retailer, product, period] that opening stock does not meet."""
    return beyond(data.demand.cumsum(-1), data.initial_retailer_stock[..., None])


def total_flows(data: Data) -> tuple[Floats, Floats]:
    """The units that every feasible plan makes [product], and delivers [retailer, product]."""
    delivered = _unstocked(data)[..., -1]
    return beyond(delivered.sum(0), data.initial_dc_stock.sum(0)) / usable_share(data), delivered


def following(data: Data, periods: Floats) -> Floats:
    """[product, period, later period]: 1 for the next `periods` [product] periods."""
    period = np.arange(data.demand.shape[-1])
    wait = period[None, :] - period[:, None]
    return ((wait > 0) & (wait <= periods[:, None, None])).astype(np.float64)


def expires(data: Data) -> NDArray[np.bool_]:
    """[product, period]: whether stock held then would expire before the last period empties the chain."""
    periods = data.demand.shape[-1]
    return np.arange(periods) + data.shelf_life[:, None] < periods - 1


def coming_demand(data: Data, periods: Floats) -> Floats:
    """Demand [retailer, product, period] in the next `periods` [product] periods."""
    return np.einsum("lts,kls->klt", following(data, periods), data.demand)


def retailer_room(data: Data) -> tuple[Floats, Floats]:
    """The most stock and the most backlog [retailer, product, period] in any feasible plan."""
    backlog = np.minimum(data.backlog_limit, _unstocked(data))
    backlog[..., -1] = 0
    return np.minimum(data.retailer_stock_limit, coming_demand(data, data.shelf_life)), backlog


def dc_room(data: Data) -> Floats:
    """The most stock [dc, product, period] in any feasible plan."""
    wanted = coming_demand(data, data.shelf_life) + retailer_room(data)[1]
    return np.minimum(data.dc_stock_limit, wanted.sum(0))


def _corridor(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Limits on a running total [..., period], tightened because it never falls."""
    return np.maximum.accumulate(low, axis=-1), np.minimum.accumulate(high[..., ::-1], axis=-1)[..., ::-1]


def delivery_corridor(data: Data) -> tuple[Floats, Floats]:
    """The least and most cumulative deliveries [retailer, product, period]."""
    (stock, backlog), sold = retailer_room(data), data.demand.cumsum(-1)
    opening = data.initial_retailer_stock[..., None]
    return _corridor(beyond(sold, opening + backlog), beyond(sold + stock, opening))


def production_corridor(data: Data) -> tuple[Floats, Floats]:
    """The least and most cumulative production [product, period]."""
    low, high = (limit.sum(0) for limit in delivery_corridor(data))
    sold = data.demand.cumsum(-1) + coming_demand(data, data.shelf_life)
    sold_in_time = beyond(sold, data.initial_retailer_stock[..., None]).sum(0)
    high = np.minimum(high + dc_room(data).sum(0), sold_in_time)
    usable, opening = usable_share(data)[:, None], data.initial_dc_stock.sum(0)[:, None]
    return _corridor(beyond(low, opening) / usable, beyond(high, opening) / usable)


def _largest_step(low: Floats, high: Floats) -> Floats:
    return beyond(high, np.concatenate([np.zeros_like(low[..., :1]), low[..., :-1]], axis=-1))


def most_delivered(data: Data) -> Floats:
    """The most units [retailer, product, period] that can arrive in one period."""
    return _largest_step(*delivery_corridor(data))


def capacities(data: Data) -> dict[str, Floats]:
    """The limits of open sites, cut to what their lanes could use: a huge one would blur open and closed."""
    most_made = _largest_step(*production_corridor(data))
    volume_made, volume_sent = most_made * data.unit_volume, most_delivered(data) * data.unit_volume
    inbound, outbound = (lane.high > 0 for lane in ranges.lanes(data))
    most = {
        "plant_time": (inbound.any((1, 3)) * most_made * data.production_time).sum(1),
        "inbound_volume": np.einsum("ilmt,lt->imt", inbound.any(1), volume_made),
        "dc_volume": np.einsum("jlt,lt->jt", inbound.any((0, 3)), volume_made),
        "outbound_volume": np.einsum("jklmt,klt->jmt", outbound, volume_sent),
    }
    return {name: np.minimum(data[name], own) for name, own in most.items()}
