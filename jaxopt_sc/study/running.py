"""`run_study`."""

import signal
import threading
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from ..core.errors import InputError, require_count
from ..core.files import FilePath
from ..search.devices import local_devices
from ..search.progress import progress_bar
from . import cluster, outputs, store
from .batches import missing_batches
from .executing import run_batch
from .grid import FinishedRun, Grid, ScriptInstance, SeedBatch
from .reading import read_grid
from .results import Study


def store_of(file: Path, out: FilePath | None) -> Path:
    """The store that this file is, or else the one that its study goes to."""
    if store.is_store(file):
        return store.store_path(file)
    return (file.parent / f"{file.stem}-results" if out is None else Path(out)) / store.FILE_NAME


@contextmanager
def _raising_on_interrupt() -> Iterator[None]:
    """Under Python's own handler, `solve` answers Ctrl-C with its best so far, which must not be stored."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, lambda number, frame: signal.default_int_handler(number, frame))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _in_process(
    kept: store.Store, batches: Sequence[SeedBatch], scripts: Mapping[str, ScriptInstance], device: str | None
) -> Generator[tuple[SeedBatch, list[FinishedRun]], None, None]:
    for batch in batches:
        kept.begin(batch)
        yield batch, run_batch(batch, scripts.get(batch.digest) or kept.instance(batch.digest), device)


def _grid_and_store(file: Any, out: FilePath | None) -> tuple[Grid | None, Path]:
    if isinstance(file, Mapping):
        if out is None:
            raise InputError("out: a study that is given as a dict needs a folder for its store")
        return read_grid(file), Path(out) / store.FILE_NAME
    if not isinstance(file, str) and not hasattr(file, "__fspath__"):
        raise InputError(f"expected the path of a study file, or a dict laid out like one, not {file!r:.60}")
    file = Path(file)
    if not store.is_store(file):
        return read_grid(file), store_of(file, out)
    if out is not None:
        raise InputError("out: a store is finished where it is; Study.save writes its tables to any folder")
    with store.opened(store_of(file, None)) as kept:
        return None, kept.path


def _require_named(
    path: Path, grid: Grid, batches: Sequence[SeedBatch], scripts: Mapping[str, ScriptInstance]
) -> None:
    """A store may have come from anyone, so it never says what code is run."""
    lacking = {batch.digest for batch in batches} - scripts.keys()
    for cell in grid.cells:
        if cell.model is None and cell.digest in lacking:
            raise InputError(
                f"{path}: {cell.instance} has runs still to do, and a store never runs Python; "
                "run the study's own file to finish them, or see what is stored with --report-only"
            )


def run_study(
    file: FilePath | Mapping[str, Any],
    *,
    out: FilePath | None = None,
    ray: bool | str = False,
    workers: int | None = None,
    device: str | None = None,
    progress: bool | None = None,
) -> Study:
    """Runs a grid of instances, algorithms and seeds, or goes on with it. Each batch is stored as it ends.

    Args:
        file: a TOML study file, a dict laid out like one, or the store of a study to finish.
        out: the folder for `study.sqlite`; by default `NAME-results`, beside the file.
        ray: True for a Ray of its own on this machine, or the address of a cluster ("auto" finds one).
        workers: on Ray, the most batches at a time; by default one for each GPU, or else for each CPU.
        device: as for `solve`. On Ray, "cpu" or "gpu"; by default GPUs if the cluster has any.
        progress: whether to show a bar; by default, in terminals and notebooks.

    Returns:
        The `Study`, with the runs that were stored before and those made now.

    Examples:
        >>> grid = {"instances": ["vmi-3"], "algorithms": ["exact"]}
        >>> grid["sweep"] = {"set": {"unit_cost": [6, 7]}}
        >>> sc.run_study(grid, out="costs").executed
        2
        >>> sc.run_study(grid, out="costs").executed
        0
    """
    if not isinstance(ray, bool | str) or ray == "":
        raise InputError(f"ray: must be True, False or a cluster's address, not {ray!r}")
    if workers is not None:
        require_count("workers", workers, 1, 10**6)
        if not ray:
            raise InputError("workers: several batches at a time need Ray; add --ray, or ray=True")
    if ray:
        cluster.require_ray(device)
    elif device is not None:
        local_devices(device)
    grid, path = _grid_and_store(file, out)
    if grid is not None:
        outputs.require_apart(path.parent, grid.inputs)
    executed, scripts = 0, {} if grid is None else grid.scripts
    with store.locked(path), store.opened(path, create=True) as kept:
        if grid is not None:
            kept.set_grid(grid)
        grid, stored = kept.contents()
        batches = missing_batches(grid.cells, stored)
        _require_named(path, grid, batches, scripts)
        wanted, failed = sum(len(batch.seeds) for batch in batches), 0
        finished = (
            cluster.on_ray(kept, batches, scripts, None if ray is True else str(ray), workers, device)
            if ray and batches
            else _in_process(kept, batches, scripts, device)
        )
        with _raising_on_interrupt(), progress_bar(progress) as report, closing(finished):
            report(f"0 of {wanted:,} runs", None)
            for batch, runs in finished:
                kept.finish(batch, runs)
                executed += len(runs)
                failed += sum(run.error is not None for run in runs)
                report(
                    f"{executed:,} of {wanted:,} runs" + f", {failed:,} failed" * (failed > 0),
                    executed / wanted,
                )
        return Study(kept, executed)
