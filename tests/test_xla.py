import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxopt_sc import _xla
from jaxopt_sc._xla import barrier, jit, one_kernel

LARGE = np.sqrt(np.arange(400_000, dtype=np.float32))


def test_a_kernel_takes_large_constants_ignored_operands_and_one_large_result():
    @jit()
    def program(values, place, lone):
        return one_kernel(lambda values: barrier(values * LARGE) + lone[place] + place * 0)(values)

    found = program(np.full_like(LARGE, 2), np.int32(0), np.ones(1, np.float32))
    np.testing.assert_allclose(found, 2 * LARGE + 1, rtol=1e-6)


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="kernels are for the CPU")
def test_a_kernel_that_xla_refuses_is_run_without(monkeypatch):
    monkeypatch.setattr(_xla, "_KERNELS", {})
    # The other tests keep their programs.
    monkeypatch.setattr(jax, "clear_caches", lambda: program._programs.clear())
    program = jit()(lambda values: one_kernel(jnp.sort)(values))
    assert program(np.array([3, 1, 2], np.int32)).tolist() == [1, 2, 3]
    assert _xla._KERNELS == {"work": False}
