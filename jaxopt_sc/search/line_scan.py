"""Searches each gene along its whole range, with the others held, for as long as the gains add up.

Many costs are sums over products or periods. Each term then has its own best valley, and no search that
moves all genes at once is likely to hit them all.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from ..core.deadline import Deadline
from ..core.variables import Floats
from ..operators.genome import Genome, member
from .neighbours import repeated

_VALUES_A_GENE, _COMBINATIONS = 48, 32
_FINEST_STEP = 1e-10
_MOST_PASSES, _MOST_EVALUATIONS, _NUMBERS_AT_ONCE = 48, 2**19, 2**22
# A pass without a gain may only have missed a narrow valley, so it counts less than one whose gains clash.
_PATIENCE, _CLASH = 6.0, 4.0
_NOTABLE_GAIN, _ADDING_UP = 1e-12, 0.8

Costs = Callable[[Genome], Floats]


def _values(space: Any, numbers: Floats, genes: Any, random: Generator) -> Floats:
    """[gene, value]: half are spread over each range, and half are steps of any size from where it stands."""
    own, low, high = (array[genes, None] for array in (numbers, space.low, space.high))
    count = _VALUES_A_GENE // 2
    shares = (np.arange(count) + random.random((len(genes), count))) / count
    least = _FINEST_STEP * np.minimum(high - low, np.maximum(np.abs(own), 1))
    steps = least * ((high - low) / least) ** shares * (-1) ** np.arange(count)
    values = np.concatenate([low + shares * (high - low), np.clip(own + steps, low, high)], axis=1)
    return np.where(genes[:, None] < space.reals, values, np.round(values))


def _improved(costs: Costs, genome: Any, genes: Any, values: Floats) -> tuple[Genome, float, float]:
    """Also what it gained, and the sum of what each gene gained alone."""
    lines = repeated(genome, 1 + values.size)
    lines.numbers[1 + np.arange(values.size), np.repeat(genes, values.shape[1])] = values.ravel()
    own, along = np.split(costs(lines), [1])
    along = along.reshape(values.shape)
    with np.errstate(invalid="ignore"):
        gains = own - along.min(axis=1)
    gaining = np.argsort(-gains)[: np.sum(gains > _NOTABLE_GAIN * np.abs(own))]
    if not len(gaining):
        return genome, 0.0, 0.0
    # The best gain alone, then with ever more of the next best.
    counts = np.unique(np.geomspace(1, len(gaining), _COMBINATIONS).round())
    together, places = repeated(genome, len(counts)), genes[gaining]
    chosen, taken = values[gaining, along[gaining].argmin(axis=1)], np.arange(len(gaining)) < counts[:, None]
    together.numbers[:, places] = np.where(taken, chosen, genome.numbers[places])
    joint = costs(together)
    return member(together, joint.argmin()), float(own[0] - joint.min()), float(gains[gaining].sum())


def scanned(costs: Costs, space: Any, genome: Any, deadline: Deadline) -> tuple[Genome, int]:
    """A member no worse than this one, and the evaluations made. It is on the host, in float64."""
    random, spans = np.random.default_rng(0), (space.high - space.low)[: space.ordered]
    genes = np.flatnonzero(spans > np.where(np.arange(space.ordered) < space.reals, 0, 2))
    batch, patience, evaluations = (
        np.clip(_NUMBERS_AT_ONCE // (space.size * _VALUES_A_GENE), 1, 64),
        _PATIENCE,
        0,
    )

    def counted(members: Genome) -> Floats:
        nonlocal evaluations
        evaluations += len(members.numbers)
        return costs(members)

    for _ in range(_MOST_PASSES * bool(len(genes))):
        for some in np.array_split(random.permutation(genes), -(-len(genes) // batch)):
            if patience <= 0 or evaluations >= _MOST_EVALUATIONS or deadline.passed:
                return genome, evaluations
            genome, joint, apart = _improved(
                counted, genome, some, _values(space, genome.numbers, some, random)
            )
            if joint < _ADDING_UP * apart:
                patience -= _CLASH
            else:
                patience = min(patience + 1, _PATIENCE) if joint else patience - len(some) / len(genes)
    return genome, evaluations
