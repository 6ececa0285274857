"""A third party's model with every kind of field, and its instances as people would type them."""

from dataclasses import replace
from itertools import count

import openpyxl
import pytest

import jaxopt_sc as sc
from jaxopt_sc.core.schema import NO_LANE, NO_LIMIT, Option, Parameter, PlanField, Schema
from jaxopt_sc.io import building, loading
from tests.io.sheets import write_rows

HAULAGE = Schema(
    name="haulage",
    summary="",
    sets=("site", "store", "product", "period"),
    ordered=("period",),
    parameters=(
        Parameter("cost", ("site", "store", "product", "period"), "", null=NO_LANE, ends=("site", "store")),
        Parameter("demand", ("store", "product", "period"), ""),
        Parameter("room", ("store", "period"), "", null=NO_LIMIT),
        Parameter("transfer", ("store", "store"), "", null=NO_LANE, ends=("store", "store")),
        Parameter("port_days", ("site",), "", high=1000, whole=True, ends=("port", "site")),
        Parameter("wage", ("period",), ""),
        Parameter("opening", ("store", "product"), "", default=0, added=True),
    ),
    options=(Option("rush", False, "", suggested=True, added=True),),
    plan=(PlanField("sent", ("site", "store"), ""),),
)
SETS = {
    "site": ["North", "South"],
    "store": ["A", "B", "C"],
    "product": ["Milk", "Eggs"],
    "period": ["W1", "W2", "W3", "W4"],
}


@pytest.fixture
def haulage(monkeypatch):
    model = replace(loading.find_model("green-vmi"), schema=HAULAGE)
    for module in (loading, building):
        monkeypatch.setattr(module, "find_model", lambda _: model)
        monkeypatch.setattr(module, "model_names", lambda: ["haulage"])

    def build(sets=SETS, lanes="all", tables=(), **data):
        rest = {p.name: 1 for p in HAULAGE.parameters[:6] if f"{p.name}_per_distance" not in data}
        data = {name: value for name, value in (rest | data).items() if value is not ...}
        return sc.build("haulage", sets=sets, data=data, lanes=lanes, tables=tables)

    return build


@pytest.fixture(params=["workbook", "semicolons"])
def typed(request, haulage, tmp_path):
    """Loads these sheets. Fields that are `given` in them are left out of the settings."""
    numbers = count()

    def load(given, settings=(), sets=SETS, **sheets):
        singles = {"format": 2, "model": "haulage"}
        singles |= {p.name: 1 for p in HAULAGE.parameters[:6] if p.name not in given.split()} | dict(settings)
        listed = {name: [[name], *([label] for label in labels)] for name, labels in sets.items()}
        sheets = {"settings": [("field", "value"), *singles.items()], **listed, **sheets}
        path = tmp_path / str(next(numbers))
        if request.param == "workbook":
            book, path = openpyxl.Workbook(), path.with_suffix(".xlsx")
            for name, rows in sheets.items():
                sheet = book.create_sheet(name)
                for row in rows:
                    sheet.append(row)
            book.save(path)
        else:
            path.mkdir()
            for name, rows in sheets.items():
                commas = [[str(c).replace(".", ",") if type(c) is float else c for c in row] for row in rows]
                write_rows(path / f"{name}.csv", commas, ";")
        return sc.load(path)

    return load
