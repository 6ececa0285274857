"""Programs over parts of the network, the search where they fall short, and a proof if one is in reach."""

from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.goal import Goal
from jaxopt_sc.core.instance import Instance
from jaxopt_sc.core.model import Outcome, Search

from .solve import FEW_PATHS, MOST_IDLE_PARTS, Solver


def auto(instance: Instance, goal: Goal, deadline: Deadline, search: Search) -> Outcome:
    solver = Solver(instance, goal)
    if solver.paths > FEW_PATHS / 10:
        solver.relax(deadline.share(0.2))
        solver.improve(deadline.share(0.25), stall=6)
    if solver.paths <= FEW_PATHS:
        solver.prove(deadline.share(0.25))
    # The search wins where the relaxation is a poor guide, but it needs time to compile.
    guided = solver.close and solver.paths > FEW_PATHS
    worthwhile = deadline.remaining > (60 if guided else 15) or not (solver.best or deadline.passed)
    if worthwhile and not solver.done:
        solver.adopt(search(deadline.share(0.75))[:1], deadline)
    solver.improve(deadline.share(0.4) if solver.provable() else deadline, MOST_IDLE_PARTS)
    if solver.provable():
        solver.prove(deadline)
    return solver.outcome()
