"""A saved `Optimizer`: a NumPy archive of named arrays and one JSON header. Nothing in it is pickled."""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ..algorithms import registry
from ..algorithms.base import Algorithm, all_settings
from ..core.errors import InputError, require_choice, require_count
from ..core.files import MOST_FILE_BYTES, FilePath, plain, read_bytes, require_format, write_bytes
from ..core.variables import Binary, Choice, Floats, Integer, Permutation, Real, Shares, Variable
from ..search.compiled import Run
from .replay import Replay, Told, checked_variables

FORMAT = 1
_KIND = "jaxopt_sc optimizer"
# Shares are Reals too, so they come first.
_VARIABLES = {kind.__name__: kind for kind in (Shares, Real, Integer, Binary, Choice, Permutation)}
_MALFORMED = (AttributeError, LookupError, MemoryError, OverflowError, RecursionError, TypeError, ValueError)
_UNREADABLE = (*_MALFORMED, EOFError, OSError, RuntimeError, zipfile.BadZipFile, zlib.error)


@dataclass
class Campaign:
    """All that an optimizer knows."""

    variables: dict[str, Variable]
    algorithm: Algorithm
    seed: int
    runs: Run | None = None
    """The state before the present generation; None before the first."""
    told: list[Told] = field(default_factory=list)
    """The present generation's batches so far."""
    asked: Floats | None = None  # [plan, value]
    best: Told | None = None  # one plan
    history: list[float] = field(default_factory=list)
    """The best feasible cost after each tell, or NaN."""
    evaluations: int = 0


def _variable_entry(name: str, variable: Variable) -> dict[str, Any]:
    """Its name and kind, and the arguments that make it again."""
    arguments: dict[str, Any] = {"shape": variable.shape}
    if isinstance(variable, Shares):
        arguments["total"] = variable.total
    elif isinstance(variable, Real | Integer):
        arguments |= {"low": variable.low, "high": variable.high}
        arguments |= {"log": variable.log} if isinstance(variable, Real) else {}
    elif isinstance(variable, Choice):
        options = variable.options
        arguments["options"] = len(options) if isinstance(options, range) else list(map(str, options))
    elif isinstance(variable, Permutation):
        arguments = {"size": variable.size}
    kind = next(kind for kind, made_by in _VARIABLES.items() if isinstance(variable, made_by))
    return {"name": name, "kind": kind, **arguments}


def _variables(entries: list[dict[str, Any]]) -> dict[str, Variable]:
    found = {}
    for entry in map(dict, entries):
        name, kind = entry.pop("name"), entry.pop("kind")
        require_choice(name, kind, _VARIABLES)
        found[name] = _VARIABLES[kind](**entry)
    return checked_variables(found)


def _with_tuples(value: Any) -> Any:
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value


def _algorithm_entry(path: FilePath, algorithm: Algorithm) -> dict[str, Any]:
    kind, settings = type(algorithm), all_settings(algorithm)
    for name, value in settings.items():
        try:
            kept = _with_tuples(json.loads(json.dumps(plain(value)))) == value
        except TypeError:
            kept = False
        if not kept:
            raise InputError(
                f"{path}: {kind.__name__} {name}: only numbers, text and tuples of them can be saved, "
                f"not {value!r}"
            )
    # A subclass that has no name of its own must not come back as its parent.
    own_name = registry.find(kind.name).__name__ == kind.__name__
    return {"name": kind.name, "class": None if own_name else kind.__name__, "settings": settings}


def _subclasses(kind: Any) -> Iterator[type[Algorithm]]:
    for child in kind.__subclasses__():
        yield child
        yield from _subclasses(child)


def _algorithm(entry: dict[str, Any]) -> Algorithm:
    name, class_name = entry["name"], entry["class"]
    if class_name is None:
        kinds = [registry.find(name, "name")] if registry.knows(name) else []
    else:
        kinds = [
            one
            for one in _subclasses(Algorithm)
            if (one.__name__, getattr(one, "name", None)) == (class_name, name)
        ]
    if not kinds:
        raise InputError(
            f"{class_name or name!r} is not known here; define or import its class before loading"
        )
    return kinds[-1](**{name: _with_tuples(value) for name, value in entry["settings"].items()})


def _name(key: tuple[Any, ...]) -> str:
    return "run." + jax.tree_util.keystr(key, simple=True, separator=".")


def _opened(path: FilePath) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and the arrays."""
    content = read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as packed:
            unpacked = sum(entry.file_size for entry in packed.infolist())
        if unpacked > 2 * MOST_FILE_BYTES:
            raise MemoryError
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(str(arrays.pop("header")))
        kind = header["kind"]
    except _UNREADABLE:
        raise InputError(f"{path}: is not a saved Optimizer, or is damaged") from None
    if kind != _KIND:
        raise InputError(f"{path}: kind: is {kind!r}, not a saved Optimizer")
    require_format(path, header, FORMAT)
    return header, arrays


def write(path: FilePath, campaign: Campaign) -> None:
    header = {
        "format": FORMAT,
        "kind": _KIND,
        "variables": [_variable_entry(*named) for named in campaign.variables.items()],
        "algorithm": _algorithm_entry(path, campaign.algorithm),
        "seed": campaign.seed,
        "evaluations": campaign.evaluations,
        "started": campaign.runs is not None,
        "told": len(campaign.told),
        "asked": campaign.asked is not None,
    }
    if Path(path).is_dir():
        raise InputError(f"{path}: cannot be written: it is a folder")
    # An empty file holds nothing to lose, and is what `tempfile` leaves.
    if Path(path).exists() and not (Path(path).is_file() and Path(path).stat().st_size == 0):
        try:
            _opened(path)
        except InputError as error:
            raise InputError(f"{error}; so it is not overwritten") from None
    arrays: dict[str, Any] = {_name(key): leaf for key, leaf in jax.tree.leaves_with_path(campaign.runs)}
    for name, batch in {
        "best": campaign.best,
        **{f"told.{i}": one for i, one in enumerate(campaign.told)},
    }.items():
        arrays |= {} if batch is None else {f"{name}.plans": batch.plans, f"{name}.outcomes": batch.outcomes}
    arrays |= {} if campaign.asked is None else {"asked": campaign.asked}
    content = io.BytesIO()
    np.savez_compressed(
        content, header=json.dumps(plain(header)), history=np.array(campaign.history, float), **arrays
    )
    write_bytes(path, content.getvalue())


@dataclass(frozen=True)
class _Reader:
    path: FilePath
    header: dict[str, Any]
    arrays: Mapping[str, Any]

    @contextmanager
    def entry(self, name: str) -> Iterator[Any]:
        """A field of the header, which is blamed for whatever goes wrong with it."""
        if name not in self.header:
            raise InputError(f"{self.path}: {name}: is missing")
        try:
            yield self.header[name]
        except InputError as error:
            raise InputError(f"{self.path}: {name}: {str(error).removeprefix(f'{name}: ')}") from None
        except _MALFORMED as error:
            raise InputError(f"{self.path}: {name}: is not as an optimizer saves it: {error}") from None

    def count(self, name: str) -> int:
        with self.entry(name) as value:
            require_count(name, value, 0, 2**63 - 1)
            return value

    def switch(self, name: str) -> bool:
        with self.entry(name) as value:
            if not isinstance(value, bool):
                raise InputError(f"must be true or false, not {value!r}")
            return value

    def array(self, name: str, shape: tuple[int | None, ...], dtype: Any = np.float64) -> Any:
        """A length of None may be any."""
        found = self.arrays.get(name)
        if not isinstance(found, np.ndarray):
            raise InputError(f"{self.path}: {name}: is missing")
        fits = found.ndim == len(shape) and all(
            n in (None, m) for n, m in zip(shape, found.shape, strict=True)
        )
        if not fits or found.dtype != dtype:
            raise InputError(f"{self.path}: {name}: does not fit these variables and this algorithm")
        return found

    def batch(self, name: str, count: int | None, values: int) -> Told:
        plans = self.array(f"{name}.plans", (count, values))
        return Told(plans, self.array(f"{name}.outcomes", (len(plans), 2)))


def read(path: FilePath) -> Campaign:
    file = _Reader(path, *_opened(path))
    with file.entry("variables") as entries:
        variables = _variables(entries)
    seed, values = file.count("seed"), sum(variable.size for variable in variables.values())
    with file.entry("algorithm") as entry:
        campaign = Campaign(variables, _algorithm(entry), seed)
        shapes = Replay(variables, campaign.algorithm, seed).shapes()
    if file.switch("started"):
        campaign.runs = jax.tree.map_with_path(
            lambda key, like: file.array(_name(key), like.shape, like.dtype), shapes
        )
    campaign.told = [file.batch(f"told.{i}", None, values) for i in range(file.count("told"))]
    campaign.asked = file.array("asked", (None, values)) if file.switch("asked") else None
    campaign.history, campaign.evaluations = (
        file.array("history", (None,)).tolist(),
        file.count("evaluations"),
    )
    campaign.best = file.batch("best", 1, values) if campaign.history else None
    return campaign
