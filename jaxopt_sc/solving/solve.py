"""`solve` and `solve_many`."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from ..algorithms.base import Algorithm
from ..core.errors import InputError
from ..core.files import FilePath
from ..core.goal import Goal
from ..core.problem import Problem
from ..core.result import Result
from ..io.plans import PlanSource
from ..search.devices import DeviceChoice
from ..search.driver import Job
from ..search.watching import Callback
from .gate import gate, raise_failed_call
from .methods import answers
from .payoff import compromises, goals_of_a_compromise
from .posing import Starts, restricted
from .request import Request, checked_seeds


def results_for(request: Request) -> list[Result]:
    """A result for each of the request's runs."""
    for algorithm in request.algorithms:
        if algorithm.finds_fronts:
            raise InputError(f"algorithm: {type(algorithm).__name__} finds a front; give it to sc.front")
    began = time.monotonic()
    if request.aim is None:
        request = replace(request, goals=goals_of_a_compromise(request))
    with request.opened() as (session, deadline):
        if request.aim is None:
            found = compromises(session, request, deadline)
        else:
            goal = Goal.single(request.problem.objectives, request.aim)
            jobs = [Job(algorithm, goal, seed) for algorithm, seed in request.runs]
            found = answers(session, request, jobs, deadline)
    seconds = time.monotonic() - began
    given = {"objective": request.aim, "notes": request.starts[1]}
    results = [gate(session.assess, one, **given, run_seconds=one.running(seconds)) for one in found]
    raise_failed_call(session.assess, results)
    return results


def solve(
    problem: Problem,
    algorithm: str | Algorithm = "auto",
    *,
    seed: int | None = None,
    objective: str | None = None,
    weights: Mapping[str, float] | None = None,
    scaling: str = "ideal",
    generations: int | None = None,
    time_limit: float | None = None,
    stall: int | None = None,
    target: float | None = None,
    evaluations: int | None = None,
    start: Starts = None,
    fix: PlanSource | None = None,
    callback: Callback | None = None,
    precision: str | None = None,
    polish: bool = True,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    resume: FilePath | None = None,
    device: DeviceChoice = None,
) -> Result:
    """Finds the best plan for one objective, or for a weighted compromise, and checks it in float64.

    Args:
        problem: your own, or an instance of a model.
        algorithm: "auto", "exact", a search's name such as "ga", or settings such as `DE(population=256)`.
        seed: 0 by default, or the saved one when resuming.
        objective: which one to optimise; by default the first.
        weights: by objective, to minimise the weighted distance from each one's own optimum instead.
        scaling: what that distance is divided by: the optimum ("ideal") or the payoff "range".
        generations: stop after this many (more, when resuming).
        time_limit: seconds for the whole call, compilation included.
        stall: stop after this many generations without a gain.
        target: stop once a feasible plan's objective is this good.
        evaluations: the most plans to evaluate. The polish is left out, since it would evaluate more.
        start: a plan to start from (a dict, a result or a file), or a list of them. The answer is never
            worse than a feasible one. A model's result or workbook goes by label; its members may differ.
        fix: decisions that stand, by variable, with None or NaN for those that are free; or a file of them.
            For a model they may go by label too, as in `{"dc_open": {"Qom": 0}}`.
        callback: `f(progress)`, called between chunks of generations. `progress` has `generation`,
            `evaluations`, `best` and `seconds`. Returning True stops the run.
        precision: "float32" or "float64" for the search; by default float32 unless rounding would decide.
        polish: whether to refine the best plan at the end, by gradient and by trying its neighbours.
        progress: whether to show a bar; by default, in terminals and notebooks.
        checkpoint: a file in which to keep the state of the search.
        resume: such a file, to go on from.
        device: "cpu", "gpu", "tpu", one of them as in "gpu:1", or JAX devices; by default the best there is.

    Returns:
        The best plan found. If none is feasible, the least violating one, with `feasible` false.

    Raises:
        InputError: an argument or one of the problem's functions is wrong. If a black box raised, the
            error's `plan` says on what, and its `result` is the best answer so far.
        SolverError: under "exact", the solver could not start or died.

    Examples:
        >>> import jaxopt_sc as sc
        >>> miss = sc.minimize(lambda plan: (plan["order"] - 30) ** 2)
        >>> result = sc.solve(sc.Problem({"order": sc.Integer(0, 100)}, {"miss": miss}), generations=20)
        >>> int(result.plan["order"]), result.feasible
        (30, True)
    """
    if isinstance(algorithm, list | tuple):
        raise InputError("algorithm: solve takes one; solve_many takes a list")
    request = Request(
        problem=restricted(problem, fix),
        algorithm=algorithm,
        seeds=None if seed is None else checked_seeds([seed]),
        one_goal=weights is None,
        objective=objective,
        weights=weights,
        scaling=scaling,
        generations=generations,
        time_limit=time_limit,
        stall=stall,
        target=target,
        evaluations=evaluations,
        start=start,
        callback=callback,
        precision=precision,
        polish=polish,
        progress=progress,
        checkpoint=checkpoint,
        resume=resume,
        device=device,
    )
    return results_for(request)[0]


def solve_many(
    problem: Problem,
    algorithm: str | Algorithm | Sequence[Algorithm] = "auto",
    *,
    seeds: Iterable[int],
    objective: str | None = None,
    weights: Mapping[str, float] | None = None,
    scaling: str = "ideal",
    generations: int | None = None,
    time_limit: float | None = None,
    stall: int | None = None,
    target: float | None = None,
    evaluations: int | None = None,
    start: Starts = None,
    fix: PlanSource | None = None,
    callback: Callback | None = None,
    precision: str | None = None,
    polish: bool = True,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    resume: FilePath | None = None,
    device: DeviceChoice = None,
) -> list[Result]:
    """Solves with several seeds or settings at once, as one vmapped program.

    Args:
        problem: your own, or an instance of a model.
        algorithm: as for `solve`, or a list of settings; those that differ only in their rates share the
            program. Here "auto" is the problem's default search, with no branch-and-bound.
        seeds: such as `range(30)`.
        objective, weights, scaling, generations, stall, target, precision, polish: as for `solve`.
        evaluations, start, fix: as for `solve`, for each run.
        time_limit, callback, progress, checkpoint, resume, device: as for `solve`, for all the runs together.

    Returns:
        A result for each seed. With a list of algorithms they go one by one, each with every seed.

    Examples:
        >>> import jaxopt_sc as sc
        >>> miss = sc.minimize(lambda plan: (plan["order"] - 30) ** 2)
        >>> problem = sc.Problem({"order": sc.Integer(0, 100)}, {"miss": miss})
        >>> [result.seed for result in sc.solve_many(problem, seeds=range(3), generations=20)]
        [0, 1, 2]
    """
    request = Request(
        problem=restricted(problem, fix),
        algorithm=algorithm,
        mixes=False,
        seeds=None if seeds is None else checked_seeds(seeds),
        objective=objective,
        weights=weights,
        scaling=scaling,
        generations=generations,
        time_limit=time_limit,
        stall=stall,
        target=target,
        evaluations=evaluations,
        start=start,
        callback=callback,
        precision=precision,
        polish=polish,
        progress=progress,
        checkpoint=checkpoint,
        resume=resume,
        device=device,
    )
    return results_for(request)
