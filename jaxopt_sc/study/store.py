"""The SQLite file that holds a study's inputs and runs. docs/studies.md describes its tables."""

import json
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from ..core.errors import InputError
from ..core.files import require_writable
from .grid import Cell, FinishedRun, Grid, Row, SeedBatch, unpacked

FORMAT = 2
"""Version 2 adds users' own problems. A store stays at 1, which earlier releases read, until it holds one."""
FILE_NAME = "study.sqlite"
_APPLICATION = int.from_bytes(b"JXSC")
_TABLES = (
    "study (name TEXT NOT NULL, source TEXT)",
    "instances (digest TEXT PRIMARY KEY, document BLOB NOT NULL)",
    "recipes (key TEXT PRIMARY KEY, digest TEXT NOT NULL REFERENCES instances, recipe TEXT NOT NULL)",
    "grid (position INTEGER PRIMARY KEY, key TEXT NOT NULL REFERENCES recipes, cell TEXT NOT NULL)",
    "runs (key TEXT NOT NULL REFERENCES recipes, seed INTEGER NOT NULL, status TEXT NOT NULL,"
    " attempts INTEGER NOT NULL, error TEXT, figures TEXT, document BLOB, PRIMARY KEY (key, seed))",
)
_OF_RECIPES = ("key", "digest", "recipe")
_BUSY_SECONDS = 60


class Stored(NamedTuple):
    status: str  # done, failed, or pending if it began and never ended
    attempts: int
    error: str | None
    figures: Row


def is_store(path: Path) -> bool:
    try:
        if path.is_dir():
            return (path / FILE_NAME).is_file()
        if path.suffix == ".sqlite":
            return True
        if not path.is_file():
            return False  # a pipe can be read only once
        with path.open("rb") as file:
            return file.read(16) == b"SQLite format 3\0"
    except (OSError, ValueError):
        return False


def store_path(path: Path) -> Path:
    return path / FILE_NAME if path.is_dir() else path


def _storable(text: str | None) -> str | None:
    return text and text.encode("utf-8", "backslashreplace").decode()


class Store:
    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self.path, self._connection = path, connection

    @contextmanager
    def _transaction(self, kind: str = "IMMEDIATE") -> Iterator[sqlite3.Connection]:
        try:
            self._connection.execute(f"BEGIN {kind}")
            with self._connection:
                yield self._connection
        except InputError:
            raise
        except sqlite3.OperationalError as error:
            raise InputError(f"{self.path}: cannot be used: {error}") from None
        except (sqlite3.DatabaseError, zlib.error, ValueError, TypeError) as error:
            raise InputError(f"{self.path}: is damaged, or is not a study's store: {error}") from None

    def _require_ours(self, create: bool) -> None:
        with self._transaction("IMMEDIATE" if create else "DEFERRED") as sql:
            application, version = (
                sql.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
            )
            if create and not application and not sql.execute("SELECT 1 FROM sqlite_master").fetchone():
                for table in _TABLES:
                    sql.execute(f"CREATE TABLE {table}")
                sql.execute(f"PRAGMA application_id = {_APPLICATION}")
                sql.execute("PRAGMA user_version = 1")
            elif application != _APPLICATION:
                raise InputError(f"{self.path}: is not a study's store")
            elif version > FORMAT:
                raise InputError(
                    f"{self.path}: format: version {version} is newer than this release reads; upgrade"
                )

    def set_grid(self, grid: Grid) -> None:
        """Runs that the new grid leaves out are kept, for a later one to use again."""
        with self._transaction() as sql:
            if grid.scripts:
                sql.execute(f"PRAGMA user_version = {FORMAT}")
            sql.execute("DELETE FROM study")
            sql.execute("DELETE FROM grid")
            sql.execute("INSERT INTO study VALUES (?, ?)", (_storable(grid.name), _storable(grid.source)))
            sql.executemany("INSERT OR IGNORE INTO instances VALUES (?, ?)", grid.instances.items())
            for position, cell in enumerate(grid.cells):
                recipe = (cell.key, cell.digest, json.dumps(cell.recipe))
                sql.execute("INSERT OR IGNORE INTO recipes VALUES (?, ?, ?)", recipe)
                own = {name: value for name, value in vars(cell).items() if name not in _OF_RECIPES}
                sql.execute("INSERT INTO grid VALUES (?, ?, ?)", (position, cell.key, json.dumps(own)))

    def contents(self) -> tuple[Grid, dict[tuple[str, int], Stored]]:
        """The grid without its instances, and its runs by key and seed, as of one moment."""
        with self._transaction("DEFERRED") as sql:
            # Fetched whole: a half-read cursor in an error's traceback would keep the file locked.
            rows = sql.execute(
                "SELECT key, digest, recipe, cell FROM grid JOIN recipes USING (key) ORDER BY position"
            ).fetchall()
            cells = [
                Cell(key=key, digest=digest, recipe=json.loads(recipe), **json.loads(cell))
                for key, digest, recipe, cell in rows
            ]
            if not cells:
                raise InputError(f"{self.path}: holds no study yet")
            name, source = sql.execute("SELECT name, source FROM study").fetchone()
            rows = sql.execute(
                "SELECT key, seed, status, attempts, error, figures FROM runs"
                " WHERE key IN (SELECT key FROM grid)"
            ).fetchall()
            runs = {
                (key, seed): Stored(status, attempts, error, json.loads(figures or "{}"))
                for key, seed, status, attempts, error, figures in rows
            }
        return Grid(name, source, cells, {}), runs

    def instance(self, digest: str) -> bytes:
        with self._transaction("DEFERRED") as sql:
            (document,) = sql.execute("SELECT document FROM instances WHERE digest = ?", (digest,)).fetchone()
            return document

    def document(self, key: str, seed: int) -> Any:
        with self._transaction("DEFERRED") as sql:
            row = sql.execute("SELECT document FROM runs WHERE key = ? AND seed = ?", (key, seed)).fetchone()
            return unpacked(row[0])

    def begin(self, batch: SeedBatch) -> None:
        with self._transaction() as sql:
            sql.executemany(
                "INSERT INTO runs (key, seed, status, attempts) VALUES (?, ?, 'pending', 1)"
                " ON CONFLICT (key, seed) DO UPDATE SET attempts = attempts + 1",
                [(batch.key, seed) for seed in batch.seeds],
            )

    def finish(self, batch: SeedBatch, runs: Sequence[FinishedRun]) -> None:
        with self._transaction() as sql:
            for one in runs:
                status = "done" if one.error is None else "failed"
                sql.execute(
                    "UPDATE runs SET status = ?, error = ?, figures = ?, document = ?"
                    " WHERE key = ? AND seed = ?",
                    (
                        status,
                        _storable(one.error),
                        json.dumps(one.figures),
                        one.document,
                        batch.key,
                        one.seed,
                    ),
                )


@contextmanager
def opened(path: Path, *, create: bool = False) -> Iterator[Store]:
    if not create and not path.is_file():
        raise InputError(f"{path}: there is no such file; `jaxopt-sc study FILE` makes it")
    try:
        # A reader may have to roll back what a killed writer left, so it too asks to write, if it can.
        connection = sqlite3.connect(path.absolute(), timeout=_BUSY_SECONDS, isolation_level=None)
    except sqlite3.Error as error:
        raise InputError(f"{path}: cannot be opened: {error}") from None
    with closing(connection):
        store = Store(path, connection)
        store._require_ours(create)
        yield store


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """One process at a time runs a study. The system frees SQLite's lock however its holder ends."""
    require_writable(path)
    real = path.resolve()
    try:
        lock = sqlite3.connect(real.with_name(f".{real.name}.lock"), timeout=1, isolation_level=None)
    except sqlite3.Error as error:
        raise InputError(f"{path}: cannot be locked: {error}") from None
    with closing(lock):
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            # Unlike an exclusive lock, this cannot be denied to both of two that ask at once.
            lock.execute("BEGIN IMMEDIATE")
        except sqlite3.Error as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise InputError(f"{path}: cannot be locked: {error}") from None
            raise InputError(
                f"{path}: another process is running this study; wait for it, "
                "or see what it has so far with --report-only"
            ) from None
        yield
