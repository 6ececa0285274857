"""Which devices a search runs on, how it is spread over them, and how much memory each has."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from .._xla import chosen_device
from ..algorithms.layout import MEMBERS, RUNS
from ..core.errors import InputError

Device = Any
DeviceChoice = str | Device | Sequence[Device] | None

MEMORY_VARIABLE = "JAXOPT_SC_MEMORY_GB"
_PLATFORMS = ("cpu", "gpu", "tpu", "cuda", "rocm")
# With fewer, exchanging parents between devices would cost more than it saves.
_LEAST_MEMBERS_A_DEVICE = 1024
_USABLE_SHARE = 0.7


def is_open(choice: DeviceChoice) -> bool:
    """Whether the user has named no device, here or to JAX."""
    return (
        choice is None or (isinstance(choice, str) and choice.strip().lower() == "auto")
    ) and not chosen_device()


def is_accelerator(device: Device) -> bool:
    return bool(device.platform != "cpu")


def local_devices(choice: DeviceChoice) -> list[Device]:
    """All those of the best backend, or of one that is named ("gpu"); or just those given ("gpu:1")."""
    if is_open(choice):
        return jax.local_devices()
    if choice is None or (isinstance(choice, str) and choice.strip().lower() == "auto"):
        choice = chosen_device()
    if not isinstance(choice, str):
        listed: list[Device] = list(choice) if isinstance(choice, list | tuple) else [choice]
        if not all(isinstance(one, jax.Device) for one in listed) or len({d.platform for d in listed}) != 1:
            raise InputError(f"device: expected cpu, gpu, tpu or JAX devices of one kind, not {choice!r}")
        return list(dict.fromkeys(listed))
    platform, colon, number = choice.strip().lower().partition(":")
    if platform not in _PLATFORMS or (colon and not number.isdecimal()):
        raise InputError(f"device: expected cpu, gpu or tpu, or one of them as in gpu:0, not {choice!r}")
    try:
        found = jax.local_devices(backend=platform)
    except RuntimeError:
        advice = "" if platform == "cpu" else "; it needs the hardware, and a build of JAX for it"
        raise InputError(
            f"device: JAX finds no {platform} here, only {jax.default_backend()}{advice}"
        ) from None
    if colon and int(number) >= len(found):
        raise InputError(f"device: there is no {choice}; the last is {platform}:{len(found) - 1}")
    return [found[int(number)]] if colon else found


def mesh_for(devices: Sequence[Device], runs: int, population: int) -> Mesh | None:
    """Several runs are dealt out whole; a lone one splits its population, into equal parts."""
    if runs > 1:
        axis, used = RUNS, math.ceil(runs / math.ceil(runs / len(devices)))
    else:
        most = min(len(devices), population // _LEAST_MEMBERS_A_DEVICE)
        axis, used = MEMBERS, max((n for n in range(1, most + 1) if population % n == 0), default=1)
    return Mesh(np.array(devices[:used]), (axis,)) if used > 1 else None


def described(device: Device, count: int) -> str:
    return device.device_kind if count == 1 else f"{count} x {device.device_kind}"


def _host_bytes() -> float:
    """The machine's memory, or its container's. Not what is free, so that slices repeat from run to run."""
    limits = [math.inf]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        try:
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def memory_bytes(device: Device, used: int) -> float:
    """What one program may take on each of `used` devices like this one."""
    if text := os.environ.get(MEMORY_VARIABLE):
        try:
            gigabytes = float(text)
        except ValueError:
            gigabytes = math.nan
        if not gigabytes > 0:
            raise InputError(f"{MEMORY_VARIABLE}: must be a number above 0, not {text!r}")
        return gigabytes * 1e9
    if device.platform == "cpu":
        return _USABLE_SHARE * _host_bytes() / used
    return _USABLE_SHARE * (device.memory_stats() or {}).get("bytes_limit", math.inf)
