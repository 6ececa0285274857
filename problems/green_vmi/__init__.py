"""Vendor-managed inventory with backorders: profit against transport emissions."""

from pathlib import Path

from jaxopt_sc.core.model import Model

from . import exact, generate, model, picture, schema, search, view

MODEL = Model(
    schema=schema.SCHEMA,
    objectives=model.OBJECTIVES,
    constraints=model.CONSTRAINTS,
    parts=model.parts,
    encode=search.encode,
    first_plan=search.first_plan,
    tables=view.tables,
    picture=picture.draw,
    generate=generate.generate,
    sizes="a number of buyers",
    examples=Path(__file__).parent / "examples",
    bound=exact.bound,
    exact=exact.solve,
)
