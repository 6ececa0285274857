"""A search keeps to the values that could pay. A user's rule may ask for more."""

from collections.abc import Iterable

import numpy as np

from jaxopt_sc.core.instance import Rule
from jaxopt_sc.core.variables import Floats

_STRETCH = 10


def reach(rules: Iterable[Rule], name: str, usual: Floats) -> Floats:
    """How high to search each element of a decision, where `usual` is as high as pays without the rules.

    It is 0 where no rule can push the element up. This is a generous guess, so no bound may rest on it.
    """
    found, ample = np.zeros(usual.size), _STRETCH * usual.max()
    for _, constraint, rows in rules:
        if rows is None:
            limit = np.abs(0.0 if constraint.limit is None or constraint.sense == "<=" else constraint.limit)
            found = np.maximum(found, max(ample, 2 * np.max(limit, where=np.isfinite(limit), initial=0)))
        elif name in rows.coefficients:
            own = rows.coefficients[name].reshape(len(rows.low), -1)
            for slopes, least in ((own, rows.low), (-own, -rows.high)):
                lack = np.maximum(least - slopes @ usual.ravel(), 0)[:, None]
                pushed = (slopes > 0) & np.isfinite(least)[:, None]
                needed = usual.ravel() + lack / np.where(pushed, slopes, 1)
                found = np.maximum(found, np.where(pushed, np.maximum(2 * needed, ample), 0).max(axis=0))
    return found.reshape(usual.shape)
