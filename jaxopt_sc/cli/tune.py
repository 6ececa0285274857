"""The `tune` command."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from ..core.errors import InputError
from .options import Device, Instance, Population, Precision, Preset


def _value(text: str) -> Any:
    """A number, true, false or none; anything else is a word."""
    text = text.strip()
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)


def _factors(entries: list[str]) -> dict[str, list[Any]]:
    factors = {}
    for entry in entries:
        name, equals, levels = entry.replace(" ", "").partition("=")
        if not equals:
            raise InputError(f"--factor: expected a form such as mutation_rate=0.1,0.2,0.3, not {entry!r}")
        if name in factors:
            raise InputError(f"--factor: {name} is given twice")
        factors[name] = [[_value(part) for part in level.split("/")] for level in levels.split(",")]
    return factors


def _responses(text: str) -> dict[str, Any]:
    entries = (entry.partition("=") for entry in text.split(","))
    return {name.strip(): _value(weight) if equals else 1 for name, equals, weight in entries}


def tune(
    instance: Instance,
    algorithm: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="The search to tune, such as ga or nsga2; auto is the model's own."
        ),
    ] = "auto",
    method: Annotated[
        str, typer.Option(metavar="taguchi|rsm", help="An orthogonal array, or a response surface.")
    ] = "taguchi",
    factor: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=A,B,...",
            help="A setting's levels; repeat it for more. Pairs: population/generations=60/40,30/80.",
        ),
    ] = None,
    levels: Annotated[
        str | None, typer.Option(metavar="STUDY", help="A published study's factors and array.")
    ] = None,
    design: Annotated[
        str | None, typer.Option(metavar="NAME", help="L9, L18, ...; face-centred, box-behnken, ...")
    ] = None,
    responses: Annotated[
        str | None,
        typer.Option(
            metavar="NAME[=W],...",
            help="objective, time, evaluations; for nsga2 hypervolume, qm, mid, spacing.",
        ),
    ] = None,
    objective: Annotated[str | None, typer.Option(metavar="NAME", help="By default the first.")] = None,
    repeats: Annotated[int, typer.Option(metavar="N", help="Seeds for each trial.")] = 5,
    confirmations: Annotated[int | None, typer.Option(metavar="N", help="Fresh seeds to confirm on.")] = None,
    generations: Annotated[int | None, typer.Option(metavar="N", help="Of a run; 100 by default.")] = None,
    population: Population = None,
    preset: Preset = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The first seed.")] = 0,
    precision: Precision = None,
    device: Device = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR|FILE.json", help="For settings.json, tables and a plot; or the settings."),
    ] = None,
) -> None:
    """Find good settings for a search, for solve --settings and for studies."""
    if factor and levels is not None:
        raise InputError("--factor and --levels: give your own levels or a study's, not both")
    factors = _factors(factor) if factor else levels

    from ..algorithms.base import changed
    from ..io import loading, scripts, settings
    from ..report import terminal
    from ..solving.request import algorithm_for
    from ..tuning import tune as tuning
    from ..tuning.result import require_destination

    problem = loading.load(instance)
    if algorithm == "exact":
        raise InputError("--algorithm: exact has no settings to tune")
    start = algorithm_for(problem, algorithm)
    start = start if preset is None else start.preset(preset)
    start = changed(start, {} if population is None else {"population": population})
    if out is not None and out.resolve() == loading.locate(instance).resolve():
        raise InputError(f"{out}: is the instance, so nothing is written there; choose another --out")
    if out is not None:
        require_destination(out)
    with scripts.naming_lines(problem):
        found = tuning.tune(
            problem,
            start,
            method=method,
            factors=factors,
            design=design,
            responses=None if responses is None else _responses(responses),
            repeats=repeats,
            confirmations=confirmations,
            generations=generations,
            objective=objective,
            seed=seed,
            precision=precision,
            device=device,
        )
    # Printed first, so that a file that cannot be written does not cost the answer.
    print(terminal.heading(problem))
    for table in found.tables():
        terminal.show_table(table, None)
    print(f"\n{found.summary()}")
    if out is None:
        print("As a settings file, which --out writes:")
        print(json.dumps(settings.settings_document(found.algorithm)))
    else:
        file = found.save(out)
        command = "front" if found.objective is None else "solve"
        print(f"Use them with: jaxopt-sc {command} {instance} --settings {file}")
    raise typer.Exit(0 if found.confirmation.feasible else 1)
