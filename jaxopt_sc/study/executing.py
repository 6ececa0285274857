"""Runs one batch. It is the same code in this process and in a Ray worker."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

from .. import __version__
from ..algorithms import registry
from ..algorithms.base import changed
from ..algorithms.defaults import searches_for
from ..core.errors import InputError
from ..core.files import plain
from ..core.model import ModelProblem
from ..core.problem import Problem
from ..core.result import FORMAT, Result, to_document
from ..io.loading import load_instance
from ..pareto.result import Front, front_document
from ..solving.front import front_many
from ..solving.request import METHODS, algorithm_for
from ..solving.solve import solve, solve_many
from . import scripts
from .batches import on_the_clock
from .grid import FinishedRun, Instance, Recipe, Row, ScriptInstance, SeedBatch, packed, unpacked

_REHEARSAL_SECONDS = 120.0
_EXACT_REHEARSAL_SECONDS = 1.0
_rehearsed: set[tuple[str, str | None]] = set()


@lru_cache(maxsize=1)
def _problem(instance: Instance) -> Problem:
    if isinstance(instance, ScriptInstance):
        return scripts.problem_of(instance)
    return load_instance({**unpacked(instance)})


def _answers(
    problem: Problem, recipe: Recipe, seeds: Sequence[int], device: str | None
) -> Sequence[Result | Front]:
    arguments = {**recipe, "progress": False, "device": device}
    solver, front = arguments.pop("algorithm"), arguments.pop("front", None)
    if solver not in METHODS:
        solver = changed(registry.find(solver)(), arguments.pop("settings"))
    if front:
        return front_many(problem, solver, seeds=seeds, method=front, **arguments)
    if len(seeds) == 1:
        return [solve(problem, solver, seed=seeds[0], **arguments)]
    return solve_many(problem, solver, seeds=seeds, **arguments)


def _rehearse(problem: Problem, batch: SeedBatch, device: str | None) -> None:
    """Compiles a timed run beforehand, or the first seed would have less time than the others."""
    recipe, program = {**batch.recipe, "generations": 1, "time_limit": _REHEARSAL_SECONDS}, batch.key
    solver = recipe["algorithm"]
    searches: list[dict[str, Any]] = [{}]
    if solver == "auto" and not isinstance(problem, ModelProblem):
        kinds = searches_for(problem, None, limited=True)
        searches = [{"algorithm": kind.name, "settings": {}} for kind in kinds]
    elif (
        solver == "auto"
        and isinstance(problem, ModelProblem)
        and problem.model.auto
        and "front" not in recipe
    ):
        recipe |= {"algorithm": algorithm_for(problem, solver).name, "settings": {}}
    elif solver in METHODS:
        # Only the check of its plan is compiled, and that once for each shape.
        recipe = {"algorithm": "exact", "time_limit": _EXACT_REHEARSAL_SECONDS}
        if isinstance(problem, ModelProblem):
            words = [value for value in problem.instance.options.values() if isinstance(value, str | bool)]
            program = repr((problem.instance.model, problem.instance.shape(*problem.instance.sets), words))
    if on_the_clock(batch.recipe) and (program, device) not in _rehearsed:
        _rehearsed.add((program, device))
        for search in searches:
            with suppress(Exception):  # the run itself will report it
                _answers(problem, recipe | search, batch.seeds, device)


def _finished_run(seed: int, answer: Result | Front, seconds: float, width: int) -> FinishedRun:
    first = answer if isinstance(answer, Result) else answer[0]
    figures: Row = {"feasible": answer.feasible, "seconds": seconds, "batch": width, "version": __version__}
    figures |= {name: getattr(first, name) for name in ("generations", "evaluations", "stopped_by")}
    if isinstance(answer, Front):
        figures["front"] = answer.values
        document = front_document(answer)
    else:
        figures |= {name: getattr(answer, name) for name in ("objectives", "parts", "bound", "compromise")}
        document = {"format": FORMAT, **to_document(answer)}
    return FinishedRun(seed, plain(figures), packed(plain(document)))


def _finished_runs(problem: Problem, batch: SeedBatch, device: str | None) -> list[FinishedRun]:
    _rehearse(problem, batch, device)
    seeds = batch.seeds + batch.seeds[-1:] * (batch.width - len(batch.seeds))
    answers = _answers(problem, batch.recipe, seeds, device)
    firsts = [answer if isinstance(answer, Result) else answer[0] for answer in answers]
    # Each result carries the time of the whole batch, which is shared out by the generations that each ran.
    seconds, work = max(first.run_seconds for first in firsts), [first.generations or 1 for first in firsts]
    return [
        _finished_run(seed, answer, seconds * own / sum(work), batch.width)
        for seed, answer, own in zip(batch.seeds, answers, work, strict=False)
    ]


def run_batch(batch: SeedBatch, instance: Instance, device: str | None) -> list[FinishedRun]:
    """A run that fails has finished too. A batch that fails goes again run by run, to save the others."""
    try:
        return _finished_runs(_problem(instance), batch, device)
    except Exception as error:
        cause = str(error) if type(error) is InputError else f"{type(error).__name__}: {error}"
    if batch.width == 1:
        return [FinishedRun(batch.seeds[0], error=cause)]
    return [run_batch(replace(batch, seeds=[seed], width=1), instance, device)[0] for seed in batch.seeds]
