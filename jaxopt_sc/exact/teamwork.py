"""A model's `auto`: HiGHS works from the first moment, and the search joins it once it is compiled."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol

from ..core.cores import usable_cores
from ..core.deadline import Deadline
from ..core.model import Search
from ..core.problem import Plan

# The search is compiled only if that leaves it some of the time.
_MOST_COMPILING = 0.7
_IDLE_SECONDS = 0.05


class Solver(Protocol):
    """Holds the best plan and bound, which two threads may improve at once."""

    @property
    def done(self) -> bool:
        """Whether there is nothing more to gain."""

    def construct(self) -> None:
        """Makes a quick first plan, where `solve` would be long in finding one. It is called once."""

    def solve(self, deadline: Deadline) -> None:
        """Works on the plan and the bound. It is called again with more time, or when it returns early."""

    def improve(self, deadline: Deadline) -> None:
        """Works on the plan alone."""

    def adopt(self, plans: Sequence[Plan], deadline: Deadline) -> None:
        """Takes in the search's plans, best first."""

    def best_plans(self) -> Sequence[Plan]:
        """The best, or none so far."""


@dataclass
class _Once:
    """A plain function of a deadline, which a caller may give in place of the toolkit's search."""

    function: Callable[[Deadline], Sequence[Plan]]
    goes_on: bool = True
    has_reached_target: bool = False

    def __call__(self, until: Deadline, starts: Sequence[Plan] = ()) -> Sequence[Plan]:
        self.goes_on = False
        return self.function(until)

    def seconds_to_start(self) -> float:
        return 0.0

    def start(self, deadline: Deadline) -> bool:
        return True


def _searching(solver: Solver, search: Search, deadline: Deadline, shares: Sequence[float]) -> None:
    for turn in range(2**31):
        if solver.done or deadline.passed or not search.goes_on:
            return
        until = deadline.share(shares[min(turn, len(shares) - 1)])
        solver.adopt(search(until, solver.best_plans()), deadline)


def _solving(solver: Solver, search: Search, deadline: Deadline) -> None:
    solver.solve(deadline)
    # Where the user has counted out the search's work, the clock is only a limit.
    while search.goes_on and not (solver.done or deadline.interrupt.wait(_IDLE_SECONDS) or deadline.passed):
        solver.solve(deadline)


def _in_turn(solver: Solver, search: Search, deadline: Deadline, search_share: float) -> None:
    solver.construct()
    if search.seconds_to_start() < _MOST_COMPILING * search_share * deadline.remaining:
        solver.solve(deadline.share((1 - search_share) / 2))
        searching = deadline.share(2 * search_share / (1 + search_share))
        if not solver.done and search.start(searching):
            _searching(solver, search, searching, (1,))
    _solving(solver, search, deadline)


def work_together(
    solver: Solver, search: Search, deadline: Deadline, turns: Sequence[float], search_share: float
) -> None:
    """Until the solver is done or the time is up.

    Args:
        solver: the model's own methods.
        search: the toolkit's.
        deadline: for both.
        turns: the search hands over its plans after each of these shares of the time left.
        search_share: its share of the time, where there is only one core.
    """
    search = search if hasattr(search, "start") else _Once(search)
    if usable_cores() == 1:
        _in_turn(solver, search, deadline, search_share)
        return
    # If the search would compile too late, its core works on the plan from the first moment.
    together, soon = deadline.stoppable(), search.seconds_to_start() <= _MOST_COMPILING * deadline.remaining

    def lead() -> None:
        if soon:
            solver.construct()
        solver.solve(together.share(turns[0] + 0.1) if soon else together)
        if not solver.done:
            _solving(solver, search, together)

    def led(leading: Future[None]) -> None:
        if solver.done or leading.exception():
            together.interrupt.set()

    with ThreadPoolExecutor(1) as pool:
        leading = pool.submit(lead)
        leading.add_done_callback(led)
        try:
            if soon:
                # A small instance is proven sooner than the search is traced.
                together.within(search.seconds_to_start() / 12).wait_for(leading)
            else:
                solver.construct()
            if soon and not together.passed and search.start(together):
                _searching(solver, search, together, turns)
            while not soon:
                solver.improve(together)
                if leading.done() or together.interrupt.wait(_IDLE_SECONDS):
                    break
            if not search.has_reached_target:
                together.wait_for(leading)
        finally:
            together.interrupt.set()
        leading.result()
