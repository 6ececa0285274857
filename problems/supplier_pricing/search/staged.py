"""A surrogate that is fitted in stages, so that a time limit can stop the fit and a later call can end it."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.variables import Floats

from .selling import Counts

Simulate = Callable[[Counts, Any, Floats], Floats]
"""Runs: the revenue [row, n] of each row's product [row], at quantities and prices [row, n]."""


class StagedFit(ABC):
    """It knows revenue only by `simulate`, between `low` and `high` [product, 2] in quantity and price."""

    def __init__(self, simulate: Simulate, low: Floats, high: Floats) -> None:
        self.simulate, self.low, self.high = simulate, low, high
        self.stages, self.runs, self.finished = 0, 0, False
        self._lock = threading.Lock()

    def run(self, product: Counts, quantity: Any, price: Floats) -> Floats:
        """`simulate`, counted."""
        revenue = self.simulate(product, quantity, price)
        self.runs += revenue.size
        return revenue

    def fit(self, deadline: Deadline) -> None:
        """At least the first stage. The stages are the same however they are spread over calls."""
        with self._lock:
            while not (self.finished or (self.stages and deadline.passed)):
                self.finished = self.advance()
                self.stages += 1

    @abstractmethod
    def advance(self) -> bool:
        """Does the next stage, and says whether it was the last."""

    @abstractmethod
    def best_prices(self, quantity: Any) -> tuple[Floats, Floats]:
        """The best price for each quantity [product, n], and its revenue, as fitted so far."""

    @abstractmethod
    def revenue(self, quantity: Floats, price: Floats) -> Floats:
        """The estimate [product, n] at any quantities and prices [product, n]."""
