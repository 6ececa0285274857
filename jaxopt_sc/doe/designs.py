"""Designs for response surfaces: arrays [run, factor] in coded units, each range being -1 to 1."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ..core.errors import InputError, require_choice, require_count
from ..core.variables import Floats

COMPOSITES = ("rotatable", "face-centred", "inscribed")

_MOST_FACTORS = 127
_MOST_CELLS = 50_000_000
# Box and Behnken vary three factors at a time where there are six or seven; otherwise every pair.
_TRIPLES = {
    6: ((0, 1, 3), (1, 2, 4), (2, 3, 5), (0, 3, 4), (1, 4, 5), (0, 2, 5)),
    7: ((3, 4, 5), (0, 5, 6), (1, 4, 6), (0, 1, 3), (2, 3, 6), (0, 2, 4), (1, 2, 5)),
}


def _require_size(runs: int, factors: int) -> None:
    if runs * factors > _MOST_CELLS:
        raise InputError(f"factors: {factors} of them would take {runs:,} runs; choose a smaller design")


def _centres(count: int, factors: int) -> Floats:
    require_count("centre", count, 0, 10_000)
    return np.zeros((count, factors))


def full_factorial(factors: int, levels: int | Sequence[int] = 2) -> Floats:
    """Every combination of evenly spaced levels.

    Args:
        factors: how many factors.
        levels: one number of levels for all factors, or one for each.

    Returns:
        The runs [run, factor], from -1 to 1. The first factor changes fastest.

    Examples:
        >>> sc.doe.full_factorial(2).tolist()
        [[-1.0, -1.0], [1.0, -1.0], [-1.0, 1.0], [1.0, 1.0]]
    """
    require_count("factors", factors, 1, _MOST_FACTORS)
    each = list(levels) if isinstance(levels, Sequence | np.ndarray) else [levels] * factors
    if len(each) != factors:
        raise InputError(f"levels: expected one number, or one for each of the {factors} factors")
    for count in each:
        require_count("levels", count, 2)
    _require_size(math.prod(map(int, each)), factors)
    axes = np.meshgrid(*(np.linspace(-1, 1, count) for count in each), indexing="ij")
    return np.stack([axis.ravel(order="F") for axis in axes], axis=1)


def _words(factors: int, resolution: int) -> list[int]:
    """Each column as a set of basic columns, in bits: the first that no short product of the others gives."""
    products: list[set[int]] = [{0} for _ in range(resolution - 1)]  # of at most 0, 1, ... columns
    words, word = [], 0
    for _ in range(factors):
        while word in products[-1]:
            word += 1
        _require_size(1 << word.bit_length(), factors)
        words.append(word)
        for length in range(resolution - 2, 0, -1):
            products[length] |= {word ^ product for product in products[length - 1]}
    return words


def fractional_factorial(factors: int, resolution: int = 5) -> Floats:
    """A two-level design with few runs, for screening many factors.

    Args:
        factors: how many factors.
        resolution: the least that it has. At 3, main effects are clear of each other; at 4, of two-factor
            interactions too; at 5, so are those.

    Returns:
        The runs [run, factor], at -1 and 1.

    Examples:
        >>> sc.doe.fractional_factorial(7, resolution=3).shape
        (8, 7)
    """
    require_count("factors", factors, 1, _MOST_FACTORS)
    require_count("resolution", resolution, 3, 8)
    words = np.array(_words(factors, resolution))
    runs = np.arange(1 << int(words.max()).bit_length())
    return np.where(np.bitwise_count(~runs[:, None] & words) % 2, -1.0, 1.0)


def central_composite(factors: int, kind: str = "rotatable", *, centre: int = 5) -> Floats:
    """A design for a quadratic surface: a two-level core, axial runs and centre runs.

    Args:
        factors: how many factors. From five, the core is a fraction of resolution 5.
        kind: the axial runs lie beyond the range ("rotatable") or on it ("face-centred"); "inscribed" is
            the rotatable design shrunk into the range.
        centre: how many runs are at the centre.

    Returns:
        The runs [run, factor], each range being -1 to 1.

    Examples:
        >>> sc.doe.central_composite(2, "face-centred", centre=1)[4:].tolist()
        [[-1.0, 0.0], [1.0, 0.0], [0.0, -1.0], [0.0, 1.0], [0.0, 0.0]]
    """
    require_choice("kind", kind, COMPOSITES)
    core = fractional_factorial(factors)
    reach = 1.0 if kind == "face-centred" else len(core) ** 0.25
    axial = np.kron(np.eye(factors), [[-reach], [reach]]) + 0.0
    design = np.concatenate([core, axial, _centres(centre, factors)])
    return design / reach if kind == "inscribed" else design


def box_behnken(factors: int, *, centre: int = 3) -> Floats:
    """A design for a quadratic surface with three levels, and no run at a corner.

    Args:
        factors: how many factors, at least 3.
        centre: how many runs are at the centre.

    Returns:
        The runs [run, factor], at -1, 0 and 1.

    Examples:
        >>> sc.doe.box_behnken(3).shape
        (15, 3)
    """
    require_count("factors of a Box-Behnken design", factors, 3, _MOST_FACTORS)
    varied = _TRIPLES.get(factors) or combinations(range(factors), 2)
    edges = [full_factorial(len(some)) @ np.eye(factors)[list(some)] + 0.0 for some in varied]
    return np.concatenate([*edges, _centres(centre, factors)])


def latin_hypercube(factors: int, runs: int, *, seed: int = 0) -> Floats:
    """Random runs that fill the space: one in each of `runs` equal slices of every factor's range.

    Args:
        factors: how many factors.
        runs: how many runs.
        seed: the same seed gives the same design.

    Returns:
        The runs [run, factor], from -1 to 1.

    Examples:
        >>> design = sc.doe.latin_hypercube(3, runs=10)
        >>> (design > 0).sum(axis=0).tolist()
        [5, 5, 5]
    """
    from scipy.stats import qmc

    require_count("factors", factors, 1, _MOST_FACTORS)
    require_count("runs", runs, 1, _MOST_CELLS // factors)
    require_count("seed", seed, 0, 2**63 - 1)
    return 2 * qmc.LatinHypercube(factors, seed=np.random.default_rng(seed)).random(runs) - 1
