"""Vendor-managed inventory with backorders: profit against transport emissions.

Chooses how much to sell to each buyer, for profit or for low emissions.
`MODEL` is its plug-in, and docs/models/green-vmi.md has its equations.

Examples:
    >>> import jaxopt_sc as sc
    >>> problem = sc.load("vmi-3")
    >>> problem.model is MODEL
    True
    >>> round(sc.solve(problem, "exact").objectives["profit"], 2)
    11107.41
"""

from pathlib import Path

from jaxopt_sc.core.model import Model

from . import exact, generate, limits, model, picture, schema, search, view

__all__ = ["MODEL"]

MODEL = Model(
    schema=schema.SCHEMA,
    objectives=model.OBJECTIVES,
    constraints=model.CONSTRAINTS,
    parts=model.parts,
    encode=search.encode,
    first_plan=exact.first_plan,
    tables=view.tables,
    picture=picture.draw,
    generate=generate.generate,
    sizes="a number of buyers",
    examples=Path(__file__).parent / "examples",
    bound=exact.bound,
    exact=exact.solve,
    obeys=("fixed", "rows"),
    duals=limits.duals,
    repair=limits.repair,
)
