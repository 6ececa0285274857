"""The arguments of `explain`, `compare` and `sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from .options import STARTED, Fix, Generations, Instance, Start, TimeLimit


def explain(
    instance: Instance,
    plan: Annotated[
        Path | None,
        typer.Argument(metavar="[PLAN]", help="A result.json or plan.xlsx; else it solves first."),
    ] = None,
    fix: Fix = None,
    time_limit: TimeLimit = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For explanation.json and a report.")
    ] = None,
) -> None:
    """Say what one more unit of each binding limit is worth, or what would make a plan possible."""
    from . import advising

    raise typer.Exit(advising.explain(STARTED, instance, plan, fix, time_limit, out))


def compare(
    a: Annotated[Path, typer.Argument(metavar="A", help="An answer's folder, or its result.json.")],
    b: Annotated[Path, typer.Argument(metavar="B", help="Another. Changes are from A to B.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="For comparison.json and a report.")] = None,
) -> None:
    """Show what changed between two answers, in money and in decisions."""
    from . import advising

    advising.compare(a, b, out)


def sweep(
    instance: Instance,
    field: Annotated[str, typer.Argument(metavar="FIELD", help="A parameter or an option.")],
    values: Annotated[list[str], typer.Argument(metavar="VALUE...", help="Numbers, words or 'no limit'.")],
    scale: Annotated[bool, typer.Option("--scale", help="The values are factors on the field.")] = False,
    algorithm: Annotated[str, typer.Option(metavar="NAME", help="As for solve.")] = "auto",
    objective: Annotated[str | None, typer.Option(metavar="NAME", help="By default the first.")] = None,
    time_limit: TimeLimit = None,
    generations: Generations = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="0 by default.")] = None,
    start: Start = None,
    fix: Fix = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For sweep.json, sweep.csv, sweep.png and a report.")
    ] = None,
) -> None:
    """Solve at several values of one field, and show how the plan changes."""
    from . import advising

    options = {"algorithm": algorithm, "objective": objective, "generations": generations, "seed": seed}
    raise typer.Exit(
        advising.sweep(
            STARTED, instance, field, values, time_limit, out, scale=scale, start=start, fix=fix, **options
        )
    )
