"""All that a call of `solve` or `front` asks for, checked once and then passed on whole."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..algorithms import registry
from ..algorithms.base import Algorithm
from ..algorithms.defaults import searches_for
from ..core.deadline import Deadline
from ..core.errors import InputError, require_choice, require_count, require_number
from ..core.model import ModelProblem
from ..core.problem import Plan, Problem
from ..pareto.scalarise import SCALINGS
from ..search.options import DEFAULT_SECONDS, Options
from ..search.progress import progress_bar
from ..search.session import Session
from .posing import Starts, starting_plans

METHODS = ("auto", "exact")
"""What may be named in place of an algorithm."""


@dataclass(frozen=True)
class Auto:
    """`auto`, with given settings for its search."""

    search: Algorithm


def algorithm_for(problem: Problem, choice: Any, evaluations: int | None = None) -> Algorithm:
    """The settings that a name stands for. Under `auto` and `exact`, they are the problem's own search."""
    if isinstance(choice, Algorithm | Auto):
        return choice.search if isinstance(choice, Auto) else choice
    if isinstance(choice, type):
        raise InputError(f"algorithm: give an instance, such as {choice.__name__}(), not the class")
    if not registry.knows(choice):
        require_choice("algorithm", choice, (*METHODS, *registry.names()))
        if not isinstance(problem, ModelProblem):
            return searches_for(problem, evaluations, limited=evaluations is not None)[0]()
        choice = problem.model.algorithm
    return registry.find(choice)()


def checked_seeds(seeds: Iterable[int]) -> list[int]:
    listed = list(seeds) if isinstance(seeds, Iterable) else []
    if not listed:
        raise InputError(f"seeds: expected one or more seeds, such as range(30), not {seeds!r}")
    for seed in listed:
        require_count("seed", seed, 0, 2**63 - 1)
    return [int(seed) for seed in listed]


@dataclass(frozen=True, kw_only=True)
class Request(Options):
    """The fields are the arguments of `solve_many` and `front_many`; the properties are what they come to."""

    problem: Problem
    algorithm: Any = "auto"
    """A name, an algorithm, or a list of them."""
    seeds: list[int] | None = None
    objective: str | None = None
    weights: Mapping[str, float] | None = None
    scaling: str = "ideal"
    target: float | None = None
    points: int | None = None
    start: Starts = None
    one_goal: bool = False
    mixes: bool = True
    """If not, `auto` is the default search alone."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.problem, Problem):
            raise InputError(f"expected a Problem, not {self.problem!r}; sc.load(...) reads an instance")
        require_choice("scaling", self.scaling, SCALINGS)
        if self.objective is not None:
            require_choice("objective", self.objective, self.problem.objectives)
        if self.target is not None:
            require_number("target", self.target)
        if self.weights is not None and (self.objective is not None or self.target is not None):
            raise InputError("weights: give them or an objective and target, not both")
        if not self.algorithms or (len(self._choices) > 1 and any(c in METHODS for c in self._choices)):
            raise InputError("algorithm: a list must hold one or more searches, such as GA, DE or VDO")
        if self.checkpointed and (self.method == "exact" or self.weights is not None):
            raise InputError("checkpoint: only a search for one objective can be saved and resumed")

    @property
    def _choices(self) -> list[Any]:
        return list(self.algorithm) if isinstance(self.algorithm, list | tuple) else [self.algorithm]

    @cached_property
    def algorithms(self) -> list[Algorithm]:
        """Left to `auto` or a name, a resumed run takes the saved settings."""
        if self.saved is not None and self.algorithm in ("auto", self.saved.algorithm_name):
            return self.saved.algorithms()
        return [algorithm_for(self.problem, choice, self.budget) for choice in self._choices]

    @property
    def method(self) -> str:
        """One of "search", "exact" and "auto". Only a search can be saved, or take many goals at once."""
        choice = self._choices[0]
        if choice == "exact":
            return "exact"
        mixed = (choice == "auto" or isinstance(choice, Auto)) and not self.checkpointed
        return (
            "auto"
            if mixed and self.mixes and (isinstance(self.problem, ModelProblem) or self.one_goal)
            else "search"
        )

    @property
    def by_portfolio(self) -> bool:
        """A count of generations means the same only within one search."""
        return self.algorithm == "auto" and self.generations is None and self.stall is None

    @property
    def run_seeds(self) -> list[int]:
        """Without any, the saved one or 0."""
        return self.seeds or [0 if self.saved is None else self.saved.seed]

    @property
    def runs(self) -> list[tuple[Algorithm, int]]:
        return [(algorithm, seed) for algorithm in self.algorithms for seed in self.run_seeds]

    @property
    def aim(self) -> str | None:
        """The objective to optimise; None under weights."""
        return None if self.weights is not None else self.objective or next(iter(self.problem.objectives))

    @property
    def target_score(self) -> float:
        """The score on the goal that is good enough."""
        if self.target is None or self.aim is None:
            return -math.inf
        return self.problem.objectives[self.aim].sign * self.target

    @cached_property
    def starts(self) -> tuple[list[Plan], tuple[str, ...]]:
        """The plans to start from, and notes on them."""
        return starting_plans(self.problem, self.start)

    @contextmanager
    def opened(self) -> Iterator[tuple[Session, Deadline]]:
        """A session with its clock, its progress bar and its Ctrl-C handler."""
        counted = self.generations or self.stall or self.evaluations
        budgeted = counted or all(one.generations for one in self.algorithms)
        deadline = Deadline.after(self.time_limit or (None if budgeted else DEFAULT_SECONDS))
        starts, _ = self.starts
        with deadline.catching_interrupt(), progress_bar(self.progress) as report:
            session = Session(self.problem, self, report, starts, len(self.runs))
            with closing(session):
                yield session, deadline
