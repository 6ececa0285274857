"""Which runs are still to do, and which of them share a program."""

import math
from collections.abc import Mapping, Sequence

from .grid import Cell, Recipe, SeedBatch
from .store import Stored


def on_the_clock(recipe: Recipe) -> bool:
    """Whether time may end the run: by its own limit, or by the 60 s that `solve` allows without one."""
    budgeted = recipe.keys() & {"generations", "stall"}
    return "time_limit" in recipe or not budgeted or recipe["algorithm"] in ("auto", "exact")


def _runs_alone(recipe: Recipe) -> bool:
    """A batch would share one time limit, or one payoff table, and so tie a result to its neighbours."""
    return on_the_clock(recipe) or "weights" in recipe or recipe.get("front") in ("epsilon", "weighted")


def missing_batches(cells: Sequence[Cell], stored: Mapping[tuple[str, int], Stored]) -> list[SeedBatch]:
    """Seeds are cut into batches before the stored ones are dropped, so a resumed study has the same ones."""
    settled = {run for run, one in stored.items() if one.status == "done"}
    batches = []
    for cell in cells:
        count = math.ceil(len(cell.seeds) / (1 if _runs_alone(cell.recipe) else cell.batch))
        width = math.ceil(len(cell.seeds) / count)
        for start in range(0, len(cell.seeds), width):
            seeds = [seed for seed in cell.seeds[start : start + width] if (cell.key, seed) not in settled]
            settled.update((cell.key, seed) for seed in seeds)
            if seeds:
                padded = width if 2 * len(seeds) > width else len(seeds)
                batches.append(SeedBatch(cell.key, cell.digest, cell.recipe, seeds, padded))

    def attempts(batch: SeedBatch) -> int:
        return max(one.attempts if (one := stored.get((batch.key, seed))) else 0 for seed in batch.seeds)

    # A run that takes the whole process down, for want of memory say, must not block the rest next time.
    return sorted(batches, key=attempts)
