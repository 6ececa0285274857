"""The capacity that open sites must offer in every feasible plan, to the whole chain and to its regions."""

from typing import NamedTuple

import numpy as np

from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.variables import Floats

from . import limits, ranges

WHOLE_CHAIN = 2
"""So many needs of each kind of site come first, and are the whole chain's."""
_MOST_REGIONS = 128


class Needs(NamedTuple):
    """For each need, the open sites must together offer `amount` over each span of periods."""

    capacity: Floats  # [need, site, period]
    amount: Floats  # [need, first period, last period]


def _least_use(low: Floats, high: Floats, use: Floats, groups: Floats | None = None) -> Floats:
    """The least of a resource [group, first period, last period] that each span of periods must supply.

    Each unit of a running total, kept between `low` and `high` [..., product, period], has an earliest and
    a latest period. It counts towards the spans that hold both, at its smallest `use` [product, period].
    `groups` [group, total] says which totals count; without it, there is one group of all.
    """
    periods = low.shape[-1]
    groups = np.ones((1, low.size // periods)) if groups is None else groups
    by_window = np.zeros((len(groups), periods, periods))
    start = np.zeros_like(low[..., :1])
    low_before, high_before = (np.concatenate([start, x[..., :-1]], axis=-1) for x in (low, high))
    for first in range(periods):
        top = np.minimum(high[..., first, None], low[..., first:])
        bottom = np.maximum(high_before[..., first, None], low_before[..., first:])
        # Rounding error must not pass for a need: any need at all opens a site.
        units = np.where(top - bottom > 1e-9 * top, top - bottom, 0)
        used = units * np.minimum.accumulate(use[:, first:], axis=-1)
        by_window[:, first, first:] = groups @ used.reshape(-1, periods - first)
    return by_window[:, ::-1].cumsum(1)[:, ::-1].cumsum(2)


def _regions(data: Data, reach: ranges.Mask, capacity: Floats, corridor: tuple[Floats, Floats]) -> Needs:
    """Where lanes are missing, some sites alone must carry all that no other can reach.

    `reach` [..., product, site, period] says which of them have a lane for each running total.
    """
    reach = reach.reshape(-1, capacity.size)
    regions = np.unique(reach[(reach < (capacity > 0).ravel()).any(1)], axis=0)
    regions = regions[np.argsort(regions.sum(1), kind="stable")[:_MOST_REGIONS]]
    inside = (1.0 - regions) @ reach.T == 0
    return Needs(
        regions.reshape(-1, *capacity.shape) * capacity, _least_use(*corridor, data.unit_volume, 1.0 * inside)
    )


def _clearances(data: Data, capacity: Floats) -> Needs:
    """A DC must run for long enough to ship its opening stock before that expires."""
    opening = np.broadcast_to(data.initial_dc_stock[..., None], data.holding_cost.shape)
    fresh = np.arange(opening.shape[-1]) < data.shelf_life[:, None]
    gone = np.maximum.accumulate(limits.beyond(opening, limits.dc_room(data) * fresh), axis=-1)
    own = np.eye(len(opening))[opening.any((1, 2))]
    groups = own.repeat(opening.shape[1], axis=1)
    return Needs(own[..., None] * capacity, _least_use(gone, opening, data.unit_volume, groups))


def needs(data: Data) -> dict[str, Needs]:
    """For `plant_open` and `dc_open`."""
    limit = limits.capacities(data)
    production, delivery = limits.production_corridor(data), limits.delivery_corridor(data)
    inbound, outbound = (lane.high > 0 for lane in ranges.lanes(data))
    leaving, sending = limit["inbound_volume"].sum(1), limit["outbound_volume"].sum(1)
    volume_made = _least_use(*production, data.unit_volume)
    kinds = {
        "plant_open": (
            Needs(leaving[None], volume_made),
            Needs(limit["plant_time"][None], _least_use(*production, data.production_time.min(0))),
            _regions(data, inbound.any((1, 3)).transpose(1, 0, 2), leaving, production),
        ),
        "dc_open": (
            Needs(sending[None], _least_use(*delivery, data.unit_volume)),
            Needs(limit["dc_volume"][None], volume_made),
            _regions(data, outbound.any(3).transpose(1, 2, 0, 3), sending, delivery),
            _clearances(data, sending),
        ),
    }
    return {name: Needs(*map(np.concatenate, zip(*own, strict=True))) for name, own in kinds.items()}
