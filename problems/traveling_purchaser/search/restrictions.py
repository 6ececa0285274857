"""What the user has fixed, and their rules that are linear in what is bought, as the solvers want them."""

from typing import NamedTuple

import numpy as np

from jaxopt_sc.core.errors import InputError
from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.problem import TOLERANCE
from jaxopt_sc.core.variables import Floats

from ..schema import BY_CALL, Trip
from .lanes import Mask

_ROOM = 1e-7
"""In units. A quantity that meets a rule exactly must not fail it by rounding."""


class Restrictions(NamedTuple):
    least: Floats  # [period, supplier], whole
    most: Floats  # [period, supplier], whole or infinite
    standing: tuple[Trip, ...]
    """The trips that are fixed. A load of NaN is free."""
    free: Mask  # [period, vehicle], those that neither make such a trip nor must stay in
    coefficients: Floats  # [row, period, supplier]; a row's largest is about 1 in size
    limit: Floats  # [row], the most that the coefficients times the quantities may add up to
    impossible: bool
    """Whether it is already plain that no plan meets them."""

    @property
    def only_cap(self) -> bool:
        """Whether they amount to no more than lower capacities of suppliers."""
        return bool(self.free.all() and not (self.least.any() or len(self.limit) or self.impossible))

    def excess(self, quantity: Floats) -> Floats:
        """[row], for quantity [period, supplier]."""
        return np.asarray(np.sum(self.coefficients * quantity, (1, 2)) - self.limit)


def _rows(instance: Instance) -> tuple[Floats, Floats]:
    """Coefficients [row, period, supplier] and upper limits [row]."""
    shape = instance.shape("supplier", "period")
    blocks, limits = [np.zeros((0, *shape))], [np.zeros(0)]
    for rows in (rule.rows for rule in instance.rules if rule.rows is not None):
        slopes = rows.coefficients.get("bought", np.zeros((len(rows.low), *shape)))
        for sign, limit in ((1, rows.high), (-1, -rows.low)):
            blocks.append(sign * slopes[limit < np.inf])
            limits.append(limit[limit < np.inf])
    coefficients = np.concatenate(blocks).transpose(0, 2, 1)
    unit = np.ldexp(1.0, np.frexp(np.abs(coefficients).max((1, 2)))[1] - 1)
    limit = np.concatenate(limits) / unit
    return coefficients / unit[:, None, None], limit * (1 + 2.0**-50 * np.sign(limit)) + _ROOM


def _standing(instance: Instance, number: Floats, loaded: Floats) -> tuple[list[Trip], Mask]:
    """The fixed trips, and the vehicles [period, vehicle] that are free."""
    trips, free = [], np.isnan(number).all(2) & np.isnan(loaded).all(2)
    for period, vehicle in np.argwhere(~free).tolist():
        order, loads = number[period, vehicle], loaded[period, vehicle]
        place = instance.place(BY_CALL[:2], (period, vehicle))
        if (loads == 0).all() and not (order > 0).any():
            continue
        if np.isnan(order).any():
            raise InputError(
                f"fix: {place}: a trip's stops stand or are free as a whole, and a load can be fixed only "
                "on a trip that stands. Give the trip under trips, or fix what all vehicles load under bought"
            )
        stops = np.argsort(order)[np.sum(order == 0) :]
        if (order[stops] != np.arange(len(stops)) + 1).any():
            raise InputError(f"fix: stop_number: {place}: must count the stops from 1, with 0 for no call")
        if len(stops):
            trips.append(Trip(period, vehicle, stops.tolist(), loads[stops].round().clip(0).tolist()))
    return trips, free


def restrictions_of(instance: Instance) -> Restrictions:
    fixed, unfixed = instance.fixed, np.full(instance.shape(*BY_CALL), np.nan)
    number, loaded = (fixed.get(name, unfixed) for name in ("stop_number", "loaded"))
    bought = fixed["bought"].T if "bought" in fixed else unfixed[:, 0]
    standing, free = _standing(instance, number, loaded)
    least = np.fmax(bought.round(), np.nansum(loaded.round().clip(0), 1))
    most = np.fmin(bought.round(), np.inf)

    # A row with one quantity in it is a bound on that quantity.
    coefficients, limit = _rows(instance)
    terms = np.count_nonzero(coefficients, (1, 2)) * np.isfinite(limit)
    slopes = coefficients[terms == 1]
    ends = limit[terms == 1, None, None] / np.where(slopes == 0, 1, slopes)
    least = np.maximum(least, np.ceil(np.where(slopes < 0, ends, 0)).max(0, initial=0))
    most = np.minimum(most, np.floor(np.where(slopes > 0, ends, np.inf)).min(0, initial=np.inf))
    faults = (
        least > most,
        limit[terms == 0] < 0,
        (loaded < 0) | ((loaded > 0) & (number == 0)),
        *(np.abs(units - units.round()) > TOLERANCE for units in (bought, loaded)),
    )
    impossible = any(fault.any() for fault in faults)
    return Restrictions(
        least, most.clip(0), tuple(standing), free, coefficients[terms > 1], limit[terms > 1], impossible
    )
