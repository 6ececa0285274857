"""A user's loops give the same answers as kernels, with each operation that a kernel may hold."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxopt_sc import _jit, _xla


def arithmetic(stock, x, i):
    smooth = jnp.tanh(jnp.sin(stock) + jnp.cos(x)) + jnp.log(jnp.exp(-jnp.abs(stock)) + 2) ** x
    steps = jnp.floor(x) + jnp.ceil(x) - jnp.round(x) + jnp.sign(x) + i % 3 + i // 2
    return lax.clamp(-9.0, jax.nn.relu(smooth) / (1 + jnp.square(x)) + jnp.sqrt(stock**2) / 2, 9.0) + steps


def reductions(stock, x, i):
    short = ((stock > x).any() & ~(stock <= 0).all()) | (i != 2) | (x < 0.5) | (i == 1) | (x >= 2)
    ends = stock.max() - stock.min() + jnp.tanh(stock.prod()) + stock.argmax() - stock.argmin()
    return (jnp.cumsum(stock) + lax.cummax(stock) + lax.cummin(stock) + stock.sum()) / 20 + ends / 9 + short


def shapes(stock, x, i):
    grid = jnp.stack([stock, stock[::-1]]).T.reshape(2, 4)
    first, second = jnp.split(grid, 2)
    top, _ = jnp.unstack(grid)
    window = lax.dynamic_slice(jnp.pad(jnp.roll(top, 1), 2), (i,), (2,))
    return first[0] - second.squeeze() / 2 + jnp.arange(4) * x + window.sum() / 4 + stock[i] / 4


def scatters(stock, x, i):
    stock = lax.dynamic_update_slice(stock, stock[:2], (i,))
    return stock.at[i].add(x).at[i - 1].max(x).at[0].min(x).at[jnp.array([i, 3 - i])].set(0.5)


def branches(stock, x, i):
    halved = lax.while_loop(lambda left: left.max() > 1, lambda left: left / 2, stock + 3 * x)
    return lax.cond(
        i > 1, lambda: jnp.minimum(halved, x), lambda: lax.fori_loop(0, 3, lambda n, s: s + n, halved)
    )


def sorts(stock, x, i):
    return jnp.sort(stock * x) + jnp.outer(stock, stock) @ jnp.full(4, 0.01)


def both_ways(body, members, dtype):
    def ledger(amounts, places):
        def period(stock, step):
            return body(stock, *step).astype(dtype), stock[0]

        stock, firsts = lax.scan(period, jnp.arange(4, dtype=dtype), (amounts, places))
        return (
            stock.sum()
            + firsts.sum()
            + jax.jit(lambda a: lax.scan(period, stock, (a, places))[0][0])(amounts)
        )

    random = np.random.default_rng(0)
    plans = random.random((members, 5)).astype(dtype), random.integers(4, size=(members, 5), dtype=np.int32)
    program = _xla.trace(ledger, *(plan[0] for plan in plans))

    def evaluated(*plans):
        with _xla.loops_as_kernels(members):
            return jax.vmap(lambda *plan: program.run(*program.constants.values(), *plan)[0])(*plans)

    compiled = _jit.jit()(evaluated).compiled(*plans)
    np.testing.assert_allclose(compiled(*plans), jax.jit(jax.vmap(ledger))(*plans), rtol=1e-4)
    return "xla_cpu_small_call" in compiled.as_text()


@pytest.mark.parametrize(
    ("members", "dtype"),
    [(32, np.float32), *(pytest.param(n, np.float64, marks=pytest.mark.exhaustive) for n in (1, 4000))],
)
@pytest.mark.parametrize("body", [arithmetic, reductions, shapes, scatters, branches, sorts])
def test_a_loop_gives_the_same_as_a_kernel(body, members, dtype):
    slower = _xla.slower_path()
    with jax.enable_x64(dtype == np.float64):
        marked = both_ways(body, members, dtype)
    assert _xla.slower_path() == slower
    if _xla.options.marks_kernels() and body is not scatters and members < 100:
        assert marked == (body is not sorts)
