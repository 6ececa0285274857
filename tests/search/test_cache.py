"""The cache on disk spares tracing and compiling, and never serves another program."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxopt_sc as sc
from jaxopt_sc import _jit
from jaxopt_sc._cache import folder, keys
from jaxopt_sc.operators import rng

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the user's folder is set by XDG_CACHE_HOME")


@pytest.fixture
def cache(tmp_path):
    sc.use_cache(tmp_path)
    return tmp_path


@pytest.fixture
def counts(monkeypatch):
    """How many programs were compiled since it was last asked."""
    started, in_background = [], _jit.in_background
    monkeypatch.setattr(_jit, "in_background", lambda work: started.append(work) or in_background(work))
    return lambda: (len(started), started.clear())[0]


def test_a_repeated_command_traces_nothing(tmp_path):
    environment = {name: value for name, value in os.environ.items() if name != folder.VARIABLE}
    environment |= {"XDG_CACHE_HOME": str(tmp_path), "JAX_LOG_COMPILES": "1"}
    arguments = ["solve", "channel-1", "--algorithm", "de", "--generations", "3"]

    def run():
        done = subprocess.run(
            [sys.executable, "-m", "jaxopt_sc", *arguments], env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        profit = [line for line in done.stdout.splitlines() if line.startswith("profit")]
        return profit, "advance" in done.stderr, "XLA compilation" in done.stderr

    profit, *cold = run()
    assert profit and cold == [True, True] and run() == (profit, False, False)
    assert (tmp_path / "jaxopt-sc").stat().st_mode & 0o077 == 0


def test_damage_and_files_that_others_can_write_are_replaced(cache, counts):
    def drawn():
        return _jit.jit()(rng.uniform)(rng.seed_key(1)), counts()

    value, _ = drawn()
    assert drawn() == (value, 0)
    (entry,) = cache.iterdir()
    for spoil in (lambda: entry.write_bytes(entry.read_bytes()[:-9] + bytes(9)), lambda: entry.chmod(0o666)):
        spoil()
        assert drawn() == (value, 1) and drawn() == (value, 0)


def test_a_constant_or_function_that_was_replaced_in_memory_is_seen(cache, monkeypatch):
    def drawn():
        return float(_jit.jit()(rng.uniform)(rng.seed_key(1)))

    value = drawn()
    for name, other in (("_FIRST", np.uint32(12345)), ("unit", lambda word, dtype: jnp.zeros(()))):
        with monkeypatch.context() as patch:
            patch.setattr(rng, name, other)
            assert drawn() != value
        assert drawn() == value


def test_source_that_changed_since_the_import_has_no_key(cache, monkeypatch):
    assert keys.of_source(rng.uniform) not in (None, keys.of_source(rng.normal))
    monkeypatch.setattr(keys, "IMPORTED_AT", 0)
    monkeypatch.setattr(keys, "_sources", keys._sources.__wrapped__)
    assert keys.of_source(rng.uniform) is None


def test_other_people_s_functions_are_known_by_what_they_compute(cache, counts):
    table, first, second = np.arange(3000, dtype=np.float32), np.float32(2), np.float32(5)

    def run(function):
        return float(_jit.jit()(function)(first, second)), counts()

    assert run(lambda a, b: (a * table).max()) == (5998, 1)
    assert run(lambda a, b: (a * table).max()) == (5998, 0)
    assert run(lambda a, b: (b * table).max()) == (14995, 1)
    table = np.where(table == 1500, 4000, table)
    assert run(lambda a, b: (a * table).max()) == (8000, 1)
    with jax.enable_x64(True):
        assert run(lambda a, b: (a * table).max()) == (8000, 1)


def test_a_user_s_problem_is_kept_and_a_changed_one_is_not_served(cache, counts):
    def best(aim):
        _jit._compilations.clear()
        problem = sc.Problem(
            {"n": sc.Integer(0, 9)}, {"miss": sc.minimize(lambda plan: abs(plan["n"] - aim))}
        )
        return int(sc.solve(problem, "de", generations=2, polish=False).plan["n"]), counts() > 0

    assert [best(aim) for aim in (3, 3, 4)] == [(3, True), (3, False), (4, True)]


def test_what_a_kept_program_returns_can_go_into_a_new_loop(cache):
    def doubled(values):
        return jax.lax.fori_loop(0, 3, lambda _, values: jnp.where(values > 0, 2 * values, 0), values)

    for number in range(2):
        made = _jit.jit()(lambda values: values + 1)(np.ones((2, 3), np.float32))
        assert (_jit.jit()(lambda values, n=number: doubled(values) + n)(made) == 16 + number).all()


@pytest.mark.parametrize(("flags", "variable"), [(["--no-cache"], ""), ([], "off"), ([], "0")])
def test_it_can_be_turned_off(monkeypatch, flags, variable):
    from jaxopt_sc.cli.main import app

    monkeypatch.setenv(folder.VARIABLE, variable)
    app([*flags, "models"], standalone_mode=False)
    assert not folder.is_on()


def test_only_its_own_oldest_entries_are_pruned(monkeypatch, cache):
    names = ["notes.txt", f"jit_advance-{'0' * 64}-cache", *(f"{digit * 64}.program" for digit in "12")]
    for age, name in enumerate(names):
        (cache / name).write_bytes(bytes(1000))
        os.utime(cache / name, (age, age))
    monkeypatch.setattr(folder, "_MOST_BYTES", 1500)
    folder.save("3" * 64, "entry")
    assert {path.name for path in cache.iterdir()} == {names[0], names[3], f"{'3' * 64}.program"}
    assert folder.load("3" * 64) == "entry"


def test_a_folder_that_cannot_be_written_is_no_error(cache):
    (cache / "file").touch()
    sc.use_cache(cache / "file" / "below")
    assert 0 < _jit.jit()(rng.uniform)(rng.seed_key(1)) < 1
