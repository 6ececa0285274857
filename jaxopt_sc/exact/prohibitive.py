"""Branch-and-bound where some costs stand for "never", such as 1e9 for a lane that does not exist.

HiGHS lets a variable lie 1e-7 under 0. At such a cost that is a large gain, and the false incumbent cuts off
the optimum. Lowering those costs is a relaxation: its bound holds, and a plan that avoids them is optimal.
"""

import numpy as np

from ..core.deadline import Deadline
from . import workers
from .messages import Arrays, Floats, Solution

_WIDE_RANGE = 2.0**20
_AMPLE = 2.0**7
"""A cost for one unit of this many times a whole plan's is as forbidding as any larger one."""


def _capped_costs(arrays: Arrays, deadline: Deadline) -> Floats:
    """[variable]. The linear relaxation shows what a whole plan costs."""
    cost, sizes = arrays.cost, np.abs(arrays.cost[arrays.cost != 0])
    small = np.quantile(sizes, 0.1, method="lower") if sizes.size else 0.0
    if cost.max() <= _WIDE_RANGE * small:
        return cost
    values = workers.run(arrays._replace(whole=np.zeros_like(arrays.whole), start=None), deadline).values
    if values is None:
        return cost
    ceiling = _AMPLE * max(np.abs(cost) @ np.abs(values), small)
    return np.where(arrays.low == 0, np.minimum(cost, ceiling), cost)


def branch_and_bound(arrays: Arrays, deadline: Deadline) -> Solution:
    """As `workers.run`, for a program with whole variables."""
    capped = _capped_costs(arrays, deadline.share(0.3))
    found = workers.run(arrays._replace(cost=capped), deadline)
    if found.values is None or found.objective is None:
        return found
    unpaid = float((arrays.cost - capped) @ np.where(found.values > 1e-6, found.values, 0))
    if unpaid == 0:
        return found
    # The plan pays such a cost after all. Presolve would spread its rounding error over the other costs.
    again = arrays._replace(start=found.values, options={**arrays.options, "presolve": "off"})
    first = found._replace(objective=found.objective + unpaid)
    return workers.merged(first, workers.run(again, deadline))
