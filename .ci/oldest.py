"""Prints each dependency in pyproject.toml, pinned to its lower bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
for dependency in project["dependencies"]:
    bound = re.match(r"([\w.-]+)>=([\w.]+)", dependency)
    if bound is None:
        raise SystemExit(f"pyproject.toml: {dependency}: needs a lower bound, as in name>=1.0")
    print(f"{bound[1]}=={bound[2]}")
