"""Choosing a device and placing arrays on it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax


@contextmanager
def in_float64() -> Iterator[None]:
    """On the CPU where there is one, since some accelerators lack float64."""
    try:
        device = jax.devices("cpu")[0]
    except RuntimeError:
        device = jax.devices()[0]
    with jax.enable_x64(True), jax.default_device(device):
        yield


def chosen_device() -> Any:
    """The device, or the name of a platform, that the user has made JAX's default; or None."""
    return jax.config.values["jax_default_device"]


def on_device(device: Any) -> jax.sharding.Sharding:
    """The sharding that keeps an array whole on one device."""
    make = getattr(jax.sharding, "make_single_device_sharding", None) or jax.sharding.SingleDeviceSharding
    return make(device)
