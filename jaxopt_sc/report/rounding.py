"""Which of a plan's breaches may be no more than the rounding of its numbers."""

from functools import lru_cache

import numpy as np

from ..core.assessment import Origin
from ..core.domains import domains
from ..core.result import Result
from ..core.variables import Floats

_MOST_DECIMALS = 8
# Rounding moves a number by at least its sixth digit, and by at most this share of the array's largest.
_LEAST_SHARE, _MOST_SHARE = 5e-6, 5e-3


def _decimals(values: Floats) -> int:
    """The fewest that hold every value; 0 too if they are not rounded at all."""
    fits = (np.allclose(values, values.round(n), rtol=1e-14, atol=0) for n in range(_MOST_DECIMALS + 1))
    return next((n for n, fit in enumerate(fits) if fit), 0)


def _shifts(origin: Origin) -> dict[str, Floats]:
    """How far rounding may have moved each real number of the plan. A zero is taken to be meant."""
    real = [name for name, domain in domains(origin.assessor.problem).items() if not domain.whole]
    sizes = {name: np.abs(np.asarray(origin.plan[name], float)) for name in real}
    decimals = max(map(_decimals, sizes.values()), default=0)
    half = 0.5 * 10.0**-decimals if decimals else 0.0
    return {
        name: np.where(size > 0, np.maximum(min(half, _MOST_SHARE * size.max()), _LEAST_SHARE * size), 0)
        for name, size in sizes.items()
        if size.any()
    }


@lru_cache(maxsize=1)  # the terminal and the report each ask twice
def within_rounding(result: Result) -> frozenset[str]:
    """The constraints that a checked plan breaks by no more than its last digits can move them."""
    origin: Origin | None = vars(result).get("_origin")
    if result.feasible or result.algorithm is not None or origin is None:
        return frozenset()
    if origin.assessor.ledger is not None:  # a black box would have to be called again
        return frozenset()
    assessor, plan = origin.assessor, origin.plan
    found = assessor.comparisons(plan)
    broken = [place for place, one in enumerate(found) if one.broken.any()]
    reach = {place: np.zeros(found[place].excess.shape) for place in broken}
    with np.errstate(invalid="ignore"):
        for name, shift in _shifts(origin).items():
            # All up moves a sum furthest, and up and down in turn a difference.
            in_turn = (-1) ** np.indices(shift.shape).sum(0)
            moved = [assessor.comparisons({**plan, name: plan[name] + s}) for s in (shift, shift * in_turn)]
            for place in broken:
                reach[place] += np.max([np.abs(m[place].excess - found[place].excess) for m in moved], 0)
        beyond = {
            found[place].name
            for place in broken
            if (found[place].broken & ~(found[place].excess <= 1.001 * reach[place])).any()
        }
    return frozenset({found[place].name for place in broken} - beyond)
