"""All-units discount tiers, as the models that have them store them: [..., tier], infinite where absent."""

from collections.abc import Iterator

import numpy as np

from jaxopt_sc.core.instance import Instance
from jaxopt_sc.io.arrays import subscript


def tier_rules(instance: Instance) -> Iterator[tuple[str, str]]:
    start, price = instance.parameters["tier_start"], instance.parameters["tier_price"]
    offered = np.isfinite(start)
    reached = np.maximum.accumulate(np.where(offered, start, -1), axis=-1)
    earlier = np.concatenate([np.full_like(start[..., :1], -1), reached[..., :-1]], axis=-1)
    rules = (
        ("tier_price", offered != np.isfinite(price), "must be null exactly where tier_start is"),
        ("tier_start", offered & (earlier < 0) & (start != 0), "the first tier must start at 0"),
        ("tier_start", offered & (start <= earlier), "must be above the start of the tier before"),
    )
    for name, broken, cause in rules:
        for index in np.argwhere(broken)[:1]:
            yield name + subscript(index), cause
