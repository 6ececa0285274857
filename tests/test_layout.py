import ast
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield node.level, node.module or ""
            elif isinstance(node, ast.Import):
                yield from ((0, alias.name) for alias in node.names)


def test_the_toolkit_never_imports_a_model_and_core_nothing_else_of_ours():
    assert not [name for _, name in imports("jaxopt_sc") if "problems" in name]
    assert not [
        name for level, name in imports("jaxopt_sc/core") if level > 1 or name.startswith("jaxopt_sc")
    ]


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = [
        path.parent.relative_to(ROOT)
        for top in ("jaxopt_sc", "problems")
        for path in (ROOT / top).rglob("__init__.py")
    ]
    names = {".".join(folder.parts).replace("problems", "jaxopt_sc.problems") for folder in folders}
    assert names == set(listed)
