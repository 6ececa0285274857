"""A seed gives the run that it gave in the first release, so that moving code changes no search.

The runs are short, since rounding differs between processors and would in time part them.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxopt_sc as sc
from tests import toys

PINNED = Path(__file__).parents[1] / "fixtures" / "seeded-1.json"
SEARCHES = ("ga", "de", "vdo")
OWN = [f"{problem} {name}" for problem in ("mixed", "bowl") for name in SEARCHES] + ["mixed nsga2"]
EXAMPLES = ("vmi-5", "flowers-low", "purchaser-2", "jit-1", "channel-1")
MODELS = [f"{example} {name}" for example in EXAMPLES for name in SEARCHES]


def run(case):
    name, algorithm = case.split()
    problem, generations = (sc.load(name), 3) if name in EXAMPLES else (getattr(toys, name)(), 12)
    if algorithm == "nsga2":
        front = sc.front(problem, seed=5, generations=generations)
        return {"settings": front[0].settings, "figures": front.values.ravel().tolist()}
    result = sc.solve(problem, algorithm, seed=5, generations=generations, polish=False)
    return {"settings": result.settings, "figures": np.nan_to_num(result.history).tolist()}


@pytest.mark.parametrize("case", OWN + [pytest.param(case, marks=pytest.mark.exhaustive) for case in MODELS])
def test_a_seed_gives_the_released_run(case):
    pinned, found = json.loads(PINNED.read_text())[case], run(case)
    assert found["settings"].items() >= pinned["settings"].items()
    np.testing.assert_allclose(found["figures"], pinned["figures"], rtol=1e-4)
