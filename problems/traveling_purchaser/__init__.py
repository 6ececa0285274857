"""The capacitated traveling purchaser over several periods, with quantity discounts and stock.

Chooses each vehicle's trips and what it loads at each stop, at the least cost.
`MODEL` is its plug-in, and docs/models/traveling-purchaser.md has its equations.

Examples:
    >>> import jaxopt_sc as sc
    >>> problem = sc.load("purchaser-2")
    >>> problem.model is MODEL
    True
    >>> round(sc.solve(problem, "exact").objectives["cost"], 2)
    4486092.06
"""

from pathlib import Path

from jaxopt_sc.core.model import Model

from . import generate, model, picture, schema, view
from .exact import advice, auto, bound, solve
from .search import encoding, starts

__all__ = ["MODEL"]

MODEL = Model(
    schema=schema.SCHEMA,
    objectives=model.OBJECTIVES,
    constraints=model.CONSTRAINTS,
    parts=model.parts,
    encode=encoding.encode,
    first_plan=starts.first_plan,
    tables=view.tables,
    picture=picture.draw,
    routine=view.routine,
    notes=view.notes,
    generate=generate.generate,
    sizes=f"1 to {len(generate.SIZES)}",
    examples=Path(__file__).parent / "examples",
    algorithm="de",
    bound=bound.bound,
    exact=solve.exact,
    auto=auto.auto,
    decisions=model.decisions,
    obeys=("fixed", "rows"),
    duals=advice.duals,
    repair=advice.repair,
)
