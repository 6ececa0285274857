"""Named genes packed into the two kinds of array that operators work on."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._xla import barrier
from ..core.encoding import Genes
from ..core.variables import Binary, Integer, Permutation, Real, Variable
from . import rng

Tree = TypeVar("Tree")

# Whole genes live in a box this much wider, so that rounding gives the end values a fair share.
_MARGIN = 0.499
WIDE = 1e5
"""A range beyond this may be a stand-in for no limit, with the answer on a far smaller scale."""


class Genome(NamedTuple):
    """One member, or many along leading axes."""

    numbers: Array  # [..., gene]: reals, then integers, then bits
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

    @classmethod
    def of(cls, variables: Mapping[str, Variable], dtype: Any, inherited: Collection[str] = ()) -> "Space":
        memory = tuple((name, variables[name].shape, isinstance(variables[name], Real)) for name in inherited)
        variables = {name: variable for name, variable in variables.items() if name not in inherited}
        kinds = [{n: v for n, v in variables.items() if isinstance(v, k)} for k in (Real, Integer, Binary)]
        numbers = kinds[0] | kinds[1] | kinds[2]
        low = np.concatenate([np.zeros(0), *(v.low.ravel() for v in numbers.values())])
        high = np.concatenate([np.zeros(0), *(v.high.ravel() for v in numbers.values())])
        # Bounds round inwards, so that a float32 gene is within its float64 bounds too.
        near_low, near_high = low.astype(dtype), high.astype(dtype)
        inner_low: Any = np.where(near_low < low, np.nextafter(near_low, dtype(np.inf)), near_low)
        inner_high: Any = np.where(near_high > high, np.nextafter(near_high, dtype(-np.inf)), near_high)
        crossed = inner_low > inner_high
        inner_low[crossed] = inner_high[crossed] = near_low[crossed]
        return cls(
            inner_low,
            inner_high,
            tuple((name, variable.shape) for name, variable in numbers.items()),
            tuple((name, v.size) for name, v in variables.items() if isinstance(v, Permutation)),
            memory,
            reals=sum(variable.size for variable in kinds[0].values()),
            integers=sum(variable.size for variable in kinds[1].values()),
            wide=bool((high - low > WIDE).any()),
        )

    @property
    def width(self) -> int:
        return self.low.shape[-1]

    @property
    def size(self) -> int:
        return self.width + sum(length for _, length in self.orders)

    def box(self) -> tuple[Array, Array]:
        """The limits [1, gene] within which operators keep the numbers."""
        if self.reals == self.width:
            return self.low[None], self.high[None]
        margin = jnp.where(jnp.arange(self.width) < self.reals, 0, _MARGIN).astype(self.low.dtype)
        return (self.low - margin)[None], (self.high + margin)[None]

    def sample(self, key: Array, count: int) -> Genome:
        """Uniformly random members [count]. Of wide ranges, half are drawn on every scale instead."""
        keys = rng.split(key, 1 + len(self.orders))
        low, high = self.box()
        numbers = jnp.clip(low + rng.uniform(keys[0], (count, self.width)) * (high - low), low, high)
        if self.wide:
            numbers = self._on_every_scale(rng.fold(keys[0], 0), numbers)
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
        """One member's genes by name, with whole genes rounded."""
        genes, start = {}, 0
        for name, shape in self.numbers:
            span = slice(start, start + math.prod(shape))
            values = genome.numbers[span]
            if start >= self.reals:
                values = jnp.clip(jnp.round(values), self.low[span], self.high[span]).astype(int)
            genes[name], start = values.reshape(shape), span.stop
        for (name, _), order in zip(self.orders, genome.orders, strict=True):
            genes[name] = order.astype(int)
        for (name, _, real), memory in zip(self.inherited, genome.inherited, strict=True):
            genes[name] = memory.astype(float if real else int)
        return genes

    def pack(self, genes: Genes) -> Genome:
        """The reverse of `unpack`, clipped to the bounds."""
        pieces = [jnp.ravel(genes[name]).astype(self.low.dtype) for name, _ in self.numbers]
        numbers = jnp.clip(jnp.concatenate([self.low[:0], *pieces]), self.low, self.high)
        memory = (genes[name].astype(float if real else np.int32) for name, _, real in self.inherited)
        return Genome(numbers, tuple(genes[name].astype(np.int32) for name, _ in self.orders), tuple(memory))


def widened(genome: Genome, coarse: Space, fine: Space) -> Genome:
    """On the host, in float64. A gene on a float32 bound, which was rounded, goes to the true one."""
    numbers = np.asarray(genome.numbers, np.float64)
    moved: Any = np.select([numbers == coarse.low, numbers == coarse.high], [fine.low, fine.high], numbers)
    return genome._replace(numbers=moved)
