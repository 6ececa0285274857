"""From `solve` and the command line: without HiGHS `exact` is an error, and the rest go on and say so."""

import subprocess
import sys

import pytest

import jaxopt_sc as sc
from jaxopt_sc.core.errors import ResultWarning

FAILURES = {
    "missing": ("raise ImportError('no libhighs')", "ImportError: no libhighs"),
    "dying": ("import os\ndef Highs():\n    os._exit(9)", "exit status 9"),
}
SLOW = pytest.mark.exhaustive


@pytest.mark.parametrize("failure", FAILURES)
@pytest.mark.parametrize("example", ["channel-1", "jit-1", "purchaser-2", "vmi-3", "pricing-6x4"])
def test_exact_is_an_error_with_the_cause(example, failure, highspy_is):
    source, cause = FAILURES[failure]
    highspy_is(source)
    with pytest.raises(sc.SolverError, match=cause):
        sc.solve(sc.load(example), "exact")


@pytest.mark.parametrize(
    ("example", "algorithm", "generations"),
    [
        ("channel-1", "auto", 20),
        pytest.param("jit-1", "auto", 200, marks=SLOW),
        pytest.param("purchaser-2", "auto", 20, marks=SLOW),
        pytest.param("vmi-3", "auto", 200, marks=SLOW),
        pytest.param("pricing-6x4", "auto", 200, marks=SLOW),
        pytest.param("channel-1", "ga", 20, marks=SLOW),
        pytest.param("jit-1", "ga", 200, marks=SLOW),
        pytest.param("purchaser-2", "de", 20, marks=SLOW),
    ],
)
@pytest.mark.parametrize("failure", FAILURES)
def test_the_search_goes_on_and_says_so(example, algorithm, generations, failure, highspy_is):
    # Two copies, since an instance remembers its relaxation.
    problem, twin = (sc.load(example) for _ in range(2))
    optimum = next(iter(sc.solve(twin, "exact").objectives.values()))
    source, cause = FAILURES[failure]
    highspy_is(source)
    with pytest.warns(ResultWarning, match=cause):
        result = sc.solve(problem, algorithm, generations=generations)
    assert result.feasible and result.bound is None
    assert any(cause in note for note in result.notes)
    assert next(iter(result.objectives.values())) == pytest.approx(optimum, rel=0.01)


def test_the_command_fails_with_the_cause(highspy_is, tmp_path):
    highspy_is(FAILURES["missing"][0])
    command = [sys.executable, "-m", "jaxopt_sc", "solve", "channel-1", "--algorithm", "exact"]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert ended.returncode != 0
    assert "no libhighs" in ended.stderr and "Traceback" not in ended.stderr
