"""What follows from the data alone: unit costs, the real room for stock, and the capacity that is needed."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.variables import Floats


class Need(NamedTuple):
    """The open sites of one kind must together offer `amount` over each span of periods."""

    capacity: Floats  # [site, period]
    amount: Floats  # [first period, last period]


def usable_share(data: Data) -> Floats:
    """[product]"""
    return 1 - data.late_share * (data.variant == "spoilage")


def inbound_unit_cost(data: Data) -> Floats:
    """All that is paid for each unit made [plant, dc, product, mode, period]."""
    late_cost = {"fresh": 0.0, "spoilage": data.spoilage_cost, "markdown": data.markdown_cost}[data.variant]
    making = data.production_cost + late_cost * data.late_share[:, None]
    return data.inbound_cost + making[:, None, :, None, :]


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
    backlog = np.minimum(data.backlog_limit, data.demand.cumsum(-1))
    backlog[..., -1] = 0
    return np.minimum(data.retailer_stock_limit, coming_demand(data, data.shelf_life)), backlog


def dc_room(data: Data) -> Floats:
    """The most stock [dc, product, period] in any feasible plan."""
    wanted = coming_demand(data, data.shelf_life) + retailer_room(data)[1]
    return np.minimum(data.dc_stock_limit, wanted.sum(0))


def _corridor(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Limits on a running total [..., period], tightened because it never falls."""
    return np.maximum.accumulate(low, axis=-1), np.minimum.accumulate(high[..., ::-1], axis=-1)[..., ::-1]


def _delivery_corridor(data: Data) -> tuple[Floats, Floats]:
    """The least and most cumulative deliveries [retailer, product, period]."""
    stock, backlog = retailer_room(data)
    return _corridor(data.demand.cumsum(-1) - backlog, data.demand.cumsum(-1) + stock)


def _production_corridor(data: Data) -> tuple[Floats, Floats]:
    """The least and most cumulative production [product, period]."""
    low, high = (limit.sum(0) for limit in _delivery_corridor(data))
    sold_in_time = (data.demand.cumsum(-1) + coming_demand(data, data.shelf_life)).sum(0)
    usable = usable_share(data)[:, None]
    return _corridor(low / usable, np.minimum(high + dc_room(data).sum(0), sold_in_time) / usable)


def _largest_step(low: Floats, high: Floats) -> Floats:
    return high - np.concatenate([np.zeros_like(low[..., :1]), low[..., :-1]], axis=-1)


def most_delivered(data: Data) -> Floats:
    """The most units [retailer, product, period] that can arrive in one period."""
    return _largest_step(*_delivery_corridor(data))


def capacities(data: Data) -> dict[str, Floats]:
    """The limits of open sites, cut to what could ever be used: a huge limit would blur open and closed."""
    most_made = _largest_step(*_production_corridor(data))
    volume_made = (most_made * data.unit_volume).sum(0)
    return {
        "plant_time": np.minimum(data.plant_time, (most_made * data.production_time).sum(1)),
        "inbound_volume": np.minimum(data.inbound_volume, volume_made),
        "dc_volume": np.minimum(data.dc_volume, volume_made),
        "outbound_volume": np.minimum(
            data.outbound_volume, (most_delivered(data) * data.unit_volume).sum((0, 1))
        ),
    }


def _least_use(low: Floats, high: Floats, use: Floats) -> Floats:
    """The least of a resource [first period, last period] that each span of periods must supply.

    Each unit of a running total, kept between `low` and `high` [..., product, period], has an earliest and
    a latest period. It counts towards the spans that hold both, at its smallest `use` [product, period].
    """
    periods = low.shape[-1]
    by_window = np.zeros((periods, periods))
    start = np.zeros_like(low[..., :1])
    low_before, high_before = (np.concatenate([start, x[..., :-1]], axis=-1) for x in (low, high))
    for first in range(periods):
        top = np.minimum(high[..., first, None], low[..., first:])
        bottom = np.maximum(high_before[..., first, None], low_before[..., first:])
        # Rounding error must not pass for a need: any need at all opens a site.
        units = np.where(top - bottom > 1e-9 * top, top - bottom, 0)
        used = units * np.minimum.accumulate(use[:, first:], axis=-1)
        by_window[first, first:] = used.reshape(-1, periods - first).sum(0)
    return by_window[::-1].cumsum(0)[::-1].cumsum(1)


def needs(data: Data) -> dict[str, tuple[Need, Need]]:
    """For `plant_open` and `dc_open`, conditions that every feasible plan meets."""
    limit, production = capacities(data), _production_corridor(data)
    volume_made = _least_use(*production, data.unit_volume)
    return {
        "plant_open": (
            Need(limit["inbound_volume"].sum(1), volume_made),
            Need(limit["plant_time"], _least_use(*production, data.production_time.min(0))),
        ),
        "dc_open": (
            Need(limit["outbound_volume"].sum(1), _least_use(*_delivery_corridor(data), data.unit_volume)),
            Need(limit["dc_volume"], volume_made),
        ),
    }
