"""Many goals from one solver: each objective's optimum, the payoff table, and weighted compromises."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..core.assessment import Assessment
from ..core.deadline import Deadline
from ..core.goal import Goal
from ..pareto.scalarise import checked_weights, compromise_goal, describe_compromise, no_worse_than, signs
from ..search.driver import Job
from ..search.session import Session
from .gate import Answer
from .methods import answers
from .request import Request

_MOST_PADDED_RUNS = 24


@dataclass
class Solver:
    """Solves lists of goals. A search takes each list as one vmapped program."""

    session: Session
    request: Request
    seed: int
    runs: int = 0
    """A search fills shorter lists up to this with other seeds, so that all stages share one program."""
    found: list[Answer] = field(default_factory=list)

    def __call__(self, goals: Sequence[Goal], deadline: Deadline) -> list[Assessment]:
        padded = self.request.method == "search" and self.runs <= _MOST_PADDED_RUNS
        padded &= self.request.evaluations is None and self.session.ledger is None
        count = max(len(goals), self.runs * padded) if goals else 0
        algorithm = self.request.algorithms[0]
        jobs = [Job(algorithm, goals[i % len(goals)], self.seed + i // len(goals)) for i in range(count)]
        found = answers(self.session, self.request, jobs, deadline) if jobs else []
        self.found += found
        return [
            min((answer.best for answer in found[i :: len(goals)]), key=lambda best: best.standing(goal))
            for i, goal in enumerate(goals)
        ]

    def summary(self) -> Answer:
        """The details, notes and failure of all this work, with its first plan."""
        each = [answer.details for answer in self.found]
        stops = [details["stopped_by"] for details in each]
        details = {
            **each[-1],
            "seed": self.seed,
            "generations": max(details.get("generations", 0) for details in each),
            "evaluations": sum(details.get("evaluations", 0) for details in each),
            "compile_seconds": sum({details.get("compile_seconds", 0.0) for details in each}),
            "stopped_by": next(
                (stop for stop in ("error", "callback", "interrupt", "time") if stop in stops), stops[-1]
            ),
            "proven_infeasible": self.found[0].bound == math.inf and self.found[0].best.shortfall > 0,
        }
        notes = tuple(note for answer in self.found for note in answer.notes)
        failure = next((answer.failure for answer in self.found if answer.failure), None)
        return Answer(self.found[0].best, details=details, notes=notes, failure=failure)


def ideals(solver: Solver, deadline: Deadline) -> list[Assessment]:
    objectives = solver.session.problem.objectives
    return solver([Goal.single(objectives, name) for name in objectives], deadline)


def all_sound(plans: Sequence[Assessment]) -> bool:
    return all(plan.shortfall == 0 and np.isfinite(plan.values).all() for plan in plans)


def payoff(solver: Solver, deadline: Deadline) -> list[Assessment]:
    """For each objective the plan that is best on it, with ties broken by the others in turn."""
    problem = solver.session.problem
    sign, count = signs(problem), len(problem.objectives)
    rows = ideals(solver, deadline.share(1.3 / (count + 0.3)))
    for stage in range(1, count if all_sound(rows) else 0):
        held = [(np.arange(count) - i) % count < stage for i in range(count)]
        goals = [
            no_worse_than(problem, row.values, (i + stage) % count, held[i]) for i, row in enumerate(rows)
        ]
        span = np.maximum(np.ptp([row.values for row in rows], axis=0), 1e-12)
        for i, rival in enumerate(solver(goals, deadline.share(1 / (count - stage)))):
            change = sign * (rival.values - rows[i].values) / span
            loss, gain = change[held[i]].max(), -change[(i + stage) % count]
            # At a smooth peak the tolerance alone buys a small gain, which is no tie.
            worthwhile = gain > 1e-3 and gain > 1e3 * loss
            if rival.standing(goals[i])[0] == 0 and (worthwhile or (loss <= 0 and gain >= 0)):
                rows[i] = rival
    return rows


def goals_of_a_compromise(request: Request) -> int:
    count = len(request.problem.objectives)
    return 1 + (count if request.scaling == "ideal" else count**2)


def compromises(session: Session, request: Request, deadline: Deadline) -> list[Answer]:
    """Each run on the request's weights. The optima that scale them are found once, for all the runs."""
    problem, scaling = request.problem, request.scaling
    weights = checked_weights(problem, request.weights)
    solver = Solver(session, request, request.run_seeds[0])
    rows = ideals(solver, deadline.share(0.5)) if scaling == "ideal" else payoff(solver, deadline.share(0.65))
    if not all_sound(rows):
        goal = Goal.weighted(signs(problem) * weights)
        best = min(rows, key=lambda row: row.standing(goal))
        return [replace(solver.found[0], best=best, goal=goal)] * len(request.runs)
    table = np.array([row.values for row in rows])
    goal = compromise_goal(problem, table, weights, scaling)
    found, earlier = [], solver.summary()
    for answer in answers(session, request, [Job(one, goal, seed) for one, seed in request.runs], deadline):
        best = min([answer.best, *rows], key=lambda plan: plan.standing(goal))
        compromise = describe_compromise(problem, table, weights, scaling, best.values)
        details, notes = answer.details | {"compromise": compromise}, earlier.notes + answer.notes
        if "evaluations" in details:
            details["evaluations"] += earlier.details["evaluations"]
        failure = answer.failure or earlier.failure
        found.append(replace(answer, best=best, details=details, notes=notes, failure=failure))
    return found
