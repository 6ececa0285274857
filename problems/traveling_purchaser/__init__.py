"""The capacitated traveling purchaser over several periods, with quantity discounts and stock."""

from pathlib import Path

from jaxopt_sc.core.model import Model

from .exact.auto import auto
from .exact.bound import bound
from .exact.solve import exact, first_plan
from .generate import SIZES, generate
from .model import CONSTRAINTS, OBJECTIVES, parts
from .picture import draw
from .schema import SCHEMA
from .search.encoding import encode
from .view import routine, tables

MODEL = Model(
    schema=SCHEMA,
    objectives=OBJECTIVES,
    constraints=CONSTRAINTS,
    parts=parts,
    encode=encode,
    first_plan=first_plan,
    tables=tables,
    picture=draw,
    routine=routine,
    generate=generate,
    sizes=f"1 to {len(SIZES)}",
    examples=Path(__file__).parent / "examples",
    algorithm="de",
    bound=bound,
    exact=exact,
    auto=auto,
)
