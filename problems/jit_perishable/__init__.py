"""Plants, distribution centres and retailers of perishable goods, with just-in-time delivery."""

from pathlib import Path

from jaxopt_sc.core.model import Model

from . import generate, model, picture, schema, view
from .exact import auto, bound, solve
from .search import encoding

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
)

__all__ = ["MODEL"]
