"""Plants, distribution centres and retailers of perishable goods, with just-in-time delivery.

Chooses the sites that run in each period and the flows between them, at the least cost.
`MODEL` is its plug-in, and docs/models/jit-perishable.md has its equations.

Examples:
    >>> import jaxopt_sc as sc
    >>> problem = sc.load("jit-1")
    >>> problem.model is MODEL
    True
    >>> round(sc.solve(problem, "exact").objectives["cost"], 2)
    54231.88
"""

from pathlib import Path

from jaxopt_sc.core.model import Model

from . import generate, model, picture, schema, view
from .exact import auto, bound, elastic, solve
from .search import encoding

__all__ = ["MODEL"]

MODEL = Model(
    schema=schema.SCHEMA,
    objectives=model.OBJECTIVES,
    constraints=model.CONSTRAINTS,
    parts=model.parts,
    encode=encoding.encode,
    first_plan=encoding.first_plan,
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
    obeys=("fixed", "rows"),
    duals=elastic.duals,
    repair=elastic.repair,
)
