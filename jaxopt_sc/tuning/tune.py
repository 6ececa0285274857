"""`tune`: a designed experiment on an algorithm's settings, and a confirmation on fresh seeds."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..algorithms.base import Algorithm, Factors, changed, completed, defaults_for
from ..core.deadline import Deadline
from ..core.errors import InputError, require_choice, require_count
from ..core.goal import Goal
from ..core.model import ModelProblem
from ..core.problem import Problem
from ..core.variables import Floats
from ..doe.fitting import fit_surface
from ..doe.ratios import checked_weights, signal_to_noise
from ..doe.statistics import anova, compare
from ..doe.surface import Surface
from ..doe.taguchi import main_effects
from ..search.devices import DeviceChoice
from ..search.progress import progress_bar
from ..solving.request import algorithm_for
from .factors import (
    Factor,
    default_factors,
    read_factors,
    settings_at,
    study_factors,
    surface_design,
    taguchi_design,
)
from .result import Confirmation, Tuning
from .trials import Bench, Measured, batches, response_goals

__all__ = ["Tuning", "tune"]

METHODS = ("taguchi", "rsm")
_GENERATIONS = 100
_ALPHA = 0.05
_MOST_REPEATS = 10_000
_MOST_CONFIRMING = 5  # times the repeats


def _objective(problem: Problem, algorithm: Algorithm, objective: str | None) -> str | None:
    if algorithm.finds_fronts:
        if objective is not None:
            raise InputError(
                f"objective: {algorithm.name} is tuned on whole fronts; choose among the responses instead"
            )
        return None
    objective = next(iter(problem.objectives)) if objective is None else objective
    require_choice("objective", objective, problem.objectives)
    return objective


def _population(problem: Problem, algorithm: Algorithm, objective: str | None) -> int:
    """What an untuned run would have."""
    by_name: Mapping[str, Any] = {}
    if isinstance(problem, ModelProblem):
        goal = None if objective is None else Goal.single(problem.objectives, objective)
        by_name = problem.model.encode(problem.instance, goal, Deadline()).settings
    return completed(algorithm, defaults_for(algorithm, by_name)).population


def _weights(responses: Any, goals: Mapping[str, str], objective: str | None) -> dict[str, float]:
    responses = next(iter(goals)) if responses is None else responses
    if not isinstance(responses, Mapping):
        many = isinstance(responses, Iterable) and not isinstance(responses, str)
        responses = dict.fromkeys(responses if many else [responses], 1.0)
    named = {
        "objective" if name == objective and name not in goals else name: w for name, w in responses.items()
    }
    for name in named:
        require_choice("responses", name, goals)
    return {name: weight for name, weight in checked_weights(list(named), named).items() if weight}


def _surface(factors: Sequence[Factor], coded: Floats, trials: Sequence[Any], scores: Floats) -> Surface:
    """On the values that ran, which rounding may have moved from the design's."""
    x = {
        factor.name: column if factor.paired else [trial[factor.name] for trial in trials]
        for factor, column in zip(factors, coded.T, strict=True)
    }
    return fit_surface(x, scores, degree=(1, 2), ranges=[factor.span for factor in factors], alpha=_ALPHA)


def _confirmation(
    measured: Measured, goals: Mapping[str, str], weights: Mapping[str, float], seeds: range, rated: bool
) -> Confirmation:
    scores, goal, unscaled = measured.scored(goals, weights)
    # On fewer seeds the rank test cannot reach significance, however far apart the results are.
    p = compare(scores, _ALPHA).pairs[0].p if len(seeds) >= 6 else anova(scores).p
    gains = (scores[0].mean() > scores[1].mean()) == (goal == "larger")
    verdict = ("better" if gains else "worse") if p < _ALPHA else "no different"
    tuned, start = ({name: values[i] for name, values in measured.responses.items()} for i in range(2))
    ratio = float(signal_to_noise(scores[0], goal)) if rated and unscaled else None
    return Confirmation(
        tuple(seeds), tuned, start, bool((measured.violation[0] == 0).any()), ratio, p, verdict
    )


def tune(
    problem: Problem,
    algorithm: str | Algorithm = "auto",
    *,
    method: str = "taguchi",
    factors: str | Factors | None = None,
    design: str | None = None,
    responses: str | Sequence[str] | Mapping[str, float] | None = None,
    repeats: int = 5,
    confirmations: int | None = None,
    generations: int | None = None,
    objective: str | None = None,
    seed: int = 0,
    precision: str | None = None,
    device: DeviceChoice = None,
    progress: bool | None = None,
) -> Tuning:
    """Finds good settings for an algorithm on a problem, and tries them against those it started from.

    Args:
        problem: your own, or an instance of a model.
        algorithm: a name such as "ga", settings to start from, or "auto" for the problem's own search.
        method: "taguchi" picks each factor's best level; "rsm" the best point of a surface over their ranges.
        factors: levels by setting, with tuples for settings that move together; or a study's name.
            By default the population, at equal cost, and the algorithm's own `levels`.
        design: an array such as "L18"; for "rsm", "face-centred" (the default), "inscribed", "rotatable",
            "box-behnken" or "latin-hypercube"; for either, "full-factorial".
        responses: what is judged, by name or with weights: "objective" (the default), "time", "evaluations";
            for NSGA-II "hypervolume" (the default), "qm", "mid" and "spacing" replace the first.
        repeats: the seeds for each trial, counted from `seed`.
        confirmations: the fresh seeds. By default the runs in the narrowest batch, up to 5 * repeats.
        generations: of a run: the algorithm's own, or 100, by default.
        objective: the one to tune for; by default the first.
        seed: the first seed.
        precision: as for `solve`.
        device: as for `solve`.
        progress: whether to show a bar; by default, in terminals and notebooks.

    Returns:
        A `Tuning`, whose `algorithm` goes to `solve` as it is.

    Examples:
        >>> problem = sc.Problem({"x": sc.Real(-5, 5)}, {"cost": sc.minimize(lambda plan: plan["x"] ** 2)})
        >>> levels = {"scale": [0.5, 1.9]}
        >>> tuning = sc.tune(problem, sc.DE(population=8), factors=levels, generations=10, repeats=2)
        >>> tuning.algorithm
        DE(population=8, scale=0.5)
    """
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, not {problem!r}; sc.load(...) reads an instance")
    require_choice("method", method, METHODS)
    require_count("repeats", repeats, 1, _MOST_REPEATS)
    require_count("confirmations", repeats if confirmations is None else confirmations, 1, _MOST_REPEATS)
    require_count("seed", seed, 0, 2**62)
    if algorithm == "exact":
        raise InputError("algorithm: exact has no settings to tune")
    algorithm = algorithm_for(problem, algorithm)
    objective = _objective(problem, algorithm, objective)
    goals = response_goals(problem, objective)
    weights = _weights(responses, goals, objective)
    budget = (algorithm.generations or _GENERATIONS) if generations is None else generations
    start = changed(algorithm, {"generations": budget})

    if isinstance(factors, str):
        array, factors = study_factors(algorithm, factors)
        design = array if design is None and method == "taguchi" else design
    if factors is None:
        varied = read_factors(
            start, default_factors(algorithm, _population(problem, start, objective), budget)
        )
    else:
        varied = read_factors(start, factors)
        if generations is not None and any("generations" in factor.settings for factor in varied):
            raise InputError("generations: is one of the factors, so it cannot be fixed as well")

    if method == "taguchi":
        design, levels = taguchi_design(varied, design)
        rows = [tuple(factor.levels[i] for factor, i in zip(varied, row, strict=True)) for row in levels]
    else:
        design, coded = surface_design(varied, design, seed)
        # Runs that round to the same settings would pass for replicates, though they share their seeds.
        distinct = {tuple(map(Factor.at, varied, row)): row for row in coded}
        rows, coded = list(distinct), np.array(list(distinct.values()))
    trials = [settings_at(varied, row) for row in rows]
    algorithms = [changed(start, trial) for trial in trials]

    searched = problem
    if isinstance(problem, ModelProblem):
        # No response needs the bound, which would be worked out again for every batch.
        searched = ModelProblem(replace(problem.model, bound=None), problem.instance, problem.rules)
    with progress_bar(progress) as report:
        bench = Bench(
            searched, objective, {"precision": precision, "device": device}, report, "time" in weights
        )
        measured = bench.measure(design, algorithms, range(seed, seed + repeats))
        scores, goal, unscaled = measured.scored(goals, weights)
        effects, surface = None, None
        if method == "taguchi":
            named = {one.name: [level if one.paired else level[0] for level in one.levels] for one in varied}
            effects = main_effects(levels, scores, goal, named)
            chosen = [one.levels[named[one.name].index(effects.best[one.name])] for one in varied]
        else:
            surface = _surface(varied, coded, trials, scores)
            chosen = list(map(Factor.at, varied, surface.optimum(maximize=goal == "larger").coded))
        best = settings_at(varied, chosen)

        # A batch of a width that has run already needs no new compilation.
        width = 1 if bench.timed else min(_MOST_CONFIRMING, *map(len, batches(algorithms)))
        count = confirmations or repeats * width
        fresh = range(seed + repeats, seed + repeats + count)
        again = bench.measure("confirming", [changed(start, best), start], fresh, apart=True)
    rated = effects is not None and unscaled and "qm" not in weights
    return Tuning(
        algorithm=changed(algorithm, best),
        best=best,
        method=method,
        design=design,
        objective=objective,
        weights=weights,
        generations=budget,
        seeds=tuple(range(seed, seed + repeats)),
        trials=trials,
        responses=measured.responses,
        scores=scores,
        goal=goal,
        effects=effects,
        surface=surface,
        confirmation=_confirmation(again, goals, weights, fresh, rated),
    )
