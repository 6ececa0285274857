"""`front` and `front_many`."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..algorithms import registry
from ..algorithms.base import Algorithm
from ..algorithms.defaults import default_for_fronts
from ..core.assessment import Assessment, Assessor
from ..core.deadline import Deadline
from ..core.errors import InputError, require_choice, require_count
from ..core.files import FilePath
from ..core.problem import Problem
from ..core.variables import Floats
from ..io.plans import PlanSource
from ..pareto import scalarise
from ..pareto.result import Front
from ..pareto.selecting import non_dominated, spread
from ..search.devices import DeviceChoice
from ..search.session import Session
from ..search.watching import Callback
from .evolve import evolve
from .gate import Answer, gate, raise_failed_call
from .outcomes import as_answer
from .payoff import Solver, all_sound, payoff
from .posing import Starts, restricted
from .request import Request, checked_seeds

GRIDS = ("epsilon", "weighted")
"""The methods that solve one goal after another. Any other is the name of a search for fronts."""
GRID_POINTS = 10
_GENERATIONS = 1000
# Solvers reach one plan from several goals, to within their tolerance.
_SAME_POINT = 1e-6


def _kept(
    assessor: Assessor, plans: Sequence[Assessment], points: int | None, resolution: float
) -> list[int]:
    """Where the front's plans stand among the candidates; failing any, the least violating one."""
    problem, plans = assessor.problem, [assessor.reported(plan) for plan in plans]
    sound = np.flatnonzero([all_sound([plan]) for plan in plans])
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
    run: Answer,
    began: float,
    table: Floats | None = None,
) -> Front:
    """`run` says how the plans were found."""
    seconds = run.running(time.monotonic() - began)
    points = tuple(
        gate(session.assess, replace(run, best=plan), compromise=compromise, run_seconds=seconds)
        for plan, compromise in plans
    )
    directions = {name: "min" if aim.sign > 0 else "max" for name, aim in session.problem.objectives.items()}
    return Front(points, directions, method, None if table is None else table.tolist())


def _most_goals(request: Request, method: str) -> int:
    """Of the payoff table and the grid."""
    count, points = len(request.problem.objectives), request.points or GRID_POINTS
    if method == "weighted":
        return count**2 + len(scalarise.weight_grid(count, points))
    return count**2 + scalarise.epsilon_steps(count, points) ** (count - 1) - 2 * (count == 2)


def _by_grid(solver: Solver, method: str, deadline: Deadline) -> Front:
    points, scaling = solver.request.points or GRID_POINTS, solver.request.scaling
    began, problem = time.monotonic(), solver.session.problem
    weightings = scalarise.weight_grid(len(problem.objectives), points) if method == "weighted" else []
    solver.runs = len(weightings) or points - 2
    # A search pays for its compilation in the first stage; the other solvers pay by the goal.
    share = 0.6 if solver.request.method == "search" else max(0.25, 4 / (points + 2))
    plans = payoff(solver, deadline.share(share))
    table = np.array([plan.values for plan in plans]) if all_sound(plans) else None
    if table is not None and method == "epsilon":
        plans += solver(scalarise.epsilon_goals(problem, table, points), deadline)
    elif table is not None:
        plans += solver([scalarise.compromise_goal(problem, table, w, scaling) for w in weightings], deadline)
    weightings = [*np.eye(len(problem.objectives)), *weightings]

    def compromise(i: int) -> dict[str, Any] | None:
        if table is None or method == "epsilon":
            return None
        return scalarise.describe_compromise(problem, table, weightings[i], scaling, plans[i].values)

    kept = [(plans[i], compromise(i)) for i in _kept(solver.session.assess, plans, None, _SAME_POINT)]
    return _as_front(solver.session, method, kept, solver.summary(), began, table)


def _is_method(name: Any) -> bool:
    return name in GRIDS or (registry.knows(name) and registry.find(name).finds_fronts)


def _solver(problem: Problem, algorithm: Any, method: str | None, resume: FilePath | None) -> Any:
    """What runs. The method's name may stand in the algorithm's place."""
    if method is not None and not _is_method(method):
        require_choice("method", method, [*filter(_is_method, registry.names()), *GRIDS])
    if algorithm is None and method is None:
        # "auto" takes the saved algorithm.
        return "auto" if resume else default_for_fronts(len(getattr(problem, "objectives", ())))
    if algorithm is None or (algorithm in GRIDS and method in (None, algorithm)):
        return "auto" if (method or algorithm) in GRIDS else method
    return algorithm


def _method(request: Request, named: Any) -> str:
    """The method's name, if the rest of the request suits it."""
    first, listed = request.algorithms[0], isinstance(request.algorithm, list | tuple)
    if listed and not all(algorithm.finds_fronts for algorithm in request.algorithms):
        raise InputError("algorithm: a list must hold settings of a search for fronts, such as NSGA2")
    method = named if _is_method(named) else first.name if first.finds_fronts else GRIDS[0]
    if method in GRIDS and first.finds_fronts:
        raise InputError(
            f"algorithm: the method {method} needs a solver for one objective, not {type(first).__name__}"
        )
    if method not in GRIDS and not first.finds_fronts:
        raise InputError(
            f"algorithm: the method {method} is its own search; other solvers go with epsilon or weighted"
        )
    if method in GRIDS and request.checkpointed:
        raise InputError("checkpoint: of the ways to a front, only a search such as nsga2 can be resumed")
    if request.points is not None:
        require_count("points", request.points, 2, 10**4 if method in GRIDS else 10**7)
    if len(request.problem.objectives) < 2:
        only = next(iter(request.problem.objectives))
        raise InputError(f"a front needs two or more objectives; there is only {only}")
    return method if method in GRIDS else first.name


def _fronts_for(request: Request, named: Any) -> list[Front]:
    """A front for each of the request's runs. `named` may be the name of a method."""
    began = time.monotonic()
    method = _method(request, named)
    request = replace(request, default_budget=(_GENERATIONS, _GENERATIONS // 3 if method in GRIDS else None))
    if method in GRIDS:
        request = replace(request, goals=_most_goals(request, method))
    fronts = []
    with request.opened() as (session, deadline):
        if method in GRIDS:
            for done, seed in enumerate(request.run_seeds):
                share = deadline.share(1 / (len(request.run_seeds) - done))
                fronts.append(_by_grid(Solver(session, request, seed), method, share))
        else:
            for searched in evolve(session, request, deadline):
                plans = [*searched.candidates, *session.known]
                kept = [(plans[i], None) for i in _kept(session.assess, plans, request.points, 0.0)]
                fronts.append(_as_front(session, method, kept, as_answer(searched, None), began))
    raise_failed_call(session.assess, fronts)
    return fronts


def front(
    problem: Problem,
    algorithm: str | Algorithm | None = None,
    *,
    seed: int | None = None,
    method: str | None = None,
    points: int | None = None,
    scaling: str = "ideal",
    generations: int | None = None,
    time_limit: float | None = None,
    evaluations: int | None = None,
    start: Starts = None,
    fix: PlanSource | None = None,
    callback: Callback | None = None,
    precision: str | None = None,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    resume: FilePath | None = None,
    device: DeviceChoice = None,
) -> Front:
    """Finds the trade-off between a problem's objectives.

    Args:
        problem: one with two or more objectives.
        algorithm: `NSGA2(...)`, or for the other methods any solver that `solve` takes ("auto" by default).
        method: "nsga2", "nsga3", "epsilon" or "weighted". By default nsga2, or from four objectives up
            nsga3; epsilon if a solver is given.
        points: the size of the grid (10 by default), or the most of NSGA-II's points to keep (all).
        scaling: for "weighted", what divides each objective: its optimum ("ideal") or its payoff "range".
        seed, generations, time_limit, precision, progress, checkpoint, resume, device: as for `solve`.
        evaluations, start, fix, callback: as for `solve`. A grid shares the evaluations among its goals.

    Returns:
        A sequence of checked results, none of which beats another.

    Examples:
        >>> import jaxopt_sc as sc
        >>> aims = {"output": sc.maximize(lambda p: p["n"]), "cost": sc.minimize(lambda p: p["n"] ** 2)}
        >>> problem = sc.Problem({"n": sc.Integer(0, 2)}, aims)
        >>> sc.front(problem, generations=5).values.tolist()
        [[2.0, 4.0], [1.0, 1.0], [0.0, 0.0]]
    """
    if isinstance(algorithm, list | tuple):
        raise InputError("algorithm: front takes one; front_many takes a list")
    request = Request(
        problem=restricted(problem, fix),
        algorithm=_solver(problem, algorithm, method, resume),
        seeds=None if seed is None else checked_seeds([seed]),
        points=points,
        scaling=scaling,
        generations=generations,
        time_limit=time_limit,
        evaluations=evaluations,
        start=start,
        callback=callback,
        precision=precision,
        progress=progress,
        checkpoint=checkpoint,
        resume=resume,
        device=device,
    )
    return _fronts_for(request, method or algorithm)[0]


def front_many(
    problem: Problem,
    algorithm: str | Algorithm | Sequence[Algorithm] | None = None,
    *,
    seeds: Iterable[int],
    method: str | None = None,
    points: int | None = None,
    scaling: str = "ideal",
    generations: int | None = None,
    time_limit: float | None = None,
    evaluations: int | None = None,
    start: Starts = None,
    fix: PlanSource | None = None,
    callback: Callback | None = None,
    precision: str | None = None,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    resume: FilePath | None = None,
    device: DeviceChoice = None,
) -> list[Front]:
    """Finds a front for each of several seeds. NSGA-II runs them as one vmapped program.

    Args:
        problem: one with two or more objectives.
        algorithm: as for `front`, or a list of NSGA2 settings.
        seeds: such as `range(30)`.
        method, points, scaling, generations, precision: as for `front`.
        evaluations, start, fix: as for `front`, for each run.
        time_limit, callback, progress, checkpoint, resume, device: as for `solve`, for all the runs together.

    Returns:
        A front for each seed. With a list of settings they go one by one, each with every seed.

    Examples:
        >>> import jaxopt_sc as sc
        >>> aims = {"output": sc.maximize(lambda p: p["n"]), "cost": sc.minimize(lambda p: p["n"] ** 2)}
        >>> problem = sc.Problem({"n": sc.Integer(0, 2)}, aims)
        >>> [len(front) for front in sc.front_many(problem, seeds=[1, 2], generations=5)]
        [3, 3]
    """
    request = Request(
        problem=restricted(problem, fix),
        algorithm=_solver(problem, algorithm, method, resume),
        seeds=checked_seeds(seeds),
        points=points,
        scaling=scaling,
        generations=generations,
        time_limit=time_limit,
        evaluations=evaluations,
        start=start,
        callback=callback,
        precision=precision,
        progress=progress,
        checkpoint=checkpoint,
        resume=resume,
        device=device,
    )
    return _fronts_for(request, method or algorithm)
