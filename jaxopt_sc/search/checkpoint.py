"""Checkpoints: a NumPy archive of named arrays and one JSON header. Nothing in it is pickled."""

import hashlib
import io
import json
import re
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .. import __version__
from ..algorithms import registry
from ..algorithms.base import Algorithm, all_settings, changed
from ..core.assessment import Assessor
from ..core.errors import InputError
from ..core.files import FilePath, plain, require_format, require_writable, write_bytes
from ..core.instance import Data
from ..core.model import ModelProblem
from ..core.problem import Problem
from ..core.statement import as_arrays
from ..core.variables import Choice, Real, Shares
from .driver import Driver

FORMAT = 1
_KIND = "jaxopt_sc checkpoint"


def _as_first_released(problem: ModelProblem) -> Data:
    """Without the later fields that are at their defaults, so that earlier checkpoints still fit."""
    schema, data = problem.model.schema, problem.data
    fields: list[Any] = [*schema.parameters, *schema.options]
    unused = {one.name for one in fields if one.added and np.all(data[one.name] == one.default)}
    return Data(**{name: value for name, value in data.items() if name not in unused})


def fingerprint(problem: Problem) -> str:
    """A digest of the problem's names and numbers."""
    senses = [objective.sign for objective in problem.objectives.values()]
    digest = hashlib.sha256(json.dumps([*problem.variables, *problem.objectives, *senses]).encode())
    for name, one in problem.variables.items():
        # Bounds alone do not say what these genes mean.
        if isinstance(one, Choice | Shares) or (isinstance(one, Real) and one.log):
            options = list(map(str, one.options)) if isinstance(one, Choice) else one.shape
            digest.update(json.dumps([name, type(one).__name__, options]).encode())
    bounds = [(variable.low, variable.high) for variable in problem.variables.values()]
    limits = [constraint.limit for constraint in problem.constraints.values()]
    data = _as_first_released(problem) if isinstance(problem, ModelProblem) else problem.data
    if isinstance(data, Data):
        digest.update(json.dumps(data.tree_flatten()[1][1]).encode())
    for leaf in jax.tree.leaves(as_arrays((data, bounds, limits), np.float64)):
        digest.update(np.ascontiguousarray(leaf, "<f8").tobytes())
    return digest.hexdigest()


def _name(path: tuple[Any, ...]) -> str:
    """An array's name in the archive, where the incumbents are called the record."""
    return re.sub("^incumbents", "record", jax.tree_util.keystr(path, simple=True, separator="."))


def _header(assessor: Assessor, driver: Driver) -> dict[str, Any]:
    runs = [
        {
            "algorithm": job.algorithm.name,
            "settings": all_settings(job.algorithm),
            "seed": job.seed,
            "goal": job.goal,
        }
        for job in driver.jobs
    ]
    precision = driver.dtype.name
    header = {
        "format": FORMAT,
        "kind": _KIND,
        "problem": fingerprint(assessor.problem),
        "precision": precision,
    }
    if assessor.traced is not None:
        # A trace can be compared only with one that the same releases made.
        header["functions"] = {f"{__version__} on JAX {jax.__version__}": assessor.traced.digest()}
    if assessor.ledger is not None:
        header["calls"] = assessor.ledger.count
    return plain({**header, "runs": runs})


def save(path: FilePath, assessor: Assessor, driver: Driver) -> None:
    arrays: dict[str, Any] = {_name(key): leaf for key, leaf in jax.tree.leaves_with_path(driver.runs)}
    content = io.BytesIO()
    np.savez_compressed(
        content, header=json.dumps(_header(assessor, driver)), history=driver.history, **arrays
    )
    write_bytes(path, content.getvalue())


@dataclass(frozen=True)
class Checkpoint:
    path: FilePath
    header: dict[str, Any]
    arrays: dict[str, Any]

    @classmethod
    def read(cls, path: FilePath) -> "Checkpoint":
        try:
            with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as archive:
                arrays = dict(archive)
            header = json.loads(str(arrays.pop("header")))
            if header["kind"] != _KIND:
                raise KeyError("kind")
            require_format(path, header, FORMAT)
            if any({"algorithm", "settings", "seed", "goal"} - run.keys() for run in header["runs"]):
                raise KeyError("runs")
            header["problem"], header["precision"], header["runs"][0], arrays["history"]
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror or 'it is damaged'}") from None
        except (AttributeError, EOFError, LookupError, TypeError, ValueError, zipfile.BadZipFile, zlib.error):
            raise InputError(f"{path}: is not a checkpoint, or is damaged") from None
        return cls(path, header, arrays)

    @property
    def seed(self) -> int:
        return self.header["runs"][0]["seed"]

    @property
    def algorithm_name(self) -> str:
        return self.header["runs"][0]["algorithm"]

    @property
    def calls(self) -> int:
        """Of black boxes."""
        calls = self.header.get("calls")
        return calls if isinstance(calls, int) else 0

    def algorithms(self) -> list[Algorithm]:
        """The distinct settings that ran."""
        kind = registry.find(self.algorithm_name, f"{self.path}: algorithm")
        try:
            return list(dict.fromkeys(changed(kind(), run["settings"]) for run in self.header["runs"]))
        except InputError as error:
            raise InputError(f"{self.path}: settings: {error}") from None

    def restore(self, assessor: Assessor, driver: Driver) -> None:
        """Puts the driver where the saved one stood, if it is the same search."""
        now = _header(assessor, driver)
        if now["problem"] != self.header["problem"]:
            raise InputError(f"{self.path}: was saved for another problem, or its data have changed")
        for releases, digest in now.get("functions", {}).items():
            functions = self.header.get("functions")
            if isinstance(functions, dict) and functions.get(releases, digest) != digest:
                raise InputError(f"{self.path}: the problem's functions have changed since it was saved")
        saved, wanted = (_described(header) for header in (self.header, now))
        for name, value in saved.items():
            if name in wanted and value != wanted[name]:
                raise InputError(
                    f"{self.path}: {name}: was {value} in the saved run, but is {wanted[name]} now"
                )

        def stored(key: tuple[Any, ...], like: Any) -> Any:
            array = self.arrays.get(_name(key))
            if array is None or array.shape != like.shape or array.dtype != like.dtype:
                raise InputError(f"{self.path}: {_name(key)}: is missing, or does not fit this search")
            return array

        driver.restore(jax.tree.map_with_path(stored, driver.runs), self.arrays["history"])


def _described(header: dict[str, Any]) -> dict[str, Any]:
    """What must not change between a run and its continuation."""
    runs = header["runs"]
    described = {name: [run[name] for run in runs] for name in ("algorithm", "seed", "goal")}
    for name in sorted(runs[0]["settings"].keys() - {"generations"}):
        described[name] = [run["settings"].get(name) for run in runs]
    shown = {name: values[0] if len(values) == 1 else values for name, values in described.items()}
    return {"precision": header["precision"], **shown}


def require_safe_target(path: FilePath) -> None:
    """A checkpoint may replace an earlier one, and nothing else."""
    require_writable(path)
    if Path(path).exists():
        try:
            Checkpoint.read(path)
        except InputError:
            raise InputError(f"{path}: exists and is not a checkpoint, so it is not overwritten") from None
