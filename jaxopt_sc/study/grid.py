"""A study as plain data: what is run, and what comes back. Ray's driver imports this, so it needs no JAX."""

import hashlib
import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

Row = dict[str, Any]
Recipe = Mapping[str, Any]
"""How to solve: `algorithm`, its `settings`, `front` if it finds one, and arguments of `solve` or `front`."""


@dataclass(frozen=True)
class Cell:
    """One instance, at one point of the sweeps, under one algorithm with one choice of settings."""

    instance: str
    model: str | None
    """None for a user's own problem."""
    directions: Mapping[str, str]
    """"min" or "max", for each of the model's objectives."""
    point: Mapping[str, Any]
    """The swept values, by column: `set.FIELD` or `scale.FIELD`."""
    algorithm: str
    varied: Mapping[str, Any]
    """The settings that the study varies, by column: `setting.NAME`."""
    seeds: list[int]
    batch: int
    digest: str
    """Of the instance's content."""
    recipe: Recipe
    key: str
    """Of all that decides a result but the seed. Names, order and the batch are no part of it."""


@dataclass(frozen=True)
class ScriptInstance:
    """A user's own problem, to be run. One comes from the study's file or dict, and never from a store."""

    path: str
    name: str
    sources: tuple[tuple[str, bytes], ...]
    """The file and then its neighbours, by their paths in its folder."""
    digest: str


Instance = bytes | ScriptInstance
"""What a batch is run on: a model's packed document, or a script."""


@dataclass(frozen=True)
class Grid:
    name: str
    source: str | None
    """The text of the study file."""
    cells: list[Cell]
    instances: Mapping[str, bytes]
    """Packed instance documents, by digest."""
    inputs: list[Path] = field(default_factory=list)
    scripts: Mapping[str, ScriptInstance] = field(default_factory=dict)
    """By digest. Their documents only say what they were."""


@dataclass(frozen=True)
class SeedBatch:
    """Runs of one cell that go through one vmapped program, and are stored together or not at all."""

    key: str
    digest: str
    recipe: Recipe
    seeds: list[int]
    width: int
    """The last seed is repeated up to this many, to use a program that is compiled anyway."""


@dataclass(frozen=True)
class FinishedRun:
    seed: int
    figures: Row = field(default_factory=dict)
    """What the tables need."""
    document: bytes | None = None
    """The whole result or front, packed."""
    error: str | None = None


def packed(document: Any) -> bytes:
    return zlib.compress(json.dumps(document, allow_nan=False).encode())


def unpacked(content: bytes) -> Any:
    return json.loads(zlib.decompress(content))


def _canonical(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _canonical(entry) for name, entry in value.items()}
    return int(value) if isinstance(value, float) and value.is_integer() else value


def fingerprint(document: Mapping[str, Any]) -> str:
    """The same for 10 and 10.0, and for any order of keys."""
    return hashlib.sha256(json.dumps(_canonical(document), sort_keys=True).encode()).hexdigest()[:24]


def shown(value: Any) -> str:
    """A value as a study file spells it."""
    if isinstance(value, Mapping):
        return " ".join(f"{name}={shown(entry)}" for name, entry in value.items())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(shown, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def described(point: Mapping[str, Any]) -> str:
    """Columns of sweeps and their values, such as `policy=vmi, capacity x2`."""
    changes = ((*column.split(".", 1), shown(value)) for column, value in point.items())
    return ", ".join(f"{name}{' x' if way == 'scale' else '='}{value}" for way, name, value in changes)


def aim(recipe: Recipe) -> str:
    """What a run optimises. Only runs with the same aim are compared."""
    if "front" in recipe:
        return "front"
    if "weights" in recipe:
        return shown(recipe["weights"]) + (" by range" if recipe.get("scaling") == "range" else "")
    return recipe["objective"]
