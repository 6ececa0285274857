"""Arguments that several commands share."""

import time
from pathlib import Path
from typing import Annotated

import typer

STARTED = time.monotonic()
"""A time limit counts from here."""

Instance = Annotated[
    str,
    typer.Argument(metavar="INSTANCE", help="A JSON file, workbook, CSV folder or example; or file.py:name."),
]
TimeLimit = Annotated[float | None, typer.Option(metavar="S", help="Wall time for the whole command.")]
Generations = Annotated[int | None, typer.Option(metavar="N", help="Stop after this many generations.")]
Population = Annotated[int | None, typer.Option(metavar="N", help="Members, or walkers for vdo.")]
Preset = Annotated[str | None, typer.Option(metavar="STUDY", help="A published study's settings.")]
Precision = Annotated[str | None, typer.Option(metavar="float32|float64", help="Of the search.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="For result.json, plan.xlsx and report.html.")]
Scaling = Annotated[str, typer.Option(metavar="ideal|range", help="What scales a weighted objective.")]
Device = Annotated[
    str | None, typer.Option(metavar="cpu|gpu|tpu|gpu:N", help="By default the best there is.")
]
Start = Annotated[
    Path | None,
    typer.Option(metavar="PLAN", help="Start from this result.json, plan.xlsx or answer's folder."),
]
Fix = Annotated[
    Path | None,
    typer.Option(metavar="PLAN", help="Decisions that stand. An empty cell or a missing row is free."),
]
Settings = Annotated[
    Path | None, typer.Option(metavar="FILE", help="An algorithm's settings, as `tune` writes.")
]
