"""Which limits hold a plan back, and how much room the others leave."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..core.assessment import Comparison, Origin
from ..core.model import ModelProblem, Table
from ..core.problem import TOLERANCE, Problem
from ..core.variables import Binary, Choice, Permutation
from .text import Numeral, cell, precise

# A search stops a little short of a limit that holds it back.
NEAR = 1e-4
_MOST_PLACES = 4

Row = tuple[str | float | None, ...]


def _limits(problem: Problem, comparisons: list[Comparison]) -> Iterator[Comparison]:
    """Inequalities, and the ranges that a user gave to variables. An equation always binds."""
    ranged = {
        f"{name}_range": name
        for name, variable in problem.variables.items()
        if not isinstance(variable, Binary | Choice | Permutation)
    }
    for place, comparison in enumerate(comparisons):
        if place < len(problem.constraints):
            if comparison.sense != "==":
                yield comparison
        elif comparison.name in ranged:
            end = "upper" if comparison.sense == "<=" else "lower"
            yield comparison._replace(name=f"{ranged[comparison.name]}, {end} end of its range")


def limit_tables(origin: Origin) -> tuple[Table, Table]:
    """The limits that bind, with their first few places; then the others, each at its tightest."""
    assessor, plan = origin.assessor, origin.plan
    problem = assessor.problem
    routine: Mapping[str, Any] = {}
    if isinstance(problem, ModelProblem) and problem.model.routine is not None:
        routine = problem.model.routine(plan, problem.instance)
    number = cell if isinstance(problem, ModelProblem) else precise
    binding: list[Row] = []
    roomy: list[tuple[float, Row]] = []

    def described(one: Comparison, index: tuple[int, ...]) -> Row:
        value, limit = (Numeral(number(side[index])) for side in (one.value, one.limit))
        return assessor.where(one.over, index), value, "at most" if one.sense == "<=" else "at least", limit

    for one in _limits(problem, assessor.comparisons(plan)):
        name, value, limit, excess = one.name, one.value, one.limit, one.excess
        counts = np.isfinite(limit) & ~np.asarray(routine.get(name, False), bool)
        if isinstance(problem, ModelProblem) and problem.constraints[name].limit_function is not None:
            # A closed plant makes nothing and may make nothing: that holds no one back.
            counts &= (limit != 0) | (np.abs(value) > TOLERANCE)
        room = -excess / np.where(counts & (limit != 0), np.abs(limit), 1)
        holds = ~one.broken
        tight = np.argwhere(counts & holds & (room <= NEAR))
        if len(tight):
            places = [described(one, tuple(index)) for index in tight[:_MOST_PLACES]]
            if len(tight) > len(places):
                places.append((f"and {len(tight) - len(places):,} more", None, None, None))
            binding.append((name, f"{len(tight):,} of {counts.sum():,}" if value.ndim else "", *places[0]))
            binding += [("", "", *place) for place in places[1:]]
        elif counts.any() and holds.all() and name in problem.constraints:
            index = tuple(map(int, np.unravel_index(np.where(counts, room, np.inf).argmin(), room.shape)))
            share = Numeral(f"{room[index]:,.1%}") if limit[index] else None
            roomy.append(
                (room[index], (name, *described(one, index), Numeral(number(-excess[index])), share))
            )
    sides_named = ("value", "must be", "limit")
    return (
        Table("Limits that bind", ("constraint", "binds in", "where", *sides_named), binding),
        Table(
            "Limits with room",
            ("constraint", "tightest at", *sides_named, "room", "of limit"),
            [row for _, row in sorted(roomy, key=lambda entry: entry[0])],
        ),
    )
