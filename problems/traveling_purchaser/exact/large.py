"""Solves the programs to the last unit when quantities are large.

HiGHS calls a number whole if it is within 1e-6 of one, and a millionth of a vehicle or of a tier can then
fetch real units. So its answer is only a bound and a proposal: the proposal's choices are rounded and
held, its loads are worked out again, and if that is dearer we branch on the choice that was not whole.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.variables import Floats
from jaxopt_sc.exact.messages import Solution
from jaxopt_sc.exact.program import Indices, Program

from ..search.network import Network

_MOST_SAFE_UNITS = 1e5
"""A millionth of this is well under one unit."""
_MOST_WHOLE_UNITS = 2.0**22
"""Beyond this the proposal takes quantities as real numbers, which weakens its bound very little."""
_REACH = 1e6
"""How many units a quantity may move from the proposal's."""
_MOST_NODES = 300


class _Node(NamedTuple):
    bound: float
    ranges: tuple[tuple[int, float, float], ...] = ()
    """(variable, low, high)"""


def amount_unit(network: Network) -> float:
    """The power of two in which HiGHS is to count quantities that need not be whole."""
    largest = network.largest_amount
    return 1.0 if largest <= _MOST_WHOLE_UNITS else 2.0 ** math.floor(math.log2(largest / _MOST_WHOLE_UNITS))


def _completed(program: Program, quantity: Indices, proposal: Floats, deadline: Deadline) -> Solution:
    """The best whole quantities for a proposal's choices. HiGHS sees only their small changes."""
    origin = proposal.round().clip(program.low, program.high)
    held = program.whole.copy()
    held[quantity] = False
    near = program.measured_from(origin, held)
    near.low[quantity], near.high[quantity] = (
        ends[quantity].clip(-_REACH, _REACH) for ends in (near.low, near.high)
    )
    solution = near.solve(deadline, gap=1e-9, options={"mip_max_nodes": 2000})
    return solution if solution.values is None else solution._replace(values=origin + solution.values)


def solve_whole(
    program: Program,
    quantity: Indices,
    network: Network,
    deadline: Deadline,
    start: Floats | None = None,
    gap: float = 1e-7,
) -> Solution:
    """As `program.solve`. Its variables are choices, the whole `quantity`, and amounts that are not whole."""
    if network.largest_amount <= _MOST_SAFE_UNITS:
        return program.solve(deadline, start=start, gap=gap)
    coarse = program.copy()
    coarse.scale_rows, coarse.unit[:] = True, amount_unit(network)
    coarse.whole[quantity] = network.largest_amount <= _MOST_WHOLE_UNITS
    leverage = abs(program.matrix()).max(axis=0).toarray().ravel() * program.whole
    leverage[quantity] = 0

    values, cost = None, math.inf
    waiting, closed = [_Node(-math.inf)], [math.inf]

    def beaten(bound: float) -> bool:
        return cost - bound <= 2 * gap * abs(cost) < math.inf

    for _ in range(_MOST_NODES):
        waiting.sort(reverse=True)
        if not waiting or deadline.passed or beaten(waiting[-1].bound):
            break
        node, branch = waiting.pop(), coarse.copy()
        for variable, low, high in node.ranges:
            branch.low[variable], branch.high[variable] = low, high
        proposed = branch.solve(deadline.share(0.9), start=None if node.ranges else start, gap=gap)
        if proposed.status == "infeasible":
            continue
        bound = node.bound if proposed.bound is None else max(node.bound, proposed.bound)
        if proposed.values is None:
            closed.append(bound)
            continue
        found = _completed(program, quantity, proposed.values, deadline)
        if found.objective is not None and found.objective < cost:
            values, cost = found.values, found.objective
        leak = leverage * (branch.low < branch.high) * np.abs(proposed.values - proposed.values.round())
        if beaten(bound) or not leak.any():
            closed.append(bound)
            continue
        variable = int(leak.argmax())
        low, high, rounded = branch.low[variable], branch.high[variable], round(proposed.values[variable])
        waiting += [
            _Node(bound, (*node.ranges, (variable, *ends)))
            for ends in ((low, rounded - 1), (rounded, rounded), (rounded + 1, high))
            if ends[0] <= ends[1]
        ]
    bound = min(cost, *closed, *(node.bound for node in waiting))
    if bound == math.inf:
        return Solution("infeasible")
    return Solution(
        "optimal" if beaten(bound) else "stopped",
        values,
        None if values is None else cost,
        bound if math.isfinite(bound) else None,
    )
