"""The plans near one member, made on the host. Its genes are the plan, in float64."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from numpy.random import Generator

from ..core.variables import Floats
from ..operators.genome import Genome, joined

FLOAT32_STEP = 2.0**-23
_REAL_STEP = 1e-2
_MOST_REDRAWN, _MOST_SHUFFLED = 3, 5


def _repeated(genome: Genome, count: int) -> Any:
    return jax.tree.map(lambda leaf: np.repeat(np.asarray(leaf)[None], count, axis=0), genome)


def _stepped(space: Any, genome: Any, steps: Floats, most: int, random: Generator) -> Genome:
    """One gene moved by its step [gene], up or down: every such neighbour, or `most`."""
    genes, signs = np.tile(np.arange(space.width), 2), np.repeat([1, -1], space.width)
    moved = np.clip(genome.numbers[genes] + signs * steps[genes], space.low[genes], space.high[genes])
    kept = random.permutation(np.flatnonzero(moved != genome.numbers[genes]))[:most]
    near = _repeated(genome, len(kept))
    near.numbers[np.arange(len(kept)), genes[kept]] = moved[kept]
    return near


def _exchanged(space: Any, genome: Any, count: int, random: Generator) -> Iterator[Genome]:
    """`count` members with a unit passed between two whole genes; as many with two items swapped."""
    whole, rows = np.arange(space.width) >= space.reals, np.arange(count)
    givers = np.flatnonzero(whole & (genome.numbers > space.low))
    takers = np.flatnonzero(whole & (genome.numbers < space.high))
    if len(givers) and len(takers):
        near = _repeated(genome, count)
        near.numbers[rows, random.choice(givers, count)] -= 1
        near.numbers[rows, random.choice(takers, count)] += 1
        yield near
    rows = np.arange(max(count // max(len(genome.orders), 1), 1))
    for i, order in enumerate(genome.orders):
        near, (a, b) = _repeated(genome, len(rows)), random.integers(len(order), size=(2, len(rows)))
        near.orders[i][rows, a], near.orders[i][rows, b] = order[b], order[a]
        yield near


def _redrawn(space: Any, genome: Any, count: int, random: Generator) -> Iterator[Genome]:
    """`count` members with a few adjacent genes drawn afresh; as many with a short stretch shuffled."""
    if space.width:
        near, rows = _repeated(genome, count), np.arange(count)
        first, length = random.integers(space.width, size=count), random.integers(_MOST_REDRAWN, size=count)
        for offset in range(_MOST_REDRAWN):
            genes = np.minimum(first + np.minimum(offset, length), space.width - 1)
            whole, low, high = genes >= space.reals, space.low[genes], space.high[genes]
            drawn = low + random.random(count) * (high - low + whole)
            near.numbers[rows, genes] = np.minimum(np.where(whole, np.floor(drawn), drawn), high)
        yield near
    rows = np.arange(count // max(len(genome.orders), 1))[:, None]
    for i, order in enumerate(genome.orders):
        near, span = _repeated(genome, len(rows)), min(len(order), _MOST_SHUFFLED)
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
    genome, size = genome._replace(numbers=np.where(real, genome.numbers, rounded)), np.abs(genome.numbers)
    steps = np.where(real, _REAL_STEP * np.minimum(space.high - space.low, np.maximum(size, 1)), 1)
    groups = [_repeated(genome, 1), _stepped(space, genome, steps, most, random)]
    groups += _exchanged(space, genome, min(most // 2, space.size**2), random)
    groups += _redrawn(space, genome, redrawn, random)
    for widths in (2, 64, 2048) if hair else ():
        groups.append(_stepped(space, genome, real * widths * FLOAT32_STEP * size, most, random))
    return joined(groups)
