"""From the last populations of a search for fronts to checked plans."""

from collections.abc import Sequence

import numpy as np

from ..core.assessment import Assessment
from ..core.cores import slowness
from ..core.deadline import Deadline
from ..core.goal import Goal
from ..operators.genome import member
from ..pareto.scalarise import no_worse_than
from ..pareto.selecting import non_dominated, spread
from ..search.driver import Driver, Job
from ..search.finish import BLURRED_NOTE, Finisher
from ..search.session import Searched, Session
from .request import Request

_FINISH_SHARE = 0.25
# A rough cost of turning one member into a result, which only matters for very large populations.
_SECONDS_A_POINT = 1e-4


def _finished(finisher: Finisher, plans: Sequence[Assessment], deadline: Deadline) -> list[Assessment]:
    """The model's finish improves each plan's first objective with the others held, while time lasts."""
    problem, finish = finisher.assess.problem, finisher.encoding.finish
    held = np.arange(len(problem.objectives)) > 0
    better: list[Assessment] = []
    # Members are sorted by crowding distance, so the ends and the loneliest points come first.
    for plan in plans:
        if finish is None or deadline.passed:
            break
        goal = no_worse_than(problem, plan.values, 0, held)
        better += map(finisher.assess, finisher.finished([plan.plan], goal, deadline)[:1])
    return better


def _notes(session: Session, driver: Driver, finisher: Finisher) -> tuple[str, ...]:
    notes, task = list(session.notes(driver)), finisher.task
    if finisher.rounding_decides(driver):
        notes.append(BLURRED_NOTE)
    for i, (constraint, gauge) in enumerate(
        zip(task.statement.constraints, task.statement.gauges, strict=True)
    ):
        if constraint.sense == "==" and gauge and not gauge.discrete and i not in task.projection.by_reals:
            notes.append(
                f"The members could not be moved onto the equation {task.statement.constraint_names[i]!r}, "
                'so this front may be far from the best: try method="epsilon".'
            )
    return tuple(notes)


def evolve(session: Session, request: Request, deadline: Deadline) -> list[Searched]:
    """For each of the request's runs, candidates for its front and the details of the run."""
    points = request.points
    goal = Goal.weighted(np.zeros(len(session.problem.objectives)))
    encoding = session.encoding(None, deadline)

    def work(driver: Driver, finisher: Finisher, deadline: Deadline) -> list[Searched]:
        each = 0.05 + _SECONDS_A_POINT * (points or driver.jobs[0].algorithm.population)
        checking = deadline.less(len(driver.jobs) * each * slowness())
        searching = checking.share(1 - _FINISH_SHARE * (encoding.finish is not None))
        reasons = session.advance(driver, finisher, searching, lambda: -np.inf)
        session.report("finishing", None)
        populations, incumbents = driver.runs.state.members, driver.runs.incumbents
        found, notes = [], _notes(session, driver, finisher)
        for run in range(len(driver.jobs)):
            members = member(populations, run)
            kept, cost = np.flatnonzero(members.violation == 0), np.asarray(members.cost)
            if len(kept):
                kept = kept[non_dominated(cost[kept])]
                kept = np.sort(kept[spread(cost[kept], points)])
            plans = finisher.assess_many(member(members.genome, kept), goal)
            plans += _finished(finisher, plans, checking.share(1 / (len(driver.jobs) - run)))
            if not any(plan.shortfall == 0 for plan in plans):
                plans += finisher.assess_many(member(incumbents.best.genome, [run]), goal)
            details = session.describe(driver, run, reasons[run])
            found.append(Searched(plans, np.zeros(0), details, notes, finisher.failure))
        return found

    jobs = [Job(algorithm, goal, seed) for algorithm, seed in request.runs]
    return session.batches.run(encoding, jobs, deadline, work, [start.plan for start in session.starts])
