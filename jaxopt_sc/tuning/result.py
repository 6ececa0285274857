"""What tuning found: as settings, tables, a plot and files."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..algorithms.base import Algorithm, given_settings
from ..core.errors import InputError
from ..core.files import FilePath, require_writable, write_bytes
from ..core.model import Table
from ..core.variables import Floats
from ..doe.ratios import signal_to_noise
from ..doe.surface import Surface
from ..doe.taguchi import MainEffects, level_name
from ..io.csv_files import write_csv
from ..io.settings import require_replaceable, write_settings
from ..report.effects import slices_figure
from ..report.figures import png
from ..report.text import Numeral, counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SETTINGS, _RUNS, _EFFECTS, _PLOT = "settings.json", "runs.csv", "effects.csv", "effects.png"


class Confirmation(NamedTuple):
    """The tuned settings and those that tuning started from, on fresh seeds: each response [seed]."""

    seeds: tuple[int, ...]
    tuned: dict[str, Floats]
    start: dict[str, Floats]
    feasible: bool
    """Whether any tuned run found a feasible plan."""
    signal_to_noise: float | None
    """Of the tuned runs, where it is on the scale of the main effects' prediction."""
    p: float
    verdict: str
    """The tuned settings are "better", "worse" or "no different", at the 5% level."""


def require_destination(path: FilePath) -> Path:
    """Where the settings go. Tuning replaces its own earlier files, and nothing else."""
    path = Path(path)
    if path.suffix.lower() == ".json":
        require_replaceable(path)
        return path
    require_replaceable(path / _SETTINGS)
    for other in (path / name for name in (_RUNS, _EFFECTS, _PLOT)):
        require_writable(other)
        if other.exists() and not (path / _SETTINGS).exists():
            raise InputError(f"{other}: exists and is not from tuning, so it is not overwritten")
    return path / _SETTINGS


def _mean(values: Floats) -> Numeral:
    known = values[~np.isnan(values)]
    return Numeral(f"{known.mean():,.8g}" if len(known) else "none")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tuning:
    """What `tune` found: the settings, the experiment behind them, and their confirmation.

    Attributes:
        algorithm: the tuned algorithm, for `solve`.
        best: the chosen value of each factor.
        method: "taguchi" or "rsm".
        design: the design's name.
        objective: the one that was tuned for; None for fronts.
        weights: of the responses that were judged.
        generations: of a run, unless that was a factor.
        seeds: those on which each trial ran.
        trials: each trial's settings.
        responses: by name, what each run gave [trial, repeat].
        scores: the responses combined [trial, repeat].
        goal: whether "larger" or "smaller" scores are better.
        effects: the main effects, under "taguchi".
        surface: the fitted surface, under "rsm".
        confirmation: the tuned and untuned settings on fresh seeds, with `p` and a `verdict`.

    Examples:
        >>> problem = sc.Problem({"x": sc.Real(-5, 5)}, {"cost": sc.minimize(lambda plan: plan["x"] ** 2)})
        >>> levels = {"scale": [0.5, 1.9]}
        >>> tuning = sc.tune(problem, sc.DE(population=8), factors=levels, generations=10, repeats=2)
        >>> tuning.trials, tuning.scores.shape
        ([{'scale': 0.5}, {'scale': 1.9}], (2, 2))
    """

    algorithm: Algorithm
    best: dict[str, Any]
    method: str
    design: str
    objective: str | None
    weights: dict[str, float]
    generations: int
    seeds: tuple[int, ...]
    trials: list[dict[str, Any]]
    responses: dict[str, Floats]  # [trial, repeat]
    scores: Floats  # [trial, repeat]
    goal: str
    effects: MainEffects | None
    surface: Surface | None
    confirmation: Confirmation

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in given_settings(self.algorithm).items())
        return f"Tuning({type(self.algorithm).__name__}({settings}): {self.confirmation.verdict})"

    def _label(self, response: str) -> str:
        return (self.objective or response) if response == "objective" else response

    def _trials_table(self) -> Table:
        quality = next(iter(self.responses.values()))
        columns = ["trial", *self.best, *(f"mean {self._label(name)}" for name in self.weights), "feasible"]
        rows: list[list[Any]] = [
            [
                i + 1,
                *(Numeral(level_name(value)) for value in trial.values()),
                *(_mean(self.responses[name][i]) for name in self.weights),
                int(np.sum(~np.isnan(quality[i]))),
            ]
            for i, trial in enumerate(self.trials)
        ]
        if self.effects is not None:
            columns.append("S/N")
            for row, ratio in zip(rows, signal_to_noise(self.scores, self.goal), strict=True):
                row.append(Numeral(f"{ratio:.5f}"))
        return Table(f"Trials ({self.design}, {counted(len(self.seeds), 'seed')} each)", columns, rows)

    def _confirmation_table(self) -> Table:
        check, quality = self.confirmation, next(iter(self.responses))
        sides = (check.tuned, check.start)
        rows: list[tuple[Any, ...]] = [
            (f"mean {self._label(name)}", *(_mean(side[name]) for side in sides))
            for name in dict.fromkeys([*self.weights, "evaluations"])
        ]
        rows.append(("feasible runs", *(int(np.sum(~np.isnan(side[quality]))) for side in sides)))
        if self.effects is not None and check.signal_to_noise is not None:
            rows.append(("S/N predicted", Numeral(f"{self.effects.predicted:.5f}"), None))
            rows.append(("S/N found", Numeral(f"{check.signal_to_noise:.5f}"), None))
        title = f"Confirmation on {counted(len(check.seeds), 'fresh seed')}"
        return Table(title, ("measure", "tuned", "untuned"), rows)

    def _analysis(self) -> list[Table]:
        return [self.effects.table()] if self.effects else self.surface.tables() if self.surface else []

    def tables(self) -> list[Table]:
        """The trials, the main effects or the surface, the confirmation and the tuned settings."""
        settings = [(name, level_name(value)) for name, value in given_settings(self.algorithm).items()]
        chosen = Table(f"Tuned settings of {self.algorithm.name}", ("setting", "value"), settings)
        return [self._trials_table(), *self._analysis(), self._confirmation_table(), chosen]

    def summary(self) -> str:
        """The verdict in a sentence or two, and any notes of the analysis."""
        analysis = self.effects or self.surface
        return " ".join([self._verdict(), *(analysis.notes if analysis else ())])

    def _verdict(self) -> str:
        check = self.confirmation
        if not check.feasible:
            return "No confirmation run found a feasible plan. Give the runs more generations."
        if np.ptp(self.scores) <= 1e-7 * np.abs(self.scores).max():
            return (
                "Every trial did equally well, so the choice is arbitrary. Fewer generations may part them."
            )
        if math.isnan(check.p):
            return "There are too few fresh seeds to tell the tuned settings from the untuned."
        how = "no different from" if check.verdict == "no different" else f"{check.verdict} than"
        return f"On fresh seeds the tuned settings are {how} the untuned (p = {check.p:.2g})."

    def plot(self) -> "Figure":
        """The main effects; or the surface along each factor, through its best point."""
        if self.surface is None:
            assert self.effects is not None
            return self.effects.plot()
        first = next(iter(self.weights))
        label = self._label(first) if np.array_equal(self.scores, self.responses[first]) else "score"
        return slices_figure(self.surface, self.surface.optimum(maximize=self.goal == "larger"), label)

    def _run_rows(self) -> Iterator[list[Any]]:
        yield ["trial", *self.best, "seed", *self.responses, "score"]
        for i, trial in enumerate(self.trials):
            for j, seed in enumerate(self.seeds):
                figures = (float(values[i, j]) for values in (*self.responses.values(), self.scores))
                yield [i + 1, *trial.values(), seed, *figures]

    def _effect_rows(self) -> Iterator[list[Any]]:
        if self.effects is not None:
            yield ["factor", "level", "signal_to_noise", "mean"]
            for name, levels in self.effects.levels.items():
                figures = (self.effects.signal_to_noise[name].tolist(), self.effects.means[name].tolist())
                yield from ([name, *row] for row in zip(map(level_name, levels), *figures, strict=True))
        if self.surface is not None:
            yield ["term", "estimate", "standard_error"]
            errors = self.surface.standard_errors
            yield from ([name, value, errors[name]] for name, value in self.surface.coefficients.items())

    def save(self, path: FilePath) -> Path:
        """Writes the settings, for `solve --settings` and for studies.

        Args:
            path: a name in .json; or a folder, which also gets the runs, the effects and their plot.

        Returns:
            The settings file.
        """
        file = require_destination(path)
        note = {
            "method": self.method,
            "design": self.design,
            "responses": {self._label(name): weight for name, weight in self.weights.items()},
            "repeats": len(self.seeds),
            "seed": self.seeds[0],
            "verdict": self.confirmation.verdict,
            "p": self.confirmation.p,
        }
        written = write_settings(file, self.algorithm, note)
        if file != Path(path):
            write_csv(file.with_name(_RUNS), list(self._run_rows()))
            write_csv(file.with_name(_EFFECTS), list(self._effect_rows()))
            write_bytes(file.with_name(_PLOT), png(self.plot()))
        return written
