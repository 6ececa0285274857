"""A progress bar for terminals and notebooks."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

Report = Callable[[str, float | None], None]
"""(what is happening, the share done if that is known)"""

_REFRESH_SECONDS = 0.15


@contextmanager
def progress_bar(wanted: bool | None) -> Iterator[Report]:
    """By default it shows only where someone is watching."""
    console = Console(stderr=True)
    watched = console.is_jupyter or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if wanted is None else wanted):
        yield lambda text, share: None
        return
    if console.is_jupyter:
        yield from _in_notebook()
        return
    columns = (BarColumn(bar_width=24), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=console, transient=watched, redirect_stdout=False) as bar:
        task = bar.add_task("preparing", total=None)

        def report(text: str, share: float | None) -> None:
            bar.update(
                task, description=text, total=None if share is None else 1.0, completed=min(share or 0, 0.999)
            )

        yield report


def _in_notebook() -> Iterator[Report]:
    """A plain <progress> element, which needs no widget extension."""
    from html import escape
    from importlib import import_module

    display = import_module("IPython.display")
    handle = display.display(display.HTML("<progress></progress> preparing"), display_id=True)
    shown = 0.0

    def report(text: str, share: float | None) -> None:
        nonlocal shown
        if share is None or time.monotonic() - shown > _REFRESH_SECONDS:
            shown = time.monotonic()
            value = "" if share is None else f' value="{share:.3f}"'
            handle.update(display.HTML(f"<progress{value}></progress> {escape(text)}"))

    try:
        yield report
    finally:
        handle.update(display.HTML(""))
