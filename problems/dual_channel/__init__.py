"""A network for one perishable product, sold in stores and online."""

from pathlib import Path

from jaxopt_sc.core.model import Model

from . import generate
from .exact import auto
from .exact.bound import bound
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
    first_plan=auto.first_plan,
    tables=tables,
    picture=draw,
    routine=routine,
    generate=generate.generate,
    sizes=generate.SIZES,
    examples=Path(__file__).parent / "examples",
    algorithm="ga",
    bound=bound,
    exact=auto.exact,
    auto=auto.auto,
)
