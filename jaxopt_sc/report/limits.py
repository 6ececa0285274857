"""Which limits hold a plan back, and how much room the others leave."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..core.assessment import Comparison, Origin
from ..core.model import ModelProblem, Table
from ..core.problem import TOLERANCE, Problem
from ..core.variables import Binary, Choice, Permutation
from .text import Numeral, numerals, precise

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
            # Every plan keeps off the lanes that do not exist.
            if comparison.sense != "==" and comparison.name != "no_lane":
                yield comparison
        elif comparison.name in ranged:
            end = "upper" if comparison.sense == "<=" else "lower"
            yield comparison._replace(name=f"{ranged[comparison.name]}, {end} end of its range")


def _share_used(one: Comparison, index: tuple[int, ...]) -> Numeral | None:
    """Only a ceiling above 0 can be used up. One with room is never shown as full."""
    if one.sense != "<=" or one.limit[index] <= 0:
        return None
    return Numeral(f"{np.clip(one.value[index] / one.limit[index], 0, 0.999) + 0.0:.1%}")


def limit_tables(origin: Origin) -> tuple[Table, Table]:
    """The limits that bind, with their first few places; then the others, each at its tightest."""
    assessor, plan = origin.assessor, origin.plan
    problem = assessor.problem
    routine: Mapping[str, Any] = {}
    if isinstance(problem, ModelProblem) and problem.model.routine is not None:
        routine = problem.model.routine(plan, problem.instance)
    binding: list[Row] = []
    roomy: list[tuple[float, Row]] = []

    def numbers(one: Comparison, index: tuple[int, ...]) -> list[Numeral]:
        """The value, the limit and the room."""
        sides = one.value[index], one.limit[index], -one.excess[index]
        if isinstance(problem, ModelProblem):
            return [numerals([side], beside=abs(sides[1]) or 100)[0] for side in sides]
        return [precise(side) for side in sides]

    def described(one: Comparison, index: tuple[int, ...]) -> Row:
        value, limit, _ = numbers(one, index)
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
            row = (name, *described(one, index), _share_used(one, index), numbers(one, index)[2])
            roomy.append((room[index], row))
    sides_named = ("value", "must be", "limit")
    return (
        Table("Limits that bind", ("constraint", "binds in", "where", *sides_named), binding),
        Table(
            "Limits with room",
            ("constraint", "tightest at", *sides_named, "of limit used", "room"),
            [row for _, row in sorted(roomy, key=lambda entry: entry[0])],
        ),
    )
