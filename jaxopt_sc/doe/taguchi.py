"""Taguchi's analysis: signal-to-noise ratios, several responses as one, and main effects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.errors import InputError, require_choice, require_number
from ..core.formatting import Numeral, precise
from ..core.model import Table
from ..core.variables import Floats
from .inputs import is_named, numbers
from .statistics import rounding_squares

if TYPE_CHECKING:
    from matplotlib.figure import Figure

GOALS = ("larger", "smaller", "nominal")
_MOST_DECIBELS = 400.0


def signal_to_noise(values: Any, goal: str) -> Floats:
    """In decibels [...], over the repeats [..., repeat]. More is better under every goal.

    A ratio that would be infinite, such as that of equal repeats under "nominal", is held to ±400.
    """
    require_choice("goal", goal, GOALS)
    values = np.atleast_1d(numbers("values", values))
    if goal != "nominal" and (values < 0).any():
        raise InputError("values: the ratio cannot order negative ones; scale them with combine_responses")
    if goal == "nominal" and values.shape[-1] < 2:
        raise InputError("values: a nominal goal needs two or more repeats, for their variance")
    with np.errstate(all="ignore"):
        if goal == "nominal":
            noise = values.var(axis=-1, ddof=1) / values.mean(axis=-1) ** 2
        else:
            noise = np.mean(values ** (-2 if goal == "larger" else 2), axis=-1)
        return np.clip(-10 * np.log10(np.where(np.isnan(noise), 0, noise)), -_MOST_DECIBELS, _MOST_DECIBELS)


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
    """Responses of one shape as one, of which larger is better. Each goal is "larger" or "smaller".

    Each is scaled from 0 at its worst to 1 at its best, and they are averaged with the weights.
    The result is stretched to start at `floor`, since a 0 would swamp every signal-to-noise ratio.
    """
    if not is_named(responses) or not is_named(goals):
        raise InputError("responses and goals: expected a dict of each, by the responses' names")
    require_number("floor", floor, 0, 0.5)
    parts = []
    for name, weight in checked_weights(list(responses), weights).items():
        require_choice(f"goals[{name!r}]", goals.get(name), GOALS[:2])
        values = numbers(name, responses[name]) * (1 if goals[name] == "larger" else -1)
        varies = np.ptp(values) ** 2 > rounding_squares(values)
        parts.append(weight * ((values - values.min()) / np.ptp(values) if varies else np.ones_like(values)))
    if len({part.shape for part in parts}) > 1:
        raise InputError("responses: expected the same runs and repeats in each")
    return floor + (1 - floor) * np.sum(parts, axis=0)


def level_name(level: Any) -> str:
    if isinstance(level, tuple | list):
        return "/".join(map(level_name, level))
    return f"{level:g}" if isinstance(level, float) else str(level)


@dataclass(frozen=True, eq=False)
class MainEffects:
    """For each factor by name: its levels, and the mean at each of the ratio and of the response."""

    levels: dict[str, tuple[Any, ...]]
    signal_to_noise: dict[str, Floats]
    means: dict[str, Floats]
    best: dict[str, Any]
    """The level with the highest ratio; of several that tie, the nearest to the middle."""
    predicted: float
    """The ratio at the best levels, if the effects add up."""

    def table(self) -> Table:
        """A row for each level. A factor's delta is the range of its ratios; the largest ranks first."""
        deltas = {name: float(np.ptp(ratios)) for name, ratios in self.signal_to_noise.items()}
        rows = []
        for name, levels in self.levels.items():
            rank = 1 + sum(delta > deltas[name] + 1e-12 for delta in deltas.values())
            for level, ratio, mean in zip(levels, self.signal_to_noise[name], self.means[name], strict=True):
                figures = (Numeral(f"{ratio:.5f}"), precise(mean), Numeral(f"{deltas[name]:.5f}"), rank)
                rows.append((name, level_name(level), *figures, "best" if level == self.best[name] else ""))
        return Table("Main effects", ("factor", "level", "S/N", "mean", "delta", "rank", "choice"), rows)

    def plot(self) -> "Figure":
        """The ratio at each level, a panel for each factor."""
        from ..report.effects import effects_figure

        return effects_figure(self)


def main_effects(
    design: Any, values: Any, goal: str, factors: Mapping[str, Sequence[Any]] | None = None
) -> MainEffects:
    """From an array's levels [run, factor], counted from 0, and the response [run] or [run, repeat].

    `factors` names the columns and their levels; by default A, B, ... and 1, 2, ...
    """
    design, values = numbers("design", design, 2), numbers("values", values, 1, 2)
    if len(values) != len(design):
        raise InputError(f"values: has {len(values)} rows, but the design has {len(design)} runs")
    if factors is None:
        factors = {chr(65 + i): range(1, len(set(column)) + 1) for i, column in enumerate(design.T)}
    if not is_named(factors) or len(factors) != design.shape[1]:
        raise InputError(f"factors: expected the levels of each of the {design.shape[1]} columns, by name")
    values = values.reshape(len(design), -1)
    by_run, ratios, means, best = signal_to_noise(values, goal), {}, {}, {}
    for column, (name, levels) in zip(design.T, factors.items(), strict=True):
        if set(column) != set(range(len(levels))):
            raise InputError(f"design: the column of {name} must hold each of 0 to {len(levels) - 1}")
        ratios[name] = np.array([by_run[column == i].mean() for i in range(len(levels))])
        means[name] = np.array([values[column == i].mean() for i in range(len(levels))])
        tied = np.flatnonzero(ratios[name] >= ratios[name].max() - 1e-10)
        best[name] = levels[tied[np.argmin(np.abs(tied - (len(levels) - 1) / 2))]]
    predicted = by_run.mean() + sum(each.max() - by_run.mean() for each in ratios.values())
    named = {name: tuple(levels) for name, levels in factors.items()}
    return MainEffects(named, ratios, means, best, float(predicted))
