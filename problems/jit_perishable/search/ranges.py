"""The values that each decision may take, given the missing lanes and what the user has fixed."""

from typing import Any, NamedTuple

import numpy as np

from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.problem import TOLERANCE, Plan
from jaxopt_sc.core.variables import Floats

from ..schema import FLOWS, SITES

Mask = Any
"""A boolean array."""
_TRICKLE = 1e-9
"""A flow fixed at less is a solver's rounding error, and must not open a site."""


class Range(NamedTuple):
    low: Floats
    high: Floats


def _fixed(data: Data, name: str) -> Floats:
    """NaN where it is free."""
    like = dict(zip(SITES, ("plant_fixed_cost", "dc_fixed_cost"), strict=True)).get(name, f"{name}_cost")
    return np.broadcast_to(data.get(f"fixed_{name}", np.nan), data[like].shape)


def _needing_sites(data: Data) -> tuple[Mask, Mask]:
    """Which goods need an open plant, and which an open DC, to broadcast against the flows."""
    bulky = (data.unit_volume > 0)[:, None]
    return bulky | (data.production_time > 0)[:, None, :, None], bulky


def lanes(data: Data) -> tuple[Range, Range]:
    """Inbound and outbound. A lane is free from 0 to infinity, or held at one value.

    That is 0 if it is missing, needs a site that is fixed shut, or leaves a DC that nothing can reach.
    """

    def ranged(name: str, barred: Mask) -> Range:
        fixed, usable = _fixed(data, name), np.isfinite(data[f"{name}_cost"]) & ~barred
        low = np.where(usable & (fixed > _TRICKLE), fixed, 0.0)
        return Range(low, np.where(usable & np.isnan(fixed), np.inf, low))

    plant_shut, dc_shut = ((_fixed(data, name) < 0.5)[:, None, None] for name in SITES)
    at_plant, at_dc = _needing_sites(data)
    inbound = ranged("inbound", (plant_shut[:, None] & at_plant) | (dc_shut & at_dc))
    stocked = ((inbound.high > 0).any((0, 3)).cumsum(-1) > 0) | (data.initial_dc_stock > 0)[..., None]
    return inbound, ranged("outbound", (dc_shut[:, None] & at_dc) | ~stocked[:, None, :, None])


def sites(data: Data) -> tuple[Range, Range]:
    """Plants and DCs [site, period]. A site must run if a fixed flow needs it."""
    inbound, outbound = (_fixed(data, name) > _TRICKLE for name in FLOWS)
    at_plant, at_dc = _needing_sites(data)

    def ranged(name: str, busy: Mask) -> Range:
        fixed = _fixed(data, name)
        return Range(1.0 * np.where(np.isnan(fixed), busy, fixed >= 0.5), np.where(fixed < 0.5, 0.0, 1.0))

    return (
        ranged("plant_open", (inbound & at_plant).any((1, 2, 3))),
        ranged("dc_open", (inbound & at_dc).any((0, 2, 3)) | (outbound & at_dc).any((1, 2, 3))),
    )


def all_sites(data: Data) -> Range:
    """[site, period], plants then DCs."""
    return Range(*map(np.concatenate, zip(*sites(data), strict=True)))


def within(data: Data, chosen: Plan) -> dict[str, Floats]:
    """The chosen sites, but for those that must run or stay shut."""
    return {name: np.clip(chosen[name], *own) for name, own in zip(SITES, sites(data), strict=True)}


def contradict(data: Data) -> bool:
    """Whether a decision is fixed at a value that it cannot take, such as a flow on a missing lane."""
    return any(
        (np.abs(own.low - _fixed(data, name)) > TOLERANCE * np.maximum(1, own.low)).any()
        for name, own in zip((*FLOWS, *SITES), (*lanes(data), *sites(data)), strict=True)
    )
