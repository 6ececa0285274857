import doctest
from importlib import import_module
from pathlib import Path

import pytest

FOLDERS = sorted(path.parent.name for path in (Path(__file__).parents[2] / "problems").glob("*/model.py"))


@pytest.mark.parametrize("folder", FOLDERS)
def test_each_model_has_an_example_that_runs(folder):
    outcome = doctest.testmod(import_module(f"jaxopt_sc.problems.{folder}"), verbose=False, report=False)
    assert outcome.attempted and not outcome.failed
