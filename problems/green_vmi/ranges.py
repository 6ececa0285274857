"""How little and how much each buyer can be sold, and how much of that could pay."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Data, Rule
from jaxopt_sc.core.variables import Floats

from .model import margin_terms, stocking

EMISSIONS = 1


class Linear(NamedTuple):
    """A user's linear rules, as `slopes @ sales <= limits`."""

    slopes: Floats  # [row, buyer]
    limits: Floats  # [row]

    @classmethod
    def of(cls, rules: Sequence[Rule], buyers: int) -> "Linear":
        slopes, limits = [np.zeros((0, buyers))], [np.zeros(0)]
        for rows in (rule.rows for rule in rules if rule.rows is not None):
            own = rows.coefficients.get("sales", np.zeros((len(rows.low), buyers)))
            slopes += [own[rows.high < np.inf], -own[rows.low > -np.inf]]
            limits += [rows.high[rows.high < np.inf], -rows.low[rows.low > -np.inf]]
        return cls(np.concatenate(slopes), np.concatenate(limits))


def fixed_sales(data: Data) -> Floats:
    """[buyer], NaN where sales are free."""
    return data.get("fixed_sales", np.full(data.min_sales.shape, np.nan))


def least_sales(data: Data, xp: Any = np) -> Any:
    """[buyer]: the minimum, or what is fixed."""
    if "fixed_sales" not in data:
        return data.min_sales
    return xp.where(xp.isnan(data.fixed_sales), data.min_sales, xp.maximum(data.fixed_sales, 0))


def own_limits(data: Data) -> Floats:
    """The most [buyer] that `max_sales` and its space allow."""
    return np.minimum(data.max_sales, data.buyer_space / data.unit_space if data.unit_space > 0 else np.inf)


def allowed_sales(data: Data) -> Floats:
    """The most [buyer] that each buyer could take if the others took their least; never below its own."""
    least = least_sales(data)
    most = np.minimum(own_limits(data), least + (data.capacity - least.sum()))
    return np.where(np.isnan(fixed_sales(data)), np.maximum(most, least), least)


def possible_sales(data: Data, goal: Goal | None = None) -> Floats:
    """As `allowed_sales`, within the limits on orders and emissions too."""
    least, orders = least_sales(data), stocking(data).orders
    emission = data.emission_per_truck / data.truck_capacity
    most_emissions = np.inf if goal is None else goal.high[EMISSIONS]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ends = [
            allowed_sales(data),
            (np.sqrt(least) + max(data.max_orders - orders @ np.sqrt(least), 0) / orders) ** 2,
            np.where(emission > 0, least + (most_emissions - emission @ least) / emission, np.inf),
        ]
    return np.maximum(np.min(ends, axis=0), least)


def most_sales(data: Data, goal: Goal | None = None) -> Floats:
    """The most [buyer] that is possible and worth selling, unless a user's rule asks for more.

    Past the peak of a buyer's margin, more sales only lose profit, emit more and use more of every limit,
    so a range ends there however loose the limits are.
    """
    margin, curve = margin_terms(data)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        peak = np.where(margin > 0, margin / (2 * curve), 0)
    return np.clip(peak, least_sales(data), possible_sales(data, goal))
