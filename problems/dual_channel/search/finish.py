"""Exact flows for the networks that the search ends with."""

from collections.abc import Sequence
from typing import Any

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Data
from jaxopt_sc.core.problem import Plan

from ..exact.program import best_flows
from .network import build_network, sources_of


def finish(data: Data, plans: Sequence[Plan], goal: Goal, deadline: Deadline) -> list[Plan]:
    """The optimal flows for each distinct network among the plans, best first."""
    network = build_network(data)
    networks: dict[bytes, Any] = {source.tobytes(): source for source in map(sources_of, plans)}
    results = [best_flows(source, network, data, goal, deadline) for source in networks.values()]
    return [found.plan for found in sorted(filter(None, results), key=lambda found: found.score)]
