"""The commands that write instances."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .options import Instance

if TYPE_CHECKING:
    from ..core.model import ModelProblem

_FORMATS = "A new .xlsx or .json file, or a new folder for CSV files."
Model = Annotated[str, typer.Argument(metavar="MODEL", help="`models` lists them.")]
File = Annotated[str, typer.Argument(metavar="FILE", help=_FORMATS)]


def _write(file: str, make: Callable[[], "ModelProblem"], as_json: bool = False) -> None:
    from ..io import saving
    from ..report.terminal import heading

    saving.require_unused(file)
    problem = make()
    (saving.save_json if as_json else saving.save)(problem, file)
    print(f"{file}: {heading(problem)}")


def new(model: Model, file: File) -> None:
    """Write a filled-in template that explains each field."""
    from ..io import saving, sheet_files

    _write(file, lambda: saving.template(model))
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
    from ..io import loading

    bare = not (Path(file).suffix or file.endswith(("/", os.sep)) or Path(file).is_dir())
    _write(file, lambda: loading.generate(model, size, seed=seed), as_json=bare)


def convert(instance: Instance, file: File) -> None:
    """Write an instance in another format, without loss."""
    from ..io import building, loading

    _write(file, lambda: building.require_instance(loading.load(instance)))
