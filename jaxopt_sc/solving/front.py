"""`front` and `front_many`."""

import time
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..algorithms.base import Algorithm
from ..algorithms.nsga2 import NSGA2
from ..core.assessment import Assessment
from ..core.deadline import Deadline
from ..core.errors import InputError, require_choice, require_count
from ..core.files import FilePath
from ..core.problem import Problem
from ..core.variables import Floats
from ..pareto.result import Front
from ..pareto.selecting import non_dominated, spread
from ..search.checkpoint import Checkpoint
from ..search.devices import DeviceChoice
from ..search.options import Options
from ..search.session import Session, opened
from . import scalarise
from .evolve import evolve
from .methods import resolve
from .solve import checked_seeds

METHODS = ("nsga2", "epsilon", "weighted")
_GRID_POINTS = 10
_GENERATIONS = 1000
# Solvers reach one plan from several goals, to within their tolerance.
_SAME_POINT = 1e-6


def _kept(problem: Problem, plans: Sequence[Assessment], points: int | None, resolution: float) -> list[int]:
    """Where the front's plans stand among the candidates; failing any, the least violating one."""
    sound = np.flatnonzero([scalarise.all_sound([plan]) for plan in plans])
    if not len(sound):
        return [
            int(np.argmin([plan.shortfall if np.isfinite(plan.values).all() else np.inf for plan in plans]))
        ]
    cost = scalarise.signs(problem) * np.array([plans[i].values for i in sound.tolist()])
    kept = non_dominated(cost)
    if resolution:
        near = resolution * np.maximum(np.abs(cost[kept]).max(axis=0), 1e-30)
        distinct: list[int] = []
        # Earlier candidates win, so that the payoff table's rows stay the ends.
        for i in np.sort(kept):
            if not (cost[distinct] <= cost[i] + near).all(axis=1).any():
                distinct.append(i)
        kept = kept[np.isin(kept, distinct)]
    return sound[kept[spread(cost[kept], points)]].tolist()


def _as_front(
    session: Session,
    method: str,
    plans: Sequence[tuple[Assessment, dict[str, Any] | None]],
    details: dict[str, Any],
    began: float,
    table: Floats | None = None,
) -> Front:
    details = details | {"run_seconds": max(time.monotonic() - began - details["compile_seconds"], 0.0)}
    points = tuple(
        session.assess.result(plan, compromise=compromise, **details) for plan, compromise in plans
    )
    directions = {name: "min" if aim.sign > 0 else "max" for name, aim in session.problem.objectives.items()}
    return Front(points, directions, method, None if table is None else table.tolist())


def _by_grid(solver: scalarise.Solver, method: str, points: int, scaling: str, deadline: Deadline) -> Front:
    began, problem = time.monotonic(), solver.session.problem
    weightings = scalarise.weight_grid(len(problem.objectives), points) if method == "weighted" else []
    solver.runs = len(weightings) or points - 2
    # A search pays for its compilation in the first stage; the other solvers pay by the goal.
    share = 0.6 if solver.way == "search" else max(0.25, 4 / (points + 2))
    plans = scalarise.payoff(solver, deadline.share(share))
    table = np.array([plan.values for plan in plans]) if scalarise.all_sound(plans) else None
    if table is not None and method == "epsilon":
        plans += solver(scalarise.epsilon_goals(problem, table, points), deadline)
    elif table is not None:
        plans += solver([scalarise.compromise_goal(problem, table, w, scaling) for w in weightings], deadline)
    weightings = [*np.eye(len(problem.objectives)), *weightings]

    def compromise(i: int) -> dict[str, Any] | None:
        if table is None or method == "epsilon":
            return None
        return scalarise.describe_compromise(problem, table, weightings[i], scaling, plans[i])

    kept = [(plans[i], compromise(i)) for i in _kept(problem, plans, None, _SAME_POINT)]
    return _as_front(solver.session, method, kept, solver.details(), began, table)


def _method_and_algorithm(algorithm: Any, method: str | None) -> tuple[str, Any]:
    if isinstance(algorithm, str) and algorithm in METHODS and method in (None, algorithm):
        algorithm, method = None, algorithm
    evolving = algorithm is None or isinstance(algorithm, NSGA2)
    method = method or ("nsga2" if evolving else "epsilon")
    require_choice("method", method, METHODS)
    if method == "nsga2" and not evolving:
        raise InputError(
            "algorithm: the method nsga2 is its own search; other solvers go with epsilon or weighted"
        )
    if method != "nsga2" and isinstance(algorithm, NSGA2):
        raise InputError(f"algorithm: the method {method} needs a solver for one objective, not NSGA2")
    return method, algorithm or (NSGA2() if method == "nsga2" else "auto")


def front_many(
    problem: Problem,
    algorithm: str | Algorithm | Sequence[NSGA2] | None = None,
    *,
    seeds: Iterable[int],
    method: str | None = None,
    points: int | None = None,
    scaling: str = "ideal",
    generations: int | None = None,
    time_limit: float | None = None,
    precision: str | None = None,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    resume: FilePath | None = None,
    device: DeviceChoice = None,
) -> list[Front]:
    """A front for each seed; NSGA-II runs them as one vmapped program. The rest is as for `front`.

    With a list of NSGA2 settings the fronts go setting by setting, each with every seed.
    """
    began, seeds = time.monotonic(), checked_seeds(seeds)
    listed = list(algorithm) if isinstance(algorithm, list | tuple) else None
    if listed is not None and not (listed and all(isinstance(one, NSGA2) for one in listed)):
        raise InputError("algorithm: a list must hold one or more NSGA2 settings")
    method, algorithm = _method_and_algorithm(listed[0] if listed else algorithm, method)
    require_choice("scaling", scaling, scalarise.SCALINGS)
    if points is not None:
        require_count("points", points, 2, 10**7 if method == "nsga2" else 10**4)
    way, search = ("search", algorithm) if method == "nsga2" else resolve(problem, algorithm)
    if method != "nsga2" and (checkpoint or resume):
        raise InputError("checkpoint: of the ways to a front, only nsga2 can be saved and resumed")
    options = Options(
        generations=generations,
        time_limit=time_limit,
        precision=precision,
        device=device,
        checkpoint=checkpoint,
        resume=None if resume is None else Checkpoint.read(resume),
        default_budget=(_GENERATIONS, None) if method == "nsga2" else (_GENERATIONS, _GENERATIONS // 3),
    )
    with opened(problem, options, listed or [search], progress) as (session, deadline):
        if len(problem.objectives) < 2:
            raise InputError(
                f"a front needs two or more objectives; there is only {next(iter(problem.objectives))}"
            )
        if method == "nsga2":
            fronts = []
            for plans, details in evolve(session, listed or [search], seeds, points, deadline):
                kept = [(plans[i], None) for i in _kept(problem, plans, points, 0.0)]
                fronts.append(_as_front(session, method, kept, details, began))
            return fronts
        solvers = [scalarise.Solver(session, way, search, seed) for seed in seeds]
        return [
            _by_grid(solver, method, points or _GRID_POINTS, scaling, deadline.share(1 / (len(seeds) - done)))
            for done, solver in enumerate(solvers)
        ]


def front(
    problem: Problem,
    algorithm: str | Algorithm | None = None,
    *,
    seed: int = 0,
    method: str | None = None,
    points: int | None = None,
    scaling: str = "ideal",
    generations: int | None = None,
    time_limit: float | None = None,
    precision: str | None = None,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    resume: FilePath | None = None,
    device: DeviceChoice = None,
) -> Front:
    """The trade-off between a problem's objectives, as a sequence of checked results.

    Args:
        algorithm: `NSGA2(...)`, or for the other methods any solver that `solve` takes ("auto" by default).
        method: "nsga2", "epsilon" or "weighted". By default nsga2, or epsilon if a solver is given.
        points: the size of the grid (10 by default), or the most of NSGA-II's points to keep (all).
        scaling: for "weighted", what divides each objective: its optimum ("ideal") or its payoff "range".

    The other arguments are those of `solve`.
    """
    arguments = dict(locals())
    if isinstance(algorithm, list | tuple):
        raise InputError("algorithm: front takes one; front_many takes a list")
    return front_many(seeds=[arguments.pop("seed")], **arguments)[0]
