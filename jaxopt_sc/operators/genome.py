"""Named genes packed into the two kinds of array that operators work on."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._xla import barrier
from ..core.encoding import Genes
from ..core.variables import Binary, Choice, Integer, Permutation, Real, Variable
from . import rng
from .scales import Proportional, Scale, gene_bounds, rounded_inwards, scale_of

Tree = TypeVar("Tree")

# Whole genes live in a box this much wider, so that rounding gives the end values a fair share.
_MARGIN = 0.499
# A share's box reaches below 0 by this much of an even share, so that any operator can land on exactly 0.
_SHARE_MARGIN = 0.25
WIDE = 1e5
"""A range beyond this may be a stand-in for no limit, with the answer on a far smaller scale."""


class Genome(NamedTuple):
    """One member, or many along leading axes."""

    numbers: Array  # [..., gene]: reals, then integers, bits and choices
    orders: tuple[Array, ...]  # int32 [..., position] for each permutation
    inherited: tuple[Array, ...] = ()  # a model's own memory, which operators pass on untouched


def take(tree: Tree, index: Array) -> Tree:
    """The members at `index`, which must be in range."""
    return jax.tree.map(
        lambda leaf: leaf.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False), tree
    )


def member(tree: Tree, index: Any) -> Tree:
    """Indexes each leaf, on the host."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def stacked(trees: Sequence[Tree]) -> Tree:
    """Along a new first axis, on the host."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def joined(trees: Sequence[Tree]) -> Tree:
    """Along the first axis, on the host."""
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *trees)


def where(mask: Array, chosen: Tree, other: Tree) -> Tree:
    """Member by member; `mask` is [] or [member]."""

    mask = barrier(mask) if mask.ndim else mask

    def pick(a: Array, b: Array) -> Array:
        return jnp.where(mask.reshape(mask.shape + (1,) * (jnp.ndim(a) - mask.ndim)), a, b)

    return jax.tree.map(pick, chosen, other)


def kept_inside(values: Array, parents: Array, low: Array, high: Array) -> Array:
    """A value beyond a bound goes halfway from its parent to that bound.

    Clipping would pile members up on the bound, where the differences that drive DE vanish.
    """
    halfway = 0.5 * (parents + jnp.where(values <= low, low, high))
    # Rounding must not finish the approach either, except at 0, where it is exact.
    halfway = jnp.where((halfway != 0) & ((halfway <= low) | (halfway >= high)), parents, halfway)
    return jnp.where((values <= low) | (values >= high), halfway, values)


def clipped_inside(values: Array, low: Array, high: Array) -> Array:
    """Clips to one step of rounding short of each bound, or to a bound of 0, which is exact.

    On the bound itself, float32 can turn a term that should vanish (a cosine, say) slightly negative,
    and a front then breeds poor members that nothing dominates.
    """
    inner_low = barrier(jnp.where(low == 0, low, jnp.nextafter(low, high)))
    return jnp.clip(values, inner_low, barrier(jnp.where(high == 0, high, jnp.nextafter(high, low))))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Space:
    low: Array  # [gene]
    high: Array  # [gene]
    numbers: tuple[tuple[str, tuple[int, ...]], ...] = field(metadata={"static": True})
    orders: tuple[tuple[str, int], ...] = field(metadata={"static": True})
    inherited: tuple[tuple[str, tuple[int, ...], bool], ...] = field(metadata={"static": True})
    """(name, shape, whether it is real)"""
    reals: int = field(metadata={"static": True})
    integers: int = field(metadata={"static": True})
    wide: bool = field(metadata={"static": True})
    """Whether any range is wide."""
    choices: tuple[int, ...] = field(metadata={"static": True})
    """How many genes each choice variable has. They come last, and always hold whole numbers."""
    scales: dict[str, Scale]
    """For each real variable whose genes are not its values."""

    @classmethod
    def of(cls, variables: Mapping[str, Variable], dtype: Any, inherited: Collection[str] = ()) -> "Space":
        memory = tuple((name, variables[name].shape, isinstance(variables[name], Real)) for name in inherited)
        variables = {name: variable for name, variable in variables.items() if name not in inherited}
        reals, integers, bits, choices = (
            {name: v for name, v in variables.items() if isinstance(v, kind)}
            for kind in (Real, Integer, Binary, Choice)
        )
        numbers = reals | integers | bits | choices
        bounds = (np.reshape(gene_bounds(variable), (2, -1)) for variable in numbers.values())
        low, high = np.concatenate([np.zeros((2, 0)), *bounds], axis=1)
        return cls(
            *rounded_inwards(low, high, dtype),
            tuple((name, variable.shape) for name, variable in numbers.items()),
            tuple((name, v.size) for name, v in variables.items() if isinstance(v, Permutation)),
            memory,
            reals=sum(variable.size for variable in reals.values()),
            integers=sum(variable.size for variable in integers.values()),
            wide=bool((high - low > WIDE).any()),
            choices=tuple(variable.size for variable in choices.values()),
            scales={name: scale for name, v in reals.items() if (scale := scale_of(v, dtype)) is not None},
        )

    @property
    def width(self) -> int:
        return self.low.shape[-1]

    @property
    def size(self) -> int:
        return self.width + sum(length for _, length in self.orders)

    @property
    def ordered(self) -> int:
        """How many numbers come before the choices. Only among these is one value nearer than another."""
        return self.width - sum(self.choices)

    @property
    def families(self) -> Any:
        """For each number [gene], which choice variable it is of, counted from 1; 0 if it is no choice."""
        return np.repeat(np.arange(1 + len(self.choices), dtype=np.int32), (self.ordered, *self.choices))

    def spans(self) -> Iterator[tuple[str, tuple[int, ...], slice]]:
        """The name, shape and genes of each variable among the numbers."""
        start = 0
        for name, shape in self.numbers:
            yield name, shape, slice(start, start := start + math.prod(shape))

    def _shares(self) -> list[tuple[slice, int]]:
        """The genes of each variable of shares, and the length of its rows."""
        spans = self.spans()
        return [(span, shape[-1]) for n, shape, span in spans if isinstance(self.scales.get(n), Proportional)]

    def box(self) -> tuple[Array, Array]:
        """The limits [1, gene] within which operators keep the numbers."""
        low = self.low
        for span, length in self._shares():
            low = jnp.asarray(low).at[span].set(-_SHARE_MARGIN / length)
        if self.reals == self.width:
            return low[None], self.high[None]
        margin = jnp.where(jnp.arange(self.width) < self.reals, 0, _MARGIN).astype(self.low.dtype)
        return (low - margin)[None], (self.high + margin)[None]

    def normalised(self, numbers: Array) -> Array:
        """The same plans [member, gene], with the genes of shares scaled to add up to 1.

        Otherwise members with one plan would lie far apart, and their differences would be noise.
        """
        for span, length in self._shares():
            rows = numbers[:, span].reshape(len(numbers), -1, length)
            whole = jnp.sum(jnp.maximum(rows, 0), axis=2, keepdims=True)
            rows = jnp.where(whole > 0, jnp.clip(rows / whole, -_SHARE_MARGIN / length, 1), 1 / length)
            numbers = numbers.at[:, span].set(rows.reshape(len(numbers), -1))
        return numbers

    def sample(self, key: Array, count: int) -> Genome:
        """Uniformly random members [count]. Of wide ranges, half are drawn on every scale instead."""
        keys = rng.split(key, 1 + len(self.orders))
        low, high = self.box()
        even = jnp.clip(low + rng.uniform(keys[0], (count, self.width)) * (high - low), low, high)
        numbers = self._on_every_scale(rng.fold(keys[0], 0), even) if self.wide else even
        if self.choices:
            options = jnp.clip(jnp.round(even), self.low[None], self.high[None])
            numbers = jnp.where(self.families[None] > 0, options, numbers)
        orders = tuple(
            jnp.argsort(rng.bits(keys[1 + i], (count, length)), axis=1).astype(np.int32)
            for i, (_, length) in enumerate(self.orders)
        )
        memory = (
            jnp.zeros((count, *shape), float if real else np.int32) for _, shape, real in self.inherited
        )
        return Genome(numbers, orders, tuple(memory))

    def _on_every_scale(self, key: Array, numbers: Array) -> Array:
        """Every other member [member, gene] shrunk towards 0, to any order of magnitude from 1 up."""
        low, high = self.box()
        span, centre = jnp.maximum(high - low, 1), jnp.clip(0, low, high)
        shrunk = centre + (numbers - centre) * span ** -rng.uniform(key, (len(numbers), 1))
        chosen = (span > WIDE) & (jnp.arange(len(numbers)) % 2 == 1)[:, None]
        return jnp.where(chosen, jnp.clip(shrunk, low, high), numbers)

    def unpack(self, genome: Genome) -> dict[str, Array]:
        """One member's genes by name, with whole genes rounded, and logarithms and weights as values."""
        genes = {}
        for name, shape, span in self.spans():
            values = genome.numbers[span]
            if span.start >= self.reals:
                values = jnp.clip(jnp.round(values), self.low[span], self.high[span]).astype(int)
            values = values.reshape(shape)
            genes[name] = self.scales[name].values(values) if name in self.scales else values
        for (name, _), order in zip(self.orders, genome.orders, strict=True):
            genes[name] = order.astype(int)
        for (name, _, real), memory in zip(self.inherited, genome.inherited, strict=True):
            genes[name] = memory.astype(float if real else int)
        return genes

    def pack(self, genes: Genes) -> Genome:
        """The reverse of `unpack`, clipped to the bounds."""
        scaled = {n: scale.genes(jnp.asarray(genes[n], self.low.dtype)) for n, scale in self.scales.items()}
        genes = {**genes, **scaled}
        pieces = [jnp.ravel(genes[name]).astype(self.low.dtype) for name, _ in self.numbers]
        numbers = jnp.clip(jnp.concatenate([self.low[:0], *pieces]), self.low, self.high)
        memory = (genes[name].astype(float if real else np.int32) for name, _, real in self.inherited)
        return Genome(numbers, tuple(genes[name].astype(np.int32) for name, _ in self.orders), tuple(memory))


def widened(genome: Genome, coarse: Space, fine: Space) -> Genome:
    """On the host, in float64. A gene on a float32 bound, which was rounded, goes to the true one."""
    numbers = np.asarray(genome.numbers, np.float64)
    moved: Any = np.select([numbers == coarse.low, numbers == coarse.high], [fine.low, fine.high], numbers)
    return genome._replace(numbers=moved)
