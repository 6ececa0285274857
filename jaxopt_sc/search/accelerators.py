"""Whether a search goes to a GPU that the user has not asked for, and how many members it gets there."""

import time
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from ..core.deadline import Deadline

Built = TypeVar("Built")

# Each step is a launch, which takes as long as a CPU needs for some thousands of numbers.
_LEAST_SEQUENTIAL_MEMBERS, _LEAST_NUMBERS = 256, 2**16
_GROWTH, _NEARLY_FREE = 4, 1.5
_MOST_GENES = 2**23
_SIZING_SHARE = 0.3


def fills_an_accelerator(members: int, numbers: float, *, sequential: bool) -> bool:
    """For so many members in all, each of which takes so many numbers to evaluate."""
    return members >= _LEAST_SEQUENTIAL_MEMBERS if sequential else members * numbers >= _LEAST_NUMBERS


class Trial(NamedTuple, Generic[Built]):
    built: Built
    population: int
    compile_seconds: float
    generation_seconds: float


def grown(
    first: Trial[Built], tried: Callable[[int], Trial[Built] | None], genes: int, deadline: Deadline
) -> Built:
    """The largest population whose generation takes hardly longer than that of the one before it.

    `tried` compiles and times a population, and gives None if it does not fit in memory.
    """
    best, end = first, deadline.share(_SIZING_SHARE).end
    while _GROWTH * best.population * genes <= _MOST_GENES and time.monotonic() + best.compile_seconds < end:
        larger = None if deadline.passed else tried(_GROWTH * best.population)
        if larger is None or larger.generation_seconds > _NEARLY_FREE * best.generation_seconds:
            break
        best = larger
    return best.built
