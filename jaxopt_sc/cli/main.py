"""Argument parsing only. The library, and so JAX, is imported when a command runs."""

import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import __version__
from .._background import left_behind
from .._cache import folder as cache
from ..core.errors import InputError, ResultWarning, SolverError
from ..core.files import LockedFileWarning
from . import advice, instances, study, tune
from .options import (
    STARTED,
    Device,
    Fix,
    Generations,
    Instance,
    Out,
    Population,
    Precision,
    Preset,
    Scaling,
    Settings,
    Start,
    TimeLimit,
)

app = typer.Typer(
    help="Plan supply chains with compiled metaheuristics. "
    "Exit status: 0 a feasible plan, 1 none found or a broken constraint, 2 bad input or a failed solver.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxopt-sc {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
    no_cache: Annotated[
        bool, typer.Option("--no-cache", help=f"Compile afresh, as {cache.VARIABLE}=off does.")
    ] = False,
) -> None:
    cache.use_cache(not (no_cache or cache.is_refused()))


@app.command()
def solve(
    instance: Instance,
    algorithm: Annotated[
        str,
        typer.Option(metavar="NAME", help="auto, exact, or a search: ga, de, vdo, local, cmaes, pso, rsm."),
    ] = "auto",
    objective: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default the model's first.")
    ] = None,
    weights: Annotated[str | None, typer.Option(metavar="NAME=W,...", help="A weighted compromise.")] = None,
    scaling: Scaling = "ideal",
    time_limit: TimeLimit = None,
    generations: Generations = None,
    stall: Annotated[
        int | None, typer.Option(metavar="N", help="Stop after N generations with no gain.")
    ] = None,
    population: Population = None,
    preset: Preset = None,
    settings: Settings = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="0 by default.")] = None,
    precision: Precision = None,
    device: Device = None,
    checkpoint: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep the search's state here.")
    ] = None,
    resume: Annotated[Path | None, typer.Option(metavar="FILE", help="Go on from a checkpoint.")] = None,
    start: Start = None,
    fix: Fix = None,
    out: Out = None,
) -> None:
    """Find one best plan, check it, and give its distance from the optimum."""
    from ..exact import workers

    workers.start_ahead()
    from . import commands

    status = commands.solve(
        STARTED,
        instance,
        commands.SearchFlags(population, preset, settings),
        out,
        algorithm=algorithm,
        objective=objective,
        weights=weights,
        scaling=scaling,
        time_limit=time_limit,
        generations=generations,
        stall=stall,
        seed=seed,
        precision=precision,
        device=device,
        checkpoint=checkpoint,
        resume=resume,
        start=start,
        fix=fix,
    )
    raise typer.Exit(status)


@app.command()
def front(
    instance: Instance,
    method: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="nsga2, nsga3, epsilon or weighted; epsilon if a solver is named."),
    ] = None,
    algorithm: Annotated[
        str | None, typer.Option(metavar="NAME", help="The solver for epsilon and weighted, as for solve.")
    ] = None,
    points: Annotated[
        int | None, typer.Option(metavar="N", help="The grid's size, or the most to keep.")
    ] = None,
    scaling: Scaling = "ideal",
    time_limit: TimeLimit = None,
    generations: Generations = None,
    population: Population = None,
    preset: Preset = None,
    settings: Settings = None,
    seed: Annotated[int, typer.Option(metavar="N")] = 0,
    precision: Precision = None,
    device: Device = None,
    start: Start = None,
    fix: Fix = None,
    out: Out = None,
) -> None:
    """Find the trade-off between the objectives: checked plans, none of which beats another."""
    from . import commands

    status = commands.front(
        STARTED,
        instance,
        commands.SearchFlags(population, preset, settings),
        out,
        method=method,
        algorithm=algorithm,
        points=points,
        scaling=scaling,
        time_limit=time_limit,
        generations=generations,
        seed=seed,
        precision=precision,
        device=device,
        start=start,
        fix=fix,
    )
    raise typer.Exit(status)


@app.command()
def check(
    instance: Instance,
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A result.json or plan.xlsx.")],
    point: Annotated[int | None, typer.Option(metavar="N", help="Of a front, counted from 1.")] = None,
    out: Out = None,
) -> None:
    """Price a plan, name each constraint that it breaks, and give its distance from the bound."""
    from . import commands

    raise typer.Exit(commands.check(instance, plan, point, out))


@app.command()
def models(
    model: Annotated[
        str | None, typer.Argument(metavar="[MODEL]", help="Describe this one's fields.")
    ] = None,
) -> None:
    """List the models and their examples."""
    from . import commands

    commands.models(model)


for _command in (
    *(advice.explain, advice.compare, advice.sweep),
    *(instances.new, instances.generate, instances.convert, tune.tune, study.study),
):
    app.command()(_command)


def _tell(kind: str, message: object) -> None:
    from ..report.text import printable

    # Messages quote labels from files, which may hold control codes.
    print(f"{kind}:", "\n".join(map(printable, str(message).split("\n"))), file=sys.stderr)


@contextmanager
def _warnings_as_notes() -> Iterator[None]:
    """A locked file is named after the answer, whose tables would push that off the screen."""
    show, notes = warnings.showwarning, []

    def showing(message: Any, category: type[Warning], *others: Any, **named: Any) -> None:
        if category is LockedFileWarning:
            notes.append(message)
        elif str(message).startswith("jaxopt_sc is on a slower path"):
            _tell("note", message)
        else:
            show(message, category, *others, **named)

    warnings.simplefilter("always", LockedFileWarning)
    warnings.showwarning = showing
    try:
        yield
    finally:
        warnings.showwarning = show
        for note in notes:
            sys.stdout.flush()
            _tell("note", note)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A label that the console's code page lacks must not cost the user the result.
            stream.reconfigure(errors="backslashreplace")
    warnings.simplefilter("ignore", ResultWarning)  # the notes are printed with the result
    try:
        with _warnings_as_notes():
            app(prog_name="jaxopt-sc")
    except (InputError, SolverError) as error:
        _tell("error", error)
        sys.exit(2)


def run() -> None:
    """`main` as a process of its own."""
    # Importing and tracing make millions of objects, and too little garbage to look for so often.
    gc.set_threshold(100_000)
    try:
        main()
    except SystemExit as leaving:
        gc.freeze()  # or Python would go through them all once more
        if left_behind():
            # The answer is out, and waiting for an abandoned compilation would break the time limit.
            sys.stdout.flush()
            os._exit(int(leaving.code or 0))
        raise
