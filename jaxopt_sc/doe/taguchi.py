"""Taguchi's analysis: each factor's main effect on the signal-to-noise ratio."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.errors import InputError
from ..core.formatting import Numeral, precise
from ..core.model import Table
from ..core.variables import Floats
from .inputs import is_named, numbers
from .ratios import held, mean_power, ratio_of, signal_and_noise
from .rounding import rounding_of, tied

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TIE_DECIBELS = 1e-10
_log = logging.getLogger("jaxopt_sc")


def level_name(level: Any) -> str:
    if isinstance(level, tuple | list):
        return "/".join(map(level_name, level))
    return f"{level:g}" if isinstance(level, float) else str(level)


@dataclass(frozen=True, eq=False)
class MainEffects:
    """What `main_effects` gives: how each factor's levels bear on the response.

    Attributes:
        levels: each factor's, by name.
        signal_to_noise: by name, the ratio at each level [level], in decibels.
        means: by name, the mean response at each level [level].
        best: by name, the level with the highest ratio; of several that tie, the nearest to the middle.
        predicted: the ratio at the best levels, if the effects add up.
        notes: what to bear in mind before trusting `best`.

    Examples:
        >>> effects = sc.doe.main_effects(sc.doe.orthogonal_array("L4"), [30, 35, 41, 33], "larger")
        >>> effects.means["A"].tolist(), len(effects.table().rows)
        ([32.5, 37.0], 6)
    """

    levels: dict[str, tuple[Any, ...]]
    signal_to_noise: dict[str, Floats]
    means: dict[str, Floats]
    best: dict[str, Any]
    predicted: float
    notes: tuple[str, ...] = ()

    def table(self) -> Table:
        """A row for each level. A factor's delta is the range of its ratios; the largest ranks first."""
        deltas = {name: float(np.ptp(ratios)) for name, ratios in self.signal_to_noise.items()}
        rows = []
        for name, levels in self.levels.items():
            rank = 1 + sum(delta > deltas[name] + _TIE_DECIBELS for delta in deltas.values())
            for level, ratio, mean in zip(levels, self.signal_to_noise[name], self.means[name], strict=True):
                figures = (Numeral(f"{ratio:.5f}"), precise(mean), Numeral(f"{deltas[name]:.5f}"), rank)
                rows.append((name, level_name(level), *figures, "best" if level == self.best[name] else ""))
        return Table("Main effects", ("factor", "level", "S/N", "mean", "delta", "rank", "choice"), rows)

    def plot(self) -> "Figure":
        """The ratio at each level, a panel for each factor."""
        from ..report.effects import effects_figure

        return effects_figure(self)


def _confounded(design: Floats, names: Sequence[str]) -> Iterator[str]:
    """The pairs of factors whose levels do not meet in proportion."""
    for (first, one), (second, other) in combinations(zip(names, design.T.astype(int), strict=True), 2):
        met = np.zeros((one.max() + 1, other.max() + 1))
        np.add.at(met, (one, other), 1)
        if (met * len(design) != np.outer(met.sum(axis=1), met.sum(axis=0))).any():
            yield f"{first} and {second}"


def _best_level(ratios: Floats, merits: Floats) -> int:
    """The highest ratio. Infinite ones cannot be told apart, so among those the best mean response."""
    leading = np.flatnonzero(ratios >= ratios.max() - _TIE_DECIBELS)
    if np.isinf(ratios.max()):
        leading = leading[merits[leading] == merits[leading].max()]
    return int(leading[np.argmin(np.abs(leading - (len(ratios) - 1) / 2))])


def _rests_on_one_run(by_run: Floats, column: Floats, chosen: int) -> bool:
    """Whether the level loses its lead once the run at each extreme is only as far out as the next."""
    if len(by_run) < 3 or np.isinf(by_run).any():
        return False
    rising = np.sort(by_run)
    tamed = by_run.clip(rising[1], rising[-2])
    ratios = np.array([tamed[column == level].mean() for level in np.unique(column)])
    return bool(ratios[chosen] < ratios.max() - _TIE_DECIBELS)


def _notes(infinite: Sequence[int], confounded: Sequence[str], misled: Sequence[str]) -> Iterator[str]:
    if infinite:
        runs = ", ".join(map(str, infinite[:10])) + ", ..." * (len(infinite) > 10)
        yield (
            f"The S/N ratio is infinite in run {runs}, so each level's is its mean signal to its mean noise."
        )
    if confounded:
        yield f"The design is not orthogonal in {'; '.join(confounded[:10])}, so their effects are mixed up."
    if misled:
        yield (
            f"For {', '.join(misled)}, the level with the best S/N ratio has the worst mean response, "
            "and owes its lead to one extreme run."
        )


def main_effects(
    design: Any, values: Any, goal: str, factors: Mapping[str, Sequence[Any]] | None = None
) -> MainEffects:
    """The best level of each factor of a designed experiment, by Taguchi's method.

    A level's ratio is the mean of its runs' ratios. If a run's is infinite, as with no defects at all under
    "smaller", no such mean exists: each level's signal and noise are then averaged first, and a note says so.

    Args:
        design: the levels [run, factor], counted from 0, as `orthogonal_array` gives them.
        values: the response [run], or [run, repeat].
        goal: "larger", "smaller" or "nominal", as for `signal_to_noise`.
        factors: each column's levels, by name; by default A, B, ... with 1, 2, ...

    Returns:
        The `MainEffects`. Their notes are also logged as warnings.

    Examples:
        >>> design = sc.doe.orthogonal_array(levels=[2, 2])
        >>> sc.doe.main_effects(design, [30, 35, 41, 43], "larger", {"heat": [160, 180], "glue": "AB"}).best
        {'heat': 180, 'glue': 'B'}
    """
    design, values, rounding = (
        numbers("design", design, 2),
        numbers("values", values, 1, 2),
        rounding_of(values),
    )
    if len(values) != len(design):
        raise InputError(f"values: has {len(values)} rows, but the design has {len(design)} runs")
    if factors is None:
        factors = {chr(65 + i): range(1, len(set(column)) + 1) for i, column in enumerate(design.T)}
    if not is_named(factors) or len(factors) != design.shape[1]:
        raise InputError(f"factors: expected the levels of each of the {design.shape[1]} columns, by name")
    values = values.reshape(len(design), -1)
    signal, noise = signal_and_noise(values, goal, rounding)
    by_run = ratio_of(signal, noise)
    infinite = (np.flatnonzero(np.isinf(by_run)) + 1).tolist()

    def ratio(runs: Any) -> Floats:
        if infinite:
            return ratio_of(mean_power(signal[runs]), mean_power(noise[runs]))
        return by_run[runs].mean()

    ratios, means, best, misled = {}, {}, {}, []
    for column, (name, levels) in zip(design.T, factors.items(), strict=True):
        if set(column) != set(range(len(levels))):
            raise InputError(f"design: the column of {name} must hold each of 0 to {len(levels) - 1}")
        ratios[name] = np.array([ratio(column == i) for i in range(len(levels))])
        means[name] = np.array([values[column == i].mean() for i in range(len(levels))])
        merits = tied(means[name]) * {"larger": 1, "smaller": -1, "nominal": 0}[goal]
        chosen = _best_level(ratios[name], merits)
        best[name] = levels[chosen]
        if _rests_on_one_run(by_run, column, chosen) and merits[chosen] == merits.min() < merits.max():
            misled.append(name)
    *shown, overall = np.split(
        held(np.hstack([*ratios.values(), ratio(slice(None))])),
        np.cumsum([len(one) for one in ratios.values()]),
    )
    predicted = overall[0] + sum(each.max() - overall[0] for each in shown)
    notes = tuple(_notes(infinite, list(_confounded(design, list(factors))), misled))
    for note in notes:
        _log.warning(note)
    named = {name: tuple(levels) for name, levels in factors.items()}
    return MainEffects(named, dict(zip(named, shown, strict=True)), means, best, float(predicted), notes)
