"""Sorts. On a CPU, XLA sorts one array of integers about eight times as fast as keys with indices."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._xla import for_cpu
from .genome import take

_MOST_PASSES = 7


def _as_unsigned(key: Array) -> Array:
    """In the same order. XLA's comparison of floats would see to NaN and -0 again for every pair."""
    bits = 8 * key.dtype.itemsize
    if jnp.issubdtype(key.dtype, jnp.floating):
        size = lax.bitcast_convert_type(jnp.abs(key), np.dtype(f"int{bits}"))
        key = jnp.where(key < 0, -size, size)
    unsigned = np.dtype(f"uint{bits}")
    return lax.bitcast_convert_type(key, unsigned) ^ unsigned.type(1 << (bits - 1))


def _digits(words: Sequence[Array], lengths: Sequence[int], width: int) -> Array:
    """The words' low `lengths` bits end to end, cut into digits [digit, member], least significant first."""
    digits: list[Array] = []
    used = width
    for word, left in zip(words[::-1], lengths[::-1], strict=True):
        while left:
            if used == width:
                digits, used = [*digits, jnp.zeros(word.shape, np.uint32)], 0
            taken = min(left, width - used)
            digits[-1] |= (word.astype(np.uint32) & np.uint32(2**taken - 1)) << used
            word, left, used = word >> taken, left - taken, used + taken
    return jnp.stack(digits)


def sort_order(*keys: Array, first_at_most: int | None = None) -> Array:
    """The indices [member] that sort by the keys in turn, ties staying in order. No key may be NaN.

    `first_at_most` says that the first key is a count from 0 to that, which saves passes.
    """
    members = keys[0].shape[0]
    places, words = lax.iota(np.int32, members), [_as_unsigned(key) for key in keys]
    lengths = [8 * word.dtype.itemsize for word in words]
    if first_at_most is not None:
        lengths[0] = max(first_at_most, 1).bit_length()
    place_bits = max(members - 1, 1).bit_length()
    if not for_cpu() or sum(lengths) > _MOST_PASSES * (32 - place_bits):
        return lax.sort((*words, places), num_keys=len(keys))[-1]

    def by_digit(order: Array, digit: Array) -> tuple[Array, None]:
        # A radix sort: each member's place rides in the low bits, which also keeps ties in order.
        packed = lax.sort((take(digit, order) << place_bits) | places.astype(np.uint32), is_stable=False)
        return take(order, (packed & np.uint32(2**place_bits - 1)).astype(np.int32)), None

    return lax.scan(by_digit, places, _digits(words, lengths, 32 - place_bits))[0]


def placed_at(places: Array, items: Array | None = None) -> Array:
    """Items [..., n] put at their places [..., n]; both are permutations. With no items, the inverse."""
    length = places.shape[-1]
    if items is None:
        items = lax.broadcasted_iota(np.int32, places.shape, places.ndim - 1)
    if length**2 >= 2**31:
        return lax.sort((places, items), num_keys=1, is_stable=False)[1]
    return lax.rem(lax.sort(places * length + items, is_stable=False), np.int32(length))
