"""The plans near one member, made on the host. Its genes are the plan, in float64."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from numpy.random import Generator

from ..core.variables import Floats
from ..operators.genome import Genome, joined
from ..operators.scales import Logarithmic

FLOAT32_STEP = 2.0**-23
_REAL_STEP = 1e-2
_MOST_REDRAWN, _MOST_SHUFFLED = 3, 5


def repeated(genome: Genome, count: int) -> Any:
    return jax.tree.map(lambda leaf: np.repeat(np.asarray(leaf)[None], count, axis=0), genome)


def _stepped(space: Any, genome: Any, steps: Floats, most: int, random: Generator) -> Genome:
    """One gene moved by its step [gene], up or down: every such neighbour, or `most`."""
    genes, signs = np.tile(np.arange(space.ordered), 2), np.repeat([1, -1], space.ordered)
    moved = np.clip(genome.numbers[genes] + signs * steps[genes], space.low[genes], space.high[genes])
    kept = random.permutation(np.flatnonzero(moved != genome.numbers[genes]))[:most]
    near = repeated(genome, len(kept))
    near.numbers[np.arange(len(kept)), genes[kept]] = moved[kept]
    return near


def _rechosen(space: Any, genome: Any, most: int, random: Generator) -> Iterator[Genome]:
    """One choice with another option: every such neighbour, or `most`. Then some with two choices swapped."""
    ends = np.cumsum(space.high[space.ordered :].astype(int))
    picks = random.choice(ends[-1], min(ends[-1], most), replace=False)
    places = np.searchsorted(ends, picks, side="right")
    genes, near = space.ordered + places, repeated(genome, len(picks))
    onward = ends[places] - picks
    near.numbers[np.arange(len(picks)), genes] = (genome.numbers[genes] + onward) % (space.high[genes] + 1)
    yield near
    pairs = random.integers(space.ordered, space.width, (min(most, 2 * sum(space.choices) ** 2), 2))
    families, options = space.families[pairs], genome.numbers[pairs]
    pairs = pairs[(families[:, 0] == families[:, 1]) & (options[:, 0] != options[:, 1])]
    near = repeated(genome, len(pairs))
    near.numbers[np.arange(len(pairs))[:, None], pairs] = genome.numbers[pairs[:, ::-1]]
    yield near


def _exchanged(space: Any, genome: Any, count: int, random: Generator) -> Iterator[Genome]:
    """`count` members with a unit passed between two whole genes; as many with two items swapped."""
    whole, rows = (np.arange(space.width) >= space.reals) & (space.families == 0), np.arange(count)
    givers = np.flatnonzero(whole & (genome.numbers > space.low))
    takers = np.flatnonzero(whole & (genome.numbers < space.high))
    if len(givers) and len(takers):
        near = repeated(genome, count)
        near.numbers[rows, random.choice(givers, count)] -= 1
        near.numbers[rows, random.choice(takers, count)] += 1
        yield near
    rows = np.arange(max(count // max(len(genome.orders), 1), 1))
    for i, order in enumerate(genome.orders):
        near, (a, b) = repeated(genome, len(rows)), random.integers(len(order), size=(2, len(rows)))
        near.orders[i][rows, a], near.orders[i][rows, b] = order[b], order[a]
        yield near


def _redrawn(space: Any, genome: Any, count: int, random: Generator) -> Iterator[Genome]:
    """`count` members with a few adjacent genes drawn afresh; as many with a short stretch shuffled."""
    if space.width:
        near, rows = repeated(genome, count), np.arange(count)
        first, length = random.integers(space.width, size=count), random.integers(_MOST_REDRAWN, size=count)
        for offset in range(_MOST_REDRAWN):
            genes = np.minimum(first + np.minimum(offset, length), space.width - 1)
            whole, low, high = genes >= space.reals, space.low[genes], space.high[genes]
            drawn = low + random.random(count) * (high - low + whole)
            near.numbers[rows, genes] = np.minimum(np.where(whole, np.floor(drawn), drawn), high)
        yield near
    rows = np.arange(count // max(len(genome.orders), 1))[:, None]
    for i, order in enumerate(genome.orders):
        near, span = repeated(genome, len(rows)), min(len(order), _MOST_SHUFFLED)
        places = random.integers(len(order) - span + 1, size=rows.shape) + np.arange(span)
        near.orders[i][rows, places] = order[random.permuted(places, axis=1)]
        yield near


def neighbours(
    space: Any, genome: Any, most: int, seed: int = 0, *, redrawn: int = 0, hair: bool = False
) -> Genome:
    """The member itself, then up to `most` of each kind that is a step away, then those `redrawn`.

    With `hair`, also those a float32 rounding away.
    """
    random, real = np.random.default_rng(seed), np.arange(space.width) < space.reals
    rounded = np.clip(np.round(genome.numbers), space.low, space.high)
    # A share's gene may lie below 0, from where a step would change nothing.
    numbers, size = np.where(real, np.maximum(genome.numbers, space.low), rounded), np.abs(genome.numbers)
    genome = genome._replace(numbers=numbers)
    steps = np.where(real, _REAL_STEP * np.minimum(space.high - space.low, np.maximum(size, 1)), 1)
    groups = [repeated(genome, 1), _stepped(space, genome, steps, most, random)]
    groups += _rechosen(space, genome, most, random) if space.choices else ()
    groups += _exchanged(space, genome, min(most // 2, space.size**2), random)
    groups += _redrawn(space, genome, redrawn, random)
    for name, _, span in space.spans():
        if isinstance(space.scales.get(name), Logarithmic):
            # Rounding a value moves its logarithm as far near 0 as near 1.
            size[span] = np.maximum(size[span], 1)
    for widths in (2, 64, 2048) if hair else ():
        groups.append(_stepped(space, genome, real * widths * FLOAT32_STEP * size, most, random))
    return joined(groups)
