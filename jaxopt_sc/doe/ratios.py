"""Signal-to-noise ratios, and several responses as one."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..core.errors import InputError, require_choice, require_number
from ..core.variables import Floats
from .inputs import is_named, numbers
from .rounding import rounding_of, tied

GOALS = ("larger", "smaller", "nominal")
_MOST_DECIBELS = 400.0
_PER_NEPER = 10 / np.log(10)


def mean_power(decibels: Floats) -> Floats:
    """The mean over the last axis of powers in decibels, in which no square overflows."""
    return _PER_NEPER * (np.logaddexp.reduce(decibels / _PER_NEPER, axis=-1) - np.log(decibels.shape[-1]))


def signal_and_noise(values: Floats, goal: str, rounding: float) -> tuple[Floats, Floats]:
    """The two powers [...] of the repeats [..., repeat], in decibels. A power of 0 is -inf."""
    require_choice("goal", goal, GOALS)
    if goal != "nominal" and (values < 0).any():
        raise InputError("values: the ratio cannot order negative ones; scale them with combine_responses")
    if goal == "nominal" and values.shape[-1] < 2:
        raise InputError("values: a nominal goal needs two or more repeats, for their variance")
    none = np.zeros(values.shape[:-1])
    with np.errstate(divide="ignore"):
        if goal == "smaller":
            return none, mean_power(20 * np.log10(values))
        if goal == "larger":
            return -mean_power(-20 * np.log10(values)), none
        size = np.abs(values).max(axis=-1)
        shares = values / np.where(size > 0, size, 1)[..., None]
        mean, deviation = np.abs(shares.mean(axis=-1)), shares.std(axis=-1, ddof=1)
        signal, noise = (20 * np.log10(size * np.where(one > rounding, one, 0)) for one in (mean, deviation))
        return signal, noise


def ratio_of(signal: Floats, noise: Floats) -> Floats:
    """Infinite where there is no noise, even with no signal."""
    return np.where(np.isneginf(noise), np.inf, signal - np.where(np.isneginf(noise), 0, noise))


def held(ratios: Floats) -> Floats:
    """An infinite ratio as ±400, or as far beyond that as keeps it outside the finite ones."""
    most = _MOST_DECIBELS * (1 + np.abs(np.where(np.isfinite(ratios), ratios, 0)).max() // _MOST_DECIBELS)
    return np.clip(ratios, -most, most)


def signal_to_noise(values: Any, goal: str) -> Floats:
    """Taguchi's signal-to-noise ratio of repeated runs. More is better under every goal.

    Args:
        values: the response [..., repeat].
        goal: "larger", -10 log10 mean(1 / y²); "smaller", -10 log10 mean(y²);
            or "nominal", 10 log10(mean² / variance).

    Returns:
        Decibels [...]. A ratio that would be infinite, such as that of equal repeats under "nominal", is held
        to ±400. It is a mark and not a measure, so leave averaging to `main_effects`.

    Examples:
        >>> sc.doe.signal_to_noise([[10, 10], [100, 100]], "larger").round(6).tolist()
        [20.0, 40.0]
    """
    repeats = np.atleast_1d(numbers("values", values))
    return held(ratio_of(*signal_and_noise(repeats, goal, rounding_of(values))))


def checked_weights(names: Sequence[str], weights: Mapping[str, float] | None) -> dict[str, float]:
    """By name, summing to 1."""
    weights = dict.fromkeys(names, 1.0) if weights is None else weights
    if not is_named(weights) or set(weights) != set(names):
        raise InputError(f"weights: expected one for each of {', '.join(names)}")
    for name, weight in weights.items():
        require_number(f"the weight of {name}", weight, 0)
    if not sum(weights.values()):
        raise InputError("responses: at least one is needed, with a weight above 0")
    return {name: weights[name] / sum(weights.values()) for name in names}


def combine_responses(
    responses: Mapping[str, Any],
    goals: Mapping[str, str],
    weights: Mapping[str, float] | None = None,
    *,
    floor: float = 0.1,
) -> Floats:
    """Several responses as one, of which larger is better.

    Each is scaled from 0 at its worst to 1 at its best, and they are averaged with the weights.

    Args:
        responses: arrays of one shape, by name.
        goals: "larger" or "smaller", by name.
        weights: by name; equal by default.
        floor: the result is stretched to start here, since a 0 has no signal-to-noise ratio.

    Returns:
        An array of the responses' shape, from `floor` to 1.

    Examples:
        >>> responses = {"profit": [0, 5, 10], "time": [1, 1, 3]}
        >>> sc.doe.combine_responses(responses, {"profit": "larger", "time": "smaller"}, floor=0).tolist()
        [0.5, 0.75, 0.5]
    """
    if not is_named(responses) or not is_named(goals):
        raise InputError("responses and goals: expected a dict of each, by the responses' names")
    require_number("floor", floor, 0, 0.5)
    parts = []
    for name, weight in checked_weights(list(responses), weights).items():
        require_choice(f"goals[{name!r}]", goals.get(name), GOALS[:2])
        values = numbers(name, responses[name]) * (1 if goals[name] == "larger" else -1)
        # Before scaling, which would blow rounding error up into a difference.
        values = tied(values, rounding_of(responses[name]) * np.abs(values))
        varies = np.ptp(values) > 0
        parts.append(weight * ((values - values.min()) / np.ptp(values) if varies else np.ones_like(values)))
    if len({part.shape for part in parts}) > 1:
        raise InputError("responses: expected the same runs and repeats in each")
    return floor + (1 - floor) * np.sum(parts, axis=0)
