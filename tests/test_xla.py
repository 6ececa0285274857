import warnings
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy.special import gammainc

import jaxopt_sc as sc
from jaxopt_sc import _jit, _xla
from jaxopt_sc._jit import jit
from jaxopt_sc._xla import barrier, one_kernel

pytestmark = pytest.mark.skipif(jax.default_backend() != "cpu", reason="the tuning is for the CPU")

LARGE = np.sqrt(np.arange(400_000, dtype=np.float32))
TRIED = _xla.options._MARKED | {(0, 12, 1)}
KERNEL = 'xla_cpu_small_call="true"'


@pytest.fixture
def afresh(monkeypatch):
    """As in a new process: the installed XLA has yet to be tried, and nothing has been said."""
    monkeypatch.setattr(_xla.options, "_refused_options", cache(_xla.options._refused_options.__wrapped__))
    monkeypatch.setattr(_xla.options, "_slower_because", None)


@pytest.fixture
def tuned(afresh):
    """Releases that we have not tried may be slower, and that is no failure."""
    if _xla.options.RELEASE not in TRIED:
        with warnings.catch_warnings(action="ignore"):
            if cause := _xla.slower_path():
                pytest.skip(f"under this release of JAX, {cause}")


def halvings():
    """A new program with a loop in a kernel, and a barrier in the loop."""

    def count(values):
        def halve(state):
            return barrier(state[0] // 2), state[1] + 1

        return lax.while_loop(lambda state: state[0].max() > 0, halve, (values, 0))[1]

    return jit()(lambda values: one_kernel(count)(values))


def warned_while(action):
    with warnings.catch_warnings(record=True, action="always") as caught:
        action()
    return [str(warning.message) for warning in caught if "slower path" in str(warning.message)]


def run_two_programs():
    assert halvings()(np.arange(1000, dtype=np.int32)) == 10
    assert halvings()(np.arange(5, dtype=np.int32)) == 3


def test_a_kernel_takes_large_constants_ignored_operands_and_one_large_result():
    @jit()
    def program(values, place, lone):
        return one_kernel(lambda values: barrier(values * LARGE) + lone[place] + place * 0)(values)

    found = program(np.full_like(LARGE, 2), np.int32(0), np.ones(1, np.float32))
    np.testing.assert_allclose(found, 2 * LARGE + 1, rtol=1e-6)


def test_a_tuned_release_makes_a_kernel_of_a_loop_and_says_nothing(tuned):
    assert warned_while(run_two_programs) == []
    assert KERNEL in halvings().compiled(np.arange(1000, dtype=np.int32)).as_text()


@pytest.mark.parametrize("release", [(0, 8, 0), (0, 11, 3), (0, 12, 2), (1, 0, 0)])
def test_a_release_that_we_have_not_tried_gets_no_marks(afresh, monkeypatch, release):
    """Simulated: only the number changes. XLA may abort on a mark, so none must reach it."""
    monkeypatch.setattr(_xla.options, "RELEASE", release)
    monkeypatch.setattr(_xla.kernels, "_marked", lambda *_, **__: pytest.fail("a kernel was marked"))
    said = warned_while(run_two_programs)
    assert len(said) == (_xla.slower_path() is not None)
    assert said or KERNEL in halvings().compiled(np.arange(1000, dtype=np.int32)).as_text()


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({"xla_option_that_is_gone": True}, "XLA refuses"),
        ({"xla_disable_hlo_passes": "small-while-loop-hoisting"}, "does not compile a loop as one kernel"),
    ],
)
def test_a_slower_release_is_right_and_says_so_once(afresh, monkeypatch, changed, cause):
    """Simulated: a later XLA that has dropped an option, or that no longer hoists loops."""
    monkeypatch.setattr(_xla.options, "RELEASE", (0, 99, 0))
    monkeypatch.setattr(_xla.options, "_wanted_options", lambda *_, **__: changed)
    (said,) = warned_while(run_two_programs)
    assert "jaxlib 0.99.0" in said and cause in said


def test_a_program_that_xla_refuses_in_its_tuned_form_runs_without(tuned):
    if not _xla.options.marks_kernels():
        pytest.skip("only a marked kernel cannot hold a sort")
    program = jit()(lambda values: one_kernel(jnp.sort)(values))
    with pytest.warns(RuntimeWarning, match="slower path"):
        assert program(np.array([3, 1, 2], np.int32)).tolist() == [1, 2, 3]
    assert KERNEL in halvings().compiled(np.arange(1000, dtype=np.int32)).as_text()


def test_a_failure_while_running_is_raised_and_costs_no_speed(tuned):
    calls = []

    def failing(values):
        calls.append(values)
        raise ValueError("the simulator is down")

    program = jit()(lambda values: jax.pure_callback(failing, values, values))
    with pytest.raises(Exception, match="the simulator is down"):
        program(np.ones(2, np.float32)).block_until_ready()
    assert len(calls) == 1 and _xla.slower_path() is None


@pytest.mark.parametrize(
    ("example", "algorithm", "has_loops"),
    [
        ("flowers-low", None, False),
        pytest.param("vmi-5", "ga", False, marks=pytest.mark.exhaustive),
        pytest.param("purchaser-2", "vdo", True, marks=pytest.mark.exhaustive),
        pytest.param("jit-1", "ga", True, marks=pytest.mark.exhaustive),
        pytest.param("channel-1", "ga", False, marks=pytest.mark.exhaustive),
    ],
)
def test_the_main_job_and_the_models_are_on_the_tuned_path(tuned, monkeypatch, example, algorithm, has_loops):
    searches, compiled = [], _jit.Jitted.compiled

    def recording(self, *values):
        program = compiled(self, *values)
        if self.__name__ == "advance":
            searches.append(program.as_text())
        return program

    monkeypatch.setattr(_jit.Jitted, "compiled", recording)
    options = {"algorithm": algorithm} if algorithm else {}
    assert warned_while(lambda: sc.solve(sc.load(example), generations=2, **options)) == []
    assert searches
    for text in searches:
        assert "opt-barrier(" in text
        assert KERNEL in text or not has_loops


MATRIX = (np.eye(6) * 3 + np.random.default_rng(0).random((6, 6))).astype(np.float32)
SLOTS = np.array([0, 2, 2, 1, 0, 2])
# What a user's objective may hold: in JAX, and in NumPy.
OPERATIONS = {
    "scatter": (lambda x: jnp.zeros(3).at[SLOTS].add(x).max(), lambda x: np.bincount(SLOTS, x).max()),
    "histogram": (
        lambda x: jnp.zeros(4).at[(x > 0.5).astype(int)].add(x)[1],
        lambda x: x[x > 0.5].sum(),
    ),
    "sort": (lambda x: jnp.sort(x)[1], lambda x: np.sort(x)[1]),
    "top_k": (lambda x: lax.top_k(x, 2)[0].sum(), lambda x: np.sort(x)[-2:].sum()),
    "cumsum": (lambda x: jnp.cumsum(x - 0.5).max(), lambda x: np.cumsum(x - 0.5).max()),
    "product": (lambda x: x @ MATRIX @ x, lambda x: x @ MATRIX @ x),
    "solve": (lambda x: jnp.linalg.solve(MATRIX, x).sum(), lambda x: np.linalg.solve(MATRIX, x).sum()),
    "fft": (lambda x: jnp.abs(jnp.fft.rfft(x)).sum(), lambda x: np.abs(np.fft.rfft(x)).sum()),
    "convolve": (lambda x: jnp.convolve(x, x[:3]).max(), lambda x: np.convolve(x, x[:3]).max()),
    "interp": (
        lambda x: jnp.interp(x, jnp.linspace(0, 1, 6), MATRIX[0]).sum(),
        lambda x: np.interp(x, np.linspace(0, 1, 6), MATRIX[0]).sum(),
    ),
    "cond": (
        lambda x: lax.cond(x[0] > 0.5, jnp.min, jnp.max, x),
        lambda x: x.min() if x[0] > 0.5 else x.max(),
    ),
    "scan": (
        lambda x: lax.scan(lambda stock, bought: (stock / 2 + bought, None), x[0], x)[0],
        lambda x: x[0] / 64 + x @ 0.5 ** np.arange(5, -1, -1),
    ),
    "while": (
        lambda x: lax.while_loop(lambda y: y < 8, lambda y: 2 * y, x[0] + 1),
        lambda x: 8 * (x[0] + 1),
    ),
    "special": (lambda x: jax.scipy.special.gammainc(2.0, x).sum(), lambda x: gammainc(2, x).sum()),
    "callback": (
        lambda x: jax.pure_callback(np.sqrt, x, x, vmap_method="expand_dims")[0],
        lambda x: x[0] ** 0.5,
    ),
}


@pytest.mark.exhaustive
@pytest.mark.parametrize("members", [16, 20_000])
@pytest.mark.parametrize("name", OPERATIONS)
def test_a_users_operation_is_right_in_a_loop_that_xla_may_hoist(name, members):
    """From JAX 0.12.1 on, a whole search may become one kernel, barriers and objective included."""
    ours, theirs = OPERATIONS[name]
    genes = np.random.default_rng(1).random((members, 6), np.float32)

    def summed(genes, times):
        def once(_, state):
            genes = barrier(state[0])
            return genes[::-1], state[1] + jax.vmap(ours)(genes)

        return lax.fori_loop(0, times, once, (genes, jnp.zeros(members)))[1]

    each = np.array([theirs(member) for member in genes.astype(float)])
    np.testing.assert_allclose(jit()(summed)(genes, np.int32(3)), 2 * each + each[::-1], rtol=1e-4, atol=1e-5)
