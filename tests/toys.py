"""Small problems that several test files share, so that their compiled programs are shared too."""

import jax.numpy as jnp
import numpy as np

import jaxopt_sc as sc

LOW, HIGH = np.array([0.1, -2.0, 0.3]), np.array([0.7, 5.0, 0.3])


def _legal(plan):
    x, n, bits = plan["x"], plan["n"], plan["bits"]
    assert jnp.issubdtype(n.dtype, jnp.integer) and jnp.issubdtype(bits.dtype, jnp.integer)
    inside = ((x >= LOW.astype(x.dtype)) & (x <= HIGH.astype(x.dtype))).all() & ((n >= -3) & (n <= 20)).all()
    return inside & ((bits == 0) | (bits == 1)).all() & (jnp.sort(plan["tour"]) == jnp.arange(6)).all()


def worth(plan, data):
    """At most 100 - 5. An illegal plan would win outright, and part of the space gives NaN."""
    x = plan["x"]
    loss = jnp.sum((x - data["aim"]) ** 2) + jnp.sum(jnp.abs(plan["n"] - jnp.array([-3, 17]))).astype(float)
    loss += (jnp.sum(plan["bits"] != jnp.array([1, 0, 1])) + jnp.sum(jnp.abs(jnp.diff(plan["tour"])))).astype(
        float
    )
    value = jnp.where(x[1] < data["nan_below"], jnp.nan, 100 - loss)
    return jnp.where(_legal(plan), value, 1e6)


def total(plan):
    return jnp.sum(plan["x"])


def mixed(limit=10.0, aim=(1.0, 2.0, 0.3), nan_below=-1.0):
    """The best worth is 94.91, at x = (0.7, 2, 0.3); with a limit of 2.5 it is 94.68, at (0.6, 1.6, 0.3)."""
    return sc.Problem(
        {
            "x": sc.Real(LOW, HIGH),
            "n": sc.Integer(-3, 20, shape=2),
            "bits": sc.Binary(3),
            "tour": sc.Permutation(6),
        },
        {"worth": sc.maximize(worth), "total": sc.minimize(total)},
        {"sum": sc.at_most(total, limit)},
        data={"aim": list(aim), "nan_below": nan_below, "label": "text is allowed"},
    )


def _distance(plan):
    return jnp.sum((plan["x"] - 1) ** 2)


def bowl(limit=2.0):
    """The least distance is 1, at x = 0.5."""
    return sc.Problem(
        {"x": sc.Real(-5, 5, shape=4)},
        {"distance": sc.minimize(_distance)},
        {"sum": sc.at_most(total, limit)},
    )
