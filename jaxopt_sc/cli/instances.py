"""The commands that write instances."""

import csv
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..core.errors import InputError
from .options import Instance

if TYPE_CHECKING:
    from ..core.model import ModelProblem

_FORMATS = "A new .xlsx or .json file, or a new folder for CSV files."
Model = Annotated[str, typer.Argument(metavar="MODEL", help="`models` lists them.")]
File = Annotated[str, typer.Argument(metavar="FILE", help=_FORMATS)]


def _write(
    file: str, make: Callable[[], "ModelProblem"], save: Callable[["ModelProblem", str], None] | None = None
) -> "ModelProblem":
    from ..io import saving
    from ..report.terminal import heading

    saving.require_unused(file)
    problem = make()
    (save or saving.save)(problem, file)
    print(f"{file}: {heading(problem)}")
    return problem


def _own_sets(flags: Sequence[str]) -> dict[str, int | list[str]]:
    sets: dict[str, int | list[str]] = {}
    for flag in flags:
        name, _, given = (part.strip() for part in flag.partition("="))
        if name in sets or not given:
            cause = "is given twice" if given else "needs a count or labels, as in dc=5 or dc=North,South"
            raise InputError(f"--set {name}: {cause}")
        labels = [
            label.strip() for row in csv.reader(given.splitlines(), skipinitialspace=True) for label in row
        ]
        sets[name] = int(given) if given.isdecimal() and len(given) < 20 else list(filter(None, labels))
    return sets


def new(
    model: Model,
    file: File,
    one_set: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="SET=A,B,...", help="Your labels for a set, or a count. Once a set."),
    ] = None,
    sets: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A workbook or CSV with labels under each set's name.")
    ] = None,
    coordinates: Annotated[
        str | None, typer.Option(metavar="xy|latlon", help="Coordinates and rates in place of matrices.")
    ] = None,
) -> None:
    """Write a filled-in template that explains each field."""
    from ..io import sheet_files, templates

    own = (templates.listed_sets(model, sets) if sets else {}) | _own_sets(one_set or ())
    problem = _write(file, lambda: templates.template(model, own, coordinates), templates.save_template)
    if own and (others := [name for name in problem.instance.sets if name not in own]):
        print(f"The members of {', '.join(others)} are an example's.")
    is_json = sheet_files.format_for(file) == "json"
    guide = f"`jaxopt-sc models {model}`" if is_json else "Its guide"
    print(f"{guide} explains each field. Put in your own figures, then give it to `jaxopt-sc solve`.")


def generate(
    model: Model,
    file: File,
    size: Annotated[str, typer.Option("--size", metavar="SIZE", help="`models` lists each model's sizes.")],
    seed: Annotated[int, typer.Option(metavar="N")] = 0,
) -> None:
    """Write a random instance. A name with no suffix is JSON here; end it in / for a folder."""
    from ..io import loading, saving

    bare = not (Path(file).suffix or file.endswith(("/", os.sep)) or Path(file).is_dir())
    _write(file, lambda: loading.generate(model, size, seed=seed), saving.save_json if bare else None)


def convert(instance: Instance, file: File) -> None:
    """Write an instance in another format, without loss."""
    from ..io import building, loading

    _write(file, lambda: building.require_instance(loading.load(instance)))
