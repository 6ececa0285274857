"""NumPy's account of JAX's operations, against XLA's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxopt_sc as sc
from jaxopt_sc.core.assessment import Assessor
from jaxopt_sc.core.deadline import Deadline
from jaxopt_sc.core.interpreter import Interpreted

ODD = np.array([0.0, -0.5, 2.5, -1.5, 0.49999999999999994, 1e30, -1e30, np.inf, -np.inf, np.nan])


def arithmetic(x, i):
    odd, whole = jnp.asarray(ODD), i[0]
    return [
        *(
            f(x)
            for f in (jnp.abs, jnp.ceil, jnp.cos, jnp.exp, jnp.expm1, jnp.log, jnp.log1p, jnp.sqrt, lax.erfc)
        ),
        *(
            f(odd)
            for f in (jnp.round, lax.round, jnp.floor, jnp.sign, jnp.isfinite, jnp.nan_to_num, jax.nn.relu)
        ),
        *(odd.astype(kind) for kind in (np.int32, np.int64, np.uint32, bool)),
        *(f(whole[:, None], whole) for f in (jnp.floor_divide, jnp.remainder, jnp.fmod, jnp.bitwise_xor)),
        lax.div(whole, whole[::-1]),
        *(
            f(odd[:, None], odd)
            for f in (jnp.maximum, jnp.minimum, jnp.less_equal, jnp.not_equal, jnp.divide)
        ),
        *(x**3, x**-2, jnp.abs(x) ** x, x % 0.3, lax.clamp(-0.2, x, 0.4), lax.select_n(i % 3, i, -i, 2 * i)),
    ]


def arrangements(x, i):
    return [
        *(x.T.reshape(4, -1), jnp.flip(x, (0, 2)), x[1:, ::2, -1], jnp.roll(x, 2, 1), jnp.tile(i, (2, 2))),
        *(
            *jnp.split(x, [1, 3], 2),
            *jnp.unstack(x, axis=1),
            jnp.stack([x, -x], 2),
            jnp.concatenate([x, x], 1),
        ),
        lax.pad(x, 9.0, [(1, 0, 0), (-1, 2, 1), (0, -2, 2)]),
        lax.broadcast_in_dim(i, (2, 2, 7, 5), (1, 3)),
        lax.dynamic_slice(x, (i[0, 0], i[0, 1], i[0, 2]), (2, 2, 3)),
        lax.dynamic_update_slice(x, -x[:2, :1], (i[1, 0], i[1, 1], i[1, 2])),
        *(jnp.sort(x, 1), jnp.argsort(i), jnp.argsort(jnp.asarray(ODD)), jnp.lexsort((x[0, 0], i[0] % 2))),
    ]


def reductions(x, i):
    def step(total, row):
        return total * 0.5 + row, total.sum()

    return [
        *(f(x, axis=axes) for f in (jnp.sum, jnp.prod, jnp.max, jnp.min) for axes in (None, 1, (0, 2))),
        *((i > 0).any(0), (i > 0).all(1), i.argmax(1), i.argmin(0), jnp.asarray(ODD).argmax()),
        *(f(x, 1, reverse) for f in (lax.cumsum, lax.cummax, lax.cumprod) for reverse in (False, True)),
        *(jnp.einsum("abc,adc->dab", x, x), x @ x[0, 0], i @ i.T),
        *lax.scan(step, x[0], x, reverse=True),
    ]


def indexing(x, i):
    """Many of the indices are out of range, and some repeat."""
    found = [jnp.take_along_axis(x[0, :2], i, 1), jax.vmap(lambda row, at: row[at])(x[:2], i)]
    found += [jax.vmap(lambda at: lax.dynamic_slice(x, (at, at // 2, at), (2, 2, 2)))(i[0])]
    found += [jax.vmap(lambda row, at: row.at[at].add(1.0))(x[:2], i), x.at[i[0, 0], 1].set(7.0)]
    for mode in ("fill", "clip"):
        for index in (i, (slice(None), i[0]), (i[0], slice(1, 3), i[1]), (i[0, 0], i[0, 1], i[0, 2])):
            part = x.at[index].get(mode=mode)
            news = jnp.cos(jnp.arange(part.size)).reshape(part.shape)
            found += [part, *(getattr(x.at[index], how)(news, mode=mode) for how in ("add", "max"))]
    return [*found, x.at[i].min(0.0)]


@pytest.mark.parametrize("function", [arithmetic, arrangements, reductions, indexing])
def test_it_equals_xla(function, monkeypatch):
    with jax.enable_x64(True):
        interpreted, compiled = Interpreted(function), jax.jit(function)
        monkeypatch.setattr(interpreted, "compiled", None)
        for random in map(np.random.default_rng, range(20)):
            values = random.normal(size=(3, 4, 5)), random.integers(-6, 7, (2, 5))
            for place, pair in enumerate(zip(interpreted(*values), compiled(*values), strict=True)):
                np.testing.assert_allclose(
                    *pair, rtol=1e-12, atol=1e-14, strict=True, err_msg=f"result {place}"
                )


def test_what_numpy_lacks_is_compiled():
    halved = Interpreted(lambda x: lax.while_loop(lambda x: x > 1, lambda x: x / 2, x))
    assert halved(np.float32(12)) == 0.75


@pytest.mark.parametrize("name", ["vmi-3", "flowers-low", "purchaser-2", "jit-2-markdown", "channel-1"])
def test_a_model_s_plan_is_checked_without_compiling(name, monkeypatch):
    monkeypatch.setattr(Interpreted, "compiled", None)
    problem = sc.load(name)
    plan = problem.model.first_plan(problem.instance, Deadline())
    assert not Assessor(problem)(plan).violations and problem.model.tables(plan, problem.instance)
