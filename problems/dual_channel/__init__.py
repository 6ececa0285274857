"""A network for one perishable product, sold in stores and online.

Chooses the open sites, each site's source and the flows, for profit or for the sites' satisfaction.
`MODEL` is its plug-in, and docs/models/dual-channel.md has its equations.

Examples:
    >>> import jaxopt_sc as sc
    >>> problem = sc.load("channel-1")
    >>> problem.model is MODEL
    True
    >>> round(sc.solve(problem, "exact").objectives["profit"], 2)
    7009.95
"""

from pathlib import Path

from jaxopt_sc.core.model import Model

from . import generate, model, picture, schema, view
from .exact import auto, bound, easing, greedy, solve
from .search import encoding

__all__ = ["MODEL"]

MODEL = Model(
    schema=schema.SCHEMA,
    objectives=model.OBJECTIVES,
    constraints=model.CONSTRAINTS,
    parts=model.parts,
    encode=encoding.encode,
    first_plan=greedy.first_plan,
    tables=view.tables,
    picture=picture.draw,
    routine=view.routine,
    generate=generate.generate,
    sizes=generate.SIZES,
    examples=Path(__file__).parent / "examples",
    algorithm="ga",
    bound=bound.bound,
    exact=solve.exact,
    auto=auto.auto,
    decisions=model.decisions,
    obeys=("fixed", "rows"),
    duals=easing.duals,
    repair=easing.repair,
)
