import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxopt_sc.operators import rng

KEY = jnp.asarray(rng.seed_key(0))
N = 200_000


@pytest.mark.parametrize(
    ("draw", "law"), [(rng.uniform, "uniform"), (rng.normal, "norm"), (rng.cauchy, "cauchy")]
)
def test_draws_follow_their_law(draw, law):
    values = np.asarray(draw(KEY, (N,)))
    assert np.isfinite(values).all() and stats.kstest(values, law).pvalue > 1e-3


def test_neighbouring_draws_keys_and_seeds_are_independent():
    streams = [rng.bits(key, (N,)) for key in (KEY, *rng.split(KEY), jnp.asarray(rng.seed_key(1)))]
    across_generations = jax.vmap(rng.bits)(rng.split(KEY, N))
    pairs = [(streams[0], other) for other in streams[1:]] + [(streams[1], streams[2])]
    pairs += [(one[:-lag], one[lag:]) for one in (streams[0], across_generations) for lag in (1, 2, 128)]
    for a, b in pairs:
        for shift in (0, 28):
            cells = (np.asarray(a) >> shift & 15) * 16 + (np.asarray(b) >> shift & 15)
            assert stats.chisquare(np.bincount(cells, minlength=256)).pvalue > 1e-4


def test_integers_and_choice_are_fair():
    assert stats.chisquare(np.bincount(rng.integers(KEY, 7, (N,)))).pvalue > 1e-3
    picks = jax.vmap(rng.choice, (0, None))(rng.split(KEY, N), jnp.array([0.0, 1, 0, 3]))
    np.testing.assert_allclose(np.bincount(picks) / N, [0, 0.25, 0, 0.75], atol=0.005)
