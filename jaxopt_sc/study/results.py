"""A study's runs, read from its store alone."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.errors import InputError
from ..core.files import FilePath
from ..core.model import ModelProblem
from ..core.result import Result, from_document
from ..io import loading
from ..pareto.result import Front
from . import measures, outputs, store
from .comparing import comparisons
from .grid import Cell, Row, unpacked
from .plots import all_plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Study:
    """A study's runs and their comparison, as `run_study` and `Study.load` give them.

    Tables are lists of dicts, which `pandas.DataFrame` takes. docs/studies.md describes their columns.

    Attributes:
        name: the study's name.
        path: its store.
        source: the text of its file, if there was one.
        executed: how many runs the call that gave this made, rather than found in the store.
        runs: a row for each run.
        summary: a row for each algorithm on each case.
        tests: whether the algorithms differ.
        pairs: which pairs of them do.

    Examples:
        >>> grid = {"instances": ["vmi-3"], "algorithms": ["exact"]}
        >>> grid["sweep"] = {"set": {"unit_cost": [6, 7]}}
        >>> study = sc.Study.load(sc.run_study(grid, out="stored").path)
        >>> [(row["set.unit_cost"], study.result(row).feasible) for row in study.runs]
        [(6, True), (7, True)]
    """

    def __init__(self, kept: store.Store, executed: int = 0) -> None:
        grid, stored = kept.contents()
        self.path = kept.path.absolute()
        self.name = grid.name
        self.source = grid.source
        self.executed = executed
        self._cells = {cell.key: cell for cell in grid.cells}
        self._cases = measures.measured_cases(grid.cells, stored)

    @classmethod
    def load(cls, path: FilePath) -> "Study":
        """Opens a store, or the one in a folder. It needs no other file, and may still be filling."""
        with store.opened(store.store_path(Path(path))) as kept:
            return cls(kept)

    def __repr__(self) -> str:
        return f"Study({self.name!r}, {outputs.verdict(self.runs).removesuffix('.')})"

    def _repr_html_(self) -> str:
        return outputs.page(self, self.plots()).fragment()

    @cached_property
    def runs(self) -> list[Row]:
        """A row for each run of the grid."""
        return measures.run_rows(self._cases)

    @cached_property
    def summary(self) -> list[Row]:
        """A row for each algorithm on each case."""
        return measures.summary_rows(self._cases)

    @cached_property
    def _comparisons(self) -> tuple[list[Row], list[Row]]:
        return comparisons(self._cases)

    @property
    def tests(self) -> list[Row]:
        """Whether the algorithms differ: a row for each case that allows a test, and one over all of them."""
        return self._comparisons[0]

    @property
    def pairs(self) -> list[Row]:
        """The same for each pair of algorithms."""
        return self._comparisons[1]

    def _cell(self, run: Any) -> Cell:
        try:
            return self._cells[run["key"]]
        except (KeyError, IndexError, TypeError):
            raise InputError(f"run: expected a row of this study's runs, not {run!r:.60}") from None

    def problem(self, run: Mapping[str, Any]) -> ModelProblem:
        """The problem of a row of `runs`, with the sweeps' changes. Only a model's is stored."""
        cell = self._cell(run)
        if cell.model is None:
            raise InputError(
                f'run: {cell.instance} is Python, which a store never runs; sc.load("file.py:name") reads it'
            )
        with store.opened(self.path) as kept:
            return loading.load_instance({**unpacked(kept.instance(cell.digest)), "name": run["instance"]})

    def result(self, run: Mapping[str, Any]) -> Result | Front:
        """The whole result, or front, of a row of `runs`."""
        cell = self._cell(run)
        if run["status"] != "done":
            raise InputError(f"run: has no result: {run['error'] or 'it is still to do'}")
        with store.opened(self.path) as kept:
            document = kept.document(cell.key, int(run["seed"])) | {"instance": run["instance"]}
        if "front" not in document:
            return from_document(document, str(self.path))
        points = tuple(from_document(document | point, str(self.path)) for point in document["front"])
        return Front(points, dict(cell.directions), document["method"], document["payoff"])

    def plots(self) -> dict[str, "Figure"]:
        """The report's figures, by the names of their files."""
        return all_plots(self._cases, self.result)

    def save(self, folder: FilePath | None = None) -> None:
        """Writes the tables, figures and report, all or none; by default beside the store."""
        outputs.write(self, self.path.parent if folder is None else Path(folder))
