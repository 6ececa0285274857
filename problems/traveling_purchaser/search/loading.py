"""Plain trips, built on the host, that keep to the lanes, the capacities and the trips that stand."""

import math
from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from jaxopt_sc.core.variables import Floats

from ..schema import Trip
from .network import Network


class Loading:
    """It begins with the trips that stand, and their fixed loads. Stock is the caller's concern."""

    def __init__(self, network: Network) -> None:
        self._network, self._passable = network, cache(network.passable)
        self._free = network.restrictions.free
        self._room = np.tile(network.vehicle_capacity, (len(network.demand), 1))
        self._loads: dict[tuple[int, int], dict[int, float]] = {}
        self._held: set[tuple[int, int, int]] = set()
        self.quantity = np.zeros(network.supply.shape)
        """[period, supplier], so far."""
        for period, vehicle, stops, loads in network.restrictions.standing:
            self._loads[period, vehicle] = dict.fromkeys(stops, 0.0)
            for stop, load in zip(stops, loads, strict=True):
                if not math.isnan(load):
                    self._add(period, vehicle, stop, load)
                    self._held.add((period, vehicle, stop))

    def _add(self, period: int, vehicle: int, supplier: int, units: float) -> None:
        self._loads[period, vehicle][supplier] += units
        self._room[period, vehicle] -= units
        self.quantity[period, supplier] += units

    def _calls(self, period: int, vehicle: int, supplier: int) -> bool:
        return supplier in self._loads.get((period, vehicle), ())

    def _load(self, period: int, vehicle: int, supplier: int, total: float) -> None:
        """Brings the quantity towards `total`, as far as a call that the vehicle already makes can."""
        units = min(total - self.quantity[period, supplier], self._room[period, vehicle])
        if (
            units > 0
            and self._calls(period, vehicle, supplier)
            and (period, vehicle, supplier) not in self._held
        ):
            self._add(period, vehicle, supplier, float(units))

    def _reroute(self, period: int, vehicle: int, *choices: Iterable[int]) -> None:
        """By the first of these lists of stops that can be driven, if any."""
        loads = self._loads.get((period, vehicle), {})
        if route := next(filter(None, (self._passable(tuple(stops)) for stops in choices)), None):
            self._loads[period, vehicle] = {stop: loads.get(stop, 0.0) for stop in route}

    def keep(self, trips: Sequence[Trip], quantity: Floats) -> None:
        """As much of these trips as is allowed, up to quantity [period, supplier]."""
        for period, vehicle, stops, loads in sorted(trips, key=lambda trip: bool(self._free[trip[:2]])):
            if self._free[period, vehicle] and (period, vehicle) not in self._loads:
                loaded = (stop for stop, load in zip(stops, loads, strict=True) if load > 0)
                self._reroute(period, vehicle, dict.fromkeys(stops), dict.fromkeys(loaded))
            for stop, load in zip(stops, loads, strict=True):
                total = min(self.quantity[period, stop] + round(load), quantity[period, stop])
                self._load(period, vehicle, stop, total)

    def fetch(self, period: int, supplier: int, total: float) -> None:
        """Brings the quantity towards `total`: by the trips that call there, then by each vehicle in turn."""
        roomy = np.flatnonzero(self._room[period] > 0).tolist()
        for vehicle in sorted(roomy, key=lambda vehicle: not self._calls(period, vehicle, supplier)):
            if self.quantity[period, supplier] >= total:
                return
            if self._free[period, vehicle] and not self._calls(period, vehicle, supplier):
                stops = [stop for stop, load in self._loads.get((period, vehicle), {}).items() if load]
                self._reroute(period, vehicle, [*stops, supplier], [supplier, *stops])
            self._load(period, vehicle, supplier, total)

    def fetch_all(self, quantity: Floats) -> None:
        """What is lacking of quantity [period, supplier], along a nearest-first chain."""
        distance = self._network.direct_or_shortest
        for period, units in enumerate(quantity):
            place, left = self._network.depot, np.flatnonzero(units > self.quantity[period]).tolist()
            while left:
                place = left.pop(int(distance[place, left].argmin()))
                self.fetch(period, place, units[place])

    def trips(self) -> list[Trip]:
        return [
            Trip(period, vehicle, list(loads), list(loads.values()))
            for (period, vehicle), loads in sorted(self._loads.items())
            if any(loads.values()) or not self._free[period, vehicle]
        ]


def quantities(trips: Sequence[Trip], network: Network) -> Floats:
    """[period, supplier]"""
    quantity = np.zeros(network.supply.shape)
    for trip in trips:
        np.add.at(quantity[trip.period], list(trip.stops), trip.loads)
    return quantity


def mended(trips: Sequence[Trip], network: Network, quantity: Floats | None = None) -> list[Trip]:
    """The trips as far as they are allowed, with others for what is then lacking.

    That is of quantity [period, supplier], or else of what the trips buy, brought within its limits.
    """
    if quantity is None:
        quantity = quantities(trips, network).round().clip(network.restrictions.least, network.supply)
    loading = Loading(network)
    loading.keep(trips, quantity)
    loading.fetch_all(quantity)
    return loading.trips()
