import jax
import numpy as np
import pytest

from jaxopt_sc._jit import jit
from jaxopt_sc.operators.sorting import placed_at, sort_order


@pytest.mark.parametrize(
    ("members", "dtype"), [(1, np.float32), (2048, np.float32), (70_001, np.float32), (300, np.float64)]
)
def test_the_order_is_numpys_with_ties_signs_and_infinities(members, dtype):
    random = np.random.default_rng(members)
    awkward = np.array([-np.inf, -1e30, -1, -0.0, 0, 1, np.nextafter(dtype(1), 2), np.inf], dtype)
    tied, spread = random.choice(awkward, members), random.normal(size=members).round(2).astype(dtype)
    counts = random.integers(0, 9, members).astype(np.int32)

    @jit()
    def orders(counts, tied, spread):
        return sort_order(tied, spread), sort_order(counts, tied, first_at_most=8), sort_order(counts - 4)

    with jax.enable_x64(dtype == np.float64):
        found = orders(counts, tied, spread)
    for ours, keys in zip(found, [(spread, tied), (tied, counts), (counts,)], strict=True):
        np.testing.assert_array_equal(ours, np.lexsort(keys))


@pytest.mark.parametrize("length", [46_340, 46_341])
def test_a_permutation_is_inverted_either_side_of_what_one_integer_holds(length):
    order = np.random.default_rng(0).permutation(length).astype(np.int32)
    np.testing.assert_array_equal(jit()(placed_at)(order), np.argsort(order))
