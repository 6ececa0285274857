"""What the contracts of import-linter, in pyproject.toml, cannot see."""

import ast
import tomllib
from graphlib import TopologicalSorter
from pathlib import Path

import grimp

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


def imported(path):
    """The dotted names that a file imports, as it spells them."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module or ''}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_nothing_imports_a_model_by_its_installed_name():
    """The toolkit finds models by their entry points, and a model's own imports are relative."""
    files = [path for top in ("jaxopt_sc", "problems") for path in (ROOT / top).rglob("*.py")]
    assert files and not [path for path in files for name in imported(path) if "problems" in name.split(".")]


def test_no_files_import_each_other_in_a_circle():
    """Layers allow a circle within one folder. A result may load `report` to draw itself."""
    graph = grimp.build_graph("jaxopt_sc", "problems", exclude_type_checking_imports=True, cache_dir=None)
    drawn = {
        ("jaxopt_sc.core.result", "jaxopt_sc.report.answers"),
        ("jaxopt_sc.doe.taguchi", "jaxopt_sc.report.effects"),
    }
    needs = {
        module: {
            other for other in graph.find_modules_directly_imported_by(module) if (module, other) not in drawn
        }
        for module in graph.modules
        # A package's own file only lists its public names.
        if not graph.find_children(module)
    }
    assert len(list(TopologicalSorter(needs).static_order())) > 200


def test_the_linter_keeps_every_model_apart():
    (apart,) = [one for one in PROJECT["tool"]["importlinter"]["contracts"] if one["type"] == "independence"]
    models = {f"problems.{path.parent.name}" for path in (ROOT / "problems").glob("*/__init__.py")}
    assert set(apart["modules"]) == models


def test_the_wheel_lists_every_package():
    listed = PROJECT["tool"]["setuptools"]["packages"]
    folders = [
        path.parent.relative_to(ROOT)
        for top in ("jaxopt_sc", "problems")
        for path in (ROOT / top).rglob("__init__.py")
    ]
    names = {".".join(folder.parts).replace("problems", "jaxopt_sc.problems") for folder in folders}
    assert names == set(listed)
