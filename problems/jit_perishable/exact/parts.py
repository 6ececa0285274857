"""Solves again for a few sites in neighbouring periods, with the others as they are in a plan."""

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.problem import Plan
from jaxopt_sc.core.variables import Floats
from jaxopt_sc.exact.neighbourhoods import PART_OPTIONS

from ..schema import SITES
from ..search import ranges
from ..search.finish import Costed, best_flows
from .cuts import add_site_counts
from .program import build, lanes_between

_MOST_NODES, _PART_SHARE = 30, 0.3


def resolved(
    instance: Instance,
    plan: Plan,
    openings: Floats,
    count: int,
    random: np.random.Generator,
    deadline: Deadline,
) -> tuple[Costed | None, bool]:
    """A plan that differs in at most so many sites, and whether the part was solved to its end.

    The likeliest are those where the plan differs from the relaxation's `openings` [site, period].
    """
    data = instance.data
    is_open, plants = np.concatenate([plan[name] for name in SITES]) > 0.5, len(data.plant_time)
    periods = np.arange(is_open.shape[1])
    distance = np.abs(periods - random.uniform(-0.5, periods[-1] + 0.5))
    appeal = np.abs(is_open - openings) + 0.15 + 0.2 * is_open
    rank = (0.5 + distance**2) / appeal * random.lognormal(0, 0.6, is_open.shape)
    unfixed = np.less(*ranges.all_sites(data))
    free = unfixed & (rank <= np.sort(np.where(unfixed, rank, np.inf), axis=None)[min(count, rank.size) - 1])
    # Elsewhere the plan's own lanes will do, which keeps the program small.
    near, possible = free.any(axis=0), lanes_between(*np.split(is_open | free, [plants]))
    inbound, outbound = (
        (lanes & near) | (plan[name] > 0)
        for lanes, name in zip(possible, ("inbound", "outbound"), strict=True)
    )
    network = build(instance, (inbound, outbound))
    add_site_counts(network, data)
    for name, own in zip(SITES, np.split(free, [plants]), strict=True):
        network.fix(name, ~own, plan)
    options = PART_OPTIONS | {"mip_max_nodes": _MOST_NODES}
    until = deadline.share(_PART_SHARE) if deadline.remaining > 4 else deadline.less(0.2)
    solution = network.program.solve(until, start=network.values(plan), gap=1e-4, options=options)
    if solution.values is None:
        return None, False
    found = network.plan(solution.values)
    # Within HiGHS' tolerance a trickle can pass a closed site; solving for the flows again removes it.
    opened = lanes_between(*(found[name] for name in SITES))
    return best_flows(
        instance, found, deadline, (inbound & opened[0], outbound & opened[1])
    ), solution.status == "optimal"
