"""Buying under quantity discounts and pricing for one season of uncertain demand.

Chooses each product's orders from its suppliers and its selling price, for expected profit.
`MODEL` is its plug-in, and docs/models/supplier-pricing.md has its equations.

Examples:
    >>> import jaxopt_sc as sc
    >>> problem = sc.load("flowers-low")
    >>> problem.model is MODEL
    True
    >>> round(sc.solve(problem, "exact").objectives["profit"], 2)
    7558.78
"""

from pathlib import Path

from jaxopt_sc.core.model import Model

from . import generate, model, picture, schema, view
from .exact import bound, relaxation, repair, solve
from .search import encoding, surrogate

__all__ = ["MODEL"]

MODEL = Model(
    schema=schema.SCHEMA,
    objectives=model.OBJECTIVES,
    constraints=model.CONSTRAINTS,
    parts=model.parts,
    encode=encoding.encode,
    first_plan=relaxation.first_plan,
    tables=view.tables,
    picture=picture.draw,
    surrogate=surrogate.describe,
    generate=generate.generate,
    sizes="PRODUCTSxSUPPLIERS, such as 50x8, or a number of products with 4 suppliers",
    examples=Path(__file__).parent / "examples",
    bound=bound.bound,
    exact=solve.solve,
    obeys=("fixed",),
    repair=repair.repair,
    notes=view.notes,
)
