import jax.numpy as jnp
import pytest

import jaxopt_sc as sc
from tests.cli.conftest import run  # noqa: F401


@pytest.fixture(scope="session")
def towns():
    """Three labelled buyers, who want more than the vendor has."""
    data = {**sc.load("vmi-3").instance.parameters, "capacity": 3100}
    return sc.build("green-vmi", sets={"buyer": ["Qom", "Rasht", "Yazd"]}, data=data, name="towns")


@pytest.fixture(scope="session")
def glassworks():
    """Hillier and Lieberman's Wyndor example: the optimum is 36, and the shadow prices are 0, 1.5 and 1."""
    return sc.Problem(
        {"batches": sc.Real(0, 100, shape=2)},
        {"profit": sc.maximize(lambda plan, data: jnp.dot(data["margin"], plan["batches"]))},
        {"hours": sc.at_most(lambda plan, data: data["use"] @ plan["batches"], [4, 12, 18])},
        {"margin": [3.0, 5.0], "use": [[1.0, 0.0], [0.0, 2.0], [3.0, 2.0]]},
    )
