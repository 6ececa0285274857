"""Members as points of one box, for methods that know only real numbers.

An item of a permutation has a key from 0 to 1, and sorting the keys gives the order (Bean's random keys).
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..core.variables import Binary, Integer, Permutation, Real
from .genome import Genome, Space
from .sorting import placed_at

POINT_KINDS = (Real, Integer, Binary, Permutation)
"""A choice is not among them, since a coordinate would put its options in an order."""


def box_of(space: Space) -> tuple[Array, Array]:
    """The limits [coordinate]: those of the numbers, then those of the keys."""
    (low, high), keys = space.box(), space.size - space.width
    return jnp.append(low, jnp.zeros(keys, low.dtype)), jnp.append(high, jnp.ones(keys, low.dtype))


def points_of(genome: Genome) -> Array:
    """[member, coordinate]"""
    keys = ((placed_at(order).astype(genome.numbers.dtype) + 0.5) / order.shape[1] for order in genome.orders)
    return jnp.concatenate([genome.numbers, *keys], axis=1)


def at_points(genome: Genome, points: Array) -> Genome:
    """The members at these points [member, coordinate]. They keep what they have inherited."""
    ends = np.cumsum([genome.numbers.shape[1], *(order.shape[1] for order in genome.orders)])
    numbers, *keys = jnp.split(points, ends[:-1].tolist(), axis=1)
    return Genome(numbers, tuple(jnp.argsort(one, axis=1).astype(np.int32) for one in keys), genome.inherited)


def _margins(low: Array, high: Array) -> tuple[Array, ...]:
    """Half the width of the parabola at each edge."""
    return tuple(jnp.maximum(jnp.minimum(high - low, 1 + jnp.abs(end)) / 20, 1e-30) for end in (low, high))


def folded(points: Array, low: Array, high: Array) -> Array:
    """Any points [member, coordinate] mirrored into the box, with a parabola at each edge.

    An optimum on a bound is then a smooth minimum, where clipping would leave a plateau beyond it.
    """
    span = (high - low)[None]
    low, high = low[None], high[None]
    below, above = _margins(low, high)
    first, period = low - below, 2 * (span + below + above)
    # Only those outside are mirrored, since a remainder of a wide range would lose their digits.
    turned = jnp.abs(points - first) % period
    mirrored = first + jnp.minimum(turned, period - turned)
    points = jnp.where((points < first) | (points > high + above), mirrored, points)
    points = jnp.where(points < low + below, low + (points - first) ** 2 / (4 * below), points)
    points = jnp.where(points > high - above, high - (high + above - points) ** 2 / (4 * above), points)
    return jnp.clip(points, low, high)


def unfolded(point: Array, low: Array, high: Array) -> Array:
    """The nearest point [coordinate] that `folded` takes to this one, which must be in the box."""
    below, above = _margins(low, high)
    under = low - below + 2 * jnp.sqrt(below * (point - low))
    over = high + above - 2 * jnp.sqrt(above * (high - point))
    return jnp.where(point < low + below, under, jnp.where(point > high - above, over, point))
