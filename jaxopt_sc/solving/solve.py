"""`solve` and `solve_many`."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..algorithms.base import Algorithm
from ..core.errors import InputError, require_choice, require_count, require_number
from ..core.files import FilePath
from ..core.goal import Goal
from ..core.problem import Problem
from ..core.result import Result
from ..search.checkpoint import Checkpoint
from ..search.devices import DeviceChoice
from ..search.driver import Job
from ..search.options import Options
from ..search.session import Session, opened
from . import scalarise
from .methods import SEARCHES, Answer, answers, resolve


def as_result(session: Session, goal: Goal, answer: Answer, seconds: float, **details: Any) -> Result:
    """With `objective` among the details, the history and bound are in that objective's own terms."""
    details = answer.details | details
    history, bound = answer.scores, answer.bound
    shortfall, score = answer.best.standing(goal)
    if details.get("objective") is not None:
        sign = session.problem.objectives[details["objective"]].sign
        history = sign * history
        if bound is not None and math.isfinite(bound) and not goal.limited:
            details["bound"] = sign * float(bound) + 0.0
            if shortfall == 0 and (score != 0 or abs(bound) < 1e-9):
                details["gap"] = abs(score - float(bound)) / abs(score) if score else 0.0
    return session.assess.result(
        answer.best,
        goal,
        history=history,
        proven_infeasible=bool(bound == math.inf and shortfall > 0),
        run_seconds=max(seconds - details.get("compile_seconds", 0.0), 0.0),
        **details,
    )


def checked_seeds(seeds: Iterable[int]) -> list[int]:
    listed = list(seeds) if isinstance(seeds, Iterable) else []
    if not listed:
        raise InputError(f"seeds: expected one or more seeds, such as range(30), not {seeds!r}")
    for seed in listed:
        require_count("seed", seed, 0, 2**63 - 1)
    return [int(seed) for seed in listed]


def _resumed(saved: Checkpoint, method: Any) -> Any:
    """Left to `auto` or a name, a resumed run takes the saved settings."""
    runs = saved.header["runs"]
    if method not in ("auto", runs[0]["algorithm"]) or runs[0]["algorithm"] not in SEARCHES:
        return method
    kinds = [SEARCHES[run["algorithm"]](**run["settings"]) for run in runs]
    return list(dict.fromkeys(kinds))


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
    precision: str | None = None,
    polish: bool = True,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    resume: FilePath | None = None,
    device: DeviceChoice = None,
) -> list[Result]:
    """A result for each seed, from one vmapped program. The other arguments are those of `solve`.

    With a list of algorithms the results go algorithm by algorithm, each with every seed; those that
    differ only in their rates share the program. Here `auto` is the problem's default search.
    """
    if algorithm == "auto" and resume is None:
        algorithm = resolve(problem, "auto")[1]
    return _solve(**locals())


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
    precision: str | None = None,
    polish: bool = True,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    resume: FilePath | None = None,
    device: DeviceChoice = None,
) -> Result:
    """The best plan found, checked in float64. If none is feasible, the least violating one, flagged.

    Args:
        algorithm: "auto", "exact", "ga", "de", "vdo", or settings such as `DE(population=256)`.
        seed: 0 by default, or the saved one when resuming.
        objective: which one to optimise; by default the first.
        weights: by objective, to minimise the weighted distance from each one's own optimum instead.
        scaling: what that distance is divided by: the optimum ("ideal") or the payoff "range".
        generations: stop after this many (more, when resuming).
        time_limit: seconds for the whole call, compilation included.
        stall: stop after this many generations without a gain.
        target: stop once a feasible plan's objective is this good.
        precision: "float32" or "float64" for the search; by default float32 where it can hold the genes.
        polish: whether to refine real variables by gradient at the end.
        progress: whether to show a bar; by default, in terminals and notebooks.
        checkpoint: a file in which to keep the state of the search.
        resume: such a file, to go on from.
        device: "cpu", "gpu", "tpu", one of them as in "gpu:1", or JAX devices; by default the best there is.
    """
    arguments = dict(locals())
    del arguments["seed"]
    if isinstance(algorithm, list | tuple):
        raise InputError("algorithm: solve takes one; solve_many takes a list")
    return _solve(**arguments, seeds=None if seed is None else [seed])[0]


def _solve(
    problem: Problem,
    algorithm: Any,
    seeds: Iterable[int] | None,
    objective: str | None,
    weights: Mapping[str, float] | None,
    scaling: str,
    target: float | None,
    progress: bool | None,
    resume: FilePath | None,
    **limits: Any,
) -> list[Result]:
    began = time.monotonic()
    options = Options(**limits, resume=None if resume is None else Checkpoint.read(resume))
    if options.resume is not None:
        algorithm = _resumed(options.resume, algorithm)
        seeds = [options.resume.header["runs"][0]["seed"]] if seeds is None else seeds
        options = replace(options, precision=options.precision or options.resume.header["precision"])
    seeds = checked_seeds([0] if seeds is None else seeds)
    methods = [
        resolve(problem, one) for one in (algorithm if isinstance(algorithm, list | tuple) else [algorithm])
    ]
    if not methods or (len(methods) > 1 and any(way != "search" for way, _ in methods)):
        raise InputError("algorithm: a list must hold one or more searches: GA, DE or VDO")
    way, searches = methods[0][0], [search for _, search in methods]
    if options.checkpoint is not None or options.resume is not None:
        if way == "exact" or weights is not None:
            raise InputError("checkpoint: only a search for one objective can be saved and resumed")
        way = "search"

    with opened(problem, options, searches, progress) as (session, deadline):
        if weights is not None:
            if objective is not None or target is not None:
                raise InputError("weights: give them or an objective and target, not both")
            require_choice("scaling", scaling, scalarise.SCALINGS)
            solver = scalarise.Solver(session, way, searches[0], seeds[0])
            runs = [(search, seed) for search in searches for seed in seeds]
            shares = scalarise.checked_weights(problem, weights)
            goal, found = scalarise.solve_weighted(solver, runs, shares, scaling, deadline)
            return [as_result(session, goal, answer, time.monotonic() - began) for answer in found]
        objective = next(iter(problem.objectives)) if objective is None else objective
        require_choice("objective", objective, problem.objectives)
        goal, good_enough = Goal.single(problem.objectives, objective), -math.inf
        if target is not None:
            require_number("target", target)
            good_enough = problem.objectives[objective].sign * target
        jobs = [Job(search, goal, seed) for search in searches for seed in seeds]
        found = answers(session, way, jobs, deadline, good_enough)
    return [
        as_result(session, goal, answer, time.monotonic() - began, objective=objective) for answer in found
    ]
